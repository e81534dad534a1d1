"""A delivery on another scale than the published ones. Only an operator's release makes that change."""

from collections.abc import Iterator, Sequence
from datetime import date

from mfactor.archive.report import Scale
from mfactor.pipeline.workspace import Workspace
from mfactor.science.delivery.causes import RELEASE, Cause, Remedy
from mfactor.science.delivery.verdict import UNBOUNDED, Finding


def check_scale(workspace: Workspace, scale: Scale, others: Sequence[str], day: date) -> Iterator[Finding]:
    """`others` are the published deliveries on another scale."""
    if others:
        last = workspace.deliveries.report(others[-1]).provenance
        old, digest = last.scale, last.configuration
        what = (
            f"it has {scale}, and what is published has {old}. Files of two scales would put a step into a "
            f"processor's data, so its release withdraws every delivery of the old one, {len(others)} in all"
        )
        remedies = (
            Remedy("undo_configuration", (str(workspace.configurations.file_of(digest)),) if digest else ()),
            RELEASE,
        )
        yield Finding("scale", what, UNBOUNDED, Cause("configuration", day, "scale", "new_scale", remedies, str(old)))

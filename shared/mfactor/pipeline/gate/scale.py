"""A delivery on another scale than the published ones. Only an operator's release makes that change."""

from collections.abc import Iterator, Sequence

from mfactor.archive.configuration import Configurations
from mfactor.archive.deliveries import Deliveries
from mfactor.archive.report import Scale
from mfactor.pipeline.gate.changes import way_back
from mfactor.pipeline.gate.checklist import check
from mfactor.pipeline.gate.evidence import Evidence
from mfactor.science.delivery.causes import RELEASE, Cause
from mfactor.science.delivery.verdict import UNBOUNDED, Finding


@check("scale")
def check_scale(
    evidence: Evidence, scale: Scale, others: Sequence[str], deliveries: Deliveries, configurations: Configurations
) -> Iterator[Finding]:
    """`others` are the published deliveries on another scale."""
    if others:
        last = deliveries.report(others[-1]).provenance
        old, remedies = last.scale, (way_back(last, configurations), RELEASE)
        what = (
            f"it has {scale}, and what is published has {old}. Files of two scales would put a step into a "
            f"processor's data, so its release withdraws every delivery of the old one, {len(others)} in all"
        )
        cause = Cause("configuration", evidence.plan.day, "scale", "new_scale", remedies, str(old))
        yield Finding("scale", what, UNBOUNDED, cause)

"""What the commands say when the tables of the data directory change."""

from collections.abc import Iterable
from typing import TYPE_CHECKING

from mfactor_cli.output import warn

if TYPE_CHECKING:
    from mfactor.pipeline.workspace import Workspace

NEXT = "Running services use the change by themselves; `mfactor redeliver DAY` makes a delivery with it."
BACK = "`mfactor keydata revert` undoes it."


def warn_of_named(workspace: "Workspace", tables: Iterable[str]) -> None:
    from mfactor.pipeline.calibration.models import is_named_elsewhere

    for name in tables:
        if is_named_elsewhere(workspace, name):
            warn(f"{workspace.settings.config} names another '{name}' table, which wins until you remove it there")

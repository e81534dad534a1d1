"""Options that several commands share, and the workspace that they name."""

from datetime import date
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

import typer

if TYPE_CHECKING:
    from mfactor.archive.audit import Operator
    from mfactor.pipeline.workspace import Workspace

# The exit status of a delivery that is not published.
HELD = 3
# A day outside these is a slip of the fingers.
FIRST_YEAR, LAST_YEAR = 1990, 2200


def parse_day(text: str | date) -> date:
    try:
        day = date.fromisoformat(str(text))
    except ValueError as error:
        raise typer.BadParameter(f"{text!r} is no day; write it as 2012-03-19") from error
    if not FIRST_YEAR <= day.year <= LAST_YEAR:
        raise typer.BadParameter(f"{day} is not within the years {FIRST_YEAR} to {LAST_YEAR}")
    return day


def day_option(text: str) -> Any:
    return typer.Option(parser=parse_day, metavar="DAY", help=text)


Home = Annotated[
    Path | None, typer.Option("--home", metavar="DIR", help="The data directory. Default: ./mfactor-data.")
]
Config = Annotated[
    Path | None,
    typer.Option(
        "--config",
        metavar="FILE",
        help="The TOML configuration. Default: the one that the data directory was last run with.",
    ),
]
Json = Annotated[bool, typer.Option("--json", help="Print JSON.")]
Workers = Annotated[
    int | None, typer.Option("--workers", min=1, metavar="N", help="Worker processes. Default: one a core, up to 4.")
]
Reason = Annotated[str, typer.Option("--reason", metavar="TEXT", help="Why, for the audit log.")]


def open_workspace(
    home: Path | None, config: Path | None, existing: bool = False, in_force: bool = False, **flags: Any
) -> "Workspace":
    """With `existing`, a mistyped --home is an error instead of a new, empty directory.

    With `in_force`, it has the configuration in force, whatever edits are pending and even if they are broken.
    """
    from mfactor.archive.configuration import settings_for
    from mfactor.pipeline.workspace import Workspace
    from mfactor.runtime.logs import configure_logs

    # Commands say in their own words what the services would log.
    configure_logs("cli", "critical")
    settings = settings_for(home, config, **flags)
    workspace = Workspace.following(settings) if in_force else Workspace(settings)
    if existing:
        workspace.home.require()
    return workspace


def local_operator(reason: str) -> "Operator":
    from mfactor.archive.audit import Operator, local_user

    return Operator(local_user(), reason)

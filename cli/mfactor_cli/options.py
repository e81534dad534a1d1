"""Options that several commands share, and the workspace that they name."""

from collections.abc import Sequence
from datetime import date
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

import typer

from mfactor.errors import MissingInputError
from mfactor_cli.output import warn

if TYPE_CHECKING:
    from mfactor.pipeline.workspace import Workspace

HELD = 3


def parse_day(text: str | date) -> date:
    try:
        day = date.fromisoformat(str(text))
    except ValueError as error:
        raise typer.BadParameter(f"{text!r} is no day; write it as 2012-03-19") from error
    if not 1990 <= day.year <= 2200:
        raise typer.BadParameter(f"{day} is not within the years 1990 to 2200")
    return day


def day_option(text: str, *names: str) -> Any:
    return typer.Option(*names, parser=parse_day, metavar="DAY", help=text)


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


def open_workspace(home: Path | None, config: Path | None, existing: bool = False, **flags: Any) -> "Workspace":
    """With `existing`, a mistyped --home is an error instead of a new, empty directory."""
    from mfactor.archive.configuration import settings_for
    from mfactor.pipeline.workspace import Workspace
    from mfactor.runtime.logs import configure_logs

    # Commands say in their own words what the services would log.
    configure_logs("cli", "critical")
    workspace = Workspace(settings_for(home, config, **flags))
    if existing:
        workspace.home.require()
    return workspace


def put_in_force(workspace: "Workspace") -> None:
    if changed := workspace.prepare():
        warn(
            f"the configuration in force in {workspace.home.root} changes from now on, in: {', '.join(changed)}. "
            "Every later delivery uses it. To try one without that: mfactor redeliver DAY --dry-run --config FILE"
        )


def files_in(paths: Sequence[Path]) -> list[Path]:
    """Oldest first, so that of a measurement and its correction the newer file wins."""
    from mfactor.archive.inbox import files_below

    files = []
    for path in paths:
        if not path.is_dir() and not path.is_file():
            raise MissingInputError(f"{path}: no such file or folder")
        files += [found for found in files_below(path) if found.is_file()] if path.is_dir() else [path]
    return sorted(files, key=lambda path: (path.stat().st_mtime_ns, path.name))

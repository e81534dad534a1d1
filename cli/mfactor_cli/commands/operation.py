"""status, redeliver, release, withdraw, exclude, include and audit."""

import sys
from datetime import date
from pathlib import Path
from typing import Annotated

import typer

from mfactor.errors import InputError, MfactorError
from mfactor_cli import output
from mfactor_cli.options import Config, Home, Json, Reason, open_workspace, parse_day
from mfactor_cli.output import print_json, print_table, say, warn

app = typer.Typer()
PANEL = "Operate"
# The error of an affected delivery takes a timeline to compute, so only the newest get one unasked.
COMPUTED_AT_ONCE = 16

MeasurementName = Annotated[
    list[str], typer.Argument(help="Of each: its file, its id, or enough of the id: state49_20120319.")
]


@app.command(rich_help_panel=PANEL)
def status(
    everything: Annotated[
        bool, typer.Option("--all", help="Compute the error of every affected delivery, not just the newest.")
    ] = False,
    home: Home = None,
    config: Config = None,
    as_json: Json = False,
) -> None:
    """Show the clock, the deliveries, the monitors and whatever needs attention."""
    from mfactor.pipeline.status import read_status
    from mfactor.runtime.bus import Bus
    from mfactor_cli.reports import print_status

    workspace = open_workspace(home, config)
    if not workspace.home.exists:
        warn(f"{workspace.home.root} is no data directory yet")
    found = read_status(
        workspace, Bus(workspace.settings, workspace.home).depths(), sys.maxsize if everything else COMPUTED_AT_ONCE
    )
    print_json(found) if as_json else print_status(found)


@app.command(rich_help_panel=PANEL)
def redeliver(
    day: Annotated[date, typer.Argument(parser=parse_day, metavar="DAY", help="The delivery day.")],
    reason: Annotated[str | None, typer.Option(metavar="TEXT", help="Why, for the audit log.")] = None,
    dry_run: Annotated[
        bool, typer.Option("--dry-run", help="Only show the verdict and the changes, also of a trial --config.")
    ] = False,
    home: Home = None,
    config: Config = None,
    as_json: Json = False,
) -> None:
    """Make a new delivery from today's best data, and show what changed."""
    from mfactor.archive.audit import Operator, local_user
    from mfactor_cli.reports import end_with_delivery, end_with_dry_run
    from mfactor_deliver import actions

    if reason is None and not dry_run:
        raise InputError("give --reason TEXT for the audit log, or try it first with --dry-run")
    workspace = open_workspace(home, config, existing=True)
    if dry_run:
        end_with_dry_run(actions.dry_run(workspace, day), as_json)
        return
    operator = Operator(local_user(), reason or "")
    with workspace.put_in_force(output):
        workspace.restore_published(output)
        report = actions.redeliver(workspace, day, operator)
    end_with_delivery(report, workspace, as_json)


@app.command(rich_help_panel=PANEL)
def release(
    delivery: Annotated[str, typer.Argument(help="Its name, its folder, or its day.")],
    reason: Reason,
    home: Home = None,
    config: Config = None,
    as_json: Json = False,
) -> None:
    """Publish a held delivery as it is."""
    from mfactor.archive.audit import Operator, local_user
    from mfactor_cli.reports import end_with_delivery
    from mfactor_deliver import actions

    workspace = open_workspace(home, config, existing=True)
    report = actions.release(workspace, workspace.deliveries.resolve(delivery), Operator(local_user(), reason))
    end_with_delivery(report, workspace, as_json)


@app.command(rich_help_panel=PANEL)
def withdraw(
    delivery: Annotated[str, typer.Argument(help="Its name, its folder, or its day for the newest published one.")],
    reason: Reason,
    home: Home = None,
    config: Config = None,
    as_json: Json = False,
) -> None:
    """Take a delivery out of published/ and the destinations. It is kept, with the reason."""
    from mfactor.archive.audit import Operator, local_user
    from mfactor_cli.reports import send
    from mfactor_deliver import actions

    workspace = open_workspace(home, config, existing=True)
    name = workspace.deliveries.resolve(delivery, workspace.deliveries.published())
    done = actions.withdraw(workspace, name, Operator(local_user(), reason))
    if as_json:
        print_json(done)
    else:
        say(f"{name} is withdrawn, and kept in {workspace.deliveries.folder(name)}.", "bold")
        for effect in done.effects:
            say(f"  {effect}")
    if send(workspace):
        raise MfactorError("a destination may still have it; the deliver service tries again, as does `mfactor send`")


@app.command(rich_help_panel=PANEL)
def exclude(
    measurement: MeasurementName, reason: Reason, home: Home = None, config: Config = None, as_json: Json = False
) -> None:
    """Leave a measurement out of all results. It stays in the archive."""
    _set_excluded(measurement, True, reason, home, config, as_json)


@app.command(rich_help_panel=PANEL)
def include(
    measurement: MeasurementName, reason: Reason, home: Home = None, config: Config = None, as_json: Json = False
) -> None:
    """Take an exclusion back."""
    _set_excluded(measurement, False, reason, home, config, as_json)


@app.command(rich_help_panel=PANEL)
def audit(home: Home = None, config: Config = None, as_json: Json = False) -> None:
    """List what operators did: who, when and why."""
    actions = open_workspace(home, config, existing=True).audit.actions()
    if as_json:
        print_json(actions)
    else:
        rows = ((f"{a.time:%Y-%m-%d %H:%M:%S}", a.who, a.action, a.subject, a.reason) for a in actions)
        print_table(["time (UTC)", "who", "action", "subject", "reason"], rows)


def _set_excluded(
    given: list[str], excluded: bool, reason: str, home: Path | None, config: Path | None, as_json: bool
) -> None:
    from mfactor.archive.audit import Operator, local_user
    from mfactor.pipeline.outdated import affected_deliveries
    from mfactor_cli.reports import print_affected
    from mfactor_deliver.actions import named_entries, set_excluded

    workspace = open_workspace(home, config, existing=True)
    entries = [entry for name in given for entry in named_entries(workspace, name)]
    actions = set_excluded(workspace, entries, excluded, Operator(local_user(), reason))
    if as_json:
        print_json(actions)
    else:
        for action in actions:
            say(f"{action.action}d {action.subject}")
        say("Deliveries that are made stay as they are; `mfactor redeliver DAY` makes a new one.")
        print_affected(affected_deliveries(workspace, COMPUTED_AT_ONCE))

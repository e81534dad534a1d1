"""status, redeliver, release, withdraw, exclude, include, declare, undeclare and audit."""

import sys
from contextlib import suppress
from datetime import date
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, get_args

import typer

from mfactor.errors import InputError, MfactorError
from mfactor_cli import output
from mfactor_cli.options import Config, Home, Json, Reason, day_option, local_operator, open_workspace, parse_day
from mfactor_cli.output import print_json, print_table, say, warn

if TYPE_CHECKING:
    from mfactor.archive.audit import Action, Operator
    from mfactor.pipeline.workspace import Workspace
    from mfactor.science.instrument.orbit import DatedEvent

app = typer.Typer()
PANEL = "Operate"
# The error of an affected delivery takes a timeline to compute, so only the newest get one unasked.
COMPUTED_AT_ONCE = 16
# A table may have thousands of rows.
MAX_NAMED = 20

MeasurementName = Annotated[
    list[str], typer.Argument(help="Of each: its file, its id, or enough of the id: state49_20120319.")
]
Kind = Annotated[str, typer.Argument(help="gain_change, source_change, unavailable, decontamination or recovery.")]
FirstDay = Annotated[date, day_option("Its first day.")]
State = Annotated[int | None, typer.Option(metavar="N", help="The state whose source has changed, or is unavailable.")]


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
    else:
        with suppress(InputError, OSError):  # One who may only read it still gets the status.
            workspace.home.create()
    current = read_status(
        workspace, Bus(workspace.settings, workspace.home).depths(), sys.maxsize if everything else COMPUTED_AT_ONCE
    )
    print_json(current) if as_json else print_status(current)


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
    from mfactor_cli.reports import end_with_delivery, end_with_dry_run
    from mfactor_deliver import actions

    operator = _operator_unless(dry_run, reason)
    workspace = open_workspace(home, config, existing=True)
    if not operator:
        end_with_dry_run(actions.dry_run(workspace, day), workspace.deliveries.standing(), as_json)
        return
    with workspace.put_in_force(output):
        workspace.restore_published(output)
        report = actions.redeliver(workspace, day, operator)
    end_with_delivery(report, workspace.deliveries, workspace.outboxes, as_json)


@app.command(rich_help_panel=PANEL)
def release(
    delivery: Annotated[str, typer.Argument(help="Its name, its folder, or its day.")],
    reason: Reason,
    home: Home = None,
    config: Config = None,
    as_json: Json = False,
) -> None:
    """Publish a held delivery as it is."""
    from mfactor_cli.reports import end_with_delivery
    from mfactor_deliver import actions

    workspace = open_workspace(home, config, existing=True)
    report = actions.release(workspace, workspace.deliveries.resolve(delivery), local_operator(reason))
    end_with_delivery(report, workspace.deliveries, workspace.outboxes, as_json)


@app.command(rich_help_panel=PANEL)
def withdraw(
    delivery: Annotated[str, typer.Argument(help="Its name, its folder, or its day for the newest published one.")],
    reason: Annotated[str | None, typer.Option(metavar="TEXT", help="Why, for the audit log.")] = None,
    dry_run: Annotated[bool, typer.Option("--dry-run", help="Only show what processors would get.")] = False,
    home: Home = None,
    config: Config = None,
    as_json: Json = False,
) -> None:
    """Take a delivery out of published/ and the destinations. It is kept, with the reason."""
    from mfactor_cli.reports import send
    from mfactor_deliver import actions

    operator = _operator_unless(dry_run, reason)
    workspace = open_workspace(home, config, existing=True, in_force=True)
    name = workspace.deliveries.resolve(delivery, workspace.deliveries.published())
    if not operator:
        done, outcome = actions.planned_withdrawal(workspace.deliveries, name), "would be withdrawn"
    else:
        done = actions.withdraw(workspace, name, operator)
        outcome = f"is withdrawn, and kept in {workspace.deliveries.folder(name)}"
    if as_json:
        print_json(done)
    else:
        say(f"{name} {outcome}.", "bold")
        for effect in (*done.effects, *(f"{other}, which it has replaced, goes with it" for other in done.replaced)):
            say(f"  {effect}")
    if not dry_run and send(workspace.outboxes):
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
def declare(
    kind: Kind,
    day: FirstDay,
    reason: Reason,
    last_day: Annotated[date | None, day_option("Its last day. Default: it lasts.")] = None,
    state: State = None,
    home: Home = None,
    config: Config = None,
    as_json: Json = False,
) -> None:
    """Add an event to the key data: a change of the gain or of a source, an outage, a decontamination."""
    from mfactor_deliver import actions

    workspace, event = open_workspace(home, config, existing=True), _event(kind, day, last_day, state)
    _print_decided([actions.declare(workspace, event, local_operator(reason))], workspace, as_json)


@app.command(rich_help_panel=PANEL)
def undeclare(
    kind: Kind,
    day: FirstDay,
    reason: Reason,
    state: State = None,
    home: Home = None,
    config: Config = None,
    as_json: Json = False,
) -> None:
    """Take a declared event back."""
    from mfactor_deliver import actions

    workspace, event = open_workspace(home, config, existing=True), _event(kind, day, None, state)
    _print_decided([actions.undeclare(workspace, event, local_operator(reason))], workspace, as_json)


@app.command(rich_help_panel=PANEL)
def audit(home: Home = None, config: Config = None, as_json: Json = False) -> None:
    """List what operators did: who, when and why."""
    actions = open_workspace(home, config, existing=True).audit.actions()
    if as_json:
        print_json(actions)
    else:
        rows = ((f"{a.time:%Y-%m-%d %H:%M:%S}", a.who, a.action, a.subject, a.reason) for a in actions)
        print_table(["time (UTC)", "who", "action", "subject", "reason"], rows)


def _operator_unless(dry_run: bool, reason: str | None) -> "Operator | None":
    if reason is None and not dry_run:
        raise InputError("give --reason TEXT for the audit log, or try it first with --dry-run")
    return None if dry_run else local_operator(reason or "")


def _set_excluded(
    given: list[str], excluded: bool, reason: str, home: Path | None, config: Path | None, as_json: bool
) -> None:
    from mfactor_deliver.actions import exclude_named

    workspace = open_workspace(home, config, existing=True)
    _print_decided(exclude_named(workspace, given, excluded, local_operator(reason)), workspace, as_json)


def _event(kind: str, day: date, last_day: date | None, state: int | None) -> "DatedEvent":
    from mfactor.science.instrument.orbit import DatedEvent, EventKind

    kinds = {name: name for name in get_args(EventKind)}
    if not (known := kinds.get(kind.lower().replace("-", "_").replace(" ", "_"))):
        raise InputError(f"{kind!r} is no kind of event; there are {', '.join(kinds)}")
    return DatedEvent(day, last_day or date.max, known, state)


def _print_decided(actions: list["Action"], workspace: "Workspace", as_json: bool) -> None:
    from mfactor.pipeline.outdated import affected_deliveries
    from mfactor_cli.reports import print_affected

    if as_json:
        print_json(actions)
        return
    for action in actions[:MAX_NAMED]:
        say(f"{action.action}d {action.subject}")
    if len(actions) > MAX_NAMED:
        say(f"and {len(actions) - MAX_NAMED:,} more")
    say("Deliveries that are made stay as they are; `mfactor redeliver DAY` makes a new one.")
    print_affected(affected_deliveries(workspace, COMPUTED_AT_ONCE))

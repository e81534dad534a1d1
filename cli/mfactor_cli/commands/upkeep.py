"""send and prune."""

from typing import Annotated

import typer

from mfactor.errors import InputError
from mfactor_cli.commands.operation import PANEL
from mfactor_cli.options import Config, Home, Json, open_workspace
from mfactor_cli.output import print_json, say

app = typer.Typer()


@app.command(rich_help_panel=PANEL)
def send(
    adopt: Annotated[
        str | None,
        typer.Option(metavar="DESTINATION", help="Accept a new folder at this destination, and send it all again."),
    ] = None,
    home: Home = None,
    config: Config = None,
    as_json: Json = False,
) -> None:
    """Bring the destinations up to date now, with the checks that are due. The exit status is 1 if one is not."""
    from mfactor_deliver.sending import sender

    workspace = open_workspace(home, config, existing=True)
    if not workspace.outboxes:
        raise InputError("the configuration has no [[destinations]]")
    if adopt:
        sender.adopt(workspace.outboxes, adopt)
    backlogs = sender.send_now(workspace.outboxes, recheck=True)
    if as_json:
        print_json(backlogs)
    else:
        for backlog in backlogs:
            say(str(backlog), "red" if backlog.waiting or backlog.failure else "")
    if any(backlog.waiting or backlog.failure for backlog in backlogs):
        raise typer.Exit(1)


@app.command(rich_help_panel=PANEL)
def prune(
    keep_days: Annotated[
        int, typer.Option(min=0, max=36500, metavar="N", help="Keep copies in published/ this long after they run out.")
    ] = 90,
    originals_days: Annotated[
        int | None,
        typer.Option(min=0, max=36500, metavar="N", help="Also remove the inbox's files of over N days ago."),
    ] = None,
    dry_run: Annotated[bool, typer.Option("--dry-run", help="Only report.")] = False,
    home: Home = None,
    config: Config = None,
    as_json: Json = False,
) -> None:
    """Remove superseded results and expired copies. Measurements, deliveries and the audit log stay."""
    from mfactor.pipeline import pruning

    # What is superseded is judged by the configuration in force, and not by a trial.
    workspace = open_workspace(home, config, existing=True, in_force=True)
    done = pruning.prune(workspace, keep_days, dry_run, originals_days)
    if as_json:
        print_json(done)
    else:
        say(
            f"{'would remove' if dry_run else 'removed'} {done.results} superseded results, {done.originals} originals "
            f"and the copies of "
            f"{len(done.expired)} expired deliveries: {done.freed_bytes / 1e6:.1f} MB"
        )

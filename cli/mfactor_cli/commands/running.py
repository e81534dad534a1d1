"""demo, run, up and serve."""

import shlex
from datetime import date
from pathlib import Path
from typing import Annotated, Literal

import typer

from mfactor_cli import output
from mfactor_cli.options import Config, Home, Json, Workers, day_option, open_workspace
from mfactor_cli.output import print_json, say, tell

app = typer.Typer()
PANEL = "Run"

DEMO_HOME = Path("mfactor-demo")

Port = Annotated[int | None, typer.Option("--port", min=1, max=65535, metavar="N", help="The HTTP port.")]
Host = Annotated[
    str | None, typer.Option("--host", metavar="ADDRESS", help="The address to listen on. Default: 127.0.0.1.")
]


@app.command(rich_help_panel=PANEL)
def demo(
    home: Annotated[
        Path, typer.Option(metavar="DIR", envvar="MFACTOR_HOME", help="The demo's data directory.")
    ] = DEMO_HOME,
    workers: Workers = None,
    as_json: Json = False,
) -> None:
    """Simulate six weeks, and run them through the broker and all three services."""
    from mfactor.config.loading import HOME_CONFIG
    from mfactor.simulation.case import MEASUREMENTS
    from mfactor.simulation.writing import require_empty, simulate_case
    from mfactor_cli.demo_picture import draw_scan_error
    from mfactor_cli.pipeline import run_pipeline
    from mfactor_cli.reports import end_with_delivery

    case = home / "simulated"
    if not case.is_dir():
        require_empty(home)
    tell("This demo uses simulated measurements and invented key data.", "bold")
    simulator, _ = simulate_case(case, output, None, None, seed=1)
    workspace = open_workspace(home, case / HOME_CONFIG, workers=workers)
    workspace.home.mark_replay()
    report = run_pipeline(workspace, [case / MEASUREMENTS], None)
    assert report
    folder, picture = workspace.deliveries.folder(report.name), workspace.home.root / "scan_error.png"
    draw_scan_error(simulator, report, folder, picture)
    tell(f"The error across the scan, with no correction, version 7 and ours: {picture}", "bold")
    tell(f"For the console, run `mfactor up --home {shlex.quote(str(home))}` and open http://127.0.0.1:8000/", "bold")
    end_with_delivery(report, workspace.deliveries, workspace.outboxes, as_json)


@app.command(rich_help_panel=PANEL)
def run(
    paths: Annotated[
        list[Path], typer.Argument(metavar="PATH...", help="Measurement files or folders. They stay in place.")
    ],
    day: Annotated[date | None, day_option("The delivery day. Default: the newest with data.")] = None,
    previous: Annotated[
        Path | None,
        typer.Option(
            metavar="FILE", help="Another system's SCI_MF1_AX file of the previous delivery day, for the content check."
        ),
    ] = None,
    home: Home = None,
    config: Config = None,
    workers: Workers = None,
    as_json: Json = False,
) -> None:
    """Take in measurements, fit them, make one delivery, and end."""
    from mfactor.pipeline.gate.baseline import read_adopted
    from mfactor_cli.pipeline import run_pipeline
    from mfactor_cli.reports import end_with_delivery

    if previous:
        read_adopted(previous)
    workspace = open_workspace(home, config, workers=workers, previous=previous)
    if report := run_pipeline(workspace, paths, day):
        end_with_delivery(report, workspace.deliveries, workspace.outboxes, as_json)
    elif as_json:
        print_json(None)
    else:
        say("These measurements feed no delivery. `mfactor status` has their results.")


@app.command(rich_help_panel=PANEL)
def up(port: Port = None, host: Host = None, home: Home = None, config: Config = None, workers: Workers = None) -> None:
    """Run all services until stopped. The port (8000) serves the console, the API and /metrics."""
    from mfactor_cli.serving import serve_all

    serve_all(open_workspace(home, config, port=port, host=host, workers=workers))


@app.command(rich_help_panel=PANEL)
def serve(
    service: Annotated[Literal["ingest", "fit", "deliver"], typer.Argument(help="The service.")],
    port: Port = None,
    host: Host = None,
    home: Home = None,
    config: Config = None,
    workers: Workers = None,
    within_up: Annotated[bool, typer.Option("--within-up", hidden=True)] = False,
) -> None:
    """Run one service until stopped. Deliver listens on port 8000; the others only on a port that you give."""
    from mfactor.config.loading import load_settings
    from mfactor.pipeline.workspace import Workspace
    from mfactor_cli.serving import serve_one

    workspace = (
        Workspace.following(load_settings())
        if within_up
        else open_workspace(home, config, port=port, host=host, workers=workers)
    )
    serve_one(workspace, service, within_up)

"""simulate."""

from datetime import date
from pathlib import Path
from typing import Annotated

import typer

from mfactor_cli.options import day_option
from mfactor_cli.output import say

app = typer.Typer()
PANEL = "The long record"


@app.command(rich_help_panel=PANEL)
def simulate(
    out: Annotated[Path, typer.Option(metavar="DIR", help="A new or empty folder.")] = Path("mfactor-simulated"),
    start: Annotated[date, day_option("The first day.")] = date(2012, 2, 7),
    end: Annotated[date, day_option("The last day.")] = date(2012, 3, 19),
    seed: Annotated[int, typer.Option(min=0, help="The same seed gives the same files.")] = 1,
    noise: Annotated[float, typer.Option(min=0, max=0.1, help="Relative noise of a pixel.")] = 5e-4,
    events: Annotated[
        Path | None, typer.Option(metavar="FILE", help="An events table, whose outages become gaps.")
    ] = None,
) -> None:
    """Write simulated measurements with their key data, configuration and truth."""
    from mfactor_cli.simulating import require_empty, simulate_case

    require_empty(out)
    count = simulate_case(out, start, end, seed, noise, events)
    say(f"{count} simulated measurements are in {out / 'measurements'}; the key data beside them are invented.")
    say(f"Next: mfactor run {out / 'measurements'} --config {out / 'mfactor.toml'} --home DIR")

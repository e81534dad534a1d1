"""reprocess, dataset, export, plot and simulate."""

from datetime import date
from pathlib import Path
from typing import Annotated, Literal

import typer

from mfactor.errors import InputError
from mfactor_cli import output
from mfactor_cli.options import Config, Home, Json, Workers, day_option, open_workspace
from mfactor_cli.output import print_json, say

app = typer.Typer()
PANEL = "The long record"
# The simulator of GOME takes no others.
GOME_OPTIONS = ("out", "start", "end", "seed", "form")

Start = Annotated[date | None, day_option("The first day. Default: the first with data.")]
End = Annotated[date | None, day_option("The last day. Default: the newest with data.")]


@app.command(rich_help_panel=PANEL)
def reprocess(
    force: Annotated[bool, typer.Option("--force", help="Compute everything again.")] = False,
    home: Home = None,
    config: Config = None,
    workers: Workers = None,
    as_json: Json = False,
) -> None:
    """Compute what a change of settings or key data affects. Deliveries stay as they are."""
    from mfactor_fit import reprocessing

    done = reprocessing.reprocess(open_workspace(home, config, existing=True, workers=workers), force, output)
    if as_json:
        print_json(done)
    else:
        say(f"{done.computed} results computed, {done.up_to_date} were up to date")
        for failure in done.given_up:
            say(f"given up: {failure.monitor} {failure.day}: {failure.reason}", "red")
    if done.given_up:
        raise typer.Exit(1)


@app.command(rich_help_panel=PANEL)
def dataset(
    out: Annotated[Path, typer.Option(metavar="DIR", help="A new or empty folder.")],
    version: Annotated[str, typer.Option(metavar="V", help="The data set's version, such as 01.00.")],
    envisat: Annotated[bool, typer.Option("--envisat", help="Write versions 7 and 8 beside NetCDF.")] = False,
    start: Start = None,
    end: End = None,
    home: Home = None,
    config: Config = None,
    workers: Workers = None,
    as_json: Json = False,
) -> None:
    """Write a checked file for each day of the mission, for a reprocessing. Run it again to resume."""
    from functools import partial

    from mfactor.pipeline.dataset.contents import DOCUMENT
    from mfactor.pipeline.dataset.making import Request, make_dataset
    from mfactor.runtime.parallel import in_parallel
    from mfactor.views.dataset import document, runs
    from mfactor_fit.reprocessing import bring_up_to_date

    workspace = open_workspace(home, config, existing=True, workers=workers)
    (request := Request(out, version, start, end, envisat)).check(workspace.home, workspace.profile)
    if not config:  # The workers know only the configuration in force.
        bring_up_to_date(workspace, output)
    made = make_dataset(workspace, request, partial(in_parallel, most=workspace.settings.workers), document, output)
    for run in runs(made.days, "hold"):
        output.warn(f"{run.first} to {run.last} are left out: {run.remarks[-1].what}")
    written, warned = len(made.days) - len(made.left_out), sum(bool(day.md5 and day.remarks) for day in made.days)
    if as_json:
        facts = {"folder": str(out), "version": version, "days": written, "warned": warned}
        print_json(facts | {"left_out": made.left_out, "document": str(out / DOCUMENT)})
    else:
        say(f"Data set {version}: {written} days, {warned} of them with a warning; {len(made.left_out)} left out.")
        say(f"Document: {out / DOCUMENT}")


@app.command(rich_help_panel=PANEL)
def export(
    out: Annotated[
        Path,
        typer.Option(
            metavar="FILE",
            help="FILE.nc for NetCDF, FILE.csv for the thicknesses, or a folder for unchecked daily files.",
        ),
    ],
    table: Annotated[
        Literal["thickness", "diffuser"],
        typer.Option(help="What FILE.csv holds: thicknesses, or the diffuser's seasons."),
    ] = "thickness",
    start: Start = None,
    end: End = None,
    home: Home = None,
    config: Config = None,
    as_json: Json = False,
) -> None:
    """Write the daily record, with the series of the further monitors."""
    from mfactor.pipeline.long_record import LongRecord
    from mfactor.runtime.parallel import in_parallel
    from mfactor.views.export.files import writer_for

    write = writer_for(out, table)
    record = LongRecord(open_workspace(home, config, existing=True), start, end, output, in_parallel)
    _list_written(write(record, out), out, as_json)


@app.command(rich_help_panel=PANEL)
def plot(
    out: Annotated[Path, typer.Option(metavar="DIR", help="The folder for the PNG files.")] = Path("mfactor-plots"),
    day: Annotated[
        date | None, day_option("Draw only this day's measurements and fit. --out may name FILE.png.")
    ] = None,
    start: Start = None,
    end: End = None,
    home: Home = None,
    config: Config = None,
    as_json: Json = False,
) -> None:
    """Draw thicknesses, throughput, residuals, PMDs, gaps, key data and the further monitors."""
    from mfactor.pipeline.long_record import LongRecord
    from mfactor.runtime.parallel import in_parallel
    from mfactor.views.export.images import day_figure, record_figures

    if day and (start or end):
        raise InputError("give either --day, or --start and --end")
    workspace = open_workspace(home, config, existing=True)
    if day:
        out = out if out.suffix.lower() == ".png" else out / f"day_{day}.png"
        written = [day_figure(workspace.scanner, day, out, output)]
    else:
        written = record_figures(LongRecord(workspace, start, end, output, in_parallel), out)
    _list_written(written, out, as_json)


@app.command(rich_help_panel=PANEL)
def simulate(
    context: typer.Context,
    out: Annotated[Path, typer.Option(metavar="DIR", help="A new or empty folder.")] = Path("mfactor-simulated"),
    start: Annotated[
        date | None, day_option("The first day. For SCIAMACHY, 2002-08-02 or later; by default 2012-02-07.")
    ] = None,
    end: Annotated[
        date | None, day_option("The last day. By default 2012-03-19, or a delivery day as late in another's mission.")
    ] = None,
    seed: Annotated[int, typer.Option(min=0, metavar="N", help="The same seed gives the same files.")] = 1,
    noise: Annotated[float, typer.Option(min=0, max=0.1, metavar="RATIO", help="Relative noise of a pixel.")] = 5e-4,
    bench_loss: Annotated[
        float,
        typer.Option(min=0, max=0.5, metavar="RATIO", help="The bench's loss at 300 nm in ten years."),
    ] = 0.02,
    ideal: Annotated[
        bool, typer.Option("--ideal", help="A constant Sun and lamp, and no jitter, wavelength shift or particle hits.")
    ] = False,
    flaws: Annotated[bool, typer.Option("--flaws", help="Add the flaws that `keydata fit` models.")] = False,
    unknown_flaw: Annotated[
        Literal["rough_film", "layered_film", "graded_film", "angle_offset", "stray_light", "bowed_footprint"] | None,
        typer.Option(help="Add a further flaw. The fit models the stray light, and with Earth views a layered film."),
    ] = None,
    changes: Annotated[
        bool, typer.Option("--changes", help="In orbit the gain steps, a spare diffuser takes over and the lamp dies.")
    ] = False,
    profile: Annotated[Path | None, typer.Option(metavar="FILE", help="Another instrument's profile.")] = None,
    events: Annotated[
        Path | None, typer.Option(metavar="FILE", help="An events table, whose outages become gaps.")
    ] = None,
    form: Annotated[
        Literal["text", "level1c", "gome"],
        typer.Option(
            "--format", help="Mean spectra as text or as level 1c, or GOME's calibration orbits of 1995-2002."
        ),
    ] = "text",
) -> None:
    """Write simulated measurements with their key data, configuration and truth."""
    from mfactor.config.profiles import SCIAMACHY
    from mfactor.simulation.writing import require_empty, simulate_case, simulate_gome

    require_empty(out)
    if form == "gome":
        others = (option for option in context.command.params if option.name not in GOME_OPTIONS)
        if given := [option.opts[0] for option in others if context.params[option.name] != option.default]:
            raise InputError(f"--format gome does not take {', '.join(given)}", code="not_for_gome")
        if not (count := simulate_gome(out, output, start or date.min, end or date.max, seed)):
            raise InputError(
                "GOME has no calibration orbit in this span; they are monthly, from June 1995 to June 2002",
                code="outside_mission",
            )
        say(f"{count} simulated orbits are in {out}.")
        say(f"Next: mfactor gome {out}")
    else:
        _, count = simulate_case(
            out, output, start, end, seed, noise, events, form == "level1c", bench_loss, ideal, profile or SCIAMACHY,
            flaws, unknown_flaw, changes,
        )  # fmt: skip
        say(f"{count} simulated measurements are in {out / 'measurements'}; the key data beside them are invented.")
        say(f"Next: mfactor run {out / 'measurements'} --config {out / 'mfactor.toml'} --home DIR")


def _list_written(paths: list[Path], out: Path, as_json: bool) -> None:
    if as_json:
        print_json({"files": list(map(str, paths))})
    else:
        say(f"wrote {out}" if paths == [out] else f"wrote {len(paths)} files in {out}")

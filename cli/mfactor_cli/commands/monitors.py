"""isrf and gome."""

import re
from contextlib import suppress
from pathlib import Path
from typing import Annotated, Literal

import typer

from mfactor.errors import InputError
from mfactor_cli import output
from mfactor_cli.options import Config, Home, Json, open_workspace
from mfactor_cli.output import print_json, tell

app = typer.Typer()
PANEL = "Further monitors, on files"
# A window outside these is in another unit.
SHORTEST_NM, LONGEST_NM = 100, 5000


@app.command(rich_help_panel=PANEL)
def isrf(
    spectra: Annotated[
        list[Path] | None, typer.Argument(metavar="SPECTRUM...", help="Solar spectra in any format, or folders.")
    ] = None,
    windows: Annotated[
        list[str] | None,
        typer.Option("--window", metavar="FROM:TO", help="In nm, instead of the profile's lines. Repeatable."),
    ] = None,
    study: Annotated[
        bool, typer.Option("--study", help="Means, seasons and the best shape: of the spectra, or else of the archive.")
    ] = False,
    temperature: Annotated[
        Path | None, typer.Option(metavar="FILE", help="A table of date and temperature, for --study.")
    ] = None,
    solar_reference: Annotated[
        Path | None, typer.Option(metavar="FILE", help="SAO2010 or TSIS-1. Default: that of the key data.")
    ] = None,
    reference_resolution: Annotated[
        float | None, typer.Option(min=0, metavar="NM", help="The solar reference's FWHM, if its file does not say.")
    ] = None,
    method: Annotated[
        Literal["local", "grid"] | None, typer.Option(help="A quick local fit (the default), or a full grid search.")
    ] = None,
    shift_limit: Annotated[
        float | None,
        typer.Option(min=0.001, max=3, metavar="PIXELS", help="The largest wavelength shift. Default: 0.5."),
    ] = None,
    shape: Annotated[
        Literal["gaussian", "hyperbolic", "compound_hyperbolic", "lorentzian", "voigt", "super_gaussian"] | None,
        typer.Option(
            metavar="NAME", help="gaussian, hyperbolic, compound_hyperbolic, lorentzian, voigt or super_gaussian."
        ),
    ] = None,
    compare_shapes: Annotated[bool, typer.Option("--compare-shapes", help="Fit every shape to every line.")] = False,
    plot: Annotated[
        Path | None, typer.Option(metavar="DIR", help="Draw each line with its model and residual.")
    ] = None,
    home: Home = None,
    config: Config = None,
    as_json: Json = False,
) -> None:
    """Retrieve the slit function's width and shift from solar spectra."""
    from mfactor.archive.inbox import files_in
    from mfactor.formats.temperatures import read_temperatures
    from mfactor.pipeline.on_files import slit_function
    from mfactor.science.isrf.study import study as studied
    from mfactor_cli import slit_report

    choices = slit_function.Choices(
        tuple(map(_window, windows or [])),
        shape,
        compare_shapes,
        solar_reference,
        reference_resolution,
        method,
        shift_limit,
    )
    if shape and compare_shapes:
        raise InputError("give --shape or --compare-shapes, not both")
    if not (spectra or study) or (temperature and not study):
        raise InputError("give spectra, or --study for those of the archive; --temperature needs --study")
    if not spectra and choices != slit_function.Choices():
        raise InputError("the archive's retrievals follow the configuration; for other choices, name the spectra")
    setup = open_workspace(home, config, existing=not spectra).setup
    temperatures, results = read_temperatures(temperature) if temperature else {}, []
    if spectra:
        for result, fits in slit_function.retrieve_files(setup, files_in(spectra), choices, study, output):
            results.append(result)
            if plot and not study:
                for fit in fits:
                    slit_report.plot_line(fit, result, plot)
    if study:
        points = (
            slit_function.undisturbed_points(results, setup.instrument)
            if spectra
            else slit_function.archived_points(setup.isrf, output)
        )
        summary = studied(points, temperatures)
        if as_json:
            print_json({"study": summary} | ({"spectra": results} if spectra else {}))
        else:
            slit_report.print_study(summary)
        if plot:
            slit_report.plot_study(points, () if windows else setup.isrf.profile.lines, plot)
    elif as_json:
        print_json(results[0] if len(results) == 1 else {"spectra": results})
    else:
        for result in results:
            slit_report.print_result(result)
    if plot:
        tell(f"Plots: {plot}")


def _window(text: str) -> tuple[float, float]:
    with suppress(ValueError):
        first, last = map(float, re.split("[:-]", text.replace(",", ".")))
        if SHORTEST_NM <= first < last <= LONGEST_NM:
            return first, last
    raise InputError(f"--window {text!r} is no range of wavelengths in nm; write it as 325:335")


@app.command(rich_help_panel=PANEL)
def gome(
    paths: Annotated[list[Path], typer.Argument(metavar="PATH...", help="Calibration orbits, or folders of them.")],
    html: Annotated[Path | None, typer.Option(metavar="FILE", help="Write a report with five figures.")] = None,
    home: Home = None,
    config: Config = None,
    as_json: Json = False,
) -> None:
    """Give the trends of GOME's dark signal and diffuser."""
    from mfactor.archive.inbox import files_in
    from mfactor.pipeline.on_files.gome import analyse_files
    from mfactor_cli.gome_report import as_facts, print_series, write_report

    series, refusals = analyse_files(open_workspace(home, config).setup, files_in(paths), output)
    print_json(as_facts(series, refusals)) if as_json else print_series(series)
    if html:
        write_report(series, refusals, html)
        tell(f"Report: {html}")

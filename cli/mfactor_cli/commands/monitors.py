"""isrf and gome."""

import re
from contextlib import suppress
from pathlib import Path
from typing import Annotated, Literal

import typer

from mfactor.errors import InputError, MissingInputError
from mfactor_cli.options import Config, Home, Json, files_in, open_workspace
from mfactor_cli.output import print_json, tell, warn

app = typer.Typer()
PANEL = "Further monitors, on files"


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
        float | None, typer.Option(min=0, metavar="NM", help="Its FWHM, if the file does not say.")
    ] = None,
    method: Annotated[
        Literal["local", "grid"] | None, typer.Option(help="The paper's grid search is slow. Default: local.")
    ] = None,
    shift_limit: Annotated[
        float | None, typer.Option(min=0.001, max=3, metavar="PIXELS", help="Default: 0.5. The paper has 0.05.")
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
    from dataclasses import replace

    from mfactor.formats.solar_reference import read_solar_reference
    from mfactor.formats.source import read_source
    from mfactor.science.isrf.shapes import SHAPES
    from mfactor.science.isrf.study import study as studied
    from mfactor_cli import slit_study
    from mfactor_cli.slit_function import print_result, retrieve_all, solar_spectra

    if shape and compare_shapes:
        raise InputError("give --shape or --compare-shapes, not both")
    if not (spectra or study) or (temperature and not study):
        raise InputError("give spectra, or --study for those of the archive; --temperature needs --study")
    workspace, spans = open_workspace(home, config, existing=not spectra), list(map(_window, windows or []))
    temperatures = slit_study.read_temperatures(temperature) if temperature else {}
    if not spectra:
        if (
            spans
            or shape
            or compare_shapes
            or solar_reference
            or method
            or shift_limit
            or reference_resolution is not None
        ):
            raise InputError("the archive's retrievals follow the configuration; for other choices, name the spectra")
        points = slit_study.archived_points(workspace.isrf)
        found = studied(points, temperatures)
        print_json({"study": found}) if as_json else slit_study.print_study(found)
        if plot:
            slit_study.plot_study(points, workspace.isrf.profile.lines, plot)
        return
    if not (path := solar_reference or workspace.settings.keydata.solar_reference):
        raise MissingInputError("supply a solar reference, SAO2010 or TSIS-1, with --solar-reference FILE")
    options = workspace.settings.isrf
    options = replace(
        options, method=method or options.method, shift_limit_pixels=shift_limit or options.shift_limit_pixels
    )
    resolution = options.reference_resolution_nm if reference_resolution is None else reference_resolution
    reference = read_solar_reference(read_source(path), resolution)
    shapes = list(SHAPES) if compare_shapes else [shape] if shape else []
    if reference.was_in_air:
        tell(f"{path} is in air wavelengths, which are converted to vacuum")
    if reference.resolution_nm is None:
        warn(f"{path} does not state its resolution, so all widths may be far too low; give --reference-resolution")
    given = solar_spectra(workspace.read, workspace.instrument, files_in(spectra), bool(spans))
    if study and (undated := [spectrum.file for spectrum in given if not spectrum.time]):
        raise InputError(f"{undated[0]}: --study needs a '# time:' line above its table")
    usual = () if spans else workspace.isrf.profile.lines
    results = retrieve_all(usual, given, reference, options, shapes, spans, None if study else plot)
    if study:
        points = [
            (r.time.date(), line)
            for r in results
            if r.time and not workspace.instrument.is_disturbed(r.orbit or 0)
            for line in r.lines
        ]
        found = studied(points, temperatures)
        print_json({"study": found, "spectra": results}) if as_json else slit_study.print_study(found)
        if plot:
            slit_study.plot_study(points, usual, plot)
    elif as_json:
        print_json(results[0] if len(results) == 1 else {"spectra": results})
    else:
        for result in results:
            print_result(result)


def _window(text: str) -> tuple[float, float]:
    with suppress(ValueError):
        first, last = map(float, re.split("[:-]", text.replace(",", ".")))
        if 100 <= first < last <= 5000:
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
    from mfactor_cli.gome_report import analyse_files, as_facts, print_series, write_report

    workspace = open_workspace(home, config)
    series, refusals = analyse_files(workspace.read, workspace.gome.profile, files_in(paths))
    print_json(as_facts(series, refusals)) if as_json else print_series(series)
    if html:
        write_report(series, refusals, html)
        tell(f"Report: {html}")

"""isrf and gome."""

from pathlib import Path
from typing import Annotated, Literal

import typer

from mfactor.errors import InputError, MissingInputError
from mfactor_cli.options import Config, Home, Json, files_in, open_workspace
from mfactor_cli.output import print_json, tell

app = typer.Typer()
PANEL = "Further monitors, on files"


@app.command(rich_help_panel=PANEL)
def isrf(
    spectra: Annotated[
        list[Path], typer.Argument(metavar="SPECTRUM...", help="Solar spectra in any format, or folders.")
    ],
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
        Literal["gaussian", "hyperbolic", "compound_hyperbolic", "lorentzian", "voigt"] | None,
        typer.Option(
            metavar="NAME", help="gaussian, hyperbolic, compound_hyperbolic, lorentzian or voigt, for all lines."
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
    from mfactor_cli.slit_function import print_result, retrieve_all, solar_spectra

    if shape and compare_shapes:
        raise InputError("give --shape or --compare-shapes, not both")
    workspace = open_workspace(home, config)
    if not (path := solar_reference or workspace.settings.keydata.solar_reference):
        raise MissingInputError("supply a solar reference, SAO2010 or TSIS-1, with --solar-reference FILE")
    options = workspace.settings.isrf
    options = replace(
        options, method=method or options.method, shift_limit_pixels=shift_limit or options.shift_limit_pixels
    )
    resolution = options.reference_resolution_nm if reference_resolution is None else reference_resolution
    reference = read_solar_reference(read_source(path), resolution)
    shapes = list(SHAPES) if compare_shapes else [shape] if shape else []
    results = retrieve_all(workspace, solar_spectra(workspace, files_in(spectra)), reference, options, shapes, plot)
    if as_json:
        print_json(results[0] if len(results) == 1 else {"spectra": results})
    else:
        for result in results:
            print_result(result)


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

    series, refusals = analyse_files(open_workspace(home, config), files_in(paths))
    print_json(as_facts(series, refusals)) if as_json else print_series(series)
    if html:
        write_report(series, refusals, html)
        tell(f"Report: {html}")

"""`mfactor isrf` on files."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from datetime import datetime
from pathlib import Path

import numpy as np

from mfactor.archive.files import write_atomically
from mfactor.errors import InputError
from mfactor.formats.source import read_source
from mfactor.pipeline.workspace import Workspace
from mfactor.science.instrument.measurement import Measurement
from mfactor.science.isrf.reference import SolarReference
from mfactor.science.isrf.retrieval import IsrfOptions, LineFit, LineResult, retrieve
from mfactor.science.isrf.shapes import ShapeName
from mfactor_cli.output import fixed, print_table, progress, say, tell, warn


@dataclass(frozen=True)
class SpectrumResult:
    file: str
    orbit: int
    time: datetime
    reference_resolution_nm: float
    lines: tuple[LineResult, ...]


def solar_spectra(workspace: Workspace, files: Sequence[Path]) -> list[Measurement]:
    """Of several files, a bad one is reported and the rest go on."""
    spectra = []
    for path in files:
        try:
            found = workspace.read(read_source(path)).measurements
            solar = [m for m in found if isinstance(m, Measurement) and workspace.profile.state(m.state).is_solar]
            if not solar:
                raise InputError(f"{path}: holds no spectrum of the Sun by {workspace.profile.name}")
            # Of a product with several, the one over the diffuser, which fills the slit.
            spectra += [
                m for m in solar if workspace.profile.state(m.state).path == workspace.profile.residual_paths[0]
            ] or solar
        except InputError as error:
            if len(files) == 1:
                raise
            warn(f"left out {error}")
    if not spectra:
        raise InputError("no solar spectrum was found in the files given")
    return spectra


def retrieve_all(
    workspace: Workspace,
    spectra: Sequence[Measurement],
    reference: SolarReference,
    options: IsrfOptions,
    shapes: Sequence[ShapeName],
    plots: Path | None,
) -> list[SpectrumResult]:
    """With no `shapes`, each line has that of its channel."""
    lines = [replace(line, shape=shape) for line in workspace.isrf.profile.lines for shape in shapes or [line.shape]]
    results: list[SpectrumResult] = []
    with progress("isrf: lines", len(spectra) * len(lines)) as advance:
        for spectrum in spectra:
            fits = []
            for line in lines:
                fits += retrieve(spectrum, [line], reference, workspace.instrument, options)
                advance(len(results) * len(lines) + len(fits))
            found = tuple(fit.result for fit in fits)
            results.append(
                SpectrumResult(spectrum.source, spectrum.orbit, spectrum.time, reference.resolution_nm, found)
            )
            if plots:
                for fit in fits:
                    _plot(fit, spectrum, plots)
    if plots:
        tell(f"Plots: {plots}")
    return results


def print_result(result: SpectrumResult) -> None:
    resolution = f"reference resolution {result.reference_resolution_nm:g} nm"
    say(f"{result.file}: orbit {result.orbit}, {result.time.date()}; {resolution}", "bold")
    rows = (
        (
            line.channel,
            line.label,
            line.shape,
            line.fwhm_nm and f"{line.fwhm_nm:.4f} ± {line.fwhm_uncertainty_nm:.4f}",
            line.published_fwhm_nm,
            fixed(line.shift_nm, "+.4f"),
            fixed(line.rms, ".2%"),
            line.quality.replace("_", " "),
        )
        for line in result.lines
    )
    print_table(["ch.", "window (nm)", "shape", "FWHM (nm)", "published", "shift (nm)", "rms", "quality"], rows)


def _plot(fit: LineFit, spectrum: Measurement, folder: Path) -> None:
    from mfactor.views.figures import drawing, png
    from mfactor.views.plots import COLOURS

    problem, line = fit.problem, fit.result
    if problem is None or fit.model is None:
        return
    piece = problem.piece
    inside = (piece.wavelength_nm >= line.window_nm[0]) & (piece.wavelength_nm <= line.window_nm[1])
    with drawing(7.5, 4.6) as figure:
        top, bottom = figure.subplots(2, sharex=True, height_ratios=[3, 1])
        scaled = piece.irradiance[inside] * np.mean(fit.model) / piece.irradiance[inside].mean()
        top.plot(piece.wavelength_nm[inside], scaled, color="#bbbbbb", linewidth=0.7, label="reference, sharpened")
        top.plot(
            problem.wavelength_nm, fit.model, color=COLOURS[0], label=f"model: {line.shape}, FWHM {line.fwhm_nm:.3f} nm"
        )
        top.plot(problem.wavelength_nm, problem.signal, "o", color=COLOURS[1], markersize=3.5, label="measured")
        top.set(
            title=f"Orbit {spectrum.orbit}, channel {line.channel}: {line.quality.replace('_', ' ')}",
            ylabel="relative signal",
        )
        figure.legend(loc="outside lower center", ncols=3)
        bottom.axhline(0, color="#999999", linewidth=0.6)
        bottom.plot(
            problem.wavelength_nm,
            100 * (problem.signal / fit.model - 1),
            "o-",
            color=COLOURS[1],
            markersize=3,
            linewidth=0.6,
        )
        bottom.set(xlabel="wavelength (nm)", ylabel="residual (%)")
        name = f"{spectrum.time:%Y%m%dT%H%M%S}_channel{line.channel}_{line.label}nm_{line.shape}.png"
        write_atomically(folder / name, png(figure), power_cut="anything")

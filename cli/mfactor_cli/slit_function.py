"""`mfactor isrf` on files."""

import re
from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from datetime import datetime
from pathlib import Path

import numpy as np

from mfactor.archive.files import write_atomically
from mfactor.errors import InputError
from mfactor.formats.columns import WAVELENGTH
from mfactor.formats.fields import Fields, identifier
from mfactor.formats.readers import format_of
from mfactor.formats.solar_reference import read_plain_spectrum
from mfactor.formats.source import Source, read_source
from mfactor.pipeline.workspace import AcceptedFile
from mfactor.science.instrument.keydata import Instrument
from mfactor.science.instrument.measurement import Measurement
from mfactor.science.isrf.reference import SolarReference
from mfactor.science.isrf.retrieval import IsrfOptions, Line, LineFit, LineResult, Spectrum, channel_spectra, fit_line
from mfactor.science.isrf.shapes import ShapeName
from mfactor.science.isrf.windows import fit_window
from mfactor_cli.output import fixed, print_table, progress, say, tell, warn


@dataclass(frozen=True)
class SpectrumResult:
    file: str
    orbit: int | None
    time: datetime | None
    reference_resolution_nm: float | None
    lines: tuple[LineResult, ...]


@dataclass(frozen=True, eq=False)
class Given:
    """A spectrum by channel. A plain table has no orbit, and one channel."""

    file: str
    orbit: int | None
    time: datetime | None
    channels: dict[int, Spectrum]


def solar_spectra(
    read: Callable[[Source], AcceptedFile], instrument: Instrument, files: Sequence[Path], may_be_plain: bool
) -> list[Given]:
    """Of several files, a bad one is reported and the rest go on."""
    spectra = []
    for path in files:
        try:
            source = read_source(path)
            if format_of(source).name == "mean spectrum" and not re.search(r"(?im)^\W*state\W", source.head):
                spectra.append(_plain(source, may_be_plain))
                continue
            found = read(source).measurements
            solar = [m for m in found if isinstance(m, Measurement) and instrument.profile.state(m.state).is_solar]
            if not solar:
                raise InputError(f"{path}: holds no spectrum of the Sun by {instrument.profile.name}")
            # Of a product with several, the one over the diffuser, which fills the slit.
            solar = [
                m for m in solar if instrument.profile.state(m.state).path == instrument.profile.residual_paths[0]
            ] or solar
            spectra += [Given(m.source, m.orbit, m.time, channel_spectra(m, instrument)) for m in solar]
        except InputError as error:
            if len(files) == 1:
                raise
            warn(f"left out {error}")
    if not spectra:
        raise InputError("no solar spectrum was found in the files given")
    return spectra


def _plain(source: Source, is_allowed: bool) -> Given:
    table = read_plain_spectrum(source)
    if not is_allowed:
        raise source.error("names no state; for a plain table of wavelength and signal, give --window FROM:TO")
    wavelength_nm, first = np.unique(table[WAVELENGTH.name], return_index=True)
    signal, fields = table["irradiance"][first], Fields(source, table.preamble, ["time"])
    time = fields.time("time") if "time" in fields else None
    return Given(source.name, None, time, {1: Spectrum(wavelength_nm, signal, np.isfinite(signal))})


def retrieve_all(
    usual: Sequence[Line],
    spectra: Sequence[Given],
    reference: SolarReference,
    options: IsrfOptions,
    shapes: Sequence[ShapeName],
    windows: Sequence[tuple[float, float]],
    plots: Path | None,
) -> list[SpectrumResult]:
    """With no `shapes`, each line has that of its channel, and each window the Gaussian."""
    own = [Line(0, window, "gaussian", 0.0) for window in windows] or usual
    lines = [replace(line, shape=shape) for line in own for shape in shapes or [line.shape]]
    results: list[SpectrumResult] = []
    with progress("isrf: lines", len(spectra) * len(lines)) as advance:
        for spectrum in spectra:
            fits = []
            for line in lines:
                if windows:
                    number = _channel_of(spectrum, line.window_nm)
                    fits.append(
                        fit_window(spectrum.channels[number], number, line.window_nm, line.shape, reference, options)
                    )
                else:
                    fits.append(fit_line(spectrum.channels[line.channel], line, reference, options))
                advance(len(results) * len(lines) + len(fits))
            found = tuple(fit.result for fit in fits)
            results.append(SpectrumResult(spectrum.file, spectrum.orbit, spectrum.time, reference.resolution_nm, found))
            if plots:
                for fit in fits:
                    _plot(fit, spectrum, plots)
    if plots:
        tell(f"Plots: {plots}")
    return results


def _channel_of(spectrum: Given, window_nm: tuple[float, float]) -> int:
    """Of two that overlap there, the one in which the window lies furthest from an end."""
    channels = {number: found.wavelength_nm for number, found in spectrum.channels.items()}
    return max(channels, key=lambda n: min(window_nm[0] - channels[n][0], channels[n][-1] - window_nm[1]))


def print_result(result: SpectrumResult) -> None:
    known = result.reference_resolution_nm
    when = f"orbit {result.orbit}, " * bool(result.orbit) + (f"{result.time.date()}; " if result.time else "")
    say(f"{result.file}: {when}reference resolution {'unknown' if known is None else f'{known:g} nm'}", "bold")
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


def _plot(fit: LineFit, spectrum: Given, folder: Path) -> None:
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
            title=f"{Path(spectrum.file).name}, channel {line.channel}: {line.quality.replace('_', ' ')}",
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
        stem = f"{spectrum.time:%Y%m%dT%H%M%S}" if spectrum.time else identifier(Path(spectrum.file).name)
        name = f"{stem}_channel{line.channel}_{line.label}nm_{line.shape}.png"
        write_atomically(folder / name, png(figure), power_cut="anything")

"""`mfactor isrf` on files."""

import re
from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from datetime import datetime
from pathlib import Path
from typing import Literal

import numpy as np

from mfactor.archive.files import write_atomically
from mfactor.errors import InputError, MissingInputError
from mfactor.formats.columns import WAVELENGTH
from mfactor.formats.fields import Fields, identifier
from mfactor.formats.readers import format_of
from mfactor.formats.solar_reference import read_plain_spectrum, read_solar_reference
from mfactor.formats.source import Source, read_source
from mfactor.pipeline.workspace import AcceptedFile, Workspace
from mfactor.science.instrument.keydata import Instrument
from mfactor.science.instrument.measurement import Measurement
from mfactor.science.isrf.reference import SolarReference
from mfactor.science.isrf.retrieval import IsrfOptions, Line, LineFit, LineResult, Spectrum, channel_spectra, fit_line
from mfactor.science.isrf.shapes import SHAPES, ShapeName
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


@dataclass(frozen=True)
class Choices:
    """What the command line says in place of the configuration."""

    windows: tuple[tuple[float, float], ...] = ()
    shape: ShapeName | None = None
    all_shapes: bool = False
    solar_reference: Path | None = None
    reference_resolution_nm: float | None = None
    method: Literal["local", "grid"] | None = None
    shift_limit_pixels: float | None = None


def of_files(
    workspace: Workspace, files: Sequence[Path], choices: Choices, for_study: bool, plots: Path | None
) -> list[SpectrumResult]:
    """A study draws its own plots, and needs the time of each spectrum."""
    given = {name: getattr(choices, name) for name in ("method", "shift_limit_pixels", "reference_resolution_nm")}
    options = replace(workspace.settings.isrf, **{name: value for name, value in given.items() if value is not None})
    reference = _reference(choices.solar_reference or workspace.settings.keydata.solar_reference, options)
    spectra = _solar_spectra(workspace.read, workspace.instrument, files, bool(choices.windows))
    if for_study and (undated := [spectrum.file for spectrum in spectra if not spectrum.time]):
        raise InputError(f"{undated[0]}: --study needs a '# time:' line above its table")
    shapes = list(SHAPES) if choices.all_shapes else [choices.shape] if choices.shape else []
    usual = workspace.isrf.profile.lines
    return _retrieve_all(usual, spectra, reference, options, shapes, choices.windows, None if for_study else plots)


def _reference(path: Path | None, options: IsrfOptions) -> SolarReference:
    if not path:
        raise MissingInputError("supply a solar reference, SAO2010 or TSIS-1, with --solar-reference FILE")
    reference = read_solar_reference(read_source(path), options.reference_resolution_nm)
    if reference.was_in_air:
        tell(f"{path} is in air wavelengths, which are converted to vacuum")
    if reference.resolution_nm is None:
        warn(f"{path} does not state its resolution, so all widths may be far too low; give --reference-resolution")
    return reference


def _solar_spectra(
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


def _retrieve_all(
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
                    _save_figure(fit, spectrum, plots)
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


def _save_figure(fit: LineFit, spectrum: Given, folder: Path) -> None:
    from mfactor.views.slit_line import line_png

    line, file = fit.result, Path(spectrum.file).name
    if image := line_png(fit, file):
        stem = f"{spectrum.time:%Y%m%dT%H%M%S}" if spectrum.time else identifier(file)
        name = f"{stem}_channel{line.channel}_{line.label}nm_{line.shape}.png"
        write_atomically(folder / name, image, power_cut="anything")

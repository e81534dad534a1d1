"""The slit function from solar spectra in files, and the points of a study of it."""

import re
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from datetime import datetime
from pathlib import Path
from typing import Literal

import numpy as np

from mfactor.errors import InputError, MissingInputError
from mfactor.formats.columns import WAVELENGTH
from mfactor.formats.fields import Fields
from mfactor.formats.readers import format_of
from mfactor.formats.solar_reference import read_plain_spectrum, read_solar_reference
from mfactor.formats.source import Source, read_source
from mfactor.pipeline.acceptance import accepted_file
from mfactor.pipeline.monitors.isrf import IsrfMonitor
from mfactor.pipeline.setup import Setup
from mfactor.reporting import Reporter
from mfactor.science.instrument.keydata import Instrument
from mfactor.science.instrument.measurement import Measurement
from mfactor.science.isrf.reference import SolarReference
from mfactor.science.isrf.retrieval import IsrfOptions, Line, LineFit, LineResult, Spectrum, channel_spectra, fit_line
from mfactor.science.isrf.shapes import SHAPES, ShapeName
from mfactor.science.isrf.study import DatedLine
from mfactor.science.isrf.windows import fit_window


@dataclass(frozen=True)
class SpectrumResult:
    file: str
    orbit: int | None
    time: datetime | None
    reference_resolution_nm: float | None
    lines: tuple[LineResult, ...]


@dataclass(frozen=True, eq=False)
class SolarSpectrum:
    """A spectrum by channel. A plain table has no orbit, and one channel."""

    file: str
    orbit: int | None
    time: datetime | None
    channels: dict[int, Spectrum]


@dataclass(frozen=True)
class Choices:
    """What the user chooses in place of the configuration."""

    windows: tuple[tuple[float, float], ...] = ()
    shape: ShapeName | None = None
    all_shapes: bool = False
    solar_reference: Path | None = None
    reference_resolution_nm: float | None = None
    method: Literal["local", "grid"] | None = None
    shift_limit_pixels: float | None = None


def retrieve_files(
    setup: Setup, files: Sequence[Path], choices: Choices, for_study: bool, reporter: Reporter
) -> Iterator[tuple[SpectrumResult, list[LineFit]]]:
    """A line has the shape of its channel, and a window the Gaussian, unless one is chosen. A study needs times."""
    given = {name: getattr(choices, name) for name in ("method", "shift_limit_pixels", "reference_resolution_nm")}
    options = replace(setup.settings.isrf, **{name: value for name, value in given.items() if value is not None})
    reference = _reference(choices.solar_reference or setup.settings.keydata.solar_reference, options, reporter)
    spectra = _solar_spectra(setup, files, bool(choices.windows), reporter)
    if for_study and (undated := [spectrum.file for spectrum in spectra if not spectrum.time]):
        raise InputError(f"{undated[0]}: --study needs a '# time:' line above its table")
    shapes = list(SHAPES) if choices.all_shapes else [choices.shape] if choices.shape else []
    usual = [Line(0, window, "gaussian", 0.0) for window in choices.windows] or setup.isrf.profile.lines
    lines = [replace(line, shape=shape) for line in usual for shape in shapes or [line.shape]]
    with reporter.progress("isrf: lines", len(spectra) * len(lines)) as advance:
        for done, spectrum in enumerate(spectra):
            fits = []
            for line in lines:
                fits.append(_fit(spectrum, line, bool(choices.windows), reference, options))
                advance(done * len(lines) + len(fits))
            results = tuple(fit.result for fit in fits)
            yield SpectrumResult(spectrum.file, spectrum.orbit, spectrum.time, reference.resolution_nm, results), fits


def _reference(path: Path | None, options: IsrfOptions, reporter: Reporter) -> SolarReference:
    if not path:
        raise MissingInputError("supply a solar reference, SAO2010 or TSIS-1, with --solar-reference FILE")
    reference = read_solar_reference(read_source(path), options.reference_resolution_nm)
    if reference.was_in_air:
        reporter.tell(f"{path} is in air wavelengths, which are converted to vacuum")
    if reference.resolution_nm is None:
        reporter.warn(
            f"{path} does not state its resolution, so all widths may be far too low; give --reference-resolution"
        )
    return reference


def _solar_spectra(setup: Setup, files: Sequence[Path], may_be_plain: bool, reporter: Reporter) -> list[SolarSpectrum]:
    """Of several files, a bad one is reported and the rest go on."""
    spectra, instrument = [], setup.instrument
    for path in files:
        try:
            source = read_source(path)
            if format_of(source).name == "mean spectrum" and not re.search(r"(?im)^\W*state\W", source.head):
                spectra.append(_plain(source, may_be_plain))
                continue
            measurements = accepted_file(source, setup).measurements
            solar = [
                m for m in measurements if isinstance(m, Measurement) and instrument.profile.state(m.state).is_solar
            ]
            if not solar:
                raise InputError(f"{path}: holds no spectrum of the Sun by {instrument.profile.name}")
            # Of a product with several, the one over the diffuser, which fills the slit.
            solar = [
                m for m in solar if instrument.profile.state(m.state).path == instrument.profile.residual_paths[0]
            ] or solar
            spectra += [SolarSpectrum(m.source, m.orbit, m.time, channel_spectra(m, instrument)) for m in solar]
        except InputError as error:
            if len(files) == 1:
                raise
            reporter.warn(f"left out {error}")
    if not spectra:
        raise InputError("no solar spectrum was found in the files given")
    return spectra


def _plain(source: Source, is_allowed: bool) -> SolarSpectrum:
    table = read_plain_spectrum(source)
    if not is_allowed:
        raise source.error("names no state; for a plain table of wavelength and signal, give --window FROM:TO")
    wavelength_nm, first = np.unique(table[WAVELENGTH.name], return_index=True)
    signal, fields = table["irradiance"][first], Fields(source, table.preamble, ["time"])
    time = fields.time("time") if "time" in fields else None
    return SolarSpectrum(source.name, None, time, {1: Spectrum(wavelength_nm, signal, np.isfinite(signal))})


def _fit(
    spectrum: SolarSpectrum, line: Line, is_window: bool, reference: SolarReference, options: IsrfOptions
) -> LineFit:
    if not is_window:
        return fit_line(spectrum.channels[line.channel], line, reference, options)
    number = _channel_of(spectrum, line.window_nm)
    return fit_window(spectrum.channels[number], number, line.window_nm, line.shape, reference, options)


def _channel_of(spectrum: SolarSpectrum, window_nm: tuple[float, float]) -> int:
    """Of two that overlap there, the one in which the window lies furthest from an end."""
    channels = {number: channel.wavelength_nm for number, channel in spectrum.channels.items()}
    return max(channels, key=lambda n: min(window_nm[0] - channels[n][0], channels[n][-1] - window_nm[1]))


def undisturbed_points(results: Sequence[SpectrumResult], instrument: Instrument) -> list[DatedLine]:
    """For a study, which leaves out decontaminations and outages."""
    return [
        (result.time.date(), line)
        for result in results
        if result.time and not instrument.is_disturbed(result.orbit or 0, result.time.date())
        for line in result.lines
    ]


def archived_points(monitor: IsrfMonitor, reporter: Reporter) -> list[DatedLine]:
    if off := monitor.off_reason():
        raise InputError(off)
    days = monitor.complete_series(reporter)
    return [(day.day, line) for day in days for retrieval in day.retrievals for line in retrieval.lines]

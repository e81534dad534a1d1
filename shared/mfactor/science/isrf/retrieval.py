"""The slit function at each line of a solar spectrum, with a quality flag for each fit."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from datetime import datetime
from typing import Annotated, Literal

import numpy as np
from annotated_types import Ge, Gt, Le

from mfactor.arrays import Floats, Mask
from mfactor.science.instrument.keydata import Instrument
from mfactor.science.instrument.measurement import Measurement
from mfactor.science.isrf.reference import SolarReference, segment_for
from mfactor.science.isrf.search import LineProblem, grid_search, local_search, uncertainties
from mfactor.science.isrf.shapes import SHAPES, ShapeName
from mfactor.science.statistics import robust_sigma

Quality = Literal[
    "ok",
    "shift_at_limit",
    "width_at_limit",
    "uncertain",
    "poor_fit",
    "too_few_pixels",
    "not_measured",
    "not_covered",
    "unknown_resolution",
]

# The degrees of freedom that a fit must keep, for its misfit to give an uncertainty.
SPARE_PIXELS = 3
# An outlier's relative misfit exceeds this many sigma, and also this size, which a wrong shape could explain.
OUTLIER_SIGMAS, MIN_OUTLIER = 6.0, 0.03
# A width with a larger relative 1 sigma is flagged: it could not show the changes that are watched for.
MAX_RELATIVE_UNCERTAINTY = 0.1
# A fit is poor if it leaves this share of the line's structure unexplained.
MAX_UNEXPLAINED = 0.35
# Relative to the window's median. At the instrument's resolution, only a bad pixel is this dark or this bright.
MIN_SIGNAL, MAX_SIGNAL = 0.05, 10
# A pixel whose sigma is multiplied by this has no part in the fit, and still gets a misfit.
DEWEIGHTING = 1e6
# A parameter beyond this share of its bound has run into it.
AT_LIMIT_SHARE = 0.99


@dataclass(frozen=True)
class Line:
    channel: int
    window_nm: tuple[float, float]
    shape: ShapeName
    ground_fwhm_nm: float
    published_fwhm_nm: float | None = None


@dataclass(frozen=True, eq=False)
class Spectrum:
    """One channel, or any spectrum in rising wavelength."""

    wavelength_nm: Floats
    signal: Floats
    healthy: Mask
    error: Floats | None = None


@dataclass(frozen=True)
class IsrfProfile:
    lines: tuple[Line, ...]


@dataclass(frozen=True)
class IsrfOptions:
    """docs/configuration.md explains each."""

    method: Literal["local", "grid"] = "local"
    shift_limit_pixels: Annotated[float, Gt(0), Le(3)] = 0.5
    scale_degree: Annotated[int, Ge(0), Le(3)] = 1
    reference_resolution_nm: Annotated[float, Ge(0)] | None = None


@dataclass(frozen=True)
class LineResult:
    """The numbers are None where `quality` says that there was nothing to fit. `rms` is the relative misfit."""

    channel: int
    window_nm: tuple[float, float]
    shape: ShapeName
    quality: Quality
    pixels: int = 0
    fwhm_nm: float | None = None
    fwhm_uncertainty_nm: float | None = None
    shift_nm: float | None = None
    shift_uncertainty_nm: float | None = None
    shape_parameter: float | None = None
    rms: float | None = None
    published_fwhm_nm: float | None = None

    @property
    def is_comparable(self) -> bool:
        """Whether its width can be compared with other days'. An unknown resolution offsets all widths alike."""
        return self.quality in ("ok", "unknown_resolution")

    @property
    def label(self) -> str:
        return f"{self.window_nm[0]:g}-{self.window_nm[1]:g}"


@dataclass(frozen=True, eq=False)
class LineFit:
    """A result, with the curves that a plot needs."""

    result: LineResult
    problem: LineProblem | None = None
    model: Floats | None = None


@dataclass(frozen=True)
class Retrieval:
    orbit: int
    time: datetime
    lines: tuple[LineResult, ...]


def retrieve(
    measurement: Measurement,
    lines: Sequence[Line],
    reference: SolarReference,
    instrument: Instrument,
    options: IsrfOptions,
) -> list[LineFit]:
    spectra = channel_spectra(measurement, instrument)
    return [fit_line(spectra[line.channel], line, reference, options) for line in lines]


def channel_spectra(measurement: Measurement, instrument: Instrument) -> dict[int, Spectrum]:
    profile, healthy, error = instrument.profile, instrument.healthy_pixels(measurement), measurement.error
    spans = {channel.number: profile.pixels_of(channel) for channel in profile.channels}
    return {
        number: Spectrum(
            measurement.wavelength_nm[span],
            measurement.signal[span],
            healthy[span],
            None if error is None else error[span],
        )
        for number, span in spans.items()
    }


def fit_line(spectrum: Spectrum, line: Line, reference: SolarReference, options: IsrfOptions) -> LineFit:
    def unfitted(quality: Quality, pixels: int = 0) -> LineResult:
        return LineResult(
            line.channel, line.window_nm, line.shape, quality, pixels, published_fwhm_nm=line.published_fwhm_nm
        )

    if (segment := segment_for(reference, line.window_nm, line.ground_fwhm_nm)) is None:
        return LineFit(unfitted("not_covered"))
    wavelength, signal = spectrum.wavelength_nm, spectrum.signal
    inside = (wavelength >= line.window_nm[0]) & (wavelength <= line.window_nm[1])
    if not np.isfinite(signal[inside]).any():
        return LineFit(unfitted("not_measured"))
    used = inside & spectrum.healthy & (signal > 0)
    level = float(np.median(signal[used])) if used.any() else 1.0
    used &= (signal > MIN_SIGNAL * level) & (signal < MAX_SIGNAL * level)
    shift_limit_nm = options.shift_limit_pixels * float(np.gradient(wavelength)[inside].mean())
    # Where a spectrum states no errors they are taken as a fixed share of the signal, as those of flight spectra are.
    error = signal if spectrum.error is None else spectrum.error
    error = error if np.all(np.isfinite(error[used]) & (error[used] > 0)) else signal
    all_pixels = LineProblem(
        wavelength[used], signal[used] / level, error[used] / level, segment, SHAPES[line.shape],
        line.ground_fwhm_nm, shift_limit_nm, options.scale_degree,
    )  # fmt: skip
    if used.sum() < all_pixels.unknowns + SPARE_PIXELS:
        return LineFit(unfitted("too_few_pixels", int(used.sum())))
    problem, parameters = _without_outliers(all_pixels)
    return _flagged(
        unfitted("unknown_resolution" if reference.resolution_nm is None else "ok", problem.signal.size),
        problem,
        grid_search(problem) if options.method == "grid" else parameters,
    )


def _without_outliers(problem: LineProblem) -> tuple[LineProblem, Floats]:
    """Drop the worst pixel while a fit without it shows it to be far off. Returns the rest, with its best fit."""
    parameters = local_search(problem)
    while (
        problem.signal.size > problem.unknowns + SPARE_PIXELS
        and np.abs(problem.relative_misfit(parameters)).max() > MIN_OUTLIER
    ):
        # A dim pixel has a large relative weight and can pull the fit onto itself, so weights are equal here.
        equal = replace(problem, sigma=np.ones_like(problem.sigma))
        worst = int(np.abs(equal.misfit(local_search(equal))).argmax())
        others = problem.without(worst)
        refitted = local_search(others)
        sigma = problem.sigma.copy()
        sigma[worst] *= DEWEIGHTING
        misfit = np.abs(replace(problem, sigma=sigma).relative_misfit(refitted))
        if misfit[worst] < max(OUTLIER_SIGMAS * robust_sigma(misfit), MIN_OUTLIER):
            break
        problem, parameters = others, refitted
    return problem, parameters


def _flagged(result: LineResult, problem: LineProblem, parameters: Floats) -> LineFit:
    model, errors = problem.model(*parameters), uncertainties(problem, parameters)
    width, shift, *shape_parameter = parameters.tolist()
    continuum = np.polynomial.Polynomial.fit(problem.wavelength_nm, problem.signal, problem.scale_degree)
    flags: dict[Quality, bool] = {
        "shift_at_limit": abs(shift) > AT_LIMIT_SHARE * problem.shift_limit_nm,
        # Below two steps of the reference's grid a width cannot be told from none.
        "width_at_limit": not 2 * problem.segment.step_nm < width < AT_LIMIT_SHARE * problem.bounds[1, 0],
        "poor_fit": bool(
            np.std(problem.signal - model) > MAX_UNEXPLAINED * np.std(problem.signal - continuum(problem.wavelength_nm))
        ),
        "uncertain": bool(errors[0] > MAX_RELATIVE_UNCERTAINTY * width),
    }
    result = replace(
        result,
        quality=next((flag for flag, raised in flags.items() if raised), result.quality),
        fwhm_nm=width,
        fwhm_uncertainty_nm=float(errors[0]),
        shift_nm=shift,
        shift_uncertainty_nm=float(errors[1]),
        shape_parameter=shape_parameter[0] if shape_parameter else None,
        rms=float(np.sqrt(np.mean(problem.relative_misfit(parameters) ** 2))),
    )
    return LineFit(result, problem, model)

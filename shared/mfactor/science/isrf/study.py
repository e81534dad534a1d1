"""Each line over many days (Hamidouche and Lichtenberg 2018): its mean, its seasons, and the best shape."""

import sys
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass
from datetime import date

import numpy as np

from mfactor.arrays import Floats
from mfactor.science.isrf.retrieval import LineResult
from mfactor.science.isrf.shapes import SHAPES, ShapeName
from mfactor.science.units import DAYS_A_YEAR

# The seasons need this many days, over most of a year, and in this many different months.
MIN_DAYS, MIN_SPAN_DAYS, MIN_MONTHS = 12, 330, 6
# A mean of fewer widths has no useful confidence interval.
MIN_MEAN_DAYS = 3
# Student's quantile for a two-sided interval of 95 %.
CONFIDENCE_QUANTILE = 0.975
# Any 1 January: the seasons' phase counts from it.
PHASE_ORIGIN = date(2000, 1, 1)
# A floor on a fit's relative rms, which keeps its logarithm finite.
MIN_RMS = 1e-12

DatedLine = tuple[date, LineResult]


@dataclass(frozen=True)
class Estimate:
    """With half the width of its 95 % confidence interval."""

    value: float
    confidence: float

    def __str__(self) -> str:
        return f"{self.value:.4f} ± {self.confidence:.4f}"


@dataclass(frozen=True)
class LineStudy:
    """`days` counts the fits that have no flag. The trend and the seasons are fitted together, and so are the trend
    and the temperature, which has seasons of its own.
    """

    channel: int
    window_nm: tuple[float, float]
    shape: ShapeName
    days: int
    flagged: int
    mean_nm: Estimate | None = None
    trend_nm_per_year: Estimate | None = None
    seasonal_amplitude_nm: Estimate | None = None
    widest_day_of_year: int | None = None
    nm_per_kelvin: Estimate | None = None


@dataclass(frozen=True)
class ShapeChoice:
    """`wins` counts for each shape the fits in which it was the best."""

    channel: int
    shape: ShapeName
    wins: dict[str, int]


@dataclass(frozen=True)
class Study:
    lines: tuple[LineStudy, ...]
    shapes: tuple[ShapeChoice, ...]


def study(points: Iterable[DatedLine], temperatures: Mapping[date, float]) -> Study:
    series: dict[tuple[int, tuple[float, float], ShapeName], list[DatedLine]] = {}
    for day, result in sorted((point for point in points if point[1].fwhm_nm), key=lambda point: point[0]):
        series.setdefault((result.channel, result.window_nm, result.shape), []).append((day, result))
    channels = {
        channel: [p for key, group in series.items() if key[0] == channel for p in group] for channel, *_ in series
    }
    choices = (_choice(channel, group) for channel, group in sorted(channels.items()))
    return Study(tuple(_line(group, temperatures) for _, group in sorted(series.items())), tuple(filter(None, choices)))


def _line(points: Sequence[DatedLine], temperatures: Mapping[date, float]) -> LineStudy:
    first, good = points[0][1], [(day, result.fwhm_nm) for day, result in points if result.is_comparable]
    known = first.channel, first.window_nm, first.shape, len(good), len(points) - len(good)
    if len(good) < MIN_MEAN_DAYS:
        return LineStudy(*known)
    days, widths = [day for day, _ in good], np.array([nm for _, nm in good], dtype=float)
    years = np.array([(day - PHASE_ORIGIN).days for day in days]) / DAYS_A_YEAR
    level, time = np.ones(len(days)), years - years.mean()
    trend = amplitude = widest = slope = None
    if (
        len(days) >= MIN_DAYS
        and np.ptp(years) * DAYS_A_YEAR >= MIN_SPAN_DAYS
        and len({d.month for d in days}) >= MIN_MONTHS
    ):
        _, trend, cosine, sine = _regression(
            [level, time, np.cos(2 * np.pi * years), np.sin(2 * np.pi * years)], widths
        )
        amplitude = Estimate(float(np.hypot(cosine.value, sine.value)), max(cosine.confidence, sine.confidence))
        if amplitude.value > amplitude.confidence:
            widest = 1 + int(np.arctan2(sine.value, cosine.value) / (2 * np.pi) % 1 * int(DAYS_A_YEAR))
    kelvin = np.array([temperatures.get(day, np.nan) for day in days])
    if (given := np.isfinite(kelvin)).sum() >= MIN_DAYS and np.ptp(kelvin[given]):
        slope = _regression([level[given], time[given], kelvin[given] - kelvin[given].mean()], widths[given])[2]
    return LineStudy(*known, _regression([level], widths)[0], trend, amplitude, widest, slope)


def _regression(columns: Sequence[Floats], values: Floats) -> list[Estimate]:
    """Days are not independent, so the effective sample size follows from the lag-1 autocorrelation."""
    from scipy.special import stdtrit

    design = np.array(columns).T
    coefficients = np.linalg.lstsq(design, values)[0]
    postfit_residual = values - design @ coefficients
    squares = float(np.sum(postfit_residual**2)) + sys.float_info.min
    autocorrelation = min(max(float(np.sum(postfit_residual[1:] * postfit_residual[:-1])) / squares, 0.0), 1.0)
    degrees_of_freedom = max(values.size * (1 - autocorrelation) / (1 + autocorrelation) - len(columns), 1.0)
    half_width = stdtrit(degrees_of_freedom, CONFIDENCE_QUANTILE) * np.sqrt(
        squares / degrees_of_freedom * np.diag(np.linalg.pinv(design.T @ design))
    )
    return list(map(Estimate, coefficients.tolist(), half_width.tolist()))


def _choice(channel: int, points: Sequence[DatedLine]) -> ShapeChoice | None:
    """The shape with the lowest Bayesian information criterion over all lines and days."""
    shapes = [shape for shape in SHAPES if any(result.shape == shape for _, result in points)]
    fits: dict[object, dict[ShapeName, LineResult]] = {}
    for day, result in points:
        fits.setdefault((day, result.window_nm), {})[result.shape] = result
    rows = []
    for group in (
        group for group in fits.values() if len(group) == len(shapes) and any(r.is_comparable for r in group.values())
    ):
        pixels = max(result.pixels for result in group.values())
        rows.append(
            [2 * pixels * np.log(group[s].rms or MIN_RMS) + np.log(pixels) * _shape_parameters(s) for s in shapes]
        )
    if len(shapes) < 2 or not rows:
        return None
    wins = np.bincount(np.argmin(rows, axis=1), minlength=len(shapes)).tolist()
    return ShapeChoice(channel, shapes[int(np.sum(rows, axis=0).argmin())], dict(zip(shapes, wins, strict=True)))


def _shape_parameters(shape: ShapeName) -> bool:
    """Whether the shape has a free parameter. The Gaussian's asymmetry is bounded too tightly to count."""
    return SHAPES[shape].limits is not None and shape != "gaussian"

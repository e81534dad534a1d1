"""Straight lines that outliers do not bend, for many series at once."""

from dataclasses import dataclass

import numpy as np

from mfactor.arrays import Floats
from mfactor.science.instrument.pixels import PixelGrid
from mfactor.science.spectra.preprocess import BROAD_PIXELS, smooth
from mfactor.science.statistics import noise_from_differences, theil_sen_slope

# The line goes through the median of the newest points, so that old curvature cannot offset a prediction.
LEVEL_POINTS = 5
# The recent slope must differ from the whole span's by this many of its sigmas, which noise alone seldom does.
SLOWING_SIGMAS = 4.0
# The share of the points that gives the recent slope: the last week of four.
RECENT_SHARE = 0.25
# A pixel with this many times its channel's median noise is taken for an unlisted bad one, and left out of smoothing.
ERRATIC_NOISE_RATIO = 5
# The noise variance of a slope is counted this many times, so that doubtful fine structure is dropped.
NOISE_MARGIN = 1.5


@dataclass(frozen=True, eq=False)
class Trend:
    origin: float
    level: Floats
    slope: Floats

    def at(self, time: float) -> Floats:
        return self.level + self.slope * (time - self.origin)


def line_through(times: Floats, values: Floats, slope: Floats) -> Trend:
    recent = slice(-LEVEL_POINTS, None)
    level = np.median(values[recent] - np.outer(times[recent] - times[-1], slope), axis=0)
    return Trend(float(times[-1]), level, slope)


def robust_line(times: Floats, values: Floats) -> Trend:
    """ATBD eq. 42."""
    return line_through(times, values, theil_sen_slope(times, values))


def spectral_line(times: Floats, values: Floats, grid: PixelGrid) -> Trend:
    """A robust line for each pixel, whose slope keeps its fine structure only as far as that exceeds the noise."""
    slope = theil_sen_slope(times, values)
    if len(times) > 2:
        sigma = noise_from_differences(values - np.outer(times - times[-1], slope))
        slope_variance = sigma**2 / np.sum((times - times.mean()) ** 2)
    else:
        slope_variance = np.full(slope.shape, np.inf)
    for channel in grid.channels:
        pixels = grid.pixels_of(channel)
        lit = ~grid.blind[pixels]
        good = lit & (slope_variance[pixels] <= ERRATIC_NOISE_RATIO**2 * np.median(slope_variance[pixels][lit]))
        broad = smooth(slope[pixels], good, BROAD_PIXELS)
        fine = slope[pixels] - broad
        fine_variance = np.mean(fine[good] ** 2)
        wiener_gain = (
            max(0.0, 1 - NOISE_MARGIN * np.mean(slope_variance[pixels][good]) / fine_variance)
            if fine_variance > 0
            else 0.0
        )
        slope[pixels] = (broad + wiener_gain * good * fine) * _slowing(
            times, np.median(values[:, pixels][:, good], axis=1)
        )
    return line_through(times, values, slope)


def _slowing(times: Floats, series: Floats) -> float:
    """The share of a channel's slope that is left in its last week, where it has clearly fallen, and else 1.

    Ice grows ever more slowly after a decontamination, and the slope of four weeks would overshoot.
    """
    recent = slice(-max(LEVEL_POINTS, int(len(times) * RECENT_SHARE)), None)
    if len(times) <= LEVEL_POINTS:
        return 1.0
    overall, late = (float(theil_sen_slope(times[part], series[part, None])[0]) for part in (slice(None), recent))
    slope_sigma = noise_from_differences(series, order=2) / np.std(times[recent]) / np.sqrt(len(times[recent]))
    return (
        float(np.clip(late / overall, 0, 1)) if overall and abs(late - overall) > SLOWING_SIGMAS * slope_sigma else 1.0
    )

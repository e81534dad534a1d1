"""Straight lines that outliers do not bend, for many series at once."""

from dataclasses import dataclass

import numpy as np

from mfactor.arrays import Floats
from mfactor.science.instrument.profile import Profile
from mfactor.science.spectra.preprocess import smooth

# The line goes through the median of the newest points, so that old curvature cannot offset a prediction.
LEVEL_POINTS = 5
SLOPE_SMOOTHING_PIXELS = 41
SLOWING_SIGMAS = 4.0


@dataclass(frozen=True, eq=False)
class Trend:
    origin: float
    level: Floats
    slope: Floats

    def at(self, time: float) -> Floats:
        return self.level + self.slope * (time - self.origin)


def robust_slope(times: Floats, values: Floats) -> Floats:
    """The median slope over pairs of rows (Sen 1968). Close pairs are left out, as they are mostly noise."""
    if len(times) < 2:
        return np.zeros(values.shape[1:])
    early, late = np.triu_indices(len(times), k=max(1, len(times) // 4))
    series = np.ascontiguousarray(values.T)
    return np.median((series[:, late] - series[:, early]) / (times[late] - times[early]), axis=1)


def line_through(times: Floats, values: Floats, slope: Floats) -> Trend:
    recent = slice(-LEVEL_POINTS, None)
    level = np.median(values[recent] - np.outer(times[recent] - times[-1], slope), axis=0)
    return Trend(float(times[-1]), level, slope)


def robust_line(times: Floats, values: Floats) -> Trend:
    return line_through(times, values, robust_slope(times, values))


def spectral_line(times: Floats, values: Floats, profile: Profile) -> Trend:
    """A robust line for each pixel, whose slope keeps its fine structure only as far as that exceeds the noise."""
    slope = robust_slope(times, values)
    if len(times) > 2:
        scatter = np.median(np.abs(np.diff(values - np.outer(times - times[-1], slope), axis=0)), axis=0)
        # The median absolute difference of two normal values is 0.954 sigma.
        noise = (scatter / 0.954) ** 2 / np.sum((times - times.mean()) ** 2)
    else:
        noise = np.full(slope.shape, np.inf)
    for channel in profile.channels:
        pixels = profile.pixels_of(channel)
        lit = ~profile.blind[pixels]
        # An unlisted dead pixel must not spread its slope to its neighbours.
        calm = lit & (noise[pixels] <= 25 * np.median(noise[pixels][lit]))
        broad = smooth(slope[pixels], calm, SLOPE_SMOOTHING_PIXELS)
        fine = slope[pixels] - broad
        total = np.mean(fine[calm] ** 2)
        real = max(0.0, 1 - 1.5 * np.mean(noise[pixels][calm]) / total) if total > 0 else 0.0
        slope[pixels] = (broad + real * calm * fine) * _slowing(times, np.median(values[:, pixels][:, calm], axis=1))
    return line_through(times, values, slope)


def _slowing(times: Floats, series: Floats) -> float:
    """The share of a channel's slope that is left in its last week, where it has clearly fallen, and else 1.

    Ice grows ever more slowly after a decontamination, and the slope of four weeks would overshoot.
    """
    recent = slice(-max(LEVEL_POINTS, len(times) // 4), None)
    if len(times) <= LEVEL_POINTS:
        return 1.0
    whole, late = (float(robust_slope(times[part], series[part, None])[0]) for part in (slice(None), recent))
    # The median absolute second difference of normal values is 1.652 sigma, whatever their slope.
    noise = np.median(np.abs(np.diff(series, 2))) / 1.652 / np.std(times[recent]) / np.sqrt(len(times[recent]))
    return float(np.clip(late / whole, 0, 1)) if whole and abs(late - whole) > SLOWING_SIGMAS * noise else 1.0

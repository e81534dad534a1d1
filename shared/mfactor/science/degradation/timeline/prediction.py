"""Predict a series, and follow its trend only as far as the data support one.

A series may hold white noise, a random walk, a slope, an integrated random walk (a slope that wanders), and
fluctuations of some days, as the Sun's rotation gives. Each mixture of these is a Gaussian process. Their predictions
are weighted by their posterior probability (Bayesian model averaging), so noise is averaged, a random walk is held,
and only a clear slope is followed.

Values that are means over a time share their noise as far as their spans overlap, so it does not average out.
"""

from dataclasses import dataclass
from functools import cached_property
from itertools import product

import numpy as np

from mfactor.arrays import Floats, Integers
from mfactor.science.degradation.timeline.trend import ERRATIC_NOISE_RATIO
from mfactor.science.instrument.profile import Profile
from mfactor.science.spectra.preprocess import BROAD_PIXELS, smooth
from mfactor.science.statistics import TINY_VARIANCE, robust_sigma

# An active region crosses the middle of the disk in about a week.
FLUCTUATION_DAYS = 3.0
# A change between two points of this many sigma is a step, which no process here explains.
STEP_SIGMAS = 15.0
# Fewer points give no sigma to judge a step by.
MIN_STEP_POINTS = 6
# The uncorrelated variance of a running mean, as from rounding, relative to the variance of its daily change.
UNSHARED_NOISE = 0.1
# The mixtures are weighted on pixels this far apart, which is beyond the reach of the smoothing.
SAMPLE_STEP_PIXELS = 64
# The prior odds of each size of slope, and of each size of its wandering, against none. A trend has to be shown.
TREND_PRIOR_ODDS = 0.1
# The variances of noise, random walk, slope, integrated random walk and fluctuations, relative to the noise and with
# time in days. Each runs in coarse steps from nothing to dominant.
_VARIANCES = [
    (1.0, walk, slope, integrated_walk, fluctuation)
    for walk, slope, integrated_walk, fluctuation in product(
        (0, 0.1, 1), (0, 0.01, 1, 100), (0, 0.003, 0.1, 3), (0, 3, 30, 300)
    )
    if slope or not integrated_walk
]
_MIXTURES = np.array(_VARIANCES)
# Columns 2 and 3 are the slope and its wandering.
_LOG_PRIOR = np.log(TREND_PRIOR_ODDS) * np.count_nonzero(_MIXTURES[:, 2:4], axis=1)


@dataclass(frozen=True, eq=False)
class GaussianProcesses:
    """The Gaussian process of each mixture, on `times`. They model differences from the last value, so need no mean.

    See ATBD eq. 42 and 43.
    """

    times: Floats
    averaged_days: float = 0.0

    @cached_property
    def precisions(self) -> Floats:
        before = self.times[:-1] - self.times[-1]
        return np.linalg.inv(self._covariances(before, before, np.eye(before.size) + 1)).astype(float)

    @cached_property
    def log_determinants(self) -> Floats:
        return -np.linalg.slogdet(self.precisions)[1]

    def filters(self, time: float) -> tuple[Floats, Floats]:
        """For each mixture, the kriging weights of the differences, and the variance of the prediction."""
        before, ahead = self.times[:-1] - self.times[-1], np.array([time - self.times[-1]])
        cross_covariance = self._covariances(ahead, before, np.ones((1, before.size)))
        weights = (cross_covariance @ self.precisions)[:, 0]
        prior_variance = self._covariances(ahead, ahead, np.ones((1, 1)))[:, 0, 0]
        return weights, prior_variance - np.sum(weights * cross_covariance[:, 0], axis=1)

    def _covariances(self, first: Floats, second: Floats, noise: Floats) -> Floats:
        """`noise` is the covariance that independent values would have."""
        if (span := self.averaged_days) > 1:
            # Half the variance of the change over so many days: it grows until the spans no longer overlap.
            semivariance = [
                np.minimum(np.abs(days), span) / 2 for days in (first[:, None], second, first[:, None] - second)
            ]
            noise = UNSHARED_NOISE * noise + semivariance[0] + semivariance[1] - semivariance[2]
        return _covariances(first, second, noise)


class Forecast:
    """Predicts several series, a column each, with one weighting of the mixtures, fitted to the columns in `sample`.

    See ATBD eq. 44 and 45.
    """

    def __init__(self, processes: GaussianProcesses, values: Floats, sample: Integers | slice = slice(None)) -> None:
        values = _without_steps(processes.times, values)
        self._processes, self._last, self._differences = processes, values[-1], values[:-1] - values[-1]
        chosen, count = self._differences[:, sample], len(self._differences)
        self._scales = np.sum(processes.precisions @ chosen * chosen, axis=1) / max(count, 1) + TINY_VARIANCE
        log_weight = _LOG_PRIOR - (count * np.log(self._scales).mean(axis=1) + processes.log_determinants) / 2
        weight = np.exp(log_weight - log_weight.max())
        self._weight, self._sample = weight / weight.sum(), chosen

    def at(self, filters: tuple[Floats, Floats]) -> Floats:
        return self._last + self._weight @ filters[0] @ self._differences

    def variance(self, filters: tuple[Floats, Floats]) -> Floats:
        """For each series in the sample, the variance within the mixtures plus that between them (ATBD eq. 46)."""
        predictions = filters[0] @ self._sample
        between = self._weight @ (predictions - self._weight @ predictions) ** 2
        return (self._weight * np.abs(filters[1])) @ self._scales + between


class PlainForecast:
    """Predicts a few series, each with its own weighting of the mixtures."""

    def __init__(self, times: Floats, values: Floats) -> None:
        self._processes = GaussianProcesses(times)
        self._forecasts = [Forecast(self._processes, column[:, None]) for column in values.T]

    def at(self, time: float) -> Floats:
        filters = self._processes.filters(time)
        return np.concatenate([forecast.at(filters) for forecast in self._forecasts])


class SpectralForecast:
    """Predicts a spectrum in three parts: the common mode, and each channel's broad and fine structure.

    Jitter is in the first, and would hide the trends of the others. It is taken at the red end, which has least trend.
    A band has no neighbours to tell its noise from the jitter, and is predicted by itself.
    """

    def __init__(self, times: Floats, values: Floats, profile: Profile, averaged_days: float = 0.0) -> None:
        self._processes, self._pixels = GaussianProcesses(times, averaged_days), profile.pixels
        self._has_common_mode = ~profile.bands
        changes = values - values[-1]
        common_mode = (
            np.median(changes[:, profile.red_end], axis=1)[:, None] if profile.red_end.any() else 0 * changes[:, :1]
        )
        self._last, self._common_mode = values[-1], Forecast(self._processes, common_mode)
        self._parts: list[tuple[slice, Forecast, Forecast]] = []
        sampled = []
        for span in map(profile.pixels_of, profile.channels):
            differential, lit = changes[:, span] - common_mode * self._has_common_mode[span], ~profile.blind[span]
            variation = np.abs(np.diff(differential, axis=0)).sum(axis=0)
            good = lit & (variation <= ERRATIC_NOISE_RATIO * np.median(variation[lit]))
            broad = np.array([smooth(row, good, BROAD_PIXELS) for row in differential])
            sample = np.flatnonzero(good)[good.sum() % SAMPLE_STEP_PIXELS // 2 :: SAMPLE_STEP_PIXELS]
            parts = [Forecast(self._processes, part, sample) for part in (broad, differential - broad)]
            self._parts.append((span, parts[0], parts[1]))
            sampled.append(span.start + sample)
        self._sampled = np.concatenate(sampled)

    def at(self, time: float) -> Floats:
        filters = self._processes.filters(time)
        predicted = self._last + self._common_mode.at(filters) * self._has_common_mode
        for span, broad, fine in self._parts:
            predicted[span] += broad.at(filters) + fine.at(filters)
        return predicted

    def sigma(self, time: float) -> Floats:
        filters = self._processes.filters(time)
        sampled = np.concatenate([broad.variance(filters) + fine.variance(filters) for _, broad, fine in self._parts])
        common_mode = self._common_mode.variance(filters) * self._has_common_mode
        return np.sqrt(common_mode + np.interp(np.arange(self._pixels), self._sampled, sampled))


def _covariances(first: Floats, second: Floats, noise: Floats) -> Floats:
    """Each mixture's covariance between two sets of times, counted from the last value (ATBD eq. 42)."""

    def fluctuation(days: Floats) -> Floats:
        return np.exp(-((days / FLUCTUATION_DAYS) ** 2) / 2)

    sizes = np.abs(first)[:, None], np.abs(second)
    walk = np.minimum(*sizes) * (np.outer(first, second) > 0)
    fluctuations = fluctuation(np.subtract.outer(first, second)) - fluctuation(sizes[0]) - fluctuation(sizes[1]) + 1
    # The covariance of a random walk's integral.
    integrated_walk = walk**2 * (3 * np.maximum(*sizes) - walk) / 6
    return np.tensordot(_MIXTURES, np.array([noise, walk, np.outer(first, second), integrated_walk, fluctuations]), 1)


def _without_steps(times: Floats, values: Floats) -> Floats:
    """Shift the values before each step to the level after it. A step in the last value alone counts as an outlier.

    See ATBD eq. 41.
    """
    if len(times) < MIN_STEP_POINTS:
        return values
    days, steps = np.diff(times)[:, None], np.diff(values, axis=0)
    excess = steps - np.median(steps / days, axis=0) * days
    limit = STEP_SIGMAS * robust_sigma(excess / np.sqrt(days)) * np.sqrt(days)
    cumulative_steps = np.cumsum(np.where(np.abs(excess) > limit, excess, 0.0), axis=0)
    # If the last step undoes the one before it, the value between them was an outlier, and the last level is right.
    is_return = (
        np.abs(cumulative_steps[-1] - cumulative_steps[-3]) < np.abs(cumulative_steps[-2] - cumulative_steps[-3]) / 2
    )
    return (
        values
        - np.vstack([0 * values[0], cumulative_steps])
        + np.where(is_return, cumulative_steps[-1], cumulative_steps[-2])
    )

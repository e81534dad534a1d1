"""Predict a series, and follow its trend only as far as the data support one.

A series may hold noise, a random walk, a slope, a slope that wanders, and swings of some days, as the Sun's
rotation gives. Mixtures of these are Gaussian processes. Their predictions are averaged by how likely each makes
the data, so noise is averaged, a random walk is held, and only a clear slope is followed.

Values that are means over a time share their noise as far as their spans overlap, so it does not average out.
"""

from dataclasses import dataclass
from functools import cached_property
from itertools import product

import numpy as np

from mfactor.arrays import Floats, Integers
from mfactor.science.instrument.profile import Profile
from mfactor.science.spectra.preprocess import smooth

# An active region crosses the middle of the disk in about a week.
SWING_DAYS = 3.0
STEP_SIGMAS, MIN_STEP_POINTS = 15.0, 6
# The variance that a running mean has of its own, as by rounding, beside that of its change from day to day.
UNSHARED_NOISE = 0.1
BROAD_PIXELS, SAMPLE_STEP_PIXELS = 41, 64
# The variances of walk, slope, wandering slope and swings for a noise of 1, in days.
_VARIANCES = [
    (1.0, walk, slope, wander, swing)
    for walk, slope, wander, swing in product((0, 0.1, 1), (0, 0.01, 1, 100), (0, 0.003, 0.1, 3), (0, 3, 30, 300))
    if slope or not wander
]
_MIXTURES = np.array(_VARIANCES)
# Each size of a slope, and of its wandering, is this likely beside none.
_LOG_PRIOR = np.log(0.1) * (_MIXTURES[:, 2] > 0) + np.log(0.1) * (_MIXTURES[:, 3] > 0)


@dataclass(frozen=True, eq=False)
class Processes:
    """All mixtures at some times. They describe differences from the last value, so that no level is assumed."""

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
        """For each mixture, the weights of the differences, and the variance of what they predict."""
        before, ahead = self.times[:-1] - self.times[-1], np.array([time - self.times[-1]])
        shared = self._covariances(ahead, before, np.ones((1, before.size)))
        weights = (shared @ self.precisions)[:, 0]
        own = self._covariances(ahead, ahead, np.ones((1, 1)))[:, 0, 0]
        return weights, own - np.sum(weights * shared[:, 0], axis=1)

    def _covariances(self, first: Floats, second: Floats, noise: Floats) -> Floats:
        """`noise` is the covariance that independent values would have."""
        if (span := self.averaged_days) > 1:
            # Half the variance of the change over so many days: it grows until the spans no longer overlap.
            apart = [np.minimum(np.abs(days), span) / 2 for days in (first[:, None], second, first[:, None] - second)]
            noise = UNSHARED_NOISE * noise + apart[0] + apart[1] - apart[2]
        return _covariances(first, second, noise)


class Forecast:
    """Of series, a column each, that behave alike. Those in `sample` say how."""

    def __init__(self, processes: Processes, values: Floats, sample: Integers | slice = slice(None)) -> None:
        values = _without_steps(processes.times, values)
        self._processes, self._last, self._differences = processes, values[-1], values[:-1] - values[-1]
        chosen, count = self._differences[:, sample], len(self._differences)
        self._scales = np.sum(processes.precisions @ chosen * chosen, axis=1) / max(count, 1) + 1e-30
        log_weight = _LOG_PRIOR - (count * np.log(self._scales).mean(axis=1) + processes.log_determinants) / 2
        weight = np.exp(log_weight - log_weight.max())
        self._weight = weight / weight.sum()

    def at(self, filters: tuple[Floats, Floats]) -> Floats:
        return self._last + self._weight @ filters[0] @ self._differences

    def variance(self, filters: tuple[Floats, Floats]) -> Floats:
        """Of the series in the sample."""
        return (self._weight * np.abs(filters[1])) @ self._scales


class PlainForecast:
    """Of a few series, each by itself."""

    def __init__(self, times: Floats, values: Floats) -> None:
        self._processes = Processes(times)
        self._forecasts = [Forecast(self._processes, column[:, None]) for column in values.T]

    def at(self, time: float) -> Floats:
        filters = self._processes.filters(time)
        return np.concatenate([forecast.at(filters) for forecast in self._forecasts])


class SpectralForecast:
    """Of spectra, in three parts: what all wavelengths share, and each channel's broad and fine structure.

    Jitter is in the first, and would hide the trends of the others. It is taken at the red end, which has least trend.
    A band has no neighbours to tell its noise from the jitter, and is predicted by itself.
    """

    def __init__(self, times: Floats, values: Floats, profile: Profile, averaged_days: float = 0.0) -> None:
        self._processes, self._pixels = Processes(times, averaged_days), profile.pixels
        self._shares_grey = ~profile.bands
        changes = values - values[-1]
        grey = np.median(changes[:, profile.red_end], axis=1)[:, None] if profile.red_end.any() else 0 * changes[:, :1]
        self._last, self._grey = values[-1], Forecast(self._processes, grey)
        self._parts: list[tuple[slice, Forecast, Forecast]] = []
        sampled = []
        for span in map(profile.pixels_of, profile.channels):
            own, lit = changes[:, span] - grey * self._shares_grey[span], ~profile.blind[span]
            unrest = np.abs(np.diff(own, axis=0)).sum(axis=0)
            # An unlisted dead pixel must not spread to its neighbours.
            calm = lit & (unrest <= 5 * np.median(unrest[lit]))
            broad = np.array([smooth(row, calm, BROAD_PIXELS) for row in own])
            sample = np.flatnonzero(calm)[calm.sum() % SAMPLE_STEP_PIXELS // 2 :: SAMPLE_STEP_PIXELS]
            parts = [Forecast(self._processes, part, sample) for part in (broad, own - broad)]
            self._parts.append((span, parts[0], parts[1]))
            sampled.append(span.start + sample)
        self._sampled = np.concatenate(sampled)

    def at(self, time: float) -> Floats:
        filters = self._processes.filters(time)
        predicted = self._last + self._grey.at(filters) * self._shares_grey
        for span, broad, fine in self._parts:
            predicted[span] += broad.at(filters) + fine.at(filters)
        return predicted

    def sigma(self, time: float) -> Floats:
        filters = self._processes.filters(time)
        own = np.concatenate([broad.variance(filters) + fine.variance(filters) for _, broad, fine in self._parts])
        grey = self._grey.variance(filters) * self._shares_grey
        return np.sqrt(grey + np.interp(np.arange(self._pixels), self._sampled, own))


def _covariances(first: Floats, second: Floats, noise: Floats) -> Floats:
    """Of each mixture, between times that are counted from the last value."""

    def swing(days: Floats) -> Floats:
        return np.exp(-((days / SWING_DAYS) ** 2) / 2)

    sizes = np.abs(first)[:, None], np.abs(second)
    walk = np.minimum(*sizes) * (np.outer(first, second) > 0)
    swings = swing(np.subtract.outer(first, second)) - swing(sizes[0]) - swing(sizes[1]) + 1
    wander = walk**2 * (3 * np.maximum(*sizes) - walk) / 6
    return np.tensordot(_MIXTURES, np.array([noise, walk, np.outer(first, second), wander, swings]), 1)


def _without_steps(times: Floats, values: Floats) -> Floats:
    """As if each series had always been at its present level. A step in the last value alone is not believed."""
    if len(times) < MIN_STEP_POINTS:
        return values
    days, steps = np.diff(times)[:, None], np.diff(values, axis=0)
    excess = steps - np.median(steps / days, axis=0) * days
    limit = STEP_SIGMAS * np.median(np.abs(excess) / np.sqrt(days), axis=0) / 0.674 * np.sqrt(days)
    sudden = np.cumsum(np.where(np.abs(excess) > limit, excess, 0.0), axis=0)
    # Half of a pair that cancels is the way back from an outlier.
    is_return = np.abs(sudden[-1] - sudden[-3]) < np.abs(sudden[-2] - sudden[-3]) / 2
    return values - np.vstack([0 * values[0], sudden]) + np.where(is_return, sudden[-1], sudden[-2])

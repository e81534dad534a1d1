"""The noise of a record beyond that of its pixels, which is estimated from the misfit (ATBD eq. 2)."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Self

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

from mfactor.arrays import Floats
from mfactor.science import constants as const
from mfactor.science.inference.posterior import Posterior
from mfactor.science.inference.smoother import filled
from mfactor.science.model.epochs import Epochs
from mfactor.science.statistics import TINY_VARIANCE, noise_from_differences, robust_sigma

# The noise has settled if the variances change by less than this on average, and no outlier's by a factor of e.
SETTLED_SHARE = 0.2


@dataclass(frozen=True, eq=False)
class Noise:
    """By path, `floor` is the 1 sigma of a bin beside that of its pixels, and `jitter` that of the level beside its
    prior. The factors widen the outliers: that of the variance by bin, epoch and path, and the level's by the last two.
    """

    floor: Floats
    jitter: Floats
    variance_factor: Floats
    level_factor: Floats

    @classmethod
    def even(cls, epochs: Epochs, floor: Floats | float, jitter: Floats | float = 1.0) -> Self:
        paths, ones = np.ones(len(epochs.paths)), np.ones(epochs.state.shape)
        return cls(floor * paths, jitter * paths, np.ones(epochs.value.shape), ones)

    @classmethod
    def first(cls, epochs: Epochs, floor: Floats | float, jitter: Floats | float = 1.0) -> Self:
        """With the spikes widened. No fit could tell that a state's first value is one, as that sets its level."""
        even = cls.even(epochs, floor, jitter)
        return replace(even, variance_factor=1 + (_spikes(epochs) / even.floor) ** 2)

    def at_least(self, other: "Noise") -> Self:
        """The jitter stays. It would take up a drift between the paths before a wider prior could."""
        return replace(
            self,
            floor=np.maximum(self.floor, other.floor),
            variance_factor=np.maximum(self.variance_factor, other.variance_factor),
            level_factor=np.maximum(self.level_factor, other.level_factor),
        )

    def of_epochs(self, numbers: Sequence[int]) -> Self:
        return replace(self, variance_factor=self.variance_factor[:, numbers], level_factor=self.level_factor[numbers])

    def variance(self, epochs: Epochs) -> Floats:
        """Half of a ratio's variance is its reference's, which is an effect."""
        single = np.where(epochs.present, epochs.variance, 1.0) / 2 / np.maximum(epochs.count, 1.0) + self.floor**2
        return single * self.variance_factor / np.minimum(epochs.count, 1.0)

    def is_like(self, other: "Noise", epochs: Epochs) -> bool:
        broad = self.variance(epochs) / other.variance(epochs), (self.jitter / other.jitter) ** 2
        single = self.level_factor / other.level_factor, self.variance_factor / other.variance_factor
        return all(np.abs(np.log(ratio)).mean() < SETTLED_SHARE for ratio in broad) and all(
            np.abs(np.log(ratio)).max() < 1 for ratio in single
        )


def _spikes(epochs: Epochs) -> Floats:
    """By bin, epoch and path: how far a value is from the running median of its state, beyond what is usual.

    Past each end the series goes on with what the line through the next two values gives there.
    """
    spikes = np.zeros(epochs.value.shape)
    for state in epochs.reference_days:
        seen, path = epochs.series(state)
        if seen.size < const.MIN_SPIKE_VALUES:
            continue
        days = epochs.days[seen]
        values = filled(days, np.where(epochs.present, epochs.value, np.nan)[:, seen, path].T)
        gaps, steps = np.maximum(np.diff(days), 1.0), np.diff(values, axis=0)
        reach = np.r_[gaps[0] / gaps[1], np.zeros(seen.size - 2), gaps[-1] / gaps[-2]][:, None]
        first, last = values[1] - reach[0] * steps[1], values[-2] + reach[-1] * steps[-2]
        padded = np.vstack([*[first] * const.SPIKE_RUN, values, *[last] * const.SPIKE_RUN])
        beyond = np.abs(values - np.median(sliding_window_view(padded, 2 * const.SPIKE_RUN + 1, 0), axis=-1))
        usual = np.maximum(const.SPIKE_SIGMAS * noise_from_differences(values, 2), const.GROSS_SPIKE) * (1 + reach)
        spikes[:, seen, path] = np.maximum(beyond - usual, 0.0).T
    return spikes


def estimated_noise(posterior: Posterior, noise: Noise) -> Noise:
    floor, variance_factor = _of_the_bins(posterior, noise)
    jitter, level_factor = _of_the_levels(posterior, noise)
    return Noise(floor, jitter, variance_factor, level_factor)


def _of_the_bins(posterior: Posterior, noise: Noise) -> tuple[Floats, Floats]:
    """One step of Fisher scoring for each path's floor, without the outliers, which are widened to their own misfit."""
    epochs = posterior.problem.epochs
    whitening = posterior.problem.covariance.whitening
    residual = posterior.gaussian.estimates[2]
    weighted = (whitening.transpose(0, 1, 3, 2) @ residual[..., None])[..., 0]
    precision, oversampling = np.sum(whitening**2, axis=2), 1 / np.minimum(epochs.count, 1.0)
    # A running mean has the whole error of its series, though it adds less than one value's information. The level
    # takes up one bin's worth of the misfit.
    squares = weighted**2 * oversampling * len(residual) / max(len(residual) - 1, 1)
    single = noise.variance_factor * squares / (precision + TINY_VARIANCE)
    variance_factor = _widening(single, epochs)
    slope = (variance_factor == 1) * noise.variance_factor * oversampling
    information = np.sum((slope * precision) ** 2, axis=(0, 1)) + TINY_VARIANCE
    change = np.sum(slope * (squares - precision), axis=(0, 1)) / information
    return np.sqrt(np.maximum(noise.floor**2 + change, const.SMALLEST_FLOOR**2)), variance_factor


def _widening(single: Floats, epochs: Epochs) -> Floats:
    """The factor on the variance of each outlier. `single` is each value's square misfit, over its usual variance."""
    by_bin, is_bands = single[:, epochs.measured], epochs.profile.bands.all()
    margin = 1 + const.OUTLYING_MISFIT / np.sqrt(len(single))
    # Where the detector has changed, a bin is off on many days, and its own effects hide a part of that.
    often = np.quantile(by_bin, 1 - const.OUTLYING_SHARE, axis=1)
    is_off = (often > const.OUTLYING_MISFIT * max(float(np.median(often)), margin)) & (not is_bands)
    misfit = np.sum(single[~is_off], axis=0) / np.maximum(epochs.present[~is_off].sum(axis=0), 1)
    usual = max(float(np.median(misfit[epochs.measured])), 1.0)
    of_all_bins = np.where(misfit > const.OUTLYING_MISFIT * usual * margin, misfit / (usual * margin), 1.0)
    # A bin may be an outlier by itself, above all a band, which has no neighbours to mend it by.
    is_alone = single > (const.OUTLYING_BAND if is_bands else const.SPIKE_SIGMAS) ** 2 * usual
    return np.maximum(np.maximum(single * is_alone, of_all_bins), (by_bin.max(axis=1) * is_off)[:, None, None])


def _of_the_levels(posterior: Posterior, noise: Noise) -> tuple[Floats, Floats]:
    """From the median size of each path's levels. The jitter is never taken for smaller than its prior."""
    epochs, effects = posterior.problem.epochs, posterior.problem.covariance.local_effects
    stated = sum(effect.weights[..., 0] for effect in effects if effect.name == "jitter")
    prior = stated / (noise.jitter * noise.level_factor) * np.sqrt(np.minimum(epochs.count, 1.0))
    level = posterior.added("jitter")[0] + np.nansum(posterior.postfit_residual, axis=0) / np.maximum(
        epochs.present.sum(axis=0), 1
    )
    sigmas = np.abs(level) / np.where(epochs.measured, prior, np.inf)
    usual = [robust_sigma(of_path[measured]) for of_path, measured in zip(sigmas.T, epochs.measured.T, strict=True)]
    jitter = np.maximum(usual, 1.0)
    return jitter, np.where(sigmas > const.OUTLYING_LEVEL * jitter, sigmas / jitter, 1.0)

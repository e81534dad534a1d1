"""The noise of values that are running means. It is shared as far as their spans overlap, and so wanders."""

from typing import NamedTuple

import numpy as np

from mfactor.arrays import Floats, Mask
from mfactor.science import constants as const
from mfactor.science.model.effects import Effect
from mfactor.science.model.epochs import Epochs
from mfactor.science.model.kernels import modes_of
from mfactor.science.statistics import robust_sigma

# With fewer values, their steps say nothing of their noise.
MIN_STEPS = 10


class RunningMeans(NamedTuple):
    """`is_one` is by epoch and path, and `variance` by bin too: the part of the noise that is in no effect."""

    is_one: Mask
    variance: Floats
    effects: list[Effect]


def running_means(epochs: Epochs, floor: float) -> RunningMeans:
    """Its size is the largest of the stated one, that of the steps from day to day, and a share of the `floor`."""
    means = RunningMeans(np.zeros(epochs.state.shape, dtype=bool), np.ones(epochs.value.shape), [])
    for state in (state for state in map(epochs.profile.state, epochs.reference_days) if state.is_running_mean):
        of_state, path = epochs.state == state.id, epochs.paths.index(state.path)
        values = np.where(epochs.present, epochs.value, np.nan)[:, of_state & epochs.counted]
        days = epochs.days[(of_state & epochs.counted)[:, path]]
        stated = np.nan_to_num(epochs.variance[:, of_state], posinf=0.0)
        sigma, grey = np.maximum(np.sqrt(stated.max(axis=1) / 2), const.WANDERING_SHARE * floor), 0.0
        if days.size > MIN_STEPS:
            steps = np.nan_to_num(np.diff(values)) * np.sqrt(state.averaged_days / np.diff(days) / 2).clip(0.5**0.5)
            steps -= np.median(steps, axis=1, keepdims=True)
            common = np.median(steps, axis=0)
            sigma, grey = np.maximum(sigma, robust_sigma((steps - common).T)), float(np.sqrt(np.mean(common**2)))
        overlap = np.maximum(1 - np.abs(np.subtract.outer(epochs.days, epochs.days)) / state.averaged_days, 0.0)
        weights = epochs.on_paths(state.path)[..., None] * modes_of(overlap)[: 2 * const.WINDOW_MODES].T[:, None]
        means.effects.append(Effect("running mean", weights, np.vstack([np.diag(sigma), np.full(sigma.size, grey)])))
        if floor:
            lasting = floor * np.eye(sigma.size)
            means.effects.append(Effect("running mean", epochs.on_paths(state.path)[..., None], lasting, "lasting"))
        means.is_one[of_state], means.variance[:, of_state] = True, const.LEFT_SHARE * const.ALIKE * sigma[:, None] ** 2
    return means

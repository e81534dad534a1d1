"""Notice a feed that has stopped changing: noise makes it unlikely that a value comes again (ATBD section 8)."""

import numpy as np

from mfactor.arrays import Floats, Integers
from mfactor.science import constants as const
from mfactor.science.observe.observation import Observation
from mfactor.science.observe.scanner import ScannerModel
from mfactor.science.spectra.distance import distance_factor


class Repeats:
    """Give it the measurements of one state, in order. A table with few digits repeats often, and that counts."""

    def __init__(self, model: ScannerModel) -> None:
        self._model, self._profile = model, model.instrument.profile
        self._starts = [self._profile.pixels_of(channel).start for channel in self._profile.channels]
        self._run, self._repeats, self._steps = np.zeros((3, len(self._starts)), dtype=np.int64)
        self._chance = np.ones(len(self._starts))
        self._last: Floats | float = np.nan

    def frozen(self, observation: Observation) -> Integers:
        """By channel: how many measurements up to this one repeat the one before them, or 0 if chance could do that."""
        profile, exponent = self._profile, self._profile.state(observation.state).distance_exponent
        factor = distance_factor(observation.time, self._model.references[observation.state].time, exponent)
        signal = observation.log_response(profile) - np.log(factor)
        same = np.add.reduceat(1.0 * (np.abs(signal - self._last) < const.REPEATED), self._starts)
        is_repeat, self._last = 2 * same > [channel.pixels for channel in profile.channels], signal
        self._repeats += self._run * ~is_repeat
        self._steps += (self._run + 1) * ~is_repeat
        self._run = (self._run + 1) * is_repeat
        # By Laplace's rule of succession.
        self._chance = np.where(
            is_repeat, self._chance * (self._repeats + self._run) / (self._steps + self._run + 1), 1
        )
        return self._run * (~profile.bands[self._starts] | (self._chance < const.FROZEN_CHANCE))

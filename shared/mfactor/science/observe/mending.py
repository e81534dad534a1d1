"""Revise a measurement's mended pixels by its neighbours in time."""

from collections.abc import Sequence
from dataclasses import replace
from datetime import timedelta

import numpy as np

from mfactor.science.instrument.profile import Profile
from mfactor.science.observe.observation import Observation
from mfactor.science.spectra.preprocess import smooth
from mfactor.science.spectra.simple import clip_mfactor

# A pixel that stands out twice running by the same amount, within this share, has really changed.
SAME_EXCESS = 0.3
# Further apart, two measurements say too little about each other's pixels.
NEIGHBOUR_GAP = timedelta(days=16)


def with_persistent_pixels(series: Sequence[Observation], profile: Profile) -> list[Observation]:
    """`series` has one state's measurements, in order."""
    beside = ([*series[max(n - 1, 0) : n], *series[n + 1 : n + 2]] for n in range(len(series)))
    return [
        _unmended(own, [other for other in others if abs(other.time - own.time) <= NEIGHBOUR_GAP], profile)
        for own, others in zip(series, beside, strict=True)
    ]


def _unmended(observation: Observation, neighbours: Sequence[Observation], profile: Profile) -> Observation:
    """Undo the mending of pixels whose excess persists in a neighbour: they have changed, and were not hit."""
    if not (cleaning := observation.cleaning) or not cleaning.mended.size or observation.simple_mfactor is None:
        return observation
    persists = np.zeros(cleaning.mended.size, dtype=bool)
    for neighbour in neighbours:
        if (other := neighbour.cleaning) and neighbour.simple_mfactor is not None:
            own, theirs = np.nonzero(cleaning.mended[:, None] == other.mended)
            persists[own] |= np.abs(other.excess[theirs] / cleaning.excess[own] - 1) < SAME_EXCESS
            # A pixel near the threshold of a hit is mended on some days only.
            log_change = np.log(observation.simple_mfactor[cleaning.mended] / neighbour.simple_mfactor[cleaning.mended])
            persists |= ~profile.smoothed[cleaning.mended] & (
                np.abs(log_change / cleaning.excess - 1) < SAME_EXCESS * 2
            )
    if not persists.any():
        return observation
    gain = np.ones(profile.pixels)
    gain[cleaning.mended[persists]] = np.exp(cleaning.excess[persists])
    for span in (profile.pixels_of(channel) for channel in profile.channels if channel.smoothed):
        gain[span] = smooth(gain[span], ~profile.blind[span], profile.smoothing_pixels)
    return replace(
        observation,
        simple_mfactor=clip_mfactor(observation.simple_mfactor / gain, profile).astype(np.float32),
        cleaning=replace(cleaning, mended=cleaning.mended[~persists], excess=cleaning.excess[~persists]),
    )

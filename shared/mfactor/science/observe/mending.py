"""Revise a measurement's mended pixels by other spectra: no particle strikes the same pixel twice running."""

from collections.abc import Sequence
from dataclasses import replace
from itertools import chain, combinations, groupby, pairwise

import numpy as np

from mfactor.science import constants as const
from mfactor.science.instrument.profile import Profile
from mfactor.science.observe.observation import Observation, Ratio
from mfactor.science.spectra.preprocess import smooth
from mfactor.science.spectra.simple import clip_mfactor


def with_persistent_pixels(observations: Sequence[Observation], profile: Profile) -> list[Observation]:
    """They must be in order. The neighbours of one are its state's before and after it, and the others of its day."""
    neighbours: dict[Observation, list[Observation]] = {obs: [] for obs in observations}
    # A hit in a lamp's reference is in all its ratios, and no instrument model has it. Only other states can tell.
    own = (state for state in profile.states if state.is_solar or state.path in profile.residual_paths)
    series = ([obs for obs in observations if obs.state == state.id] for state in own)
    days = (day for _, day in groupby(observations, lambda obs: obs.time.date()))
    for first, second in chain(*map(pairwise, series), *(combinations(day, 2) for day in days)):
        if abs(first.time - second.time) <= const.NEIGHBOUR_GAP:
            neighbours[first].append(second)
            neighbours[second].append(first)
    return [_unmended(obs, neighbours[obs], profile) for obs in observations]


def with_persistent_ratios(ratios: Sequence[Ratio], profile: Profile) -> list[Ratio]:
    """The same for a record, which must see the Sun's varying lines as the windows will. A lamp has none."""
    sunlit = [ratio.observation for ratio in ratios if profile.state(ratio.observation.state).is_solar]
    revised, restored = dict(zip(sunlit, with_persistent_pixels(sunlit, profile), strict=True)), []
    for before, log_response, noise in ratios:
        if (after := revised.get(before, before)) is not before and before.cleaning and after.cleaning:
            log_response = log_response.copy()
            log_response[before.cleaning.mended] += before.cleaning.excess
            log_response[after.cleaning.mended] -= after.cleaning.excess
        restored.append(Ratio(after, log_response, noise))
    return restored


def _unmended(observation: Observation, neighbours: Sequence[Observation], profile: Profile) -> Observation:
    """Undo the mending of pixels whose excess persists in a neighbour: they have changed, and were not hit."""
    if not (cleaning := observation.cleaning) or not cleaning.mended.size or observation.simple_mfactor is None:
        return observation
    persists = np.zeros(cleaning.mended.size, dtype=bool)
    for neighbour in neighbours:
        if (other := neighbour.cleaning) and neighbour.simple_mfactor is not None:
            ours, theirs = np.nonzero(cleaning.mended[:, None] == other.mended)
            is_alike = np.zeros(cleaning.mended.size, dtype=bool)
            is_alike[ours] = np.abs(other.excess[theirs] / cleaning.excess[ours] - 1) < const.SAME_EXCESS
            is_smoothed = profile.smoothed[cleaning.mended]
            if neighbour.state != observation.state:
                persists |= is_alike & is_smoothed  # An infrared pixel may flicker for a day.
                continue
            # A pixel near the threshold of a hit is mended on some days only.
            log_change = np.log(observation.simple_mfactor[cleaning.mended] / neighbour.simple_mfactor[cleaning.mended])
            persists |= is_alike | (~is_smoothed & (np.abs(log_change / cleaning.excess - 1) < const.SAME_EXCESS * 2))
    if not persists.any():
        return observation
    gain = np.ones(profile.pixels)
    gain[cleaning.mended[persists]] = np.exp(cleaning.excess[persists])
    for span in (profile.pixels_of(channel) for channel in profile.channels if channel.smoothed):
        if (gain[span] != 1).any():
            gain[span] = smooth(gain[span], ~profile.blind[span], profile.smoothing_pixels)
    return replace(
        observation,
        simple_mfactor=clip_mfactor(observation.simple_mfactor / gain, profile).astype(np.float32),
        cleaning=replace(cleaning, mended=cleaning.mended[~persists], excess=cleaning.excess[~persists]),
    )

"""Revise a measurement's mended and missing pixels by its neighbours in time."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from mfactor.arrays import Mask
from mfactor.science.degradation.observe.observation import Observation
from mfactor.science.instrument.profile import Profile
from mfactor.science.spectra.preprocess import BROAD_PIXELS, bridge, smooth
from mfactor.science.spectra.simple import clip_mfactor

# A pixel that stands out twice running by the same amount, within this share, has really changed.
SAME_EXCESS = 0.3
# A bad or unlit pixel within a window of this width around a missing one is filled along with it.
NEAR_PIXELS = 17


def with_persistent_pixels(
    observation: Observation, neighbours: Sequence[Observation], profile: Profile
) -> Observation:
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


def with_missing_bands(series: Sequence[Observation], profile: Profile) -> list[Observation]:
    """Other bands say little about a missing one. It is linear between its own values in time, and held beyond them."""
    gaps = [
        (n, observation.missing[profile.bands[observation.missing]])
        for n, observation in enumerate(series)
        if observation.missing is not None
    ]
    if not (gaps := [(number, bands) for number, bands in gaps if bands.size]):
        return list(series)
    times, mfactors = np.array([s.time.timestamp() for s in series]), np.array([s.simple_mfactor for s in series])
    missing = np.zeros(mfactors.shape, dtype=bool)
    for number, bands in gaps:
        missing[number, bands] = True
    for band in np.flatnonzero(missing.any(axis=0) & ~missing.all(axis=0)):
        known = ~missing[:, band]
        mfactors[:, band] = np.interp(times, times[known], mfactors[known, band])
    return [
        replace(s, simple_mfactor=row) if gap.any() else s
        for s, row, gap in zip(series, mfactors, missing, strict=True)
    ]


def with_missing_pixels(
    observation: Observation, neighbours: Sequence[Observation], profile: Profile, bridged: Mask
) -> Observation:
    """Give missing pixels the shape that they have in a neighbour, where a straight line has none.

    The `bridged` pixels, bad or unlit, never have a value of their own, so they say nothing about the level.
    """
    if observation.missing is None or profile.bands[observation.missing].all() or observation.simple_mfactor is None:
        return observation
    mfactor, missing = observation.simple_mfactor.astype(float), np.isin(np.arange(profile.pixels), observation.missing)
    missing |= bridged & ~profile.blind & (np.convolve(missing, np.ones(NEAR_PIXELS), "same") > 0)
    for other in sorted(neighbours, key=lambda other: abs(other.time - observation.time)):
        if other.simple_mfactor is None:
            continue
        theirs = ~np.isin(np.arange(profile.pixels), other.missing if other.missing is not None else [])
        for span in map(profile.pixels_of, profile.channels):
            wanted, known = (missing & theirs)[span], (~missing & theirs & ~bridged)[span]
            if wanted.any() and known.any():
                ratio = bridge(smooth(mfactor[span] / other.simple_mfactor[span], known, BROAD_PIXELS), known)
                mfactor[span][wanted] = (ratio * other.simple_mfactor[span])[wanted]
                missing[span][wanted] = False
    return replace(observation, simple_mfactor=clip_mfactor(mfactor, profile).astype(np.float32))

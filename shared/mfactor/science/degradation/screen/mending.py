"""What a measurement's neighbours in time say about its mended and its missing pixels."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from mfactor.arrays import Mask
from mfactor.science.degradation.observe.observation import Observation
from mfactor.science.instrument.profile import Profile
from mfactor.science.spectra.preprocess import bridge, smooth
from mfactor.science.spectra.simple import limited

# A pixel that stands out twice running by the same amount, within this share, has really changed.
SAME_EXCESS = 0.3
NEAR_PIXELS = 17


def with_lasting_pixels(seen: Observation, neighbours: Sequence[Observation], profile: Profile) -> Observation:
    """Take back the mending of pixels that were no hits."""
    if not (cleaning := seen.cleaning) or not cleaning.mended.size or seen.simple_mfactor is None:
        return seen
    lasts = np.zeros(cleaning.mended.size, dtype=bool)
    for neighbour in neighbours:
        if (other := neighbour.cleaning) and neighbour.simple_mfactor is not None:
            own, theirs = np.nonzero(cleaning.mended[:, None] == other.mended)
            lasts[own] |= np.abs(other.excess[theirs] / cleaning.excess[own] - 1) < SAME_EXCESS
            # A pixel near the threshold of a hit is mended on some days only.
            made = np.log(seen.simple_mfactor[cleaning.mended] / neighbour.simple_mfactor[cleaning.mended])
            lasts |= ~profile.smoothed[cleaning.mended] & (np.abs(made / cleaning.excess - 1) < SAME_EXCESS * 2)
    if not lasts.any():
        return seen
    gain = np.ones(profile.pixels)
    gain[cleaning.mended[lasts]] = np.exp(cleaning.excess[lasts])
    for span in (profile.pixels_of(channel) for channel in profile.channels if channel.smoothed):
        gain[span] = smooth(gain[span], ~profile.blind[span], profile.smoothing_pixels)
    return replace(
        seen,
        simple_mfactor=limited(seen.simple_mfactor / gain, profile).astype(np.float32),
        cleaning=replace(cleaning, mended=cleaning.mended[~lasts], excess=cleaning.excess[~lasts]),
    )


def with_missing_bands(series: Sequence[Observation], profile: Profile) -> list[Observation]:
    """Other bands say little about a missing one. It is linear between its own values in time, and held beyond them."""
    gaps = [(n, seen.missing[profile.bands[seen.missing]]) for n, seen in enumerate(series) if seen.missing is not None]
    if not (gaps := [(number, bands) for number, bands in gaps if bands.size]):
        return list(series)
    times, mfactors = np.array([s.time.timestamp() for s in series]), np.array([s.simple_mfactor for s in series])
    lacking = np.zeros(mfactors.shape, dtype=bool)
    for number, bands in gaps:
        lacking[number, bands] = True
    for band in np.flatnonzero(lacking.any(axis=0) & ~lacking.all(axis=0)):
        known = ~lacking[:, band]
        mfactors[:, band] = np.interp(times, times[known], mfactors[known, band])
    return [
        replace(s, simple_mfactor=row) if gap.any() else s
        for s, row, gap in zip(series, mfactors, lacking, strict=True)
    ]


def with_missing_pixels(
    seen: Observation, neighbours: Sequence[Observation], profile: Profile, bad: Mask
) -> Observation:
    """Give missing pixels the shape that they have in a neighbour, where a straight line has none."""
    if seen.missing is None or profile.bands[seen.missing].all() or seen.simple_mfactor is None:
        return seen
    mfactor, lacking = seen.simple_mfactor.astype(float), np.isin(np.arange(profile.pixels), seen.missing)
    # Bad pixels among the missing ones have been bridged along with them.
    lacking |= bad & (np.convolve(lacking, np.ones(NEAR_PIXELS), "same") > 0)
    for other in sorted(neighbours, key=lambda other: abs(other.time - seen.time)):
        if other.simple_mfactor is None:
            continue
        theirs = ~np.isin(np.arange(profile.pixels), other.missing if other.missing is not None else [])
        for span in map(profile.pixels_of, profile.channels):
            wanted, known = (lacking & theirs)[span], (~lacking & theirs & ~profile.blind)[span]
            if wanted.any() and known.any():
                ratio = bridge(smooth(mfactor[span] / other.simple_mfactor[span], known, 41), known)
                mfactor[span][wanted] = (ratio * other.simple_mfactor[span])[wanted]
                lacking[span][wanted] = False
    return replace(seen, simple_mfactor=limited(mfactor, profile).astype(np.float32))

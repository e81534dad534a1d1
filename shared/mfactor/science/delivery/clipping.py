"""What an m-factor lacks where the profile's limits clip it."""

import numpy as np

from mfactor.arrays import Floats, Mask
from mfactor.science.instrument.profile import Profile
from mfactor.science.spectra.simple import at_limit

# The slope is taken from so many pixels beside the clipped ones: twice the smoothing's width, to average its noise.
SLOPE_PIXELS = 16


def clipped_loss(mfactor: Floats, lit: Mask, profile: Profile) -> Floats:
    """How far ln(m-factor) would go on beyond its limit at the slope with which it runs into it; 0 if not clipped."""
    loss, is_clipped = np.zeros(profile.pixels), at_limit(mfactor, profile)
    for channel in profile.spectral_channels if (lit & is_clipped).any() else ():
        in_channel = lit & (profile.channel_number == channel.number)
        free, clipped = np.flatnonzero(in_channel & ~is_clipped), np.flatnonzero(in_channel & is_clipped)
        for run in np.split(clipped, np.flatnonzero(np.diff(clipped) > 1) + 1) if clipped.size and free.size else ():
            apart = np.abs(run[:, None] - free)
            near = np.argsort(apart.min(axis=0))[:SLOPE_PIXELS]
            with np.errstate(all="ignore"):
                slopes = np.abs(np.log(mfactor[free[near]] / mfactor[run[0]])) / apart.min(axis=0)[near]
            loss[run] = apart.min(axis=1) * np.median(slopes)
    return loss

"""Tell m-factors that are scaled to another day from those that are wrong."""

import numpy as np

from mfactor.science.delivery.check import Mfactors
from mfactor.science.instrument.profile import Profile
from mfactor.science.spectra.simple import at_limit

# The loss between two days follows a polynomial of this degree within a channel.
SMOOTH_DEGREE = 4
# With fewer pixels, that polynomial would take up the noise too.
MIN_FITTED_PIXELS = 41
# As rms of ln(ratio): the least offset worth a word, and how much of one may be left beside a smooth curve.
MIN_OFFSET, ROUGH_SHARE = 0.003, 0.4


def constant_offset(ours: Mfactors, theirs: Mfactors, profile: Profile) -> str | None:
    """Of the same day. The loss between two days is smooth in wavelength, and on all light paths in one direction."""
    smooth, rough, means = [], [], []
    for path in ours.keys() & theirs.keys():
        with np.errstate(all="ignore"):
            logs = np.log(theirs[path] / ours[path])
        usable, curves = np.isfinite(logs) & ~at_limit(ours[path], profile) & ~at_limit(theirs[path], profile), []
        for first, last in (channel.check_pixels for channel in profile.channels if channel.smoothed):
            if (pixels := first + np.flatnonzero(usable[first : last + 1])).size >= MIN_FITTED_PIXELS:
                curves.append(np.polynomial.Polynomial.fit(pixels, logs[pixels], SMOOTH_DEGREE)(pixels))
                rough.append(logs[pixels] - curves[-1])
        smooth += curves
        means += [float(curve.mean()) for curve in curves[:1]]
    if not means or min(means) * max(means) <= 0:
        return None
    size, rest = (float(np.sqrt(np.mean(np.concatenate(parts) ** 2))) for parts in (smooth, rough))
    if size < MIN_OFFSET or rest > ROUGH_SHARE * size:
        return None
    return (
        f"differs by a smooth offset, of {np.expm1(min(means)):+.1%} to {np.expm1(max(means)):+.1%} in the first "
        "channel, as m-factors do that are scaled to another day (Bremen's monitoring series are 1 on 2002-08-02)"
    )

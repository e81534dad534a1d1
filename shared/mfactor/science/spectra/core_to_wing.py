"""The Sun's activity from its own spectrum: the core of a chromospheric line over its wings (ATBD section 4.3).

That is how the Mg II index is made. A loss that is smooth in wavelength cancels in it.
"""

import numpy as np

from mfactor.arrays import Floats
from mfactor.science.instrument.profile import Profile

# The wings lie on both sides, from the first to the second of these multiples of the core's half width.
WING_HALF_WIDTHS = (4.0, 8.0)


def core_to_wing(log_response: Floats, wavelength_nm: Floats, profile: Profile) -> float | None:
    """The change of its logarithm since the reference, in the profile's first masked line.

    None if the spectrum lacks the core, or one of the wings.
    """
    if not profile.masked_lines:
        return None
    line, (near, far) = profile.masked_lines[0], WING_HALF_WIDTHS
    offset = (wavelength_nm - line.centre_nm) / line.half_width_nm
    used = np.flatnonzero((np.abs(offset) <= far) & np.isfinite(log_response) & ~profile.bands)
    offset, log_response = offset[used], log_response[used]
    parts = np.abs(offset) <= 1, (near <= -offset) & (-offset <= far), (near <= offset) & (offset <= far)
    if not all(part.any() for part in parts):
        return None
    core, blue, red = (log_response[part].mean() for part in parts)
    return float(core - (blue + red) / 2)

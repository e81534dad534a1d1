"""Solar references in air wavelengths. A spectrometer in orbit measures vacuum wavelengths."""

import numpy as np

from mfactor.arrays import Floats
from mfactor.science.units import NM_A_UM

# Cores of strong lines, in vacuum. Each is a minimum in both SAO2010 and TSIS-1, as far as they reach.
LINES_NM = np.array([
    285.296, 288.242, 302.149, 309.361, 323.545, 336.218, 341.574, 344.159, 352.554, 358.222, 361.980, 372.099, 373.593,
    382.151, 383.938, 386.100, 404.696, 422.792, 438.477, 486.268, 518.505, 589.158, 589.756, 656.461, 850.036, 854.444,
    866.452, 1083.006, 1282.16, 1589.28,
])  # fmt: skip
# A wavelength scale wins if at least two lines, and this share of all, are deeper by this factor on it.
MIN_LINES, MIN_CONTRAST, MIN_SHARE = 2, 1.1, 0.8
# Air absorbs below this, so shorter wavelengths are always given in vacuum.
VACUUM_BELOW_NM = 200
# The refractivity of standard air (Birch and Downs 1994): a constant, and terms b / (c - wavenumber^2) in 1/um^2.
REFRACTIVITY, REFRACTIVITY_TERMS = 8.34254e-5, ((2.406147e-2, 130), (1.5998e-4, 38.9))


def to_vacuum(air_nm: Floats) -> Floats:
    wavenumber2 = (NM_A_UM / np.maximum(air_nm, VACUUM_BELOW_NM)) ** 2
    refractivity = REFRACTIVITY + sum(b / (c - wavenumber2) for b, c in REFRACTIVITY_TERMS)
    return air_nm * (1 + refractivity * (air_nm >= VACUUM_BELOW_NM))


def is_in_air(wavelength_nm: Floats, irradiance: Floats) -> bool | None:
    """Judged by the positions of strong lines. None if the spectrum has too few, or they are inconclusive."""
    lines = LINES_NM[(wavelength_nm[0] + 1 < LINES_NM) & (wavelength_nm[-1] - 1 > LINES_NM)]
    as_given, converted = (np.interp(lines, nm, irradiance) for nm in (wavelength_nm, to_vacuum(wavelength_nm)))
    for in_air, deeper in ((True, as_given > MIN_CONTRAST * converted), (False, converted > MIN_CONTRAST * as_given)):
        if deeper.sum() >= max(MIN_LINES, MIN_SHARE * lines.size):
            return in_air
    return None

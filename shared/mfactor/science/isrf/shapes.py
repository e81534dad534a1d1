"""The slit function's shapes, each with unit area. Equations are those of Hamidouche and Lichtenberg (2018).

Every shape takes the offset from its centre, its full width at half maximum, and one more parameter.
"""

import math
from collections.abc import Callable
from dataclasses import dataclass
from typing import Literal

import numpy as np

from mfactor.arrays import Floats

ShapeName = Literal["gaussian", "hyperbolic", "compound_hyperbolic", "lorentzian", "voigt", "super_gaussian"]

# Of a Gaussian.
FWHM_PER_SIGMA = 2 * np.sqrt(2 * np.log(2))
# The usual approximation of a Voigt profile's FWHM: a L + sqrt(b L^2 + G^2), for Lorentzian and Gaussian widths.
VOIGT_LINEAR, VOIGT_QUADRATIC = 0.5346, 0.2166


def gaussian(offset_nm: Floats, fwhm_nm: float, asymmetry: float) -> Floats:
    """Two-sided (eq. 3). `asymmetry` is C2 / C1, the long side's width over the short side's."""
    left = 2 * fwhm_nm / FWHM_PER_SIGMA / (1 + asymmetry)
    scaled = offset_nm * np.where(offset_nm < 0, 1 / left, 1 / (left * asymmetry))
    return np.exp(-0.5 * scaled * scaled) / (np.sqrt(2 * np.pi) * fwhm_nm / FWHM_PER_SIGMA)


def hyperbolic(offset_nm: Floats, fwhm_nm: float, _: float = 0.0) -> Floats:
    """1 / (x^4 + c^2) (eq. 4), whose half width is sqrt(c)."""
    half = fwhm_nm / 2
    return np.sqrt(2) * half**3 / np.pi / (np.square(np.square(offset_nm)) + half**4)


def lorentzian(offset_nm: Floats, fwhm_nm: float, _: float = 0.0) -> Floats:
    """Eq. 6."""
    half = fwhm_nm / 2
    return half / np.pi / (np.square(offset_nm) + half**2)


def compound_hyperbolic(offset_nm: Floats, fwhm_nm: float, a2: float) -> Floats:
    """1 / (x^2 + c^2) + a2 / (x^4 + c^2) (eq. 7), with x in nm. The half-maximum condition is quadratic in c^2."""
    h2 = (fwhm_nm / 2) ** 2
    linear = (h2 - h2**2) * (a2 - 1) / (1 + a2)
    c = np.sqrt((np.sqrt(linear**2 + 4 * h2**3) - linear) / 2)
    squared = np.square(offset_nm)
    return (1 / (squared + c**2) + a2 / (np.square(squared) + c**2)) / (np.pi / c + a2 * np.pi / np.sqrt(2 * c**3))


def voigt(offset_nm: Floats, fwhm_nm: float, lorentz_share: float) -> Floats:
    """Eq. 5. The Lorentzian has `lorentz_share` of the width; the Gaussian's follows to 0.02 % from a fit formula."""
    from scipy.special import voigt_profile

    gauss_share = np.sqrt(max((1 - VOIGT_LINEAR * lorentz_share) ** 2 - VOIGT_QUADRATIC * lorentz_share**2, 0.0))
    return voigt_profile(offset_nm, gauss_share * fwhm_nm / FWHM_PER_SIGMA, lorentz_share * fwhm_nm / 2)


def super_gaussian(offset_nm: Floats, fwhm_nm: float, power: float) -> Floats:
    """exp(-|x / w|^k), after Beirle et al. (2017). A power of 2 is the Gaussian, and higher ones have a flatter top."""
    width = fwhm_nm / 2 / np.log(2) ** (1 / power)
    return np.exp(-(np.abs(offset_nm / width) ** power)) / (2 * width * math.gamma(1 + 1 / power))


@dataclass(frozen=True)
class Shape:
    """`limits` are those of the third parameter, and None where the shape has none."""

    density: Callable[[Floats, float, float], Floats]
    limits: tuple[float, float] | None = None


# The Gaussian is held nearly symmetric. The other limits span each shape from sharp to broad.
SHAPES: dict[ShapeName, Shape] = {
    "gaussian": Shape(gaussian, (0.98, 1.02)),
    "hyperbolic": Shape(hyperbolic),
    "compound_hyperbolic": Shape(compound_hyperbolic, (0.0, 10.0)),
    "lorentzian": Shape(lorentzian),
    "voigt": Shape(voigt, (0.0, 1.0)),
    "super_gaussian": Shape(super_gaussian, (1.0, 6.0)),
}

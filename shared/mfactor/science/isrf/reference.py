"""A high-resolution solar reference, and the piece of it that one line needs."""

from dataclasses import dataclass

import numpy as np

from mfactor.arrays import Floats
from mfactor.science.isrf.shapes import FWHM_PER_SIGMA

# In widths of the slit function: how far beyond the window the reference is used, and must at least reach.
REACH, MIN_REACH = 12.0, 3.0
POINTS_PER_WIDTH = 12


@dataclass(frozen=True, eq=False)
class SolarReference:
    """`resolution_nm` is the FWHM of the Gaussian with which the reference is itself smoothed, if that is known."""

    wavelength_nm: Floats
    irradiance: Floats
    resolution_nm: float | None
    was_in_air: bool = False


@dataclass(frozen=True, eq=False)
class Piece:
    """On an even grid, about 1 on average, and freed of the reference's own resolution."""

    wavelength_nm: Floats
    irradiance: Floats

    @property
    def step_nm(self) -> float:
        return float(self.wavelength_nm[1] - self.wavelength_nm[0])


def piece_for(reference: SolarReference, window_nm: tuple[float, float], fwhm_nm: float) -> Piece | None:
    """None where the reference does not cover the window, or is too coarse for a slit function of this width."""
    margin, resolution_nm = np.array([-fwhm_nm, fwhm_nm]), reference.resolution_nm or 0.0
    first, last = np.searchsorted(reference.wavelength_nm, window_nm + REACH * margin)
    wavelength, irradiance = reference.wavelength_nm[first:last], reference.irradiance[first:last]
    low, high = window_nm + MIN_REACH * margin
    if wavelength.size < 2 or wavelength[0] > low or wavelength[-1] < high or not irradiance.mean() > 0:
        return None
    if np.diff(wavelength).max() > fwhm_nm / 3 or resolution_nm > 0.7 * fwhm_nm:
        return None

    native = max(min(float(np.median(np.diff(wavelength))), fwhm_nm / POINTS_PER_WIDTH), fwhm_nm / 2000)
    grid = np.arange(wavelength[0], wavelength[-1], native)
    values = np.interp(grid, wavelength, irradiance / irradiance.mean())
    variance = (resolution_nm / FWHM_PER_SIGMA) ** 2
    if (thinning := int(fwhm_nm / POINTS_PER_WIDTH / native)) > 1:
        # Fewer points make every model cheaper. The smoothing that keeps this free of aliasing is undone below.
        kernel = np.exp(-0.5 * (np.arange(-3 * thinning, 3 * thinning + 1) / (0.6 * thinning)) ** 2)
        values = np.convolve(np.pad(values, 3 * thinning, "edge"), kernel / kernel.sum(), "valid")[::thinning]
        grid, variance = grid[::thinning], variance + (0.6 * thinning * native) ** 2
    return Piece(grid, _sharpened(values, variance / (grid[1] - grid[0]) ** 2))


def _sharpened(values: Floats, variance_steps: float) -> Floats:
    """Undo a Gaussian: exp(-variance / 2 d2/dx2), to the fourth term.

    This amplifies detail far finer than the slit function, which the convolution then removes. It holds
    for every shape, where subtracting widths in quadrature holds for a Gaussian alone.
    """
    result = term = values
    for order in (1, 2, 3):
        term = -variance_steps / (2 * order) * np.diff(np.pad(term, 1, "edge"), 2)
        result = result + term
    return result

"""A high-resolution solar reference, and the segment of it that one line needs."""

from dataclasses import dataclass

import numpy as np

from mfactor.arrays import Floats
from mfactor.science.isrf.shapes import FWHM_PER_SIGMA

# In widths of the slit function: how far beyond the window the reference is used, and must at least reach.
REACH, MIN_REACH = 12.0, 3.0
# The grid of the convolution. It samples the slit function finely enough for the sharpest of the shapes.
POINTS_PER_WIDTH = 12
# A reference with fewer points in a FWHM, or a coarser resolution, cannot resolve the slit function.
MIN_POINTS_PER_WIDTH, MAX_RESOLUTION_WIDTHS = 3, 0.7
# This bounds the memory for a reference that is very fine.
MAX_POINTS_PER_WIDTH = 2000
# The Gaussian filter before decimation, in steps of the decimated grid. It is cut at 5 sigma.
ANTIALIAS_SIGMA_STEPS, ANTIALIAS_REACH_STEPS = 0.6, 3
# The order of the series that deconvolves a Gaussian. Higher terms only amplify detail that the slit function removes.
DECONVOLUTION_ORDER = 3


@dataclass(frozen=True, eq=False)
class SolarReference:
    """`resolution_nm` is the FWHM of the Gaussian with which the reference is itself smoothed, if that is known."""

    wavelength_nm: Floats
    irradiance: Floats
    resolution_nm: float | None
    was_in_air: bool = False


@dataclass(frozen=True, eq=False)
class Segment:
    """On an even grid, about 1 on average, and freed of the reference's own resolution."""

    wavelength_nm: Floats
    irradiance: Floats

    @property
    def step_nm(self) -> float:
        return float(self.wavelength_nm[1] - self.wavelength_nm[0])


def segment_for(reference: SolarReference, window_nm: tuple[float, float], fwhm_nm: float) -> Segment | None:
    """None where the reference does not cover the window, or is too coarse for a slit function of this width."""
    margin, resolution_nm = np.array([-fwhm_nm, fwhm_nm]), reference.resolution_nm or 0.0
    first, last = np.searchsorted(reference.wavelength_nm, window_nm + REACH * margin)
    wavelength, irradiance = reference.wavelength_nm[first:last], reference.irradiance[first:last]
    low, high = window_nm + MIN_REACH * margin
    if wavelength.size < 2 or wavelength[0] > low or wavelength[-1] < high or not irradiance.mean() > 0:
        return None
    if np.diff(wavelength).max() > fwhm_nm / MIN_POINTS_PER_WIDTH or resolution_nm > MAX_RESOLUTION_WIDTHS * fwhm_nm:
        return None

    step_nm = max(
        min(float(np.median(np.diff(wavelength))), fwhm_nm / POINTS_PER_WIDTH), fwhm_nm / MAX_POINTS_PER_WIDTH
    )
    grid = np.arange(wavelength[0], wavelength[-1], step_nm)
    values = np.interp(grid, wavelength, irradiance / irradiance.mean())
    variance = (resolution_nm / FWHM_PER_SIGMA) ** 2
    if (decimation := int(fwhm_nm / POINTS_PER_WIDTH / step_nm)) > 1:
        # Fewer points make every model cheaper. The smoothing that keeps this free of aliasing is undone below.
        reach, sigma = ANTIALIAS_REACH_STEPS * decimation, ANTIALIAS_SIGMA_STEPS * decimation
        kernel = np.exp(-0.5 * (np.arange(-reach, reach + 1) / sigma) ** 2)
        values = np.convolve(np.pad(values, reach, "edge"), kernel / kernel.sum(), "valid")[::decimation]
        grid, variance = grid[::decimation], variance + (sigma * step_nm) ** 2
    return Segment(grid, _deconvolved(values, variance / (grid[1] - grid[0]) ** 2))


def _deconvolved(values: Floats, variance_steps: float) -> Floats:
    """Undo a Gaussian: exp(-variance / 2 d2/dx2), as a series.

    This amplifies detail far finer than the slit function, which the convolution then removes. It holds
    for every shape, where subtracting widths in quadrature holds for a Gaussian alone.
    """
    result = term = values
    for order in range(1, DECONVOLUTION_ORDER + 1):
        term = -variance_steps / (2 * order) * np.diff(np.pad(term, 1, "edge"), 2)
        result = result + term
    return result

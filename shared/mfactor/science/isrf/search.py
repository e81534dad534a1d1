"""Find the width, shape parameter and shift that minimise chi-square for one line (ATBD eq. 49)."""

from dataclasses import dataclass, replace
from functools import cached_property
from itertools import product

import numpy as np

from mfactor.arrays import Floats
from mfactor.science.isrf.reference import Segment
from mfactor.science.isrf.shapes import Shape
from mfactor.science.statistics import UNIFORM_VARIANCE

# As multiples of the width measured on the ground, after Hamidouche and Lichtenberg (2018).
WIDTH_LIMITS = (0.01, 5.0)
# The points of the full grid search. Those in width are 1 % of the width on the ground apart.
GRID_WIDTHS, GRID_SHIFTS, GRID_SHAPES = 500, 41, 5
# The first guesses of the local search, in widths on the ground: close enough for one to lie near the minimum.
COARSE_WIDTHS = (0.4, 0.7, 1.0, 1.4, 2.0, 3.5)
# The first guesses of the shift, as a number in each width, and of the shape parameter, as shares of its range.
COARSE_SHIFTS_PER_WIDTH, COARSE_SHAPES = 4, (0.1, 0.5)
# Relative. The search ends far below the uncertainty of any parameter.
STEP_TOLERANCE, COST_TOLERANCE = 1e-6, 1e-7
# Of the finite differences for the Jacobian, in each parameter's unit.
DIFFERENCE_STEP = 1e-6
# A floor on the misfit's variance, for spectra that were simulated without noise.
MIN_VARIANCE = 1e-24


@dataclass(frozen=True, eq=False)
class LineProblem:
    """Parameters are the FWHM and the shift in nm, then the shape's own if it has one."""

    wavelength_nm: Floats
    signal: Floats
    sigma: Floats
    segment: Segment
    shape: Shape
    ground_fwhm_nm: float
    shift_limit_nm: float
    scale_degree: int

    @cached_property
    def bounds(self) -> Floats:
        widths = np.array(WIDTH_LIMITS) * self.ground_fwhm_nm
        shape_parameter = [self.shape.limits] if self.shape.limits else []
        return np.array([widths, (-self.shift_limit_nm, self.shift_limit_nm), *shape_parameter]).T

    @property
    def unknowns(self) -> int:
        return self.bounds.shape[1] + self.scale_degree + 1

    def model(self, fwhm_nm: float, shift_nm: float | Floats, shape_parameter: float = 0.0) -> Floats:
        """The convolved reference at the pixels, times its best polynomial. A row for each shift, if several."""
        offsets = self._offsets - np.asarray(shift_nm)[..., None, None]
        # The wings that reach beyond the segment see the segment's mean, which is 1.
        convolved = 1 + self.shape.density(offsets, fwhm_nm, shape_parameter) @ self._contrast
        design = (convolved / self.sigma)[..., None] * self._powers
        transposed = np.swapaxes(design, -1, -2)
        scale = np.linalg.solve(transposed @ design, (transposed @ (self.signal / self.sigma))[..., None])
        return (design @ scale)[..., 0] * self.sigma

    def misfit(self, parameters: Floats) -> Floats:
        return (self.signal - self.model(*parameters)) / self.sigma

    def relative_misfit(self, parameters: Floats) -> Floats:
        return self.signal / self.model(*parameters) - 1

    def without(self, pixel: int) -> "LineProblem":
        wavelength_nm, signal, sigma = np.delete([self.wavelength_nm, self.signal, self.sigma], pixel, axis=1)
        return replace(self, wavelength_nm=wavelength_nm, signal=signal, sigma=sigma)

    @cached_property
    def _offsets(self) -> Floats:
        return self.segment.wavelength_nm - self.wavelength_nm[:, None]

    @cached_property
    def _contrast(self) -> Floats:
        return (self.segment.irradiance - 1) * self.segment.step_nm

    @cached_property
    def _powers(self) -> Floats:
        return np.vander(
            (self.wavelength_nm - self.wavelength_nm.mean()) / np.ptp(self.wavelength_nm), self.scale_degree + 1
        )


def grid_search(problem: LineProblem) -> Floats:
    """The exhaustive search of Hamidouche and Lichtenberg (2018), against which `local_search` is tested."""
    sizes = (GRID_WIDTHS, GRID_SHIFTS, GRID_SHAPES)
    return _best_of(
        problem, *(np.linspace(low, high, size) for (low, high), size in zip(problem.bounds.T, sizes, strict=False))
    )


def local_search(problem: LineProblem) -> Floats:
    """A coarse grid gives the first guess for a bounded least-squares fit."""
    from scipy.optimize import least_squares

    low, high = problem.bounds
    each_side = int(np.ceil(COARSE_SHIFTS_PER_WIDTH * high[1] / problem.ground_fwhm_nm)) + 1
    shifts = np.linspace(low[1], high[1], 2 * each_side + 1)[1:-1]
    shape_parameter = [low[2:] + (high[2:] - low[2:]) * np.array(COARSE_SHAPES)] if problem.shape.limits else []
    start = _best_of(problem, np.array(COARSE_WIDTHS) * problem.ground_fwhm_nm, shifts, *shape_parameter)
    scale = np.array([problem.ground_fwhm_nm, problem.ground_fwhm_nm, *(high - low)[2:]])
    return least_squares(
        problem.misfit, start, bounds=(low, high), x_scale=scale, xtol=STEP_TOLERANCE, ftol=COST_TOLERANCE, gtol=None
    ).x


def uncertainties(problem: LineProblem, parameters: Floats) -> Floats:
    """1 sigma, from the curvature and the scatter of the misfit. The shape's limits act as a prior on it."""
    misfit = problem.misfit(parameters)
    steps = DIFFERENCE_STEP * np.where(parameters > problem.bounds.mean(axis=0), -1.0, 1.0)
    jacobian = np.array([problem.misfit(parameters + step) - misfit for step in np.diag(steps)]) / steps[:, None]
    variance = max(misfit @ misfit / (misfit.size - problem.unknowns), MIN_VARIANCE)
    prior_precision = np.diag(1 / (UNIFORM_VARIANCE * np.ptp(problem.bounds, axis=0) ** 2))
    return np.sqrt(np.diag(np.linalg.inv(jacobian @ jacobian.T / variance + prior_precision)))


def _best_of(problem: LineProblem, widths: Floats, shifts: Floats, *shape_parameter: Floats) -> Floats:
    best, smallest = np.empty(0), np.inf
    for width, *value in product(widths, *shape_parameter):
        chi_square = np.sum(((problem.signal - problem.model(width, shifts, *value)) / problem.sigma) ** 2, axis=-1)
        if chi_square.min() < smallest:
            best, smallest = np.array([width, shifts[chi_square.argmin()], *value]), chi_square.min()
    return best

"""From a day's posterior to its thicknesses under the optics in force, and the uncertainty across the scan.

The timeline has the tables, or the instrument model, as they are. So it gets the thicknesses that come closest to the
fitted correction with those, and what is lost that way counts as uncertainty (ATBD eq. 21).
"""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from mfactor.arrays import Floats, Mask
from mfactor.science.estimation.posterior import LAST_OPTICAL_STEP, Posterior
from mfactor.science.estimation.scan import Linear, ScanCorrection
from mfactor.science.estimation.solver import least_squares
from mfactor.science.statistics import TINY_VARIANCE

# A surface that matters less than this share of all across the scan keeps its thickness.
STIFFNESS = 0.01
# The model bends so little that a last, linear step of this size leaves an error of about 0.001 nm.
LAST_STEP_NM, MAX_STEP_NM, MAX_ITERATIONS = 0.2, 10.0, 10


class Solution(NamedTuple):
    coefficients: Floats
    thickness_nm: Floats


class Propagated(NamedTuple):
    """`scan_sigma` is by view and wavelength."""

    thickness_nm: Floats
    uncertainty_nm: Floats
    scan_sigma: Floats


def propagate(
    found: Posterior, scan: ScanCorrection | None, fitted: Mask, other_orders: Sequence[Solution], bend: float
) -> Propagated:
    """`fitted` marks the scan's wavelengths that the measurements cover. `bend` is `priors.footprint_bend`."""
    prior, state, covariance = found.prior, found.gaussian.mean, found.covariance
    fitted_nm, films = prior.thickness_nm(state)[0], prior.thickness_basis_nm[0]
    variance_nm = np.sum(films @ covariance * films, axis=1)
    variance_nm += np.max([0 * fitted_nm, *((other.thickness_nm - fitted_nm) ** 2 for other in other_orders)], axis=0)
    if not scan:
        return Propagated(fitted_nm, np.sqrt(variance_nm), np.zeros((0, fitted.size)))
    target = scan.linear(prior.coefficients(state), fitted_nm)
    basis = np.vstack([prior.coefficient_basis, films])
    jacobian = np.dstack([target.by_coefficients, target.by_thickness]).reshape(-1, len(basis))
    variance = np.einsum("vi,vi->v", jacobian @ (basis @ covariance @ basis.T), jacobian).reshape(target.value.shape)
    variance += scan.bend_sigma(target, prior.coefficients(state), bend) ** 2
    variance += np.max([0 * variance, *((scan.value(*other) - target.value) ** 2 for other in other_orders)], axis=0)
    thickness_nm, miss = _closest(
        scan, target, prior.coefficient_mean, prior.coefficient_basis @ state, fitted_nm, fitted
    )
    return Propagated(thickness_nm, np.sqrt(variance_nm + (thickness_nm - fitted_nm) ** 2), np.sqrt(variance + miss**2))


def _closest(
    scan: ScanCorrection, target: Linear, coefficients: Floats, moved: Floats, fitted_nm: Floats, fitted: Mask
) -> tuple[Floats, Floats]:
    """The thicknesses, and how far they miss the target, whose coefficients have `moved` from these."""
    weight = fitted / np.sqrt(STIFFNESS * np.sum(target.by_thickness[:, fitted] ** 2) + TINY_VARIANCE)
    latest = [target]

    def misfit(offset_nm: Floats) -> Floats:
        return weight * (target.value - scan.value(coefficients, fitted_nm + offset_nm))

    def tangent(offset_nm: Floats) -> tuple[Floats, Floats]:
        if not offset_nm.any() and np.linalg.norm(moved) < LAST_OPTICAL_STEP:
            here = target._replace(value=target.value - target.by_coefficients @ moved)
        else:
            here = scan.linear(coefficients, fitted_nm + offset_nm)
        latest.append(here)
        return weight * (target.value - here.value), weight[:, None] * here.by_thickness

    ones, tolerance = np.ones(fitted_nm.size), LAST_STEP_NM**2 / STIFFNESS
    found = least_squares(misfit, tangent, ones, tolerance, MAX_ITERATIONS, MAX_STEP_NM)
    step = found.last_step()
    return fitted_nm + found.point + step, latest[-1].value + latest[-1].by_thickness @ step - target.value

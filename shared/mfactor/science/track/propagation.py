"""From a window's posterior to one day's thicknesses under the optics in force, and the uncertainty across the scan.

With no instrument model the files have the tables as they are. So they get the thicknesses that come closest to the
fitted correction with those, and what is lost that way counts as uncertainty (ATBD eq. 31).
"""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from mfactor.arrays import Floats, Mask
from mfactor.science.inference.posterior import LAST_OPTICAL_STEP, Posterior
from mfactor.science.inference.solver import least_squares
from mfactor.science.instrument.instrument_model import InstrumentModel
from mfactor.science.model.scan import Linear, ScanCorrection
from mfactor.science.statistics import TINY_VARIANCE

# A surface that matters less than this share of all across the scan keeps its thickness.
STIFFNESS = 0.01
# The model bends so little that a last, linear step of this size leaves an error of about 0.001 nm.
LAST_STEP_NM, MAX_STEP_NM, MAX_ITERATIONS = 0.2, 10.0, 10


class Solution(NamedTuple):
    coefficients: Floats
    thickness_nm: Floats


class Propagated(NamedTuple):
    """`scan_sigma` is by view and wavelength, and `of_the_model` its part from each error of the model."""

    thickness_nm: Floats
    uncertainty_nm: Floats
    scan_sigma: Floats
    of_the_model: Floats


def propagate(
    posterior: Posterior,
    epoch: int,
    scan: ScanCorrection | None,
    fitted: Mask,
    other_orders: Sequence[Solution],
    learned: InstrumentModel | None,
) -> Propagated:
    """`fitted` marks the scan's wavelengths that the measurements cover."""
    prior, state, covariance = posterior.prior, posterior.gaussian.mean, posterior.covariance
    fitted_nm, films = prior.thickness_nm(state)[epoch], prior.thickness_basis_nm[epoch]
    # The instrument model's errors are considered, and not estimated again.
    optical_root, films_root = (
        (learned.coefficient_root, learned.on_day(learned.thickness_root, posterior.problem.epochs.days[epoch]))
        if learned
        else (prior.coefficient_basis[:, :0], films[:, :0])
    )
    variance_nm = np.sum(films @ covariance * films, axis=1) + np.sum(films_root**2, axis=1)
    variance_nm += np.max([0 * fitted_nm, *((other.thickness_nm - fitted_nm) ** 2 for other in other_orders)], axis=0)
    if not scan:
        return Propagated(fitted_nm, np.sqrt(variance_nm), np.zeros((0, fitted.size)), np.zeros((0, fitted.size, 0)))
    target = scan.linear(prior.coefficients(state), fitted_nm)
    jacobian = target.by_coefficients @ prior.coefficient_basis + target.by_thickness @ films
    of_the_model = target.by_coefficients @ optical_root + target.by_thickness @ films_root
    variance = np.sum(jacobian @ covariance * jacobian, axis=-1) + np.sum(of_the_model**2, axis=-1)
    variance += np.max([0 * variance, *((scan.value(*other) - target.value) ** 2 for other in other_orders)], axis=0)
    if learned:
        return Propagated(fitted_nm, np.sqrt(variance_nm), np.sqrt(variance), of_the_model)
    thickness_nm, miss = _closest(
        scan, target, prior.coefficient_mean, prior.coefficient_basis @ state, fitted_nm, fitted
    )
    sigma_nm = np.sqrt(variance_nm + (thickness_nm - fitted_nm) ** 2)
    return Propagated(thickness_nm, sigma_nm, np.sqrt(variance + miss**2), of_the_model)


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
    minimum = least_squares(misfit, tangent, ones, tolerance, MAX_ITERATIONS, MAX_STEP_NM)
    step = minimum.last_step()
    return fitted_nm + minimum.point + step, latest[-1].value + latest[-1].by_thickness @ step - target.value

"""From a solution to the thicknesses of a file, and the uncertainty of its correction across the scan."""

from collections.abc import Mapping
from typing import NamedTuple

import numpy as np

from mfactor.arrays import Floats
from mfactor.science.degradation.model import Scanner, ScannerModel
from mfactor.science.degradation.robust.sensitivity import Sensitivity, TableErrors
from mfactor.science.degradation.robust.solver import LAST_STEP_NM, LINEAR_ERROR, MAX_STEP_NM, Viewing
from mfactor.science.instrument.geometry import Angles
from mfactor.science.instrument.profile import PathName, Profile

SCAN_ANGLES, GRID_POINTS = 5, 36
MAX_ITERATIONS = 10
# A surface that matters this little across the scan, beside the others, keeps its thickness.
STIFFNESS = 0.01


def uncertainty_grid_nm(profile: Profile) -> Floats:
    """Closer towards the ultraviolet, where all changes faster."""
    lit_nm = profile.nominal_wavelength_nm[~profile.blind]
    return np.linspace(lit_nm.min() ** -0.5, lit_nm.max() ** -0.5, GRID_POINTS) ** -2


class Delivered(NamedTuple):
    thickness_nm: Floats
    uncertainty_nm: Floats
    scan_uncertainty: dict[str, Floats]


class Scan:
    """Here the correction is ln(that at an angle of the scan / that at the measured one), by angle and wavelength."""

    def __init__(self, model: ScannerModel, errors: TableErrors, fitted_nm: Floats) -> None:
        instrument, profile = model.instrument, model.instrument.profile
        self.grid_nm = uncertainty_grid_nm(profile)
        self._fitted = (fitted_nm.min() <= self.grid_nm) & (self.grid_nm <= fitted_nm.max())
        self._tables, self._modes = Sensitivity.of(Scanner.at(instrument, self.grid_nm)), errors.at(self.grid_nm)
        # A path that does not scan is used at the angles at which it is measured.
        scans = {path: profile.scan(path, SCAN_ANGLES) for path in profile.delivered}
        self._scans = {path: scan for path, scan in scans.items() if len(scan) > 1 or path not in profile.measured}
        self._residual_path = profile.residual_path
        self._initial_nm = profile.initial_thickness_nm
        self._reference_angles = {state: instrument.angles(m) for state, m in model.references.items()}
        self._then: dict[tuple[PathName, int], tuple[Floats, Floats]] = {}

    def delivered(self, viewings: Mapping[PathName, Viewing], mean: Floats, covariance: Floats) -> Delivered:
        """A file has the tables as they are. So it gets the thicknesses that, with them, come closest to the fit."""
        fitted_nm, errors = np.split(mean, [surfaces := self._initial_nm.size])
        curves = np.tensordot(errors, self._modes, 1)
        own, by_own = self._correction(self._tables, viewings, fitted_nm)
        if np.abs(curves).max() > LINEAR_ERROR:
            target, jacobian = self._correction(Sensitivity.of(self._tables.scanner, curves), viewings, fitted_nm)
        else:
            target, jacobian = own + by_own[..., surfaces:] @ errors, by_own
        thickness_nm = fitted_nm
        for _ in range(MAX_ITERATIONS):
            rows, miss = (
                by_own[:, self._fitted, :surfaces].reshape(-1, surfaces),
                (target - own)[:, self._fitted].ravel(),
            )
            stiffness = STIFFNESS * np.sum(rows**2) + 1e-12
            gradient = miss @ rows - stiffness * (thickness_nm - fitted_nm)
            step = np.linalg.solve(rows.T @ rows + stiffness * np.eye(surfaces), gradient).clip(
                -MAX_STEP_NM, MAX_STEP_NM
            )
            thickness_nm = thickness_nm + step
            if np.abs(step).max() < LAST_STEP_NM:
                own = own + by_own[..., :surfaces] @ step
                break
            own, by_own = self._correction(self._tables, viewings, thickness_nm)
        sigma = np.sqrt(np.sum(jacobian @ covariance * jacobian, axis=-1) + (own - target) ** 2)
        scans = dict(
            zip(
                self._scans,
                np.split(sigma, np.cumsum([len(scan) for scan in self._scans.values()], dtype=int)),
                strict=False,
            )
        )
        return Delivered(
            thickness_nm, np.sqrt(np.diag(covariance)[:surfaces] + (thickness_nm - fitted_nm) ** 2), {**scans}
        )

    def _correction(
        self, optics: Sensitivity, viewings: Mapping[PathName, Viewing], thickness_nm: Floats
    ) -> tuple[Floats, Floats]:
        """Of all paths, one below the other, and its Jacobian with the parameters last."""
        values, jacobians = (
            [np.zeros((0, GRID_POINTS))],
            [np.zeros((0, GRID_POINTS, thickness_nm.size + len(self._modes)))],
        )
        for path in self._scans:
            state, measured = viewings[self._residual_path(path)]
            then = self._then.get((path, state)) if optics is self._tables else None
            if then is None:
                then = self._across(optics, path, self._reference_angles[state], self._initial_nm)
                then[1][..., : thickness_nm.size] = 0.0
            if optics is self._tables:
                self._then[path, state] = then
            value, jacobian = self._across(optics, path, measured, thickness_nm)
            values.append(value - then[0])
            jacobians.append(jacobian - then[1])
        return np.concatenate(values), np.concatenate(jacobians)

    def _across(
        self, optics: Sensitivity, path: PathName, measured: Angles, thickness_nm: Floats
    ) -> tuple[Floats, Floats]:
        own, scan = (
            optics.at(self._residual_path(path), measured, thickness_nm),
            optics.across(path, self._scans[path], thickness_nm),
        )
        by_errors = np.einsum("aqw,mqw->amw", own.by_tables - scan.by_tables, self._modes)
        jacobian = np.concatenate([own.by_thickness - scan.by_thickness, by_errors], axis=1)
        return own.value - scan.value, jacobian.transpose(0, 2, 1)

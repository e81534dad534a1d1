"""The correction across the scan, beside that at the measured angles, and its Jacobian (ATBD eq. 30).

At the measured angles the residual m-factor makes up for any error of the model. So this is all that a fit decides.
"""

from collections.abc import Mapping, Sequence
from typing import NamedTuple

import numpy as np

from mfactor.arrays import Floats
from mfactor.science.instrument.geometry import Angles
from mfactor.science.instrument.profile import PathName, Profile
from mfactor.science.model.forward import ForwardModel, OpticalModel, Ray

# The angles of a scan, and the wavelengths, at which the uncertainty is stated.
SCAN_ANGLES, GRID_POINTS = 5, 36


def uncertainty_grid_nm(profile: Profile) -> Floats:
    """Closer towards the ultraviolet, where all changes faster. Bands have their own wavelengths."""
    lit_nm = profile.nominal_wavelength_nm[~profile.blind]
    if profile.bands.all():
        return np.unique(lit_nm)
    return np.linspace(lit_nm.min() ** -0.5, lit_nm.max() ** -0.5, GRID_POINTS) ** -2


class Viewing(NamedTuple):
    """The angles of a path's measurement, and those of its reference."""

    angles: Angles
    reference_angles: Angles


class Linear(NamedTuple):
    """By view and wavelength, with the optical coefficients and the thicknesses as a last axis."""

    value: Floats
    by_coefficients: Floats
    by_thickness: Floats


def scan_views(profile: Profile, count: int = SCAN_ANGLES) -> list[Ray]:
    """A path that does not scan is used at the angles at which it is measured, and so has none."""
    scans = {path: profile.scan(path, count) for path in profile.delivered}
    return [
        Ray(path, angles, 0.0)
        for path, scan in scans.items()
        for angles in (scan if len(scan) > 1 or path not in profile.measured else ())
    ]


class ScanCorrection:
    """ln(the correction of each view / that of the measurement that gives it its residual), on a day of this age."""

    def __init__(
        self, model: OpticalModel, views: Sequence[Ray], measured: Mapping[PathName, Viewing], age: float
    ) -> None:
        self._model, self.views, profile = model, views, model.profile
        paths = list(dict.fromkeys(profile.residual_path(view.path) for view in views))
        now = [*(view._replace(age=age) for view in views), *(Ray(p, measured[p].angles, age) for p in paths)]
        then = [*views, *(Ray(path, measured[path].reference_angles, 0.0) for path in paths)]
        of_sources = np.eye(len(paths))[[paths.index(profile.residual_path(view.path)) for view in views]]
        change = np.hstack([-np.eye(len(views)), of_sources])
        self._signs, self._forward = np.hstack([change, -change]), ForwardModel(model, now + then)

    def value(self, coefficients: Floats, thickness_nm: Floats) -> Floats:
        return self._signs @ self._forward.value(coefficients, self._by_ray(thickness_nm))

    def linear(self, coefficients: Floats, thickness_nm: Floats) -> Linear:
        by_ray = self._forward.linearised(coefficients, self._by_ray(thickness_nm))
        by_ray.by_thickness[len(by_ray.value) // 2 :] = 0.0
        value, by_terms, by_thickness = (
            (self._signs @ part.reshape(len(part), -1)).reshape(-1, *part.shape[1:]) for part in by_ray
        )
        return Linear(value, by_terms[..., self._model.term_of] * self._model.modes.T, by_thickness)

    def _by_ray(self, thickness_nm: Floats) -> Floats:
        return np.repeat([thickness_nm, self._model.profile.reference_nm], self._signs.shape[1] // 2, axis=0)


def discrepancy_share(views: Sequence[Ray], profile: Profile) -> Floats:
    """How much of a discrepancy between two paths each view has: none at the measured angle, and all at the far end."""
    shares = []
    for view in views:
        scan = profile.paths[view.path].scan
        if not scan or view.path not in profile.measured:
            shares.append(1.0)
            continue
        measured = profile.path_angles(view.path).by_name[scan.angle]
        farthest = max(abs(scan.from_deg - measured), abs(scan.to_deg - measured))
        shares.append(abs(view.angles.by_name[scan.angle] - measured) / farthest)
    return np.array(shares)

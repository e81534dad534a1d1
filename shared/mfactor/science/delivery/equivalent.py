"""The one index and the thicknesses that, with the on-ground polarisation table, best give the full model's correction.

That is all that a version 8 file can hold. These values are no estimate of the film: they also stand in for what the
format lacks (ATBD eq. 27).
"""

from collections.abc import Mapping
from dataclasses import dataclass, replace
from datetime import date
from functools import lru_cache

import numpy as np

from mfactor.arrays import Floats
from mfactor.science import constants as const
from mfactor.science.constants import Part
from mfactor.science.inference.solver import MAX_STEP, least_squares
from mfactor.science.instrument.geometry import Angles
from mfactor.science.instrument.instrument_model import Quantity, Term, corrected_optics
from mfactor.science.instrument.keydata import Instrument
from mfactor.science.instrument.optics import Optics
from mfactor.science.instrument.profile import PathName
from mfactor.science.model.forward import OpticalModel, Ray
from mfactor.science.model.kernels import spectral_modes
from mfactor.science.model.scan import ScanCorrection, Viewing, scan_views

# The wavelengths at which the two corrections are compared, and those at which the index's modes are tabulated.
GRID_POINTS, TERM_GRID_POINTS = 64, 400
# How far ln(n - 1) and ln k may leave the Earth mirror's. Beyond this wavelength their finest features fade.
INDEX, FINE_UP_TO_NM = (Part(0.5, const.BROAD, 0), Part(0.3, const.BAND, 0), Part(0.1, const.FINE)), 400.0
# The priors first have this share of their size. Otherwise neighbouring wavelengths may settle on different minima.
PRIOR_SHARES = (0.1, 1.0)
# The fall in cost that a further step must promise, and the most steps.
TOLERANCE, MAX_ITERATIONS = 0.5, 25


@dataclass(frozen=True, eq=False)
class Equivalent:
    """`loss` is ln(its correction / the full model's), by view and `wavelength_nm`."""

    optics: Optics
    thickness_nm: Floats
    views: list[Ray]
    wavelength_nm: Floats
    loss: Floats

    def loss_at(self, path: PathName, angles: Angles, wavelength_nm: Floats) -> Floats:
        """For unpolarised light, at one of the angles of `scan_views`. A path that has none loses nothing."""
        losses = (loss for view, loss in zip(self.views, self.loss, strict=True) if view == Ray(path, angles, 0.0))
        return np.interp(wavelength_nm, self.wavelength_nm, next(losses, 0 * self.wavelength_nm))


def equivalent_film(
    instrument: Instrument, day: date, thickness_nm: Floats, measured: Mapping[PathName, Angles], wavelength_nm: Floats
) -> Equivalent:
    """The optics are at `wavelength_nm`. At a path's `measured` angles, its residual makes up for the rest."""
    profile, learned = instrument.profile, instrument.keydata.instrument_model
    assert learned
    grid_nm, terms = _grid_and_terms(float(wavelength_nm.min()), float(wavelength_nm.max()))
    views = scan_views(profile) + [
        view._replace(q=q, u=u) for view in scan_views(profile, 2) for q, u in const.EARTH_POLARISATION * np.eye(2)
    ]
    viewings, age = {path: Viewing(angles, angles) for path, angles in measured.items()}, profile.decades(day)
    full = OpticalModel.of(profile, instrument.table_optics(grid_nm), learned.terms, grid_nm)
    target = ScanCorrection(full, views, viewings, age).value(learned.modes[0].coefficients, thickness_nm)

    plain = OpticalModel.of(profile, _uniform(instrument, day, grid_nm), terms, grid_nm)
    scan, count = ScanCorrection(plain, views, viewings, age), len(plain.modes) - 1
    sigmas = [const.MIMICKED_EARTH if view.path == profile.earth_path else const.MIMICKED_OTHERS for view in views]
    weight = 1 / np.where([bool(view.q or view.u) for view in views], const.MIMICKED_POLARISED, sigmas)[:, None]
    # As in the gate's limits, so that the large losses below the checked pixels do not decide the thicknesses.
    weight = weight / profile.ultraviolet_growth(grid_nm)
    fitted_nm = np.r_[plain.tables.materials[0].oxide_nm, thickness_nm]

    def parameters(state: Floats) -> tuple[Floats, Floats]:
        """The state ends with the logarithms of the overcoat's and the films' thicknesses, which so stay positive."""
        layers_nm = fitted_nm * np.exp(state[count:])
        return np.r_[state[:count], layers_nm[0] - fitted_nm[0]], layers_nm[1:]

    def misfit(state: Floats) -> Floats:
        return weight * (target - scan.value(*parameters(state)))

    def tangent(state: Floats) -> tuple[Floats, Floats]:
        here = scan.linear(*parameters(state))
        jacobian = np.dstack([here.by_coefficients, here.by_thickness])
        jacobian[..., count:] *= fitted_nm * np.exp(state[count:])
        return weight * (target - here.value), weight[..., None] * jacobian

    sizes = np.r_[np.ones(count), np.full(fitted_nm.size, const.EQUIVALENT_THICKNESS)]
    state = np.zeros(sizes.size)
    for share in PRIOR_SHARES:
        tolerance = TOLERANCE / share**2
        state = least_squares(misfit, tangent, share * sizes, tolerance, MAX_ITERATIONS, MAX_STEP / share, state).point
    coefficients, films_nm = parameters(state)
    optics = corrected_optics(_uniform(instrument, day, wavelength_nm), profile.surfaces, terms, coefficients, age)
    optics = Optics.uniform(optics.materials[0], optics.polarisation, len(profile.surfaces))
    return Equivalent(optics, films_nm, views, grid_nm, -misfit(state) / weight)


def _uniform(instrument: Instrument, day: date, wavelength_nm: Floats) -> Optics:
    """The day's film on the last mirror of the Earth path, on every surface."""
    profile = instrument.profile
    surface = profile.surfaces.index(profile.paths[profile.earth_path].reflections[-1].surface)
    materials = replace(instrument.optics(wavelength_nm, day).materials[surface], base=None)
    return Optics.uniform(materials, instrument.keydata.polarisation.at(wavelength_nm), len(profile.surfaces))


@lru_cache(maxsize=1)
def _grid_and_terms(first_nm: float, last_nm: float) -> tuple[Floats, list[Term]]:
    """Both are closer towards the ultraviolet."""
    grid_nm, nm = (np.linspace(first_nm**-0.5, last_nm**-0.5, count) ** -2 for count in (GRID_POINTS, TERM_GRID_POINTS))
    modes = spectral_modes(nm, np.minimum(FINE_UP_TO_NM / nm, 1.0), INDEX)
    by_quantity: dict[Quantity, Floats] = {"n": modes, "k": modes, "oxide_nm": np.ones((1, nm.size))}
    return grid_nm, [Term("equivalent", quantity, None, 0, nm, rows) for quantity, rows in by_quantity.items()]

"""Earth views in the fit of the record, and the trends by which it can be judged (ATBD section 10)."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Self

import numpy as np
from numpy.polynomial import legendre

from mfactor.arrays import Floats
from mfactor.science import constants as const
from mfactor.science.constants import Part
from mfactor.science.inference.problem import Prior
from mfactor.science.instrument.instrument_model import InstrumentModel
from mfactor.science.model.changes import Change
from mfactor.science.model.epochs import aperture_name
from mfactor.science.model.forward import ForwardModel, OpticalModel
from mfactor.science.model.kernels import spectral_modes
from mfactor.science.model.scene import Contrasts, rays_of, scene_terms
from mfactor.science.observe.bins import Bins
from mfactor.science.observe.targets import Target
from mfactor.science.record.report import EarthTrend
from mfactor.science.units import DAYS_A_YEAR

# Its shape across the scan has so many terms. Spectral modes below this share of the largest are left out.
UNKNOWN_TERMS, SMALLEST_MODE = 3, 0.05


@dataclass(frozen=True, eq=False)
class EarthConstraint:
    """Of one target. `prior` is that of its days. Along each of the `directions`, the misfit counts by a `share`."""

    target: Target
    contrasts: Contrasts
    forward: ForwardModel
    prior: Prior
    directions: Floats
    shares: Floats

    @classmethod
    def of(cls, target: Target, optical: OpticalModel, prior: Prior, changes: Sequence[Change]) -> Self:
        contrasts, forward = Contrasts.of(target, changes), ForwardModel(optical, rays_of(target, optical.profile))
        size = len(contrasts.rows) * contrasts.columns.shape[1]
        return cls(target, contrasts, forward, prior, np.zeros((size, 0)), np.zeros(0))

    @property
    def size(self) -> int:
        return len(self.directions)

    def about(self, state: Floats, bin_nm: Floats) -> Self:
        """With what a polarisation that is not known would do, at this state, as noise."""
        optical, deg, columns = self.forward.model, self.target.scan_deg, []
        across = legendre.legvander((2 * deg - deg.min() - deg.max()) / (np.ptp(deg) or 1.0), UNKNOWN_TERMS - 1)
        spectra = spectral_modes(bin_nm, np.ones(bin_nm.size), [Part(1.0, const.BROAD)], SMALLEST_MODE)
        for name in self.target.unknown:
            rays = rays_of(
                self.target, optical.profile, *(const.UNKNOWN_STOKES[name] * (name == stokes) for stokes in "qu")
            )
            change = replace(self, forward=ForwardModel(optical, rays)).optics(state) - self.optics(state)
            columns.append(self.contrasts.whitened(np.einsum("pb,pa,mb->pbam", change, across, spectra)))
        if not columns:
            return self
        directions, sizes, _ = np.linalg.svd(np.reshape(np.stack(columns, 1), (self.size, -1)), full_matrices=False)
        return replace(self, directions=directions, shares=1 / np.hypot(1, sizes))

    def optics(self, state: Floats) -> Floats:
        """By normal point and bin."""
        return self.forward.value(self.prior.coefficients(state), self.prior.thickness_nm(state))

    def misfit(self, state: Floats) -> Floats:
        return self._whitened(self.target.value - self.optics(state))

    def linearised(self, state: Floats) -> tuple[Floats, Floats]:
        prior, model, rows = self.prior.about(state), self.forward.model, self.contrasts.rows
        value, by_terms, by_thickness = self.forward.linearised(prior.coefficients(state), prior.thickness_nm(state))
        by_coefficients = np.tensordot(rows, by_terms, 1)[..., model.term_of] * model.modes.T
        films = np.einsum("rp,pbs->rbps", rows, by_thickness).reshape(len(rows), value.shape[1], -1)
        jacobian = by_coefficients @ prior.coefficient_basis + films @ prior.thickness_basis_nm.reshape(-1, state.size)
        jacobian = (self.contrasts.columns.T @ jacobian).reshape(self.size, -1)
        return self._whitened(self.target.value - value), self._damped(jacobian)

    def _whitened(self, values: Floats) -> Floats:
        return self._damped(self.contrasts.whitened(values))

    def _damped(self, whitened: Floats) -> Floats:
        return whitened - self.directions * (1 - self.shares) @ (self.directions.T @ whitened)


def earth_trend(
    constraint: EarthConstraint, state: Floats, learned: InstrumentModel, bins: Bins, changes: Sequence[Change]
) -> EarthTrend:
    """A straight line through each part of the scan, beside its seasons."""
    target, profile = constraint.target, constraint.forward.model.profile
    bench = aperture_name(profile.paths[profile.residual_path(target.state.path)].aperture)
    instrument = constraint.optics(state) + [learned.ageing_on(day, bins.centre_nm)[bench] for day in target.day]
    for step in (step for step in learned.steps if step.state is None):
        instrument += np.outer(target.day >= step.first_day, bins.means(step.log_signal))
    terms, trends = np.c_[(target.day - target.day.mean()) / DAYS_A_YEAR, scene_terms(target, changes)], []
    parts = target.part == np.unique(target.part)[:, None]
    for members in parts:
        slope = np.linalg.pinv(terms[members], rcond=1e-9)[0]
        trends.append([slope @ target.value[members], slope @ (target.value - instrument)[members]])
    scan_deg = np.array([target.scan_deg[part].mean() for part in parts])
    return EarthTrend(target.state.name, not target.state.judges_only, scan_deg, *np.swapaxes(trends, 0, 1))

"""Gauss-Newton over the thicknesses and the errors of the tables, which are the parameters in that order."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from mfactor.arrays import Floats
from mfactor.science.degradation.fit import scan_thicknesses
from mfactor.science.degradation.model import Scanner, ScannerModel
from mfactor.science.degradation.robust.bins import Bins
from mfactor.science.degradation.robust.posterior import Hypothesis, Posterior, Whitened, posterior
from mfactor.science.degradation.robust.priors import Light
from mfactor.science.degradation.robust.sensitivity import Sensitivity, Slopes, TableErrors
from mfactor.science.instrument.geometry import Angles
from mfactor.science.instrument.profile import PathName

# The model bends so little that a last step of this size leaves an error of about 0.001 nm.
LAST_STEP_NM, MAX_STEP_NM = 0.2, 10.0
# Errors of n, k or mu up to this size count as linear, which spares setting up the optics again.
LINEAR_ERROR, MAX_ERROR_STEP = 0.01, 0.15


class Viewing(NamedTuple):
    state: int
    angles: Angles


@dataclass(frozen=True, eq=False)
class BinnedDay:
    """`response` is ln(signal / reference) by measurement and bin."""

    viewings: dict[PathName, Viewing]
    lights: list[Light]
    decades: float
    response: Floats
    variance: Floats


@dataclass(frozen=True, eq=False)
class Solution:
    """`left` is the misfit that neither the model nor a smooth effect takes up."""

    whitened: Whitened
    posterior: Posterior
    left: Floats
    iterations: int
    converged: bool


class Solver:
    def __init__(self, model: ScannerModel, bins: Bins, errors: TableErrors, hypotheses: Sequence[Hypothesis]) -> None:
        instrument, self._bins, self._hypotheses = model.instrument, bins, hypotheses
        self._initial_nm, self._modes = instrument.profile.initial_thickness_nm, errors.at(bins.nodes_nm)
        self._reference_angles = {state: instrument.angles(m) for state, m in model.references.items()}
        self._tables = Sensitivity.of(Scanner.at(instrument, bins.nodes_nm))
        self._then = {s: self._reference(self._tables, instrument.profile.state(s).path, s) for s in model.references}

    def scan(self, day: BinnedDay, max_thickness_nm: float) -> tuple[Floats, Floats]:
        """Thicknesses from each path alone, and the misfit there. Only the Sun's brightness is taken as known."""
        paths = [self._tables.scanner.path(path, viewing.angles) for path, viewing in day.viewings.items()]
        target = day.response + [self._bins.of_nodes(self._then[v.state].value) for v in day.viewings.values()]
        some, present = np.s_[..., : self._bins.counts.size : 6], np.isfinite(day.variance)

        def cost(number: int, trials: Floats) -> Floats:
            misfit = (target[number][some] - trials)[:, present[number][some]]
            return np.mean(misfit**2, axis=1) if day.lights[number].source == "sun" else np.var(misfit, axis=1)

        start = scan_thicknesses([path.sample(some) for path in paths], cost, self._initial_nm, max_thickness_nm)
        return start, target - [self._bins.of_nodes(np.log(path.throughput(start))) for path in paths]

    def approach(self, day: BinnedDay, whitened: Whitened, thickness_nm: Floats) -> Floats:
        """Cheap steps that take the tables as right, so that one full step mostly ends the fit."""
        paths = [self._tables.scanner.path(path, viewing.angles) for path, viewing in day.viewings.items()]
        target = day.response + [self._bins.of_nodes(self._then[v.state].value) for v in day.viewings.values()]
        for _ in range(2):
            values, jacobians = zip(*(path.log_throughput(thickness_nm) for path in paths), strict=True)
            misfit = target - self._bins.of_nodes(np.array(values))
            rows = np.concatenate([self._bins.of_nodes(np.array(jacobians)), misfit[:, None]], axis=1)
            normal = whitened.reduced(whitened.columns(rows))[0][1]
            step = np.linalg.solve(normal[:-1, :-1] + np.eye(thickness_nm.size) / MAX_STEP_NM**2, normal[:-1, -1])
            thickness_nm = np.maximum(thickness_nm + np.clip(step, -MAX_STEP_NM, MAX_STEP_NM), 0.0)
        return thickness_nm

    def with_tables_as_they_are(self, day: BinnedDay, whitened: Whitened, start_nm: Floats) -> tuple[float, Floats]:
        """The reduced chi-square and what is left of the misfit, if only the thicknesses and the effects may move."""
        for _ in range(3):
            start_nm = self.approach(day, whitened, start_nm)
        jacobian, misfit = self._tangent(day, np.r_[start_nm, np.zeros(len(self._modes))])
        jacobian = jacobian[:, : start_nm.size]
        found = posterior(
            whitened, jacobian, misfit, [Hypothesis(self._hypotheses[0].sizes[: start_nm.size], 1.0, None)]
        )
        left = misfit - found.mean @ jacobian - found.coefficients @ whitened.modes
        return found.chi_square / int(np.isfinite(day.variance).sum()), left

    def solve(self, day: BinnedDay, whitened: Whitened, start_nm: Floats, max_iterations: int) -> Solution:
        surfaces, iteration, pace = start_nm.size, 0, 1.0
        point, previous = np.r_[start_nm, np.zeros(len(self._modes))], np.zeros(surfaces)
        while True:
            iteration += 1
            jacobian, misfit = self._tangent(day, point)
            found = posterior(whitened, jacobian, misfit, self._hypotheses)
            step, sigma_nm = found.mean - point, np.sqrt(np.diag(found.covariance)[:surfaces])
            error_step = np.abs(np.tensordot(step[surfaces:], self._modes, 1)).max()
            converged = error_step < LINEAR_ERROR and all(
                np.abs(step[:surfaces]) < np.maximum(LAST_STEP_NM, sigma_nm / 3)
            )
            if converged or iteration >= max_iterations:
                left = misfit - found.mean @ jacobian - found.coefficients @ whitened.modes
                return Solution(whitened, found, left, iteration, bool(converged))
            if not point[surfaces:].any() and error_step < LINEAR_ERROR:
                step[surfaces:] = 0.0
            pace, previous = pace / 2 if step[:surfaces] @ previous < 0 else min(1.0, 1.5 * pace), step[:surfaces]
            point = point + step * min(pace, MAX_STEP_NM / np.abs(previous).max(), MAX_ERROR_STEP / error_step)

    def _tangent(self, day: BinnedDay, point: Floats) -> tuple[Floats, Floats]:
        """The Jacobian at this point, and the misfit of the tangent at 0, where the priors are centred."""
        thickness_nm, errors = np.split(point, [self._initial_nm.size])
        optics = (
            Sensitivity.of(self._tables.scanner, np.tensordot(errors, self._modes, 1)) if errors.any() else self._tables
        )
        jacobians, values = [], []
        for path, (state, angles) in day.viewings.items():
            now = optics.at(path, angles, thickness_nm)
            then = self._then[state] if optics is self._tables else self._reference(optics, path, state)
            by_errors = np.einsum("mqw,qw->mw", self._modes, now.by_tables - then.by_tables)
            jacobians.append(np.vstack([now.by_thickness, by_errors]))
            values.append(now.value - then.value)
        jacobian = self._bins.of_nodes(np.array(jacobians))
        return jacobian, day.response - self._bins.of_nodes(np.array(values)) + point @ jacobian

    def _reference(self, optics: Sensitivity, path: PathName, state: int) -> Slopes:
        return optics.at(path, self._reference_angles[state], self._initial_nm)

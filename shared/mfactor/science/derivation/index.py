"""Fit the contaminant's index together with the thicknesses of many days (Bramstedt 2014, 4.2)."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from mfactor.arrays import Floats, Integers
from mfactor.science.degradation.model import Scanner, ScannerModel
from mfactor.science.degradation.options import Priors
from mfactor.science.degradation.robust.fit import RobustFit
from mfactor.science.degradation.robust.sensitivity import Sensitivity, TableErrors, table_hypotheses
from mfactor.science.degradation.robust.solver import BinnedDay
from mfactor.science.derivation.films import Film, film_slopes
from mfactor.science.derivation.shared_effects import RecordDay

REFERENCE_SIGMA_NM, THICKNESS_SIGMA_NM = 0.5, 50.0
MAX_ITERATIONS, SETTLED_CHI_SQUARE = 60, 0.05
# The days join in this order, the cleanest first: thin films have one minimum, and lead the thick ones to theirs.
STAGES = (0.3, 0.6, 1.0)


class Guess(NamedTuple):
    """`common` has the film's parameters, the errors of mu, and those of the reference day's thicknesses."""

    common: Floats
    thickness_nm: Floats


@dataclass(frozen=True, eq=False)
class IndexFit:
    """`index` has n and k on the film's grid, and `errors` independent modes of their error, each of 1 sigma.

    `reference_nm` has the reference day's thicknesses in row 0 and their uncertainty in row 1.
    """

    index: Floats
    errors: Floats
    reference_nm: Floats
    thickness_nm: Floats
    day_chi_square: Floats
    log_evidence: float
    converged: bool


class _Tangent(NamedTuple):
    """The normal equations of `common` and the thicknesses, with all effects integrated out."""

    normal: Floats
    gradient: Floats
    cost: float
    day_chi_square: Floats


class RecordFit:
    def __init__(self, model: ScannerModel, daily: RobustFit, days: Sequence[BinnedDay], priors: Priors) -> None:
        instrument, self._bins = model.instrument, daily.bins
        self._initial_nm, self._scanner = (
            instrument.profile.initial_thickness_nm,
            Scanner.at(instrument, daily.bins.nodes_nm),
        )
        self._reference_angles = {state: instrument.angles(m) for state, m in model.references.items()}
        span, states = (
            max(abs(day.decades) for day in days),
            sorted({v.state for day in days for v in day.viewings.values()}),
        )
        self._days = [RecordDay(day, daily.whitened(day)[0], span, states) for day in days]
        self._grams = [day.shared.T @ day.shared for day in self._days]
        errors = TableErrors.of(instrument)
        sizes = next(table_hypotheses(errors, instrument.keydata.stand_ins, priors))[0]
        of_mu = np.array(errors.kinds) == "polarisation"
        self._mu_modes = errors.at(daily.bins.nodes_nm)[of_mu] * sizes[of_mu, None, None]

    def fit(self, film: Film, grid_nm: Floats, free_reference: bool, advance: Callable[[], None]) -> IndexFit:
        surfaces, sigma_nm = self._initial_nm.size, REFERENCE_SIGMA_NM * free_reference
        common = np.zeros(film.size + len(self._mu_modes) + surfaces)
        thickness_nm = np.tile(self._initial_nm, (len(self._days), 1))
        order = np.argsort([-day.day.response[np.isfinite(day.day.variance)].min() for day in self._days])
        between = np.array([np.interp(self._bins.nodes_nm, grid_nm, row) for row in np.eye(grid_nm.size)])
        done = 0
        for share in STAGES:
            chosen = order[: max(round(share * order.size), 3)]
            inverse_root = np.linalg.inv(
                np.linalg.cholesky(sum(self._grams[n] for n in chosen) + np.eye(len(self._grams[0])))
            )

            def tangent(point: Guess, chosen: Integers = chosen, inverse_root: Floats = inverse_root) -> _Tangent:
                return self._tangent(point, chosen, inverse_root, film, between, sigma_nm)

            optics = self._optics(common, film, between)
            for previous, number in zip(np.r_[order[:1], order][done : chosen.size], chosen[done:], strict=True):
                thickness_nm[number] = self._thicknesses(self._days[number], optics, thickness_nm[previous])
            point, found, converged = _minimise(
                tangent, Guess(common, thickness_nm[chosen]), 1.0 if share < 1 else SETTLED_CHI_SQUARE
            )
            common, thickness_nm[chosen], done = point.common, point.thickness_nm, chosen.size
            advance()

        chi_square = found.day_chi_square[np.argsort(order)]
        covariance = np.linalg.inv(found.normal)[: common.size, : common.size] * max(float(chi_square.mean()), 1.0)
        root = np.linalg.cholesky(covariance[: film.size, : film.size])
        reference = np.array(
            [self._initial_nm + sigma_nm * common[-surfaces:], sigma_nm * np.sqrt(np.diag(covariance)[-surfaces:])]
        )
        errors = np.tensordot(root.T, film_slopes(film, common[: film.size]), 1)
        evidence = -(found.cost + np.linalg.slogdet(found.normal)[1]) / 2
        return IndexFit(
            film.index(common[: film.size]), errors, reference, thickness_nm, chi_square, float(evidence), converged
        )

    def _optics(self, common: Floats, film: Film, between: Floats) -> Sensitivity:
        table = self._scanner.optics.materials[0].contaminant
        errors = np.tensordot(common[film.size : film.size + len(self._mu_modes)], self._mu_modes, 1)
        errors[:2] = film.index(common[: film.size]) @ between - [table.real, -table.imag]
        return Sensitivity.of(self._scanner, errors)

    def _thicknesses(self, day: RecordDay, optics: Sensitivity, near_nm: Floats) -> Floats:
        """A start for one day, from that of the next cleaner one. The lamp and the bench are allowed for roughly."""
        paths = [optics.scanner.path(path, viewing.angles) for path, viewing in day.day.viewings.items()]
        then = [
            optics.scanner.path(p, self._reference_angles[v.state]).throughput(self._initial_nm)
            for p, v in day.day.viewings.items()
        ]
        target, thickness_nm = day.day.response + self._bins.of_nodes(np.log(then)), near_nm
        for _ in range(8):
            values, jacobians = map(np.array, zip(*(path.log_throughput(thickness_nm) for path in paths), strict=True))
            misfit, rows = target - self._bins.of_nodes(values), self._bins.of_nodes(jacobians)
            weight = np.isfinite(day.day.variance) * [
                [1.0 if light.source == "sun" else 0.1] for light in day.day.lights
            ]
            step = np.linalg.lstsq(np.hstack(rows * weight[:, None]).T, (misfit * weight).ravel())[0]
            thickness_nm = np.maximum(thickness_nm + step.clip(-3, 3), 0.0)
        return thickness_nm

    def _tangent(
        self, point: Guess, chosen: Integers, inverse_root: Floats, film: Film, between: Floats, sigma_nm: float
    ) -> _Tangent:
        (common, thickness_nm), surfaces = point, self._initial_nm.size
        optics, reference_nm = self._optics(common, film, between), self._initial_nm + sigma_nm * common[-surfaces:]
        slopes = film_slopes(film, common[: film.size]) @ between
        modes = np.concatenate([np.pad(slopes, ((0, 0), (0, 2), (0, 0))), self._mu_modes])
        size, then, parts = common.size + thickness_nm.size + 1, {}, []
        normal, shared = np.zeros((size, size)), np.zeros((len(inverse_root), size))
        for place, (number, own_nm) in enumerate(zip(chosen, thickness_nm, strict=True)):
            day, rows = self._days[number], []
            for response, (path, (state, angles)) in zip(day.day.response, day.day.viewings.items(), strict=True):
                if state not in then:
                    then[state] = optics.at(path, self._reference_angles[state], reference_nm)
                now = optics.at(path, angles, own_nm)
                by_modes = np.einsum("mqw,qw->mw", modes, now.by_tables - then[state].by_tables)
                stacked = np.vstack(
                    [by_modes, -sigma_nm * then[state].by_thickness, now.by_thickness, then[state].value - now.value]
                )
                rows.append(self._bins.of_nodes(stacked))
                rows[-1][-1] += response
            columns, where = (
                day.columns(np.array(rows)),
                np.r_[: common.size, common.size + place * surfaces + np.arange(surfaces), -1],
            )
            normal[np.ix_(where, where)] += columns.T @ columns
            shared[:, where] += day.shared.T @ columns
            parts.append(columns[:, -1])
        shared = inverse_root @ shared
        normal -= shared.T @ shared
        precision = np.r_[np.ones(common.size), np.full(thickness_nm.size, THICKNESS_SIGMA_NM**-2)]
        values, effects = np.r_[common, thickness_nm.ravel()], shared[:, -1] @ inverse_root
        left = [
            np.sum((part - self._days[n].shared @ effects) ** 2) / np.isfinite(self._days[n].day.variance).sum()
            for n, part in zip(chosen, parts, strict=True)
        ]
        return _Tangent(
            normal[:-1, :-1] + np.diag(precision),
            normal[:-1, -1] - precision * values,
            float(normal[-1, -1] + precision @ values**2),
            np.array(left),
        )


def _minimise(tangent: Callable[[Guess], _Tangent], point: Guess, settled: float) -> tuple[Guess, _Tangent, bool]:
    """Gauss-Newton with steps of bounded length.

    Thickness and index trade along a narrow, bent valley. A step along it climbs the wall and the next comes down
    again, so a step is not taken back for costing more. The bound shrinks while the best point is not bettered.
    """
    found, reach = tangent(point), 0.5
    best, since_best = (point, found), 0
    for _ in range(MAX_ITERATIONS):
        step = np.linalg.solve(found.normal, found.gradient)
        if step @ found.gradient < settled:
            return point, found, True
        damping = np.r_[np.ones(point.common.size), np.full(point.thickness_nm.size, 0.01)]
        weight = 1.0
        while np.sqrt(np.max(step**2 * damping)) > reach:
            step, weight = np.linalg.solve(found.normal + np.diag(weight * damping), found.gradient), 2 * weight
        common, thickness = np.split(step, [point.common.size])
        point = Guess(point.common + common, point.thickness_nm + thickness.reshape(point.thickness_nm.shape))
        found, since_best = tangent(point), since_best + 1
        if found.cost < best[1].cost:
            best, since_best = (point, found), 0
        elif since_best >= 4 or not np.isfinite(found.cost):
            (point, found), since_best, reach = best, 0, reach / 2
    point, found = best
    return point, found, bool(np.linalg.solve(found.normal, found.gradient) @ found.gradient < 20 * settled)

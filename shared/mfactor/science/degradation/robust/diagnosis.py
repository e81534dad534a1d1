"""Say why a day does not fit, and fit it without the measurement that is to blame."""

from collections.abc import Callable, Iterator
from typing import NamedTuple

import numpy as np

from mfactor.arrays import Floats
from mfactor.science.degradation.robust.posterior import LOSS_SCALES, Whitened
from mfactor.science.degradation.robust.priors import Effect, Nuisances
from mfactor.science.degradation.robust.solver import BinnedDay, Solution

OUTLIER_SIGMAS, TENSION_SIGMAS = 5.0, 4.0
# A measurement is called astray if that makes the data e to the power of this more likely.
ASTRAY_LOG_ODDS = 5.0
TRIAL_ITERATIONS = 4


class Diagnosis(NamedTuple):
    solution: Solution
    suspect: str | None = None
    doubt: str | None = None


def reduced_chi_square(day: BinnedDay, solution: Solution) -> float:
    return solution.posterior.chi_square / int(np.isfinite(day.variance).sum())


def diagnose(
    day: BinnedDay,
    solution: Solution,
    nuisances: Nuisances,
    solve: Callable[[Whitened, int | None], Solution],
    max_chi_square: float,
) -> Diagnosis:
    chi_square, (sigmas, strained) = reduced_chi_square(day, solution), _tension(solution)
    table = solution.posterior.suspect
    if table or chi_square > max_chi_square or sigmas > TENSION_SIGMAS or not solution.converged:
        trials = [(number, solve(trial, TRIAL_ITERATIONS)) for number, trial in _trials(day, solution, nuisances)]
        number, best = max(trials, key=lambda trial: trial[1].posterior.log_evidence)
        is_better = best.posterior.log_evidence > solution.posterior.log_evidence + ASTRAY_LOG_ODDS
        # A measurement takes the blame only if that clears the tables.
        if is_better and not (table and best.posterior.suspect):
            best, path = best if best.converged else solve(best.whitened, None), day.lights[number].path
            departure = _departure(day, best, number, nuisances.wavelength_nm)
            return Diagnosis(best, path, f"the {path} path departs from what the others allow, by {departure}")
    if table:
        return Diagnosis(solution, table, f"the measurements disagree with the '{table}' table")
    if chi_square > max_chi_square:
        return Diagnosis(
            solution, None, f"the model cannot explain the misfit, whose reduced chi-square is {chi_square:.1f}"
        )
    if sigmas > 2 * TENSION_SIGMAS:
        return Diagnosis(solution, None, f"the {strained} has changed by {sigmas:.0f} times what its prior expects")
    return Diagnosis(solution)


def _tension(solution: Solution) -> tuple[float, str]:
    """How many sigma the largest coefficient lies from its prior, and its effect."""
    found, spans = solution.posterior, solution.whitened.spans
    return max(
        (
            float(np.abs(found.coefficients[spans[e.name]]).max()) / (LOSS_SCALES[found.scale] if e.is_loss else 1),
            e.name,
        )
        for e in solution.whitened.effects
    )


def _trials(day: BinnedDay, solution: Solution, nuisances: Nuisances) -> Iterator[tuple[int, Whitened]]:
    """Each measurement as off in its level, in some bins, in its broad shape, and altogether."""
    modes, usual = nuisances.stray_modes(), solution.whitened
    precision = usual.root.transpose(0, 2, 1) @ usual.root
    for number, own in enumerate(np.eye(len(day.lights))):
        # How far each bin lies from what the other measurements there predict, squared, and how far it should.
        expected = 1 / precision[:, number, number]
        apart = (np.sum(precision[:, number] * solution.left.T, axis=1) * expected) ** 2
        apart = np.where(np.isfinite(day.variance[number]), apart, 0.0)
        outlying = np.where(apart > OUTLIER_SIGMAS**2 * np.maximum(expected, np.median(apart)), apart, 0.0)
        kinds = [(0.1 * modes[:1], 0 * outlying), (0.05 * modes, outlying), (0.2 * modes, outlying + apart.mean())]
        for stray, added in kinds + [(0.003 * modes[:1], outlying)] * bool(outlying.any()):
            variance = day.variance + np.outer(own, added)
            yield number, Whitened.of([*usual.effects, Effect("astray", own, stray)], variance, usual.fine_covariance)


def _departure(day: BinnedDay, solution: Solution, number: int, wavelength_nm: Floats) -> str:
    spans = solution.whitened.spans
    span = np.r_[spans["astray"], spans[f"{day.lights[number].path} level"]]
    offset = solution.posterior.coefficients[span] @ solution.whitened.modes[number, span] + solution.left[number]
    present = np.isfinite(day.variance[number])
    offset, wavelength_nm = np.expm1(offset[present]), wavelength_nm[present]
    if np.std(offset) < 0.25 * abs(offset.mean()):
        return f"{np.median(offset):+.1%} at all wavelengths"
    worst = np.abs(offset).argmax()
    return f"up to {offset[worst]:+.1%} at {wavelength_nm[worst]:.0f} nm"

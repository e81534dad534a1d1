"""Say why a day does not fit, and fit it with room for the measurement that is an outlier."""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from mfactor.arrays import Floats
from mfactor.science.estimation.day_problem import DayProblem
from mfactor.science.estimation.effects import Effect, Effects
from mfactor.science.estimation.posterior import Limits, Posterior, first_hypothesis, likeliest, solve
from mfactor.science.estimation.problem import Problem

# A value is an outlier at so many sigma, and an effect strains its prior at so many. Neither happens by chance.
OUTLIER_SIGMAS, TENSION_SIGMAS = 5.0, 4.0
# A measurement is called an outlier if that makes the data e to the power of this more likely.
OUTLIER_LOG_ODDS = 5.0
# So many steps tell which of the trial outliers is worth solving for.
TRIAL_ITERATIONS = 4
# The chi-square of a few bands scatters widely, and real errors have long tails.
CHI_SQUARE_SIGMAS = 10.0
# How far off an outlier may be: in its level alone, in its broad shape too, and altogether.
OUTLIER_LEVEL, OUTLIER_SHAPE, OUTLIER_WHOLE, OUTLIER_BESIDE_BINS = 0.1, 0.05, 0.2, 0.003
# A departure is "at all wavelengths" if its scatter is less than this share of its mean.
GREY_SHARE = 0.25


class Diagnosis(NamedTuple):
    posterior: Posterior
    suspect: str | None = None
    doubt: str | None = None


def diagnose(
    day: DayProblem, found: Posterior, effects: Effects, bin_nm: Floats, limits: Limits, max_chi_square: float
) -> Diagnosis:
    chi_square, (sigmas, strained), table = found.reduced_chi_square, _tension(found), found.suspect_table
    paths, values = found.problem.epochs.paths, int(found.problem.epochs.present.sum())
    max_chi_square = max(max_chi_square, 1 + CHI_SQUARE_SIGMAS * np.sqrt(2 / values))
    is_odd = table or chi_square > max_chi_square or sigmas > TENSION_SIGMAS or not found.converged
    if is_odd and len(paths) > 1:
        first = first_hypothesis(found.scales)
        trials = [
            (
                number,
                solve(
                    problem,
                    found.scales,
                    first,
                    day.start_without(paths[number]),
                    limits._replace(iterations=TRIAL_ITERATIONS),
                ),
            )
            for number, problem in _trials(day, found, effects)
        ]
        number, best = max(trials, key=lambda trial: trial[1].log_probability)
        best = likeliest(solve(best.problem, best.scales, first, best.gaussian.linearised, limits), limits)
        # A measurement takes the blame only if that explains the day and clears the tables.
        explains = best.reduced_chi_square <= max_chi_square and not (table and best.suspect_table)
        if explains and best.log_probability > found.log_probability + OUTLIER_LOG_ODDS:
            departure = _departure(best, number, bin_nm)
            return Diagnosis(
                best, paths[number], f"the {paths[number]} path departs from what the others allow, by {departure}"
            )
    if table:
        return Diagnosis(found, table, f"the measurements disagree with the '{table}' table")
    if chi_square > max_chi_square:
        doubt = f"no effect explains the misfit, whose reduced chi-square of {chi_square:.1f} widens the uncertainty"
        return Diagnosis(found, None, doubt)
    if sigmas > 2 * TENSION_SIGMAS:
        return Diagnosis(found, None, f"the {strained} has changed by {sigmas:.0f} times what its prior expects")
    return Diagnosis(found)


def _tension(found: Posterior) -> tuple[float, str]:
    """How many sigma the largest coefficient of an effect lies from its prior, and that effect."""
    covariance, sigmas = found.problem.covariance, np.abs(found.gaussian.estimates[0] / found.gaussian.sizes.effects)
    return max(
        (float(sigmas[span].max()), f"{effect.part} {effect.name}".strip())
        for effect, span in zip(covariance.effects, covariance.spans, strict=True)
    )


def _trials(day: DayProblem, found: Posterior, effects: Effects) -> Iterator[tuple[int, Problem]]:
    """Each measurement as off in its level, in some bins, in its broad shape, and altogether."""
    whitening, present = found.problem.covariance.whitening[:, 0], found.problem.epochs.present[:, 0]
    # Wide priors would hide the bins that stand out.
    narrowest = {name: min(sizes) for name, sizes in found.scales.items()}
    plain = solve(day.problem, found.scales, narrowest, day.starts[0], Limits(1.0, TRIAL_ITERATIONS)).gaussian
    weighted = np.einsum("bqp,bq->bp", whitening, plain.estimates[2][:, 0])
    for number, own in enumerate(np.eye(present.shape[1])):
        # How far each bin lies from what the other measurements there predict, squared, and how far it should.
        expected = 1 / np.maximum(np.sum(whitening[:, :, number] ** 2, axis=1), 1.0)
        apart = present[:, number] * (weighted[:, number] * expected) ** 2
        outlying = np.where(apart > OUTLIER_SIGMAS**2 * np.maximum(expected, np.median(apart)), apart, 0.0)
        kinds = [
            (OUTLIER_LEVEL * effects.grey, 0 * outlying),
            (OUTLIER_SHAPE * effects.outlier, outlying),
            (OUTLIER_WHOLE * effects.outlier, outlying + apart.mean() + OUTLIER_SHAPE**2),
        ]
        for modes, variance in kinds + [(OUTLIER_BESIDE_BINS * effects.grey, outlying)] * bool(outlying.any()):
            yield number, day.with_outlier(Effect("outlier", own[None, :, None], modes), variance)


def _departure(found: Posterior, number: int, bin_nm: Floats) -> str:
    epochs, path = found.problem.epochs, found.problem.epochs.paths[number]
    offset = found.added("outlier") + found.added("level", path) + found.postfit_residual
    present = epochs.present[:, 0, number]
    offset, bin_nm = np.expm1(offset[present, 0, number]), bin_nm[present]
    if np.std(offset) < GREY_SHARE * abs(offset.mean()):
        return f"{np.median(offset):+.1%} at all wavelengths"
    worst = np.abs(offset).argmax()
    return f"up to {offset[worst]:+.1%} at {bin_nm[worst]:.0f} nm"

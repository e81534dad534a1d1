"""Solve a problem whose priors are not known even in size (ATBD eq. 18 and 19).

The sizes that make the data likeliest give the solution. Wider ones widen its covariance, as far as they are likely.
"""

import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from functools import cached_property
from itertools import groupby
from typing import NamedTuple

import numpy as np

from mfactor.arrays import Floats
from mfactor.science import constants as const
from mfactor.science.inference.gaussian import Gaussian, Marginal, Rescaled
from mfactor.science.inference.problem import Linearised, Problem, StatePrior
from mfactor.science.inference.solver import minimise
from mfactor.science.model.scales import Scale

Scales = Mapping[str, tuple[Scale, ...]]
Hypothesis = Mapping[str, Scale]

# A step of the optical coefficients that is shorter, in their nominal sigmas, changes n, k and mu by 1 % at most.
LAST_OPTICAL_STEP = 0.05


class Limits(NamedTuple):
    """The solver stops once a step promises less than `tolerance` in cost, or moves no thickness by `last_step_nm`."""

    tolerance: float
    iterations: int
    last_step_nm: float = 0.0
    max_chi_square: float = math.inf

    def negligible(self, cost: float, size: int) -> float:
        """A fall in cost that leaves a bad fit as bad. To chase it would bend the optics around an anomaly."""
        return const.NEGLIGIBLE_SHARE * max(cost - self.max_chi_square * size, 0.0) if size else 0.0


class Alternative(NamedTuple):
    """Another size of one scale."""

    name: str
    scale: Scale
    log_odds: float


@dataclass(eq=False)
class Posterior:
    scales: Scales
    hypothesis: Hypothesis
    gaussian: Gaussian
    iterations: int
    converged: bool

    @property
    def problem(self) -> Problem:
        return self.gaussian.linearised.problem

    @property
    def state(self) -> Floats:
        """Where the solver stopped. In a curved valley it fits better than the mean, which is a straight step away."""
        return self.gaussian.linearised.state

    @property
    def prior(self) -> StatePrior:
        """Its tangent there."""
        return self.gaussian.linearised.prior

    @property
    def log_probability(self) -> float:
        """Of the data and this hypothesis together."""
        return self.gaussian.log_evidence + sum(math.log(scale.probability) for scale in self.hypothesis.values())

    @property
    def rank(self) -> tuple[bool, float]:
        """It sorts solutions with the best first: those that have converged, by their probability."""
        return not self.converged, -self.log_probability

    @property
    def reduced_chi_square(self) -> float:
        return self.gaussian.chi_square / self.problem.size

    @property
    def suspect_table(self) -> str | None:
        """A table of the user's that the data clearly speak against."""
        excused = {a.name for a in self.alternatives if not a.scale.suspect and a.log_odds > -const.TABLE_LOG_ODDS}
        return min(
            (s.suspect for name, s in self.hypothesis.items() if s.suspect and name not in excused), default=None
        )

    def continued(self, hypothesis: Hypothesis, limits: Limits) -> "Posterior":
        """The solution under a hypothesis, from where this one stopped."""
        self.gaussian.release()
        return solve(self.problem, self.scales, hypothesis, self.gaussian.linearised, limits)

    def release(self) -> None:
        """Free the largest matrices, once the effects are estimated. They are computed again if they are asked for."""
        self.gaussian.estimates  # noqa: B018
        self.gaussian.release()
        self.gaussian.linearised.release()

    @cached_property
    def alternatives(self) -> list[Alternative]:
        """The hypotheses that differ from this in one scale, each linearised about this solution."""
        alternatives = []
        for name, members in self.problem.scaled.items():
            if len(self.scales.get(name, ())) > 1:
                size, marginal = self.hypothesis[name], Marginal(self.gaussian, members)
                for other in (scale for scale in self.scales[name] if scale != size):
                    log_odds = Rescaled(marginal, other.factor / size.factor).log_bayes_factor
                    alternatives.append(
                        Alternative(name, other, log_odds + math.log(other.probability / size.probability))
                    )
        return alternatives

    @cached_property
    def _probabilities(self) -> list[tuple[float, Alternative]]:
        """Of the alternatives that matter, each among the sizes of its own scale."""
        # One that seems better has been solved for, and was not.
        odds = [(float(np.exp(min(other.log_odds, 0.0))), other) for other in self.alternatives]
        totals = {name: 1 + sum(value for value, other in odds if other.name == name) for name in self.scales}
        return [(value / totals[other.name], other) for value, other in odds if value > const.NEGLIGIBLE_ODDS]

    @cached_property
    def covariance(self) -> Floats:
        """Of the state. A misfit beyond the noise may hide in the state too, and so widens it."""
        total = self.gaussian.root @ self.gaussian.root.T
        wider = ((p, a) for p, a in self._probabilities if a.scale.factor > self.hypothesis[a.name].factor)
        for name, of_scale in groupby(wider, lambda pair: pair[1].name):
            marginal, factor = Marginal(self.gaussian, self.problem.scaled[name]), self.hypothesis[name].factor
            total += sum(p * Rescaled(marginal, a.scale.factor / factor).change_of_covariance() for p, a in of_scale)
        return total * max(self.reduced_chi_square, 1.0) * self._widening**2

    @property
    def _widening(self) -> float:
        """A record that has seen little of the films' growth leaves a curved valley, which no Gaussian follows."""
        epochs = self.problem.epochs
        ages = epochs.ages[epochs.ages != 0]
        seen = float(np.ptp(ages) / np.abs(ages).max()) if epochs.is_record else 1.0
        return max(const.SHORT_RECORD_WIDENING * (1 - seen), 1.0)

    def rms_factor(self, name: str) -> float:
        """Of a scale, over its likely sizes."""
        square = self.hypothesis[name].factor ** 2
        others = (p * (other.scale.factor**2 - square) for p, other in self._probabilities if other.name == name)
        return float(np.sqrt(square + sum(others)))

    def added(self, name: str, part: str | None = None) -> Floats:
        """What the effects of this name add to ln(signal), by bin, epoch and path."""
        covariance, (coefficients, local, _) = self.problem.covariance, self.gaussian.estimates
        total = np.zeros(self.problem.epochs.value.shape)
        for effect, span in zip(covariance.effects, covariance.spans, strict=True):
            if effect.name == name and part in (None, effect.part):
                spectra = coefficients[span].reshape(-1, len(effect.modes)) @ effect.modes
                total += (effect.weights @ spectra).transpose(2, 0, 1)
                total += 0.0 if effect.mean is None else effect.mean
        for effect, span in zip(covariance.local_effects, covariance.local_spans, strict=True):
            if effect.name == name and part in (None, effect.part):
                spectra = local[:, span].reshape(len(local), -1, len(effect.modes)) @ effect.modes
                total += (effect.weights @ spectra).transpose(2, 0, 1)
        return total

    def amplitude(self, name: str, part: str) -> Floats:
        """For an effect with one course in time: what each global coefficient adds at a weight of 1, by bin."""
        covariance = self.problem.covariance
        rows = np.zeros(covariance.design.modes.T.shape)
        for effect, span in zip(covariance.effects, covariance.spans, strict=True):
            if (effect.name, effect.part) == (name, part):
                rows[:, span] = effect.modes.T
        return rows

    @cached_property
    def postfit_residual(self) -> Floats:
        """What neither the optics nor an effect takes up, by bin, epoch and path. NaN where there is no value."""
        residual = (self.problem.covariance.noise_root @ self.gaussian.estimates[2][..., None])[..., 0]
        return np.where(self.problem.epochs.present, residual, np.nan)

    def spectrum(self, members: Sequence[tuple[str, str]], epoch: int, path: int) -> Floats:
        """What the global effects of these names and parts add to one measurement: its mean and its 1 sigma by bin."""
        rows, gaussian = self.problem.covariance.rows(members, epoch, path), self.gaussian
        mean = self.problem.covariance.mean_of(members, epoch, path) + rows @ gaussian.estimates[0]
        return np.array([mean, gaussian.effect_sigma(rows)])


def solve(
    problem: Problem, scales: Scales, hypothesis: Hypothesis, start: Floats | Linearised, limits: Limits
) -> Posterior:
    """Under one hypothesis. A start that is linearised already must be of this problem."""
    sizes = problem.sizes({name: scale.factor for name, scale in hypothesis.items()})
    here = start if isinstance(start, Linearised) else problem.linearised(start)

    def linearise(state: Floats) -> Gaussian:
        nonlocal here
        if state is not here.state:
            here.release()
            del here  # A record's takes much memory, and so would two.
            here = problem.linearised(state)
        return Gaussian(here, sizes)

    minimum = minimise(
        lambda state: problem.cost(state, sizes), linearise,
        here.state, np.maximum(sizes.state, 1.0), limits.tolerance, limits.iterations,
        is_linear=lambda step: moves_little(here.prior, step, limits.last_step_nm),
        negligible=lambda cost: limits.negligible(cost, problem.size),
    )  # fmt: skip
    return Posterior(scales, hypothesis, minimum.quadratic, minimum.iterations, minimum.converged)


def moves_little(prior: StatePrior, step: Floats, most_nm: float) -> bool:
    """Whether a step of the state all but keeps the optics, and moves no thickness by so much."""
    films_nm, coefficients = prior.thickness_basis_nm @ step, prior.coefficient_basis @ step
    return bool(np.abs(films_nm).max() < most_nm and np.linalg.norm(coefficients) < LAST_OPTICAL_STEP)


def likeliest(best: Posterior, limits: Limits) -> Posterior:
    """Go on from a solution to that under the likeliest hypothesis.

    All scales that promise a gain are changed at once. If that fails, the most promising is tried by itself.
    """
    tried, iterations = [best.hypothesis], best.iterations
    while len(tried) < const.MAX_HYPOTHESES:
        if not (untried := [hypothesis for hypothesis in promising(best, limits) if hypothesis not in tried]):
            break
        tried.append(untried[0])
        other = best.continued(untried[0], limits)
        iterations += other.iterations - 1
        best = max(best, other, key=lambda solution: solution.log_probability)
        del other  # A record's takes much memory, and so would two.
    best.iterations = iterations
    return best


def promising(posterior: Posterior, limits: Limits) -> list[Hypothesis]:
    """With all scales changed that promise a gain, and then with each by itself, the most promising first."""
    least = const.BETTER_BY + limits.negligible(posterior.gaussian.chi_square, posterior.problem.size) / 2
    better = sorted((a for a in posterior.alternatives if a.log_odds > least), key=lambda a: a.log_odds)
    together = {**posterior.hypothesis, **{other.name: other.scale for other in better}}
    return [together, *({**posterior.hypothesis, other.name: other.scale} for other in better[::-1])]


def first_hypothesis(scales: Scales) -> Hypothesis:
    return {name: sizes[0] for name, sizes in scales.items()}

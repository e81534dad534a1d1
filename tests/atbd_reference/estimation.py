"""Section 5: cost, posterior and hypotheses."""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np
from scipy.linalg import cho_factor, cho_solve


def jacobian(function, z, step=1e-5):
    """By central differences. `function` takes one state a row."""
    steps = step * np.eye(len(z))
    return (function(z + steps) - function(z - steps)).reshape(len(z), -1).T / (2 * step)


@dataclass
class Problem:
    """`y` is less the prior mean b, and `forward(states, about)` is F near a state.

    `covariances` has the parts of eq. 13 by their scale, and under None those that have none.
    """

    y: np.ndarray
    forward: Callable
    state_scales: list[str | None]
    covariances: dict[str | None, np.ndarray]
    scales: dict[str, dict[float, float]]

    def linearised(self, z):
        return z, self.forward(z[None], z)[0], jacobian(lambda states: self.forward(states, z), z)


class Solution:
    """The minimum of eq. 14 under a hypothesis, with F linearised about z0."""

    def __init__(self, problem, hypothesis, z0, f0, k):
        self.problem, self.hypothesis, self.linearisation = problem, hypothesis, (z0, f0, k)
        factor = hypothesis | {None: 1, "flawed bend": hypothesis["flaws"] * hypothesis["bend"]}
        s = cho_factor(sum(factor[scale] ** 2 * part for scale, part in problem.covariances.items()))  # eq. 13
        self.precision = np.array([factor[scale] ** -2.0 for scale in problem.state_scales])
        self.s, self.weighted_k = s, cho_solve(s, k)
        self.hessian = k.T @ self.weighted_k + np.diag(self.precision)
        self.covariance = np.linalg.inv(self.hessian)  # eq. 17
        self.z = self.covariance @ self.weighted_k.T @ (problem.y - f0 + k @ z0)  # eq. 15, undamped
        misfit = problem.y - f0 - k @ (self.z - z0)
        self.weighted_misfit = cho_solve(s, misfit)
        self.cost = misfit @ self.weighted_misfit + self.precision @ self.z**2  # eq. 14
        self.chi_square = self.cost / len(misfit)
        log_s, log_ratio = 2 * np.log(np.diag(s[0])).sum(), np.linalg.slogdet(self.covariance * self.precision)[1]
        self.evidence = -(self.cost + log_s - log_ratio) / 2  # eq. 18
        self.log_probability = self.evidence + sum(np.log(problem.scales[s][f]) for s, f in hypothesis.items())

    def alternatives(self, scale):
        """The hypotheses that differ in this scale, each with its log odds."""
        others = [factor for factor in self.problem.scales[scale] if factor != self.hypothesis[scale]]
        found = [Solution(self.problem, self.hypothesis | {scale: factor}, *self.linearisation) for factor in others]
        return [(other.log_probability - self.log_probability, other) for other in found]

    def larger_factors(self, scale):
        """The hypotheses h of eq. 19 that differ in this scale, each with its P_h."""
        others = [(np.exp(min(log_odds, 0)), other) for log_odds, other in self.alternatives(scale)]
        total = 1 + sum(odds for odds, _ in others)
        return [(odds / total, h) for odds, h in others if h.hypothesis[scale] > self.hypothesis[scale] and odds > 0.01]

    def rms_factor(self, scale):
        square = self.hypothesis[scale] ** 2
        return np.sqrt(square + sum(p * (h.hypothesis[scale] ** 2 - square) for p, h in self.larger_factors(scale)))

    def widened(self):
        """Eq. 19, with w = 1."""
        total = self.covariance.copy()
        for scale in self.hypothesis:
            for p, h in self.larger_factors(scale):
                total += p * (h.covariance - self.covariance + np.outer(h.z - self.z, h.z - self.z))
        return max(self.chi_square, 1) * total

    def total_weight(self):
        """The inverse of S + K Lambda^-1 K^T, which is the covariance of y before it is measured."""
        return cho_solve(self.s, np.eye(len(self.problem.y))) - self.weighted_k @ self.covariance @ self.weighted_k.T

    def effect(self, covariance):
        """The estimate and the posterior covariance of the additive effect with this prior covariance."""
        return covariance @ self.weighted_misfit, covariance - covariance @ self.total_weight() @ covariance


def solve(problem, hypothesis, linearisation, enough):
    """Steps until one promises less than `enough`. It is still taken."""
    for _ in range(50):
        solution = Solution(problem, hypothesis, *linearisation)
        step = solution.z - linearisation[0]
        if step @ solution.hessian @ step < enough:
            return solution
        linearisation = problem.linearised(solution.z)
    raise ArithmeticError("no convergence")


def propagated(function, z, covariance):
    """The variance of each value of a function of the state."""
    k = jacobian(function, z)
    return np.diag(k @ covariance @ k.T)

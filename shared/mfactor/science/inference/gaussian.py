"""The posterior of a linearised problem, and what it becomes if one prior has another size."""

import math
from functools import cached_property

import numpy as np

from mfactor.arrays import Floats, Mask
from mfactor.science.inference.problem import Linearised, Sizes
from mfactor.science.inference.solver import CURVATURE_STEP, second_derivative
from mfactor.science.inference.triangular import cholesky, inverse, solved, solved_twice, with_diagonal


class Gaussian:
    """The posterior of the linearised problem, for priors of these sizes (ATBD eq. 17 and 18)."""

    def __init__(self, linearised: Linearised, sizes: Sizes) -> None:
        self.linearised, self.sizes = linearised, sizes
        normal, self._share, gradient, chi_square = linearised.reduced(sizes.effects)
        self.cost = chi_square + float(np.sum((linearised.state / sizes.state) ** 2))
        self.gradient = gradient - linearised.state / sizes.state**2
        self.hessian = with_diagonal(normal, sizes.state**-2.0)

    def curvature(self, step: Floats) -> Floats:
        here, problem = self.linearised, self.linearised.problem
        change = here.misfit - problem.whitened_misfit(here.state + CURVATURE_STEP * step)
        second = second_derivative(change, here.times(step))
        gradient = here.dot(problem.covariance.estimates(second, self.sizes.effects)[2])
        for constraint, (misfit, rows) in zip(problem.constraints, here.constrained, strict=True):
            change = misfit - constraint.misfit(here.state + CURVATURE_STEP * step)
            gradient += second_derivative(change, rows @ step) @ rows
        return gradient

    @cached_property
    def _factor(self) -> Floats:
        return cholesky(self.hessian)

    @cached_property
    def step(self) -> Floats:
        return solved_twice(self._factor, self.gradient)

    @property
    def mean(self) -> Floats:
        return self.linearised.state + self.step

    @cached_property
    def chi_square(self) -> float:
        """The cost at the mean. It is expected to equal the number of measured values."""
        return self.cost - float(self.gradient @ self.step)

    @cached_property
    def log_evidence(self) -> float:
        covariance, sizes = self.linearised.problem.covariance, self.sizes
        roots = np.r_[np.diag(self._factor) * sizes.state, np.diag(covariance.factor(sizes.effects)) * sizes.effects]
        return -float(self.chi_square + covariance.log_determinant) / 2 - float(np.log(roots).sum())

    @cached_property
    def root(self) -> Floats:
        """`root @ root.T` is the state's covariance."""
        return inverse(self._factor).T

    @cached_property
    def estimates(self) -> tuple[Floats, Floats, Floats]:
        """Those of `Covariance.estimates`, at the mean."""
        here = self.linearised
        return here.problem.covariance.estimates(here.misfit - here.times(self.step), self.sizes.effects)

    def joint_root(self, members: Mask) -> Floats:
        """As `root`, these rows of that of the state and then the global effects, each in units of its prior."""
        of_state, of_effects = np.split(members, [count := len(self.root)])
        rows = np.zeros((members.sum(), members.size))
        rows[: of_state.sum(), :count] = self.root[of_state] / self.sizes.state[of_state, None]
        rows[of_state.sum() :] = self._effects_root[of_effects]
        return rows

    @cached_property
    def _effects_root(self) -> Floats:
        own = inverse(self.linearised.problem.covariance.factor(self.sizes.effects)).T
        own /= self.sizes.effects[:, None]
        return np.hstack([own @ -(self._share @ self.root), own])

    def release(self) -> None:
        """Free the largest matrix. It is computed again if it is asked for."""
        vars(self).pop("_effects_root", None)

    @cached_property
    def joint_mean(self) -> Floats:
        return np.concatenate([self.mean, self.estimates[0]]) / self.sizes.joint

    def smoothing_errors(self, jacobian: Floats) -> Floats:
        """The error in some quantities from 1 sigma of each element of the state, and of each global effect."""
        weights, count = jacobian @ self.root, len(self.root)
        return np.hstack([weights @ self.root.T / self.sizes.state, weights @ self._effects_root[:, :count].T])

    def effect_root(self, combinations: Floats) -> Floats:
        """For rows that each combine the global effects' coefficients, rows whose products are their covariance."""
        used = np.flatnonzero(combinations.any(axis=0))
        return (combinations * self.sizes.effects)[:, used] @ self._effects_root[used]

    def combined_root(self, combinations: Floats) -> Floats:
        """The same for rows that combine the state's elements, and then those coefficients."""
        root = self.effect_root(combinations[:, (count := len(self.root)) :])
        root[:, :count] += combinations[:, :count] @ self.root
        return root

    def effect_sigma(self, combinations: Floats) -> Floats:
        """The 1 sigma of each such row."""
        root = self.effect_root(combinations)
        return np.sqrt(np.einsum("ri,ri->r", root, root))


class Marginal:
    """Of some members of the joint posterior, in units of their prior."""

    def __init__(self, gaussian: Gaussian, members: Mask) -> None:
        self._gaussian, self._root = gaussian, gaussian.joint_root(members)
        self.mean, self.covariance = gaussian.joint_mean[members], self._root @ self._root.T

    @cached_property
    def with_state(self) -> Floats:
        """The covariance of the members with the state."""
        return self._root[:, : len(self._gaussian.root)] @ self._gaussian.root.T


class Rescaled:
    """If the prior of these members were `ratio` times as wide. It needs their marginal alone (ATBD eq. 19)."""

    def __init__(self, marginal: Marginal, ratio: float) -> None:
        self._marginal, self._added, count = marginal, ratio**-2 - 1, marginal.mean.size
        self._factor = cholesky(with_diagonal(self._added * marginal.covariance, 1.0))
        self._mean = solved(self._factor, marginal.mean)
        volume = np.log(self._factor.diagonal()).sum() + count * math.log(ratio)
        self.log_bayes_factor = -float(volume + self._added * self._mean @ self._mean / 2)

    def change_of_covariance(self) -> Floats:
        """Of the state, taken about the mean that it had."""
        gain = solved(self._factor, self._marginal.with_state)
        offset = self._added * self._mean @ gain
        return np.outer(offset, offset) - self._added * gain.T @ gain

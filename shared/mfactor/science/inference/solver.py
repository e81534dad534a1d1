"""Levenberg-Marquardt with geodesic acceleration (ATBD eq. 15 and 16; Transtrum and Sethna 2012).

Thickness and index trade against each other along a curved valley, which straight steps keep leaving.
"""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Generic, Protocol, TypeVar

import numpy as np

from mfactor.arrays import Floats
from mfactor.science.inference.triangular import cholesky, solved_twice, with_diagonal

# In units of the prior's nominal sigma.
MAX_STEP = 3.0
# The acceleration is a small correction, or the step is too long.
MAX_ACCELERATION = 0.75
# A step that gives this share of the fall in cost that it promised needed no acceleration.
GOOD_GAIN = 0.75
# The damping rises and falls by these factors. At the largest, a step is lost in rounding.
DAMPING_UP, DAMPING_DOWN, MAX_DAMPING = 6.0, 4.0, 1e14
# The second derivative along a step is a difference over this share of it.
CURVATURE_STEP = 0.1
# The solver has stalled if so many steps together lower the cost by less than the tolerance.
STALLED_STEPS = 4


class Quadratic(Protocol):
    """The cost about a point is `cost - 2 gradient @ step + step @ hessian @ step`, with the prior in it."""

    @property
    def cost(self) -> float: ...
    @property
    def gradient(self) -> Floats: ...
    @property
    def hessian(self) -> Floats: ...
    def curvature(self, step: Floats) -> Floats:
        """K' S^-1 F_vv, where F_vv is the model's second derivative along the step."""


Q = TypeVar("Q", bound=Quadratic)


@dataclass(frozen=True, eq=False)
class Minimum(Generic[Q]):
    """`quadratic` is that about `point`, from which a last, linear step leads to the minimum."""

    point: Floats
    quadratic: Q
    iterations: int
    converged: bool

    def last_step(self) -> Floats:
        return np.linalg.solve(self.quadratic.hessian, self.quadratic.gradient) * self.converged


def minimise(
    cost: Callable[[Floats], float],
    linearise: Callable[[Floats], Q],
    start: Floats,
    sizes: Floats,
    tolerance: float,
    max_iterations: int,
    max_step: float = MAX_STEP,
    is_linear: Callable[[Floats], bool] = lambda step: False,
    negligible: Callable[[float], float] = lambda cost: 0.0,
) -> Minimum[Q]:
    """It has converged once an undamped step would lower the cost by less than `tolerance` (Rodgers 2000, eq. 5.29).

    So it has if the model `is_linear` over that step. `sizes` are the units of the damping and of `max_step`.
    `negligible` is added to the tolerance at a cost.
    """
    point, damping, is_curved, costs = start, 0.0, False, []
    while True:
        here = linearise(point)
        costs.append(here.cost)
        iteration = len(costs)
        undamped = cholesky(here.hessian)
        newton = solved_twice(undamped, here.gradient)
        least = tolerance + negligible(here.cost)
        is_stalled = len(costs) > STALLED_STEPS and costs[-1 - STALLED_STEPS] - costs[-1] < least
        if is_stalled or here.gradient @ newton < least or is_linear(newton):
            return Minimum(point, here, iteration, True)
        if iteration >= max_iterations:
            return Minimum(point, here, iteration, False)
        while True:
            factor = cholesky(with_diagonal(here.hessian, damping / sizes**2)) if damping else undamped
            step = velocity = solved_twice(factor, here.gradient)
            is_short = np.abs(velocity / sizes).max() <= max_step
            if is_short and is_curved:
                acceleration = -solved_twice(factor, here.curvature(velocity))
                step = velocity + acceleration / 2
                is_short = np.linalg.norm(acceleration / sizes) <= MAX_ACCELERATION * np.linalg.norm(velocity / sizes)
            if is_short:
                gain = (here.cost - cost(point + step)) / (velocity @ (2 * here.gradient - here.hessian @ velocity))
                was_curved, is_curved = is_curved, is_curved or not gain > GOOD_GAIN
                if gain > 0:
                    point, damping = point + step, damping / DAMPING_DOWN if gain > 1 - GOOD_GAIN else damping
                    break
                if not was_curved:
                    continue
            damping = max(DAMPING_UP * damping, 1.0)
            if damping > MAX_DAMPING:
                return Minimum(point, here, iteration, False)
        del here  # A record's Jacobian takes much memory, and so would two.


def second_derivative(change: Floats, along_tangent: Floats) -> Floats:
    """Along a step, from the model's change over `CURVATURE_STEP` of it and the Jacobian times all of it."""
    return 2 / CURVATURE_STEP * (change / CURVATURE_STEP - along_tangent)


class DenseQuadratic:
    """Of a whitened misfit whose Jacobian is written out, under a prior of these sizes about 0."""

    def __init__(
        self, misfit: Callable[[Floats], Floats], point: Floats, tangent: tuple[Floats, Floats], sizes: Floats
    ) -> None:
        self._misfit, self._point = misfit, point
        self._here, self._jacobian = tangent[0].ravel(), tangent[1].reshape(-1, point.size)
        self.cost = float(self._here @ self._here + np.sum((point / sizes) ** 2))
        self.gradient = self._here @ self._jacobian - point / sizes**2
        self.hessian = with_diagonal(self._jacobian.T @ self._jacobian, sizes**-2.0)

    def curvature(self, step: Floats) -> Floats:
        change = self._here - self._misfit(self._point + CURVATURE_STEP * step).ravel()
        return second_derivative(change, self._jacobian @ step) @ self._jacobian


def least_squares(
    misfit: Callable[[Floats], Floats],
    tangent: Callable[[Floats], tuple[Floats, Floats]],
    sizes: Floats,
    tolerance: float,
    max_iterations: int,
    max_step: float = MAX_STEP,
    start: Floats | None = None,
) -> Minimum[DenseQuadratic]:
    """For a small problem, by default from 0. `tangent` gives the misfit and the model's Jacobian."""
    return minimise(
        lambda point: float(np.sum(misfit(point) ** 2) + np.sum((point / sizes) ** 2)),
        lambda point: DenseQuadratic(misfit, point, tangent(point), sizes),
        0 * sizes if start is None else start, sizes, tolerance, max_iterations, max_step,
    )  # fmt: skip

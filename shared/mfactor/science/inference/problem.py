"""The cost of a state and its normal equations (ATBD eq. 14), for a day or a whole record alike."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from functools import cached_property, reduce
from operator import iadd
from typing import NamedTuple, Protocol

import numpy as np

from mfactor.arrays import Floats, Mask
from mfactor.execution import blocks_of, in_halves
from mfactor.science.inference.covariance import BLOCK_EPOCHS, THREAD_EPOCHS, Covariance, epoch_products
from mfactor.science.inference.design import Design
from mfactor.science.inference.triangular import solved
from mfactor.science.model.epochs import Epochs
from mfactor.science.model.forward import ForwardModel, Throughput
from mfactor.science.model.scales import SCALE_OF


class Prior(Protocol):
    """How the state z gives the optical coefficients, and the thicknesses by epoch and surface.

    `effects` names that of each element of z, which is standard normal at its effect's nominal size.
    """

    @property
    def effects(self) -> tuple[str, ...]: ...
    def coefficients(self, state: Floats) -> Floats: ...
    def thickness_nm(self, state: Floats) -> Floats: ...
    def about(self, state: Floats) -> "StatePrior":
        """The tangent at this state."""


@dataclass(frozen=True, eq=False)
class StatePrior:
    """A `Prior` that is a mean plus a basis times the state."""

    coefficient_mean: Floats
    coefficient_basis: Floats
    thickness_mean_nm: Floats
    thickness_basis_nm: Floats
    effects: tuple[str, ...]

    def coefficients(self, state: Floats) -> Floats:
        return self.coefficient_mean + self.coefficient_basis @ state

    def thickness_nm(self, state: Floats) -> Floats:
        return self.thickness_mean_nm + self.thickness_basis_nm @ state

    def about(self, state: Floats) -> "StatePrior":
        return self


class Constraint(Protocol):
    """Further measurements, which depend on the state alone. There are `size` of them, each with a noise of 1."""

    @property
    def size(self) -> int: ...
    def misfit(self, state: Floats) -> Floats: ...
    def linearised(self, state: Floats) -> tuple[Floats, Floats]:
        """The misfit, and the Jacobian of their model."""


@dataclass(frozen=True, eq=False)
class Sizes:
    """The prior sigmas of the state, and those of the global effects' coefficients."""

    state: Floats
    effects: Floats

    @property
    def joint(self) -> Floats:
        return np.concatenate([self.state, self.effects])


@dataclass(frozen=True, eq=False)
class Problem:
    epochs: Epochs
    forward: ForwardModel
    prior: Prior
    covariance: Covariance
    constraints: Sequence[Constraint] = ()

    @property
    def size(self) -> int:
        """The number of measured values."""
        return int(self.epochs.present.sum()) + sum(constraint.size for constraint in self.constraints)

    def sizes(self, factors: Mapping[str, float]) -> Sizes:
        """From the factor of each scale."""
        sizes = np.ones(len(self.prior.effects) + len(self.covariance.design.modes))
        for scale, members in self.scaled.items():
            sizes[members] *= factors.get(scale, 1.0)
        return Sizes(*np.split(sizes, [len(self.prior.effects)]))

    @cached_property
    def scaled(self) -> dict[str, Mask]:
        """For each scale, what follows it: of the state, and then of the global effects' coefficients.

        An element of the state follows the scale of its effect's name as well.
        """
        scales = [(name, SCALE_OF.get(name, name)) for name in self.prior.effects]
        for effect, span in zip(self.covariance.effects, self.covariance.spans, strict=True):
            scales += [(effect.scale, effect.scale)] * (span.stop - span.start)
        followed = np.array(scales).T
        return {scale: (followed == scale).any(axis=0) for scale in np.unique(followed).tolist() if scale}

    def optics(self, state: Floats) -> Floats:
        """What the mirrors' model gives, by bin, epoch and path."""
        return modelled(self.epochs, self.forward, self.prior, state)

    def whitened_misfit(self, state: Floats) -> Floats:
        return self.covariance.whitened(self.epochs.value - self.covariance.mean - self.optics(state))

    def cost(self, state: Floats, sizes: Sizes) -> float:
        misfit = self.whitened_misfit(state)
        residual = self.covariance.estimates(misfit, sizes.effects)[2]
        further = sum(np.sum(constraint.misfit(state) ** 2) for constraint in self.constraints)
        return float(np.vdot(misfit, residual) + further + np.sum((state / sizes.state) ** 2))

    def linearised(self, state: Floats) -> "Linearised":
        return Linearised(self, state)


def modelled(epochs: Epochs, forward: ForwardModel, prior: Prior, state: Floats) -> Floats:
    return epochs.against_references(forward.value(*_parameters(epochs, prior, state), epochs.rows))


def jacobian(epochs: Epochs, forward: ForwardModel, prior: Prior, state: Floats) -> Throughput:
    """By bin, epoch and path, against the references."""
    by_row = forward.linearised(*_parameters(epochs, prior, state), epochs.rows)
    by_row.by_thickness[epochs.state.size :] = 0.0
    return Throughput(*map(epochs.against_references, by_row))


def _parameters(epochs: Epochs, prior: Prior, state: Floats) -> tuple[Floats, Floats]:
    """The optical coefficients, and the thicknesses by ray."""
    measured_nm = prior.thickness_nm(state)[epochs.measured.nonzero()[0]]
    return prior.coefficients(state), np.concatenate(
        [measured_nm, [epochs.profile.reference_nm] * len(epochs.reference_angles)]
    )


class _Tangent(NamedTuple):
    """The whitened misfit and Jacobian at a state."""

    misfit: Floats
    optical: Design
    by_thickness: Floats
    prior: StatePrior


class Linearised:
    """The normal equations about a state, with the local effects eliminated. They hold for priors of any size."""

    def __init__(self, problem: Problem, state: Floats) -> None:
        self.problem, self.state = problem, state
        halves = in_halves(self._products, self.misfit.shape[1], THREAD_EPOCHS)
        self.normal, self._across = (reduce(iadd, parts) for parts in zip(*halves, strict=True))
        self.constrained = [constraint.linearised(state) for constraint in problem.constraints]
        self.normal += sum(rows.T @ rows for _, rows in self.constrained)
        self._reduced: dict[bytes, tuple[Floats, Floats, Floats, float]] = {}

    @cached_property
    def _tangent(self) -> _Tangent:
        problem, covariance, model = self.problem, self.problem.covariance, self.problem.forward.model
        value, by_terms, by_thickness = jacobian(problem.epochs, problem.forward, problem.prior, self.state)
        for block in blocks_of(slice(0, value.shape[1]), BLOCK_EPOCHS):
            by_terms[:, block] = covariance.whitening[:, block] @ by_terms[:, block]
        return _Tangent(
            covariance.whitened(problem.epochs.value - covariance.mean - value),
            Design(by_terms, model.modes, model.term_of),
            covariance.whitening @ by_thickness,
            problem.prior.about(self.state),
        )

    def release(self) -> None:
        """Free the Jacobian, which takes most of a record's memory. It is computed again if it is asked for."""
        vars(self).pop("_tangent", None)
        self._reduced.clear()

    @property
    def misfit(self) -> Floats:
        return self._tangent.misfit

    @property
    def by_thickness(self) -> Floats:
        return self._tangent.by_thickness

    @property
    def prior(self) -> StatePrior:
        return self._tangent.prior

    def _products(self, part: slice) -> tuple[Floats, Floats]:
        """Over some epochs, those of the Jacobian with itself and with the global effects."""
        covariance, (_, optical, by_thickness, prior) = self.problem.covariance, self._tangent
        basis, films = prior.coefficient_basis, prior.thickness_basis_nm[part]
        design, reduced = covariance.design.of_epochs(part), covariance.without_local(by_thickness[:, part], part)
        normal, across = np.zeros((self.state.size,) * 2), np.zeros((len(design.modes), self.state.size))
        if size := np.flatnonzero(basis.any(axis=0)).max(initial=-1) + 1:
            basis = basis[:, :size]  # In a record, the optics have the first elements of the state alone.
            plain, with_effects = covariance.products_with(optical, part)
            normal[:size] = basis.T @ _by_state(optical.of_epochs(part).by_epoch(reduced), films)
            normal += normal.T
            normal[:size, :size] += basis.T @ plain @ basis
            across[:, :size] = with_effects @ basis
        of_films = epoch_products(reduced, by_thickness[:, part])
        for block in blocks_of(slice(0, len(films)), 2 * BLOCK_EPOCHS):
            normal += _by_state(of_films[block] @ films[block], films[block])
            across += _by_state(design.of_epochs(block).by_epoch(reduced[:, block]), films[block])
        return normal, across

    def times(self, step: Floats) -> Floats:
        """The whitened Jacobian times a step."""
        prior = self.prior
        films = self.by_thickness @ (prior.thickness_basis_nm @ step)[..., None]
        return self._tangent.optical.times(prior.coefficient_basis @ step) + films[..., 0]

    def dot(self, whitened: Floats) -> Floats:
        """The whitened Jacobian's transpose times values."""
        prior, films = self.prior, np.einsum("beps,bep->es", self.by_thickness, whitened).ravel()
        of_films = films @ prior.thickness_basis_nm.reshape(films.size, -1)
        return self._tangent.optical.dot(whitened) @ prior.coefficient_basis + of_films

    def rows(self, epoch: int) -> Floats:
        """The whitened Jacobian of one epoch: by bin, path and element of the state."""
        of_films = self.by_thickness[:, epoch] @ self.prior.thickness_basis_nm[epoch]
        return self._tangent.optical.rows(epoch) @ self.prior.coefficient_basis + of_films

    def by_epoch(self, columns: Floats, block: slice) -> Floats:
        """The whitened Jacobian's products with columns that each of some epochs has to itself: see `Design`."""
        basis = self.prior.coefficient_basis
        of_films = epoch_products(columns, self.by_thickness[:, block]) @ self.prior.thickness_basis_nm[block]
        return of_films + self._tangent.optical.of_epochs(block).by_epoch(columns) @ basis if basis.any() else of_films

    def reduced(self, effect_sizes: Floats) -> tuple[Floats, Floats, Floats, float]:
        """K' S^-1 K, the state's share in the global effects, K' S^-1 (y - F), and the misfit's chi-square."""
        if (key := effect_sizes.tobytes()) not in self._reduced:
            covariance = self.problem.covariance
            share = solved(covariance.factor(effect_sizes), self._across)
            residual = covariance.estimates(self.misfit, effect_sizes)[2]
            gradient = self.dot(residual) + sum(misfit @ rows for misfit, rows in self.constrained)
            chi_square = np.vdot(self.misfit, residual) + sum(misfit @ misfit for misfit, _ in self.constrained)
            self._reduced[key] = self.normal - share.T @ share, share, gradient, float(chi_square)
        return self._reduced[key]


def _by_state(by_thickness: Floats, thickness_basis_nm: Floats) -> Floats:
    """The chain rule: from rows by epoch and surface to columns by element of the state."""
    if len(by_thickness) == 1:
        return by_thickness[0].T @ thickness_basis_nm[0]
    by_state = np.zeros((by_thickness.shape[-1], thickness_basis_nm.shape[-1]))
    for rows, basis in zip(by_thickness.swapaxes(0, 1), thickness_basis_nm.swapaxes(0, 1), strict=True):
        # In a record, each surface has its own few elements.
        used = np.flatnonzero(basis.any(axis=0))
        by_state[:, used] += rows.T @ basis[:, used]
    return by_state

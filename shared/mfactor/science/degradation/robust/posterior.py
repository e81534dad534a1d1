"""The linear problem: thicknesses and errors of the tables, with every other effect integrated out.

How much the bench has lost and how wrong the tables are is not known beforehand, even in size. So a few sizes
are tried, and their answers are averaged by how likely each makes the data.
"""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import numpy as np

from mfactor.arrays import Floats
from mfactor.science.degradation.robust.priors import Effect

# The sizes of the bench's and the apertures' loss that are tried, as multiples of their priors.
LOSS_SCALES = (0.3, 0.8, 2.0)
NEGLIGIBLE = 1e-4


class Hypothesis(NamedTuple):
    """`sizes` are the prior sigmas of the parameters."""

    sizes: Floats
    probability: float
    suspect: str | None


@dataclass(frozen=True, eq=False)
class Whitened:
    """A day's effects, in units in which its measurements have independent errors of 1.

    `root` turns the measurements of each bin into those units.
    """

    effects: Sequence[Effect]
    fine_covariance: Floats
    root: Floats

    @classmethod
    def of(cls, effects: Sequence[Effect], variance: Floats, fine_covariance: Floats) -> "Whitened":
        """`variance` is by measurement and bin. One that is infinite leaves that value out."""
        own = np.minimum(variance.T, 1e6)[:, :, None] * np.eye(len(variance))
        return cls(effects, fine_covariance, np.linalg.inv(np.linalg.cholesky(fine_covariance + own)))

    def columns(self, rows: Floats) -> Floats:
        """From an array by measurement, quantity and bin to one with a column for each quantity."""
        return (self.root @ rows.transpose(2, 0, 1)).reshape(-1, rows.shape[1])

    @cached_property
    def modes(self) -> Floats:
        return np.concatenate([effect.seen_by[:, None, None] * effect.modes for effect in self.effects], axis=1)

    @cached_property
    def design(self) -> Floats:
        return self.columns(self.modes)

    @cached_property
    def spans(self) -> dict[str, slice]:
        ends = np.cumsum([len(effect.modes) for effect in self.effects]).tolist()
        return {e.name: slice(end - len(e.modes), end) for e, end in zip(self.effects, ends, strict=True)}

    @cached_property
    def precisions(self) -> Floats:
        """Of the effects' coefficients, for each of `LOSS_SCALES`."""
        is_loss = np.concatenate([np.full(len(effect.modes), effect.is_loss) for effect in self.effects])
        prior = np.where(is_loss, np.array(LOSS_SCALES)[:, None], 1.0) ** -2
        return self.design.T @ self.design + prior[:, :, None] * np.eye(is_loss.size)

    @cached_property
    def inverse_roots(self) -> Floats:
        return np.linalg.inv(np.linalg.cholesky(self.precisions))

    @cached_property
    def log_determinants(self) -> Floats:
        losses = sum(len(effect.modes) for effect in self.effects if effect.is_loss)
        return 2 * (losses * np.log(LOSS_SCALES) - np.log(np.diagonal(self.inverse_roots, 0, 1, 2)).sum(axis=1))

    def reduced(self, columns: Floats) -> tuple[Floats, Floats]:
        """For each scale, the normal matrix of these columns without the effects, and their share in the effects."""
        shared = self.inverse_roots @ (self.design.T @ columns)
        return columns.T @ columns - shared.transpose(0, 2, 1) @ shared, shared


@dataclass(frozen=True, eq=False)
class Posterior:
    """`suspect` is that of the likeliest hypothesis. The last three are of the likeliest scale of the losses."""

    mean: Floats
    covariance: Floats
    suspect: str | None
    log_evidence: float
    chi_square: float
    scale: int
    coefficients: Floats
    coefficient_root: Floats


def posterior(day: Whitened, jacobian: Floats, misfit: Floats, hypotheses: Sequence[Hypothesis]) -> Posterior:
    """`jacobian` is by measurement, parameter and bin. The parameters' priors are centred on 0."""
    normals, shared = day.reduced(day.columns(np.concatenate([jacobian, misfit[:, None]], axis=1)))
    sizes, count = np.array([hypothesis.sizes for hypothesis in hypotheses]), jacobian.shape[1]
    # Factored with the misfit as its last column, a normal matrix has the root of chi-square in its corner.
    scaling = np.c_[sizes, np.ones(len(sizes))]
    roots = np.linalg.cholesky(normals[:, None] * scaling[:, :, None] * scaling[:, None, :] + np.eye(count + 1))
    diagonal = np.diagonal(roots, 0, 2, 3)
    chi_square = diagonal[..., -1] ** 2 - 1
    log_weight = np.log([hypothesis.probability for hypothesis in hypotheses]) - np.log(diagonal[..., :-1]).sum(axis=-1)
    log_weight += np.log(np.diagonal(day.root, 0, 1, 2)).sum() - (chi_square + day.log_determinants[:, None]) / 2
    weight = np.exp(log_weight - log_weight.max())
    scale, best = np.unravel_index(weight.argmax(), weight.shape)

    kept = np.nonzero(weight > NEGLIGIBLE)
    share = weight[kept] / weight[kept].sum()
    spreads = np.linalg.inv(roots[kept][:, :-1, :-1]) * sizes[kept[1]][:, None, :]
    means = (roots[kept][:, -1:, :-1] @ spreads)[:, 0]
    mean = share @ means
    deviations = np.concatenate([spreads, (means - mean)[:, None]], axis=1) * np.sqrt(share)[:, None, None]
    deviations = deviations.reshape(-1, count)

    likeliest, back = int(share.argmax()), day.inverse_roots[scale]
    return Posterior(
        mean,
        deviations.T @ deviations,
        hypotheses[best].suspect,
        float(log_weight.max() + np.log(weight.sum())),
        float(chi_square[scale, best]),
        int(scale),
        (shared[scale][:, -1] - shared[scale][:, :-1] @ mean) @ back,
        np.vstack([back, spreads[likeliest] @ shared[scale][:, :-1].T @ back]),
    )

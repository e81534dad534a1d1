"""The covariance of the measurements, with every additive effect in it (ATBD eq. 13).

It is never written out. Noise is whitened bin by bin, the local effects are eliminated epoch by epoch, and the few
global ones by one Cholesky factor.
"""

from collections.abc import Sequence
from functools import cached_property, reduce
from itertools import accumulate
from operator import iadd

import numpy as np

from mfactor.arrays import Floats, Mask
from mfactor.execution import blocks_of, in_halves
from mfactor.science.inference.design import Design
from mfactor.science.inference.triangular import cholesky, solved_twice, with_diagonal
from mfactor.science.model.effects import Effect

# The local effects of so many epochs are eliminated at a time, which bounds the memory.
BLOCK_EPOCHS = 64
# With more epochs than these, a second thread pays.
THREAD_EPOCHS = 200


class Covariance:
    """Values are by bin, epoch and path. `noise` has a matrix over the paths for each bin and epoch.

    `scatter` has, as a last axis, further changes of 1 sigma that are independent from epoch to epoch.
    """

    def __init__(self, noise: Floats, present: Mask, effects: Sequence[Effect], scatter: Floats | None = None) -> None:
        both = present[..., None] & present[..., None, :]
        lower = self.noise_root = np.linalg.cholesky(np.where(both, noise, np.eye(present.shape[-1])))
        self.whitening = np.linalg.inv(lower) * both
        self.effects = [effect for effect in effects if not effect.is_local]
        self.local_effects = [effect for effect in effects if effect.is_local]
        self.mean = sum(effect.mean for effect in effects if effect.mean is not None)
        self.design = _design(self.effects, self.whitening)

        self._scatter = np.zeros((*present.shape, 0)) if scatter is None else scatter
        whitened = self.whitening @ self.local_columns()
        local = np.linalg.cholesky(epoch_products(whitened, whitened) + np.eye(whitened.shape[-1]))
        self._local_root = np.linalg.inv(local)
        self.local_basis = np.empty(whitened.swapaxes(0, 1).shape).swapaxes(0, 1)  # As `epoch_products` reads it.
        np.matmul(whitened, self._local_root.transpose(0, 2, 1), out=self.local_basis)
        del whitened
        self.log_determinant = 2 * sum(np.log(np.diagonal(root, 0, -2, -1)).sum() for root in (lower, local))

        self._normal = reduce(iadd, in_halves(self._normal_of, present.shape[1], THREAD_EPOCHS))
        self._latest: tuple[bytes, Floats] | None = None

    def _normal_of(self, part: slice) -> Floats:
        normal = (design := self.design.of_epochs(part)).gram(design)
        for block in self._blocks(part):
            # Eliminating the local effects takes the product of two designs' shares from their own product.
            share = self.design.of_epochs(block).by_epoch(self.local_basis[:, block]).reshape(-1, len(normal))
            normal -= share.T @ share
        return normal

    def local_columns(self, block: slice = np.s_[:]) -> Floats:
        """By bin, epoch, path and local coefficient: the effects', and then the scatter's."""
        scatter = self._scatter[:, block]
        columns = (np.einsum("epj,mb->bepjm", e.weights[block], e.modes) for e in self.local_effects)
        return np.concatenate([*(c.reshape(*scatter.shape[:-1], -1) for c in columns), scatter], axis=-1)

    @cached_property
    def spans(self) -> list[slice]:
        """Of each global effect's coefficients, which run over its weights and, within one, over its modes."""
        return _spans(self.effects)

    @cached_property
    def names(self) -> list[str]:
        """The effect of each of those coefficients."""
        return [e.name for e, span in zip(self.effects, self.spans, strict=True) for _ in range(span.start, span.stop)]

    @cached_property
    def local_spans(self) -> list[slice]:
        return _spans(self.local_effects)

    def rows(self, members: Sequence[tuple[str, str]], epoch: int, path: int) -> Floats:
        """What each coefficient of the global effects of these names and parts adds to one measurement, by bin."""
        rows = np.zeros(self.design.modes.T.shape)
        for effect, span in zip(self.effects, self.spans, strict=True):
            if (effect.name, effect.part) in members:
                rows[:, span] = (effect.weights[epoch, path, :, None, None] * effect.modes).reshape(-1, len(rows)).T
        return rows

    def mean_of(self, members: Sequence[tuple[str, str]], epoch: int, path: int) -> Floats:
        """The prior mean that goes with `rows`."""
        means = (e.mean[:, epoch, path] for e in self.effects if e.mean is not None and (e.name, e.part) in members)
        return sum(means, np.zeros(len(self.whitening)))

    def whitened(self, values: Floats) -> Floats:
        return (self.whitening @ values[..., None])[..., 0]

    def products_with(self, other: Design, part: slice) -> tuple[Floats, Floats]:
        """Those of its columns with themselves and with the global effects', once the local effects are eliminated."""
        theirs = other.of_epochs(part)
        normal, across = theirs.gram(theirs), self.design.of_epochs(part).gram(theirs)
        for block in self._blocks(part):
            share = other.of_epochs(block).by_epoch(basis := self.local_basis[:, block])
            normal -= share.reshape(-1, len(normal)).T @ share.reshape(-1, len(normal))
            across -= self.design.of_epochs(block).dot_low_rank(basis, share)
        return normal, across

    def _blocks(self, part: slice) -> list[slice]:
        return blocks_of(part, BLOCK_EPOCHS) if self.local_effects else []

    def without_local(self, columns: Floats, part: slice = np.s_[:]) -> Floats:
        """Whitened columns of each of these epochs, less what the local effects take up."""
        basis = self.local_basis[:, part]
        return columns - basis @ epoch_products(basis, columns) if self.local_effects else columns

    def factor(self, sizes: Floats) -> Floats:
        """The lower Cholesky factor of the global effects' posterior precision, if their priors have these sizes."""
        if not (latest := self._latest) or latest[0] != sizes.tobytes():
            latest = self._latest = sizes.tobytes(), cholesky(with_diagonal(self._normal, sizes**-2.0))
        return latest[1]

    def estimates(self, whitened: Floats, sizes: Floats) -> tuple[Floats, Floats, Floats]:
        """For a misfit: the global coefficients, the local ones by epoch, and the whitened postfit residual."""
        gradient = self.design.dot(self.without_local(whitened[..., None])[..., 0])
        coefficients = solved_twice(self.factor(sizes), gradient)
        residual = (whitened - self.design.times(coefficients))[..., None]
        local = self._local_root.transpose(0, 2, 1) @ epoch_products(self.local_basis, residual)
        return coefficients, local[..., 0], self.without_local(residual)[..., 0]


def _design(effects: Sequence[Effect], whitening: Floats) -> Design:
    weights = np.concatenate([effect.weights for effect in effects], axis=-1)
    by_field = [effect.modes for effect in effects for _ in range(effect.weights.shape[-1])]
    field_of = np.repeat(np.arange(len(by_field)), [len(modes) for modes in by_field])
    return Design(np.broadcast_to(weights, (len(whitening), *weights.shape)), np.vstack(by_field), field_of, whitening)


def _spans(effects: Sequence[Effect]) -> list[slice]:
    sizes = [effect.weights.shape[-1] * len(effect.modes) for effect in effects]
    return [slice(end - size, end) for size, end in zip(sizes, accumulate(sizes), strict=True)]


def epoch_products(first: Floats, second: Floats) -> Floats:
    """Of the columns of each epoch."""
    bins, epochs, paths, _ = first.shape
    left, right = (c.transpose(1, 0, 2, 3).reshape(epochs, bins * paths, c.shape[-1]) for c in (first, second))
    return left.transpose(0, 2, 1) @ right

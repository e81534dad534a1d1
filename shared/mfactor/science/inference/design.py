"""Columns of a Jacobian that are a field over the measurements times a spectral mode.

Every effect has that form, and shares a field among many coefficients. So the normal equations come from products of
the few fields, and the Jacobian of a long record is never written out.
"""

import math
from dataclasses import dataclass, replace
from functools import cached_property
from itertools import pairwise

import numpy as np

from mfactor.arrays import Floats, Integers
from mfactor.execution import blocks_of

# With up to so many measured values, as a day has, writing the columns out is quicker.
MAX_DENSE_VALUES = 1000
# So many epochs are multiplied at a time, which keeps the products in the processor's cache.
BLOCK_EPOCHS = 16


@dataclass(frozen=True, eq=False)
class Design:
    """Column g is `fields[b, e, p, field_of[g]] * modes[g, b]` in bin b, epoch e and path p. `field_of` never falls.

    `whitening`, a matrix over the paths for each bin and epoch, is applied to that. It is kept apart where the fields
    are alike in all bins, so that they are stored once.
    """

    fields: Floats
    modes: Floats
    field_of: Integers
    whitening: Floats | None = None

    def times(self, coefficients: Floats) -> Floats:
        """By bin, epoch and path."""
        if self._is_small:
            return (self._dense @ coefficients).reshape(len(self._dense), len(self.fields), -1).swapaxes(0, 1)
        spectra = self.modes.T @ ((self.field_of[:, None] == np.arange(self.fields.shape[-1])) * coefficients[:, None])
        return self._whitened((_by_bin(self.fields) @ spectra[..., None]).reshape(*self.fields.shape[:-1], 1))[..., 0]

    def dot(self, values: Floats) -> Floats:
        """The transpose times values by bin, epoch and path."""
        if self._is_small:
            return values.swapaxes(0, 1).ravel() @ self._dense.reshape(-1, len(self.modes))
        sums = (self._weighted(values[..., None]).reshape(len(values), 1, -1) @ _by_bin(self.fields))[:, 0]
        return np.einsum("gb,bg->g", self.modes, sums[:, self.field_of])

    def dot_low_rank(self, basis: Floats, factors: Floats) -> Floats:
        """As `dot`, for the columns `basis[:, e] @ factors[e]`. The fields must be alike in all bins."""
        weighted, total = self._weighted(basis), np.zeros((len(self.modes), factors.shape[-1]))
        for path in range(basis.shape[2]):
            # A path is measured in a part of the epochs, and sees a part of the fields.
            epochs = np.flatnonzero(weighted[:, :, path].any(axis=(0, 2)))
            used = np.flatnonzero((fields := self.fields[0, epochs, path]).any(axis=0))
            columns = weighted[:, :, path].swapaxes(0, 1)[epochs] @ factors[epochs]
            for field, of_field in zip(used.tolist(), np.tensordot(fields[:, used], columns, (0, 0)), strict=True):
                span = self._spans[field][1]
                total[span] += self.modes[span] @ of_field
        return total

    def of_epochs(self, block: slice) -> "Design":
        if (fields := self.fields[:, block]).shape == self.fields.shape:
            return self
        return replace(self, fields=fields, whitening=None if self.whitening is None else self.whitening[:, block])

    def rows(self, epoch: int) -> Floats:
        """Written out for one epoch: by bin, path and coefficient."""
        one = self.of_epochs(slice(epoch, epoch + 1))
        return one._whitened(one.fields)[:, 0][..., self.field_of] * self.modes.T[:, None]

    def gram(self, other: "Design") -> Floats:
        """The transpose times the other's columns."""
        if self._is_small:
            return self._dense.reshape(-1, len(self.modes)).T @ other._dense.reshape(-1, len(other.modes))
        products = np.empty((len(self.fields), self.fields.shape[-1], other.fields.shape[-1]))
        for number, of_bin in enumerate(products):
            theirs = self._weighted(other._whitened(other.fields[number], number), number)
            of_bin[:] = np.tensordot(self.fields[number], theirs, ((0, 1), (0, 1)))
        return np.vstack(
            [self.modes[span] @ (products[:, field, other.field_of] * other.modes.T) for field, span in self._spans]
        )

    def by_epoch(self, columns: Floats) -> Floats:
        """The products with columns that each epoch has to itself. Those are by bin, epoch, path and column.

        The result is by epoch, column and coefficient.
        """
        bins, epochs, _, count = columns.shape
        if self._is_small:
            return columns.transpose(1, 3, 0, 2).reshape(epochs, count, -1) @ self._dense
        products = np.empty((len(self.modes), epochs, count))
        for block in blocks_of(slice(0, epochs), BLOCK_EPOCHS):
            part = self.of_epochs(block)
            by_field = np.empty((self.fields.shape[-1], *part.fields.shape[:2], count))
            np.matmul(part.fields.swapaxes(2, 3), part._weighted(columns[:, block]), out=by_field.transpose(1, 2, 0, 3))
            for field, span in self._spans:
                of_field = self.modes[span] @ by_field[field].reshape(bins, -1)
                products[span, block] = of_field.reshape(len(of_field), by_field.shape[2], count)
        return products.transpose(1, 2, 0)

    def _whitened(self, columns: Floats, bins: int | slice = np.s_[:]) -> Floats:
        return columns if self.whitening is None else self.whitening[bins] @ columns

    def _weighted(self, whitened: Floats, bins: int | slice = np.s_[:]) -> Floats:
        """The transpose of `_whitened`."""
        return whitened if self.whitening is None else self.whitening[bins].swapaxes(-1, -2) @ whitened

    @cached_property
    def _is_small(self) -> bool:
        return math.prod(self.fields.shape[:-1]) <= MAX_DENSE_VALUES

    @cached_property
    def _dense(self) -> Floats:
        """By epoch, value and coefficient."""
        columns = self._whitened(self.fields).transpose(1, 0, 2, 3)[..., self.field_of] * self.modes.T[:, None]
        return columns.reshape(len(columns), -1, len(self.modes))

    @cached_property
    def _spans(self) -> list[tuple[int, slice]]:
        edges = np.searchsorted(self.field_of, np.arange(self.fields.shape[-1] + 1))
        return [(field, slice(*ends)) for field, ends in enumerate(pairwise(edges))]


def _by_bin(fields: Floats) -> Floats:
    bins, epochs, paths, count = fields.shape
    return fields.reshape(bins, epochs * paths, count)

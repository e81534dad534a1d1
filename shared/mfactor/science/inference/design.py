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

# With up to so many measured values, as a day has, writing the columns out is quicker.
MAX_DENSE_VALUES = 1000
# So many epochs are multiplied at a time, which keeps the products in the processor's cache.
BLOCK_EPOCHS = 32


@dataclass(frozen=True, eq=False)
class Design:
    """Column g is `fields[b, e, p, field_of[g]] * modes[g, b]` in bin b, epoch e and path p. `field_of` never falls."""

    fields: Floats
    modes: Floats
    field_of: Integers

    def transformed(self, matrices: Floats) -> "Design":
        """With a matrix over the paths applied in each bin and epoch."""
        return replace(self, fields=matrices @ self.fields)

    def times(self, coefficients: Floats) -> Floats:
        """By bin, epoch and path."""
        if self._is_small:
            return (self._dense @ coefficients).reshape(len(self._dense), len(self.fields), -1).swapaxes(0, 1)
        spectra = self.modes.T @ ((self.field_of[:, None] == np.arange(self.fields.shape[-1])) * coefficients[:, None])
        return (self._by_bin @ spectra[..., None]).reshape(self.fields.shape[:-1])

    def dot(self, values: Floats) -> Floats:
        """The transpose times values by bin, epoch and path."""
        if self._is_small:
            return values.swapaxes(0, 1).ravel() @ self._dense.reshape(-1, len(self.modes))
        sums = (values.reshape(len(values), 1, -1) @ self._by_bin)[:, 0]
        return np.einsum("gb,bg->g", self.modes, sums[:, self.field_of])

    def dot_columns(self, columns: Floats) -> Floats:
        """As `dot`, for columns that are the values' last axis."""
        products = self._by_bin.transpose(0, 2, 1) @ columns.reshape(len(columns), -1, columns.shape[-1])
        return np.vstack([self.modes[span] @ products[:, field] for field, span in self._spans])

    def of_epochs(self, block: slice) -> "Design":
        fields = self.fields[:, block]
        return self if fields.shape == self.fields.shape else replace(self, fields=fields)

    def rows(self, epoch: int) -> Floats:
        """Written out for one epoch: by bin, path and coefficient."""
        return self.fields[:, epoch][..., self.field_of] * self.modes.T[:, None]

    def gram(self, other: "Design") -> Floats:
        """The transpose times the other's columns."""
        if self._is_small:
            return self._dense.reshape(-1, len(self.modes)).T @ other._dense.reshape(-1, len(other.modes))
        products, found = self._by_bin.transpose(0, 2, 1) @ other._by_bin, np.empty((len(self.modes), len(other.modes)))
        for field, span in self._spans:
            found[span] = self.modes[span] @ (products[:, field, other.field_of] * other.modes.T)
        return found

    def by_epoch(self, columns: Floats) -> Floats:
        """The products with columns that each epoch has to itself. Those are by bin, epoch, path and column.

        The result is by epoch, column and coefficient.
        """
        bins, epochs, _, count = columns.shape
        if self._is_small:
            return columns.transpose(1, 3, 0, 2).reshape(epochs, count, -1) @ self._dense
        found = np.empty((epochs, count, len(self.modes)))
        for start in range(0, epochs, BLOCK_EPOCHS):
            block = np.s_[start : start + BLOCK_EPOCHS]
            products = self.fields[:, block].swapaxes(2, 3) @ columns[:, block]
            by_field = np.ascontiguousarray(products.transpose(2, 0, 1, 3))
            for field, span in self._spans:
                own = by_field[field].reshape(bins, -1).T @ self.modes[span].T
                found[block, :, span] = own.reshape(-1, count, own.shape[-1])
        return found

    @cached_property
    def _is_small(self) -> bool:
        return math.prod(self.fields.shape[:-1]) <= MAX_DENSE_VALUES

    @property
    def _by_bin(self) -> Floats:
        bins, epochs, paths, fields = self.fields.shape
        return self.fields.reshape(bins, epochs * paths, fields)

    @cached_property
    def _dense(self) -> Floats:
        """By epoch, value and coefficient."""
        columns = self.fields.transpose(1, 0, 2, 3)[..., self.field_of] * self.modes.T[:, None]
        return columns.reshape(len(columns), -1, len(self.modes))

    @cached_property
    def _spans(self) -> list[tuple[int, slice]]:
        edges = np.searchsorted(self.field_of, np.arange(self.fields.shape[-1] + 1))
        return [(field, slice(*ends)) for field, ends in enumerate(pairwise(edges))]

"""A smoother for each column of a series, with the process noise that its own values support (ATBD eq. 22, 23).

A column is a regression, plus a Gaussian process, plus white noise. The processes are a random walk, a trend whose
slope wanders, and their sum, each at many sizes. Their estimates are averaged by the restricted marginal likelihood
(Patterson and Thompson 1971). All columns share their days, so one eigendecomposition serves all sizes and columns.
"""

from collections.abc import Sequence
from itertools import chain, pairwise
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from mfactor.arrays import Floats, Mask
from mfactor.execution import in_halves
from mfactor.science import constants as const
from mfactor.science.statistics import TINY_VARIANCE, noise_from_differences

# The variances of a process beside the noise. Above 1, the prior probability of each falls in proportion.
SIZES = 10.0 ** np.arange(-3, 8)
# A regressor is left out if no more than this share of it is new.
COLLINEAR_SHARE = 1e-6
# With more days than these, a second thread pays.
THREAD_DAYS = 200


class Estimated(NamedTuple):
    """By column."""

    value: Floats
    variance: Floats


class Smoother:
    """`values` is by day and column, and `noise` the stated variance of each column for a `count` of 1.

    `regressors` gives a row for each of some days, whose coefficients have no prior. One that the days cannot tell
    from those before it gets 0. At each of the `breaks` the processes start anew.
    """

    def __init__(
        self,
        days: Floats,
        values: Floats,
        noise: Floats,
        regressors: Floats,
        groups: Sequence[slice] = (),
        breaks: Sequence[float] = (),
        count: Floats | float = 1.0,
    ) -> None:
        self._days, self._root = days, np.sqrt(count * np.ones(days.size))
        self._starts = days[np.unique(np.searchsorted(days, [days[0], *(b for b in breaks if b <= days[-1])]))]
        self._used = _independent(fixed := self._root[:, None] * regressors)
        basis, upper = np.linalg.qr(fixed[:, self._used], mode="complete")
        rank = int(self._used.sum())
        self._inverse, contrasts = np.linalg.solve(upper[:rank], basis[:, :rank].T), basis[:, rank:]
        self._kernels = self._covariances(days) * self._root[:, None]
        variances, vectors = np.linalg.eigh(contrasts.T @ self._kernels @ contrasts)
        self._vectors = contrasts @ vectors
        self._damping = 1 / (1 + SIZES[:, None] * np.maximum(variances[:, None], 0.0))
        columns, noise = values.shape[1], noise * np.ones(values.shape[1])
        self._scaled_weights = np.empty((len(const.MIXTURES), SIZES.size, columns))
        self._coefficients, self._in_regression = (
            np.empty((rank, columns)),
            self._inverse @ self._kernels @ self._vectors,
        )
        # Group by group, as a record's columns at once would take a gigabyte.
        pooled = [group.indices(columns)[:2] for group in groups]
        edges = list(pairwise(sorted({0, columns, *chain(*pooled)})))

        def fit(part: slice) -> list[NDArray[np.float32]]:
            spans = ((slice(*ends), ends in pooled) for ends in edges[part])
            return [self._fit(span, self._root[:, None] * values[:, span], noise[span], how) for span, how in spans]

        self._amplitudes = list(chain(*in_halves(fit, len(edges), 1 if days.size > THREAD_DAYS else len(edges))))

    def _fit(self, span: slice, weighted: Floats, noise: Floats, is_pooled: bool) -> NDArray[np.float32]:
        """It returns the amplitudes of each mixture's eigenvectors."""
        amplitudes = self._vectors.swapaxes(1, 2) @ weighted
        freedom = self._vectors.shape[2] + const.STATED_NOISE_VALUES
        scale = (self._damping @ amplitudes**2 + const.STATED_NOISE_VALUES * noise) / freedom + TINY_VARIANCE
        weights = _posterior((np.log(self._damping).sum(axis=-1)[..., None] - freedom * np.log(scale)) / 2, is_pooled)
        amplitudes *= self._damping.swapaxes(1, 2) @ (SIZES[:, None] * weights)
        kept = amplitudes.astype(np.float32)  # Those of a mission would take 150 MB.
        amplitudes[:] = kept  # The regression must make up for just these.
        self._scaled_weights[..., span] = weights * scale
        self._coefficients[:, span] = self._inverse @ weighted - (self._in_regression @ amplitudes).sum(axis=0)
        return kept

    def at(self, day: float, regressors: Floats) -> Estimated:
        """The regression with this row, plus the process."""
        return self.over(np.array([day]), regressors[None])[0]

    def over(self, days: Floats, regressors: Floats) -> list[Estimated]:
        """As `at`, and several times as quick as one day after the other."""
        return self._estimated(
            regressors, self._covariances(days), _kernels(days, days, self._starts).diagonal(0, 1, 2)
        )

    def coefficient(self, number: int) -> Estimated:
        """Of one regressor. One that was left out has no variance either."""
        row, none = np.eye(self._used.size)[[number]], np.zeros((len(const.MIXTURES), 1))
        return self._estimated(row, np.zeros((*none.shape, self._days.size)), none)[0]

    def _estimated(self, regressors: Floats, across: Floats, prior: Floats) -> list[Estimated]:
        """Universal kriging. `across` is the covariance with each value, `prior` the variance, by mixture and day."""
        rows = regressors[:, self._used]
        gain, value = rows @ self._inverse, rows @ self._coefficients
        variance = np.zeros(value.shape)
        for number, (kernel, vectors) in enumerate(zip(self._kernels, self._vectors, strict=True)):
            rest = across[number] - gain @ kernel.T
            explained = SIZES**2 * ((rest @ vectors) ** 2 @ self._damping[number].T)
            of_process = np.outer(prior[number] - np.sum(gain * (across[number] + rest), axis=1), SIZES)
            by_size = np.sum(gain**2, axis=1, keepdims=True) + of_process - explained
            variance += np.maximum(by_size, 0.0) @ self._scaled_weights[number]
            projected = across[number] @ vectors
            value += np.hstack([projected @ of_group[number] for of_group in self._amplitudes])
        return list(map(Estimated, value, variance))

    def _covariances(self, days: Floats) -> Floats:
        """With the weighted values, by mixture."""
        return _kernels(days, self._days, self._starts) * self._root


def _kernels(first: Floats, second: Floats, starts: Floats) -> Floats:
    """By mixture. Days after different starts are independent, and those before the first have no process."""
    (row, since), (column, until) = (
        (segment := np.maximum(np.searchsorted(starts, days, "right") - 1, 0), np.maximum(days - starts[segment], 0.0))
        for days in (first, second)
    )
    shorter, longer = np.minimum.outer(since, until), np.maximum.outer(since, until)
    trend = shorter**2 * (3 * longer - shorter) / 6 + const.WANDERED_DAYS * np.outer(since, until)
    unit = const.UNIT_DAYS
    parts = np.array([shorter / unit, trend / (unit**3 / 3 + const.WANDERED_DAYS * unit**2)])
    return np.tensordot(const.MIXTURES, parts, 1) * (row[:, None] == column)


def _posterior(log_likelihood: Floats, is_pooled: bool) -> Floats:
    """By mixture, size and column. In a group the prior is the mean of its posteriors (empirical Bayes)."""
    likelihood = np.exp(log_likelihood - log_likelihood.max(axis=(0, 1))).reshape(-1, log_likelihood.shape[2])
    first = np.tile(1 / np.maximum(SIZES, 1.0), len(const.MIXTURES))
    prior = first = first / first.sum()
    for _ in range(const.POOLING_ROUNDS * is_pooled):
        prior = (prior * (likelihood @ (1 / (prior @ likelihood))) + first) / (likelihood.shape[1] + 1)
    return (likelihood * prior[:, None] / (prior @ likelihood)).reshape(log_likelihood.shape)


def _independent(columns: Floats) -> Mask:
    used, basis = np.zeros(columns.shape[1], dtype=bool), np.zeros((len(columns), 0))
    for number, column in enumerate(columns.T):
        new = column - basis @ (basis.T @ column)
        if (length := np.linalg.norm(new)) > COLLINEAR_SHARE * np.linalg.norm(column):
            used[number], basis = True, np.c_[basis, new / length]
    return used


def filled(days: Floats, values: Floats) -> Floats:
    """By day and column. A NaN is interpolated in time, and a column that has nothing else is 0."""
    known, values = np.isfinite(values), np.nan_to_num(values)
    for column in np.flatnonzero(known.any(axis=0) & ~known.all(axis=0)):
        values[:, column] = np.interp(days, days[known[:, column]], values[known[:, column], column])
    return values


def without_spikes(values: Floats, sigma: Floats | None = None, onset: float = 1.0) -> Floats:
    """By day and column. A value that leaves both its neighbours, as after a particle hit, gets their mean.

    `sigma` is each column's scatter, by default that from day to day. The change sets in over `onset` sigma, as a
    sharp limit would let an input's rounding decide it.
    """
    if len(values) < const.MIN_SPIKE_VALUES:
        return values
    before, middle, after = values[:-2], values[1:-1], values[2:]
    nearer = np.clip(middle, np.minimum(before, after), np.maximum(before, after))
    scatter = np.sqrt((noise_from_differences(values) if sigma is None else sigma) ** 2 + TINY_VARIANCE)
    share = np.clip((np.abs(middle - nearer) / scatter - const.SPIKE_SIGMAS) / onset, 0.0, 1.0)
    # The farther neighbour may be a larger spike of the other sign.
    mean = np.clip((before + after) / 2, nearer - const.SPIKE_SIGMAS * scatter, nearer + const.SPIKE_SIGMAS * scatter)
    return np.vstack([values[0], middle + share * (mean - middle), values[-1]])

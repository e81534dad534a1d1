"""A smoother for each column of a series, with the process noise that its own values support (ATBD eq. 22, 23).

A column is a regression, plus a Gaussian process, plus white noise. The processes are a random walk, a trend whose
slope wanders, and their sum, each at many sizes. Their estimates are averaged by the restricted marginal likelihood
(Patterson and Thompson 1971). All columns share their days, so one eigendecomposition serves all sizes and columns.
"""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from mfactor.arrays import Floats, Mask
from mfactor.science.statistics import TINY_VARIANCE, noise_from_differences

# A process of size 1 changes by the noise of one value in so many days.
UNIT_DAYS = 30.0
# A trend starts with the slope that it would have after wandering for so many days.
SLOPE_DAYS = 300.0
# The variances of a process beside the noise. Above 1, the prior probability of each falls in proportion.
SIZES = 10.0 ** np.arange(-3, 8)
# The weights of the random walk and of the trend in each process.
MIXTURES = ((1.0, 0.0), (0.0, 1.0), (0.1, 1.0))
# The stated noise counts as so many values.
STATED_NOISE_VALUES = 3.0
# The columns of a group learn their prior from each other in so many rounds.
POOLING_ROUNDS = 3
# A value that lies so many sigma beyond both its neighbours is a spike. Fewer values have no sigma to judge it by.
SPIKE_SIGMAS, MIN_SPIKE_VALUES = 6.0, 6
# A regressor is left out if no more than this share of it is new.
COLLINEAR_SHARE = 1e-6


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
        weighted, fixed = self._root[:, None] * values, self._root[:, None] * regressors
        self._used = _independent(fixed)
        basis, upper = np.linalg.qr(fixed[:, self._used], mode="complete")
        rank = int(self._used.sum())
        self._inverse, contrasts = np.linalg.solve(upper[:rank], basis[:, :rank].T), basis[:, rank:]
        self._kernels = self._covariances(days) * self._root[:, None]
        self._vectors, self._damping, projections, squares = [], [], [], []
        for kernel in self._kernels:
            variances, vectors = np.linalg.eigh(contrasts.T @ kernel @ contrasts)
            self._vectors.append(contrasts @ vectors)
            self._damping.append(1 / (1 + np.outer(SIZES, np.maximum(variances, 0.0))))
            projections.append(self._vectors[-1].T @ weighted)
            squares.append(self._damping[-1] @ projections[-1] ** 2)
        freedom = contrasts.shape[1] + STATED_NOISE_VALUES
        scale = (np.array(squares) + STATED_NOISE_VALUES * noise) / freedom + TINY_VARIANCE
        weights = _posterior((np.log(self._damping).sum(axis=-1)[..., None] - freedom * np.log(scale)) / 2, groups)
        self._scaled_weights = weights * scale
        self._amplitudes = np.array(
            [
                vectors @ (projected * (damping.T @ (SIZES[:, None] * own)))
                for vectors, projected, damping, own in zip(
                    self._vectors, projections, self._damping, weights, strict=True
                )
            ]
        )
        process = (self._inverse @ self._kernels @ self._amplitudes).sum(axis=0)
        self._coefficients = self._inverse @ weighted - process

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
        row, none = np.eye(self._used.size)[[number]], np.zeros((len(MIXTURES), 1))
        return self._estimated(row, np.zeros((*none.shape, self._days.size)), none)[0]

    def _estimated(self, regressors: Floats, across: Floats, own: Floats) -> list[Estimated]:
        """Universal kriging. `across` is the covariance with each value and `own` the variance, by mixture and day."""
        rows = regressors[:, self._used]
        gain, value = rows @ self._inverse, rows @ self._coefficients
        variance = np.zeros(value.shape)
        for number, (kernel, vectors) in enumerate(zip(self._kernels, self._vectors, strict=True)):
            left = across[number] - gain @ kernel.T
            explained = SIZES**2 * ((left @ vectors) ** 2 @ self._damping[number].T)
            of_process = np.outer(own[number] - np.sum(gain * (across[number] + left), axis=1), SIZES)
            by_size = np.sum(gain**2, axis=1, keepdims=True) + of_process - explained
            variance += np.maximum(by_size, 0.0) @ self._scaled_weights[number]
            value += across[number] @ self._amplitudes[number]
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
    trend = shorter**2 * (3 * longer - shorter) / 6 + SLOPE_DAYS * np.outer(since, until)
    parts = np.array([shorter / UNIT_DAYS, trend / (UNIT_DAYS**3 / 3 + SLOPE_DAYS * UNIT_DAYS**2)])
    return np.tensordot(MIXTURES, parts, 1) * (row[:, None] == column)


def _posterior(log_likelihood: Floats, groups: Sequence[slice]) -> Floats:
    """By mixture, size and column. In a group the prior is the mean of its posteriors (empirical Bayes)."""
    likelihood = np.exp(log_likelihood - log_likelihood.max(axis=(0, 1)))
    first = np.ones((len(MIXTURES), 1)) / np.maximum(SIZES, 1.0)
    first /= first.sum()
    weights = likelihood * first[..., None]
    for span in groups:
        own, prior = likelihood[..., span].reshape(first.size, -1), first.ravel()
        for _ in range(POOLING_ROUNDS):
            prior = (prior * (own @ (1 / (prior @ own))) + first.ravel()) / (own.shape[1] + 1)
        weights[..., span] = likelihood[..., span] * prior.reshape(*first.shape, 1)
    return weights / weights.sum(axis=(0, 1))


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


def without_spikes(values: Floats) -> Floats:
    """By day and column. A value that leaves both its neighbours, as after a particle hit, gets their mean."""
    if len(values) < MIN_SPIKE_VALUES:
        return values
    before, own, after = values[:-2], values[1:-1], values[2:]
    beyond = np.abs(own - np.clip(own, np.minimum(before, after), np.maximum(before, after)))
    is_spike = beyond > SPIKE_SIGMAS * noise_from_differences(values)
    return np.vstack([values[0], np.where(is_spike, (before + after) / 2, own), values[-1]])

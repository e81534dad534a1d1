"""What else the postfit residuals of a window would support: an outlier, a step or a ramp (ATBD eq. 28, 29).

Each is a pattern over the measurements. Its Bayes factor follows from the innovations and their covariance without a
further fit, and that of a lasting one from their cumulative sum (de Jong and Penzer 1998).
"""

from collections.abc import Iterable, Iterator, Sequence
from dataclasses import dataclass
from typing import Any, Literal

import numpy as np

from mfactor.arrays import Floats, Integers, Mask
from mfactor.science import constants as const
from mfactor.science.constants import Part
from mfactor.science.inference.covariance import epoch_products
from mfactor.science.inference.posterior import Posterior
from mfactor.science.model.changes import states_behind
from mfactor.science.model.kernels import spectral_modes
from mfactor.science.observe.bins import Bins
from mfactor.science.statistics import robust_sigma

Kind = Literal["outlier", "stretch", "reference", "source", "gain", "film"]

# So many epochs are multiplied at a time, to bound the memory. A course with a smaller share of jumps is sparse.
BLOCK_EPOCHS, SPARSE_SHARE = 8, 0.05


@dataclass(frozen=True, eq=False)
class Candidate:
    """It holds from epoch `first` to epoch `last`, for one state or for all.

    `modes` are the spectra that it may have, and `size` the estimate of its ln(signal), both by bin.
    """

    kind: Kind
    state: int | None
    first: int
    last: int
    is_ramp: bool
    log_odds: float
    modes: Floats
    size: Floats


class _Series:
    """The innovations of some epochs along the sum of some spans of columns: their scores, and their precision.

    That of a course is the sum of its epochs' `precisions`, less the square of the sum of the rows that `take` gets.
    """

    def __init__(
        self, epochs: Integers, spans: Sequence[slice], scores: Floats, precisions: Floats, width: int
    ) -> None:
        self.epochs, self._spans = epochs, spans
        self.scores = np.sum([scores[epochs, span] for span in spans], axis=0)
        self.precisions = np.sum([precisions[epochs, first, second] for first in spans for second in spans], axis=0)
        self._cumulative = np.zeros((epochs.size + 1, self.scores.shape[1], width))

    def take(self, rows: Floats, first: int) -> None:
        """Those of the epochs from `first` on, whose later ones have been taken."""
        for number in np.flatnonzero((first <= self.epochs) & (self.epochs < first + len(rows)))[::-1]:
            of_epoch = rows[self.epochs[number] - first]
            self._cumulative[number] = sum((of_epoch[span] for span in self._spans), self._cumulative[number + 1])

    def precision(self, courses: Floats) -> Floats:
        """Most courses change their value in few places, so their sums are quickest from the cumulative one."""
        jumps: Any = np.diff(courses, axis=1, prepend=0.0)
        if np.count_nonzero(jumps) < SPARSE_SHARE * jumps.size:
            from scipy.sparse import csr_array  # Late, as most processes never screen.

            jumps = csr_array(jumps)
        shared = (jumps @ self._cumulative[:-1].reshape(len(self.precisions), -1)).reshape(
            -1, *self._cumulative.shape[1:]
        )
        return np.tensordot(courses**2, self.precisions, 1) - shared @ shared.swapaxes(1, 2)


class Innovations:
    """Each epoch has a column for each shape on each path, and then one for each film.

    The films that several states see come first. A step of any other is a change of its state's source.
    `has_levels` says that an instrument model knows each state's level.
    """

    def __init__(self, posterior: Posterior, bins: Bins, has_levels: bool = False) -> None:
        self._has_levels = has_levels
        gaussian, covariance, epochs = posterior.gaussian, posterior.problem.covariance, posterior.problem.epochs
        residual, self._epochs, self._present = gaussian.estimates[2], epochs, epochs.counted
        self._shapes = const.SHAPE_SIZE * _shapes(bins, np.sum(residual**2, axis=(1, 2)))
        shaped = np.einsum("beqp,mb->beqpm", covariance.whitening, self._shapes).reshape(*residual.shape, -1)
        behind = (states_behind(surface, epochs.profile) for surface in epochs.profile.surfaces)
        is_own = [len(states) == 1 and None not in states for states in behind]
        films = const.FILM_STEP_NM * gaussian.linearised.by_thickness[..., np.argsort(is_own, kind="stable")]
        self._films = (covariance.noise_root @ films)[:, np.flatnonzero(self._present.any(axis=1))[-1]].sum(axis=1)
        # Residuals that scatter more than their stated noise say that much less.
        scatter = robust_sigma(residual[epochs.present]) if epochs.present.sum() >= const.MIN_SCATTER_VALUES else 1.0
        columns = np.concatenate([shaped, films], axis=-1) / max(scatter, 1.0)
        reduced = covariance.without_local(columns)
        scores = np.einsum("bepc,bep->ec", columns, residual) / max(scatter, 1.0)
        precisions = epoch_products(columns, reduced)
        used = np.asarray(columns.any(axis=(0, 2)))

        def series(numbers: Integers, spans: Sequence[slice]) -> _Series:
            return _Series(numbers, spans, scores, precisions, gaussian.sizes.joint.size)

        count, measured = len(self._shapes), np.flatnonzero(self._present.any(axis=1))
        spans = [slice(path * count, (path + 1) * count) for path in range(len(epochs.paths))]
        places = {state: np.nonzero((epochs.state == state) & self._present) for state in epochs.reference_days}
        self._states = {state: series(at, [spans[path[0]]]) for state, (at, path) in places.items() if at.size}
        self._all, self._of_films = series(measured, spans), series(measured, [slice(start := spans[-1].stop, None)])
        self._of_shared_films = series(measured, [slice(start, start + is_own.count(False))])
        for first in reversed(range(0, epochs.days.size, BLOCK_EPOCHS)):
            some = reduced[:, block := slice(first, first + BLOCK_EPOCHS)]
            parts = gaussian.linearised.by_epoch(some, block), covariance.design.of_epochs(block).by_epoch(some)
            rows = np.concatenate(parts, axis=-1)
            rows[used[block]] = gaussian.combined_root(rows[used[block]])
            for taking in (*self._states.values(), self._all, self._of_films, self._of_shared_films):
                taking.take(rows, first)

    def clear(self, log_odds: float, smallest: Floats) -> list[Candidate]:
        """Those with more than these log odds that exceed the `smallest` size in some bin, the most probable first."""

        def ranked(candidates: Iterable[Candidate], least: float) -> list[Candidate]:
            kept = (c for c in candidates if c.log_odds > least and (np.abs(c.size) > smallest).any())
            return sorted(kept, key=lambda candidate: -candidate.log_odds)

        likely = ranked(self.candidates(), const.EDGE_LOG_ODDS)
        # A running mean smears a bad stretch, so an edge in one is no reason to leave months out.
        single = {state.id for state in self._epochs.profile.states if not state.is_running_mean}
        edges = {(c.state, c.kind): c for c in reversed(likely) if c.state in single and not c.is_ramp}
        return ranked([*likely, *(run for edge in edges.values() for run in self.stretches(edge))], log_odds)

    def candidates(self) -> Iterator[Candidate]:
        """Every outlier, step and ramp. A flawed reference, of one state or of all, is a step before the window."""
        for state, series in self._states.items():
            yield from self._tested("outlier", state, series, np.eye(series.epochs.size))
            yield from self._lasting("source", state, series)
            if self._present.any(axis=0).sum() > 1:
                yield from self._tested("reference", state, series, np.ones((1, series.epochs.size)))
        if self._present.any(axis=0).sum() > 1 and self._epochs.ages[0] > 0:
            yield from self._tested("reference", None, self._all, np.ones((1, self._all.epochs.size)))
        yield from self._lasting("gain", None, self._all)
        yield from self._lasting("film", None, self._of_films, self._of_shared_films)

    def stretches(self, near: Candidate) -> Iterator[Candidate]:
        """Runs of one state's measurements that begin or end where this candidate of that state does.

        One that reaches the window's end is a step. So is one from its start, unless the level tells them apart.
        """
        assert near.state is not None
        series = self._states[near.state]
        edge, numbers = int(np.searchsorted(series.epochs, near.first)), np.arange(series.epochs.size)
        ends = {(min(at, other), max(at, other)) for at in (edge, edge + 1) for other in numbers.tolist()}
        inner = (run for run in sorted(ends) if (run[0] or self._has_levels) and run[0] + 1 < run[1] < numbers.size)
        runs = [(first <= numbers) & (numbers < last) for first, last in inner]
        yield from self._tested("stretch", near.state, series, np.array(runs, dtype=float))

    def _lasting(
        self, kind: Kind, state: int | None, series: _Series, of_steps: _Series | None = None
    ) -> Iterator[Candidate]:
        days = self._epochs.days[series.epochs]
        yield from self._tested(kind, state, of_steps or series, _steps(days.size))
        starts = days[: -const.RAMP_EVERY : const.RAMP_EVERY, None]
        yield from self._tested(kind, state, series, np.maximum(days - starts, 0) / (days[-1] - starts), is_ramp=True)

    def _tested(
        self, kind: Kind, state: int | None, series: _Series, courses: Floats, is_ramp: bool = False
    ) -> Iterator[Candidate]:
        """A candidate for each course over these epochs, with the likeliest of its shapes: one of them, or all."""
        if not courses.size or not series.scores.size:
            return
        scores, precision, count = courses @ series.scores, series.precision(courses), series.scores.shape[1]
        sizes = np.ones((1 + (kind != "film"), count))
        sizes[1:, 1:] = const.COLOUR_SHARE
        joint, scaled = precision[:, None] * sizes[:, None] * sizes[..., None] + np.eye(count), scores[:, None] * sizes
        together, diagonal = np.linalg.solve(joint, scaled[..., None])[..., 0], joint[:, 0].diagonal(0, 1, 2).clip(1)
        log_odds = np.c_[
            (scores**2 / diagonal - np.log(diagonal)) / 2 - np.log(count) * (np.arange(count) > 0),
            (np.sum(scaled * together, axis=-1) - np.linalg.slogdet(joint)[1]) / 2,
        ]
        log_odds += const.LOG_PRIOR[kind] + const.RAMP_LOG_PRIOR * is_ramp
        shapes = self._films.T[:count] if kind == "film" else self._shapes
        for number, (course, best) in enumerate(zip(courses, log_odds.argmax(axis=1), strict=True)):
            modes = sizes[best - count, :, None] * shapes if best >= count else shapes[[best]]
            size = (together[number, best - count] if best >= count else (scores / diagonal)[number, [best]]) @ modes
            first, *_, last = series.epochs[course > 0].repeat(2).tolist()
            yield Candidate(kind, state, first, last, is_ramp, float(log_odds[number, best]), modes, size)


def _steps(count: int) -> Floats:
    """A course from each epoch but the first."""
    return np.triu(np.ones((count, count)))[1:]


def _shapes(bins: Bins, misfit: Floats) -> Floats:
    channels: Mask = bins.channel == np.unique(bins.channel)[:, None]
    has_few = len(channels) <= const.CHANNEL_SHAPES
    if has_few and len(channels) == bins.channel.size:
        return np.vstack([np.ones(bins.channel.size), channels])
    envelope = bins.centre_nm.min() / bins.centre_nm
    broad = spectral_modes(bins.centre_nm, envelope, [Part(1.0, const.BROAD / 2)])[: const.BROAD_SHAPES]
    worst = np.eye(bins.channel.size)[np.argsort(misfit)[-const.WORST_BINS :]]
    return np.vstack([np.ones(bins.channel.size), *(channels if has_few else ()), broad, worst])

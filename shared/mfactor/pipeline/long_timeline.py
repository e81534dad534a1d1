"""Every day of a long span, computed some months at a time, on all cores and in bounded memory."""

from collections.abc import Iterator, Sequence
from contextlib import AbstractContextManager
from dataclasses import replace
from datetime import date, timedelta
from functools import cache
from typing import NamedTuple, TypeVar

import numpy as np

from mfactor.config.settings import Settings
from mfactor.execution import Executor
from mfactor.pipeline.monitors.history import History
from mfactor.pipeline.monitors.scanner_summary import DaySummary
from mfactor.pipeline.span import Span
from mfactor.pipeline.workspace import Workspace
from mfactor.science.track.values import DayValues

T = TypeVar("T")
# Each part also reads about three months around it.
PART_DAYS = 120


class Part(NamedTuple):
    """`summaries` are of the days that have measurements."""

    days: list[DayValues]
    summaries: list[DaySummary]


def long_timeline(
    settings: Settings, span: Span, spectra_every: int, executor: Executor
) -> AbstractContextManager[Iterator[Part]]:
    """The first day has spectra, and every `spectra_every`th after it."""
    days = [(span.first + timedelta(days=n), n % spectra_every == 0) for n in range(span.days)]
    return executor(_part, [(settings, part, span.data_until) for part in in_parts(days)])


def in_parts(days: Sequence[T]) -> list[Sequence[T]]:
    """An even number of parts lets two cores end together."""
    size = -(-len(days) // (2 * round(len(days) / PART_DAYS / 2) or 1))
    return [days[start : start + size] for start in range(0, len(days), size)]


@cache
def _history(settings: Settings) -> History:
    return Workspace(settings).history(compute=True)


def _part(settings: Settings, days: Sequence[tuple[date, bool]], until: date) -> Part:
    first, last = days[0][0], days[-1][0]
    support = _history(settings).support(first, last, until)
    timeline = support.timeline()
    return Part(
        [_in_single_precision(timeline.at(*day)) for day in days],
        [DaySummary.of(day) for day in support.days if first <= day.day <= last],
    )


def _in_single_precision(day: DayValues) -> DayValues:
    """That is the precision of every file, and halves what goes through the pipe."""
    paths = {
        path: replace(v, residual=v.residual.astype(np.float32), end_to_end=v.end_to_end.astype(np.float32))
        for path, v in day.paths.items()
    }
    return replace(day, paths=paths)

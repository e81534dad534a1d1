"""Every day of a long span, computed some months at a time, on all cores and in bounded memory."""

from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from dataclasses import replace
from datetime import date
from functools import cache
from typing import NamedTuple

import numpy as np

from mfactor.config.settings import Settings
from mfactor.pipeline.monitors.history import History, SolarRecord
from mfactor.pipeline.monitors.scanner_summary import DaySummary
from mfactor.pipeline.workspace import Workspace
from mfactor.runtime.helpers import in_helpers
from mfactor.runtime.logs import configure_logs
from mfactor.science.degradation.timeline.timeline import DayValues

# Each part also reads about three months around it.
PART_DAYS = 240


class Part(NamedTuple):
    """`summaries` are of the days that have measurements."""

    days: list[DayValues]
    summaries: list[DaySummary]


@contextmanager
def long_timeline(
    settings: Settings, first: date, last: date, until: date, spectra_every: int
) -> Iterator[Iterator[Part]]:
    """The first day has spectra, and every so many after it."""
    days = [(date.fromordinal(first.toordinal() + n), n % spectra_every == 0) for n in range((last - first).days + 1)]
    # An even number of parts lets two cores end together.
    size = -(-len(days) // (2 * round(len(days) / PART_DAYS / 2) or 1))
    tasks = [(settings, days[start : start + size], until) for start in range(0, len(days), size)]
    # Helpers that are forked inherit this.
    solar_record(settings, until).response  # noqa: B018
    with in_helpers(_part, tasks, least=2) as parts:
        yield (part or _part(*task) for part, task in zip(parts, tasks, strict=True))


@cache
def solar_record(settings: Settings, until: date) -> SolarRecord:
    return _history(settings).solar_record(until)


@cache
def _history(settings: Settings) -> History:
    configure_logs("cli", "critical")
    return Workspace(settings).history(compute=True)


def _part(settings: Settings, days: Sequence[tuple[date, bool]], until: date) -> Part:
    first, last = days[0][0], days[-1][0]
    support = _history(settings).support(first, last, until, solar_record(settings, until))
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

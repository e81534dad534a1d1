"""Every day of a long span, computed half a year at a time, on all cores and in bounded memory."""

from collections.abc import Iterator, Sequence
from dataclasses import replace
from datetime import date
from functools import cache

import numpy as np

from mfactor.config.settings import Settings
from mfactor.pipeline.monitors.history import History, SolarRecord
from mfactor.pipeline.workspace import Workspace
from mfactor.runtime.logs import configure_logs
from mfactor.runtime.processes import in_helpers
from mfactor.science.degradation.timeline import DayValues

PART_DAYS = 183
Part = Sequence[tuple[date, bool]]


def long_timeline(
    workspace: Workspace, first: date, last: date, until: date, spectra_every: int
) -> Iterator[DayValues]:
    """The first day has spectra, and every so many after it."""
    days = [(date.fromordinal(first.toordinal() + n), n % spectra_every == 0) for n in range((last - first).days + 1)]
    parts = [days[start : start + PART_DAYS] for start in range(0, len(days), PART_DAYS)]
    tasks = [(workspace.settings, part, until) for part in parts]
    for part, done in zip(parts, in_helpers(_in_helper, tasks, least=3, ahead=0), strict=True):
        yield from done or _computed(*_history(workspace, until), part, until)


@cache
def _history(workspace: Workspace, until: date) -> tuple[History, SolarRecord]:
    history = workspace.history(compute=True)
    return history, history.solar_record(until)


def _computed(history: History, sun: SolarRecord, part: Part, until: date) -> Iterator[DayValues]:
    timeline = history.support(part[0][0], part[-1][0], until, sun).timeline()
    return (timeline.at(day, with_spectra) for day, with_spectra in part)


@cache
def _workspace(settings: Settings) -> Workspace:
    configure_logs("cli", "critical")
    return Workspace(settings)


def _in_helper(settings: Settings, part: Part, until: date) -> list[DayValues]:
    """In single precision, which is that of every file, and halves what goes through the pipe."""
    days = []
    for day in _computed(*_history(_workspace(settings), until), part, until):
        paths = {
            path: replace(v, residual=v.residual.astype(np.float32), end_to_end=v.end_to_end.astype(np.float32))
            for path, v in day.paths.items()
        }
        days.append(replace(day, paths=paths))
    return days

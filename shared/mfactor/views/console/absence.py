"""The light paths that a day lacks: whether they were due, and which days stand in for them."""

from bisect import bisect_left
from collections.abc import Sequence
from dataclasses import dataclass
from datetime import date, timedelta
from itertools import pairwise
from statistics import median_low

from mfactor.pipeline.monitors.scanner import ScannerMonitor
from mfactor.science.instrument.profile import PathName
from mfactor.views.console.notice import day_text

# Two neighbours on each side, even of a path that is measured monthly.
REACH = timedelta(days=70)


@dataclass(frozen=True)
class Absence:
    """`before` and `after` are the nearest measured days within reach."""

    is_lost: bool
    every_days: int
    before: date | None
    after: date | None

    @property
    def text(self) -> str:
        cadence = "daily" if self.every_days == 1 else f"every {self.every_days} days"
        why = f"One was due, as it is measured {cadence}." if self.is_lost else "None was due."
        if self.before and self.after:
            return f"{why} Its value is interpolated between {day_text(self.before)} and {day_text(self.after)}."
        if self.before:
            return f"{why} Its value is predicted from the measurements up to {day_text(self.before)}."
        return f"{why} It has no measurement in the {REACH.days} days before."


def absences(scanner: ScannerMonitor, first: date, last: date, today: date) -> dict[date, dict[PathName, Absence]]:
    """Of the paths that have no measurement in use. Nothing is lost before its day has ended."""
    archive, profile, found = scanner.archive, scanner.spectrometer.profile, dict[date, dict[PathName, Absence]]()
    days = archive.days(scanner.instrument, first - REACH, last + REACH)
    paths = {day: scanner.paths_of([entry.id for entry in archive.entries(scanner.instrument, day)]) for day in days}
    for path in profile.measured:
        measured = [day for day, own in paths.items() if path in own]
        # A profile need not state the cadence.
        spacing = median_low([(later - earlier).days for earlier, later in pairwise(measured)] or [REACH.days])
        every = max(min(state.every_days for state in profile.states_of(path)), spacing)
        for day in map(date.fromordinal, range(first.toordinal(), last.toordinal() + 1)):
            if path not in paths.get(day, ()):
                found.setdefault(day, {})[path] = _absence(day, measured, every, today)
    return found


def _absence(day: date, measured: Sequence[date], every: int, today: date) -> Absence:
    place = bisect_left(measured, day)
    before, after = measured[place - 1] if place else None, measured[place] if place < len(measured) else None
    was_due = before is not None and (day - before).days % every == 0 and day < today
    return Absence(was_due and (not after or (after - day).days >= every), every, before, after)

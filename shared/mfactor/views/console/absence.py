"""The light paths that a day lacks: whether they were due, and which days stand in for them."""

from bisect import bisect_left
from collections.abc import Sequence
from dataclasses import dataclass
from datetime import date, timedelta
from itertools import pairwise
from statistics import median_low

from mfactor.pipeline.monitors.scanner import ScannerMonitor
from mfactor.science.instrument.keydata import Instrument
from mfactor.science.instrument.profile import PathName
from mfactor.views.console.notice import day_text

# Two neighbours on each side, even of a path that is measured monthly.
REACH = timedelta(days=70)


@dataclass(frozen=True)
class Absence:
    """`is_lost` if a measurement was due."""

    is_lost: bool
    text: str


def absences(scanner: ScannerMonitor, first: date, last: date, today: date) -> dict[date, dict[PathName, Absence]]:
    """Of the paths that have no measurement in use. Nothing is lost before its day has ended."""
    archive, profile, absent = scanner.archive, scanner.spectrometer.profile, dict[date, dict[PathName, Absence]]()
    days = archive.days(scanner.instrument, first - REACH, last + REACH)
    paths = {day: scanner.paths_of([entry.id for entry in archive.entries(scanner.instrument, day)]) for day in days}
    for path in profile.measured:
        measured = [day for day, of_day in paths.items() if path in of_day]
        # A profile need not state the cadence.
        spacing = median_low([(later - earlier).days for earlier, later in pairwise(measured)] or [REACH.days])
        every = max(min(state.every_days for state in profile.states_of(path)), spacing)
        for day in map(date.fromordinal, range(first.toordinal(), last.toordinal() + 1)):
            if path not in paths.get(day, ()):
                absent.setdefault(day, {})[path] = _absence(day, path, measured, every, today, scanner.spectrometer)
    return absent


def _absence(
    day: date, path: PathName, measured: Sequence[date], every: int, today: date, instrument: Instrument
) -> Absence:
    place, profile = bisect_left(measured, day), instrument.profile
    before, after = measured[place - 1] if place else None, measured[place] if place < len(measured) else None
    was_due = before is not None and (day - before).days % every == 0 and day < today
    is_lost, why = False, "None was due."
    if all(instrument.is_unavailable(state.id, day) for state in profile.states_of(path)):
        why = "It is declared unavailable."
    elif was_due and (not after or (after - day).days >= every):
        is_lost, why = True, f"One was due, as it is measured {'daily' if every == 1 else f'every {every} days'}."
    if not before:
        instead = f"It has no measurement in the {REACH.days} days before."
    elif path not in profile.residual_paths:  # No file has a value of it.
        instead = f"The one before is of {day_text(before)}."
    elif after:
        instead = f"Its value is interpolated between {day_text(before)} and {day_text(after)}."
    else:
        instead = f"Its value is predicted from the measurements up to {day_text(before)}."
    return Absence(is_lost, f"{why} {instead}")

"""Which days the long record covers."""

from datetime import date, datetime
from itertools import islice
from typing import NamedTuple

from mfactor.errors import InputError
from mfactor.pipeline.monitors.scanner import ScannerMonitor

# A span may end a year after the newest measurement. Any later day would only repeat the last prediction.
MAX_DAYS_AHEAD = 366


class Span(NamedTuple):
    first: date
    last: date
    data_until: date

    @property
    def days(self) -> int:
        return (self.last - self.first).days + 1


def record_span(
    scanner: ScannerMonitor, newest: datetime | None, max_gap_days: int, start: date | None, end: date | None
) -> Span:
    """By default all days with data around them."""
    scanner.model()  # Says which reference is missing.
    # A monthly series of one state has no two measurements close enough to set the data clock.
    until = newest.date() if newest else next(scanner.jobs(newest_first=True)).day
    first, *second = islice((job.day for job in scanner.jobs()), 2)
    # Years of interpolation from a reference day that stands alone would be of no use.
    if second and (second[0] - first).days > max_gap_days and second[0] <= (end or until):
        first = second[0]
    first, last = start or first, end or until
    if last < first:
        raise InputError(f"the span would run from {first} back to {last}; check --start and --end")
    if first < scanner.spectrometer.profile.launch.date() or (last - until).days > MAX_DAYS_AHEAD:
        raise InputError(f"the span must lie between the launch and a year after the newest measurement, of {until}")
    return Span(first, last, until)

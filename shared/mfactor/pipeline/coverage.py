"""Which file a processor takes for each day of a delivery, once that is withdrawn."""

from dataclasses import dataclass
from datetime import date, timedelta
from itertools import groupby

from mfactor.archive.deliveries import Deliveries, day_of
from mfactor.archive.report import Report


@dataclass(frozen=True)
class Fallback:
    """`delivery` is None if no file is valid on that day. `file_day` is the day that its file was made for."""

    day: date
    delivery: str | None
    file_day: date | None
    is_predicted: bool
    was_superseded: bool


def fallbacks(deliveries: Deliveries, withdrawn: Report) -> list[Fallback]:
    """For its days, and those to which its last file reaches. A processor takes the last file that has started."""
    first, last = withdrawn.days[0].date, withdrawn.days[-1].validity_stop.date() - timedelta(days=1)
    reach = last - first + timedelta(days=1)
    others = (name for name in deliveries.published() if name != withdrawn.name)
    near = (deliveries.report(name) for name in others if first - reach <= day_of(name) <= last + reach)
    files = [((entry.date, report.processing_time), entry, report) for report in near for entry in report.days]
    found = []
    for day in map(date.fromordinal, range(first.toordinal(), last.toordinal() + 1)):
        own = min(day, withdrawn.days[-1].date), withdrawn.processing_time
        best = max((file for file in files if file[0][0] <= day), key=lambda file: file[0], default=None)
        if best and day < best[1].validity_stop.date():
            order, entry, report = best
            found.append(Fallback(day, report.name, entry.date, entry.date > report.day, order > own))
        else:
            found.append(Fallback(day, None, None, False, False))
    return found


def described(found: list[Fallback]) -> list[str]:
    def fate(fallback: Fallback) -> str:
        if not fallback.delivery:
            return "UNCOVERED, as no published file is valid"
        if fallback.was_superseded:
            return f"unchanged, as processors already take {fallback.delivery}"
        kind = "predicted files" if fallback.is_predicted else "files"
        return f"processors fall back to the older {kind} of {fallback.delivery}"

    runs = ((what, [fallback.day for fallback in group]) for what, group in groupby(found, fate))
    return [f"{days[0]}{f' to {days[-1]}' * (len(days) > 1)}: {what}" for what, days in runs]

"""What a withdrawal or a publication does to the files that processors take."""

from collections.abc import Callable, Iterable
from dataclasses import dataclass
from datetime import date, timedelta
from itertools import groupby

from mfactor.archive.report import Report
from mfactor.archive.standing import Standing


@dataclass(frozen=True)
class Fallback:
    """`delivery` is None if no file is valid on that day. `file_day` is the day that its file was made for."""

    day: date
    delivery: str | None
    file_day: date | None
    is_predicted: bool
    was_superseded: bool


def fallbacks(standing: Standing, withdrawn: Report) -> list[Fallback]:
    """For its days, and those to which its last file reaches. The same before the withdrawal and after it."""
    first, last = withdrawn.days[0].date, withdrawn.days[-1].validity_stop.date() - timedelta(days=1)
    before = standing.selection(first, last, added=withdrawn)
    after, days = standing.selection(first, last, without=standing.going_with(withdrawn.name)), []
    for day in map(date.fromordinal, range(first.toordinal(), last.toordinal() + 1)):
        if taken := after.get(day):
            name, file_day = taken.report.name, taken.file.date
            was_taken = day in before and before[day].report.name == name
            days.append(Fallback(day, name, file_day, file_day > taken.report.day, was_taken))
        else:
            days.append(Fallback(day, None, None, False, False))
    return days


def described(days: list[Fallback]) -> list[str]:
    def fate(fallback: Fallback) -> str:
        if not fallback.delivery:
            return "UNCOVERED, as no published file is valid"
        if fallback.was_superseded:
            return f"unchanged, as processors already take {fallback.delivery}"
        kind = "predicted files" if fallback.is_predicted else "files"
        return f"processors fall back to the older {kind} of {fallback.delivery}"

    fates = {fallback.day: fate(fallback) for fallback in days}
    return _runs(fates, fates.__getitem__)


def crossings(standing: Standing, report: Report) -> list[str]:
    """The days on which its publication overrides a later week's delivery, or gives way to an earlier week's."""
    if report.status == "held" and any(finding.check == "scale" for finding in report.findings):
        return ["every delivery of the old scale is withdrawn, here and at the destinations"]
    first, last = report.days[0].date, report.days[-1].date
    others, after = standing.selection(first, last, [report.name]), standing.selection(first, last, added=report)

    def fate(day: date) -> str:
        other = others[day].report
        if after[day].report.name == report.name and other.day > report.day:
            return f"processors take its files in place of those of the later week's {other.name}"
        if after[day].report.day < report.day:
            return f"processors keep the files of the earlier week's {other.name}, which were made later"
        return ""

    return _runs(others.keys() & after.keys(), fate)


def _runs(days: Iterable[date], fate: Callable[[date], str]) -> list[str]:
    runs = ((what, list(group)) for what, group in groupby(sorted(days), fate) if what)
    return [f"{run[0]}{f' to {run[-1]}' * (len(run) > 1)}: {what}" for what, run in runs]

"""What an operator can do about a delivery's findings."""

from collections.abc import Iterator, Sequence
from contextlib import suppress
from datetime import date

from mfactor.archive.measurements import Archive
from mfactor.archive.report import Report
from mfactor.errors import NotFoundError
from mfactor.science.delivery.verdict import Cause, Finding
from mfactor.views.console.notice import Button, Line, Link, Notice, Tone, cause_text, day_text, largest_error

# These name a measurement that is left out already, or one that only a corrected file mends.
_NOT_MENDED_BY_EXCLUSION = ("unused", "pixels", "version")


def explained(tone: Tone, title: str, details: Sequence[Line], findings: Sequence[Finding]) -> Notice:
    """With the size of these findings, their causes, and where to look."""
    causes = causes_of(findings)
    explanations, commands = list(map(cause_text, causes)), [cause.command for cause in causes]
    return Notice(tone, title, details, largest_error(findings), explanations, (), days_to_look_at(findings), commands)


def opening(delivery: str) -> Link:
    return Link("Open the delivery", f"deliveries/{delivery}")


def causes_of(findings: Sequence[Finding]) -> list[Cause]:
    """Each once. One that is known replaces those that are not."""
    causes: dict[str, Cause] = {}
    for cause in filter(None, (finding.cause for finding in findings)):
        causes.setdefault(cause.subject, cause)
    return [cause for cause in causes.values() if cause.kind != "unknown"] or list(causes.values())


def mending(findings: Sequence[Finding], day: date, archive: Archive, reference_day: date) -> list[Button]:
    """One button, which leaves out all that these findings blame and that is still in use."""
    causes = causes_of([finding for finding in findings if finding.check not in _NOT_MENDED_BY_EXCLUSION])
    # A cause that speaks of many measurements, as a recalibration does, has one of them as its subject all the same.
    named = (cause for cause in causes if cause.kind == "measurement" and cause.subject in cause.explanation)
    blamed = [cause for cause in named if cause.day != reference_day]
    if not (in_use := list(dict.fromkeys(name for cause in blamed for name in _to_exclude(cause, archive)))):
        return []
    text = "Exclude it and redeliver" if len(in_use) == 1 else f"Exclude {len(in_use)} and redeliver"
    return [Button(text, "mend", {"day": day, "measurement": in_use}, is_primary=True)]


def days_to_look_at(findings: Sequence[Finding], most: int = 2) -> list[Link]:
    days = dict.fromkeys(cause.day for cause in causes_of(findings) if cause.kind in ("measurement", "unknown"))
    return [Link(f"Look at {day_text(day)}", f"days/{day}") for day in list(days)[:most]]


def redelivering(day: date, is_primary: bool = False) -> list[Button]:
    return [Button("Redeliver", "redeliver", {"day": day}, is_primary), Button("Dry run", "dry-run", {"day": day})]


def for_delivery(report: Report) -> list[Button]:
    buttons = redelivering(report.day)
    if report.status == "published":
        return [*buttons, Button("Withdraw", "withdraw", {"delivery": report.name})]
    if report.status == "held" and report.finite:
        return [*buttons, Button("Release", "release", {"delivery": report.name})]
    return buttons


def _to_exclude(cause: Cause, archive: Archive) -> Iterator[str]:
    """A trial has left out all versions of a measurement. Without one, only the version in use is blamed."""
    for name in cause.exclude or [cause.subject]:
        with suppress(NotFoundError):
            in_use = [entry.id for entry in archive.find(name) if not archive.why_not_in_force(entry)]
            yield from [name] if cause.exclude and in_use else in_use

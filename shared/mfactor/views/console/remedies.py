"""What an operator can do about a delivery's findings."""

from collections.abc import Sequence
from contextlib import suppress
from datetime import date
from itertools import groupby

from mfactor.archive.decisions import Decisions
from mfactor.archive.measurements import Archive
from mfactor.archive.report import Report
from mfactor.errors import NotFoundError
from mfactor.science.delivery.verdict import Finding, causes_of
from mfactor.science.instrument.orbit import DatedEvent
from mfactor.views.console.notice import Button, Line, Link, Notice, Tone, day_text, largest_error

# More names would not fit into an address.
MAX_UNDONE = 500


def explained(tone: Tone, title: str, details: Sequence[Line], findings: Sequence[Finding]) -> Notice:
    """With the size of these findings, their causes, and where to look."""
    causes = causes_of(findings)
    said, commands = " ".join(line.text for line in details), [cause.command for cause in causes]
    # The finding of a measurement has said its cause.
    explanations = [cause.explanation for cause in causes if cause.explanation.split(": ", 1)[-1] not in said]
    return Notice(tone, title, details, largest_error(findings), explanations, (), days_to_look_at(findings), commands)


def opening(delivery: str) -> Link:
    return Link("Open the delivery", f"deliveries/{delivery}")


def mending(findings: Sequence[Finding], day: date, archive: Archive, reference_day: date) -> list[Button]:
    """A button for each event to declare, or else one that leaves out all that is blamed and is still in use."""
    best = (remedy for cause in causes_of(findings) for remedy in cause.remedies[:1])
    if events := dict.fromkeys(remedy.event for remedy in best if remedy.event):
        return list(map(_declaring, events))
    blamed = (name for cause in causes_of(findings) if cause.day != reference_day for name in cause.exclude)
    if not (in_use := [name for name in dict.fromkeys(blamed) if _is_in_use(name, archive)]):
        return []
    text = "Exclude it and redeliver" if len(in_use) == 1 else f"Exclude {len(in_use)} and redeliver"
    return [Button(text, "mend", {"day": day, "measurement": in_use}, is_primary=True)]


def days_to_look_at(findings: Sequence[Finding]) -> list[Link]:
    days = dict.fromkeys(cause.day for cause in causes_of(findings) if cause.kind in ("measurement", "unknown"))
    return [Link(f"Look at {day_text(day)}", f"days/{day}") for day in list(days)[:2]]


def redelivering(day: date, is_primary: bool = False) -> list[Button]:
    return [Button("Redeliver", "redeliver", {"day": day}, is_primary), Button("Dry run", "dry-run", {"day": day})]


def for_delivery(report: Report) -> list[Button]:
    """A page shows those that are possible."""
    verbs = (Button(verb, verb.lower(), {"delivery": report.name}) for verb in ("Withdraw", "Release"))
    return [*redelivering(report.day), *verbs]


def undoing(excluded: Sequence[str]) -> list[Button]:
    text = "Include it again" if len(excluded) == 1 else f"Include all {len(excluded)} again"
    return [Button(text, "include", {"measurement": list(excluded)})] if 0 < len(excluded) <= MAX_UNDONE else []


def batches(decisions: Decisions) -> list[list[str]]:
    """The standing exclusions that one action has made together, oldest first."""
    ordered = sorted(decisions.excluded.values(), key=lambda action: action.time)
    return [[action.subject for action in group] for _, group in groupby(ordered, lambda a: (a.time, a.who, a.reason))]


def _declaring(event: DatedEvent) -> Button:
    last_day = None if event.last_day == date.max else event.last_day
    arguments = {"kind": event.kind, "day": event.first_day, "last_day": last_day, "state": event.state}
    given = {name: value for name, value in arguments.items() if value is not None}
    return Button(f"Declare the {event.kind.replace('_', ' ')}", "declare", given, is_primary=True)


def _is_in_use(name: str, archive: Archive) -> bool:
    with suppress(NotFoundError):
        return any(not archive.why_not_in_force(entry) for entry in archive.find(name))
    return False

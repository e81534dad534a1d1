"""One delivery: what it means for processors, where its files are, and what has happened to it."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from datetime import date, datetime
from itertools import groupby
from pathlib import Path

from mfactor.archive.audit import Action
from mfactor.archive.deliveries import Deliveries, day_of, processing_time_of
from mfactor.archive.measurements import slot_of
from mfactor.archive.outbox import Outbox
from mfactor.archive.report import DeliveredDay, Report
from mfactor.errors import NotFoundError
from mfactor.formats.source import quoted
from mfactor.pipeline.coverage import described, fallbacks
from mfactor.pipeline.gate.processor import Processor
from mfactor.pipeline.plots import Plot
from mfactor.science.instrument.profile import PathName, Profile
from mfactor.views.console.correction import Detector, change_plots, correction_plots, uncertainty_plots
from mfactor.views.console.notice import Line, Tone, day_text

_DONE = {"redeliver": "Redelivered", "release": "Released", "withdraw": "Withdrawn"}
_MADE: dict[str, Line] = {
    "publish": Line("Made, and published", "good"),
    "warn": Line("Made, and published with a warning", "warn"),
    "hold": Line("Made, and held", "bad"),
}


@dataclass(frozen=True)
class Place:
    """`files` are those of the delivery that are there."""

    name: str
    state: Line
    files: frozenset[str] = frozenset()

    def has(self, day: DeliveredDay) -> bool:
        return all(day.path(version) in self.files for version in day.md5)


@dataclass(frozen=True)
class HistoryEntry:
    """`delivery` names another of the same day."""

    time: datetime
    what: Line
    action: Action | None = None
    delivery: str | None = None


def effects_of_withdrawal(deliveries: Deliveries, report: Report) -> list[Line]:
    """The same before and after it."""
    effects = []
    for tone, days in groupby(fallbacks(deliveries.standing(), report), lambda d: d.delivery and d.was_superseded):
        tones: dict[object, Tone] = {None: "bad", False: "warn", True: "plain"}
        effects += [Line(text, tones[tone]) for text in described(list(days))]
    return effects


def places(report: Report, published: Path, is_pruned: bool, outboxes: Sequence[Outbox]) -> list[Place]:
    files = frozenset(report.product_files)
    here = frozenset(file for file in files if (published / file).is_file())
    if report.status != "published":
        state = Line(f"{len(here)} files not yet removed", "bad") if here else Line("Not there")
    elif here == files:
        state = Line("Arrived", "good")
    else:
        state = Line("Pruned") if is_pruned else Line(f"{len(files - here)} of {len(files)} files missing", "bad")
    rows = [Place("published/", state, here)]
    for outbox in outboxes:
        is_there = outbox.state(report.name) == "sent"
        rows.append(Place(outbox.destination.label, _at(outbox, report), files if is_there else frozenset()))
    return rows


def _at(outbox: Outbox, report: Report) -> Line:
    state, backlog = outbox.state(report.name), outbox.backlog()
    if report.name in backlog.to_remove:
        return Line("Not yet removed", "bad")
    if report.name in backlog.to_send:
        waiting = "Damaged there, and to be sent again" if state == "damaged" else "Not yet sent"
        return Line(f"{waiting}: {backlog.failure.reason}", "bad") if backlog.failure else Line(waiting)
    if report.name in backlog.withheld:
        return Line("Not sent, as it is simulated")
    states = {"sent": Line("Arrived", "good"), "removed": Line("Removed"), "blocked": Line("Withdrawn there", "bad")}
    return states.get(state or "", Line("Not sent"))


def history(report: Report, others: Sequence[str], audit: Sequence[Action]) -> list[HistoryEntry]:
    """With the other deliveries of its day, and what was done to the measurements of its days. Oldest first."""
    entries = [HistoryEntry(report.processing_time, _MADE[report.verdict])]
    for action in report.actions:
        if action.action == "redeliver":
            entries[0] = HistoryEntry(report.processing_time, entries[0].what, action)
        else:
            tone: Tone = "bad" if action.action == "withdraw" else "warn"
            entries.append(HistoryEntry(action.time, Line(_DONE.get(action.action, action.action), tone), action))
    for name in others:
        which = "An earlier" if name < report.name else "A later"
        entries.append(HistoryEntry(processing_time_of(name), Line(f"{which} delivery of this day"), delivery=name))
    stamps = tuple(f"_{day.date:%Y%m%d}T" for day in report.days)
    about = (a for a in audit if a.action in ("exclude", "include") and any(stamp in a.subject for stamp in stamps))
    exclusions = [HistoryEntry(a.time, Line(f"{a.action.capitalize()}d {slot_of(a.subject)}"), a) for a in about]
    return sorted(exclusions + entries, key=lambda entry: entry.time)


def shown(report: Report, profile: Profile, path: str | None, day: date | None) -> tuple[PathName, DeliveredDay]:
    """Unless they are chosen: where its worst hold is, or else the Earth's path on the delivery day."""
    holds = [finding for finding in report.graded("hold") if finding.harm.path in profile.delivered]
    # An uncertainty is largest on the last day, where the charts may show nothing of what caused it.
    harms = [f.harm for f in holds if f.check != "uncertainty"] or [f.harm for f in holds]
    worst, days = max(harms, key=lambda harm: harm.rank, default=None), {entry.date: entry for entry in report.days}
    path = path or (worst and worst.path) or profile.earth_path
    day = day or (worst.day if worst and worst.day in days else None) or report.day
    if path not in profile.delivered or day not in days:
        raise NotFoundError(f"delivery {report.name} has no light path {quoted(path)} on {day}")
    return path, days[day]


def week_before(deliveries: Deliveries, report: Report) -> Report | None:
    """The delivery that it was checked against, even if that was withdrawn since."""
    baseline = report.check.baseline
    near = (deliveries.report(name) for name in deliveries.all()[::-1] if day_of(name) == baseline.day)
    return next((other for other in near if other.own_day.file == baseline.file), None)


def delivery_plots(
    report: Report, earlier: Report | None, path: PathName, day: DeliveredDay, processor: Processor, detector: Detector
) -> Iterator[Plot]:
    """From its files. With no earlier delivery, the change is that from its own first day."""
    now = processor.of_delivery(report, day).corrections
    other, then = (earlier, earlier.own_day) if earlier else (report, report.days[0])
    yield from correction_plots(now, path, detector)
    stated = [row for row in report.uncertainty if row.path == path]
    nearest = min((row.date for row in stated), key=lambda when: abs(when - day.date), default=None)
    yield from uncertainty_plots([row for row in stated if row.date == nearest], detector.profile)
    if other is not report or then != day:
        old = processor.of_delivery(other, then).corrections
        yield from change_plots(now, old, path, f"since {day_text(then.date)}", detector)

"""The first page: whether processors have a good correction, and what needs a person."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from datetime import UTC, date, datetime, timedelta
from math import inf
from typing import Self

from mfactor.archive.deliveries import Deliveries, day_of
from mfactor.archive.measurements import Archive
from mfactor.archive.outbox import Backlog
from mfactor.archive.report import Report
from mfactor.pipeline.calibration.models import ModelStatus
from mfactor.pipeline.status import Status
from mfactor.science import constants as const
from mfactor.views.console.notice import TONES, Button, Line, Link, Notice, Tone, counted, day_text, lines, percent
from mfactor.views.console.remedies import explained, mending, opening, redelivering
from mfactor.views.keydata.figures import prediction_text

MONITOR_PAGES = {"isrf": "slit-function", "gome": "gome"}
NAME_THEIR_CAUSE = ("suspect", "basis", "version", "unused")
# Older files in the quarantine are listed, and no longer ask for a look.
FRESH_QUARANTINE_DAYS = 7
LISTED_OUTDATED = 4
# A delivery waits for its fits after it falls due. The alert allows as much.
GRACE = timedelta(hours=2)


@dataclass(frozen=True)
class Situation:
    """`last` is the newest week's published delivery."""

    status: Status
    last: Report | None
    wall_day: date

    @classmethod
    def of(cls, status: Status, deliveries: Deliveries) -> Self:
        last = deliveries.report(status.last_delivery.name) if status.last_delivery else None
        return cls(status, last, datetime.now(UTC).date())

    @property
    def withdrawn(self) -> list[str]:
        return [item.subject for item in self.status.attention if item.code == "withdrawn"]

    @property
    def postdated(self) -> list[str]:
        return [item.subject for item in self.status.attention if item.code == "postdated"]

    @property
    def incomplete(self) -> list[str]:
        return [item.text for item in self.status.attention if item.code == "incomplete"]


def headline(now: Situation) -> Line:
    status, last = now.status, now.last
    held = status.held and _hold(status)
    withdrawn = now.withdrawn and f"the delivery of {day_text(day_of(now.withdrawn[-1]))} is withdrawn"
    overdue = (day := _overdue_day(status)) and f"the delivery of {day_text(day)} is overdue"
    if any(item.code == "dead_feed" for item in status.attention):
        overdue = "measurements have stopped"
    if not last:
        why = held or withdrawn or overdue
        return Line(f"Processors have no correction: {why}", "bad") if why else Line("Nothing is delivered yet")
    final, valid_until = last.days[-1].date, last.days[-1].validity_stop
    if status.now and status.now >= valid_until:
        return Line(f"Processors have had no valid correction since {day_text(valid_until)}", "bad")
    # In the hours before a delivery is due, the last file of the one before it serves as planned.
    is_past = bool(status.now and status.now.date() > final)
    end = day_text(valid_until if is_past else final)
    until = f"a correction until {end}"
    if unreached := [b.destination for b in status.destinations if _is_stuck(b) and last.name in b.to_send + b.blocked]:
        return Line(f"The delivery of {day_text(last.day)} has not reached {', '.join(unreached)}", "bad")
    if lingering := [b.destination for b in status.destinations if _is_stuck(b) and b.to_remove]:
        return Line(f"Withdrawn files are still at {', '.join(lingering)}", "bad")
    if now.postdated:
        return Line(f"Processors prefer the misdated delivery of {day_text(day_of(now.postdated[0]))}", "bad")
    if now.incomplete:
        return Line("Processors may not have the newest delivery whole", "bad")
    if why := held or withdrawn or overdue:
        if is_past:
            return Line(f"Processors have only a prediction, until {end}: {why}", "bad")
        return Line(f"Processors have {until}, but {why}", "bad")
    if stopped := _stopped(status):
        needed = " and ".join(filter(None, (", ".join(stopped[:-1]), stopped[-1])))
        return Line(f"Processors have {until}, but the next needs {needed} to be running", "bad")
    # Where today's inputs are in doubt, the delivery may well be the right one.
    serving = {span.delivery for span in status.in_force}
    moved = [
        abs(a.largest.change) if a.largest and not a.doubt else None for a in status.affected if a.delivery in serving
    ]
    verdicts = {span.verdict for span in status.in_force}
    if "hold" in verdicts:
        return Line(f"Processors have {until}, which an operator released from a hold", "warn")
    error = max([0.0, *(span.error for span in status.in_force), *filter(None, moved)])
    if "warn" in verdicts or error >= const.WARNING_ERROR:
        doubt = f"which could be off by {percent(error)}" if error else "with a warning"
        return Line(f"Processors have {until}, {doubt}", "warn")
    if None in moved:
        return Line(f"Processors have {until}, whose inputs have changed since", "warn")
    return Line(f"Processors have a good correction until {end}", "good")


def concerns(now: Situation, archive: Archive, reference_day: date) -> list[Notice]:
    """Worst first: by tone, and then by the error that processors could get."""
    notices = [
        *_of_holds(now.status, archive, reference_day),
        *_of_withdrawals(now.withdrawn),
        *_of_services(now),
        *_of_destinations(now.status.destinations),
        *_of_warnings(now.last, archive, reference_day),
        *_of_changed_inputs(now.status),
        *_of_files(now),
        *_of_model(now.status.instrument_model),
        *_of_monitors(now.status),
    ]
    return sorted(notices, key=lambda notice: (TONES.index(notice.tone), -(notice.error or 0)))


def destination_state(backlog: Backlog) -> Line:
    if _is_stuck(backlog):
        return Line(
            f"{backlog.waiting} waiting" if backlog.waiting else "Unreachable", "bad" if backlog.waiting else "warn"
        )
    return Line(f"Sending {backlog.waiting}") if backlog.waiting else Line("Up to date", "good")


def _hold(status: Status) -> str:
    day = status.held[-1].day
    is_again = status.last_delivery and status.last_delivery.day == day
    return f"the {'re' * bool(is_again)}delivery of {day_text(day)} is held"


def _overdue_day(status: Status) -> date | None:
    """The data clock leaps, so there a delivery is late only once there is nothing left to wait for."""
    owed, is_waiting = status.next_delivery, status.clock == "data" and (status.inbox_files or status.pending_days)
    is_late = owed and status.now and status.now > owed.due + GRACE and not is_waiting
    return owed.day if owed and is_late and not status.monitors["scanner"].off else None


def _is_stuck(backlog: Backlog) -> bool:
    return bool(backlog.failure or backlog.blocked)


def _stopped(status: Status) -> list[str]:
    services = [name for name, is_running in status.services.items() if not is_running]
    return services + ["a worker"] * (not status.workers) + ["the broker"] * (status.queue_depth is None)


def _of_holds(status: Status, archive: Archive, reference_day: date) -> Iterator[Notice]:
    """Each week is checked against the last published one, so the newest hold stands for those before it."""
    if not status.held:
        return
    *earlier, held = status.held
    holds = [finding for finding in held.findings if finding.grade == "hold"]
    # The cause has a line of its own, so a finding that only repeats it comes last.
    ranked = sorted(holds, key=lambda f: (f.check not in NAME_THEIR_CAUSE, f.harm.rank), reverse=True)
    details = lines((finding.what for finding in ranked), most=1)
    if weeks := sorted({other.day for other in earlier} - {held.day}):
        details.append(Line(f"{counted(len(weeks), 'earlier week')} held too, from {day_text(weeks[0])}"))
    notice = explained("bad", _hold(status).replace("the", "The", 1), details, holds)
    mend = mending(holds, held.day, archive, reference_day) or redelivering(held.day)
    release = Button("Release", "release", {"delivery": held.name})
    yield replace(notice, buttons=[*mend, release], links=[opening(held.name), *notice.links])


def _of_withdrawals(names: Sequence[str]) -> Iterator[Notice]:
    for name in names:
        yield Notice(
            "bad",
            f"The delivery of {day_text(day_of(name))} is withdrawn, and nothing has replaced it",
            [Line("Correct what was wrong, then redeliver the day.")],
            buttons=redelivering(day_of(name), is_primary=True),
            links=[Link("See what processors take instead", f"deliveries/{name}")],
        )


def _of_services(now: Situation) -> Iterator[Notice]:
    status = now.status
    if stopped := _stopped(status):
        what = Line("New measurements wait, and no delivery is made by itself.")
        yield Notice("bad", f"Not running: {', '.join(stopped)}", [what], commands=["mfactor up"])
    if day := _overdue_day(status):
        waiting = (
            f"{counted(status.inbox_files, 'file')} in the inbox, and {counted(status.pending_days, 'day')} to fit."
        )
        buttons = redelivering(day, is_primary=True)
        yield Notice("bad", f"The delivery of {day_text(day)} is overdue", [Line(waiting)], buttons=buttons)
    if failures := status.given_up:
        yield Notice(
            "bad",
            f"{counted(len(failures), 'task')} given up",
            lines(f"{f.monitor} for {f.day}, after {f.attempts} attempts: {f.reason}" for f in failures),
            links=[Link(f"Look at {day_text(failures[0].day)}", f"days/{failures[0].day}")],
            commands=["mfactor reprocess"],
        )
    if now.incomplete:
        yield Notice("bad", "Published files are not in order", lines(now.incomplete))
    for name in now.postdated:
        what = Line("Processors prefer its files to those of later deliveries. Withdraw it, then redeliver that day.")
        buttons = [Button("Withdraw", "withdraw", {"delivery": name}, is_primary=True)]
        yield Notice("bad", f"{name} was made by a clock set in the future", [what], buttons=buttons)
    for problem in status.attention:
        if problem.code == "dead_feed":
            yield Notice("bad", "Measurements have stopped", [Line(problem.text)])
        elif problem.code in ("misdated", "unusable_edit", "edit"):
            yield Notice("warn", "The data directory needs a look", [Line(problem.text)])
    if (off := status.monitors["scanner"].off) and (now.last or status.held):
        yield Notice("bad", "No correction can be computed", [Line(off)], buttons=[Button("Upload files", "upload")])


def _of_destinations(backlogs: Sequence[Backlog]) -> Iterator[Notice]:
    for backlog in filter(_is_stuck, backlogs):
        title = f"{backlog.destination} {'is behind' if backlog.waiting else 'cannot be reached'}"
        details = Line(str(backlog).removeprefix(f"{backlog.destination}: "))
        buttons = [Button("Withdraw it here", "withdraw", {"delivery": name}) for name in backlog.blocked[:1]]
        yield Notice(destination_state(backlog).tone, title, [details], buttons=buttons, commands=["mfactor send"])


def _of_warnings(last: Report | None, archive: Archive, reference_day: date) -> Iterator[Notice]:
    if last and (warnings := last.graded("warning")):
        title = f"The delivery of {day_text(last.day)} went out with {counted(len(warnings), 'warning')}"
        notice = explained("warn", title, lines(finding.what for finding in warnings), warnings)
        yield replace(
            notice,
            causes=notice.causes[:2],
            buttons=mending(warnings, last.day, archive, reference_day),
            links=[opening(last.name), *notice.links],
        )


def _of_changed_inputs(status: Status) -> Iterator[Notice]:
    """The delivery that is furthest off stands for all. One whose redelivery is held has that as its concern."""
    if not (affected := [other for other in status.affected if all(held.day != other.day for held in status.held)]):
        return
    worst = max(affected, key=lambda other: abs(other.largest.change) if other.largest else -inf)
    error = abs(worst.largest.change) if worst.largest else None
    others = sorted((other.day for other in affected if other is not worst), reverse=True)
    is_harmless = all(other.is_harmless for other in affected)
    tone: Tone = "plain" if is_harmless else "warn"
    more = f" and {len(others) - LISTED_OUTDATED:,} more" * (len(others) > LISTED_OUTDATED)
    also = [Line(f"Also outdated: {', '.join(map(day_text, others[:LISTED_OUTDATED]))}{more}")] * bool(others)
    # While a week is held, the new inputs may be what is wrong.
    is_advised = not (is_harmless or worst.doubt or status.held) and error is not None
    yield Notice(
        tone,
        f"The delivery of {day_text(worst.day)} is outdated: its inputs have changed",
        [Line(worst.amount if worst.is_computed else "The size of the change is not computed yet."), *also],
        error,
        [line.text for line in lines(worst.causes, most=2)],
        redelivering(worst.day, is_primary=is_advised),
        [opening(worst.delivery)],
    )


def _of_files(now: Situation) -> Iterator[Notice]:
    if fresh := [q for q in now.status.quarantined if (now.wall_day - q.time.date()).days < FRESH_QUARANTINE_DAYS]:
        count = now.status.quarantined_files if len(fresh) == len(now.status.quarantined) else len(fresh)
        yield Notice(
            "warn",
            f"{counted(count, 'file')} put in the quarantine this week",
            lines((file.reason for file in fresh), most=2),
            buttons=[Button("Upload files", "upload")],
            links=[Link("See the quarantine", "quarantine")],
        )


def _of_model(model: ModelStatus) -> Iterator[Notice]:
    page = [Link("Open the instrument", "instrument")]
    if model.set_aside:
        yield Notice("warn", "The instrument model is set aside", [Line(model.set_aside)], links=page)
    if offer := model.offer:
        yield Notice(
            "plain",
            f"A model from the record up to {day_text(offer.last_day)} is on offer",
            [Line(prediction_text(offer))],
            buttons=[Button("Accept", "accept", {"fit": offer.name})],
            links=[Link("Compare it with what is in force", "instrument")],
        )


def _of_monitors(status: Status) -> Iterator[Notice]:
    """What the scanner's monitor has to say reaches the deliveries' findings, with its size."""
    for name, address in MONITOR_PAGES.items():
        if (monitor := status.monitors[name]).alerts and not monitor.off:
            yield Notice("warn", monitor.title, lines(monitor.alerts), links=[Link("Open its page", address)])

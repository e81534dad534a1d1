"""The state of a data directory, for the command, the API, the page and the metrics."""

from collections.abc import Callable, Iterator
from dataclasses import dataclass, replace
from datetime import UTC, date, datetime, timedelta
from itertools import islice
from typing import Any, Literal

from mfactor.archive.heartbeat import consuming_workers, running_services
from mfactor.archive.inbox import waiting_files
from mfactor.archive.outbox import Backlog
from mfactor.archive.quarantine import Quarantined
from mfactor.archive.report import Report
from mfactor.archive.results import Failure
from mfactor.archive.standing import Span, Standing
from mfactor.errors import MissingInputError
from mfactor.pipeline.calibration.models import ModelStatus, model_status
from mfactor.pipeline.monitors.base import Monitor
from mfactor.pipeline.monitors.scanner import ScannerMonitor
from mfactor.pipeline.monitors.summary import Summary
from mfactor.pipeline.outdated import Affected, affected_deliveries
from mfactor.pipeline.schedule import dead_since, next_day
from mfactor.pipeline.setup import Setup
from mfactor.pipeline.workspace import Workspace
from mfactor.science.delivery.calendar import delivery_day_on_or_before, due_time
from mfactor.science.delivery.clock import LEAP
from mfactor.science.delivery.verdict import Finding, Outcome
from mfactor.science.instrument.orbit import DatedEvent
from mfactor.science.instrument.profile import Profile

# The calendar covers the four weeks of a trend, and two more.
CALENDAR_WEEKS = 6
# The most entries in each list of problems, so that the status stays readable and its size bounded.
MAX_LISTED = 50


@dataclass(frozen=True)
class CalendarDay:
    """`outcome` is the scanner monitor's, or "pending", "given_up" or None."""

    date: date
    measurements: tuple[str, ...]
    outcome: str | None


@dataclass(frozen=True)
class DeliveryBrief:
    name: str
    status: str
    day: date
    processing_time: datetime
    valid_until: datetime
    simulated: bool
    hold_reasons: tuple[str, ...]
    warnings: tuple[str, ...]
    verdict: Outcome
    error: float
    findings: tuple[Finding, ...]

    @classmethod
    def of(cls, r: Report) -> "DeliveryBrief":
        return cls(
            r.name,
            r.status,
            r.day,
            r.processing_time,
            r.days[-1].validity_stop,
            r.simulated,
            r.hold_reasons,
            r.warnings,
            r.verdict,
            r.error,
            r.findings,
        )


@dataclass(frozen=True)
class NextDelivery:
    day: date
    due: datetime


@dataclass(frozen=True)
class Problem:
    """`subject` is the delivery that it is about, if any."""

    code: Literal["incomplete", "withdrawn", "postdated", "dead_feed", "misdated", "model", "unusable_edit", "edit"]
    text: str
    subject: str = ""


@dataclass(frozen=True)
class Status:
    """`pending_days` counts within the calendar. `queue_depth` is None while the broker does not answer.

    `last_delivery` is the newest week's, and `in_force` what processors take from its first day on.
    `problems` has the words of `attention`.
    """

    home: str
    config: str | None
    clock: str
    now: datetime | None
    newest_measurement: datetime | None
    services: dict[str, bool]
    workers: int
    queue_depth: dict[str, int] | None
    inbox_files: int
    pending_days: int
    next_delivery: NextDelivery | None
    last_delivery: DeliveryBrief | None
    last_delivery_outdated: bool
    held: tuple[DeliveryBrief, ...]
    quarantined_files: int
    quarantined: tuple[Quarantined, ...]
    given_up: tuple[Failure, ...]
    excluded: tuple[str, ...]
    stand_ins: tuple[str, ...]
    monitors: dict[str, Summary]
    calendar: tuple[CalendarDay, ...]
    affected: tuple[Affected, ...]
    configuration: str | None
    problems: tuple[str, ...]
    destinations: tuple[Backlog, ...]
    free_bytes: int | None
    instrument_model: ModelStatus
    in_force: tuple[Span, ...]
    declared: tuple[DatedEvent, ...]
    attention: tuple[Problem, ...]


def read_status(
    workspace: Workspace,
    queue_depth: dict[str, int] | None,
    compute: int = 0,
    since: date = date.min,
    summarise: Callable[[Monitor[Any], date], Summary] = lambda monitor, today: monitor.summary(today),
) -> Status:
    """`compute` is for how many affected deliveries a missing amount is computed now, of those `since` that day."""
    settings, deliveries = workspace.settings, workspace.deliveries
    today, upcoming = clock_day(workspace), next_day(workspace)
    last, problems = (standing := deliveries.standing()).newest, tuple(_problems(workspace, standing))
    quarantined, affected = workspace.quarantine.entries(), tuple(affected_deliveries(workspace, compute, since))
    return Status(
        home=str(workspace.home.root),
        config=str(settings.config) if settings.config else None,
        clock=workspace.clock,
        now=workspace.now(),
        newest_measurement=workspace.data_time(),
        services=running_services(workspace.home, workspace.settings),
        workers=consuming_workers(workspace.home, workspace.settings),
        queue_depth=queue_depth,
        inbox_files=len(list(waiting_files(workspace.home))),
        pending_days=pending_days(workspace, today),
        next_delivery=NextDelivery(upcoming, due_time(upcoming, workspace.profile.delivery)) if upcoming else None,
        last_delivery=DeliveryBrief.of(last) if last else None,
        last_delivery_outdated=last is not None and last.name in [other.delivery for other in affected],
        held=tuple(DeliveryBrief.of(deliveries.report(name)) for name in standing.awaiting_decision[-MAX_LISTED:]),
        quarantined_files=len(quarantined),
        quarantined=tuple(quarantined[:MAX_LISTED]),
        given_up=tuple(islice(given_up(workspace), MAX_LISTED)),
        excluded=tuple(workspace.archive.exclusions()),
        stand_ins=workspace.instrument.keydata.stand_ins,
        monitors={name: replace(summarise(m, today), gauges=()) for name, m in workspace.monitors.items()},
        calendar=tuple(calendar_day(workspace.scanner, day) for day in _calendar_days(workspace.profile, today)),
        affected=affected,
        configuration=in_force.digest if (in_force := workspace.configurations.in_force()) else None,
        problems=tuple(problem.text for problem in problems),
        destinations=tuple(outbox.backlog() for outbox in workspace.outboxes),
        free_bytes=workspace.home.free_bytes(),
        instrument_model=model_status(workspace.record_fits, workspace.scanner),
        in_force=tuple(standing.spans()),
        declared=standing.decisions.declared,
        attention=problems,
    )


def _problems(workspace: Workspace, standing: Standing) -> Iterator[Problem]:
    for text in workspace.deliveries.published_problems():
        yield Problem("incomplete", f"{text}; the deliver service and `mfactor run` mend it once they can write")
    for day, name in standing.unreplaced.items():
        text = f"{name} is withdrawn, and nothing has replaced it: mfactor redeliver {day} --reason TEXT"
        yield Problem("withdrawn", text, name)
    for name in (name for name in standing.named("published") if name in standing.postdated):
        text = (
            f"{name} was made by a clock set in the future, so processors prefer its files to those of later "
            f"deliveries: mfactor withdraw {name} --reason TEXT, then redeliver that day"
        )
        yield Problem("postdated", text, name)
    if last := dead_since(workspace):
        text = f"no measurement has come since {last}, so no delivery is made until one does"
        yield Problem("dead_feed", f'{text}; to replay old data, set clock = "data"')
    if ahead := _days_ahead(workspace.setup):
        text = f"measurements of {len(ahead)} days, from {ahead[0]}, lie far beyond all others"
        yield Problem("misdated", f"{text}, and do not move the data clock; if they are misdated, exclude them")
    if set_aside := workspace.scanner.model_set_aside():
        yield Problem("model", set_aside)
    if why := workspace.unusable_edit:
        yield Problem("unusable_edit", f"the configuration was edited, and the edit is not used: {why}")
    elif (in_force := workspace.configurations.in_force()) and workspace.configurations.edited(in_force):
        text = "the configuration or its key data were edited"
        yield Problem("edit", f"{text}; that comes into force with the next command or service that computes")


def _days_ahead(setup: Setup) -> list[date]:
    archive, instrument, newest = setup.archive, setup.scanner.instrument, setup.data_time()
    days = archive.days(instrument, (newest + LEAP).date()) if newest else ()
    return [day for day in days if archive.entries(instrument, day)]


def clock_day(workspace: Workspace) -> date:
    return (workspace.now() or datetime.now(UTC)).date()


def pending_days(workspace: Workspace, today: date) -> int:
    return len({job.day for job in workspace.pending_jobs(today - timedelta(weeks=CALENDAR_WEEKS))})


def given_up(workspace: Workspace) -> list[Failure]:
    """The tasks that were given up, less those whose inputs have changed or whose delivery has been made since."""

    def stands(failure: Failure) -> bool:
        if monitor := workspace.monitors.get(failure.monitor):
            return any(job.key == failure.key for job in monitor.jobs(failure.day, failure.day))
        return not workspace.deliveries.of_day(failure.day)

    return [failure for failure in workspace.results.failures() if failure.given_up and stands(failure)]


def _calendar_days(profile: Profile, today: date) -> list[date]:
    first = delivery_day_on_or_before(today, profile.delivery) - timedelta(weeks=CALENDAR_WEEKS - 1)
    return [first + timedelta(days=offset) for offset in range((today - first).days + 1)]


def calendar_day(scanner: ScannerMonitor, day: date) -> CalendarDay:
    names = tuple(entry.id for entry in scanner.archive.entries(scanner.instrument, day))
    try:
        job = scanner.job(day)
    except MissingInputError:
        return CalendarDay(day, names, "pending")
    if not job:
        return CalendarDay(day, names, None)
    if result := scanner.stored(job):
        return CalendarDay(day, names, scanner.outcome(result))
    return CalendarDay(day, names, "given_up" if scanner.results.given_up(job) else "pending")

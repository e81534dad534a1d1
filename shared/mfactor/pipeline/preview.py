"""What an action would do to the files that processors get, worked out without doing it."""

from collections.abc import Callable, Mapping, Sequence
from contextlib import ExitStack
from dataclasses import dataclass
from datetime import UTC, date, datetime, timedelta
from functools import cache

from mfactor.archive.audit import AuditLog
from mfactor.archive.decisions import Action, Verb
from mfactor.archive.home import Home
from mfactor.archive.report import Report
from mfactor.archive.standing import Selected
from mfactor.errors import MfactorError
from mfactor.pipeline.calibration.models import is_named_elsewhere
from mfactor.pipeline.gate.changes import as_delivered
from mfactor.pipeline.gate.processor import Processor
from mfactor.pipeline.outdated import Affected, affected_deliveries
from mfactor.pipeline.schedule import best_plan
from mfactor.pipeline.workspace import Workspace
from mfactor.science.delivery.calendar import delivered_days
from mfactor.science.delivery.correction_check import Corrections, Move, largest_move
from mfactor.science.instrument.orbit import DatedEvent
from mfactor.science.instrument.profile import Profile

_Files = dict[date, Callable[[], Corrections]]


@dataclass(frozen=True)
class Preview:
    """`largest` is None if no day has a file both before and after, or if `problem` prevents the comparison.

    `touched` are the deliveries whose files processors would give up or take up.
    """

    largest: Move | None
    touched: tuple[str, ...]
    problem: str | None = None


class _SupposedLog(AuditLog):
    def __init__(self, home: Home, supposed: Sequence[Action]) -> None:
        super().__init__(home)
        self._supposed = supposed

    def actions(self) -> list[Action]:
        return [*super().actions(), *self._supposed]


def supposing(
    workspace: Workspace,
    verb: Verb,
    subjects: Sequence[str] = ("",),
    event: DatedEvent | None = None,
    tables: Mapping[str, bytes | None] | None = None,
) -> Workspace:
    """As it would be after a person's action, and with these stored tables. It is only for computing."""
    home, settings, paths = workspace.home, workspace.settings, {}
    log = _SupposedLog(home, [Action(datetime.now(UTC), "", verb, subject, "", event) for subject in subjects])
    with ExitStack() as stack:
        for name, data in (tables or {}).items():
            if not is_named_elsewhere(workspace, name):
                paths[name] = home.temporary_path() if data else None
                if data and (path := paths[name]):
                    stack.callback(path.unlink, missing_ok=True)
                    path.write_bytes(data)
        settings = settings.model_copy(update={"keydata": settings.keydata.model_copy(update=paths)})
        return Workspace(settings, workspace.in_force.files if workspace.in_force else None, log)


def newly_outdated(workspace: Workspace, supposed: Workspace) -> list[Affected]:
    known = {(affected.delivery, affected.key) for affected in affected_deliveries(workspace)}
    return [affected for affected in affected_deliveries(supposed) if (affected.delivery, affected.key) not in known]


def outdated_by(workspace: Workspace, supposed: Workspace, near: date = date.max) -> list[Affected]:
    """The deliveries that the supposed action outdates. The first is the nearest to that day, and has its amount."""
    new = newly_outdated(workspace, supposed)
    new.sort(key=lambda affected: (affected.day < near, abs(affected.day - near)))
    return [*(affected_deliveries(supposed, 1, new[0].day, new[0].day) if new else ()), *new[1:]]


def of_redelivery(workspace: Workspace, day: date) -> Preview:
    days, processor = delivered_days(day, workspace.profile.delivery), _processor(workspace)
    plan = cache(lambda: best_plan(workspace, day))
    outlook = cache(lambda: {values.day: values for values in plan().compute().days})

    def made(when: date) -> Callable[[], Corrections]:
        settings = workspace.settings.delivery
        return lambda: as_delivered(outlook()[when], plan().support.model, processor, settings).corrections

    before = workspace.deliveries.standing().selection(days[0], days[-1])
    return _between(workspace.profile, {when: made(when) for when in days}, before, processor)


def of_release(workspace: Workspace, held: Report) -> Preview:
    standing, first, last = workspace.deliveries.standing(), held.days[0].date, held.days[-1].date
    after = {day: file for day, file in standing.selection(first, last, added=held).items() if file.report is held}
    processor = _processor(workspace)
    return _between(workspace.profile, _read(after, processor), standing.selection(first, last), processor)


def of_withdrawal(workspace: Workspace, report: Report) -> Preview:
    standing, first = workspace.deliveries.standing(), report.days[0].date
    last, processor = report.days[-1].validity_stop.date() - timedelta(days=1), _processor(workspace)
    before = {day: file for day, file in standing.selection(first, last).items() if file.report.name == report.name}
    after = standing.selection(first, last, without=standing.going_with(report.name))
    after = {day: file for day, file in after.items() if day in before}
    preview = _between(workspace.profile, _read(after, processor), before, processor)
    return Preview(preview.largest, _names(after), preview.problem)


def _processor(workspace: Workspace) -> Processor:
    return Processor(workspace.scanner.model(), workspace.deliveries, workspace.configurations)


def _read(selection: Mapping[date, Selected], processor: Processor) -> _Files:
    """One file may serve many days, and is read once."""

    def reader(selected: Selected) -> Callable[[], Corrections]:
        return cache(lambda: processor.of_delivery(selected.report, selected.file).corrections)

    readers = {(selected.report.name, selected.file.date): reader(selected) for selected in selection.values()}
    return {day: readers[selected.report.name, selected.file.date] for day, selected in selection.items()}


def _between(profile: Profile, new: _Files, before: Mapping[date, Selected], processor: Processor) -> Preview:
    before = {day: file for day, file in before.items() if day in new}
    try:
        pairs = {day: (new[day](), old()) for day, old in _read(before, processor).items()}
    except (MfactorError, OSError) as error:  # A damaged delivery is a good reason to act.
        return Preview(None, _names(before), str(error))
    return Preview(largest_move(pairs, processor.lit, profile) if pairs else None, _names(before))


def _names(selection: Mapping[date, Selected]) -> tuple[str, ...]:
    return tuple(sorted({selected.report.name for selected in selection.values()}))

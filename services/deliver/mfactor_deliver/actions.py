"""What an operator can do. None of it needs the broker, and all of it goes into the audit log first."""

from collections.abc import Sequence
from contextlib import suppress
from dataclasses import dataclass, replace
from datetime import date
from functools import partial
from itertools import groupby
from pathlib import Path

from mfactor.archive.audit import Action, AuditLog, Operator
from mfactor.archive.deliveries import Deliveries
from mfactor.archive.measurements import Archive, Entry
from mfactor.archive.report import DOCUMENT, REPORT, Report
from mfactor.archive.verify import verify
from mfactor.errors import InputError, MfactorError, RefusedError
from mfactor.formats.readers import read_measurements
from mfactor.formats.source import read_source
from mfactor.pipeline.coverage import Fallback, described, fallbacks
from mfactor.pipeline.gate.draft import Draft, draft
from mfactor.pipeline.outdated import why_not_releasable
from mfactor.pipeline.schedule import best_plan
from mfactor.pipeline.workspace import Workspace
from mfactor.runtime.bus import BrokerError, Bus
from mfactor.science.instrument.earth_views import TableRow
from mfactor.science.instrument.keydata import Instrument
from mfactor.science.instrument.orbit import DatedEvent
from mfactor.views.wording import worded
from mfactor_deliver.document import companion_files, plot_in
from mfactor_deliver.issue import issue

# Causes in one refusal. More would bury its advice.
MAX_NAMED = 3


def redeliver(workspace: Workspace, day: date, operator: Operator) -> Report:
    """A new delivery from all data at hand. Whatever the workers have not computed is computed here."""
    with workspace.deliveries.lock():
        workspace.follow()
        plan = best_plan(workspace, day)
        return issue(workspace, plan, plan.compute(), operator)


def dry_run(workspace: Workspace, day: date) -> Report:
    return trial(workspace, day).report


def trial(workspace: Workspace, day: date) -> Draft:
    """What `redeliver` would make. Only the days' results are stored, under the names of their own inputs."""
    plan = best_plan(workspace, day)
    made = draft(workspace, plan, plan.compute())
    return replace(made, report=worded(made.report))


def releasable(workspace: Workspace, name: str) -> Report:
    """The held delivery, if it may still go out."""
    deliveries, held = workspace.deliveries, workspace.deliveries.report(name)
    if held.status != "held":
        raise InputError(f"{name} is {held.status} already", code="not_held")
    if not held.finite:
        raise InputError(
            f"{name} holds values that are not finite and cannot be released; mend the cause and redeliver",
            code="not_finite",
        )
    later = deliveries.of_day(held.day)[deliveries.of_day(held.day).index(name) :]
    if newer := [other for other in deliveries.standing().named("published", "withdrawn") if other in later]:
        raise RefusedError(f"{name} is superseded by {newer[-1]}", redeliver=held.day, code="superseded")
    if stale := why_not_releasable(workspace.setup, workspace.audit, held):
        raise RefusedError(
            f"{name} is out of date, as {'; '.join(stale[:MAX_NAMED])}", redeliver=held.day, code="outdated"
        )
    return held


def release(workspace: Workspace, name: str, operator: Operator) -> Report:
    """Publish a held delivery with its files as they are. If it starts a new scale, the old one is withdrawn first."""
    deliveries = workspace.deliveries
    with deliveries.lock():
        deliveries.finish()
        workspace.follow()
        folder, held = deliveries.folder(name), releasable(workspace, name)
        if problems := verify(folder):
            raise InputError(
                f"{name} has changed since it was held, so redeliver instead: {'; '.join(problems[:MAX_NAMED])}",
                code="changed_file",
            )
        files, plot = {relative: (folder / relative).read_bytes() for relative in held.product_files}, plot_in(folder)
        if old := deliveries.on_other_scale(held.provenance.scale):
            if not any(finding.check == "scale" for finding in held.findings):
                again = f"mfactor redeliver {held.day} --reason TEXT"
                raise InputError(
                    f"{name} is on another scale than {old[-1]}, and does not say so; use: {again}", code="other_scale"
                )
            deliveries.withdraw(old, replace(operator, reason=f"{name} starts a new scale: {operator.reason}"))
            _mark_withdrawn(workspace, old)
        action = workspace.audit.append("release", name, operator)
        released = replace(held, status="published", actions=(*held.actions, action))
        deliveries.commit(released, files | companion_files(released, plot, workspace.profile.name))
    return released


@dataclass(frozen=True)
class Withdrawal:
    """`effects` says in words what `days` has. `replaced` are the earlier deliveries of its day that go with it."""

    name: str
    days: tuple[Fallback, ...]
    effects: tuple[str, ...]
    replaced: tuple[str, ...]


def planned_withdrawal(deliveries: Deliveries, name: str) -> Withdrawal:
    standing = deliveries.standing()
    state = standing.states[deliveries.folder(name).name]
    # One that a full disk has kept out of the log can be withdrawn again, to give the reason.
    if state == "held" or name in standing.decisions.withdrawn:
        raise InputError(f"{name} is {state}, and only a published delivery can be withdrawn", code="not_published")
    days = [day for report in deliveries.readable([name]) for day in fallbacks(standing, report)]
    effects = described(days) or [f"what processors get instead is not known, as its {REPORT} is damaged"]
    return Withdrawal(name, tuple(days), tuple(effects), tuple(standing.going_with(name)[:-1]))


def withdraw(workspace: Workspace, name: str, operator: Operator) -> Withdrawal:
    """Take a delivery out of published/. It is kept with the reason, and its files as they are, even if damaged."""
    deliveries = workspace.deliveries
    with deliveries.lock():
        planned = planned_withdrawal(deliveries, name)
        try:
            deliveries.withdraw(names := [*planned.replaced, name], operator)
        except OSError as error:
            if deliveries.standing().states[name] != "withdrawn":
                raise
            raise MfactorError(
                f"{name} is withdrawn, but not all of that could be written ({error.strerror}); `mfactor send` removes "
                "it from the destinations. Once there is room, withdraw it again if the audit log lacks it",
                code="not_logged",
            ) from error
        _mark_withdrawn(workspace, names)
    return planned


def _mark_withdrawn(workspace: Workspace, names: Sequence[str]) -> None:
    deliveries = workspace.deliveries
    with suppress(OSError):  # `Deliveries.report` has the withdrawal without this.
        for report in deliveries.readable(names):
            folder = deliveries.folder(report.name)
            documents = companion_files(report, plot_in(folder), workspace.profile.name)
            for file in (DOCUMENT, REPORT):
                workspace.home.write(folder / file, documents[file])


def exclude_named(workspace: Workspace, names: Sequence[str], excluded: bool, operator: Operator) -> list[Action]:
    """Each name is a file, an id or the start of one. A table stands for the rows that it has added or changed."""
    archive, entries, rows = workspace.archive, list[Entry](), list[Entry]()
    for given in names:
        if not Path(given).is_file() or given.endswith(".avro"):
            entries += archive.find(Path(given).name)
            continue
        for row in read_measurements(source := read_source(Path(given)), workspace.profile):
            if isinstance(row, TableRow) and row.table:
                rows += [Entry.of(row)] * archive.was_brought_by(Entry.of(row), source)
            elif not isinstance(row, InputError):
                entries += archive.find(Entry.of(row).id)
    return set_excluded(workspace, entries, excluded, operator, versions=rows)


def set_excluded(
    workspace: Workspace, entries: Sequence[Entry], excluded: bool, operator: Operator, versions: Sequence[Entry] = ()
) -> list[Action]:
    """Leave measurements out of all results, or take that back. Their records stay in the archive."""
    changing = to_be_changed(workspace.archive, workspace.audit, entries, excluded, versions)
    # Those that only a slot's exclusion keeps out must not take the place of the version that is named.
    freed = (entry for entry in entries if entry.slot in changing and not excluded)
    later = {other.id for entry in freed for other in workspace.archive.later_versions(entry) if other not in entries}
    staying = sorted(later.difference(workspace.audit.excluded()))
    actions = workspace.audit.append_all("exclude", staying, operator) if staying else []
    actions += workspace.audit.append_all("exclude" if excluded else "include", changing, operator)
    _tell_workers(workspace)
    return actions


def to_be_changed(
    archive: Archive, audit: AuditLog, entries: Sequence[Entry], excluded: bool, versions: Sequence[Entry] = ()
) -> list[str]:
    """The subjects of those actions.

    An exclusion is of a state and a time, and so covers what is sent for them later. Only one that leaves another
    version in use, or that is of `versions`, is of that version alone.
    """
    standing, subjects = audit.excluded(), [entry.id for entry in versions]
    for slot, group in groupby(sorted(set(entries)), lambda entry: entry.slot):
        named = list(group)
        ids = [entry.id for entry in named]
        if excluded:
            others = set(archive.versions(named[0].instrument, named[0].kind, named[0].time)) - set(named)
            subjects += ids if others else [slot]
        else:
            subjects += [slot] if slot in standing and len(ids) > 1 else [slot, *ids]
    if not (changing := [name for name in subjects if (name in standing) != excluded]):
        state = "excluded already" if excluded else "not excluded"
        why = f"{subjects[-1]} is {state}" if subjects else "no archived measurement has come with that file"
        raise InputError(f"nothing to do: {why}")
    return changing


def check_declaration(event: DatedEvent, instrument: Instrument) -> None:
    if problem := event.problem([state.id for state in instrument.profile.states]):
        raise InputError(f"the event '{event}' {problem}")
    if event.first_day < instrument.profile.launch.date():
        raise InputError(f"the event '{event}' lies before the launch")
    if known := next(filter(partial(_is_same, event), instrument.keydata.dated_events), None):
        raise RefusedError(f"nothing to do: the {known} is known already", "`mfactor undeclare` takes one back")


def declare(workspace: Workspace, event: DatedEvent, operator: Operator) -> Action:
    """Add an event to the key data of every process."""
    with workspace.deliveries.lock():
        workspace.follow()
        check_declaration(event, workspace.instrument)
        action = workspace.audit.append("declare", str(event), operator, event)
    workspace.follow()
    _tell_workers(workspace)
    return action


def undeclare(workspace: Workspace, event: DatedEvent, operator: Operator) -> Action:
    """Take back the declared event of that kind, first day and state."""
    with workspace.deliveries.lock():
        declared = workspace.audit.decisions().declared
        if not (known := next(filter(partial(_is_same, event), declared), None)):
            raise InputError(f"no {event} is declared; these are: {', '.join(map(str, declared)) or 'none'}")
        action = workspace.audit.append("undeclare", str(known), operator, known)
    workspace.follow()
    _tell_workers(workspace)
    return action


def dismiss(workspace: Workspace, file: str, operator: Operator) -> Action:
    """A quarantined file needs no further look. It is kept."""
    workspace.quarantine.path(file)
    action = workspace.audit.append("dismiss", file, operator)
    workspace.quarantine.dismiss(file)
    return action


def _is_same(one: DatedEvent, other: DatedEvent) -> bool:
    return (one.kind, one.first_day, one.state) == (other.kind, other.first_day, other.state)


def _tell_workers(workspace: Workspace) -> None:
    with suppress(BrokerError):
        Bus(workspace.settings, workspace.home).request_reconciliation()

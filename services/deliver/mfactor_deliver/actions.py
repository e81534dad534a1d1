"""What an operator can do. None of it needs the broker, and all of it goes into the audit log first."""

from collections.abc import Sequence
from contextlib import suppress
from dataclasses import dataclass, replace
from datetime import date
from pathlib import Path

from mfactor.archive.audit import Action, Operator
from mfactor.archive.measurements import Entry
from mfactor.archive.report import Report
from mfactor.archive.verify import verify
from mfactor.errors import InputError
from mfactor.formats.readers import read_measurements
from mfactor.formats.source import read_source
from mfactor.pipeline.coverage import Fallback, described, fallbacks
from mfactor.pipeline.gate.draft import Draft, draft
from mfactor.pipeline.monitors.history import Plan
from mfactor.pipeline.outdated import why_not_releasable
from mfactor.pipeline.schedule import data_until, requested_day
from mfactor.pipeline.workspace import Workspace
from mfactor.runtime.bus import BrokerError, Bus
from mfactor.views.wording import worded
from mfactor_deliver.document import companion_files, plot_in
from mfactor_deliver.issue import issue

# Causes in one refusal. More would bury its advice.
MAX_NAMED = 3


def redeliver(workspace: Workspace, day: date, operator: Operator) -> Report:
    """A new delivery from all data at hand. Whatever the workers have not computed is computed here."""
    with workspace.deliveries.lock():
        workspace.follow()
        plan = _best_plan(workspace, day)
        return issue(workspace, plan, plan.compute(), operator)


def dry_run(workspace: Workspace, day: date) -> Report:
    return trial(workspace, day).report


def trial(workspace: Workspace, day: date) -> Draft:
    """What `redeliver` would make. Only the days' results are stored, under the names of their own inputs."""
    plan = _best_plan(workspace, day)
    made = draft(workspace, plan, plan.compute())
    return replace(made, report=worded(made.report))


def _best_plan(workspace: Workspace, day: date) -> Plan:
    day = requested_day(workspace, day)
    return workspace.history(compute=True).plan(day, data_until(workspace, day, best=True))


def release(workspace: Workspace, name: str, operator: Operator) -> Report:
    """Publish a held delivery with its files as they are."""
    deliveries = workspace.deliveries
    with deliveries.lock():
        deliveries.finish()
        folder, held = deliveries.folder(name), deliveries.report(name)
        if held.status != "held":
            raise InputError(f"{name} is {held.status} already")
        if not held.finite:
            raise InputError(
                f"{name} holds values that are not finite and cannot be released; mend the cause and redeliver"
            )
        later = deliveries.of_day(held.day)[deliveries.of_day(held.day).index(name) :]
        if newer := [other for other in deliveries.published() if other in later]:
            raise InputError(f"{name} is superseded by {newer[-1]}, whose files processors would take instead")
        workspace.follow()
        if stale := why_not_releasable(workspace, held):
            why = "; ".join(stale[:MAX_NAMED])
            raise InputError(f"{name} is out of date, as {why}; use: mfactor redeliver {held.day} --reason TEXT")
        if problems := verify(folder):
            raise InputError(
                f"{name} has changed since it was held, so redeliver instead: {'; '.join(problems[:MAX_NAMED])}"
            )
        files, plot = {relative: (folder / relative).read_bytes() for relative in held.product_files}, plot_in(folder)
        action = workspace.audit.append("release", name, operator)
        released = replace(held, status="published", actions=(*held.actions, action))
        deliveries.commit(released, files | companion_files(released, plot, workspace.profile.name))
    return released


@dataclass(frozen=True)
class Withdrawal:
    """`effects` says in words what `days` has."""

    name: str
    days: tuple[Fallback, ...]
    effects: tuple[str, ...]


def withdraw(workspace: Workspace, name: str, operator: Operator) -> Withdrawal:
    """Take a delivery out of published/. It is kept with the reason, and its files as they are, even if damaged."""
    deliveries = workspace.deliveries
    with deliveries.lock():
        folder, report = deliveries.folder(name), deliveries.report(name)
        if report.status != "published":
            raise InputError(f"{name} is {report.status}, and only a published delivery can be withdrawn")
        present = (relative for relative in report.product_files if (folder / relative).is_file())
        files, plot = {relative: (folder / relative).read_bytes() for relative in present}, plot_in(folder)
        action = workspace.audit.append("withdraw", name, operator)
        report = replace(report, status="withdrawn", actions=(*report.actions, action))
        deliveries.commit(report, files | companion_files(report, plot, workspace.profile.name))
        days = fallbacks(deliveries, report)
    return Withdrawal(name, tuple(days), tuple(described(days)))


def named_entries(workspace: Workspace, given: str) -> list[Entry]:
    """The archived measurements of a file, or those whose id has this text."""
    names = [Path(given).name]
    if Path(given).is_file() and not given.endswith(".avro"):
        found = read_measurements(read_source(Path(given)), workspace.profile)
        names = [Entry.of(measurement).id for measurement in found if not isinstance(measurement, InputError)]
    return [entry for name in names for entry in workspace.archive.find(name)]


def set_excluded(workspace: Workspace, entries: Sequence[Entry], excluded: bool, operator: Operator) -> list[Action]:
    """Leave measurements out of all results, or take that back. Their records stay in the archive."""
    changing = [entry for entry in entries if (entry.id in workspace.audit.excluded()) != excluded]
    if not changing:
        state = "excluded already" if excluded else "not excluded"
        raise InputError(f"nothing to do: {', '.join(entry.id for entry in entries)} is {state}")
    actions = [workspace.audit.append("exclude" if excluded else "include", entry.id, operator) for entry in changing]
    with suppress(BrokerError):
        Bus(workspace.settings, workspace.home).request_reconciliation()
    return actions

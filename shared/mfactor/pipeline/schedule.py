"""Which delivery a data directory owes, and which data it may use."""

from datetime import date, timedelta

from mfactor.archive.deliveries import day_of
from mfactor.archive.report import Report
from mfactor.errors import MissingInputError
from mfactor.pipeline.monitors.history import PendingError
from mfactor.pipeline.workspace import Workspace
from mfactor.science.delivery.calendar import newest_due_day


def owed_day(workspace: Workspace) -> date | None:
    """The newest due day, unless it has its delivery. Older days are never made up for."""
    if not (now := workspace.now()):
        return None
    day = newest_due_day(now, workspace.profile.delivery)
    if workspace.deliveries.of_day(day) or _is_overtaken(workspace, day):
        return None
    if workspace.settings.clock == "data":
        # A replay that starts on a Tuesday has nothing to say about the Monday before.
        since = day - timedelta(days=workspace.settings.delivery.max_gap_days)
        return day if any(workspace.archive.days(workspace.scanner.instrument, since, day)) else None
    return day


def next_day(workspace: Workspace) -> date | None:
    if not (now := workspace.now()):
        return None
    day = owed_day(workspace) or newest_due_day(now, workspace.profile.delivery) + timedelta(days=7)
    while workspace.deliveries.of_day(day):
        day += timedelta(days=7)
    return day


def data_until(workspace: Workspace, day: date, best: bool = False) -> date:
    """The last day whose measurements a delivery of `day` uses.

    That is its own day, so that its numbers do not depend on when it is made. But its files replace any
    published earlier for the same days, so once a later delivery is out it takes all data, as does a
    redelivery (`best`). Days before the reference day can only be delivered in hindsight.
    """
    if best or _is_overtaken(workspace, day) or day < workspace.profile.reference_day:
        newest = workspace.data_time()
        return max(day, newest.date()) if newest else day
    return day


def is_outdated(workspace: Workspace, report: Report) -> bool:
    """Whether its inputs have changed, as by a late, corrected or excluded measurement or by new key data."""
    try:
        plan = workspace.history(compute=False).plan(report.day, report.provenance.data_until)
    except (PendingError, MissingInputError):
        return True
    return plan.job.key != report.provenance.key


def _is_overtaken(workspace: Workspace, day: date) -> bool:
    return any(day_of(name) > day for name in workspace.deliveries.published()[-1:])

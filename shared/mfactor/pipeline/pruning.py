"""Free disk space. Unless it is asked for, only what can be made again from the archive and the deliveries goes."""

from collections.abc import Iterator
from dataclasses import dataclass
from datetime import date, timedelta
from pathlib import Path

from mfactor.archive.audit import Operator, local_user
from mfactor.archive.deliveries import day_of
from mfactor.archive.originals import kept_before
from mfactor.archive.published import FULLY_CHECKED_DELIVERIES, Published
from mfactor.pipeline.monitors.history import OUTLOOK
from mfactor.pipeline.status import clock_day
from mfactor.pipeline.workspace import Workspace


@dataclass(frozen=True)
class Pruned:
    """`expired` names the deliveries that lose their copies in published/."""

    results: int
    expired: tuple[str, ...]
    freed_bytes: int
    originals: int


def prune(workspace: Workspace, keep_days: int, dry_run: bool, originals_days: int | None = None) -> Pruned:
    deliveries = workspace.deliveries
    with deliveries.lock():
        results, until = list(_superseded(workspace)), clock_day(workspace) - timedelta(days=keep_days)
        copies = {
            name: files
            for name in deliveries.published()[:-FULLY_CHECKED_DELIVERIES]
            if (files := Published(workspace.home).of(deliveries.folder(name)))
            and deliveries.report(name).days[-1].validity_stop.date() < until
        }
        originals = [] if originals_days is None else kept_before(workspace.home, timedelta(days=originals_days))
        size = sum(path.stat().st_size for paths in (results, originals, *copies.values()) for path in paths)
        if not dry_run:
            for path in (*results, *originals):
                path.unlink(missing_ok=True)
            for name in copies:
                deliveries.expire(name)
            if originals:
                why = Operator(local_user(), f"{len(originals)} files that came over {originals_days} days ago")
                workspace.audit.append("prune", "originals/", why)
            if copies:
                why = Operator(local_user(), f"the copies of {len(copies)} deliveries that ran out before {until}")
                workspace.audit.append("prune", "published/", why)
    return Pruned(len(results), tuple(copies), size, len(originals))


def _superseded(workspace: Workspace) -> Iterator[Path]:
    """A monitor that is off cannot say which of its results are current, and keeps them all."""
    results = workspace.results
    for monitor in (monitor for monitor in workspace.monitors.values() if not monitor.off_reason()):
        stored = list(results.files(monitor.name))
        current = {job.key for job in monitor.jobs()}
        yield from (path for _, key, path in stored if key not in current)
    newest = max(map(day_of, workspace.deliveries.all()), default=date.min)
    yield from (path for day, _, path in results.files(OUTLOOK) if day < newest)

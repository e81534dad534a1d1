"""The main job from files to a delivery, and the demo of it."""

import re
from collections.abc import Sequence
from datetime import date
from pathlib import Path

from mfactor.archive.measurements import Entry
from mfactor.archive.report import Report
from mfactor.pipeline.schedule import check_day, requested_day
from mfactor.pipeline.workspace import Workspace
from mfactor_cli.batch import batch
from mfactor_cli.options import files_in
from mfactor_cli.output import warn

# More notices that differ only in their numbers would bury the others.
MAX_ALIKE = 10


def run_pipeline(workspace: Workspace, paths: Sequence[Path], day: date | None) -> Report | None:
    """None if the files were all of instruments that have no deliveries."""
    files = files_in(paths)
    if day:
        check_day(workspace, day)
    with batch(workspace) as services:
        entries = services.ingest(files)
        if entries and not day and not any(map(workspace.scanner.wants, entries)):
            report = None
        else:
            workspace.scanner.model()  # Says which reference is missing.
            day = requested_day(workspace, day)
            services.derive_missing_model()
            services.compute("fit: days", list(workspace.scanner.jobs(newest_first=True)))
            report = services.deliver(day)
        for monitor in workspace.monitors.values():
            if not monitor.feeds_deliveries:
                services.compute(f"{monitor.name}: days", list(monitor.jobs(newest_first=True)))
    _pass_on_notices(workspace, entries, report)
    return report


def _pass_on_notices(workspace: Workspace, entries: Sequence[Entry], report: Report | None) -> None:
    """Say what became of new measurements that the delivery's own warnings do not cover."""
    for monitor in workspace.monitors.values():
        days = sorted({entry.time.date() for entry in entries if monitor.wants(entry)})
        told = [found.what for found in report.graded("hold", "warning")] if report else []
        alike: dict[str, list[str]] = {}
        for result in (result for day in days for result in monitor.series(day, day)):
            for notice in (notice for notice in monitor.notices(result) if not any(what in notice for what in told)):
                alike.setdefault(re.sub(r"\d+", "", notice), []).append(notice)
        for notices in alike.values():
            more = f" (the last of {len(notices):,} such warnings)"
            for notice in notices if len(notices) <= MAX_ALIKE else [notices[-1] + more]:
                warn(notice)

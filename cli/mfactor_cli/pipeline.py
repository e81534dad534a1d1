"""`run` and `demo`: the three services in turn, which only the command may know together."""

from collections.abc import Sequence
from datetime import date
from pathlib import Path

from mfactor.archive.inbox import files_in
from mfactor.archive.report import Report
from mfactor.pipeline.notices import notices_of
from mfactor.pipeline.schedule import check_day, requested_day
from mfactor.pipeline.workspace import Workspace
from mfactor_cli import output
from mfactor_deliver.batch import deliver_day
from mfactor_fit.batch import batch
from mfactor_ingest.batch import ingest_files


def run_pipeline(workspace: Workspace, paths: Sequence[Path], day: date | None) -> Report | None:
    """None if the files were all of instruments that have no deliveries."""
    files = files_in(paths)
    if day:
        check_day(workspace.profile, workspace.deliveries, day)
    with batch(workspace, output) as workers:
        entries = ingest_files(workspace, files, output)
        if entries and not day and not any(map(workspace.scanner.wants, entries)):
            report = None
        else:
            workspace.scanner.model()  # Says which reference is missing.
            day = requested_day(workspace, day)
            # Only a complete day's result depends on the instrument model.
            jobs = workspace.scanner.jobs(newest_first=True)
            workers.renew_model(day, (job for job in jobs if not workspace.scanner.may_be_complete(job.inputs)))
            workers.compute("fit: days", list(workspace.scanner.jobs(newest_first=True)))
            report = deliver_day(workspace, workers.bus, day, workers.rounds(), output)
        for monitor in workspace.monitors.values():
            if not monitor.feeds_deliveries:
                workers.compute(f"{monitor.name}: days", list(monitor.jobs(newest_first=True)))
    for notice in notices_of(workspace.monitors.values(), entries, report):
        output.warn(notice)
    return report

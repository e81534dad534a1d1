"""Bring every result up to date on the workers. Deliveries are never touched."""

from dataclasses import dataclass

from mfactor.archive.results import Failure
from mfactor.pipeline.calibration.renewal import awaits_model
from mfactor.pipeline.status import given_up
from mfactor.pipeline.workspace import Workspace
from mfactor.reporting import Reporter
from mfactor_fit.batch import batch


@dataclass(frozen=True)
class Reprocessed:
    computed: int
    up_to_date: int
    given_up: list[Failure]


def reprocess(workspace: Workspace, force: bool, reporter: Reporter) -> Reprocessed:
    """A result's name says what it was made from, so those that are missing are exactly those to compute.

    `force` removes all results first. A mark in the data directory lets an interrupted run go on instead.
    """
    home, unfinished = workspace.home, workspace.home.state / "reprocessing"
    if any(workspace.archive.days(workspace.scanner.instrument)):
        workspace.scanner.model()  # Says which reference is missing.
    with batch(workspace, reporter) as workers:
        if force and unfinished.exists():
            reporter.tell("going on with the run that was interrupted")
        elif force:
            workspace.results.clear()
            home.write(unfinished, b"")
        workspace.results.forget_failures()
        workers.renew_model()
        jobs = [job for monitor in workspace.monitors.values() for job in monitor.jobs(newest_first=True)]
        missing = sum(map(workspace.results.is_pending, jobs))
        workers.compute("reprocess: results", jobs)
    unfinished.unlink(missing_ok=True)
    failures = given_up(workspace)
    return Reprocessed(missing - len(failures), len(jobs) - missing, failures)


def bring_up_to_date(workspace: Workspace, reporter: Reporter) -> None:
    """The workers start only if a day's result is missing, or the instrument model is due."""
    is_pending = any(map(workspace.results.is_pending, workspace.scanner.jobs()))
    if is_pending or awaits_model(workspace):
        reprocess(workspace, False, reporter)

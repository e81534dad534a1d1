"""Run the three services for one job, and end: `run`, `demo` and `reprocess`."""

import signal
import sys
import time
from collections import Counter
from collections.abc import Iterator, Sequence
from contextlib import ExitStack, contextmanager, nullcontext, suppress
from datetime import date
from itertools import dropwhile
from pathlib import Path

from mfactor.archive.measurements import Entry
from mfactor.archive.report import Report
from mfactor.archive.results import Job
from mfactor.errors import InputError, MfactorError
from mfactor.pipeline.calibration.renewal import lacks_model
from mfactor.pipeline.schedule import data_until
from mfactor.pipeline.workspace import Workspace
from mfactor.runtime.broker import embedded_broker
from mfactor.runtime.bus import FIT_QUEUE, MONITOR_QUEUE, BrokerError, BrokerRefusalError, Bus
from mfactor.runtime.logs import configure_logs
from mfactor_cli.options import put_in_force
from mfactor_cli.output import progress, tell, warn
from mfactor_fit.pool import Pool
from mfactor_fit.reconciler import request_jobs

BROKER_PATIENCE_S = 15.0
POLL_S = 0.05
NO_PROGRESS_S = 3.0


class Batch:
    def __init__(self, workspace: Workspace, bus: Bus, pool: Pool, log: Path) -> None:
        self._workspace, self._bus, self._pool, self._log = workspace, bus, pool, log
        self._broker_seen = self._progressed = time.monotonic()

    def ingest(self, files: Sequence[Path]) -> list[Entry]:
        """Take in files, leaving them in place. Returns their measurements, new or not."""
        from mfactor_ingest.intake import Intake
        from mfactor_ingest.parsing import parsed_ahead

        intake, counts = Intake(self._workspace, None), Counter[str]()
        entries = []
        with progress("ingest: files", len(files)) as advance:
            for done, (path, parsed) in enumerate(
                zip(files, parsed_ahead(files, self._workspace.profile), strict=True), 1
            ):
                try:
                    for entry, new in (taken := intake.accept(reading := intake.read(path, parsed))).entries:
                        entries.append(entry)
                        counts["accepted" if new else "duplicate"] += 1
                    for notice in taken.notices:
                        warn(notice)
                    if reading.refusal:
                        raise reading.refusal
                except InputError as error:
                    with suppress(PermissionError):
                        intake.refuse(path, error, keep_original=True)
                    warn(f"quarantined {error}")
                    counts["quarantined"] += 1
                advance(done)
        for entry, new in intake.retake():
            entries.append(entry)
            counts["accepted"] += new
        accepted, known, refused = counts["accepted"], counts["duplicate"], counts["quarantined"]
        tell(f"{accepted} measurements accepted, {known} duplicates, {refused} files quarantined")
        return entries

    def derive_missing_model(self) -> None:
        """The workers fit no day while they wait for one."""
        if lacks_model(self._workspace):
            from mfactor_cli.record_fit import derive_missing

            derive_missing(self._workspace)

    def compute(self, what: str, jobs: Sequence[Job]) -> None:
        """Wait until the workers have done these jobs, or what has taken their place."""
        workspace, is_pending = self._workspace, self._workspace.results.is_pending
        waiting, self._progressed = list(filter(is_pending, jobs)), time.monotonic()
        ask_at = 0.0
        with progress(what, len(jobs)) if jobs else nullcontext() as advance:
            while waiting and advance:
                advance(len(jobs) - len(waiting))
                with suppress(BrokerError):
                    if time.monotonic() > ask_at and not any(map(self._bus.depth, (FIT_QUEUE, MONITOR_QUEUE))):
                        if ask_at:  # A message was lost, a task failed, or a job's inputs have changed.
                            current = (workspace.monitors[job.monitor].job(job.day) for job in waiting)
                            waiting = [job for job in current if job and is_pending(job)]
                        request_jobs(workspace, self._bus, waiting)
                        ask_at = time.monotonic() + NO_PROGRESS_S
                self._tend()
                # The workers take the jobs in this order, and looking further would take their time.
                before, waiting = len(waiting), list(dropwhile(lambda job: not is_pending(job), waiting))
                if len(waiting) < before:
                    self._progressed = time.monotonic()
                    ask_at = ask_at and self._progressed + NO_PROGRESS_S

    def deliver(self, day: date) -> Report:
        """A delivery that would come out the same as the day's last one is not made again."""
        from mfactor_deliver.dispatcher import Dispatcher

        deliveries, until = self._workspace.deliveries, data_until(self._workspace, day)
        with deliveries.lock():
            for problem in deliveries.restore_published():
                warn(problem)
        dispatcher, self._progressed = Dispatcher(self._workspace, self._bus), time.monotonic()
        with progress(f"deliver: {day}", 1):
            while True:
                with suppress(BrokerError):
                    if report := dispatcher.deliver(day, until, only_first=False):
                        return report
                for _ in range(4):
                    self._tend()

    def wait_for_broker(self) -> None:
        while not self._bus.is_up():
            self._tend()
        self._tend()

    def _tend(self) -> None:
        self._workspace.follow()
        if self._pool.tend():
            self._broker_seen = time.monotonic()
        if isinstance(self._pool.broker_error, BrokerRefusalError):
            raise InputError(str(self._pool.broker_error))
        if time.monotonic() - self._broker_seen > BROKER_PATIENCE_S:
            raise MfactorError(f"{self._pool.broker_error}; check the setting 'broker_url', and see {self._log}")
        if self._pool.failed_starts >= 3 * len(self._pool.workers):
            raise MfactorError(f"the workers do not start; see {self._log}")
        if time.monotonic() - self._progressed > 5 * self._workspace.settings.worker.stall_seconds:
            raise MfactorError(f"the workers store no result; check the disk, and see {self._log}")
        time.sleep(POLL_S)


@contextmanager
def batch(workspace: Workspace) -> Iterator[Batch]:
    """The broker and the workers, for as long as the context lasts. Logs go to state/batch.log."""
    with workspace.configurations.undone_if_refused(workspace.audit), _started(workspace) as running:
        yield running


@contextmanager
def _started(workspace: Workspace) -> Iterator[Batch]:
    put_in_force(workspace)
    signal.signal(signal.SIGTERM, lambda number, _: sys.exit(128 + number))
    path = workspace.home.state / "batch.log"
    path.unlink(missing_ok=True)
    with path.open("a", buffering=1) as log, ExitStack() as stack:
        configure_logs("batch", workspace.settings.log_level, log)
        stack.callback(configure_logs, "cli", "critical")
        bus = Bus(workspace.settings, workspace.home)
        pool = Pool(workspace.settings, workspace.results, bus, log)
        broker = "the broker" if workspace.settings.broker_url else "the embedded broker"
        tell(f"starting {workspace.settings.workers} Celery workers on {broker}")
        try:
            pool.fork()  # Before the broker's keeper, which is a thread.
            stack.enter_context(embedded_broker(workspace.settings, workspace.home))
            running = Batch(workspace, bus, pool, path)
            running.wait_for_broker()
            yield running
        finally:
            pool.stop(grace_s=0.0)

"""Run the three services for one job, and end: `run`, `demo` and `reprocess`."""

import signal
import sys
import threading
import time
from collections import Counter
from collections.abc import Iterator, Sequence
from contextlib import contextmanager, suppress
from datetime import date
from pathlib import Path

from mfactor.archive.measurements import Entry
from mfactor.delivery.calendar import delivery_day_on_or_before
from mfactor.delivery.report import Report
from mfactor.errors import InputError, MfactorError
from mfactor.monitors.history import Plan
from mfactor.runtime.broker import embedded_broker
from mfactor.runtime.bus import BrokerError
from mfactor.runtime.logs import configure_logs
from mfactor.schedule import data_until
from mfactor.workspace import Workspace
from mfactor_cli.output import progress, tell, warn
from mfactor_fit.service import FitService

BROKER_PATIENCE_S = 15.0
POLL_S = 0.05
NO_PROGRESS_S = 3.0
HEAD_JOBS = 64


class Batch:
    def __init__(self, workspace: Workspace, fit: FitService, log: Path) -> None:
        self._workspace, self._fit, self._log = workspace, fit, log
        self._broker_seen = time.monotonic()

    def ingest(self, files: Sequence[Path]) -> list[Entry]:
        """Take in files, leaving them in place. Returns their measurements, new or not."""
        from mfactor_ingest.intake import Intake

        intake, counts = Intake(self._workspace, self._fit.bus), Counter[str]()
        entries = []
        with progress("ingest: files", len(files)) as advance:
            for done, path in enumerate(files, 1):
                try:
                    for entry, new in intake.accept(reading := intake.read(path)):
                        entries.append(entry)
                        counts["accepted" if new else "duplicate"] += 1
                    if reading.refusal:
                        raise reading.refusal
                except InputError as error:
                    with suppress(PermissionError):
                        intake.refuse(path, error, keep_original=True)
                    warn(f"quarantined {error}")
                    counts["quarantined"] += 1
                advance(done)
        accepted, known, refused = counts["accepted"], counts["duplicate"], counts["quarantined"]
        tell(f"{accepted} measurements accepted, {known} duplicates, {refused} files quarantined")
        return entries

    def compute(self, urgent: bool) -> None:
        """Wait until the workers have done the jobs that deliveries need, or the others."""
        monitors = [monitor for monitor in self._workspace.monitors.values() if monitor.feeds_deliveries == urgent]
        is_pending = self._workspace.results.is_pending
        jobs = [job for monitor in monitors for job in monitor.jobs(newest_first=True)]
        waiting = list(filter(is_pending, jobs))
        last_progress = time.monotonic()
        if not jobs:
            return
        with progress("fit: days" if urgent else "fit: other monitors", len(jobs)) as advance:
            while waiting:
                advance(len(jobs) - len(waiting))
                self._tend()
                # The workers take the jobs in this order, so only the head of the list can be done.
                before, waiting = len(waiting), [*filter(is_pending, waiting[:HEAD_JOBS]), *waiting[HEAD_JOBS:]]
                if len(waiting) < before:
                    last_progress = time.monotonic()
                elif time.monotonic() - last_progress > NO_PROGRESS_S:
                    # A message was lost, or a job's inputs have changed.
                    waiting = [job for m in monitors for job in m.jobs(newest_first=True) if is_pending(job)]
                    self._fit.reconcile_soon()
                    last_progress = time.monotonic()

    def deliver(self, day: date) -> Report:
        """A delivery that would come out the same as the day's last one is not made again."""
        from mfactor_deliver.dispatcher import Dispatcher

        # A redelivery from later data must not be replaced by one that knows less.
        deliveries = self._workspace.deliveries
        earlier = [deliveries.report(name).provenance.data_until for name in deliveries.of_day(day)]
        until = max([data_until(self._workspace, day), *earlier])

        def serves(report: Report, plan: Plan) -> bool:
            # A held one is checked again, as the limits or the previous delivery may have changed.
            return report.status == "published" and report.provenance.key == plan.job.key

        dispatcher = Dispatcher(self._workspace, self._fit.bus)
        with progress(f"deliver: {day}", 1):
            while True:
                with suppress(BrokerError):
                    if report := dispatcher.deliver(day, until, serves):
                        return report
                for _ in range(4):
                    self._tend()

    def wait_for_broker(self) -> None:
        while not self._fit.bus.is_up():
            self._tend()
        self._tend()

    def _tend(self) -> None:
        self._fit.tend()
        try:
            self._fit.bus.ping()
            self._broker_seen = time.monotonic()
        except BrokerError as error:
            if time.monotonic() - self._broker_seen > BROKER_PATIENCE_S:
                raise MfactorError(f"{error}; check the setting 'broker_url', and see {self._log}") from error
        if self._fit.pool.failed_starts >= 3 * len(self._fit.pool.workers):
            raise MfactorError(f"the workers do not start; see {self._log}")
        time.sleep(POLL_S)


@contextmanager
def batch(workspace: Workspace) -> Iterator[Batch]:
    """The broker and the workers, for as long as the context lasts. Logs go to state/batch.log."""
    workspace.prepare()
    signal.signal(signal.SIGTERM, lambda number, _: sys.exit(128 + number))
    path = workspace.home.state / "batch.log"
    path.unlink(missing_ok=True)
    with path.open("a", buffering=1) as log, embedded_broker(workspace.settings, workspace.home):
        configure_logs("batch", workspace.settings.log_level, log)
        fit = FitService(workspace, threading.Event(), log)
        broker = "the broker" if workspace.settings.broker_url else "the embedded broker"
        tell(f"starting {workspace.settings.workers} Celery workers on {broker}")
        try:
            running = Batch(workspace, fit, path)
            running.wait_for_broker()
            yield running
        finally:
            fit.pool.stop(grace_s=0.0)
            configure_logs("cli", "critical")


def newest_delivery_day(workspace: Workspace) -> date:
    newest = workspace.data_time()
    assert newest, "the reference measurements are witnesses of each other"
    return delivery_day_on_or_before(newest.date(), workspace.profile.delivery)

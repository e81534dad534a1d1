"""The broker and the workers for the length of one command: `run`, `demo` or `reprocess`."""

import time
from collections.abc import Callable, Iterable, Iterator, Sequence
from contextlib import ExitStack, contextmanager, suppress
from datetime import date
from itertools import dropwhile
from pathlib import Path
from typing import IO

from mfactor.archive.results import Job
from mfactor.errors import InputError, MfactorError
from mfactor.pipeline.calibration.fitting import digest_in_use
from mfactor.pipeline.calibration.renewal import awaits_model, renew
from mfactor.pipeline.workspace import Workspace
from mfactor.reporting import Reporter, in_percent
from mfactor.runtime.broker import embedded_broker
from mfactor.runtime.bus import FIT_QUEUE, MONITOR_QUEUE, BrokerError, BrokerRefusalError, Bus
from mfactor.runtime.logs import configure_logs
from mfactor.runtime.service import exit_on_signals
from mfactor_fit.pool import Pool
from mfactor_fit.reconciler import request_jobs

# A broker that is restarted answers again well within this.
BROKER_PATIENCE_S = 15.0
# Short beside what a user notices, and long beside the cost of looking.
POLL_S = 0.1
# Jobs are asked for again when the queues are empty and no result has come for this long.
NO_PROGRESS_S = 3.0
# The command gives up after so many failed starts for each worker, or so many times `worker.stall_seconds` with no
# result. Both leave the pool the time to replace a worker several times.
MAX_FAILED_STARTS, MAX_STALLS = 3, 5


class Batch:
    def __init__(self, workspace: Workspace, reporter: Reporter, log: IO[str], exit_if_signalled: Callable[[], None]):
        self._workspace, self._reporter, self._log = workspace, reporter, Path(log.name)
        self._exit_if_signalled = exit_if_signalled
        self.bus = Bus(workspace.settings, workspace.home)
        self.pool = Pool(workspace.settings, workspace.results, self.bus, log)
        self._broker_seen = self._progressed = time.monotonic()

    def renew_model(self, day: date | None = None, meanwhile: Iterable[Job] = ()) -> None:
        """For the delivery of that day. Without a model the tables are used, as the delivery will say.

        While this process fits the record, the workers do the jobs in `meanwhile`.
        """
        workspace = self._workspace
        # A model would outlast the variables that it was fitted under.
        if workspace.has_passing_variables or not awaits_model(workspace, day):
            return
        with suppress(BrokerError):
            request_jobs(workspace.monitors, self.bus, filter(workspace.results.is_pending, meanwhile))
        try:
            with in_percent("fit: the record", self._reporter) as advance:
                summary = renew(self._workspace, advance, day)
        except MfactorError as error:
            self._reporter.warn(f"no instrument model could be derived: {error}")
            return
        if summary and summary.sha256 == digest_in_use(self._workspace.instrument):
            self._reporter.tell(
                f"the instrument model of {summary.name} is in force; `mfactor keydata report` shows it"
            )
        elif summary and not summary.is_better:
            self._reporter.tell("a new instrument model predicts no better than the tables alone, and is not used")

    def compute(self, what: str, jobs: Sequence[Job]) -> None:
        """Wait until the workers have done these jobs, or what has taken their place."""
        if not jobs:
            return
        workspace, is_pending = self._workspace, self._workspace.results.is_pending
        waiting, ask_at = list(filter(is_pending, jobs)), 0.0
        with self._reporter.progress(what, len(jobs)) as advance:
            for _ in self.rounds():
                if not waiting:
                    return
                advance(len(jobs) - len(waiting))
                with suppress(BrokerError):
                    if time.monotonic() > ask_at and not any(map(self.bus.depth, (FIT_QUEUE, MONITOR_QUEUE))):
                        if ask_at:  # A message was lost, a task failed, or a job's inputs have changed.
                            current = (workspace.monitors[job.monitor].job(job.day) for job in waiting)
                            waiting = [job for job in current if job and is_pending(job)]
                        request_jobs(workspace.monitors, self.bus, waiting)
                        ask_at = time.monotonic() + NO_PROGRESS_S
                # The workers take the jobs in this order, and looking further would take their time.
                before, waiting = len(waiting), list(dropwhile(lambda job: not is_pending(job), waiting))
                if len(waiting) < before:
                    self._progressed = time.monotonic()
                    ask_at = ask_at and self._progressed + NO_PROGRESS_S

    def rounds(self) -> Iterator[bool]:
        """For a loop that waits for the workers: whether the broker answers. It raises once waiting is of no use."""
        self._progressed = time.monotonic()
        while True:
            self._exit_if_signalled()
            self._workspace.follow()
            if is_up := self.pool.supervise():
                self._broker_seen = time.monotonic()
            self._check_health()
            yield is_up
            time.sleep(POLL_S)

    def _check_health(self) -> None:
        if isinstance(self.pool.broker_error, BrokerRefusalError):
            raise InputError(str(self.pool.broker_error), code=self.pool.broker_error.code)
        if time.monotonic() - self._broker_seen > BROKER_PATIENCE_S:
            raise MfactorError(f"{self.pool.broker_error}; check the setting 'broker_url', and see {self._log}")
        if self.pool.failed_starts >= MAX_FAILED_STARTS * len(self.pool.workers):
            raise MfactorError(f"the workers do not start; see {self._log}")
        if time.monotonic() - self._progressed > MAX_STALLS * self._workspace.settings.worker.stall_seconds:
            raise MfactorError(f"the workers store no result; check the disk, and see {self._log}")


@contextmanager
def batch(workspace: Workspace, reporter: Reporter) -> Iterator[Batch]:
    """Put the configuration in force, and keep the workers while the context lasts. Logs go to state/batch.log."""
    with exit_on_signals() as exit_if_signalled, workspace.put_in_force(reporter), ExitStack() as stack:
        settings, path = workspace.settings, workspace.home.state / "batch.log"
        path.unlink(missing_ok=True)
        log = stack.enter_context(path.open("a", buffering=1))
        configure_logs("batch", settings.log_level, log)
        stack.callback(configure_logs, "cli", "critical")
        running = Batch(workspace, reporter, log, exit_if_signalled)
        broker = "the broker" if settings.broker_url else "the embedded broker"
        reporter.tell(f"starting the Celery workers on {broker}, {settings.workers} in all")
        stack.enter_context(embedded_broker(settings, workspace.home))
        stack.callback(running.pool.stop, grace_s=0.0)
        next(filter(None, running.rounds()))  # The workers start once the broker answers.
        yield running

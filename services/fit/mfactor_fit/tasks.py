"""What a worker does with each message. Every task may run twice, late or never."""

import errno
import time
from collections import Counter
from collections.abc import Callable, Sequence
from contextlib import suppress
from datetime import date
from functools import partial, singledispatchmethod
from typing import Any

import structlog

from mfactor.archive.avro import DamagedFileError
from mfactor.archive.counters import Key, duration
from mfactor.archive.heartbeat import Heartbeat
from mfactor.archive.measurements import Entry
from mfactor.archive.results import Job
from mfactor.errors import InputError, MfactorError, MissingInputError
from mfactor.pipeline.calibration.renewal import days_wait_for_model, renew
from mfactor.pipeline.monitors.base import Monitor, StaleJobError
from mfactor.pipeline.monitors.history import Plan
from mfactor.pipeline.workspace import Workspace
from mfactor.runtime.bus import MONITOR_QUEUE, RECORD_QUEUE, BrokerError, Bus
from mfactor.runtime.events import (
    DaysRequested,
    DayUpdated,
    MeasurementArrived,
    OutlookRequested,
    Probe,
    RecordFitRequested,
    Task,
)

# Trouble with the storage is not the task's fault, and never makes it be given up.
STORAGE_ERRORS = {errno.ENOSPC, errno.EDQUOT, errno.EFBIG, errno.EIO, errno.EROFS, errno.ESTALE}


class Tasks:
    def __init__(self, workspace: Workspace, bus: Bus, heartbeat: Heartbeat) -> None:
        self._workspace, self._bus, self._heartbeat = workspace, bus, heartbeat
        self._counts: Counter[Key] = Counter()
        self._updates: list[DayUpdated] = []
        self._log = structlog.get_logger()

    def handle(self, task: Task) -> None:
        """The one entry of all tasks."""
        self._heartbeat.beat()
        try:
            self._workspace.follow()
            self._do(task)
        except (MissingInputError, BrokerError) as error:
            self._log.info("task waits", reason=str(error))
        finally:
            if self._counts:
                self._workspace.counters.add(self._counts)
                self._counts.clear()
            if self._updates:
                with suppress(BrokerError):
                    self._bus.announce(self._updates)
                self._updates.clear()

    @singledispatchmethod
    def _do(self, task: Task) -> None:
        assert isinstance(task, Probe)

    @_do.register
    def _measurement_arrived(self, task: MeasurementArrived) -> None:
        with structlog.contextvars.bound_contextvars(measurement=task.measurement):
            self._log.info("measurement received", day=task.day)
            for monitor in self._workspace.monitors.values():
                if not monitor.wants(Entry(task.instrument, task.measurement)) or monitor.off_reason():
                    continue
                if monitor.feeds_deliveries:
                    self._update(monitor, [task.day])
                else:
                    self._bus.send(DaysRequested(monitor.name, (task.day,)), MONITOR_QUEUE)
                if monitor.concerns_other_days(task.day):
                    self._bus.request_reconciliation()

    @_do.register
    def _days_requested(self, task: DaysRequested) -> None:
        self._update(self._workspace.monitors[task.monitor], task.days)

    @_do.register
    def _record_fit_requested(self, _: RecordFitRequested) -> None:
        started = time.perf_counter()
        try:
            summary = renew(self._workspace, lambda _: self._heartbeat.beat())
        except Exception as error:
            outcome = "no_model" if isinstance(error, MfactorError) else "error"
            self._log.error("record fit failed", reason=str(error), exc_info=not isinstance(error, MfactorError))
        else:
            if not summary:
                return
            outcome = "fitted" if summary.is_better else "worse"
            seconds = round(time.perf_counter() - started, 1)
            self._log.info("record fitted", fit=summary.name, outcome=outcome, seconds=seconds)
        self._counts[Key("tasks", (RECORD_QUEUE, outcome))] += 1
        self._bus.request_reconciliation()

    @_do.register
    def _outlook_requested(self, task: OutlookRequested) -> None:
        plan = self._workspace.history(compute=True).plan(task.day, task.data_until)
        self._attempt(plan.job, partial(self._interpolate_and_extrapolate, plan))

    def _interpolate_and_extrapolate(self, plan: Plan) -> str:
        self._workspace.results.save(plan.job, plan.compute())
        return "computed"

    def _update(self, monitor: Monitor[Any], days: Sequence[date]) -> None:
        waits = monitor.feeds_deliveries and days_wait_for_model(self._workspace)
        for job in filter(None, map(monitor.job, days)):
            if not (waits and self._workspace.scanner.may_be_complete(job.inputs)):  # Only a fit uses the model.
                self._attempt(job, partial(_outcome, monitor, job))

    def _attempt(self, job: Job, work: Callable[[], str]) -> None:
        if not self._workspace.results.is_pending(job):
            return
        # If this kills or hangs the worker, its supervisor reads here which job to blame.
        self._heartbeat.beat(f"{job.monitor} {job.day} {job.key}")
        log = self._log.bind(monitor=job.monitor, day=job.day, inputs=job.inputs)
        started = time.perf_counter()
        try:
            outcome = work()
        except (DamagedFileError, StaleJobError) as error:
            log.info("inputs changed", reason=str(error))
            outcome = self._retried("superseded")
        except Exception as error:
            outcome = self._failed(job, error, log)
        else:
            seconds = time.perf_counter() - started
            log.info("result stored", outcome=outcome, seconds=round(seconds, 4))
            self._counts.update(duration("fit_duration_seconds", job.monitor, seconds))
            self._updates.append(DayUpdated(job.monitor, job.day, job.key))
        self._counts[Key("tasks", (job.monitor, outcome))] += 1
        self._heartbeat.beat("")

    def _failed(self, job: Job, error: Exception, log: Any) -> str:
        reason = f"{type(error).__name__}: {error}"
        log.error("task failed", reason=reason, exc_info=not isinstance(error, InputError | OSError))
        if isinstance(error, OSError) and error.errno in STORAGE_ERRORS:
            return "storage_error"
        final = isinstance(error, InputError)
        failure = self._workspace.results.save_failure(job.monitor, job.day, job.key, reason, final)
        return "given_up" if failure.given_up else self._retried("error")

    def _retried(self, outcome: str) -> str:
        with suppress(BrokerError):
            self._bus.request_reconciliation()
        return outcome


def _outcome(monitor: Monitor[Any], job: Job) -> str:
    return monitor.outcome(monitor.run(job))

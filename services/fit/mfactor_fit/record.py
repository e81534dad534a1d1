"""Supervise the record fit: request one when it is due, and keep a worker running until it is done.

That worker takes the record's queue alone, at a low priority, so it never delays a day's fit. It ends with its work,
which gives its memory back.
"""

import os
import socket
import time

import structlog

from mfactor.archive.heartbeat import Heartbeat
from mfactor.archive.inbox import waiting_files
from mfactor.archive.record_fits import Attempt
from mfactor.pipeline.calibration.renewal import days_wait_for_model, due_attempt
from mfactor.pipeline.schedule import owed_day
from mfactor.pipeline.workspace import Workspace
from mfactor.runtime.bus import RECORD_QUEUE, Bus
from mfactor.runtime.events import RecordFitRequested
from mfactor.runtime.processes import Child, child_variables, stop
from mfactor.runtime.tether import python_module

ROLE = "record"
# A worker that has nothing to do is ended after this. It covers the time from taking a message to taking the lock.
IDLE_S = 3.0
# The fit reports its progress, but one step of it may take many times as long as a day's whole task.
STALL_FACTOR = 10
# Looking whether a fit is due lists the whole archive, so it is done no more often than this.
MIN_LOOK_S = 0.5


class RecordFitSupervisor:
    def __init__(self, workspace: Workspace, bus: Bus) -> None:
        self._workspace, self._bus = workspace, bus
        command = python_module("mfactor_fit.worker", f"{ROLE}.{socket.gethostname()}.{os.getpid()}", RECORD_QUEUE)
        self._worker = Child(ROLE, command, child_variables(workspace.settings))
        self._busy_at = self._looked_at = self._due_since = -float("inf")
        self._seen: Attempt | None = None

    def supervise(self) -> None:
        """Call it only while the broker answers."""
        is_queued, is_running = bool(self._bus.depth(RECORD_QUEUE)), self._workspace.record_fits.is_running()
        if is_queued or is_running:
            self._busy_at = time.monotonic()
        if self._worker.pid and (self._is_stalled() or time.monotonic() - self._busy_at > IDLE_S):
            self.stop()
        elif self._worker.pid or is_queued:
            heartbeat = self._heartbeat()
            if self._worker.keep_running() is not None:
                heartbeat.remove()
                self._workspace.counters.count("worker_restarts")
                self._looked_at = -float("inf")
        elif not is_running and self._is_time_to_look():
            self._ask_if_due()

    def stop(self) -> None:
        heartbeat = self._heartbeat()
        stop([self._worker], grace_s=0.0)
        heartbeat.remove()

    def _is_time_to_look(self) -> bool:
        settings, since = self._workspace.settings, time.monotonic() - self._looked_at
        if since < max(settings.delivery.quiet_seconds, MIN_LOOK_S):
            return False
        if self._seen or since > settings.worker.reconcile_seconds:
            return True
        return bool(owed_day(self._workspace)) or days_wait_for_model(self._workspace)

    def _ask_if_due(self) -> None:
        """Wait until no more measurements arrive, but no longer than `delivery.max_wait_seconds`."""
        before, self._seen, self._looked_at = self._seen, due_attempt(self._workspace), time.monotonic()
        if not before or not self._seen:
            self._due_since = self._looked_at
            return
        is_quiet = before.days == self._seen.days and not any(waiting_files(self._workspace.home))
        if is_quiet or self._looked_at - self._due_since > self._workspace.settings.delivery.max_wait_seconds:
            self._bus.send(RecordFitRequested(max(self._seen.days)), RECORD_QUEUE)
            self._seen = None

    def _is_stalled(self) -> bool:
        silent_s = min(self._heartbeat().age_s(), time.monotonic() - self._worker.started)
        if is_stalled := silent_s > STALL_FACTOR * self._workspace.settings.worker.stall_seconds:
            structlog.get_logger().error("record fit has stalled")
        return is_stalled

    def _heartbeat(self) -> Heartbeat:
        return Heartbeat(self._workspace.home, ROLE, self._worker.pid or 0)

"""Supervise the workers: one that dies or stops consuming is replaced."""

import os
import socket
import time
from contextlib import suppress
from datetime import UTC, date, datetime
from typing import IO

import structlog

from mfactor.archive.counters import Counters
from mfactor.archive.heartbeat import Heartbeat, healthy_within_s
from mfactor.archive.home import Home
from mfactor.archive.results import Results
from mfactor.config.settings import Settings
from mfactor.runtime.bus import BrokerError, Bus
from mfactor.runtime.events import Probe
from mfactor.runtime.processes import Child, child_variables, stop
from mfactor.runtime.tether import python_module

# Loading the libraries on a busy host is no stall.
START_UP_S = 30.0
# An idle worker beats only when it is probed, so it gets several probes within the time that counts as healthy.
MAX_PROBE_GAP_S, PROBES_TO_HEALTH = 2.0, 4


class Pool:
    def __init__(self, settings: Settings, results: Results, bus: Bus, output: IO[str] | None = None) -> None:
        self._settings, self._results, self._bus, self._home = settings, results, bus, Home(settings.home)
        self._counters = Counters(self._home)
        variables = child_variables(self._settings)
        queues = [f"probe.{socket.gethostname()}.{os.getpid()}.{slot}" for slot in range(self._settings.workers)]
        self.workers = [Child(queue, python_module("mfactor_fit.worker", queue), variables, output) for queue in queues]
        self.failed_starts = 0
        self.broker_error: BrokerError | None = None
        self._probed, self._broker_up, self._may_have_lost_work = 0.0, False, True

    def supervise(self) -> bool:
        """Start, probe and replace workers. Returns whether the broker answers; they run only while it does."""
        try:
            self._bus.ping()
            self._broker_up, self.broker_error = True, None
            self._replace_lost()
            if self._may_have_lost_work:
                self._bus.request_reconciliation()
                self._may_have_lost_work = False
            self._probe()
        except BrokerError as error:
            was_up, self._broker_up = self._broker_up, False
            if was_up:
                structlog.get_logger().error("broker lost", reason=str(error))
                # Celery workers may never consume again after a reconnection, so they are replaced.
                self.stop(grace_s=1.0)
            elif self._settings.broker_url and str(error) != str(self.broker_error):
                structlog.get_logger().error("broker not reached", reason=str(error))
            self._may_have_lost_work, self.broker_error = True, error
        return self._broker_up

    def consuming(self) -> int:
        ages = (_heartbeat(self._home, worker).age_s() for worker in self.workers)
        return sum(age < healthy_within_s(self._settings) for age in ages)

    def stop(self, grace_s: float) -> None:
        heartbeats = [_heartbeat(self._home, worker) for worker in self.workers]
        stop(self.workers, grace_s)
        for heartbeat in heartbeats:
            heartbeat.remove()
        # To ask a broker that is gone would only delay the end by more time-outs.
        with suppress(BrokerError):
            for worker in self.workers if self._broker_up else ():
                self._bus.drop(worker.name)

    def _replace_lost(self) -> None:
        for worker in self.workers:
            heartbeat = _heartbeat(self._home, worker)
            if worker.pid and self._is_stalled(worker, heartbeat):
                structlog.get_logger().error("worker has stopped consuming", process=worker.name)
                stop([worker], grace_s=0.0)
                self._count_loss(heartbeat, "the worker hung")
            if (status := worker.keep_running()) is not None:
                self._count_loss(heartbeat, f"the worker died with status {status}")

    def _probe(self) -> None:
        if time.monotonic() - self._probed > min(MAX_PROBE_GAP_S, healthy_within_s(self._settings) / PROBES_TO_HEALTH):
            self._probed = time.monotonic()
            for worker in self.workers:
                if not self._bus.depth(worker.name):
                    self._bus.send(Probe(datetime.now(UTC)), worker.name)

    def _is_stalled(self, worker: Child, heartbeat: Heartbeat) -> bool:
        stall_s, age_s = self._settings.worker.stall_seconds, heartbeat.age_s()
        return time.monotonic() - worker.started > stall_s + START_UP_S if age_s == float("inf") else age_s > stall_s

    def _count_loss(self, heartbeat: Heartbeat, reason: str) -> None:
        self._may_have_lost_work = True
        self._counters.count("worker_restarts")
        self.failed_starts = self.failed_starts + 1 if heartbeat.age_s() == float("inf") else 0
        if len(blamed := heartbeat.doing().split()) == 3:
            monitor, day, key = blamed
            failure = self._results.save_failure(monitor, date.fromisoformat(day), key, reason)
            self._counters.count("tasks", monitor, "given_up" if failure.given_up else "error")
        heartbeat.remove()


def _heartbeat(home: Home, worker: Child) -> Heartbeat:
    return Heartbeat(home, "worker", worker.pid or 0)

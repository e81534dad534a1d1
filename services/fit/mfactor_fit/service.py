"""Keep the workers running, and queue whatever the archive has and the results lack."""

import threading
from itertools import groupby
from typing import IO

from mfactor.runtime.bus import FIT_QUEUE, MONITOR_QUEUE, BrokerError
from mfactor.runtime.events import DaysRequested
from mfactor.runtime.service import Service
from mfactor.workspace import Workspace
from mfactor_fit.pool import Pool

# Enough days to make a message's cost small, and few enough for the workers to end together.
BATCH_DAYS = 8


class FitService(Service):
    name = "fit"

    def __init__(self, workspace: Workspace, stopping: threading.Event, output: IO[str] | None = None) -> None:
        super().__init__(workspace, stopping)
        self.pool = Pool(workspace, self.bus, output)
        self._owes_reconciliation = True
        self._broker_up = False

    def step(self) -> None:
        self.tend()
        self.stopping.wait(0.25)

    def tend(self) -> None:
        try:
            self.bus.ping()
            self._broker_up = True
            self._owes_reconciliation |= self.pool.tend()
            if self._owes_reconciliation:
                self.bus.request_reconciliation()
                self._owes_reconciliation = False
            self.pool.probe()
            # A backlog may hold the very jobs that are missing, so it is worked off first.
            if not self.bus.depth() and self.bus.claim_reconciliation(self.workspace.settings.worker.reconcile_seconds):
                self._reconcile()
        except BrokerError as error:
            if self._broker_up:
                self.log.error("broker lost", reason=str(error))
                # Celery workers may never consume again after a reconnection. New ones have no such past.
                self.pool.stop(grace_s=1.0)
            self._broker_up, self._owes_reconciliation = False, True

    def reconcile_soon(self) -> None:
        self._owes_reconciliation = True

    def close(self) -> None:
        self.pool.stop(grace_s=3.0)

    def problems(self) -> list[str]:
        idle = len(self.pool.workers) - self.pool.consuming()
        return super().problems() + ([f"{idle} of {len(self.pool.workers)} workers are not consuming"] if idle else [])

    def _reconcile(self) -> None:
        self.workspace.home.sweep()
        backlog = self.bus.depth(MONITOR_QUEUE)
        for name, jobs in groupby(self.workspace.pending_jobs(), key=lambda job: job.monitor):
            urgent, days = self.workspace.monitors[name].feeds_deliveries, [job.day for job in jobs]
            if urgent or not backlog:
                self.log.info("missing results queued", monitor=name, days=len(days))
                for start in range(0, len(days), BATCH_DAYS):
                    batch = DaysRequested(name, tuple(days[start : start + BATCH_DAYS]))
                    self.bus.send(batch, FIT_QUEUE if urgent else MONITOR_QUEUE)

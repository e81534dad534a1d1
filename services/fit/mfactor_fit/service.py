"""Keep the workers consuming, and the results in step with the archive."""

import threading
from contextlib import suppress

from mfactor.pipeline.workspace import Workspace
from mfactor.runtime.bus import BrokerError
from mfactor.runtime.service import Service
from mfactor_fit.pool import Pool
from mfactor_fit.reconciler import reconcile_if_due
from mfactor_fit.record import RecordFitSupervisor

# How soon a dead worker or a request to reconcile is noticed.
ROUND_S = 0.25
# Workers get this long to end their task. It is within the time that `up` and Docker give the service.
GRACE_S = 3.0


class FitService(Service):
    name = "fit"

    def __init__(self, workspace: Workspace, stopping: threading.Event) -> None:
        super().__init__(workspace, stopping)
        self._pool = Pool(workspace.settings, workspace.results, self.bus)
        self._record = RecordFitSupervisor(workspace, self.bus)

    def step(self) -> None:
        if self._pool.supervise():
            with suppress(BrokerError):
                self._record.supervise()
                reconcile_if_due(self.workspace, self.bus)
        self.stopping.wait(ROUND_S)

    def close(self) -> None:
        self._record.stop()
        self._pool.stop(grace_s=GRACE_S)

    def problems(self) -> list[str]:
        total = len(self._pool.workers)
        idle = total - self._pool.consuming()
        return super().problems() + ([f"{idle} of {total} workers are not consuming"] if idle else [])

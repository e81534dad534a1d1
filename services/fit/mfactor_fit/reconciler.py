"""Queue whatever the archive has and the results lack."""

from collections.abc import Iterable, Mapping
from itertools import groupby
from typing import Any

import structlog

from mfactor.archive.results import Job
from mfactor.pipeline.calibration.renewal import days_wait_for_model
from mfactor.pipeline.monitors.base import Monitor
from mfactor.pipeline.workspace import Workspace
from mfactor.runtime.bus import FIT_QUEUE, MONITOR_QUEUE, Bus
from mfactor.runtime.events import DaysRequested

# Enough days to make a message's cost small, and few enough for the workers to end together. A worker ends
# its batch before it turns to a delivery, so the slower monitors get small ones.
MAX_BATCH_DAYS, MAX_MONITOR_BATCH_DAYS, MIN_BATCHES = 40, 4, 30


def reconcile_if_due(workspace: Workspace, bus: Bus) -> None:
    """A backlog may hold the very jobs that are missing, so each queue is worked off first."""
    for queue in (FIT_QUEUE, MONITOR_QUEUE):
        if bus.depth(queue):
            return
        if bus.claim_reconciliation(queue, workspace.settings.worker.reconcile_seconds):
            workspace.home.sweep()
            monitors = (m for m in workspace.monitors.values() if m.feeds_deliveries == (queue == FIT_QUEUE))
            if queue == FIT_QUEUE and days_wait_for_model(workspace):
                continue
            jobs = (job for monitor in monitors for job in monitor.jobs(newest_first=True))
            request_jobs(workspace.monitors, bus, filter(workspace.results.is_pending, jobs))


def request_jobs(monitors: Mapping[str, Monitor[Any]], bus: Bus, jobs: Iterable[Job]) -> None:
    for name, of_monitor in groupby(jobs, key=lambda job: job.monitor):
        days = [job.day for job in of_monitor]
        urgent = monitors[name].feeds_deliveries
        size = min(MAX_BATCH_DAYS if urgent else MAX_MONITOR_BATCH_DAYS, 1 + len(days) // MIN_BATCHES)
        structlog.get_logger().info("missing results queued", monitor=name, days=len(days))
        for start in range(0, len(days), size):
            bus.send(DaysRequested(name, tuple(days[start : start + size])), FIT_QUEUE if urgent else MONITOR_QUEUE)

"""One Celery worker, run as `python -m mfactor_fit.worker PROBE_QUEUE`, or with `NAME record` for the record fit.

It has the solo pool: one process, which takes a message only when it is able to work. An answered probe
thus proves that it consumes, and a kill leaves no pool process behind.
"""

import os
import sys
import warnings
from typing import get_args

import structlog
from celery import signals

from mfactor.archive.heartbeat import Heartbeat
from mfactor.config.loading import load_settings
from mfactor.errors import MfactorError
from mfactor.pipeline.workspace import Workspace
from mfactor.runtime.bus import FIT_QUEUE, MONITOR_QUEUE, RECORD_QUEUE, Bus
from mfactor.runtime.events import Task
from mfactor.runtime.logs import configure_logs
from mfactor_fit.record import ROLE
from mfactor_fit.tasks import Tasks

# The lowest priority, so that the record fit gets only the time that the days' fits leave.
RECORD_NICENESS = 19


def work(workspace: Workspace, probe_queue: str, for_record: bool) -> None:
    if for_record:
        os.nice(RECORD_NICENESS)
    queues = [RECORD_QUEUE] if for_record else [probe_queue, FIT_QUEUE, MONITOR_QUEUE]
    bus = Bus(workspace.settings, workspace.home)
    tasks = Tasks(workspace, bus, Heartbeat(workspace.home, ROLE if for_record else "worker", os.getpid()))

    def handle(task: Task) -> None:
        tasks.handle(task)

    for kind in get_args(Task):
        bus.celery.task(name=kind.__name__)(handle)
    # With a receiver for this signal, Celery leaves the logging as it is.
    signals.setup_logging.connect(lambda **_: None, weak=False)
    bus.celery.set_current()
    bus.celery.Worker(
        hostname=probe_queue,
        queues=queues,
        pool_cls="solo",
        concurrency=1,
        without_mingle=True,
        without_gossip=True,
        without_heartbeat=True,
        quiet=True,
    ).start()


def main(probe_queue: str, for_record: bool) -> None:
    configure_logs("fit", "info")
    # Celery warns when it runs as root, for fear of pickle, which these workers do not accept.
    warnings.filterwarnings("ignore", "You're running the worker with superuser")
    try:
        settings = load_settings()
        configure_logs("fit", settings.log_level)
        work(Workspace.following(settings), probe_queue, for_record)
    except MfactorError as error:
        structlog.get_logger().error("worker cannot start", reason=str(error))
        sys.exit(error.exit_status)


if __name__ == "__main__":
    main(sys.argv[1], for_record=sys.argv[2:] == [RECORD_QUEUE])

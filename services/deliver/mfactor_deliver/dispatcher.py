"""Get a delivery's timeline from the workers, and issue the delivery once."""

import time
from collections.abc import Callable
from datetime import date

from mfactor.archive.report import Report
from mfactor.errors import MfactorError
from mfactor.pipeline.monitors.history import Outlook, PendingError
from mfactor.pipeline.workspace import Workspace
from mfactor.runtime.bus import Bus
from mfactor.runtime.events import DaysRequested, OutlookRequested
from mfactor_deliver.issue import issue

# Several times what an outlook takes, so that a request is repeated only if it was lost.
ASK_AGAIN_S = 5.0


class Dispatcher:
    def __init__(self, workspace: Workspace, bus: Bus) -> None:
        self._workspace, self._bus = workspace, bus
        self._asked: tuple[str, float] = ("", 0.0)

    def deliver(self, day: date, data_until: date, only_first: bool) -> Report | None:
        """None while the workers are not done. With `only_first`, also once the day has a delivery."""
        workspace, deliveries = self._workspace, self._workspace.deliveries
        monitor, history = workspace.scanner, workspace.history(compute=False)
        try:
            plan = history.plan(day, data_until)
            outlook = workspace.results.load(plan.job, Outlook)
            if not outlook:
                if failure := workspace.results.given_up(plan.job):
                    raise MfactorError(f"the timeline of {day} cannot be computed: {failure.reason}")
                self._ask(plan.job.key, lambda: self._bus.send(OutlookRequested(day, plan.data_until)))
                return None
            with deliveries.lock():
                # The wait for the lock may have been long.
                if workspace.follow() or workspace.scanner is not monitor:
                    return None
                if (only_first and deliveries.of_day(day)) or history.plan(day, data_until).job != plan.job:
                    return None
                return issue(workspace, plan, outlook)
        except PendingError as pending:
            days = DaysRequested(workspace.scanner.name, (pending.day,))
            self._ask(str(pending.day), lambda: self._bus.send(days))
            return None

    def _ask(self, what: str, request: Callable[[], None]) -> None:
        """A request may have been lost, but not while the queue could still hold it."""
        if what != self._asked[0] or (time.monotonic() - self._asked[1] > ASK_AGAIN_S and not self._bus.depth()):
            request()
            self._asked = what, time.monotonic()

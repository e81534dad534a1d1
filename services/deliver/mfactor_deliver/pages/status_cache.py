"""The status at a cost that does not grow with the mission: older deliveries are looked at between two visits."""

import threading
import time
from contextlib import suppress
from dataclasses import replace
from datetime import date, timedelta
from functools import partial

from mfactor.errors import MfactorError
from mfactor.pipeline.outdated import Affected, affected_deliveries
from mfactor.pipeline.status import Status, read_status
from mfactor.pipeline.workspace import Workspace
from mfactor.views.console.monitors import monitor_summary

# The recent deliveries are those of the first page's grid. Looking at all others takes a second on a whole mission.
RECENT, RENEW_EVERY_S = timedelta(weeks=6), 60.0


class StatusCache:
    def __init__(self, workspace: Workspace) -> None:
        self._workspace, self._renewing = workspace, threading.Lock()
        self._affected: list[Affected] = []
        self._due = 0.0

    def status(self, queue_depth: dict[str, int] | None) -> Status:
        """All in it is of this moment, but for which of the older deliveries are outdated."""
        in_use, since = self._in_use()
        summarise = partial(monitor_summary, self._workspace)
        status = read_status(self._workspace, queue_depth, since=since, summarise=summarise)
        return replace(status, affected=(*status.affected, *self._older(in_use, since)))

    def affected(self) -> list[Affected]:
        in_use, since = self._in_use()
        return [*affected_deliveries(self._workspace, since=since), *self._older(in_use, since)]

    def _older(self, in_use: dict[date, str], since: date) -> list[Affected]:
        return [found for found in self._affected if found.day < since and in_use.get(found.day) == found.delivery]

    def renew(self) -> None:
        """What fails here fails the deliver service's own round too, which logs it."""
        if time.monotonic() < self._due or not self._renewing.acquire(blocking=False):
            return
        try:
            in_use, since = self._in_use()
            with suppress(MfactorError, OSError):
                self._affected = affected_deliveries(self._workspace) if min(in_use, default=since) < since else []
        finally:
            self._due = time.monotonic() + RENEW_EVERY_S
            self._renewing.release()

    def _in_use(self) -> tuple[dict[date, str], date]:
        """Each day's newest published delivery, and the day from which one counts as recent."""
        in_use = self._workspace.deliveries.standing().current
        return in_use, max(in_use) - RECENT if in_use else date.min

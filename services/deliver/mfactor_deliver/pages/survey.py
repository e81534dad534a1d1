"""The outdated deliveries, at a cost that does not grow with the mission: older ones are looked at between visits."""

import time
from contextlib import suppress
from datetime import date, timedelta

from fastapi import BackgroundTasks

from mfactor.errors import MfactorError
from mfactor.pipeline.outdated import Affected, affected_deliveries
from mfactor.pipeline.workspace import Workspace

# The recent deliveries are those of the first page's grid. Looking at all others takes a second on a whole mission.
RECENT, RENEW_EVERY_S = timedelta(weeks=6), 60.0


class Survey:
    def __init__(self, workspace: Workspace) -> None:
        self._workspace, self._older, self._due = workspace, list[Affected](), 0.0

    def outdated(self, afterwards: BackgroundTasks) -> list[Affected]:
        in_use = self._workspace.deliveries.standing().current
        since = max(in_use) - RECENT if in_use else date.min
        if min(in_use, default=since) < since and time.monotonic() >= self._due:
            self._due = time.monotonic() + RENEW_EVERY_S
            afterwards.add_task(self._renew)
        older = (
            affected
            for affected in self._older
            if affected.day < since and in_use.get(affected.day) == affected.delivery
        )
        return [*affected_deliveries(self._workspace, since=since), *older]

    def _renew(self) -> None:
        """What fails here fails the deliver service's own round too, which logs it."""
        with suppress(MfactorError, OSError):
            self._older = affected_deliveries(self._workspace)

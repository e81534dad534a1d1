"""Send the delivery that is due, once the measurements have stopped coming."""

import threading
import time
from datetime import date

from mfactor.archive.inbox import waiting_files
from mfactor.pipeline.calibration.renewal import awaits_model
from mfactor.pipeline.outdated import affected_deliveries
from mfactor.pipeline.schedule import data_until, owed_day
from mfactor.pipeline.workspace import Workspace
from mfactor.runtime.bus import BrokerError
from mfactor.runtime.service import Service
from mfactor_deliver.dispatcher import Dispatcher
from mfactor_deliver.pages.warming import warm_up
from mfactor_deliver.sending.sender import keep_sending

# The longest wait for news. It is below the broker's time-out.
ROUND_S = 1.0
# published/ is checked whole every hour, and soon again while it has a problem. Deliveries whose inputs have changed
# are looked for at the third interval.
RESTORE_EVERY_S, RESTORE_AGAIN_S, SURVEY_EVERY_S = 3600.0, 5.0, 15.0


class DeliverService(Service):
    name = "deliver"

    def __init__(self, workspace: Workspace, stopping: threading.Event) -> None:
        super().__init__(workspace, stopping)
        self._dispatcher = Dispatcher(workspace, self.bus)
        self._owed: date | None = None
        self._owed_since = self._last_activity = time.monotonic()
        self._restored, self._survey_at = -RESTORE_EVERY_S, 0.0

    def run(self) -> None:
        keep_sending(self.workspace.outboxes, self.stopping)
        warm_up(self.workspace, self.stopping)
        super().run()

    def step(self) -> None:
        self._wait_for_news()
        self.workspace.adopt_edits()
        self._restore_published()
        day = owed_day(self.workspace)
        if day != self._owed:
            self._owed, self._last_activity = day, time.monotonic()
        # The longest wait counts from when a delivery became possible, and anew after each.
        if not day or self.workspace.scanner.off_reason() or (self._may_go(day) and self._deliver(day)):
            self._owed_since = time.monotonic()
        if not day and time.monotonic() >= self._survey_at:
            # One at a time, so that the service stays responsive.
            is_done = all(affected.is_computed for affected in affected_deliveries(self.workspace, compute=1))
            self._survey_at = time.monotonic() + SURVEY_EVERY_S * is_done

    def _deliver(self, day: date) -> bool:
        try:
            return bool(self._dispatcher.deliver(day, data_until(self.workspace, day), only_first=True))
        except BrokerError as error:
            self.log.debug("delivery waits for the broker", reason=str(error))
            return False

    def _wait_for_news(self) -> None:
        try:
            updates = self.bus.updates(ROUND_S)
        except BrokerError:
            updates = []
            self.stopping.wait(ROUND_S)
        fitted = any(update.monitor == self.workspace.scanner.name for update in updates)
        if fitted or any(waiting_files(self.workspace.home)):
            self._last_activity = time.monotonic()

    def _may_go(self, day: date) -> bool:
        """In a backfill the due day keeps moving on, and the record up to its cut keeps growing.

        But neither a file stuck in the inbox nor a slow record fit must stop deliveries.
        """
        now, settings = time.monotonic(), self.workspace.settings.delivery
        if now - self._owed_since >= settings.max_wait_seconds:
            return True
        if now - self._last_activity < settings.quiet_seconds:
            return False
        if is_early := awaits_model(self.workspace, day):
            self._last_activity = time.monotonic()  # Asking lists the whole archive, so not every round does.
        return not is_early

    def _restore_published(self) -> None:
        deliveries = self.workspace.deliveries
        waited_s = time.monotonic() - self._restored
        if (
            waited_s > RESTORE_EVERY_S
            or not deliveries.is_finished()
            or (waited_s > RESTORE_AGAIN_S and deliveries.published_problems())
        ):
            with deliveries.lock():
                for mended in deliveries.restore_published():
                    self.log.error("published/ mended", reason=mended)
            self._restored = time.monotonic()

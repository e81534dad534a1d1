"""Watch the inbox. A file leaves it only when its measurements are in the archive, or for the quarantine."""

import threading
import time
from contextlib import suppress
from dataclasses import replace
from pathlib import Path

import watchfiles

from mfactor.archive.inbox import is_linked, receipt
from mfactor.archive.originals import keep_original
from mfactor.archive.uploads import Uploads
from mfactor.errors import IncompleteFileError, InputError
from mfactor.pipeline.workspace import Workspace
from mfactor.runtime.service import Service
from mfactor_ingest.inbox import Inbox, is_being_written
from mfactor_ingest.intake import Intake
from mfactor_ingest.outcomes import is_repair, outcome_of

# A round takes files for this long at most, so that the service keeps its heartbeat through a backlog.
ROUND_S = 2.0
# A file that is open for writing is looked at again after this at the earliest.
MIN_WRITER_WAIT_S = 0.1
# The watcher reports changes after a pause of `STEP_MS`, or after `DEBOUNCE_MS` at most. Its defaults add seconds.
DEBOUNCE_MS, STEP_MS = 50, 2


class IngestService(Service):
    name = "ingest"

    def __init__(self, workspace: Workspace, stopping: threading.Event) -> None:
        super().__init__(workspace, stopping)
        self._settings = workspace.settings.ingest
        self._inbox = Inbox(workspace.home, self._settings.settle_seconds)
        self._intake = Intake(workspace, self.bus)
        self._uploads = Uploads(workspace.home)
        self._changed = threading.Event()
        self._watcher = threading.Thread(target=self._watch, name="watcher", daemon=True)
        self._watcher.start()

    def step(self) -> None:
        self._changed.clear()
        self._intake.catch_up()
        self._intake.retry_quarantined()
        self._inbox.refresh()
        deadline, failure = time.monotonic() + ROUND_S, None
        for path in self._inbox.settled():
            if self.stopping.is_set() or time.monotonic() > deadline:
                break
            try:
                with self.workspace.home.lock("inbox"):
                    self._take(path)
            except OSError as error:
                # The file stays. It may be the only one that cannot be moved, so the others go on.
                self._inbox.postpone(path, self._inbox.still_for_s(path) + self._settings.poll_seconds)
                failure = error
        if failure:
            raise failure
        # The timer finds what the watcher cannot see, such as files that other hosts write over NFS.
        self._changed.wait(max(0.0, min(self._settings.poll_seconds, self._inbox.next_settling_s())))

    def close(self) -> None:
        self.stopping.set()
        self._watcher.join(timeout=2)

    def _take(self, path: Path) -> None:
        if self._inbox.has_changed(path):
            self._inbox.forget(path)
        elif is_being_written(path):
            self._inbox.postpone(
                path, self._inbox.still_for_s(path) + max(self._settings.settle_seconds, MIN_WRITER_WAIT_S)
            )
        else:
            self._archive_or_refuse(path)

    def _archive_or_refuse(self, path: Path) -> None:
        # An upload comes into the inbox whole.
        is_upload = bool(self._uploads.find(path.name))
        patient = not is_upload and self._inbox.still_for_s(path) < self._settings.patience_seconds
        try:
            reading = self._intake.read(path)
        except InputError as error:
            if isinstance(error, IncompleteFileError) and patient:
                self._inbox.postpone(path, self._settings.patience_seconds)
            elif not self._inbox.has_changed(path):
                self._clear(path, error)
                if is_upload:
                    self._uploads.save(outcome_of(path.name, [], error, self.workspace.archive))
            return
        if patient and reading.may_be_cut:
            self._inbox.postpone(path, self._settings.patience_seconds)
            return
        refusal, entries, left_out = reading.refusal, [], []
        if not self._inbox.has_changed(path):
            self._intake.put_back((taken := self._intake.accept(reading)).rows)
            entries, left_out = taken.entries, taken.left_out
            if taken.notices:  # The quarantine is where an operator hears of a file that had no effect.
                refusal = (type(refusal) if refusal else InputError)(
                    "; ".join([*taken.notices, *filter(None, [str(refusal or "")])])
                )
        # A sender may have put a correction under the same name meanwhile.
        if not self._inbox.has_changed(path):
            self._clear(path, refusal)
            if not refusal and is_repair(path, self.workspace.home.inbox, is_upload):
                for name in self.workspace.quarantine.namesakes(path.name):
                    self.workspace.quarantine.dismiss(name)
                    self.log.info("quarantined file repaired", file=name)
            if is_upload:
                upload = outcome_of(path.name, entries, refusal, self.workspace.archive)
                self._uploads.save(replace(upload, why="; ".join([upload.why, *left_out])))
        self._inbox.forget(path)

    def _clear(self, path: Path, refusal: InputError | None) -> None:
        home = self.workspace.home
        linked = is_linked(home, path)
        if refusal:
            self._intake.refuse(path, refusal, keep_original=linked)
        if linked:
            home.write(receipt(home, path), b"", guarantee="none")
        elif not refusal:
            with suppress(FileNotFoundError):  # Another ingest service has taken it too.
                keep_original(home, path)

    def _watch(self) -> None:
        try:
            inbox = self.workspace.home.inbox
            for _ in watchfiles.watch(
                inbox, watch_filter=None, debounce=DEBOUNCE_MS, step=STEP_MS, stop_event=self.stopping
            ):
                self._changed.set()
        except (OSError, RuntimeError) as error:
            self.log.warning("the inbox is only polled", reason=str(error))
            self.stopping.wait()
        self._changed.set()

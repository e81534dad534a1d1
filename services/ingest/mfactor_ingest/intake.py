"""Take in one file."""

from collections.abc import Sequence
from pathlib import Path

import structlog

from mfactor.archive.measurements import Entry
from mfactor.errors import InputError
from mfactor.formats.source import printable, read_source
from mfactor.pipeline.workspace import AcceptedFile, Workspace
from mfactor.runtime.bus import BrokerError, Bus
from mfactor.runtime.events import MeasurementArrived
from mfactor_ingest.parsing import Parsed


class Intake:
    """With no `bus`, nothing is announced. A batch asks for each day once, when all its measurements are there."""

    def __init__(self, workspace: Workspace, bus: Bus | None) -> None:
        self._workspace, self._bus = workspace, bus
        self._broker_was_down = False
        self._log = structlog.get_logger()

    def read(self, path: Path, parsed: Parsed | None = None) -> AcceptedFile:
        """Raises InputError, whatever it is about the file's content that stops a reader."""
        source = parsed.source if parsed else read_source(path, path.name)
        try:
            return self._workspace.read(source, parsed.measurements if parsed else None)
        except (InputError, OSError):
            raise
        except Exception as error:
            # One file must never block those behind it.
            self._log.exception("reader failed", file=source.name)
            raise source.error(f"could not be read ({type(error).__name__}: {printable(str(error))})") from error

    def accept(self, reading: AcceptedFile) -> list[tuple[Entry, bool]]:
        """Archive and announce. Returns each measurement's entry, and whether it was new."""
        entries = []
        for measurement in reading.measurements:
            entry, new = self._workspace.archive.add(measurement, reading.source)
            outcome = "accepted" if new else "duplicate"
            self._log.info(f"measurement {outcome}", measurement=entry.id, file=reading.source.name)
            if new:
                self._announce(entry)
            self._workspace.counters.count("measurements", entry.kind, outcome)
            entries.append((entry, new))
        return entries

    def set_aside(self, reading: AcceptedFile, entries: Sequence[tuple[Entry, bool]]) -> list[str]:
        """Which of a file's archived measurements are not used all the same, and what would bring them back."""
        notices = []
        for entry in (entry for entry, new in entries if not new):
            if why := self._workspace.archive.why_not_in_force(entry):
                undo = f"include {entry.id}" if why == "is excluded" else f"exclude {why.split()[-1]}"
                notices.append(
                    f"{reading.source.name}: {entry.id} {why}, which stands; to use it: mfactor {undo} --reason TEXT"
                )
        return notices

    def refuse(self, path: Path, error: InputError, keep_original: bool = False) -> None:
        self._workspace.quarantine.put(path, str(error), keep_original)
        self._workspace.counters.count("measurements", "unknown", "quarantined")
        self._log.warning("file quarantined", file=printable(path.name), reason=str(error))

    def catch_up(self) -> None:
        """Once the broker is back, have the reconciler find what could not be announced."""
        if self._bus and self._broker_was_down:
            try:
                self._bus.request_reconciliation()
            except BrokerError:
                return
            self._broker_was_down = False

    def _announce(self, entry: Entry) -> None:
        # While the broker is down, each attempt could take a whole timeout.
        if self._bus and not self._broker_was_down:
            try:
                self._bus.send(MeasurementArrived(entry.instrument, entry.time.date(), entry.id))
            except BrokerError as error:
                self._broker_was_down = True
                self._log.warning("not announced; the reconciler will find it", measurement=entry.id, reason=str(error))

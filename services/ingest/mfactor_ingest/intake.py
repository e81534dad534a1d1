"""Take in one file."""

from collections import Counter
from collections.abc import Sequence
from contextlib import suppress
from pathlib import Path
from typing import NamedTuple

import structlog

from mfactor.archive.counters import Key
from mfactor.archive.measurements import Entry
from mfactor.archive.originals import keep_original
from mfactor.errors import InputError, ReferenceMismatchError
from mfactor.formats.source import printable, read_source
from mfactor.pipeline.acceptance import AcceptedFile
from mfactor.pipeline.workspace import Workspace
from mfactor.runtime.bus import BrokerError, Bus
from mfactor.runtime.events import MeasurementArrived
from mfactor.science.instrument.earth_views import TableRow
from mfactor.science.instrument.measurement import TableVersion
from mfactor_ingest.parsing import Parsed
from mfactor_ingest.versions import revision

# More are left to the reconciler, which queues days by the dozen.
MAX_ANNOUNCED = 50


class Taken(NamedTuple):
    """Each measurement's entry, with whether it was new. `notices` name those that are archived but not used.

    `rows` are the entries that came in a table. `left_out` tells of its values that were not meant to be used.
    """

    entries: list[tuple[Entry, bool]]
    notices: list[str]
    rows: list[Entry]
    left_out: list[str]


class Intake:
    """With no `bus`, nothing is announced. A batch asks for each day once, when all its measurements are there."""

    def __init__(self, workspace: Workspace, bus: Bus | None) -> None:
        self._workspace, self._bus = workspace, bus
        self._broker_was_down = False
        self._references: str | None = None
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

    def accept(self, reading: AcceptedFile) -> Taken:
        """Archive and announce."""
        archive, source, taken = self._workspace.archive, reading.source, Taken([], [], [], [])
        tables: dict[TableVersion, list[TableRow]] = {}
        for measurement in reading.measurements:
            if isinstance(measurement, TableRow) and measurement.table:
                tables.setdefault(measurement.table, []).append(measurement)
                continue
            entry, new = archive.add(measurement, source)
            self._log.info(f"measurement {_outcome(new)}", measurement=entry.id, file=source.name)
            self._account([(entry, new)], source.name, taken)
        for version, rows in tables.items():
            revised = revision(source.name, rows, archive)
            entries = archive.add_rows(revised.rows, source, restoring=revised.is_new)
            archive.tables.add(revised.table)
            self._log.info("table accepted", file=source.name, rows=len(rows), new=sum(new for _, new in entries))
            taken.rows.extend(entry for entry, _ in entries)
            self._account(entries, source.name, taken)
            taken.notices.extend(revised.notices)
            if version.left_out:
                self._log.warning("values left out", file=source.name, reason=version.left_out)
                taken.left_out.append(version.left_out)
        return taken

    def put_back(self, rows: Sequence[Entry]) -> list[Entry]:
        """The last table to come wins, also if it has come before. Returns the rows that this puts in force again."""
        self._announce(entries := self._workspace.archive.put_back({row.slot: row for row in rows}.values()))
        return entries

    def _account(self, entries: Sequence[tuple[Entry, bool]], name: str, taken: Taken) -> None:
        taken.entries.extend(entries)
        self._announce([entry for entry, new in entries if new])
        self._workspace.counters.add(Counter(Key("measurements", (e.kind, _outcome(new))) for e, new in entries))
        archive, rows = self._workspace.archive, set(taken.rows)
        archive.widen_early_exclusions(entry for entry, new in entries if new)
        # A growing table brings its old rows each time, and an excluded one among them is no news.
        excluded = self._workspace.audit.excluded()
        doubtful = (
            entry
            for entry, new in entries
            if entry.id in excluded or (entry.slot in excluded if new else entry not in rows)
        )
        if unused := [(entry, why) for entry in doubtful if (why := archive.why_not_in_force(entry))]:
            (entry, why), more = unused[0], f"; nor are {len(unused) - 1:,} more of its rows used" * (len(unused) > 1)
            in_use = archive.versions(entry.instrument, entry.kind, entry.time)
            undo = f"include {entry.id}" if archive.is_excluded(entry) or not in_use else f"exclude {in_use[0].id}"
            taken.notices.append(
                f"{name}: {entry.id} {why}, which stands; to use it: mfactor {undo} --reason TEXT{more}"
            )

    def refuse(self, path: Path, error: InputError, keep_original: bool = False) -> None:
        self._workspace.quarantine.put(path, str(error), keep_original, isinstance(error, ReferenceMismatchError))
        self._workspace.counters.count("measurements", "unknown", "quarantined")
        self._log.warning("file quarantined", file=printable(path.name), reason=str(error))

    def retry_quarantined(self) -> list[tuple[Entry, bool]]:
        """Once the references have changed, try again the quarantined files that disagreed with one."""
        workspace, day, entries = self._workspace, self._workspace.profile.reference_day, []
        # Any job names all references, also those of the states that begin on another day.
        job = next(workspace.scanner.jobs(day, day), None)
        if not job or (references := job.basis["references"]) == self._references:
            return []
        # Oldest first, so that a correction is archived after what it corrects.
        for waiting in (entry for entry in workspace.quarantine.entries()[::-1] if entry.awaits_reference):
            with suppress(InputError):
                entries += self.accept(reading := self.read(workspace.home.quarantine / waiting.file)).entries
                if not reading.refusal:
                    keep_original(workspace.home, workspace.home.quarantine / waiting.file)
                    workspace.quarantine.remove(waiting.file)
                    self._log.info("file taken from the quarantine", file=waiting.file)
        self._references = references
        return entries

    def catch_up(self) -> None:
        """Once the broker is back, have the reconciler find what could not be announced."""
        if self._bus and self._broker_was_down:
            try:
                self._bus.request_reconciliation()
            except BrokerError:
                return
            self._broker_was_down = False

    def _announce(self, entries: Sequence[Entry]) -> None:
        # While the broker is down, each attempt could take a whole timeout.
        if not self._bus or self._broker_was_down:
            return
        try:
            if len(entries) > MAX_ANNOUNCED:
                self._bus.request_reconciliation()
            for entry in entries if len(entries) <= MAX_ANNOUNCED else ():
                self._bus.send(MeasurementArrived(entry.instrument, entry.time.date(), entry.id))
        except BrokerError as error:
            self._broker_was_down = True
            self._log.warning(
                "not announced; the reconciler will find it", measurement=entries[0].id, reason=str(error)
            )


def _outcome(is_new: bool) -> str:
    return "accepted" if is_new else "duplicate"

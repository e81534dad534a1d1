"""The archive: an immutable Avro file for each measurement, under `<instrument>/<year>/<month>/<day>/`."""

import re
from collections.abc import Collection, Iterable, Iterator, Sequence
from copy import copy
from dataclasses import dataclass, replace
from datetime import UTC, date, datetime
from itertools import groupby
from pathlib import Path
from tempfile import TemporaryFile
from typing import IO, Any, TypeVar

from mfactor.archive.audit import PROGRAM, AuditLog, Operator
from mfactor.archive.avro import DamagedFileError, Stored, content_digest, encode
from mfactor.archive.files import make_directory, names_in, write_all_atomically
from mfactor.archive.home import Home
from mfactor.archive.replaced import ReplacedRows
from mfactor.archive.series import TakenTables
from mfactor.archive.store import load_datum
from mfactor.errors import NotFoundError
from mfactor.formats.source import Source, quoted
from mfactor.science.instrument.earth_views import TableRow
from mfactor.science.instrument.measurement import AnyMeasurement, Measurement
from mfactor.science.instrument.profile import Profile
from mfactor.science.spectra.layout import in_profile

M = TypeVar("M", bound=AnyMeasurement)

# A table's rows are written in groups of this size, which share their waits for the disk in bounded memory.
ROWS_AT_ONCE = 500
# Of a table's row: the one in force, the one before it and the first, which the gate compares. Others are packed away.
VERSIONS_AT_HAND = 3
_FILE_NAME = re.compile(r"[a-z0-9]+_\d{8}T\d{6}_[0-9a-f]{16}\.avro")


@dataclass(frozen=True, order=True)
class Entry:
    """An archived measurement. Its id is `<kind>_<time>_<digest of the content>`."""

    instrument: str
    id: str

    @classmethod
    def of(cls, measurement: AnyMeasurement) -> "Entry":
        stamp = f"{measurement.time:%Y%m%dT%H%M%S}"
        return cls(measurement.instrument, f"{measurement.kind}_{stamp}_{content_digest(measurement)[:16]}")

    @classmethod
    def of_file(cls, instrument: str, file_name: str) -> "Entry | None":
        return cls(instrument, file_name.removesuffix(".avro")) if _FILE_NAME.fullmatch(file_name) else None

    @property
    def kind(self) -> str:
        return self.id.split("_")[0]

    @property
    def time(self) -> datetime:
        return datetime.fromisoformat(self.id.split("_")[1] + "Z")

    @property
    def slot(self) -> str:
        """The kind and the time, which all versions of a measurement share."""
        return slot_of(self.id)

    def is_among(self, names: Collection[str]) -> bool:
        """Each name is an id, or a slot, which stands for all its versions."""
        return self.id in names or self.slot in names


def slot_of(name: str) -> str:
    """Of an id, or of a slot."""
    return "_".join(name.split("_")[:2])


@dataclass(frozen=True)
class _Pinned:
    """What a delivery has used, by day, and when it was made. The kinds in `renewed` are taken as they are today."""

    used: dict[date, list[Entry]]
    time: datetime
    reference_day: date
    renewed: set[str]


class Archive:
    def __init__(self, home: Home, audit: AuditLog, kinds: dict[str, type[Any]], profile: Profile) -> None:
        """`kinds` gives each instrument's class of measurement. The spectrometer's are read as `profile` has them."""
        folders = {Measurement.instrument: profile.archive}
        self._roots = {instrument: home.archive / folders.get(instrument, instrument) for instrument in kinds}
        self._home, self._audit, self._kinds = home, audit, kinds
        self._profile, self._states = profile, {state.kind for state in profile.states}
        self.tables = TakenTables(home, self._roots[Measurement.instrument] / "tables")
        self._replaced = ReplacedRows(home, self._roots[Measurement.instrument] / "replaced")
        self._pinned: _Pinned | None = None

    def scratch_file(self) -> IO[bytes]:
        """It has no name, and lies on the disk whose free space is watched."""
        make_directory(self._home.scratch)
        return TemporaryFile(dir=self._home.scratch)

    def add(self, measurement: AnyMeasurement, source: Source) -> tuple[Entry, bool]:
        """Store a measurement. False means that an intact file of it was there already."""
        entry = Entry.of(measurement)
        if self._stored(entry):
            return entry, False
        self._home.write(self._path(entry), _encoded(measurement, source))
        return entry, True

    def add_rows(self, rows: Sequence[TableRow], source: Source, restoring: bool) -> list[tuple[Entry, bool]]:
        """`add` for the rows of a table. With `restoring`, a row that was replaced earlier becomes the newest again."""
        added = []
        for start in range(0, len(rows), ROWS_AT_ONCE):
            files: dict[Path, bytes] = {}
            for row in rows[start : start + ROWS_AT_ONCE]:
                entry = Entry.of(row)
                is_new = not self._stored(entry) or (restoring and self._is_replaced(entry))
                files |= {self._path(entry): _encoded(row, source)} if is_new else {}
                added.append((entry, is_new))
            write_all_atomically(files, self._home.scratch)
            crowded = (
                entry for entry, is_new in added[start:] if is_new and len(self.of_slot(entry)) > VERSIONS_AT_HAND
            )
            versions = (self.versions(entry.instrument, entry.kind, entry.time) for entry in crowded)
            self._replaced.pack([self._path(old) for each in versions for old in each[VERSIONS_AT_HAND - 1 : -1]])
        return added

    def put_back(self, entries: Iterable[Entry]) -> list[Entry]:
        """Make those that were replaced the newest versions again. Returns them."""
        replaced = {entry: stored for entry in entries if self._is_replaced(entry) and (stored := self._stored(entry))}
        for entry, stored in replaced.items():
            origin = {name: stored.origin[name] for name in ("source", "source_sha256")}
            self._home.write(self._path(entry), encode(stored.datum, origin | {"received": _now()}))
        return list(replaced)

    def is_excluded(self, entry: Entry) -> bool:
        return entry.is_among(self._audit.excluded())

    def exclusions(self) -> list[str]:
        """The ids of all that are excluded."""
        ids = set[str]()
        for name in self._audit.excluded():
            try:
                ids.update(entry.id for entry in self.find(name))
            except NotFoundError:
                ids.add(name)
        return sorted(ids)

    def widen_early_exclusions(self, arrived: Iterable[Entry]) -> None:
        """mfactor 1.2 excluded one version. Where that left none in use, it meant these new ones too."""
        excluded = self._audit.decisions().excluded
        early = {slot_of(name) for name, action in excluded.items() if action.format == 1}
        for entry in (entry for entry in arrived if entry.slot in early):
            if self.versions(entry.instrument, entry.kind, entry.time) == [entry]:
                self._audit.append("exclude", entry.slot, Operator(PROGRAM, "its earlier versions are all excluded"))

    def was_brought_by(self, entry: Entry, source: Source) -> bool:
        stored = self._stored(entry)
        return stored is not None and stored.origin["source_sha256"] == source.sha256

    def as_it_was(self, used: Collection[str], time: datetime, reference_day: date) -> "Archive":
        """As a delivery found it that was made at `time` and has `used` these.

        The references are today's. So are the measurements of a state whose reference was replaced, as they may
        have been recalibrated with it.
        """
        paths = (self._path(Entry(Measurement.instrument, name)) for name in used)
        self._replaced.unpack([path for path in paths if not path.exists()], time)
        by_day: dict[date, list[Entry]] = {}
        for entry in (Entry(Measurement.instrument, name) for name in sorted(set(used))):
            by_day.setdefault(entry.time.date(), []).append(entry)
        replaced = set(by_day.get(reference_day, ())) - set(self.entries(Measurement.instrument, reference_day))
        then = copy(self)
        then._pinned = _Pinned(by_day, time, reference_day, {entry.kind for entry in replaced})
        return then

    def load(self, entry: Entry, kind: type[M]) -> M:
        if not (stored := self._stored(entry)):
            raise DamagedFileError(f"measurement {entry.id} is damaged or gone; supply its file again")
        datum: Any = in_profile(stored.datum, self._profile) if kind is Measurement else stored.datum
        return replace(datum, source=stored.origin["source"])

    def days(
        self, instrument: str, first: date = date.min, last: date = date.max, newest_first: bool = False
    ) -> Iterator[date]:
        """Lists only the folders that it reaches, so a short walk costs the same in any archive."""
        root = self._roots[instrument]

        def numbers(folder: Path) -> list[int]:
            return sorted((int(name) for name in names_in(folder) if name.isdecimal()), reverse=newest_first)

        for year in numbers(root):
            for month in numbers(root / f"{year:04d}") if first.year <= year <= last.year else ():
                if (first.year, first.month) <= (year, month) <= (last.year, last.month):
                    for number in numbers(root / f"{year:04d}/{month:02d}"):
                        if first <= (day := date(year, month, number)) <= last:
                            yield day

    def all_entries(self, instrument: str, day: date) -> list[Entry]:
        names = names_in(_day_folder(self._roots[instrument], day))
        return [entry for name in names if (entry := Entry.of_file(instrument, name))]

    def entries(self, instrument: str, day: date) -> list[Entry]:
        """Those in force: of the profile's states, not excluded, and of several versions the first of `versions`."""
        excluded, known = self._audit.excluded(), list(filter(self._is_known, self.all_entries(instrument, day)))
        allowed = [entry for entry in known if not entry.is_among(excluded)]
        if (then := self._pinned) and day != then.reference_day:
            made = f"{then.time:%Y-%m-%dT%H:%M:%S}.999999+00:00"
            had = then.used.get(day) or [entry for entry in allowed if self.received(entry) <= made]
            allowed = [entry for entry in known if entry in (allowed if entry.kind in then.renewed else had)]
        versions = (list(group) for _, group in groupby(allowed, key=lambda entry: entry.slot))
        return [group[0] if len(group) == 1 else max(group, key=self._precedence) for group in versions]

    def versions(self, instrument: str, kind: str, time: datetime) -> list[Entry]:
        """Those not excluded. Real goes before simulated, plain before radiometric, and later before earlier."""
        slot, excluded = f"{kind}_{time:%Y%m%dT%H%M%S}", self._audit.excluded()
        candidates = [
            e for e in self.all_entries(instrument, time.date()) if e.slot == slot and not e.is_among(excluded)
        ]
        return sorted(candidates, key=self._precedence, reverse=True) if len(candidates) > 1 else candidates

    def of_slot(self, entry: Entry) -> list[Entry]:
        """All versions of its state and time, the excluded ones too."""
        return [other for other in self.all_entries(entry.instrument, entry.time.date()) if other.slot == entry.slot]

    def later_versions(self, entry: Entry) -> list[Entry]:
        """Those that would be used in its place, were none excluded."""
        return [other for other in self.of_slot(entry) if self._precedence(other) > self._precedence(entry)]

    def received(self, entry: Entry) -> str:
        """When it was archived, in ISO 8601. Empty if it is damaged or gone."""
        return self._precedence(entry)[2]

    def why_not_in_force(self, entry: Entry) -> str | None:
        """What has become of a measurement that results no longer use."""
        if entry in (in_force := self.entries(entry.instrument, entry.time.date())):
            return None
        if self.is_excluded(entry):
            return "is excluded"
        if not self._is_known(entry):
            return "is of a state that the profile no longer has"
        successor = next((other.id for other in in_force if other.slot == entry.slot), None)
        is_packed = (
            len(self.of_slot(entry)) >= VERSIONS_AT_HAND and not (self._home.quarantine / f"{entry.id}.avro").exists()
        )
        if successor and (is_packed or self._path(entry).exists()):
            return f"is replaced by the correction {successor}"
        return "is damaged or gone"

    def find(self, name: str) -> list[Entry]:
        """The measurement with this id, or the versions of one whose id starts like this."""
        if not (match := re.search(r"^[a-z0-9]+_(\d{4})(\d\d)(\d\d)", name)):
            raise NotFoundError(f"{quoted(name)} is neither a file nor an id like state49_20120319T174000")
        try:
            day = date(*map(int, match.groups()))
        except ValueError as error:
            raise NotFoundError(f"{quoted(name)} holds no valid date") from error
        of_day = [entry for instrument in self._kinds for entry in self.all_entries(instrument, day)]
        matches = [entry for entry in of_day if entry.id.startswith(name.removesuffix(".avro"))]
        if len({entry.slot for entry in matches}) != 1:
            listed = ", ".join(entry.id for entry in matches or of_day) or "none"
            raise NotFoundError(
                f"{quoted(name)} does not name one measurement; those of {day} are: {listed}",
                code="not_one_measurement",
            )
        return matches

    def _is_known(self, entry: Entry) -> bool:
        return entry.instrument != Measurement.instrument or entry.kind in self._states

    def _is_replaced(self, entry: Entry) -> bool:
        return not self.is_excluded(entry) and entry not in self.entries(entry.instrument, entry.time.date())

    def _path(self, entry: Entry) -> Path:
        return _day_folder(self._roots[entry.instrument], entry.time.date()) / f"{entry.id}.avro"

    def _stored(self, entry: Entry) -> Stored[Any] | None:
        return load_datum(self._home, self._path(entry), self._kinds[entry.instrument], "supply its measurement again")

    def _precedence(self, entry: Entry) -> tuple[bool, bool, str]:
        if not (stored := self._stored(entry)):
            return False, False, ""
        simulated, radiometric = (getattr(stored.datum, name, False) for name in ("simulated", "radiometric"))
        return not simulated, not radiometric, stored.origin["received"]


def _encoded(measurement: AnyMeasurement, source: Source) -> bytes:
    return encode(measurement, {"source": measurement.source, "source_sha256": source.sha256, "received": _now()})


def _now() -> str:
    return datetime.now(UTC).isoformat(timespec="microseconds")


def _day_folder(root: Path, day: date) -> Path:
    return root / f"{day.year:04d}/{day.month:02d}/{day.day:02d}"

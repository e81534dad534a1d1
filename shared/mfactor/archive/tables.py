"""The key-data tables that were imported or fitted into the data directory, and those that they replaced."""

from collections.abc import Mapping
from datetime import UTC, datetime
from hashlib import sha256
from pathlib import Path

from mfactor.archive.audit import AuditLog, Operator, Verb
from mfactor.archive.configuration import Configurations
from mfactor.archive.files import make_directory, names_in, sync
from mfactor.archive.home import Home
from mfactor.archive.record_fits import RecordFits
from mfactor.config.loading import STORED_TABLES, stored_name, stored_tables_in
from mfactor.config.settings import INSTRUMENT_MODEL, Settings
from mfactor.errors import InputError


class StoredTables:
    """`earlier/N_TIME/` has all tables as they were before a change, and `reverted/` those taken back.

    A change is in force at once.
    """

    def __init__(self, home: Home, settings: Settings) -> None:
        self._home, self._audit, self._root = home, AuditLog(home), home.root / STORED_TABLES
        self._settings = settings
        self.reports = self._root / "reports"

    def path(self, name: str) -> Path:
        return self._root / stored_name(name)

    def store(self, tables: Mapping[str, str | bytes], verb: Verb, operator: Operator, subject: str = "") -> None:
        with self._home.lock("deliveries"):
            self._audit.append(verb, subject or ", ".join(tables), operator)
            self._keep("earlier")
            self._write({name: data.encode() if isinstance(data, str) else data for name, data in tables.items()})

    def revertible(self) -> dict[str, bytes | None]:
        """The tables that `revert` would change, as they would then be."""
        earlier = names_in(self._root / "earlier")
        old, new = _tables_in(self._root / "earlier" / earlier[-1]) if earlier else None, _tables_in(self._root)
        return (
            {} if old is None else {n: old.get(n) for n in sorted(old.keys() | new.keys()) if old.get(n) != new.get(n)}
        )

    def revert(self, operator: Operator) -> list[str]:
        """Go back by one change. Returns the tables that differ."""
        with self._home.lock("deliveries"):
            if not (earlier := names_in(self._root / "earlier")):
                raise InputError(f"{self._root} has no earlier tables to go back to", code="no_earlier_tables")
            changed = self.revertible()
            self._audit.append("revert", ", ".join(changed), operator)
            self._keep("reverted")
            if INSTRUMENT_MODEL in changed and self.path(INSTRUMENT_MODEL).is_file():
                RecordFits(self._home).mark_reverted(sha256(self.path(INSTRUMENT_MODEL).read_bytes()).hexdigest())
            self._write(changed)
            self._home.discard(self._root / "earlier" / earlier[-1])
        return list(changed)

    def _keep(self, shelf: str) -> None:
        make_directory(folder := self._root / shelf)
        with self._home.staged({stored_name(name): data for name, data in _tables_in(self._root).items()}) as staging:
            staging.rename(folder / f"{len(names_in(folder)) + 1:04d}_{datetime.now(UTC):%Y%m%d_%H%M%S}")
        sync(folder)

    def _write(self, tables: Mapping[str, bytes | None]) -> None:
        for name, data in tables.items():
            self.path(name).unlink(missing_ok=True) if data is None else self._home.write(self.path(name), data)
        Configurations(self._home).take_stored(tables, self._settings)


def _tables_in(folder: Path) -> dict[str, bytes]:
    return {name: path.read_bytes() for name, path in stored_tables_in(folder).items()}

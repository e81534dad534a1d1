"""Which tables of a monitoring series the archive has taken, so that their versions keep their order."""

import re
from collections.abc import Sequence
from dataclasses import dataclass
from datetime import datetime
from pathlib import Path

from mfactor.archive.files import names_in, read_json
from mfactor.archive.home import Home
from mfactor.conversion import to_json
from mfactor.science.instrument.earth_views import TableRow


@dataclass(frozen=True)
class TakenTable:
    """`spans` has the first and the last time of each kind of measurement."""

    sha256: str
    version: str
    spans: dict[str, tuple[datetime, datetime]]
    format: int = 1

    @classmethod
    def of(cls, rows: Sequence[TableRow]) -> "TakenTable":
        assert rows[0].table
        times = {kind: [row.time for row in rows if row.kind == kind] for kind in {row.kind for row in rows}}
        spans = {kind: (min(of_kind), max(of_kind)) for kind, of_kind in times.items()}
        return cls(rows[0].table.sha256, rows[0].table.version, spans)

    def covers(self, kind: str, time: datetime) -> bool:
        return kind in self.spans and self.spans[kind][0] <= time <= self.spans[kind][1]

    def is_later_than(self, other: "TakenTable") -> bool:
        """Numbers in a version count as numbers, so 1.10 follows 1.9."""
        return bool(other.version) and _ranked(self.version) > _ranked(other.version)


class TakenTables:
    def __init__(self, home: Home, folder: Path) -> None:
        self._home, self._folder = home, folder

    def all(self) -> list[TakenTable]:
        """One whose file is damaged counts as new when it comes again."""
        return [table for name in names_in(self._folder) if (table := read_json(self._folder / name, TakenTable))]

    def add(self, table: TakenTable) -> None:
        self._home.write(self._folder / f"{table.sha256}.json", to_json(table).encode())


def _ranked(version: str) -> list[tuple[int, str]]:
    return [(int(number or -1), word) for number, word in re.findall(r"(\d+)|([^\W\d]+)", version.casefold())]

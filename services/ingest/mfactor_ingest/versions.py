"""What a table of a monitoring series does to the rows that earlier ones have brought."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass

from mfactor.archive.measurements import Archive, Entry
from mfactor.archive.series import TakenTable
from mfactor.science.instrument.earth_views import TableRow


@dataclass(frozen=True, eq=False)
class Revision:
    """`rows` are those to archive. A table that `is_new` also brings back values that an earlier one replaced."""

    table: TakenTable
    rows: list[TableRow]
    is_new: bool
    notices: list[str]


def revision(name: str, rows: Sequence[TableRow], archive: Archive) -> Revision:
    """Where a later version has been taken, an earlier one changes nothing. With no versions, the last to come wins."""
    table, taken = TakenTable.of(rows), archive.tables.all()
    is_new = all(other.sha256 != table.sha256 for other in taken)
    later = [other for other in taken if other.is_later_than(table)]
    kept = [row for row in rows if not any(other.covers(row.kind, row.time) for other in later)]
    notices = []
    if len(kept) < len(rows):
        versions = ", ".join(sorted({other.version for other in later}))
        notices.append(
            f"{name}: is of version {table.version}, so {len(rows) - len(kept):,} of its {len(rows):,} rows give way "
            f"to those of version {versions}; to use it all the same, give it a later version"
        )
    elif is_new and (dropped := list(_dropped(table, rows, archive))):
        notices.append(
            f"{name}: has no usable row for {len(dropped):,} archived measurements within its span, from "
            f"{dropped[0].slot} on, which stay in use; to drop one: mfactor exclude {dropped[0].id} --reason TEXT"
        )
    return Revision(table, kept, is_new, notices)


def _dropped(table: TakenTable, rows: Sequence[TableRow], archive: Archive) -> Iterator[Entry]:
    kept = {(row.kind, row.time.replace(microsecond=0)) for row in rows}
    days = sorted(row.time.date() for row in rows)
    for instrument, day in (
        (i, d) for i in {row.instrument for row in rows} for d in archive.days(i, days[0], days[-1])
    ):
        # Only where the names show one, as telling which version is in force costs far more.
        if any((entry.kind, entry.time) not in kept for entry in archive.all_entries(instrument, day)):
            entries = archive.entries(instrument, day)
            yield from (e for e in entries if table.covers(e.kind, e.time) and (e.kind, e.time) not in kept)

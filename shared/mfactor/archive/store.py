"""What the stores of measurements and of results share: folders by day, and records that may be damaged."""

from collections.abc import Iterator
from contextlib import suppress
from datetime import date
from pathlib import Path
from typing import TypeVar

import structlog

from mfactor.archive.counters import Counters
from mfactor.archive.files import names_in
from mfactor.archive.home import Home
from mfactor.archive.quarantine import Quarantine
from mfactor.archive.records import DamagedRecordError, Stored, decode

T = TypeVar("T")


def day_folder(root: Path, day: date) -> Path:
    return root / f"{day.year:04d}/{day.month:02d}/{day.day:02d}"


def days_under(root: Path, first: date, last: date, newest_first: bool = False) -> Iterator[date]:
    """Lists only the folders that it reaches, so a short walk costs the same in any archive."""

    def numbers(folder: Path) -> list[int]:
        return sorted((int(name) for name in names_in(folder) if name.isdecimal()), reverse=newest_first)

    for year in numbers(root):
        for month in numbers(root / f"{year:04d}") if first.year <= year <= last.year else ():
            if (first.year, first.month) <= (year, month) <= (last.year, last.month):
                for number in numbers(root / f"{year:04d}/{month:02d}"):
                    if first <= (day := date(year, month, number)) <= last:
                        yield day


def load_record(home: Home, path: Path, kind: type[T], advice: str) -> Stored[T] | None:
    """None if the record is missing, or damaged; then it is set aside in quarantine with `advice`."""
    try:
        return decode(path.read_bytes(), (kind,), str(path.relative_to(home.root)))
    except FileNotFoundError:
        return None
    except DamagedRecordError as error:
        with suppress(FileNotFoundError):  # Another process was first.
            Quarantine(home).put(path, f"{error}; {advice}")
            Counters(home).count("damaged_records")
            structlog.get_logger().error("record set aside", reason=str(error))
        return None

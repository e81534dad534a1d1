"""Load a stored Avro file, and set it aside if it is damaged."""

from contextlib import suppress
from pathlib import Path
from typing import TypeVar

import structlog

from mfactor.archive.avro import DamagedFileError, Stored, decode
from mfactor.archive.counters import Counters
from mfactor.archive.home import Home
from mfactor.archive.quarantine import Quarantine

T = TypeVar("T")


def load_datum(home: Home, path: Path, kind: type[T], advice: str) -> Stored[T] | None:
    """None if the file is missing, or damaged; then it is set aside in quarantine with `advice`."""
    try:
        return decode(path.read_bytes(), (kind,), str(path.relative_to(home.root)))
    except FileNotFoundError:
        return None
    except DamagedFileError as error:
        with suppress(FileNotFoundError):  # Another process was first.
            Quarantine(home).put(path, f"{error}; {advice}")
            Counters(home).count("damaged_records")
            structlog.get_logger().error("damaged file set aside", reason=str(error))
        return None

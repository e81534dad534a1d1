"""originals/: the files that the inbox has taken, as they were brought. The archive has only what we use of them."""

import hashlib
import shutil
from datetime import UTC, datetime, timedelta
from pathlib import Path

from mfactor.archive.files import make_directory, names_in, sync
from mfactor.archive.home import Home
from mfactor.archive.quarantine import short_name


def keep_original(home: Home, path: Path) -> None:
    """Move it to the folder of today. The start of its digest keeps it from another of the same name."""
    with path.open("rb") as file:
        digest = hashlib.file_digest(file, "sha256").hexdigest()
    make_directory(folder := home.originals / f"{datetime.now(UTC):%Y-%m-%d}")
    if path.is_symlink():  # Its target stays where it was brought.
        path.unlink()
    else:
        shutil.move(path, folder / f"{digest[:12]}_{short_name(path)}")
        sync(folder)


def kept_before(home: Home, age: timedelta) -> list[Path]:
    until = f"{datetime.now(UTC) - age:%Y-%m-%d}"
    folders = (home.originals / day for day in names_in(home.originals) if day < until)
    return [folder / name for folder in folders for name in names_in(folder)]

"""What counts as a file that waits to be taken in."""

import os
from collections.abc import Iterator
from pathlib import Path

# The names under which transfer programs write, before they rename.
TEMPORARY_SUFFIXES = (".part", ".partial", ".filepart", ".tmp", ".crdownload", "~")


def waiting_files(folder: Path) -> Iterator[Path]:
    """All files below the folder but hidden and temporary ones."""
    for parent, folders, names in os.walk(folder):
        folders[:] = [name for name in folders if not name.startswith(".")]
        yield from (Path(parent, name) for name in names if not is_temporary(name))


def is_temporary(name: str) -> bool:
    return name.startswith(".") or name.lower().endswith(TEMPORARY_SUFFIXES)

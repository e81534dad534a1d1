"""What counts as a file that waits to be taken in."""

import hashlib
import os
from collections.abc import Callable, Iterator, Sequence
from contextlib import suppress
from pathlib import Path

from mfactor.archive.home import Home, is_data_directory
from mfactor.errors import MissingInputError
from mfactor.formats.foreign import is_clutter

# The names under which transfer programs write, before they rename.
TEMPORARY_SUFFIXES = (".part", ".partial", ".filepart", ".tmp", ".crdownload", "~")


def files_below(folder: Path, may_enter: Callable[[Path], bool] = lambda _: True) -> Iterator[Path]:
    """All but hidden and temporary ones. Links to folders are followed, each folder once, and never upwards."""
    top = folder.resolve()
    seen = {top, *top.parents}

    def is_new(path: Path) -> bool:
        real = path.resolve()
        wanted = real not in seen and not (path.is_symlink() and real.is_relative_to(top)) and may_enter(real)
        seen.update([real] * wanted)
        return wanted

    for parent, folders, names in os.walk(folder, followlinks=True):
        folders[:] = [name for name in sorted(folders) if not is_clutter(name) and is_new(Path(parent, name))]
        yield from (Path(parent, name) for name in names if not is_temporary(name))


def is_temporary(name: str) -> bool:
    return is_clutter(name) or name.lower().endswith(TEMPORARY_SUFFIXES)


def waiting_files(home: Home) -> Iterator[Path]:
    """Without those of linked folders that have been read as they are now. The data directory is never taken in."""
    root, inbox, inside = home.root.resolve(), home.inbox.resolve(), dict[Path, bool]()
    for path in files_below(home.inbox, lambda real: real.is_relative_to(inbox) or not real.is_relative_to(root)):
        if path.parent not in inside:
            inside[path.parent] = not is_linked(home, path)
        with suppress(OSError):
            if inside[path.parent] or (path.is_file() and not receipt(home, path).exists()):
                yield path


def is_linked(home: Home, path: Path) -> bool:
    """Such a file lies outside the inbox, and must stay where it is."""
    return not path.parent.resolve().is_relative_to(home.inbox.resolve())


def receipt(home: Home, path: Path) -> Path:
    """The mark that a linked file has been read."""
    status = path.stat()
    known_by = os.fsencode(path.resolve()) + f" {status.st_size} {status.st_mtime_ns}".encode()
    return home.linked / hashlib.sha256(known_by).hexdigest()[:32]


def files_in(paths: Sequence[Path]) -> list[Path]:
    """Oldest first, so that of a measurement and its correction the newer file wins.

    A data directory is passed over, unless it is named itself.
    """
    files: list[Path] = []
    for path in paths:
        if not path.is_dir() and not path.is_file():
            raise MissingInputError(f"{path}: no such file or folder")
        below = files_below(path, lambda folder: not is_data_directory(folder))
        files += filter(Path.is_file, below) if path.is_dir() else [path]
    return sorted(files, key=lambda path: (path.stat().st_mtime_ns, path.name))

"""The folders of the data directory, and the version of their layout."""

import json
import secrets
import shutil
import time
from collections.abc import Iterator, Mapping
from contextlib import AbstractContextManager, contextmanager, suppress
from pathlib import Path
from typing import Literal

from mfactor.archive.files import (
    Guarantee,
    locked,
    make_directory,
    names_in,
    sync,
    temporary_in,
    write_atomically,
    write_new,
)
from mfactor.errors import InputError, MfactorError, MissingInputError

# In layout.json. A data directory of another layout is refused.
LAYOUT_FORMAT = 1
# No write takes this long, so an older temporary file or heartbeat is a dead process's.
SCRATCH_LIFE_S = 3600
# Files whose presence says that the directory is a replay, and that services have run on the wall clock.
REPLAY, LIVE = "REPLAY", "wall-clock"


def is_data_directory(folder: Path) -> bool:
    """Of any folder, where a layout.json alone may be somebody else's."""
    return (folder / "layout.json").is_file() and (folder / "quarantine").is_dir()


class Home:
    """All folders must be on one file system, as files are renamed between them."""

    def __init__(self, root: Path) -> None:
        self.root = root
        self.inbox, self.quarantine = root / "inbox", root / "quarantine"
        self.archive, self.results = root / "archive", root / "results"
        self.held, self.deliveries, self.published = root / "held", root / "deliveries", root / "published"
        self.withdrawn, self.state = root / "withdrawn", root / "state"
        self.originals, self.destinations = root / "originals", root / "destinations"
        self.expired, self.linked = root / "expired", root / "linked"
        self.scratch, self.heartbeats, self._locks = (self.state / name for name in ("scratch", "heartbeats", "locks"))
        self._layout = root / "layout.json"
        if self.exists and (layout := self._read_layout("format")) != LAYOUT_FORMAT:
            raise MfactorError(
                f"{root} has layout {layout}, and this mfactor knows {LAYOUT_FORMAT}; upgrade", code="newer_format"
            )

    @property
    def exists(self) -> bool:
        return self._layout.is_file()

    @property
    def id(self) -> str:
        """Tells apart the queues of data directories that share a broker."""
        return str(self._read_layout("id")) if self.exists else "none"

    def require(self) -> None:
        """So that a mistyped --home is an error, and not a new, empty directory."""
        if not self.exists:
            raise MissingInputError(
                f"{self.root} is no data directory; name one with --home, or fill it with `mfactor run`"
            )
        self.create()

    def create(self) -> None:
        folders = (self.inbox, self.quarantine, self.archive, self.results, self.held, self.deliveries, self.withdrawn)
        try:
            for folder in (*folders, self.published, self.scratch, self.heartbeats, self._locks):
                make_directory(folder)
        except (FileExistsError, NotADirectoryError, PermissionError) as error:
            raise InputError(f"{self.root} cannot be the data directory: {error.filename}: {error.strerror}") from error
        with self.lock("layout"):
            if not self.exists:
                self.write(self._layout, json.dumps({"format": LAYOUT_FORMAT, "id": secrets.token_hex(6)}).encode())
            self._move_out_of_state()

    def clock(self) -> Literal["data", "wall"]:
        """For a process that is given none: that of the services. Until they have run, the directory is a replay."""
        return "wall" if (self.root / "config" / LIVE).exists() and not (self.root / REPLAY).exists() else "data"

    def mark_services(self, clock: str | None) -> None:
        """`clock` is the one that they are given."""
        path = self.root / "config" / LIVE
        path.unlink(missing_ok=True) if clock == "data" else self.write(path, b"")

    def mark_replay(self) -> None:
        self.write(self.root / REPLAY, b"While this file is here, the services run on the data clock.\n")

    def free_bytes(self) -> int | None:
        return shutil.disk_usage(self.root).free if self.exists else None

    def write(self, path: Path, data: bytes, guarantee: Guarantee = "durable") -> None:
        make_directory(self.scratch)
        write_atomically(path, data, self.scratch, guarantee)

    def lock(self, name: str, wait: bool = True, shared: bool = False) -> AbstractContextManager[None]:
        make_directory(self._locks)
        return locked(self._locks / name, wait, shared)

    def temporary_path(self) -> Path:
        make_directory(self.scratch)
        return temporary_in(self.scratch)

    @contextmanager
    def staged(self, files: Mapping[str, bytes]) -> Iterator[Path]:
        """A folder with these files on the disk, to be renamed into its place. Otherwise it is removed."""
        (staging := self.temporary_path()).mkdir()
        try:
            for relative, data in files.items():
                (staging / relative).parent.mkdir(parents=True, exist_ok=True)
                write_new(staging / relative, data)
            for folder in {staging, *((staging / relative).parent for relative in files)}:
                sync(folder)
            yield staging
        finally:
            shutil.rmtree(staging, ignore_errors=True)

    def discard(self, folder: Path) -> None:
        """Remove a folder so that it is never seen half gone."""
        doomed = self.temporary_path()
        with suppress(FileNotFoundError):
            folder.rename(doomed)
        shutil.rmtree(doomed, ignore_errors=True)

    def sweep(self) -> None:
        """Remove what killed processes left behind."""
        for path in (*self.scratch.iterdir(), *self.heartbeats.iterdir()):
            with suppress(FileNotFoundError):
                if time.time() - path.stat().st_ctime > SCRATCH_LIFE_S:
                    shutil.rmtree(path) if path.is_dir() else path.unlink()

    def _move_out_of_state(self) -> None:
        """mfactor 1.2 kept what it had sent, pruned and read in state/, which a backup leaves out."""
        for folder in (self.destinations, self.expired, self.linked):
            for name in names_in(old := self.state / folder.name):
                make_directory(folder)
                shutil.rmtree(old / name) if (folder / name).is_dir() else (old / name).replace(folder / name)

    def _read_layout(self, key: str) -> object:
        try:
            return json.loads(self._layout.read_bytes())[key]
        except (ValueError, KeyError, TypeError) as error:
            raise MfactorError(f"{self._layout} is damaged; remove it, and it is written anew") from error

"""The folders of the data directory, and the version of their layout."""

import json
import secrets
import shutil
import time
from contextlib import AbstractContextManager, suppress
from pathlib import Path

from mfactor.archive.files import Guarantee, locked, make_directory, temporary_in, write_atomically
from mfactor.errors import InputError, MfactorError, MissingInputError

# In layout.json. A data directory of another layout is refused.
LAYOUT_FORMAT = 1
# No write takes this long, so an older temporary file or heartbeat is a dead process's.
SCRATCH_LIFE_S = 3600


class Home:
    """All folders must be on one file system, as files are renamed between them."""

    def __init__(self, root: Path) -> None:
        self.root = root
        self.inbox, self.quarantine = root / "inbox", root / "quarantine"
        self.archive, self.results = root / "archive", root / "results"
        self.held, self.deliveries, self.published = root / "held", root / "deliveries", root / "published"
        self.withdrawn, self.state = root / "withdrawn", root / "state"
        self.scratch, self.heartbeats, self._locks = (self.state / name for name in ("scratch", "heartbeats", "locks"))
        self._layout = root / "layout.json"
        if self.exists and (found := self._read_layout("format")) != LAYOUT_FORMAT:
            raise MfactorError(f"{root} has layout {found}, and this mfactor knows {LAYOUT_FORMAT}; upgrade")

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

    def free_bytes(self) -> int | None:
        return shutil.disk_usage(self.root).free if self.exists else None

    def write(self, path: Path, data: bytes, guarantee: Guarantee = "durable") -> None:
        write_atomically(path, data, self.scratch, guarantee)

    def lock(self, name: str, wait: bool = True, shared: bool = False) -> AbstractContextManager[None]:
        return locked(self._locks / name, wait, shared)

    def temporary_path(self) -> Path:
        return temporary_in(self.scratch)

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

    def _read_layout(self, key: str) -> object:
        try:
            return json.loads(self._layout.read_bytes())[key]
        except (ValueError, KeyError, TypeError) as error:
            raise MfactorError(f"{self._layout} is damaged; remove it, and it is written anew") from error

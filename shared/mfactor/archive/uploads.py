"""What has become of each uploaded file. The web server saves its arrival, and the ingest service its outcome."""

import re
import secrets
import time
from contextlib import suppress
from dataclasses import dataclass
from pathlib import Path
from typing import Literal

from mfactor.archive.files import names_in, read_json
from mfactor.archive.home import Home
from mfactor.archive.inbox import is_temporary
from mfactor.conversion import to_json

Outcome = Literal["waiting", "accepted", "duplicate", "replaces", "refused"]
# A week.
KEPT_S = 7 * 86400
# The name of an upload that was given none.
NO_NAME = "upload"
_NAME = re.compile(r"[0-9a-f]{8}_([A-Za-z0-9._-]{0,110})")


@dataclass(frozen=True)
class Upload:
    """`file` is its name in the inbox."""

    file: str
    outcome: Outcome = "waiting"
    why: str = ""


def inbox_name(name: str) -> str:
    """One that no other upload has."""
    stored = f"{secrets.token_hex(4)}_{re.sub(r'[^A-Za-z0-9._-]', '_', name)[-100:]}"
    return stored + ".upload" * is_temporary(stored)


def given_name(file: str) -> str:
    return match[1] if (match := _NAME.fullmatch(file)) else file


class Uploads:
    def __init__(self, home: Home) -> None:
        self._home, self._root = home, home.state / "uploads"

    def save(self, upload: Upload) -> None:
        self._home.write(self._path(upload.file), to_json(upload).encode(), guarantee="atomic")

    def find(self, file: str) -> Upload | None:
        return read_json(self._path(file), Upload) if _NAME.fullmatch(file) else None

    def sweep(self) -> None:
        for path in (self._root / name for name in names_in(self._root)):
            with suppress(FileNotFoundError):
                if time.time() - path.stat().st_mtime > KEPT_S:
                    path.unlink()

    def _path(self, file: str) -> Path:
        return self._root / f"{file}.json"

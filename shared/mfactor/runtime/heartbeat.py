"""Signs of life, as the times of files in the data directory."""

import socket
import time
from contextlib import suppress

from mfactor.archive.files import names_in
from mfactor.archive.home import Home
from mfactor.settings import Settings

SERVICES = ("ingest", "fit", "deliver")


def healthy_within_s(settings: Settings) -> float:
    """A silent worker is reported well before it is replaced."""
    return settings.worker.stall_seconds / 3


class Heartbeat:
    """A beat needs no free space, so a full disk does not look like a dead service."""

    def __init__(self, home: Home, role: str, pid: int) -> None:
        self._path = home.heartbeats / f"{role}_{socket.gethostname()}_{pid}"

    def beat(self, doing: str | None = None) -> None:
        with suppress(OSError):
            self._path.touch() if doing is None else self._path.write_text(doing)

    def age_s(self) -> float:
        try:
            return time.time() - self._path.stat().st_mtime
        except OSError:
            return float("inf")

    def doing(self) -> str:
        try:
            return self._path.read_text()
        except OSError:
            return ""

    def remove(self) -> None:
        with suppress(OSError):
            self._path.unlink()


def living(home: Home, role: str, within_s: float) -> int:
    """How many processes of this role, on any host, gave a sign of life lately."""
    count = 0
    for name in names_in(home.heartbeats):
        with suppress(FileNotFoundError):
            count += name.startswith(f"{role}_") and time.time() - (home.heartbeats / name).stat().st_mtime < within_s
    return count

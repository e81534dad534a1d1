"""Signs of life, as the times of files in the data directory."""

import socket
from contextlib import suppress

from mfactor.archive.files import age_s, names_in
from mfactor.archive.home import Home
from mfactor.config.settings import Settings

SERVICES = ("ingest", "fit", "deliver")
# The text of the current job (monitor, day and key) is padded to this length, to overwrite the one before it.
DOING_CHARACTERS = 80
# A process is unhealthy after this share of `worker.stall_seconds`, so it is reported well before it is replaced.
HEALTHY_SHARE = 1 / 3


def healthy_within_s(settings: Settings) -> float:
    return HEALTHY_SHARE * settings.worker.stall_seconds


class Heartbeat:
    """A beat needs no free space, so a full disk does not look like a dead service."""

    def __init__(self, home: Home, role: str, pid: int) -> None:
        self._path = home.heartbeats / f"{role}_{socket.gethostname()}_{pid}"

    def beat(self, doing: str | None = None) -> None:
        with suppress(OSError):
            self._path.touch()
            if doing is not None:
                # In place, as ext4 writes a file to the disk at once if it was emptied first.
                with self._path.open("r+") as file:
                    file.write(doing.ljust(DOING_CHARACTERS))

    def age_s(self) -> float:
        return age_s(self._path)

    def doing(self) -> str:
        try:
            return self._path.read_text()
        except OSError:
            return ""

    def remove(self) -> None:
        with suppress(OSError):
            self._path.unlink()


def _live_processes(home: Home, role: str, settings: Settings) -> int:
    """How many processes of this role, on any host, gave a sign of life lately."""
    names = (name for name in names_in(home.heartbeats) if name.startswith(f"{role}_"))
    return sum(age_s(home.heartbeats / name) < healthy_within_s(settings) for name in names)


def running_services(home: Home, settings: Settings) -> dict[str, bool]:
    return {name: _live_processes(home, name, settings) > 0 for name in SERVICES}


def consuming_workers(home: Home, settings: Settings) -> int:
    return _live_processes(home, "worker", settings)

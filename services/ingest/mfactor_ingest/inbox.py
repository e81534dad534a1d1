"""Tell which files of the inbox have stopped changing."""

import fcntl
import os
import signal
import sys
import time
from contextlib import suppress
from dataclasses import dataclass
from functools import cache
from pathlib import Path

from mfactor.archive.home import Home
from mfactor.archive.inbox import waiting_files

LOCAL_FILE_SYSTEMS = ("ext4", "xfs", "btrfs", "zfs", "f2fs", "tmpfs", "overlay")


@dataclass
class _Sighting:
    signature: tuple[int, int, int]
    since: float
    wait_s: float


class Inbox:
    """Time is this host's own: a file's date says nothing, as copies keep it and NFS servers have their clocks."""

    def __init__(self, home: Home, settle_s: float) -> None:
        self._home, self._settle_s = home, settle_s
        self._seen: dict[Path, _Sighting] = {}

    def refresh(self) -> None:
        seen = {}
        for path in waiting_files(self._home):
            if signature := _signature(path):
                known = self._seen.get(path)
                unchanged = known and known.signature == signature
                seen[path] = known if known and unchanged else _Sighting(signature, time.monotonic(), self._settle_s)
        self._seen = seen

    def settled(self) -> list[Path]:
        """Oldest first, so that a correction is archived after what it corrects."""
        now = time.monotonic()
        ready = [path for path, seen in self._seen.items() if now - seen.since >= seen.wait_s]
        return sorted(ready, key=lambda path: (self._seen[path].signature[2], path))

    def next_settling_s(self) -> float:
        return min((seen.since + seen.wait_s for seen in self._seen.values()), default=float("inf")) - time.monotonic()

    def still_for_s(self, path: Path) -> float:
        return time.monotonic() - self._seen[path].since

    def postpone(self, path: Path, until_still_for_s: float) -> None:
        self._seen[path].wait_s = until_still_for_s

    def has_changed(self, path: Path) -> bool:
        return _signature(path) != self._seen[path].signature

    def forget(self, path: Path) -> None:
        del self._seen[path]


def is_being_written(path: Path) -> bool:
    """Linux refuses a read lease on a file that is open for writing. Where it cannot tell, the answer is no."""
    if sys.platform == "linux" and path.is_file() and _is_local(path.stat().st_dev):
        with suppress(OSError), path.open("rb") as file:
            # A writer that opens the file meanwhile causes a signal. This one is ignored by default.
            fcntl.fcntl(file, fcntl.F_SETSIG, signal.SIGURG)
            try:
                fcntl.fcntl(file, fcntl.F_SETLEASE, fcntl.F_RDLCK)
            except BlockingIOError:
                return True
    return False


@cache
def _is_local(device: int) -> bool:
    """A network file system may refuse a lease on any file, so there a refusal says nothing about writers."""
    with suppress(OSError):
        for mount in map(str.split, Path("/proc/self/mountinfo").read_text(errors="replace").splitlines()):
            if mount[2] == f"{os.major(device)}:{os.minor(device)}":
                return mount[mount.index("-") + 1] in LOCAL_FILE_SYSTEMS
    return False


def _signature(path: Path) -> tuple[int, int, int] | None:
    try:
        status = os.stat(path) if path.exists() else os.lstat(path)  # noqa: PTH116
    except FileNotFoundError:
        return None
    return status.st_ino, status.st_size, status.st_mtime_ns

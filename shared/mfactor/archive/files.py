"""Writes that happen whole or not at all, and locks that die with their process."""

import fcntl
import hashlib
import json
import os
import secrets
import time
from collections.abc import Collection, Iterator, Mapping
from concurrent.futures import ThreadPoolExecutor
from contextlib import contextmanager
from itertools import takewhile
from pathlib import Path
from typing import Literal, TypeVar

from mfactor.conversion import converter
from mfactor.errors import MfactorError

T = TypeVar("T")
Guarantee = Literal["durable", "atomic", "none"]
# Threads that wait for the disk together, so that one commit of its journal serves them all.
SYNCS_AT_ONCE = 16


def temporary_in(folder: Path) -> Path:
    """A hidden name that no other process or host will choose."""
    return folder / f".{secrets.token_hex(8)}.part"


@contextmanager
def replacing(path: Path, scratch: Path | None = None) -> Iterator[Path]:
    """A file to write, which takes the name of `path` once it is whole."""
    make_directory(path.parent)
    temporary = temporary_in(scratch or path.parent)
    try:
        yield temporary
        temporary.replace(path)
    except BaseException:
        temporary.unlink(missing_ok=True)
        raise


def write_atomically(path: Path, data: bytes, scratch: Path | None = None, guarantee: Guarantee = "durable") -> None:
    """Write to a temporary file in `scratch`, on the same file system, and rename it.

    `guarantee` is what holds after a power cut: a "durable" file is there, an "atomic" one is whole or absent, and
    with "none" it may be damaged. Each step up costs a wait for the disk.
    """
    with replacing(path, scratch) as temporary:
        write_new(temporary, data, synced=guarantee != "none")
    if guarantee == "durable":
        sync(path.parent)


def write_all_atomically(files: Mapping[Path, bytes], scratch: Path) -> None:
    """A durable `write_atomically` of each file. The syncs run in parallel, as the disk commits them together."""
    temporaries = {path: temporary_in(scratch) for path in files}
    changed = {path.parent for path in files}
    try:
        for path, data in files.items():
            changed.update(new.parent for new in takewhile(lambda folder: not folder.is_dir(), path.parents))
            path.parent.mkdir(parents=True, exist_ok=True)
            write_new(temporaries[path], data, synced=False)
        _sync_all(temporaries.values())
        for path, temporary in temporaries.items():
            temporary.replace(path)
    except BaseException:
        for temporary in temporaries.values():
            temporary.unlink(missing_ok=True)
        raise
    _sync_all(changed)


def _sync_all(paths: Collection[Path]) -> None:
    with ThreadPoolExecutor(SYNCS_AT_ONCE) as pool:
        list(pool.map(sync, paths))


def write_new(path: Path, data: bytes, synced: bool = True) -> None:
    with path.open("xb") as file:
        file.write(data)
        file.flush()
        if synced:
            os.fsync(file.fileno())


def make_directory(path: Path) -> None:
    if not path.is_dir():
        make_directory(path.parent)
        path.mkdir(exist_ok=True)
        sync(path.parent)


def sync(path: Path) -> None:
    descriptor = os.open(path, os.O_RDONLY)
    try:
        os.fsync(descriptor)
    finally:
        os.close(descriptor)


def from_json(data: bytes, kind: type[T], name: object, advice: str | None = None) -> T | None:
    """Damage is an error that gives this `advice`. Without any it gives None, for what can be lost without harm."""
    try:
        content = json.loads(data)
        if (known := getattr(kind, "format", None)) and content["format"] > known:
            raise MfactorError(
                f"{name} has format {content['format']}, which is newer than this mfactor; upgrade", code="newer_format"
            )
        return converter.structure(content, kind)
    except (ValueError, KeyError, TypeError, ExceptionGroup) as error:
        if advice:
            raise MfactorError(f"{name} is damaged; {advice}", code="damaged") from error
        return None


def read_json(path: Path, kind: type[T], advice: str | None = None) -> T | None:
    """As `from_json`, and None if there is no such file."""
    try:
        return from_json(path.read_bytes(), kind, path, advice)
    except (FileNotFoundError, NotADirectoryError):
        return None


def md5_of(data: bytes) -> str:
    return hashlib.md5(data, usedforsecurity=False).hexdigest()


def names_in(directory: Path) -> list[str]:
    """Sorted, without hidden files, and empty if there is no such directory."""
    try:
        return sorted(name for name in os.listdir(directory) if not name.startswith("."))  # noqa: PTH208
    except (FileNotFoundError, NotADirectoryError):
        return []


@contextmanager
def locked(path: Path, wait: bool = True, shared: bool = False) -> Iterator[None]:
    """A lock against other processes and threads. Without `wait`, BlockingIOError if it is taken.

    The file is opened for reading and writing because NFS turns flock into a byte-range lock, which needs that.
    It is never removed: a second file of the same name would be a second lock.
    """
    with path.open("a+b") as file:
        fcntl.flock(file, (fcntl.LOCK_SH if shared else fcntl.LOCK_EX) | (0 if wait else fcntl.LOCK_NB))
        yield


def fresh_status(path: Path) -> os.stat_result:
    """Opening a file makes an NFS client ask the server, where a stat of its path may be a minute old."""
    with path.open("rb") as file:
        return os.fstat(file.fileno())


def age_s(path: Path) -> float:
    """Since the file was last written; infinite if there is none."""
    try:
        return time.time() - fresh_status(path).st_mtime
    except OSError:
        return float("inf")

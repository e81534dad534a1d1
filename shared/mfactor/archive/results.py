"""Results, each named by a digest of all that went into it.

A result is therefore up to date exactly when its file exists. Two workers that do the same job write
the same numbers to the same name, and need no lock.
"""

import hashlib
import json
from collections.abc import Iterator, Mapping
from dataclasses import dataclass
from datetime import UTC, date, datetime
from functools import cached_property
from pathlib import Path
from typing import TypeVar

from mfactor.archive.avro import encode
from mfactor.archive.files import names_in, read_json
from mfactor.archive.home import Home
from mfactor.archive.store import load_datum
from mfactor.conversion import to_json

T = TypeVar("T")

FAILURES = "failures"


@dataclass(frozen=True)
class Job:
    """`inputs` names measurements or results, and `basis` gives the digests or values of key data and settings."""

    monitor: str
    day: date
    inputs: tuple[str, ...]
    basis: Mapping[str, str]

    @cached_property
    def key(self) -> str:
        return hashlib.sha256(json.dumps([self.inputs, self.basis], sort_keys=True).encode()).hexdigest()[:24]


@dataclass(frozen=True)
class Failure:
    monitor: str
    day: date
    key: str
    attempts: int
    given_up: bool
    reason: str
    time: datetime
    format: int = 1


class Results:
    def __init__(self, home: Home, max_attempts: int) -> None:
        self._home, self._max_attempts = home, max_attempts
        self._failures = home.results / FAILURES

    def has(self, job: Job) -> bool:
        return self._path(job).exists()

    def load(self, job: Job, kind: type[T]) -> T | None:
        stored = load_datum(self._home, self._path(job), kind, "it is computed again, so this file can be removed")
        return stored.datum if stored else None

    def save(self, job: Job, result: object) -> None:
        data = encode(result, {"inputs": job.inputs, "basis": job.basis})
        self._home.write(self._path(job), data, guarantee="atomic")
        self._failure_path(job.monitor, job.day).unlink(missing_ok=True)

    def files(self, monitor: str) -> Iterator[tuple[date, str, Path]]:
        """All that are stored, up to date or not, with their day and key."""
        for path in (self._home.results / monitor).glob("[0-9]*/[0-9][0-9]/[0-9][0-9]_*.avro"):
            yield date(int(path.parts[-3]), int(path.parts[-2]), int(path.name[:2])), path.stem[3:], path

    def clear(self) -> None:
        for name in names_in(self._home.results):
            self._home.discard(self._home.results / name)

    def is_pending(self, job: Job) -> bool:
        return not self.has(job) and not self.given_up(job)

    def given_up(self, job: Job) -> Failure | None:
        """A failure counts only while the job's inputs are those that it failed with."""
        failure = read_json(self._failure_path(job.monitor, job.day), Failure)
        return failure if failure and failure.key == job.key and failure.given_up else None

    def save_failure(self, monitor: str, day: date, key: str, reason: str, final: bool = False) -> Failure:
        path = self._failure_path(monitor, day)
        with self._home.lock("failures"):
            earlier = read_json(path, Failure)
            attempts = 1 + (earlier.attempts if earlier and earlier.key == key else 0)
            now = datetime.now(UTC).replace(microsecond=0)
            failure = Failure(monitor, day, key, attempts, final or attempts >= self._max_attempts, reason, now)
            self._home.write(path, to_json(failure).encode())
        return failure

    def failures(self) -> list[Failure]:
        return [failure for name in names_in(self._failures) if (failure := read_json(self._failures / name, Failure))]

    def forget_failures(self) -> None:
        self._home.discard(self._failures)

    def _path(self, job: Job) -> Path:
        return self._home.results / f"{job.monitor}/{job.day:%Y/%m/%d}_{job.key}.avro"

    def _failure_path(self, monitor: str, day: date) -> Path:
        return self._failures / f"{monitor}_{day}.json"

"""What a monitor must offer: a result for a day from that day's measurements, and a summary of its results."""

from abc import ABC, abstractmethod
from collections.abc import Iterable, Iterator, Sequence
from datetime import date, datetime
from hashlib import sha256
from typing import ClassVar, Generic, TypeVar

from mfactor.archive.avro import DamagedFileError
from mfactor.archive.measurements import Archive, Entry
from mfactor.archive.results import Job, Results
from mfactor.errors import MissingInputError
from mfactor.pipeline.monitors.summary import Summary
from mfactor.pipeline.plots import Plot
from mfactor.reporting import Reporter, tracked
from mfactor.science.instrument.keydata import Origin
from mfactor.science.instrument.measurement import AnyMeasurement

R = TypeVar("R")


class Monitor(ABC, Generic[R]):
    name: ClassVar[str]
    instrument: ClassVar[str]
    result_type: type[R]
    # Work that no delivery waits for goes to a queue that the workers take last.
    feeds_deliveries: ClassVar[bool] = False

    def __init__(self, archive: Archive, results: Results) -> None:
        self.archive, self.results = archive, results

    @abstractmethod
    def basis(self, day: date, entries: Sequence[Entry]) -> dict[str, str]:
        """All else that the day's result depends on. Raises MissingInputError while the monitor cannot work."""

    @abstractmethod
    def compute(self, day: date, entries: Sequence[Entry]) -> R: ...

    @abstractmethod
    def outcome(self, result: R) -> str:
        """A label from a small fixed set, for logs and counters."""

    @abstractmethod
    def summary(self, today: date) -> Summary:
        """Must cost about the same however long the archive is."""

    def check(self, measurement: AnyMeasurement, now: datetime) -> None:
        """Raise InputError for a measurement of this monitor's instrument that must not be archived."""

    def wants(self, entry: Entry) -> bool:
        return entry.instrument == self.instrument

    def concerns_other_days(self, day: date) -> bool:
        return False

    def notices(self, result: R) -> Sequence[str]:
        """What a user should hear about this result."""
        return ()

    def key_data(self) -> Sequence[Origin]:
        return ()

    @abstractmethod
    def charts(self, results: Iterable[R]) -> tuple[Plot, ...]: ...

    def off_reason(self) -> str | None:
        try:
            self.basis(date.max, ())
        except MissingInputError as error:
            return str(error)
        return None

    def job(self, day: date) -> Job | None:
        entries = [entry for entry in self.archive.entries(self.instrument, day) if self.wants(entry)]
        return Job(self.name, day, tuple(entry.id for entry in entries), self.basis(day, entries)) if entries else None

    def jobs(self, first: date = date.min, last: date = date.max, newest_first: bool = False) -> Iterator[Job]:
        """A job for each day with measurements. There are none while the monitor is off."""
        if not self.off_reason():
            days = self.archive.days(self.instrument, first, last, newest_first)
            yield from filter(None, map(self.job, days))

    def run(self, job: Job) -> R:
        result = self.compute(job.day, [Entry(self.instrument, name) for name in job.inputs])
        if self.job(job.day) != job:
            raise StaleJobError(f"the inputs of {job.day} changed while it was computed")
        self.results.save(job, result)
        return result

    def stored(self, job: Job) -> R | None:
        return self.results.load(job, self.result_type)

    def stored_or_run(self, job: Job) -> R | None:
        """For commands that work without the services. None if the day was given up, or has nothing left."""
        current: Job | None = job
        while current and not self.results.given_up(current):
            try:
                return self.stored(current) or self.run(current)
            except (DamagedFileError, StaleJobError):
                current = self.job(job.day)
        return None

    def complete_series(self, reporter: Reporter, first: date = date.min, last: date = date.max) -> list[R]:
        """The results of these days. Those that are missing are computed here."""
        jobs = tracked(list(self.jobs(first, last)), f"{self.name}: days", reporter)
        return list(filter(None, map(self.stored_or_run, jobs)))

    def series(self, first: date = date.min, last: date = date.max, newest_first: bool = False) -> Iterator[R]:
        """The results that are stored and up to date."""
        return filter(None, map(self.stored, self.jobs(first, last, newest_first)))


class StaleJobError(Exception):
    """A result that would be stored under inputs which it may not have been computed from."""


def digest_of(profile: object) -> str:
    """A digest of the values, so that a new comment in a profile's file outdates no result."""
    return sha256(repr(profile).encode()).hexdigest()

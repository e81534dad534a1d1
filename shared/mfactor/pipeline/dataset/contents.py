"""What a data set says of itself, in dataset.json."""

from dataclasses import dataclass
from datetime import date, datetime

from mfactor.science.delivery.verdict import Grade
from mfactor.science.instrument.keydata import Origin

CONTENTS, DOCUMENT = "dataset.json", "dataset.html"


@dataclass(frozen=True)
class Order:
    """What is to be made. `key` is a digest of all that the files depend on."""

    version: str
    first_day: date
    last_day: date
    data_until: date
    envisat: bool
    key: str
    processing_time: datetime

    @property
    def days(self) -> int:
        return (self.last_day - self.first_day).days + 1


@dataclass(frozen=True)
class Remark:
    """A finding of the gate that holds or warns. `error` is None if nothing bounds it."""

    check: str
    grade: Grade
    what: str
    error: float | None


@dataclass(frozen=True)
class Difference:
    """This day's correction over the delivered one, less 1, in the checked pixels of all paths and across the scan.

    The figures are None if the delivered file can no longer be read.
    """

    delivery: str
    rms: float | None
    largest: float | None
    where: str | None


@dataclass(frozen=True)
class DatasetDay:
    """`md5` is by file, and empty for a day that is left out. `sources` and `nearest_days` are by product name."""

    date: date
    md5: dict[str, str]
    sources: dict[str, str]
    nearest_days: dict[str, int]
    remarks: tuple[Remark, ...]
    difference: Difference | None


@dataclass(frozen=True)
class Gap:
    """Days on which a state has no measurement."""

    state: int
    first_day: date
    last_day: date


@dataclass(frozen=True)
class Inputs:
    software: str
    references: tuple[str, ...]
    measurements: tuple[str, ...]
    excluded: tuple[str, ...]
    key_data: tuple[Origin, ...]
    settings: dict[str, str]


@dataclass(frozen=True)
class Contents:
    order: Order
    instrument: str
    simulated: bool
    reference_day: date
    scaling_day: date
    inputs: Inputs
    events: tuple[str, ...]
    gaps: tuple[Gap, ...]
    left_out: tuple[date, ...]
    days: tuple[DatasetDay, ...]
    format: int = 1

"""The messages between the services. They name measurements and days, and never carry spectra."""

from dataclasses import dataclass
from datetime import date, datetime


@dataclass(frozen=True)
class MeasurementArrived:
    instrument: str
    day: date
    measurement: str


@dataclass(frozen=True)
class DaysRequested:
    monitor: str
    days: tuple[date, ...]


@dataclass(frozen=True)
class OutlookRequested:
    day: date
    data_until: date


@dataclass(frozen=True)
class RecordFitRequested:
    newest_day: date


@dataclass(frozen=True)
class Probe:
    sent: datetime


@dataclass(frozen=True)
class DayUpdated:
    monitor: str
    day: date
    key: str


Task = MeasurementArrived | DaysRequested | OutlookRequested | RecordFitRequested | Probe

"""What a monitor tells the status, the page, the plots and the metrics, in terms that need no instrument."""

from collections.abc import Mapping
from dataclasses import dataclass, field
from datetime import date
from typing import Any


@dataclass(frozen=True)
class Gauge:
    """A metric without its `mfactor_` prefix. `samples` is by tuples of label values, which must be few."""

    name: str
    help: str
    labels: tuple[str, ...] = ()
    samples: Mapping[Any, float] = field(default_factory=dict)


@dataclass(frozen=True)
class Trace:
    label: str
    days: tuple[date, ...]
    values: tuple[float, ...]
    errors: tuple[float, ...] = ()


@dataclass(frozen=True)
class Chart:
    title: str
    unit: str
    traces: tuple[Trace, ...]


@dataclass(frozen=True)
class Summary:
    """`off` says why a monitor cannot work, and what to supply."""

    title: str
    off: str | None = None
    facts: tuple[str, ...] = ()
    alerts: tuple[str, ...] = ()
    gauges: tuple[Gauge, ...] = ()
    charts: tuple[Chart, ...] = ()

"""The plots of a monitor's whole record. A month of it is read again only when that has changed."""

import threading
from collections.abc import Callable, Hashable, Iterable
from datetime import date
from itertools import groupby
from typing import Any, TypeVar

from mfactor.archive.audit import AuditLog
from mfactor.archive.files import names_in
from mfactor.archive.home import Home
from mfactor.pipeline.monitors.base import Monitor
from mfactor.pipeline.plots import Plot

T = TypeVar("T")
# The first and last day of each, under a key that changes with its results, which are named by their inputs.
Months = dict[Hashable, tuple[date, date]]

# A page asks for all its charts at once, and one reading serves them all.
_READING = threading.Lock()
# By monitor: what each month has, and the plots of that.
_KEPT: dict[str, tuple[dict[Hashable, list[Any]], list[Plot]]] = {}


def months_of(home: Home, audit: AuditLog, monitor: Monitor[Any], basis: Hashable = None) -> Months:
    """`basis` is what else the values depend on."""
    common, months = (monitor, basis, frozenset(audit.excluded())), Months()
    for (year, month), group in groupby(monitor.archive.days(monitor.instrument), lambda day: (day.year, day.month)):
        days, folder = tuple(group), home.results / monitor.name / f"{year}/{month:02}"
        months[common, days, tuple(names_in(folder))] = days[0], days[-1]
    return months


def plots_by_months(
    name: str,
    list_months: Callable[[], Months],
    read: Callable[[date, date], Iterable[T]],
    draw: Callable[[list[T]], Iterable[Plot]],
) -> list[Plot]:
    """`name` is the monitor's, and `read` gets a first and a last day."""
    with _READING:
        (kept, plots), spans = _KEPT.get(name, ({}, [])), list_months()
        if kept.keys() != spans.keys():
            months = {key: kept[key] if key in kept else list(read(*span)) for key, span in spans.items()}
            plots = list(draw([value for values in months.values() for value in values]))
            _KEPT[name] = months, plots
        return plots

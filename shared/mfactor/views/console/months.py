"""The plots of a monitor's whole record. A month of it is read again only when that has changed."""

import threading
from collections.abc import Callable, Hashable, Iterable
from datetime import date
from itertools import groupby
from typing import Any, TypeVar

from mfactor.archive.files import names_in
from mfactor.pipeline.monitors.base import Monitor
from mfactor.pipeline.plots import Plot
from mfactor.pipeline.workspace import Workspace

T = TypeVar("T")

# A page asks for all its charts at once, and one reading serves them all.
_READING = threading.Lock()
# By monitor: what each month has, and the plots of that.
_KEPT: dict[str, tuple[dict[Hashable, list[Any]], list[Plot]]] = {}


def months_of(workspace: Workspace, monitor: Monitor[Any], basis: Hashable = None) -> dict[Hashable, tuple[date, date]]:
    """The first and last day of each, under a key that changes with its results, which are named by their inputs."""
    common, months = (monitor, basis, frozenset(workspace.audit.excluded())), dict[Hashable, tuple[date, date]]()
    for (year, month), group in groupby(monitor.archive.days(monitor.instrument), lambda day: (day.year, day.month)):
        days, folder = tuple(group), workspace.home.results / monitor.name / f"{year}/{month:02}"
        months[common, days, tuple(names_in(folder))] = days[0], days[-1]
    return months


def plots_by_months(
    workspace: Workspace,
    monitor: Monitor[Any],
    read: Callable[[date, date], Iterable[T]],
    draw: Callable[[list[T]], Iterable[Plot]],
    basis: Hashable = None,
) -> list[Plot]:
    """`read` gets a first and a last day. `basis` is what else its values depend on."""
    with _READING:
        (kept, plots), spans = _KEPT.get(monitor.name, ({}, [])), months_of(workspace, monitor, basis)
        if kept.keys() != spans.keys():
            months = {key: kept[key] if key in kept else list(read(*span)) for key, span in spans.items()}
            plots = list(draw([value for values in months.values() for value in values]))
            _KEPT[monitor.name] = months, plots
        return plots

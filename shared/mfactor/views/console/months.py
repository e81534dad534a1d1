"""Read a monitor's whole record month by month, and read a month again only when it has changed."""

import threading
from collections.abc import Callable, Hashable
from datetime import date
from itertools import groupby
from typing import Any, Generic, TypeVar

from mfactor.archive.files import names_in
from mfactor.pipeline.monitors.base import Monitor
from mfactor.pipeline.workspace import Workspace

T = TypeVar("T")


class ByMonth(Generic[T]):
    """A result is named by its inputs, so a month is unchanged while its days and the names of its results are."""

    def __init__(self) -> None:
        # A page asks for all its charts at once, and one reading serves them all.
        self._lock = threading.Lock()
        self._months: dict[Hashable, list[T]] = {}

    def read(
        self,
        workspace: Workspace,
        monitor: Monitor[Any],
        read_month: Callable[[date, date], list[T]],
        basis: Hashable = None,
    ) -> list[T]:
        """`read_month` gets a first and a last day. `basis` is what else its values depend on."""
        with self._lock:
            common, months = (monitor, basis, frozenset(workspace.audit.excluded())), dict[Hashable, list[T]]()
            for (year, month), group in groupby(monitor.archive.days(monitor.instrument), lambda d: (d.year, d.month)):
                days, folder = tuple(group), workspace.home.results / monitor.name / f"{year}/{month:02}"
                key = (common, days, tuple(names_in(folder)))
                months[key] = self._months[key] if key in self._months else read_month(days[0], days[-1])
            self._months = months
        return [value for values in months.values() for value in values]

"""The summaries and charts of the further monitors, kept until they have a new result."""

from collections import defaultdict
from collections.abc import Hashable
from datetime import date
from typing import Any

from mfactor.archive.files import names_in
from mfactor.pipeline.monitors.base import Monitor
from mfactor.pipeline.monitors.summary import Summary
from mfactor.pipeline.plots import Plot
from mfactor.pipeline.workspace import Workspace
from mfactor.views.console.memo import Memo
from mfactor.views.console.months import ByMonth

_RESULTS: defaultdict[str, ByMonth[Any]] = defaultdict(ByMonth)
# One each for the slit function and GOME.
_PLOTS: Memo[tuple[Plot, ...]] = Memo(2)
_SUMMARIES: Memo[Summary] = Memo(2)


def monitor_plots(workspace: Workspace, monitor: Monitor[Any]) -> tuple[Plot, ...]:
    """Over the whole record."""

    def read() -> tuple[Plot, ...]:
        return monitor.charts(_RESULTS[monitor.name].read(workspace, monitor, lambda *span: [*monitor.series(*span)]))

    return _PLOTS.get(_state(workspace, monitor), read)


def monitor_summary(workspace: Workspace, monitor: Monitor[Any], today: date) -> Summary:
    """That of a monitor on which deliveries depend is always made anew."""
    if monitor.feeds_deliveries:
        return monitor.summary(today)
    return _SUMMARIES.get((_state(workspace, monitor), today), lambda: monitor.summary(today))


def _state(workspace: Workspace, monitor: Monitor[Any]) -> Hashable:
    """A result is named by its inputs, and a new configuration brings new monitors."""
    months = sorted((workspace.home.results / monitor.name).glob("*/*"))
    return monitor, frozenset(workspace.audit.excluded()), tuple(name for month in months for name in names_in(month))

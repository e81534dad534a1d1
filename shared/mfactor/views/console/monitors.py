"""The summaries and charts of the further monitors, kept until they have a new result."""

from collections import defaultdict
from dataclasses import replace
from datetime import date
from functools import partial
from statistics import median
from typing import Any

from mfactor.archive.audit import AuditLog
from mfactor.archive.home import Home
from mfactor.pipeline.monitors.base import Monitor
from mfactor.pipeline.monitors.summary import Summary
from mfactor.pipeline.plots import COLOURS, Graph, Plot
from mfactor.views.console.memo import Memo
from mfactor.views.console.months import months_of, plots_by_months

WHAT_TO_BRING = {
    "isrf": "It needs a high-resolution solar spectrum (SAO2010 or TSIS-1) among the key data, solar lines in the "
    "profile, and measurements of the Sun. Each of those then gives the width at every line.",
    "gome": "Upload GOME's calibration orbits, with their dark, lamp and diffuser readouts, as any other measurement. "
    "Each gives the leakage current, the offset and the diffuser's reflectivity.",
}
# A year.
MAX_DAILY_POINTS = 365
# One each for the slit function and GOME.
_SUMMARIES: Memo[Summary] = Memo(2)


def monitor_plots(home: Home, audit: AuditLog, monitor: Monitor[Any]) -> list[Plot]:
    """Over the whole record."""
    months = partial(months_of, home, audit, monitor)
    return plots_by_months(monitor.name, months, monitor.series, lambda results: map(_legible, monitor.charts(results)))


def monitor_summary(home: Home, audit: AuditLog, monitor: Monitor[Any], today: date) -> Summary:
    """That of a monitor on which deliveries depend is always made anew."""
    if monitor.feeds_deliveries:
        return monitor.summary(today)
    return _SUMMARIES.get((monitor, today, *months_of(home, audit, monitor)), lambda: monitor.summary(today))


def _legible(plot: Plot) -> Plot:
    """More lines than colours, each with years of daily noise, would be one blot."""
    if len(plot.graphs) <= len(COLOURS) or max(len(graph.y) for graph in plot.graphs) <= MAX_DAILY_POINTS:
        return plot
    return replace(plot, title=f"{plot.title}, monthly medians", graphs=list(map(_monthly, plot.graphs)))


def _monthly(graph: Graph) -> Graph:
    months = defaultdict[date, list[float]](list)
    for day, value in zip(graph.x, graph.y, strict=True):
        months[day.replace(day=15)].append(value)
    return Graph(graph.label, list(months), [median(values) for values in months.values()])

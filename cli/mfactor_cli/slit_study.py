"""`mfactor isrf --study`."""

from collections.abc import Sequence
from datetime import date
from pathlib import Path

import numpy as np

from mfactor.archive.files import write_atomically
from mfactor.errors import InputError
from mfactor.formats.columns import Column
from mfactor.formats.fields import identifier
from mfactor.formats.source import read_source
from mfactor.formats.table import read_table
from mfactor.pipeline.monitors.isrf import ByLine, IsrfMonitor, width_charts
from mfactor.science.isrf.retrieval import Line
from mfactor.science.isrf.study import DatedLine, Study
from mfactor_cli.output import print_table, progress, say

_COLUMNS = (
    Column("date", "date", aliases=("day", "time")),
    Column("temperature", "number or gap", aliases=("temperature_k", "t")),
)


def read_temperatures(path: Path) -> dict[date, float]:
    """In kelvin or degrees Celsius, as only differences count. Several of one day are averaged."""
    table = read_table(read_source(path), _COLUMNS)
    days, values = (table[column.name][np.isfinite(table["temperature"])] for column in _COLUMNS)
    if (wrong := (values < -200) | (values > 400)).any() or not values.size:
        raise InputError(
            f"{path}: needs temperatures in K or degrees Celsius{f', not {values[wrong][0]:g}' if values.size else ''}"
        )
    distinct, which = np.unique(days, return_inverse=True)
    return dict(
        zip(
            map(date.fromordinal, distinct.tolist()),
            (np.bincount(which, values) / np.bincount(which)).tolist(),
            strict=True,
        )
    )


def archived_points(monitor: IsrfMonitor) -> list[DatedLine]:
    if off := monitor.off_reason():
        raise InputError(off)
    points, jobs = [], list(monitor.jobs())
    with progress("isrf: days", len(jobs)) as advance:
        for done, found in enumerate(map(monitor.stored_or_run, jobs), 1):
            points += [(found.day, line) for retrieval in found.retrievals for line in retrieval.lines] if found else []
            advance(done)
    return points


def print_study(found: Study) -> None:
    say("Over all days, with 95 % confidence", "bold")
    headers = [
        "ch.",
        "window (nm)",
        "shape",
        "days",
        "flagged",
        "FWHM (nm)",
        "trend (nm/year)",
        "seasons (nm)",
        "widest on day",
        "nm/K",
    ]
    rows = [
        (
            s.channel,
            "{:g}-{:g}".format(*s.window_nm),
            s.shape,
            s.days,
            s.flagged,
            s.mean_nm,
            s.trend_nm_per_year,
            s.seasonal_amplitude_nm,
            s.widest_day_of_year,
            s.nm_per_kelvin,
        )
        for s in found.lines
    ]
    shown = [n for n in range(len(headers)) if any(row[n] is not None for row in rows)]
    print_table([headers[n] for n in shown], ([row[n] for n in shown] for row in rows))
    for choice in found.shapes:
        say(
            f"channel {choice.channel}: {choice.shape} fits best, and wins {choice.wins[choice.shape]} of "
            f"{sum(choice.wins.values())} fits"
        )


def plot_study(points: Sequence[DatedLine], lines: Sequence[Line], folder: Path) -> None:
    from mfactor.views.figures import chart_png

    series: ByLine = {}
    for day, result in sorted((point for point in points if point[1].is_steady), key=lambda point: point[0]):
        series.setdefault((str(result.channel), f"{result.shape}, {result.label}"), []).append((day, result))
    for chart in width_charts(series, lines):
        write_atomically(folder / f"{identifier(chart.title)}.png", chart_png(chart), power_cut="anything")

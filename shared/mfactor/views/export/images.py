"""Draw the long record, or one day, into PNG files."""

from collections.abc import Callable, Iterator
from dataclasses import replace
from datetime import date
from functools import partial
from pathlib import Path

from mfactor.archive.files import write_atomically
from mfactor.errors import InputError
from mfactor.formats.fields import identifier
from mfactor.pipeline.long_record import LongRecord
from mfactor.pipeline.monitors.scanner import ScannerMonitor
from mfactor.pipeline.monitors.scanner_summary import scanner_charts
from mfactor.reporting import Reporter, tracked
from mfactor.views.day import day_view
from mfactor.views.export import plots
from mfactor.views.figures import chart_png, plots_png


def record_figures(record: LongRecord, out: Path) -> list[Path]:
    figures = {out / f"{name}.png": draw for name, draw in _drawings(record)}
    for path in tracked(list(figures), "plot: figures", record.reporter):
        write_atomically(path, figures[path](), guarantee="none")
    return list(figures)


def _drawings(record: LongRecord) -> Iterator[tuple[str, Callable[[], bytes]]]:
    if record.span:
        model, suffix = record.workspace.scanner.model(), " (simulated)" * record.is_simulated
        stride = (record.span.days - 1) // plots.MAX_COLUMNS + 1
        with record.timeline(stride) as days:
            yield from plots.timeline_figures(plots.collect(days, stride, model), model, suffix)
        yield from plots.key_data_figures(model, suffix)
        # The timeline has the thicknesses already, for every day.
        for chart in scanner_charts(record.summaries, model.instrument.profile):
            if chart.y_label != "nm":
                yield identifier(chart.title), partial(chart_png, replace(chart, title=chart.title + suffix))
    for monitor in record.workspace.monitors.values():
        for chart in () if monitor.feeds_deliveries else monitor.charts(record.results(monitor)):
            yield f"{monitor.name}_{identifier(chart.title)}", partial(chart_png, chart)


def day_figure(scanner: ScannerMonitor, day: date, out: Path, reporter: Reporter) -> Path:
    view, profile = day_view(scanner, day, compute=True), scanner.spectrometer.profile
    if not view.plots:
        why = [*view.notices, *(f"{taken.id}: {taken.standing}" for taken in view.measurements)]
        raise InputError(
            f"nothing to draw for {day}: {'; '.join(why) or 'it has no measurement'}", code="nothing_to_draw"
        )
    title = f"{profile.name}, {day}" + " (simulated)" * view.simulated
    if fit := view.result and view.result.good_fit:
        layers = zip(profile.surfaces, fit.thickness_nm, fit.uncertainty_nm, strict=True)
        title += ": " + ", ".join(f"{surface} {nm:.2f} ± {sigma:.2f} nm" for surface, nm, sigma in layers)
    for notice in view.notices:
        reporter.warn(notice)
    write_atomically(out, plots_png(title, view.plots), guarantee="none")
    return out

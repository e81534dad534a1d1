"""Write the long record. Whatever the workers have not computed is computed here."""

import sys
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import replace
from datetime import UTC, date, datetime
from itertools import chain
from pathlib import Path
from typing import Any

from mfactor import __version__
from mfactor.archive.files import write_atomically
from mfactor.errors import InputError, MfactorError
from mfactor.pipeline.monitors.base import Monitor
from mfactor.pipeline.monitors.scanner import ScannerMonitor
from mfactor.pipeline.monitors.scanner_summary import DaySummary, scanner_charts
from mfactor.pipeline.workspace import Workspace
from mfactor.science.degradation.timeline import DayValues
from mfactor.views.export.span import record_span
from mfactor_cli.long_timeline import long_timeline
from mfactor_cli.output import progress, warn

FORMAT_VERSION = 2


class LongRecord:
    def __init__(self, workspace: Workspace, start: date | None, end: date | None) -> None:
        self._workspace, self._start, self._end = workspace, start, end
        self._span: tuple[date, date, date] | None = None
        # A data directory that holds only another instrument has no timeline to miss.
        others = any(any(m.jobs()) for m in workspace.monitors.values() if not m.feeds_deliveries)
        if not (others and workspace.scanner.off_reason()):
            self._span = self._days()

    def netcdf(self, out: Path) -> list[Path]:
        import xarray as xr

        from mfactor.views.export.attribution import attribution_dataset, solar_dataset
        from mfactor.views.export.monitors import gome_dataset, isrf_dataset
        from mfactor.views.export.scanner import append_timeline, coordinates

        workspace = self._workspace
        parts = [
            isrf_dataset([retrieval for day in self._results(workspace.isrf) for retrieval in day.retrievals]),
            gome_dataset(workspace.gome.analysed(self._results(workspace.gome))),
        ]
        if self._span:
            first, last, until = self._span
            parts.append(coordinates(workspace.scanner.model(), first, last))
            parts.append(attribution_dataset(self._scanner_days(), first, last, workspace.profile))
            if sun := workspace.history(compute=True).solar_record(until).response:
                parts.append(solar_dataset(sun))
        dataset = xr.merge(parts)
        dataset.attrs = {
            "Conventions": "CF-1.10",
            "title": f"Degradation of {workspace.profile.name}, and the further monitors of mfactor",
            "source": f"mfactor {__version__}",
            "history": f"{datetime.now(UTC):%Y-%m-%dT%H:%M:%SZ} mfactor export",
            "references": "Bramstedt (2014), IUP-SCIA-TN-Mfactor; Krijger et al. (2014), Atmos. Meas. Tech. 7, 3387",
            "comment": self._caveats(),
            "key_data": "; ".join(f"{o.name}: {o.sha256}" for o in workspace.key_data() if o.sha256),
            "settings": f"{workspace.settings.fit}; {workspace.settings.priors}; {workspace.settings.timeline}",
            "format_version": FORMAT_VERSION,
        }
        encoding: Any = {
            name: {"_FillValue": None} for name, values in dataset.coords.items() if values.dtype.kind == "f"
        }
        with _replacing(out) as temporary:
            dataset.to_netcdf(temporary, engine="h5netcdf", encoding=encoding)
            if self._span:
                append_timeline(temporary, self._timeline(), workspace.profile)
        return [out]

    def csv(self, out: Path) -> list[Path]:
        from mfactor.formats.table import table_text
        from mfactor.views.export.scanner import thickness_columns

        columns = thickness_columns(
            [(day.day, day.thickness) for day in self._timeline(sys.maxsize)], self._workspace.profile.surfaces
        )
        write_atomically(out, table_text(columns).encode())
        return [out]

    def auxiliary(self, out: Path) -> list[Path]:
        from mfactor.pipeline.gate.products import day_products

        workspace, home, written = self._workspace, self._workspace.home, []
        if any(
            out.resolve().is_relative_to(folder.resolve())
            for folder in (home.published, home.deliveries, home.held, home.inbox)
        ):
            raise InputError(
                f"{out}: exported files have had no content check, and must not go there; use `mfactor redeliver`"
            )
        time, settings = workspace.deliveries.next_processing_time(), workspace.settings.delivery
        for day in self._timeline():
            products = day_products(day, workspace.scanner.model(), settings, time, False, self._is_simulated())
            if products.flaws:
                raise MfactorError(f"{day.day} has values that are not finite in: {', '.join(products.flaws)}")
            for version, data in products.files.items():
                written.append(out / products.entry.path(version))
                write_atomically(written[-1], data, power_cut="anything")
        warn("exported files have had no content check, and are no delivery")
        return written

    def figures(self, out: Path) -> list[Path]:
        from mfactor.formats.fields import identifier
        from mfactor.views.export import plots
        from mfactor.views.figures import chart_png

        figures = {}
        if self._span:
            model, note = self._workspace.scanner.model(), " (simulated)" if self._is_simulated() else ""
            stride = (self._span[1] - self._span[0]).days // plots.MAX_COLUMNS + 1
            record = plots.collect(self._timeline(stride), stride, model)
            with progress("plot: figures", len(record.spectra) + 6) as advance:
                for name, image in chain(
                    plots.timeline_figures(record, model, note), plots.key_data_figures(model, note)
                ):
                    figures[name] = image
                    advance(len(figures))
            # The timeline has the thicknesses already, for every day.
            for chart in scanner_charts(self._scanner_days(), model.instrument.profile):
                if chart.unit != "nm":
                    figures[identifier(chart.title)] = chart_png(replace(chart, title=chart.title + note))
        for monitor in self._workspace.monitors.values():
            for chart in () if monitor.feeds_deliveries else monitor.charts(self._results(monitor)):
                figures[f"{monitor.name}_{identifier(chart.title)}"] = chart_png(chart)
        for name, image in figures.items():
            write_atomically(out / f"{name}.png", image, power_cut="anything")
        return [out / f"{name}.png" for name in figures]

    def _days(self) -> tuple[date, date, date]:
        scanner, gap_days = self._workspace.scanner, self._workspace.settings.delivery.max_gap_days
        return record_span(scanner, self._workspace.data_time(), gap_days, self._start, self._end)

    def _timeline(self, spectra_every: int = 1) -> Iterator[DayValues]:
        first, last, until = self._span or self._days()
        limit, far = self._workspace.settings.delivery.max_gap_days, 0
        with progress("timeline: days", (last - first).days + 1) as advance:
            for done, day in enumerate(long_timeline(self._workspace, first, last, until, spectra_every), 1):
                far += max(path.nearest_days for path in day.paths.values()) > limit
                yield day
                advance(done)
        if far:
            warn(f"{far} of these days are more than {limit} days from a measurement of one of their light paths")
        if caveats := self._caveats():
            warn(caveats)

    def _scanner_days(self) -> list[DaySummary]:
        scanner, (first, last, _) = self._workspace.scanner, self._span or (date.max, date.min, None)
        return [DaySummary.of(day) for day in map(scanner.stored_or_run, scanner.jobs(first, last)) if day]

    def _results(self, monitor: Monitor[Any]) -> list[Any]:
        results, jobs = [], list(monitor.jobs(self._start or date.min, self._end or date.max))
        if jobs:
            with progress(f"{monitor.name}: days", len(jobs)) as advance:
                for job in jobs:
                    results.append(monitor.stored_or_run(job))
                    advance(len(results))
        return list(filter(None, results))

    def _is_simulated(self) -> bool:
        return bool(self._span) and any(m.simulated for m in self._workspace.scanner.model().references.values())

    def _caveats(self) -> str:
        stand_ins = self._workspace.instrument.keydata.stand_ins if self._span else ()
        simulated = self._is_simulated() or any(
            o.simulated for day in self._workspace.gome.series() for o in day.orbits
        )
        return " ".join(
            ["The data are simulated."] * simulated + [f"Stand-in key data: {', '.join(stand_ins)}."] * bool(stand_ins)
        )


def day_figure(scanner: ScannerMonitor, day: date, out: Path) -> Path:
    from mfactor.views.day import day_view
    from mfactor.views.figures import plots_png

    view, profile = day_view(scanner, day, compute=True), scanner.spectrometer.profile
    if not view.plots:
        why = [*view.notices, *(f"{found.id}: {found.standing}" for found in view.measurements)]
        raise InputError(f"nothing to draw for {day}: {'; '.join(why) or 'it has no measurement'}")
    title = f"{profile.name}, {day}" + " (simulated)" * view.simulated
    if fit := view.result and view.result.good_fit:
        layers = zip(profile.surfaces, fit.thickness_nm, fit.uncertainty_nm, strict=True)
        title += ": " + ", ".join(f"{surface} {nm:.2f} ± {sigma:.2f} nm" for surface, nm, sigma in layers)
    for notice in view.notices:
        warn(notice)
    write_atomically(out, plots_png(title, view.plots), power_cut="anything")
    return out


@contextmanager
def _replacing(path: Path) -> Iterator[Path]:
    """A file that is half written never has the name of the whole."""
    path.parent.mkdir(parents=True, exist_ok=True)
    temporary = path.with_name(f".{path.name}.part")
    try:
        yield temporary
        temporary.replace(path)
    finally:
        temporary.unlink(missing_ok=True)

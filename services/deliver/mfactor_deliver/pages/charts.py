"""The charts, which a page loads once they come into view. With `csv=N`, an address gives the data of its Nth."""

import secrets
from collections.abc import Callable, Iterable
from typing import Annotated

from fastapi import APIRouter, Depends, Query, Request, Response

from mfactor.archive.report import DeliveredDay, Report
from mfactor.errors import NotFoundError
from mfactor.formats.fields import identifier
from mfactor.formats.source import quoted
from mfactor.pipeline.calibration.comparison import compare
from mfactor.pipeline.calibration.models import listed_fits
from mfactor.pipeline.gate.processor import Processor
from mfactor.pipeline.monitors.history import PendingError
from mfactor.pipeline.plots import Plot, by_orbit
from mfactor.pipeline.record_parts import parts_of
from mfactor.pipeline.workspace import Workspace
from mfactor.science.instrument.profile import PathName
from mfactor.science.track.values import DayValues
from mfactor.views.console import delivery as of_delivery
from mfactor.views.console import instrument, series
from mfactor.views.console.correction import MAP_ANGLES, Detector, correction_plots
from mfactor.views.console.memo import Memo
from mfactor.views.console.monitors import monitor_plots
from mfactor.views.console.record import day_fit_plots, section_plots
from mfactor.views.day import day_view
from mfactor.views.interactive import as_csv, for_plotly
from mfactor.views.keydata.plots import comparison_section
from mfactor.views.keydata.seasons import season_table
from mfactor_deliver.pages.frame import Frame
from mfactor_deliver.pages.possible import parsed_day
from mfactor_deliver.pages.science import Number

Answer = Callable[..., Response]

_OF_DRY_RUNS: Memo[list[Plot]] = Memo(8)
_OF_DELIVERIES: Memo[list[Plot]] = Memo(8)
_OF_DAYS: Memo[DayValues] = Memo(8)


def keep(plots: list[Plot]) -> str:
    """The address of plots that are stored nowhere, such as a dry run's."""
    _OF_DRY_RUNS.get(key := secrets.token_hex(8), lambda: plots)
    return f"charts/kept/{key}"


def map_readers(workspace: Workspace) -> tuple[Processor, Detector]:
    """The processor applies the files at as many angles as a map has."""
    model = workspace.scanner.model()
    processor = Processor(model, workspace.deliveries, workspace.configurations, MAP_ANGLES)
    return processor, Detector(workspace.profile, model.wavelength_nm, processor.lit)


def delivery_charts(workspace: Workspace, report: Report, path: PathName, day: DeliveredDay) -> list[Plot]:
    """A delivery's files never change, so its charts are kept."""

    def from_files() -> list[Plot]:
        earlier = of_delivery.week_before(workspace.deliveries, report)
        return list(of_delivery.delivery_plots(report, earlier, path, day, *map_readers(workspace)))

    return _OF_DELIVERIES.get((report.name, path, day.date, workspace.scanner.model()), from_files)


def chart_routes(workspace: Workspace, frame: Frame) -> APIRouter:
    router = APIRouter(prefix="/charts")

    def answering(request: Request, orbits: bool = False, csv: Annotated[int | None, Query(ge=0)] = None) -> Answer:
        def answer(offered: Iterable[Plot], remark: str = "") -> Response:
            plots = [by_orbit(p, workspace.profile) if orbits else p for p in offered if p.graphs or p.map]
            if csv is None:
                query = f"?{request.url.query}&" if request.url.query else "?"
                return frame.page(
                    request, "charts.html", plots=plots, remark=remark, query=query, for_plotly=for_plotly
                )
            if csv >= len(plots):
                raise NotFoundError(f"there are only {len(plots)} charts here")
            name = identifier(plots[csv].title).encode("ascii", "ignore").decode()
            headers = {"Content-Disposition": f'attachment; filename="{name}.csv"'}
            return Response(as_csv(plots[csv]), media_type="text/csv", headers=headers)

        return answer

    answers = Depends(answering)

    @router.get("/deliveries/{name}")
    def delivery(name: str, path: str, day: str, answer: Answer = answers) -> Response:
        report = workspace.deliveries.report(name)
        shown = of_delivery.shown(report, workspace.profile, path, parsed_day(day))
        return answer(delivery_charts(workspace, report, *shown))

    @router.get("/days/{day}/{part}")
    def day(day: str, part: str, answer: Answer = answers) -> Response:
        view = day_view(workspace.scanner, parsed_day(day), compute=False, only=part)
        return answer(view.plots)

    @router.get("/correction/{day}")
    def correction(day: str, path: str, answer: Answer = answers) -> Response:
        shown = series.within_mission(workspace.setup, parsed_day(day))
        newest = (workspace.data_time() or workspace.profile.launch).date()
        if path not in workspace.profile.delivered:
            raise NotFoundError(f"no light path {quoted(path)} is delivered")
        try:
            support = workspace.history(compute=False).support(shown, shown, newest)
        except PendingError as error:
            return answer((), f"The workers have yet to compute {error.day}. This fills in by itself.")
        key = shown, support.model, support.method, *(job.key for job in support.all_jobs)
        values = _OF_DAYS.get(key, lambda: support.timeline().at(shown))
        processor, detector = map_readers(workspace)
        plots = correction_plots(processor.of_values(values).corrections, path, detector)
        return answer(plots, series.source_text(values.paths[path]))

    @router.get("/series")
    def of_one_wavelength(path: str, nm: Number = None, angle: Number = None, answer: Answer = answers) -> Response:
        choice = series.chosen(workspace.scanner.model(), path, nm, angle)
        parts = parts_of(workspace.setup, workspace.home)
        return answer(remark=series.progress(parts), offered=series.series_plots(parts, choice, workspace.instrument))

    @router.get("/record/{section}")
    def record(section: str, answer: Answer = answers) -> Response:
        parts = parts_of(workspace.setup, workspace.home) if section == "films" else []
        remark, of_days = series.progress(parts), day_fit_plots(workspace.home, workspace.audit, workspace.scanner)
        return answer(section_plots(section, of_days, parts, workspace.scanner.model()), remark)

    @router.get("/fits/{name}/seasons.csv")
    def seasons(name: str) -> Response:
        summary = workspace.record_fits.summary(name)
        if not (model := workspace.record_fits.report(summary).model).seasons:
            raise NotFoundError(f"the fit {name} has no seasons of a diffuser")
        return Response(season_table(model, workspace.profile, summary.simulated), media_type="text/csv")

    @router.get("/fits/{name}/{section}")
    def fit(name: str, section: str, answer: Answer = answers) -> Response:
        fits, scanner = workspace.record_fits, workspace.scanner
        shown, in_force = instrument.chosen(fits, listed_fits(fits, scanner), name)
        assert shown
        if section == "move":
            return answer(
                comparison_section(compare(shown.report.model, scanner)).plots if shown.can_be_accepted else ()
            )
        sections = instrument.sections(shown, in_force, scanner.spectrometer)
        return answer(plot for part in sections if part.key == section for plot in part.plots)

    @router.get("/monitors/{name}")
    def monitor(name: str, answer: Answer = answers) -> Response:
        if not (named := workspace.monitors.get(name)):
            raise NotFoundError(f"there is no monitor {quoted(name)}")
        return answer(monitor_plots(workspace.home, workspace.audit, named))

    @router.get("/kept/{key}")
    def kept(key: str, answer: Answer = answers) -> Response:
        def gone() -> list[Plot]:
            raise NotFoundError("these charts are no longer kept; make the dry run again")

        return answer(_OF_DRY_RUNS.get(key, gone))

    return router

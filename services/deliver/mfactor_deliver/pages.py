"""The pages for people. They only read; their buttons call the API."""

import calendar
from collections.abc import Iterator
from datetime import date, timedelta
from functools import lru_cache
from importlib.util import find_spec
from pathlib import Path

from fastapi import APIRouter
from fastapi.responses import FileResponse, HTMLResponse

from mfactor.archive.deliveries import day_of
from mfactor.archive.measurements import Entry
from mfactor.archive.report import Report
from mfactor.errors import MfactorError, NotFoundError
from mfactor.formats.source import quoted
from mfactor.pipeline.coverage import described, fallbacks
from mfactor.pipeline.gate.processor import Processor
from mfactor.pipeline.monitors.history import PendingError
from mfactor.pipeline.monitors.summary import Chart
from mfactor.pipeline.status import calendar_day, clock_day, read_status
from mfactor.pipeline.workspace import Workspace
from mfactor.runtime.bus import Bus
from mfactor.views import record
from mfactor.views.day import day_view
from mfactor.views.pages import render
from mfactor.views.plots import Plot
from mfactor_deliver.document import document_values, plot_in

_POLICY = (
    "default-src 'none'; img-src data: blob:; style-src 'unsafe-inline'; script-src 'self'; connect-src 'self'; "
    "frame-ancestors 'none'"
)
# No delivery rests on a day further from its own, but for the references and the Sun's response.
REACH = timedelta(days=190)


def page_routes(workspace: Workspace, bus: Bus) -> APIRouter:
    router = APIRouter(tags=["pages"], default_response_class=HTMLResponse)

    def page(template: str, root: str, **values: object) -> HTMLResponse:
        html = render(
            "mfactor_deliver",
            template,
            root=root,
            today=clock_day(workspace),
            profile=workspace.profile,
            kind_of=lambda name: Entry(workspace.scanner.instrument, name).kind,
            has_token=workspace.settings.api_token is not None,
            **values,
        )
        return HTMLResponse(html, headers={"Content-Security-Policy": _POLICY})

    @router.get("/", summary="The status")
    def status() -> HTMLResponse:
        return page("status.html", "./", status=read_status(workspace, bus.depths()), chart_png=_chart_png)

    @router.get("/months/{month}", summary="A month's measurements and deliveries, as in 2012-03")
    def month(month: str) -> HTMLResponse:
        first = _parsed(f"{month}-01")
        last = first.replace(day=calendar.monthrange(first.year, first.month)[1])
        days = [calendar_day(workspace, first + timedelta(days=n)) for n in range(last.day)]
        made = {
            name: status for name, status in workspace.deliveries.statuses().items() if first <= day_of(name) <= last
        }
        years = range(min(workspace.profile.launch.year, first.year), max(clock_day(workspace).year, first.year) + 1)
        return page("month.html", "../", days=days, deliveries=made, years=years, step=timedelta(days=1))

    @router.get("/days/{day}", summary="A day's measurements and fit, as in 2012-03-19")
    def day(day: str) -> HTMLResponse:
        view = day_view(workspace.scanner, _parsed(day), compute=False)
        users = list(_deliveries_that_used(workspace, view.day))
        return page(
            "day.html", "../", view=view, users=users, excluded=workspace.audit.excluded(), step=timedelta(days=1)
        )

    @router.get("/deliveries/{name}", summary="A delivery, its differences from the one before, and what can be done")
    def delivery(name: str) -> HTMLResponse:
        deliveries = workspace.deliveries
        report, differences, problem = deliveries.report(name), None, None
        if earlier := [other for other in sorted(deliveries.published() + deliveries.withdrawn()) if other < name]:
            try:
                model = workspace.scanner.model()
                processor = Processor(model, deliveries, workspace.configurations)
                differences = record.differences(report, deliveries.report(earlier[-1]), processor, model)
            except MfactorError as error:
                problem = str(error)
        return page(
            "delivery_page.html",
            "../",
            **document_values(report, plot_in(deliveries.folder(name)), workspace.profile.name),
            differences=differences,
            problem=problem,
            effects=described(fallbacks(deliveries, report)) if report.status == "withdrawn" else [],
            others={n: status for n, status in deliveries.statuses().items() if day_of(n) == report.day and n != name},
        )

    @router.get("/record", summary="The whole record, and a day's correction by wavelength and scan angle")
    def whole_record(day: str | None = None) -> HTMLResponse:
        newest = (workspace.data_time() or workspace.profile.launch).date()
        shown, plots, problem = _parsed(day) if day else newest, list[Plot](), None
        try:
            plots += record.record_plots(workspace.scanner)
            values = workspace.history(compute=False).support(shown, shown, newest).timeline().at(shown)
            plots[:0] = record.correction_plots(values, workspace.scanner.model())
        except (MfactorError, PendingError) as error:
            problem = f"{error} is not computed yet" if isinstance(error, PendingError) else str(error)
        for monitor in (monitor for monitor in workspace.monitors.values() if not monitor.feeds_deliveries):
            plots += map(Plot.of, monitor.charts(monitor.series()))
        references = () if workspace.scanner.off_reason() else workspace.scanner.model().references.values()
        simulated, stand_ins = any(m.simulated for m in references), workspace.instrument.keydata.stand_ins
        plots = [plot for plot in plots if plot.graphs]
        return page(
            "record.html", "./", plots=plots, shown=shown, problem=problem, simulated=simulated, stand_ins=stand_ins
        )

    @router.get("/static/{name}", include_in_schema=False)
    def script(name: str) -> FileResponse:
        if name not in _scripts():
            raise NotFoundError(f"no script {quoted(name)}")
        return FileResponse(_scripts()[name], media_type="text/javascript")

    return router


def _parsed(text: str) -> date:
    try:
        if 1990 <= (day := date.fromisoformat(text)).year <= 2200:
            return day
    except ValueError:
        pass
    raise NotFoundError(f"{quoted(text)} is no day from 1990 to 2200; write it as 2012-03-19")


def _deliveries_that_used(workspace: Workspace, day: date) -> Iterator[Report]:
    near = (
        name
        for name in workspace.deliveries.all()
        if day == workspace.profile.reference_day or abs(day_of(name) - day) <= REACH
    )
    for report in map(workspace.deliveries.report, near):
        if any(f"_{day:%Y%m%d}T" in name for name in (*report.provenance.measurements, *report.provenance.references)):
            yield report


@lru_cache(maxsize=1)
def _scripts() -> dict[str, Path]:
    """Plotly's Python package has its script, and need not be imported for that."""
    plotly = find_spec("plotly")
    assert plotly and plotly.origin
    own = {path.name: path for path in Path(__file__).with_name("static").glob("*.js")}
    return own | {"plotly.min.js": Path(plotly.origin).with_name("package_data") / "plotly.min.js"}


@lru_cache(maxsize=16)
def _chart_png(chart: Chart) -> bytes:
    from mfactor.views.figures import chart_png

    return chart_png(chart)

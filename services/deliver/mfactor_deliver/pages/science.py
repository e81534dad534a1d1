"""The scientist's pages: the instrument, the record, and the further monitors."""

from fastapi import APIRouter, Request
from fastapi.responses import HTMLResponse

from mfactor.config.settings import INSTRUMENT_MODEL
from mfactor.pipeline.calibration.models import listed_fits, model_status
from mfactor.pipeline.monitors.base import Monitor
from mfactor.pipeline.status import clock_day
from mfactor.pipeline.workspace import Workspace
from mfactor.views.console import instrument, record
from mfactor.views.console.monitors import monitor_summary
from mfactor.views.console.notice import Button
from mfactor.views.keydata.figures import cautions, with_sigma
from mfactor_deliver.pages.frame import Frame, parsed_day


def science_routes(workspace: Workspace, frame: Frame) -> APIRouter:
    router = APIRouter(default_response_class=HTMLResponse)

    @router.get("/instrument", summary="What the record fit has learned, and a model on offer beside that in force")
    def instrument_model(request: Request, fit: str | None = None, orbits: bool = False) -> HTMLResponse:
        fits, scanner = workspace.record_fits, workspace.scanner
        listed, status = listed_fits(fits, scanner), model_status(fits, scanner)
        shown, in_force = instrument.chosen(fits, listed, fit)
        problem = status.problem and f"the last fit of the record gave no model: {status.problem}"
        scans = any(workspace.profile.paths[path].scan for path in workspace.profile.delivered)
        return frame.page(
            request,
            "instrument.html",
            status=status,
            listed=listed,
            shown=shown,
            in_force=in_force,
            standings=instrument.STANDINGS,
            with_sigma=with_sigma,
            figures_of=instrument.figures_of,
            sections=instrument.sections(shown, in_force, scanner.spectrometer) if shown else [],
            is_compared=scans and shown and shown.can_be_accepted,
            alerts=list(filter(None, (status.set_aside, problem, *(cautions(shown.fit) if shown else ())))),
            accept=shown and Button("Accept", "accept", {"fit": shown.fit.name}, is_primary=True),
            revert=INSTRUMENT_MODEL in workspace.tables.revertible() and Button("Revert", "revert"),
            last=next(map(workspace.deliveries.report, workspace.deliveries.published()[-1:]), None),
            orbits=orbits,
        )

    @router.get("/record", summary="The whole record, and a day's correction by wavelength and scan angle")
    def whole_record(
        request: Request, day: str | None = None, path: str | None = None, orbits: bool = False
    ) -> HTMLResponse:
        scanner, profile = workspace.scanner, workspace.profile
        off = scanner.off_reason()
        return frame.page(
            request,
            "record.html",
            off=off,
            shown_day=parsed_day(day) if day else (workspace.data_time() or profile.launch).date(),
            is_chosen=bool(day or path),
            shown_path=path or profile.earth_path,
            orbits=orbits,
            sections=record.sections_of(profile, scanner.priors),
            simulated=not off and scanner.model().is_simulated,
            stand_ins=workspace.instrument.keydata.stand_ins,
        )

    def of_monitor(request: Request, monitor: Monitor[object], address: str, orbits: bool | None) -> HTMLResponse:
        summary = monitor_summary(workspace, monitor, clock_day(workspace))
        return frame.page(request, "monitor.html", summary=summary, name=monitor.name, address=address, orbits=orbits)

    @router.get("/slit-function", summary="The width of the slit function over time")
    def slit_function(request: Request, orbits: bool = False) -> HTMLResponse:
        return of_monitor(request, workspace.monitors["isrf"], "slit-function", orbits)

    @router.get("/gome", summary="GOME's dark signal and diffuser over time")
    def gome(request: Request) -> HTMLResponse:
        # It flew on another satellite, so the profile's orbits are not its own.
        return of_monitor(request, workspace.monitors["gome"], "gome", None)

    return router

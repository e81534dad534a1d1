"""The scientist's pages: the instrument, the record, and the further monitors."""

from typing import Annotated

from fastapi import APIRouter, BackgroundTasks, Request
from fastapi.responses import HTMLResponse
from pydantic import BeforeValidator, FiniteFloat

from mfactor.config.settings import INSTRUMENT_MODEL
from mfactor.pipeline.calibration.models import listed_fits, model_status
from mfactor.pipeline.monitors.base import Monitor, digest_of
from mfactor.pipeline.record_parts import compute_missing, parts_of
from mfactor.pipeline.status import clock_day
from mfactor.pipeline.workspace import Workspace
from mfactor.views.console import instrument, record, series
from mfactor.views.console.monitors import WHAT_TO_BRING, monitor_summary
from mfactor.views.console.notice import Button
from mfactor.views.keydata.figures import cautions, with_sigma
from mfactor_deliver.pages.frame import Frame
from mfactor_deliver.pages.possible import parsed_day

# A form sends a field that is left empty.
Number = Annotated[FiniteFloat | None, BeforeValidator(lambda text: text or None)]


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

    @router.get("/record", summary="The loss at any wavelength and angle over the mission, and a day's correction")
    def whole_record(
        request: Request,
        afterwards: BackgroundTasks,
        day: str | None = None,
        path: str | None = None,
        nm: Number = None,
        angle: Number = None,
        orbits: bool = False,
    ) -> HTMLResponse:
        setup = workspace.setup
        scanner, profile = setup.scanner, setup.profile
        off, shown = scanner.off_reason(), series.within_mission(setup, parsed_day(day)) if day else None
        if (scan := path in profile.paths and profile.paths[path].scan) and angle is not None:
            # The form keeps its angle when another path is chosen.
            angle = angle if min(scan.from_deg, scan.to_deg) <= angle <= max(scan.from_deg, scan.to_deg) else None
        parts = [] if off else parts_of(setup, workspace.home)
        afterwards.add_task(compute_missing, setup, workspace.home, parts)
        return frame.page(
            request,
            "record.html",
            off=off,
            choice=None if off else series.chosen(scanner.model(), path, nm, angle),
            inputs=digest_of([(part.path.name, part.path.exists()) for part in parts])[:12],
            is_pending=bool(series.progress(parts)),
            mission=series.mission_days(setup),
            shown_day=shown or (setup.data_time() or profile.launch).date(),
            is_chosen=bool(day),
            orbits=orbits,
            sections=record.sections_of(profile, scanner.priors),
            simulated=not off and scanner.model().is_simulated,
            stand_ins=setup.instrument.keydata.stand_ins,
        )

    def of_monitor(request: Request, monitor: Monitor[object], address: str, orbits: bool | None) -> HTMLResponse:
        summary = monitor_summary(workspace.home, workspace.audit, monitor, clock_day(workspace))
        named = {"name": monitor.name, "address": address, "bring": WHAT_TO_BRING[monitor.name]}
        return frame.page(request, "monitor.html", summary=summary, orbits=orbits, **named)

    @router.get("/slit-function", summary="The width of the slit function over time")
    def slit_function(request: Request, orbits: bool = False) -> HTMLResponse:
        return of_monitor(request, workspace.monitors["isrf"], "slit-function", orbits)

    @router.get("/gome", summary="GOME's dark signal and diffuser over time")
    def gome(request: Request) -> HTMLResponse:
        # It flew on another satellite, so the profile's orbits are not its own.
        return of_monitor(request, workspace.monitors["gome"], "gome", None)

    return router

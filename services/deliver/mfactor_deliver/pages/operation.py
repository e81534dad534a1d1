"""The operator's pages: now, the deliveries, the calendar and a day."""

import calendar
from collections import Counter
from collections.abc import Sequence
from dataclasses import replace
from datetime import date, timedelta
from functools import partial
from typing import Annotated

from fastapi import APIRouter, Depends, Request
from fastapi.responses import HTMLResponse

from mfactor.archive.deliveries import Deliveries, day_of
from mfactor.archive.measurements import Entry
from mfactor.pipeline.outdated import Affected, affected_deliveries
from mfactor.pipeline.status import Status, clock_day, read_status
from mfactor.pipeline.workspace import Workspace
from mfactor.runtime.bus import Bus
from mfactor.science.delivery.calendar import WEEK, delivery_day_on_or_before
from mfactor.views.console import delivery as of_delivery
from mfactor.views.console import now as of_now
from mfactor.views.console import remedies
from mfactor.views.console.absence import absences
from mfactor.views.console.first_steps import first_steps
from mfactor.views.console.grid import DAY, Grid, grid
from mfactor.views.console.listing import Listed, doubted, listed
from mfactor.views.console.monitors import monitor_summary
from mfactor.views.console.notice import Button
from mfactor.views.console.series import mission_days
from mfactor.views.day import day_view
from mfactor_deliver.document import document_values, plot_in
from mfactor_deliver.pages.frame import Frame
from mfactor_deliver.pages.possible import parsed_day
from mfactor_deliver.pages.survey import Survey

# As much as fits a screen, or loads at once.
GRID_WEEKS, RECENT_DELIVERIES, LISTED_FILES, LISTED_USERS = 6, 5, 500, 12
# No delivery rests on a day further from its own, but for the references and the Sun's response.
REACH = timedelta(days=190)


def operation_routes(workspace: Workspace, bus: Bus, frame: Frame) -> APIRouter:
    router = APIRouter(default_response_class=HTMLResponse)
    Outdated = Annotated[list[Affected], Depends(Survey(workspace).outdated)]

    @router.get("/", summary="Whether processors have a good correction, and what needs a person")
    def now(request: Request, outdated: Outdated) -> HTMLResponse:
        deliveries, today = workspace.deliveries, clock_day(workspace)
        status = replace(quick_status(workspace, bus.depths()), affected=tuple(outdated))
        situation = of_now.Situation.of(status, deliveries)
        rows = listed(deliveries, most=RECENT_DELIVERIES, affected=status.affected)
        return frame.page(
            request,
            "now.html",
            status=status,
            last=situation.last,
            is_whole=not situation.incomplete,
            today=today,
            headline=of_now.headline(situation),
            concerns=of_now.concerns(situation, workspace.archive, workspace.profile.reference_day),
            rows=rows,
            destinations=[(backlog, of_now.destination_state(backlog)) for backlog in status.destinations],
            steps=[] if rows else first_steps(workspace.scanner, bool(workspace.outboxes)),
            grid=recent_grid(workspace, status.affected) if rows or status.newest_measurement else None,
            upload=Button("Upload files", "upload", is_primary=not rows),
            undo=[
                button
                for batch in remedies.batches(workspace.audit.decisions())[-1:]
                for button in remedies.undoing(batch)
            ],
        )

    @router.get("/deliveries", summary="The deliveries of a year")
    def deliveries(request: Request, outdated: Outdated, year: int | None = None) -> HTMLResponse:
        names = workspace.deliveries.all()
        years = Counter(day_of(name).year for name in names)
        first = parsed_day(f"{year or max(years, default=clock_day(workspace).year)}-01-01")
        rows = listed(workspace.deliveries, first, first.replace(month=12, day=31), affected=outdated)
        newest = day_of(names[-1]) if names else None
        rules = workspace.profile.delivery
        earliest = delivery_day_on_or_before(workspace.profile.launch.date() + WEEK - DAY, rules)
        latest = max(delivery_day_on_or_before(clock_day(workspace), rules), newest or date.min)
        days = {"newest": newest, "earliest": earliest, "latest": latest}
        return frame.page(request, "deliveries.html", rows=rows, years=years, year=first.year, **days)

    @router.get("/deliveries/{name}", summary="A delivery: its findings, its correction, its files and its history")
    def delivery(request: Request, name: str, path: str | None = None, day: str | None = None) -> HTMLResponse:
        deliveries, profile = workspace.deliveries, workspace.profile
        report = deliveries.report(name)
        outdated = affected_deliveries(workspace, since=report.day, until=report.day)
        siblings = listed(deliveries, report.day, report.day, affected=outdated)
        standing = next(row for row in siblings if row.name == name)
        graded = report.graded("hold" if report.status == "held" else "warning")
        is_pruned = name in deliveries.expired()
        shown_path, shown_day = of_delivery.shown(report, profile, path, parsed_day(day) if day else None)
        return frame.page(
            request,
            "delivery_page.html",
            **document_values(report, plot_in(deliveries.folder(name)), profile.name) | {"state": standing.state},
            standing=standing,
            look_at=remedies.days_to_look_at(graded),
            mending=remedies.mending(graded, report.day, workspace.archive, profile.reference_day),
            buttons=remedies.for_delivery(report),
            effects=of_delivery.effects_of_withdrawal(deliveries, report) if report.status == "withdrawn" else [],
            places=of_delivery.places(report, workspace.home.published, is_pruned, workspace.outboxes),
            history=of_delivery.history(
                report, [row.name for row in siblings if row is not standing], workspace.audit.actions()
            ),
            shown_path=shown_path,
            shown_day=shown_day.date,
        )

    @router.get("/calendar", summary="The month on the clock")
    def this_month(request: Request, outdated: Outdated) -> HTMLResponse:
        return month(request, outdated, f"{clock_day(workspace):%Y-%m}")

    @router.get("/months/{month}", summary="A month's measurements and deliveries, as in 2012-03")
    def month(request: Request, outdated: Outdated, month: str) -> HTMLResponse:
        first, today = parsed_day(f"{month}-01"), clock_day(workspace)
        last = first.replace(day=calendar.monthrange(first.year, first.month)[1])
        return frame.page(
            request,
            "month.html",
            is_empty=not any(workspace.archive.days(workspace.scanner.instrument)),
            first=first,
            before=first - DAY,
            after=last + DAY,
            today=today,
            grid=grid(workspace, first, last, outdated),
            rows=listed(workspace.deliveries, first, last, affected=outdated),
            years=range(min(workspace.profile.launch.year, first.year), max(today.year, first.year) + 1),
        )

    @router.get("/days/{day}", summary="A day's measurements and fit, as in 2012-03-19")
    def day(request: Request, outdated: Outdated, day: str) -> HTMLResponse:
        shown, excluded = parsed_day(day), workspace.audit.excluded()
        view = day_view(workspace.scanner, shown, compute=False, doubts=doubted(workspace.deliveries, shown, shown))
        batches = [batch for batch in remedies.batches(workspace.audit.decisions()) if len(batch) > 1]

        def buttons(entry: Entry) -> list[Button]:
            verb = "include" if entry.is_among(excluded) else "exclude"
            together = (button for batch in batches if entry.is_among(batch) for button in remedies.undoing(batch))
            return [Button(verb.capitalize(), verb, {"measurement": [entry.id]}), *together]

        first, last = mission_days(workspace.setup)
        return frame.page(
            request,
            "day.html",
            view=view,
            before=view.day - DAY,
            after=view.day + DAY,
            buttons={taken.id: buttons(Entry("", taken.id)) for taken in view.measurements},
            absent=absences(workspace.scanner, shown, shown, clock_day(workspace)).get(shown, {}),
            has_correction=first <= shown <= last,
            users=_deliveries_that_used(workspace.deliveries, view.day, workspace.profile.reference_day, outdated),
            most_users=LISTED_USERS,
        )

    @router.get("/quarantine", summary="The files that were refused, each with its reason")
    def quarantine(request: Request) -> HTMLResponse:
        files = workspace.quarantine.entries()
        rows = [
            (entry, [Button(verb, verb.lower(), {"file": entry.file}) for verb in ("Download", "Dismiss")])
            for entry in files[:LISTED_FILES]
        ]
        return frame.page(
            request, "quarantine.html", rows=rows, count=len(files), upload=Button("Upload files", "upload")
        )

    return router


def quick_status(workspace: Workspace, queue_depth: dict[str, int] | None) -> Status:
    """Without the outdated deliveries, which the survey has."""
    summarise = partial(monitor_summary, workspace.home, workspace.audit)
    return read_status(workspace, queue_depth, since=date.max, summarise=summarise)


def recent_grid(workspace: Workspace, affected: Sequence[Affected] = ()) -> Grid:
    tomorrow = clock_day(workspace) + DAY
    return grid(workspace, tomorrow - (GRID_WEEKS - 1) * WEEK, tomorrow, affected)


def _deliveries_that_used(
    deliveries: Deliveries, day: date, reference_day: date, affected: Sequence[Affected]
) -> list[Listed]:
    """The newest, up to a limit."""
    if day == reference_day:
        return listed(deliveries, most=LISTED_USERS, affected=affected)
    near = listed(deliveries, day - REACH, day + REACH, affected=affected)
    return [row for row in near if row.report and day in row.report.provenance.days][:LISTED_USERS]

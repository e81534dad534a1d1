"""An action's address says what it will do. A POST to it, with the token, does that and says what it did."""

from collections.abc import Callable
from dataclasses import dataclass, replace
from datetime import date
from typing import Annotated

from fastapi import APIRouter, Query, Request
from fastapi.responses import HTMLResponse
from pydantic import BaseModel

from mfactor.archive.audit import Operator
from mfactor.archive.measurements import Entry
from mfactor.archive.report import Report
from mfactor.errors import InputError, MfactorError, NotFoundError
from mfactor.formats.source import quoted
from mfactor.pipeline.calibration import models
from mfactor.pipeline.calibration.comparison import compare
from mfactor.pipeline.coverage import crossings
from mfactor.pipeline.workspace import Workspace
from mfactor.science.instrument.orbit import DatedEvent, EventKind
from mfactor.views.console import announcements
from mfactor.views.console.delivery import effects_of_withdrawal
from mfactor.views.console.instrument import chosen
from mfactor.views.console.notice import Line, Notice
from mfactor.views.console.trial import compared
from mfactor_deliver import actions
from mfactor_deliver.api import Why
from mfactor_deliver.pages.charts import keep, map_readers
from mfactor_deliver.pages.frame import Frame, parsed_day


class Subject(BaseModel):
    """Each action takes what it needs."""

    day: str = ""
    delivery: str = ""
    measurement: list[str] = []
    fit: str = ""
    kind: EventKind | None = None
    last_day: str = ""
    state: int | None = None

    @property
    def event(self) -> DatedEvent:
        if not self.kind:
            raise InputError("no kind of event is named")
        return DatedEvent(self.date, parsed_day(self.last_day) if self.last_day else date.max, self.kind, self.state)

    @property
    def date(self) -> date:
        return parsed_day(self.day)


@dataclass(frozen=True)
class Dialog:
    """`verb` is on the button that confirms. A dialog with no `do` has a route of its own."""

    verb: str
    announce: Callable[[Subject], Notice]
    do: Callable[[Subject, Operator], Notice] | None = None


def dialog_routes(workspace: Workspace, frame: Frame) -> APIRouter:
    router, dialogs = APIRouter(prefix="/actions"), _dialogs(workspace)

    def dialog_of(action: str) -> Dialog:
        if action not in dialogs:
            raise NotFoundError(f"there is no action {quoted(action)}")
        return dialogs[action]

    @router.get("/{action}")
    def announce(request: Request, action: str, subject: Annotated[Subject, Query()]) -> HTMLResponse:
        dialog = dialog_of(action)
        notice = dialog.announce(subject)
        return frame.page(request, "dialog.html", notice=notice, action=action, verb=dialog.verb)

    @router.post("/dry-run")
    def dry_run(request: Request, subject: Annotated[Subject, Query()]) -> HTMLResponse:
        made = actions.trial(workspace, subject.date)
        trial = compared(made, workspace.deliveries, *map_readers(workspace))
        outcome = announcements.of_dry_run(made.report, workspace.archive, workspace.profile)
        crossed = map(Line, crossings(workspace.deliveries.standing(), made.report))
        outcome = replace(outcome, lines=[*outcome.lines, *crossed])
        return frame.page(request, "outcome.html", notice=outcome, trial=trial, charts=keep(trial.plots))

    @router.post("/{action}")
    def do(request: Request, action: str, subject: Annotated[Subject, Query()], why: Why) -> HTMLResponse:
        if not (work := dialog_of(action).do):
            raise NotFoundError("send files to /api/uploads")
        return frame.page(request, "outcome.html", notice=work(subject, why.operator(request)), trial=None)

    return router


def _dialogs(workspace: Workspace) -> dict[str, Dialog]:
    def entries(subject: Subject) -> list[Entry]:
        if not subject.measurement:
            raise InputError("no measurement is named")
        return [entry for name in subject.measurement for entry in workspace.archive.find(name)]

    def report(subject: Subject) -> Report:
        return workspace.deliveries.report(subject.delivery)

    def effects(subject: Subject) -> list[Line]:
        return effects_of_withdrawal(workspace.deliveries, report(subject))

    def made(new: Report) -> Notice:
        return announcements.of_delivery(new, workspace.archive, workspace.profile)

    def newest_day() -> date | None:
        return next((workspace.deliveries.report(name).day for name in workspace.deliveries.all()[-1:]), None)

    def mend(subject: Subject, operator: Operator) -> Notice:
        day, excluded = subject.date, workspace.audit.excluded()
        in_use = [entry for entry in entries(subject) if not entry.is_among(excluded)]
        done = actions.set_excluded(workspace, in_use, True, operator) if in_use else []
        try:
            outcome = made(actions.redeliver(workspace, day, operator))
        except (MfactorError, OSError) as error:
            outcome = Notice("bad", "The exclusion stands, but no delivery was made", [Line(str(error))])
        return replace(outcome, lines=[*announcements.of_actions(done), *outcome.lines])

    def declare(subject: Subject, operator: Operator) -> Notice:
        done = actions.declare(workspace, subject.event, operator)
        return announcements.of_model(f"Declared: {done.subject}", newest_day())

    def withdraw(subject: Subject, operator: Operator) -> Notice:
        actions.withdraw(workspace, subject.delivery, operator)
        return announcements.of_withdrawal(report(subject), effects(subject))

    def exclusion(excluded: bool) -> Dialog:
        return Dialog(
            "Exclude" if excluded else "Include",
            lambda s: announcements.to_exclude(entries(s), excluded, workspace.profile),
            lambda s, operator: announcements.of_exclusion(
                actions.set_excluded(workspace, entries(s), excluded, operator), newest_day()
            ),
        )

    def to_accept(subject: Subject) -> Notice:
        fits = workspace.record_fits
        model, _ = chosen(fits, models.listed_fits(fits, workspace.scanner), subject.fit)
        if not model or not model.can_be_accepted:
            raise InputError(f"the model of {quoted(subject.fit)} is not one that can be accepted")
        return announcements.to_accept(model.fit, compare(model.report.model, workspace.scanner))

    def sites() -> list[str]:
        return [outbox.destination.label for outbox in workspace.outboxes]

    return {
        "redeliver": Dialog(
            "Redeliver",
            lambda s: announcements.to_redeliver(s.date, workspace.deliveries, sites()),
            lambda s, operator: made(actions.redeliver(workspace, s.date, operator)),
        ),
        "mend": Dialog(
            "Exclude and redeliver",
            lambda s: announcements.to_mend(entries(s), s.date, workspace.deliveries, sites()),
            mend,
        ),
        "release": Dialog(
            "Release",
            lambda s: announcements.to_release(
                report(s), crossings(workspace.deliveries.standing(), report(s)), sites()
            ),
            lambda s, operator: made(actions.release(workspace, s.delivery, operator)),
        ),
        "withdraw": Dialog(
            "Withdraw",
            lambda s: announcements.to_withdraw(
                report(s), workspace.deliveries.standing().going_with(s.delivery)[:-1], effects(s), sites()
            ),
            withdraw,
        ),
        "accept": Dialog(
            "Accept",
            to_accept,
            lambda s, operator: announcements.of_model(
                f"The model of {models.accept(workspace, s.fit or None, operator).name} is in force", newest_day()
            ),
        ),
        "revert": Dialog(
            "Revert",
            lambda _: announcements.to_revert(workspace.tables.revertible(), workspace.record_fits.summaries()),
            lambda _, operator: announcements.of_model(
                f"Taken back: {', '.join(models.revert(workspace, operator))}", newest_day()
            ),
        ),
        "declare": Dialog("Declare", lambda s: announcements.to_declare(s.event), declare),
        "exclude": exclusion(True),
        "include": exclusion(False),
        "dry-run": Dialog("Make the dry run", lambda s: announcements.to_try(s.date)),
        "upload": Dialog("Upload", lambda _: announcements.to_upload(workspace.settings.max_upload_mb)),
    }

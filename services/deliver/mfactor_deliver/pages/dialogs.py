"""An action's address says what it will do. A POST to it, with the token, does that and says what it did."""

from collections.abc import Callable
from dataclasses import dataclass, replace
from datetime import date
from typing import Annotated

from fastapi import APIRouter, Query, Request
from fastapi.responses import HTMLResponse

from mfactor.archive.audit import Operator
from mfactor.archive.measurements import Entry
from mfactor.archive.report import Report
from mfactor.config.settings import INSTRUMENT_MODEL
from mfactor.errors import InputError, MfactorError, NotFoundError, RefusedError
from mfactor.formats.source import quoted
from mfactor.pipeline import preview
from mfactor.pipeline.calibration import models
from mfactor.pipeline.coverage import crossings
from mfactor.pipeline.workspace import Workspace
from mfactor.views.console import announcements, sizes
from mfactor.views.console.delivery import effects_of_withdrawal
from mfactor.views.console.notice import Line, Notice
from mfactor.views.console.remedies import undoing
from mfactor.views.console.trial import compared
from mfactor_deliver import actions
from mfactor_deliver.api import Why
from mfactor_deliver.pages.charts import keep, map_readers
from mfactor_deliver.pages.frame import Frame
from mfactor_deliver.pages.possible import Subject, check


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

    def without_paths(text: str) -> str:
        return text.replace(f"{workspace.home.root}/", "").replace(str(workspace.home.root), "the data directory")

    def refusal(request: Request, error: MfactorError) -> HTMLResponse:
        why, day = (error.why, error.redeliver) if isinstance(error, RefusedError) else (str(error), None)
        notice = announcements.of_refusal(without_paths(why), day)
        return frame.page(request, "outcome.html", notice=notice, trial=None)

    @router.get("/{action}")
    def announce(request: Request, action: str, subject: Annotated[Subject, Query()]) -> HTMLResponse:
        dialog = dialog_of(action)
        try:
            check(workspace, action, subject)
            notice = dialog.announce(subject)
        except MfactorError as error:
            return refusal(request, error)
        notice = replace(notice, lines=[replace(line, text=without_paths(line.text)) for line in notice.lines])
        return frame.page(request, "dialog.html", notice=notice, action=action, verb=dialog.verb, file=subject.file)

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
            raise NotFoundError(f"the action {quoted(action)} is done through the API")
        try:
            notice = work(subject, why.operator(request))
        except RefusedError as error:
            raise InputError(without_paths(error.why)) from error
        return frame.page(request, "outcome.html", notice=notice, trial=None)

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
        lines, undo = [*announcements.of_actions(done), *outcome.lines], undoing([action.subject for action in done])
        return replace(outcome, lines=lines, buttons=[*outcome.buttons, *undo])

    def declare(subject: Subject, operator: Operator) -> Notice:
        done = actions.declare(workspace, subject.event, operator)
        return announcements.of_model(f"Declared: {done.subject}", newest_day())

    def withdraw(subject: Subject, operator: Operator) -> Notice:
        actions.withdraw(workspace, subject.delivery, operator)
        return announcements.of_withdrawal(report(subject), effects(subject))

    def without(subject: Subject, excluded: bool = True) -> Workspace:
        names = [name for entry in entries(subject) for name in ([entry.id] if excluded else [entry.id, entry.slot])]
        return preview.supposing(workspace, "exclude" if excluded else "include", names)

    def outdating(notice: Notice, supposed: Workspace, near: date = date.max) -> Notice:
        return sizes.with_outdated(notice, preview.outdated_by(workspace, supposed, near))

    def exclusion(excluded: bool) -> Dialog:
        return Dialog(
            "Exclude" if excluded else "Include",
            lambda s: outdating(
                announcements.to_exclude(entries(s), excluded, workspace.profile),
                without(s, excluded),
                max(entry.time.date() for entry in entries(s)),
            ),
            lambda s, operator: announcements.of_exclusion(
                actions.set_excluded(workspace, entries(s), excluded, operator), newest_day()
            ),
        )

    def to_redeliver(subject: Subject) -> Notice:
        notice = announcements.to_redeliver(subject.date, sites())
        return sizes.with_preview(notice, preview.of_redelivery(workspace, subject.date))

    def to_mend(subject: Subject) -> Notice:
        notice, supposed = announcements.to_mend(entries(subject), subject.date, sites()), without(subject)
        others = [own for own in preview.newly_outdated(workspace, supposed) if own.day != subject.date]
        return sizes.with_preview(notice, preview.of_redelivery(supposed, subject.date), others)

    def to_release(subject: Subject) -> Notice:
        held = report(subject)
        notice = announcements.to_release(held, crossings(workspace.deliveries.standing(), held), sites())
        return sizes.with_preview(notice, preview.of_release(workspace, held))

    def to_withdraw(subject: Subject) -> Notice:
        replaced = workspace.deliveries.standing().going_with(subject.delivery)[:-1]
        notice = announcements.to_withdraw(report(subject), replaced, effects(subject), sites())
        if workspace.scanner.off_reason():  # Files cannot be compared without the references.
            return notice
        return sizes.with_preview(notice, preview.of_withdrawal(workspace, report(subject)))

    def to_accept(subject: Subject) -> Notice:
        fit = models.acceptable(workspace, subject.fit or None)
        supposed = preview.supposing(workspace, "accept", tables={INSTRUMENT_MODEL: workspace.record_fits.model(fit)})
        return outdating(announcements.to_accept(fit), supposed)

    def to_revert(_: Subject) -> Notice:
        tables = workspace.tables.revertible()
        notice = announcements.to_revert(tables, workspace.record_fits.summaries())
        return outdating(notice, preview.supposing(workspace, "revert", tables=tables))

    def to_declare(subject: Subject) -> Notice:
        supposed = preview.supposing(workspace, "declare", event=subject.event)
        return outdating(announcements.to_declare(subject.event), supposed)

    def dismiss(subject: Subject, operator: Operator) -> Notice:
        return Notice("good", f"{actions.dismiss(workspace, subject.file, operator).subject} is dismissed")

    def sites() -> list[str]:
        return [outbox.destination.label for outbox in workspace.outboxes]

    return {
        "redeliver": Dialog("Redeliver", to_redeliver, lambda s, by: made(actions.redeliver(workspace, s.date, by))),
        "mend": Dialog("Exclude and redeliver", to_mend, mend),
        "release": Dialog("Release", to_release, lambda s, by: made(actions.release(workspace, s.delivery, by))),
        "withdraw": Dialog("Withdraw", to_withdraw, withdraw),
        "accept": Dialog(
            "Accept",
            to_accept,
            lambda s, operator: announcements.of_model(
                f"The model of {models.accept(workspace, s.fit or None, operator).name} is in force", newest_day()
            ),
        ),
        "revert": Dialog(
            "Revert",
            to_revert,
            lambda _, operator: announcements.of_model(
                f"Taken back: {', '.join(models.revert(workspace, operator))}", newest_day()
            ),
        ),
        "declare": Dialog("Declare", to_declare, declare),
        "exclude": exclusion(True),
        "include": exclusion(False),
        "dry-run": Dialog("Make the dry run", lambda s: announcements.to_try(s.date)),
        "download": Dialog("Download", lambda s: announcements.to_download(s.file)),
        "dismiss": Dialog("Dismiss", lambda s: announcements.to_dismiss(s.file), dismiss),
        "upload": Dialog("Upload", lambda _: announcements.to_upload(workspace.settings.max_upload_mb)),
    }

"""An action's address says what it will do. With the token, a POST gives the size of that, and another does it."""

from collections.abc import Callable
from dataclasses import dataclass, replace
from datetime import date
from typing import Annotated

from fastapi import APIRouter, Depends, Query, Request
from fastapi.responses import HTMLResponse

from mfactor.archive.audit import Operator
from mfactor.archive.report import Report
from mfactor.config.settings import INSTRUMENT_MODEL
from mfactor.errors import InputError, MfactorError, NotFoundError
from mfactor.formats.source import quoted
from mfactor.pipeline import preview
from mfactor.pipeline.calibration import models
from mfactor.pipeline.coverage import crossings
from mfactor.pipeline.workspace import Workspace
from mfactor.views.console import announcements as words
from mfactor.views.console.delivery import effects_of_withdrawal
from mfactor.views.console.notice import Line, Notice
from mfactor.views.console.remedies import undoing
from mfactor.views.console.sizes import Size, of_outdated, of_preview
from mfactor.views.console.trial import compared
from mfactor_deliver import actions
from mfactor_deliver.api import Why
from mfactor_deliver.pages.charts import keep, map_readers
from mfactor_deliver.pages.frame import Frame
from mfactor_deliver.pages.possible import Subject, check


@dataclass(frozen=True)
class Dialog:
    """`verb` is on the button that confirms. A dialog with no `do` has a route of its own.

    `size` is for an action that changes what processors get. It takes seconds, so it needs the token.
    """

    verb: str
    announce: Callable[[Subject], Notice]
    do: Callable[[Subject, Operator], Notice] | None = None
    size: Callable[[Subject], Size] | None = None


def dialog_routes(workspace: Workspace, frame: Frame) -> APIRouter:
    router = APIRouter(prefix="/actions")
    dialogs = _of_deliveries(workspace) | _of_inputs(workspace) | _of_files(workspace)

    def named(action: str) -> Dialog:
        if action not in dialogs:
            raise NotFoundError(f"there is no action {quoted(action)}")
        return dialogs[action]

    def without_paths(text: str) -> str:
        return text.replace(f"{workspace.home.root}/", "").replace(str(workspace.home.root), "the data directory")

    def show(request: Request, template: str, notice: Notice, **values: object) -> HTMLResponse:
        lines = [replace(line, text=without_paths(line.text)) for line in notice.lines]
        return frame.page(request, template, notice=replace(notice, lines=lines), **values)

    @router.get("/{action}")
    @router.post("/{action}/size")
    def announce(request: Request, action: str, subject: Annotated[Subject, Query()]) -> HTMLResponse:
        dialog, has_token = named(action), request.method == "POST"
        try:
            check(workspace, action, subject)
            notice = dialog.announce(subject)
            if dialog.size and has_token:
                change, lines = dialog.size(subject)
                notice = replace(notice, change=change, lines=[*lines, *notice.lines])
        except MfactorError as error:
            return show(request, "outcome.html", words.of_refusal(error))
        step = "size" if dialog.size and not has_token else "confirm" if dialog.do else action
        form = {"action": action, "step": step, "verb": dialog.verb, "query": request.url.query, "file": subject.file}
        return show(request, "dialog.html", notice, **form)

    @router.post("/dry-run")
    def dry_run(request: Request, subject: Annotated[Subject, Query()]) -> HTMLResponse:
        made = actions.trial(workspace, subject.date)
        trial = compared(made, workspace.deliveries, *map_readers(workspace))
        crossed = crossings(workspace.deliveries.standing(), made.report)
        outcome = words.of_dry_run(made.report, crossed, workspace.archive, workspace.profile)
        return show(request, "outcome.html", outcome, trial=trial, charts=keep(trial.plots))

    @router.post("/{action}")
    def do(
        request: Request, dialog: Annotated[Dialog, Depends(named)], subject: Annotated[Subject, Query()], why: Why
    ) -> HTMLResponse:
        if not dialog.do:
            raise NotFoundError("this action is done through the API")
        try:
            return show(request, "outcome.html", dialog.do(subject, why.operator(request)))
        except InputError as error:
            raise InputError(without_paths(words.of_refusal(error).lines[0].text)) from error

    return router


def _of_deliveries(workspace: Workspace) -> dict[str, Dialog]:
    """These change the published files at once."""

    def report(subject: Subject) -> Report:
        return workspace.deliveries.report(subject.delivery)

    def sites() -> list[str]:
        return [outbox.destination.label for outbox in workspace.outboxes]

    def made(new: Report) -> Notice:
        return words.of_delivery(new, workspace.archive, workspace.profile)

    def mend(subject: Subject, operator: Operator) -> Notice:
        day, excluded = subject.date, workspace.audit.excluded()
        in_use = [entry for entry in subject.entries(workspace.archive) if not entry.is_among(excluded)]
        done = actions.set_excluded(workspace, in_use, True, operator) if in_use else []
        try:
            outcome = made(actions.redeliver(workspace, day, operator))
        except (MfactorError, OSError) as error:
            outcome = Notice("bad", "The exclusion stands, but no delivery was made", [Line(str(error))])
        lines, undo = [*words.of_actions(done), *outcome.lines], undoing([action.subject for action in done])
        return replace(outcome, lines=lines, buttons=[*outcome.buttons, *undo])

    def size_of_mending(subject: Subject) -> Size:
        supposed = preview.supposing(workspace, "exclude", [entry.id for entry in subject.entries(workspace.archive)])
        others = [other for other in preview.newly_outdated(workspace, supposed) if other.day != subject.date]
        return of_preview(preview.of_redelivery(supposed, subject.date), others)

    def to_withdraw(subject: Subject) -> Notice:
        deliveries, delivery = workspace.deliveries, report(subject)
        replaced = deliveries.standing().going_with(delivery.name)[:-1]
        return words.to_withdraw(delivery, replaced, effects_of_withdrawal(deliveries, delivery), sites())

    def size_of_withdrawal(subject: Subject) -> Size:
        if workspace.scanner.off_reason():  # Files cannot be compared without the references.
            return Size(None, [])
        return of_preview(preview.of_withdrawal(workspace, report(subject)))

    def withdraw(subject: Subject, operator: Operator) -> Notice:
        actions.withdraw(workspace, subject.delivery, operator)
        return words.of_withdrawal(report(subject), effects_of_withdrawal(workspace.deliveries, report(subject)))

    return {
        "dry-run": Dialog("Make the dry run", lambda s: words.to_try(s.date)),
        "redeliver": Dialog(
            "Redeliver",
            lambda s: words.to_redeliver(s.date, sites()),
            lambda s, by: made(actions.redeliver(workspace, s.date, by)),
            lambda s: of_preview(preview.of_redelivery(workspace, s.date)),
        ),
        "mend": Dialog(
            "Exclude and redeliver",
            lambda s: words.to_mend(s.entries(workspace.archive), s.date, sites()),
            mend,
            size_of_mending,
        ),
        "release": Dialog(
            "Release",
            lambda s: words.to_release(report(s), crossings(workspace.deliveries.standing(), report(s)), sites()),
            lambda s, by: made(actions.release(workspace, s.delivery, by)),
            lambda s: of_preview(preview.of_release(workspace, report(s))),
        ),
        "withdraw": Dialog("Withdraw", to_withdraw, withdraw, size_of_withdrawal),
    }


def _of_inputs(workspace: Workspace) -> dict[str, Dialog]:
    """These outdate deliveries, and leave their files alone."""

    def outdating(supposed: Workspace, near: date = date.max) -> Size:
        return of_outdated(preview.outdated_by(workspace, supposed, near))

    def newest_day() -> date | None:
        return next((workspace.deliveries.report(name).day for name in workspace.deliveries.all()[-1:]), None)

    def refitting(title: str) -> Notice:
        return words.of_model(title, newest_day())

    def exclusion(excluded: bool) -> Dialog:
        def size(subject: Subject) -> Size:
            entries = subject.entries(workspace.archive)
            names = [name for entry in entries for name in ([entry.id] if excluded else [entry.id, entry.slot])]
            supposed = preview.supposing(workspace, "exclude" if excluded else "include", names)
            return outdating(supposed, max(entry.time.date() for entry in entries))

        def do(subject: Subject, operator: Operator) -> Notice:
            done = actions.set_excluded(workspace, subject.entries(workspace.archive), excluded, operator)
            return words.of_exclusion(done, newest_day())

        verb = "Exclude" if excluded else "Include"
        return Dialog(
            verb, lambda s: words.to_exclude(s.entries(workspace.archive), excluded, workspace.scanner), do, size
        )

    def size_of_accepting(subject: Subject) -> Size:
        model = workspace.record_fits.model(models.acceptable(workspace, subject.fit))
        return outdating(preview.supposing(workspace, "accept", tables={INSTRUMENT_MODEL: model}))

    return {
        "exclude": exclusion(True),
        "include": exclusion(False),
        "accept": Dialog(
            "Accept",
            lambda s: words.to_accept(models.acceptable(workspace, s.fit)),
            lambda s, by: refitting(f"The model of {models.accept(workspace, s.fit, by).name} is in force"),
            size_of_accepting,
        ),
        "revert": Dialog(
            "Revert",
            lambda _: words.to_revert(workspace.tables.revertible(), workspace.record_fits.summaries()),
            lambda _, by: refitting(f"Taken back: {', '.join(models.revert(workspace, by))}"),
            lambda _: outdating(preview.supposing(workspace, "revert", tables=workspace.tables.revertible())),
        ),
        "declare": Dialog(
            "Declare",
            lambda s: words.to_declare(s.event),
            lambda s, by: refitting(f"Declared: {actions.declare(workspace, s.event, by).subject}"),
            lambda s: outdating(preview.supposing(workspace, "declare", event=s.event)),
        ),
    }


def _of_files(workspace: Workspace) -> dict[str, Dialog]:
    def dismiss(subject: Subject, operator: Operator) -> Notice:
        return Notice("good", f"{actions.dismiss(workspace, subject.file, operator).subject} is dismissed")

    return {
        "upload": Dialog("Upload", lambda _: words.to_upload(workspace.settings.max_upload_mb)),
        "download": Dialog("Download", lambda s: words.to_download(s.file)),
        "dismiss": Dialog("Dismiss", lambda s: words.to_dismiss(s.file), dismiss),
    }

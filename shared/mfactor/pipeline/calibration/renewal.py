"""When the services fit the record again, and whether its model is offered or put in force."""

from dataclasses import replace

import structlog

from mfactor.archive.audit import Operator
from mfactor.archive.record_fits import Attempt, FitSummary
from mfactor.config.settings import INSTRUMENT_MODEL, RecordFitSettings
from mfactor.errors import MfactorError
from mfactor.pipeline.calibration import models
from mfactor.pipeline.calibration.fitting import Progress, attempt_at, fit_model, listing_of
from mfactor.pipeline.workspace import Workspace

# Less than a week of new data hardly changes a model.
MIN_NEW_DAYS = 7
# A shorter record gives a model that is little more than its prior, and no operator need be asked about it.
MIN_DAYS_TO_OFFER = 42
AUTOMATIC = Operator("mfactor", "record_fit.derive_missing")


def why_due(now: Attempt, last: Attempt | None, rule: RecordFitSettings, max_tries: int) -> str | None:
    """The rule by which the record is fitted again. None if it is not due."""
    if not last:
        return "the record has not been fitted"
    if now.inputs != last.inputs:
        return "the tables, the references or the settings have changed"
    new = sum(now.days.get(day) != last.days.get(day) for day in now.days.keys() | last.days.keys())
    if new >= min(max(rule.growth * len(last.days), MIN_NEW_DAYS), max(rule.max_new_days, MIN_NEW_DAYS)):
        return f"{new} days are new or changed"
    return "the last fit did not end" if not last.ended and last.tries < max_tries else None


def lacks_model(workspace: Workspace) -> bool:
    """Whether `record_fit.derive_missing` asks for one."""
    settings = workspace.settings
    is_wanted = settings.record_fit.derive_missing and settings.fit.method != "note"
    is_missing = is_wanted and not workspace.instrument.keydata.instrument_model
    return is_missing and not models.is_named_elsewhere(workspace, INSTRUMENT_MODEL)


def days_wait_for_model(workspace: Workspace) -> bool:
    """Whether daily fits wait for a first model, which would outdate them. They wait for one attempt only."""
    if not lacks_model(workspace) or workspace.scanner.off_reason():
        return False
    last, settings = workspace.record_fits.last_attempt(), workspace.settings
    if not last or last.inputs != attempt_at({}, workspace.scanner, settings.fit).inputs:
        return True
    return not last.ended and (last.tries < settings.worker.max_attempts or workspace.record_fits.is_running())


def due_attempt(workspace: Workspace) -> Attempt | None:
    """What would be fitted, if the services have something to do. It lists the whole archive."""
    settings, fits, scanner = workspace.settings, workspace.record_fits, workspace.scanner
    is_missing = lacks_model(workspace)
    if settings.fit.method == "note" or scanner.off_reason() or not (is_missing or settings.record_fit.offer):
        return None
    now = attempt_at(listing_of(workspace.archive), scanner, settings.fit)
    if not is_missing and len(now.days) < MIN_DAYS_TO_OFFER:
        return None
    is_due = why_due(now, fits.last_attempt(), settings.record_fit, settings.worker.max_attempts)
    return now if is_due or (is_missing and models.offer(fits, scanner)) else None


def renew(workspace: Workspace, progress: Progress) -> FitSummary | None:
    """Fit the record if that is due, and offer the model. One that is missing is put in force, if that is asked for.

    Raises MfactorError if the fit gives none.
    """
    fits, summary = workspace.record_fits, None
    with fits.running():
        workspace.follow()
        if not due_attempt(workspace):
            return None
        scanner, settings = workspace.scanner, workspace.settings
        listing, last = listing_of(workspace.archive), fits.last_attempt()
        attempt = attempt_at(listing, scanner, settings.fit)
        if why := why_due(attempt, last, settings.record_fit, settings.worker.max_attempts):
            structlog.get_logger().info("record fit begins", days=len(listing), reason=why)
            attempt = replace(attempt, tries=last.tries + 1 if last and not last.ended else 1)
            is_last = attempt.tries >= settings.worker.max_attempts
            fits.note_attempt(
                replace(attempt, problem=f"it was interrupted {attempt.tries} times" if is_last else None)
            )
            try:
                fitted = fit_model(listing, scanner, scanner.configured, settings.fit, progress)
            except MfactorError as error:
                fits.note_attempt(replace(attempt, ended=True, problem=str(error)))
                raise
            fits.add(summary := fitted.summary, fitted.report, fitted.file)
        workspace.follow()
        if lacks_model(workspace) and models.offer(fits, workspace.scanner):
            summary = models.accept(workspace, None, AUTOMATIC)
        if why:  # Only now, as the days wait for this.
            fits.note_attempt(replace(attempt, ended=True))
    return summary

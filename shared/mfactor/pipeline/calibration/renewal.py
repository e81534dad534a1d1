"""Fit the record again at each cut of the calendar, and put its model in force or offer it."""

from dataclasses import replace
from datetime import date

import structlog

from mfactor.archive.record_fits import AUTOMATIC, Attempt, FitSummary
from mfactor.config.settings import INSTRUMENT_MODEL
from mfactor.errors import MfactorError
from mfactor.pipeline.calibration import models
from mfactor.pipeline.calibration.comparison import compare
from mfactor.pipeline.calibration.fitting import Listing, Progress, attempt_at, fit_model, listing_of
from mfactor.pipeline.schedule import next_day
from mfactor.pipeline.workspace import Workspace
from mfactor.science.delivery.calendar import WEEK
from mfactor.science.delivery.cuts import newest_cut


def why_due(now: Attempt, last: Attempt | None, max_tries: int) -> str | None:
    """None if the record up to the cut has been fitted."""
    if not last:
        return "the record has not been fitted"
    if now.inputs != last.inputs:
        return "the tables, the references or the settings have changed"
    if new := sum(now.days.get(day) != last.days.get(day) for day in now.days.keys() | last.days.keys()):
        return f"{new} days are new or changed"
    return "the last fit did not end" if not last.ended and last.tries < max_tries else None


def cut_for(workspace: Workspace, day: date | None = None) -> date | None:
    """The end of the record whose model serves the delivery of that day, or else the next one.

    It lies a week or more before it, so that no delivery depends on how soon a fit has ended. It never goes back.
    """
    rule, last = workspace.settings.record_fit, workspace.record_fits.last_attempt()
    days, day = list(workspace.archive.days(workspace.scanner.instrument)), day or next_day(workspace)
    cut = day and newest_cut(days, day - WEEK, workspace.profile.delivery, rule.growth, rule.max_new_days)
    return max(filter(None, [cut, *(last.days if last else ())]), default=None)


def derives_model(workspace: Workspace) -> bool:
    """Whether a model comes into force with no person's word."""
    settings = workspace.settings
    is_wanted = settings.record_fit.derive_missing and settings.fit.method != "note"
    return is_wanted and not models.is_named_elsewhere(workspace, INSTRUMENT_MODEL)


def failed_fit(workspace: Workspace) -> str | None:
    """Why the last fit gave no model, if one should have come into force."""
    return last.problem if derives_model(workspace) and (last := workspace.record_fits.last_attempt()) else None


def days_wait_for_model(workspace: Workspace) -> bool:
    """Whether daily fits wait for a first model, which would outdate them. They wait for one attempt only."""
    if not derives_model(workspace) or workspace.instrument.keydata.instrument_model or workspace.scanner.off_reason():
        return False
    last, settings = workspace.record_fits.last_attempt(), workspace.settings
    if not last or last.inputs != attempt_at({}, workspace.scanner, settings.fit).inputs:
        return cut_for(workspace) is not None
    return not last.ended and (last.tries < settings.worker.max_attempts or workspace.record_fits.is_running())


def awaits_model(workspace: Workspace, day: date | None = None) -> bool:
    """Whether the model of that day's delivery, or else of the next one, is still to come from the record fit."""
    return derives_model(workspace) and (workspace.record_fits.is_running() or bool(due_attempt(workspace, day)))


def due_attempt(workspace: Workspace, day: date | None = None) -> Attempt | None:
    """What would be fitted for the delivery of that day, or else the next one. It lists the whole archive."""
    due = _due(workspace, day)
    return due[1] if due else None


def _due(workspace: Workspace, day: date | None) -> tuple[Listing, Attempt, str] | None:
    settings, scanner = workspace.settings, workspace.scanner
    is_wanted = derives_model(workspace) or settings.record_fit.offer
    if not is_wanted or settings.fit.method == "note" or scanner.off_reason() or not (cut := cut_for(workspace, day)):
        return None
    now = attempt_at(listing := listing_of(workspace.archive, cut), scanner, settings.fit)
    why = why_due(now, workspace.record_fits.last_attempt(), settings.worker.max_attempts)
    return (listing, now, why) if why and listing else None


def renew(workspace: Workspace, progress: Progress, day: date | None = None) -> FitSummary | None:
    """Fit the record if that is due. Raises MfactorError if the fit gives no model.

    One that beats the tables comes into force, unless it would move the correction by more than the gate allows.
    """
    fits = workspace.record_fits
    with fits.running():
        workspace.follow()
        if not (due := _due(workspace, day)):
            return None
        (listing, attempt, why), last, settings = due, fits.last_attempt(), workspace.settings
        structlog.get_logger().info("record fit begins", days=len(listing), reason=why)
        attempt = replace(attempt, tries=last.tries + 1 if last and not last.ended else 1)
        is_last = attempt.tries >= settings.worker.max_attempts
        fits.save_attempt(replace(attempt, problem=f"it was interrupted {attempt.tries} times" if is_last else None))
        try:
            fitted = fit_model(listing, workspace.scanner, workspace.scanner.configured, settings.fit, progress)
        except MfactorError as error:
            fits.save_attempt(replace(attempt, ended=True, problem=str(error)))
            raise
        fits.add(fitted.summary, fitted.report, fitted.file)
        workspace.follow()
        if derives_model(workspace) and models.offer(fits, workspace.scanner) == fitted.summary:
            has_model = workspace.instrument.keydata.instrument_model
            move = compare(fitted.report.model, workspace.scanner, max(listing)) if has_model else None
            if not move or move.is_within_limits(workspace.profile, settings.delivery.correction_limit_factor):
                models.accept(workspace, None, AUTOMATIC)
        # Only now, as the days wait for this.
        fits.save_attempt(replace(attempt, ended=True, problem=fitted.problem))
    return fitted.summary

"""List the record's fits, put one's model in force, and go back. Commands and pages both act through these."""

from collections.abc import Mapping
from dataclasses import dataclass
from datetime import date
from typing import Literal

from mfactor.archive.audit import PROGRAM, Operator
from mfactor.archive.record_fits import FitSummary, RecordFits
from mfactor.config.settings import INSTRUMENT_MODEL
from mfactor.errors import InputError, RefusedError
from mfactor.pipeline.calibration.dependencies import changed_parts, model_dependencies
from mfactor.pipeline.calibration.fitting import digest_in_use
from mfactor.pipeline.monitors.scanner import ScannerMonitor
from mfactor.pipeline.workspace import Workspace

# "earlier" may still be accepted. "outdated" was fitted with other tables, references or profile.
Standing = Literal["in force", "offered", "earlier", "outdated", "worse"]


@dataclass(frozen=True)
class ListedFit:
    fit: FitSummary
    standing: Standing


@dataclass(frozen=True)
class ModelStatus:
    """`in_force` is the digest of the model in use, and `last_day` the end of its record.

    `set_aside` says why the configured model is not in use, and `problem` why the last fit gave none.
    """

    in_force: str | None
    last_day: date | None
    set_aside: str | None
    offer: FitSummary | None
    fitting: bool
    problem: str | None

    @property
    def notices(self) -> list[str]:
        lines = [f"the last fit of the record gave no model: {self.problem}"] if self.problem else []
        if self.offer:
            lines.append(
                f"a model from the record up to {self.offer.last_day} is on offer: `mfactor keydata report "
                f"{self.offer.name}` shows it, and `mfactor keydata accept` puts it in force"
            )
        return lines

    def __str__(self) -> str:
        text = f"{self.in_force[:8]}, from the record up to {self.last_day}" if self.in_force else "none in use"
        return text + "; the record is being fitted" * self.fitting


def listed_fits(fits: RecordFits, scanner: ScannerMonitor) -> list[ListedFit]:
    """Newest first. The newest that predicts better than the tables is offered, unless it was once accepted."""
    if not (summaries := fits.summaries()):
        return []
    in_use, dependencies, listed = digest_in_use(scanner.spectrometer), _dependencies(scanner), list[ListedFit]()
    is_decided = False
    for summary in summaries:
        standing: Standing = "earlier"
        if summary.sha256 == in_use and not any(other.standing == "in force" for other in listed):
            standing, is_decided = "in force", True
        elif not summary.is_better:
            standing = "worse"
        elif changed_parts(summary.fitted_with, dependencies):
            standing = "outdated"
        elif not is_decided:
            is_offered = summary.compared_with in (None, in_use) and not (
                fits.was_accepted(summary) or fits.was_reverted(summary)
            )
            standing, is_decided = "offered" if is_offered else "earlier", True
        listed.append(ListedFit(summary, standing))
    return listed


def offer(fits: RecordFits, scanner: ScannerMonitor) -> FitSummary | None:
    return next((listed.fit for listed in listed_fits(fits, scanner) if listed.standing == "offered"), None)


def model_status(fits: RecordFits, scanner: ScannerMonitor) -> ModelStatus:
    instrument, attempt = scanner.spectrometer, fits.last_attempt()
    model, is_running = instrument.keydata.instrument_model, fits.is_running()
    return ModelStatus(
        in_force=digest_in_use(instrument),
        last_day=model.last_day if model else None,
        set_aside=scanner.model_set_aside(),
        offer=offer(fits, scanner),
        fitting=is_running,
        problem=attempt.problem if attempt and not is_running else None,
    )


def acceptable(workspace: Workspace, name: str | None) -> FitSummary:
    """This fit, or else the one on offer, if its model can be put in force."""
    fits, scanner = workspace.record_fits, workspace.scanner
    if not (summary := fits.summary(name) if name else offer(fits, scanner)):
        raise RefusedError(
            "no instrument model is on offer", "`mfactor keydata models` lists the fits", code="no_offer"
        )
    if not summary.is_better:
        raise InputError(
            f"the model of {summary.name} predicted the left-out days worse, and was not stored", code="worse"
        )
    if changed := changed_parts(summary.fitted_with, _dependencies(scanner)):
        raise RefusedError(
            f"{' and '.join(changed)} changed after {summary.name}", "`mfactor keydata fit` fits again", code="outdated"
        )
    if summary.sha256 == digest_in_use(scanner.spectrometer):
        raise InputError(f"the model of {summary.name} is in force already", code="in_force")
    if is_named_elsewhere(workspace, INSTRUMENT_MODEL):
        why = f"the configuration names an '{INSTRUMENT_MODEL}', which wins"
        raise RefusedError(why, f"remove it from {workspace.settings.config}")
    return summary


def accept(workspace: Workspace, name: str | None, operator: Operator) -> FitSummary:
    """Put the model of this fit in force, or else the one on offer. Nothing else changes."""
    fits, summary = workspace.record_fits, acceptable(workspace, name)
    if operator.who == PROGRAM and fits.was_reverted(summary):
        raise InputError(
            f"the model of {summary.name} was reverted, so only a person can put it in force again", code="reverted"
        )
    workspace.tables.store(
        {INSTRUMENT_MODEL: fits.model(summary)}, "accept", operator, f"{INSTRUMENT_MODEL} {summary.name}"
    )
    fits.mark_accepted(summary)
    workspace.follow()
    return summary


def revert(workspace: Workspace, operator: Operator) -> list[str]:
    """Take back the last accept, fit or import. Returns the tables that this changes."""
    changed = workspace.tables.revert(operator)
    workspace.follow()
    return changed


def is_named_elsewhere(workspace: Workspace, table: str) -> bool:
    """Whether the configuration names a file for this table, which wins over one in the data directory."""
    path = getattr(workspace.settings.keydata, table)
    if workspace.in_force and path and path.parent == workspace.configurations.table("_").parent:
        path = workspace.home.root / workspace.in_force.files.get(f"keydata.{table}", path)
    return path not in (None, workspace.tables.path(table))


def _dependencies(scanner: ScannerMonitor) -> Mapping[str, str]:
    return model_dependencies(scanner.configured, {} if scanner.off_reason() else scanner.model().references)

"""Fit the instrument model to all that the archive holds."""

import hashlib
from collections.abc import Callable
from contextlib import suppress
from dataclasses import dataclass, replace
from datetime import UTC, date, datetime

from mfactor.archive.measurements import Archive, Entry
from mfactor.archive.record_fits import Attempt, FitSummary
from mfactor.archive.records import DamagedRecordError
from mfactor.config.settings import INSTRUMENT_MODEL
from mfactor.formats.model_file import FittedModel, model_bytes
from mfactor.pipeline.calibration.dependencies import model_dependencies
from mfactor.pipeline.monitors.base import digest_of
from mfactor.pipeline.monitors.scanner import ScannerMonitor
from mfactor.science.instrument.keydata import Instrument
from mfactor.science.instrument.measurement import Measurement
from mfactor.science.instrument.options import FitOptions
from mfactor.science.record.report import RecordFit

Progress = Callable[[float], None]
Listing = dict[date, list[Entry]]


@dataclass(frozen=True, eq=False)
class Fitted:
    """`file` is the model as it is stored."""

    summary: FitSummary
    report: RecordFit
    file: bytes


def listing_of(archive: Archive, last: date = date.max) -> Listing:
    """The measurements in force, by day."""
    found = (
        (day, archive.entries(Measurement.instrument, day)) for day in archive.days(Measurement.instrument, last=last)
    )
    return {day: entries for day, entries in found if entries}


def attempt_at(
    listing: Listing, scanner: ScannerMonitor, options: FitOptions, instrument: Instrument | None = None
) -> Attempt:
    """The digests of a fit's inputs as they are now. Of the solar index, which grows daily, only presence counts."""
    instrument = instrument or scanner.configured
    inputs = model_dependencies(instrument, scanner.model().references)
    inputs |= instrument.keydata.digests(["bad_pixels", "wls_burn_in", "events"])
    inputs |= {"settings": digest_of((options, scanner.priors, bool(instrument.keydata.solar_activity)))[:16]}
    days = {day: digest_of([entry.id for entry in entries])[:8] for day, entries in listing.items()}
    return Attempt(datetime.now(UTC), days, inputs)


def fit_model(
    listing: Listing, scanner: ScannerMonitor, instrument: Instrument, options: FitOptions, progress: Progress
) -> Fitted:
    """Fit with the tables of `instrument`, and cross-validate against those. The model in force has no part in it."""
    from mfactor.science.record.fit import fit_record

    def load(day: date) -> list[Measurement]:
        found = []
        for entry in listing[day]:
            with suppress(DamagedRecordError):  # It has been set aside, and `status` names it.
                found.append(scanner.archive.load(entry, Measurement))
        return found

    references = scanner.model().references
    instrument = replace(instrument, keydata=replace(instrument.keydata, instrument_model=None))
    fit = fit_record(
        list(listing), load, replace(scanner.model(), instrument=instrument), options, scanner.priors, progress
    )
    fitted_with, now = model_dependencies(instrument, references), datetime.now(UTC)
    file = model_bytes(FittedModel(fit.model, fitted_with))
    sha256 = hashlib.sha256(file).hexdigest()
    summary = FitSummary(
        name=f"{now:%Y%m%d_%H%M%S}_{sha256[:8]}",
        time=now,
        sha256=sha256,
        first_day=fit.model.first_day,
        last_day=fit.model.last_day,
        days=int(fit.days),
        measurements=int(fit.measurements),
        reduced_chi_square=float(fit.reduced_chi_square),
        compared_with=None,
        left_out_days=len(fit.left_out),
        gain=float(sum(day.new - day.in_force for day in fit.left_out)),
        is_better=bool(fit.is_better),
        ambiguity=fit.ambiguity,
        unexplained=fit.unexplained,
        simulated=any(reference.simulated for reference in references.values()),
        fitted_with=fitted_with,
    )
    return Fitted(summary, fit, file)


def digest_in_use(instrument: Instrument) -> str | None:
    keydata = instrument.keydata
    return keydata.digests([INSTRUMENT_MODEL])[INSTRUMENT_MODEL] if keydata.instrument_model else None

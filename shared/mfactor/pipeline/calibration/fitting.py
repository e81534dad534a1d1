"""Fit the instrument model to all that the archive holds."""

import hashlib
import os
from collections.abc import Callable, Iterable, Iterator
from contextlib import suppress
from dataclasses import dataclass, replace
from datetime import UTC, date, datetime
from functools import partial
from typing import IO

import numpy as np

from mfactor.archive.avro import DamagedFileError
from mfactor.archive.measurements import Archive, Entry, M
from mfactor.archive.record_fits import Attempt, FitSummary
from mfactor.config.settings import INSTRUMENT_MODEL
from mfactor.execution import Executor, in_turn
from mfactor.formats.model_file import FittedModel, model_bytes
from mfactor.pipeline.calibration.dependencies import model_dependencies
from mfactor.pipeline.monitors.base import digest_of
from mfactor.pipeline.monitors.scanner import ScannerMonitor
from mfactor.science.instrument.earth_views import EarthViews
from mfactor.science.instrument.keydata import Instrument
from mfactor.science.instrument.measurement import Measurement
from mfactor.science.instrument.options import FitOptions
from mfactor.science.record.normal_points import Spectrum
from mfactor.science.record.report import RecordFit

Progress = Callable[[float], None]
Listing = dict[date, list[Entry]]

# So many days are read in less time than it takes to start further processes.
FEW_DAYS = 300


@dataclass(frozen=True, eq=False)
class Fitted:
    """`file` is the model as it is stored."""

    summary: FitSummary
    report: RecordFit
    file: bytes

    @property
    def problem(self) -> str | None:
        """Why its model is not to be used."""
        return None if self.summary.is_better else "it predicts the left-out days worse than the tables alone do"


def listing_of(archive: Archive, last: date = date.max) -> Listing:
    """The measurements in force, and the Earth views, by day."""
    listing: Listing = {}
    for instrument in (Measurement.instrument, EarthViews.instrument):
        for day in archive.days(instrument, last=last):
            listing.setdefault(day, []).extend(archive.entries(instrument, day))
    return {day: entries for day, entries in sorted(listing.items()) if entries}


def attempt_at(
    listing: Listing, scanner: ScannerMonitor, options: FitOptions, instrument: Instrument | None = None
) -> Attempt:
    """The digests of a fit's inputs as they are now. Of the solar index, which grows daily, only presence counts."""
    instrument = instrument or scanner.configured
    inputs = model_dependencies(instrument, scanner.model().references)
    inputs |= instrument.keydata.digests(["bad_pixels", "wls_burn_in", "events"])
    inputs |= {"settings": digest_of((options, scanner.priors, bool(instrument.keydata.solar_activity)))[:16]}
    if (profile := instrument.profile).targets or profile.tied_paths:
        inputs["earth"] = digest_of((profile.targets, profile.empirical_surfaces, sorted(profile.tied_paths)))[:16]
    days = {day: digest_of([entry.id for entry in entries])[:8] for day, entries in listing.items()}
    return Attempt(datetime.now(UTC), days, inputs)


def fit_model(
    listing: Listing,
    scanner: ScannerMonitor,
    instrument: Instrument,
    options: FitOptions,
    progress: Progress,
    executor: Executor = in_turn,
) -> Fitted:
    """Fit with the tables of `instrument`, and cross-validate against those. The model in force has no part in it."""
    from mfactor.science.record.fit import fit_record

    days = [day for day, entries in listing.items() if entries[0].instrument == Measurement.instrument]
    kinds, pixels = {target.kind for target in instrument.profile.targets}, instrument.profile.pixels
    # Those of a profile with other bands, or of later days than the monitoring has, cannot be modelled.
    entries = (e for day, of_day in listing.items() if days and day <= days[-1] for e in of_day if e.kind in kinds)
    views = (view for view in _loaded(scanner.archive, entries, EarthViews) if view.signal.shape[1] == pixels)
    references = scanner.model().references
    instrument = replace(instrument, keydata=replace(instrument.keydata, instrument_model=None))
    model = replace(scanner.model(), instrument=instrument)
    load, executor = partial(_measurements, scanner.archive, listing), executor if len(days) > FEW_DAYS else in_turn
    with scanner.archive.scratch_file() as spool:
        fit = fit_record(days, load, model, options, scanner.priors, progress, views, executor, partial(_kept, spool))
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


def _kept(file: IO[bytes], spectrum: Spectrum) -> Callable[[], Spectrum]:
    start, size = file.seek(0, os.SEEK_END), file.write(spectrum.tobytes())

    def read() -> Spectrum:
        file.seek(start)
        return np.frombuffer(file.read(size), np.float32)

    return read


def _measurements(archive: Archive, listing: Listing, day: date) -> list[Measurement]:
    return list(_loaded(archive, listing[day], Measurement))


def _loaded(archive: Archive, entries: Iterable[Entry], kind: type[M]) -> Iterator[M]:
    for entry in (entry for entry in entries if entry.instrument == kind.instrument):
        with suppress(DamagedFileError):  # It has been set aside, and `status` names it.
            yield archive.load(entry, kind)


def digest_in_use(instrument: Instrument) -> str | None:
    keydata = instrument.keydata
    return keydata.digests([INSTRUMENT_MODEL])[INSTRUMENT_MODEL] if keydata.instrument_model else None

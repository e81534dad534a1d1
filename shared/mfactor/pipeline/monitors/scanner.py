"""The scanner monitor: each day's simple m-factors, and its thickness fit if the day is complete."""

import math
from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from datetime import date, datetime, timedelta

from mfactor.archive.avro import DamagedFileError
from mfactor.archive.measurements import Archive, Entry
from mfactor.archive.results import Results
from mfactor.errors import MissingInputError
from mfactor.pipeline.calibration.dependencies import with_checked_model
from mfactor.pipeline.monitors.base import Monitor, digest_of
from mfactor.pipeline.monitors.first_measurements import FirstMeasurements
from mfactor.pipeline.monitors.scanner_summary import (
    SUMMARY_DAYS,
    WEEK_DAYS,
    DaySummary,
    scanner_charts,
    scanner_facts,
    scanner_gauges,
)
from mfactor.pipeline.monitors.summary import Summary, listed
from mfactor.pipeline.plots import Plot
from mfactor.science.daily import analyse_day
from mfactor.science.instrument.keydata import Instrument, Origin
from mfactor.science.instrument.measurement import AnyMeasurement, Measurement
from mfactor.science.instrument.options import FitOptions, Priors
from mfactor.science.instrument.plausibility import check_against_reference, check_measurement
from mfactor.science.model.day import ScannerDay
from mfactor.science.observe.known import solar_excursions
from mfactor.science.observe.scanner import ScannerModel, lacking_references
from mfactor.science.spectra.selection import select_adjacent_spectra, select_references

# Raise this with any change of the code that changes a stored result.
METHOD_VERSION = "12"
_FIT_TABLES = ("contaminant", "aluminium", "oxide", "materials", "polarisation", "fit_weights")
# A day's notices stay in the status for four deliveries.
NOTICE_DAYS = 28


@dataclass(frozen=True, eq=False)
class _References:
    """What follows from the reference day's entries. In place of the model, a text says which reference is missing."""

    entries: list[Entry]
    adjacent_spectra: list[Entry]
    model: ScannerModel | str
    instrument: Instrument
    set_aside: str | None


class ScannerMonitor(Monitor[ScannerDay]):
    name = "scanner"
    instrument = Measurement.instrument
    result_type = ScannerDay
    feeds_deliveries = True

    def __init__(
        self, archive: Archive, results: Results, spectrometer: Instrument, options: FitOptions, priors: Priors
    ) -> None:
        super().__init__(archive, results)
        # With its instrument model, whether or not that still holds.
        self.configured, self._profile, self.options = spectrometer, spectrometer.profile, options
        self.priors = priors
        self._profile_digest = digest_of(self._profile)
        self._loaded: _References | None = None
        self._first = FirstMeasurements(archive, self._profile)

    @property
    def spectrometer(self) -> Instrument:
        """The configured instrument, less its instrument model if that is set aside."""
        return self._load().instrument if self.configured.keydata.instrument_model else self.configured

    def with_instrument(self, spectrometer: Instrument) -> "ScannerMonitor":
        return ScannerMonitor(self.archive, self.results, spectrometer, self.options, self.priors)

    def model_set_aside(self) -> str | None:
        """Why the configured instrument model is not used."""
        return self._load().set_aside if self.configured.keydata.instrument_model else None

    def model(self) -> ScannerModel:
        self._first.forget()
        return self._references()[1]

    def off_reason(self) -> str | None:
        return model if isinstance(model := self._load().model, str) else None

    def check(self, measurement: AnyMeasurement, now: datetime) -> None:
        assert isinstance(measurement, Measurement)
        check_measurement(measurement, self.spectrometer, now)
        if measurement.time.date() == self._profile.reference_day or isinstance(model := self._load().model, str):
            return
        reference = model.references.get(measurement.state)
        if reference and reference.radiometric == measurement.radiometric:
            # One that seems too bright is kept, as the fault may lie with the reference.
            check_against_reference(measurement, reference, self.spectrometer, max_level=math.inf)

    def concerns_other_days(self, day: date) -> bool:
        self._first.notice(self.archive.entries(self.instrument, day))
        days = {self._profile.reference_day, *(entry.time.date() for entry in self._load().entries)}
        return day in days or day in self._profile.adjacent_days

    def basis(self, day: date, entries: Sequence[Entry]) -> dict[str, str]:
        """Only what this day uses, so that a change of key data leaves the other days alone."""
        self._first.notice(entries)
        reference_entries, model = self._references()
        references, keydata = " ".join(entry.id for entry in reference_entries), model.instrument.keydata
        basis = {"method": METHOD_VERSION, "profile": self._profile_digest, "references": references}
        if model.adjacent_spectra:
            basis["witnesses"] = " ".join(entry.id for entry in self._load().adjacent_spectra)
        basis["cleaning"] = self.options.method
        basis["bad_pixels"] = keydata.bad_pixels.digest_on(day, self._profile.reference_day)
        tables = ["angles"]
        if self.may_be_complete([entry.id for entry in entries]):
            basis["fit"] = repr((self.options, self.priors))
            tables += _FIT_TABLES
            if self.options.method == "robust":
                tables += ["events", *["instrument_model"] * bool(keydata.instrument_model)]
                basis["sun"] = repr(solar_excursions([day.toordinal()], {}, model.instrument))
        if min(day, self._profile.reference_day) < max(self._profile.wls_burn_days, default=date.min):
            tables.append("wls_burn_in")
        return basis | keydata.digests(tables)

    def compute(self, day: date, entries: Sequence[Entry]) -> ScannerDay:
        return analyse_day(
            day,
            [self.archive.load(entry, Measurement) for entry in entries],
            self._references()[1],
            self.options,
            self.priors,
        )

    def outcome(self, result: ScannerDay) -> str:
        return "fitted" if result.good_fit else "fit_failed" if result.fit else "incomplete"

    def notices(self, result: ScannerDay) -> list[str]:
        return notices_of(result)

    def key_data(self) -> Sequence[Origin]:
        return self.spectrometer.keydata.origins

    def charts(self, results: Iterable[ScannerDay]) -> tuple[Plot, ...]:
        return scanner_charts([DaySummary.of(day) for day in results], self._profile)

    def summary(self, today: date) -> Summary:
        jobs = list(self.jobs(today - timedelta(days=SUMMARY_DAYS), today))
        wanted = (job for job in jobs if self.may_be_complete(job.inputs) or (today - job.day).days < WEEK_DAYS)
        days = list(filter(None, map(self.stored, wanted)))
        notices = [notice for day in days if (today - day.day).days < NOTICE_DAYS for notice in self.notices(day)]
        brief = [DaySummary.of(day) for day in days]
        # The running estimate needs no complete day, and some instruments have none but the reference day.
        expected = (job for job in jobs if job.day != self._profile.reference_day and self.may_be_complete(job.inputs))
        expects_fits = any(jobs if self.options.method == "note" else expected)
        facts, gauges = scanner_facts(brief, self._profile), scanner_gauges(brief, today, expects_fits, self._profile)
        if "contaminant" in self.spectrometer.keydata.stand_ins and any(day.good_fit for day in days):
            facts += ("the contaminant is a stand-in; `mfactor keydata fit` derives it from the record",)
        charts = listed(scanner_charts(brief, self._profile)[:1])
        return Summary("Scanner model", self.off_reason(), facts, tuple(notices), gauges, charts)

    def paths_of(self, ids: Sequence[str]) -> set[str]:
        kinds = {Entry(self.instrument, name).kind for name in ids}
        return {state.path for state in self._profile.states if state.kind in kinds}

    def may_be_complete(self, ids: Sequence[str]) -> bool:
        return self._profile.is_complete(self.paths_of(ids))

    def _references(self) -> tuple[list[Entry], ScannerModel]:
        loaded = self._load()
        if isinstance(loaded.model, str):
            raise MissingInputError(loaded.model)
        return loaded.entries, loaded.model

    def _load(self) -> _References:
        while True:
            entries = self.archive.entries(self.instrument, self._profile.reference_day)
            if entries and self.options.method != "note":
                entries += self._first.of_states_beside(entries)
            around = [
                entry for day in self._profile.adjacent_days for entry in self.archive.entries(self.instrument, day)
            ]
            if (loaded := self._loaded) and (loaded.entries, loaded.adjacent_spectra) == (entries, around):
                return loaded
            try:
                references = select_references([self.archive.load(e, Measurement) for e in entries], self._profile)
                instrument, set_aside = with_checked_model(self.configured, references, self.options.method)
                adjacent_spectra = select_adjacent_spectra(
                    [self.archive.load(e, Measurement) for e in around], self._profile
                )
                model = lacking_references(references, self._profile, self.options.method) or ScannerModel(
                    instrument, references, adjacent_spectra
                )
                self._loaded = _References(entries, around, model, instrument, set_aside)
            except DamagedFileError:
                continue  # It has been set aside, so the next listing lacks it.


def notices_of(result: ScannerDay) -> list[str]:
    failure = result.fit and result.fit.failure
    failed = [f"the fit of {result.day} failed and is not used: {failure}"] if failure else []
    if result.good_fit and result.good_fit.doubt:
        failed.append(f"the fit of {result.day} is in doubt: {result.good_fit.doubt}")
        if result.good_fit.suspect == "contaminant":
            failed[-1] += "; `mfactor keydata fit` derives a better one from the record"
    return [*(f"not used on {result.day}: {refusal}" for refusal in result.refusals), *failed]

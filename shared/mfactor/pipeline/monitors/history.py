"""The scanner monitor's stored days, read as a timeline: for a delivery, or for any span."""

from collections.abc import Collection, Iterable, Iterator, Mapping
from dataclasses import dataclass, replace
from datetime import date, timedelta
from functools import cached_property

from mfactor.archive.results import Failure, Job
from mfactor.errors import MissingInputError
from mfactor.pipeline.monitors.base import digest_of
from mfactor.pipeline.monitors.scanner import METHOD_VERSION, ScannerMonitor
from mfactor.science.degradation.estimate.day import ScannerDay
from mfactor.science.degradation.model import ScannerModel, missing_reference
from mfactor.science.degradation.options import Priors, TimelineOptions
from mfactor.science.degradation.screen.screening import Screened, screen
from mfactor.science.degradation.timeline.solar import SolarResponse, most_variable_blocks, solar_response
from mfactor.science.degradation.timeline.support import supporting_days
from mfactor.science.degradation.timeline.timeline import DayValues, Timeline, pmd_normalisation_span, points_of
from mfactor.science.delivery.calendar import WEEK, delivered_days
from mfactor.science.instrument.keydata import Instrument

OUTLOOK = "outlook"
# Raise this with any change of the code that gives other values from the same days.
TIMELINE_VERSION = "3"
# The gate compares a delivery with a complete day of each of the last four quarters.
RECORD_DAYS = (91, 182, 273, 364)
# A scaling day with no measurement this near would scale all m-factors by a guess.
SCALING_REACH = timedelta(days=14)


class PendingError(Exception):
    """A day that the workers have yet to compute."""

    def __init__(self, day: date) -> None:
        super().__init__(day)
        self.day = day


@dataclass(frozen=True, eq=False)
class Outlook:
    """The days of a delivery, and the day a week before it for a content check with no earlier delivery."""

    week_before: DayValues
    days: tuple[DayValues, ...]
    pmd_normalisation_day: date | None


@dataclass(frozen=True, eq=False)
class SolarRecord:
    """The stored days from which the response to the solar index is taken, in blocks, with their jobs."""

    model: ScannerModel
    priors: Priors
    blocks: list[list[ScannerDay]]
    jobs: list[Job]

    @cached_property
    def response(self) -> SolarResponse | None:
        blocks = [screen(block, self.model, self.priors).days for block in self.blocks]
        return solar_response(blocks, self.model, self.priors) if blocks else None


@dataclass(frozen=True, eq=False)
class SupportingDays:
    """The stored days that a span rests on, with their jobs, and the days that were given up."""

    model: ScannerModel
    options: TimelineOptions
    priors: Priors
    days: list[ScannerDay]
    jobs: list[Job]
    given_up: list[Failure]
    sun: SolarRecord
    scaling: "SupportingDays | None" = None

    @property
    def all_jobs(self) -> list[Job]:
        return self.jobs + self.sun.jobs + (self.scaling.jobs if self.scaling else [])

    @cached_property
    def screened(self) -> Screened:
        return screen(self.days, self.model, self.priors)

    def timeline(self, without: Collection[str] = ()) -> Timeline:
        day = self.options.scaling_day
        scaled_to = self.scaling.timeline().at(day) if self.scaling and day else None
        days = self.screened.without(without)
        return Timeline(days, self.model, self.options, self.priors, self.sun.response, scaled_to)


@dataclass(frozen=True, eq=False)
class Plan:
    """All that a delivery of `day` is made from."""

    day: date
    data_until: date
    support: SupportingDays
    job: Job

    def compute(self, without: Collection[str] = ()) -> Outlook:
        timeline = self.support.timeline(without)
        days = delivered_days(self.day, self.support.model.instrument.profile.delivery)
        return Outlook(timeline.at(self.day - WEEK), tuple(map(timeline.at, days)), timeline.pmd_normalisation_day)


def index_digest(instrument: Instrument, days: Iterable[date]) -> str | None:
    """The solar index grows every day, so only its values on the days in use count."""
    activity, used = instrument.keydata.solar_activity, sorted({instrument.profile.reference_day, *days})
    return digest_of([(activity.at(day), activity.covers(day)) for day in used]) if activity else None


class History:
    """With `compute`, a missing day is computed on the spot. Without, it raises PendingError."""

    def __init__(
        self, monitor: ScannerMonitor, options: TimelineOptions, compute: bool, rules: Mapping[str, str]
    ) -> None:
        """`rules` are the `delivery.*` settings. They change no value here, and only go into the plan's key."""
        self._monitor, self._options, self._compute, self._rules = monitor, options, compute, rules

    def plan(self, day: date, data_until: date) -> Plan:
        instrument = self._monitor.spectrometer
        days = delivered_days(day, instrument.profile.delivery)
        support = self.support(min(days[0], day - WEEK), days[-1], data_until)
        if missing := sorted(
            {s for found in support.days if found.day >= day - WEEK for s in found.missing_references}
        ):
            raise MissingInputError(
                missing_reference(" and of ".join(f"state {s}" for s in missing), instrument.profile)
            )
        tables = instrument.keydata.digests([origin.name for origin in instrument.keydata.origins])
        if index := index_digest(instrument, (job.day for job in support.all_jobs)):
            tables["solar_activity"] = index
        method = f"{METHOD_VERSION}.{TIMELINE_VERSION}"
        basis = {"method": method, "timeline": repr((self._options, support.priors)), **self._rules, **tables}
        inputs = tuple(job.key for job in support.all_jobs)
        return Plan(day, data_until, support, Job(OUTLOOK, day, inputs, basis))

    def earlier_days(self, day: date) -> list[ScannerDay]:
        """The last complete day before each of `RECORD_DAYS` ago. Only the gate's checks use them."""
        monitor, found = self._monitor, {}
        for last in (day - timedelta(days=back) for back in RECORD_DAYS):
            jobs = monitor.jobs(last - timedelta(days=RECORD_DAYS[0]), last, newest_first=True)
            results = (self._result(job, []) for job in jobs if monitor.may_be_complete(job.inputs))
            if result := next((result for result in results if result and result.good_fit), None):
                found[result.day] = result
        return list(found.values())

    def solar_record(self, data_until: date) -> SolarRecord:
        monitor, model = self._monitor, self._monitor.model()
        activity, blocks, jobs = model.instrument.keydata.solar_activity, [], []
        days = monitor.archive.days(monitor.instrument, last=data_until)
        for block in most_variable_blocks(days, activity) if activity else ():
            results = [(job, self._result(job, [])) for job in monitor.jobs(block[0], block[-1])]
            jobs += [monitor.job(job.day) or job for job, result in results if result]
            blocks.append([result for _, result in results if result])
        return SolarRecord(model, monitor.priors, blocks, jobs)

    def support(self, first: date, last: date, data_until: date, sun: SolarRecord | None = None) -> SupportingDays:
        found = self._support(first, last, data_until, sun)
        if not (day := self._options.scaling_day):
            return found
        if not any(self._monitor.jobs(day - SCALING_REACH, min(day + SCALING_REACH, data_until))):
            raise MissingInputError(
                f"timeline.scaling_day is {day}, and no measurement lies within {SCALING_REACH.days} days of it"
            )
        return replace(found, scaling=self._support(day, day, data_until, found.sun))

    def _support(self, first: date, last: date, data_until: date, sun: SolarRecord | None) -> SupportingDays:
        model, jobs = self._monitor.model(), self._monitor.jobs
        read: dict[date, Job] = {}
        given_up: list[Failure] = []

        def results(found: Iterator[Job]) -> Iterator[ScannerDay]:
            for job in found:
                if result := self._result(job, given_up):
                    # A record that was found damaged on the way is no input.
                    read[job.day] = job if self._monitor.results.has(job) else self._monitor.job(job.day) or job
                    yield result

        forward = results(jobs(last, data_until))
        backward = results(jobs(last=min(last - timedelta(days=1), data_until), newest_first=True))
        days = {day.day: day for day in supporting_days(first, forward, backward, model, self._options)}
        for day in results(jobs(*pmd_normalisation_span(model.instrument.profile))):
            if "pmd" in points_of(day, model.instrument, self._options):
                days[day.day] = day
                break
        order = sorted(days)
        stored, used, sun = (
            [days[day] for day in order],
            [read[day] for day in order],
            sun or self.solar_record(data_until),
        )
        return SupportingDays(model, self._options, self._monitor.priors, stored, used, given_up, sun)

    def _result(self, job: Job, given_up: list[Failure]) -> ScannerDay | None:
        if result := self._monitor.stored(job):
            return result
        if failure := self._monitor.results.given_up(job):
            given_up.append(failure)
            return None
        if not self._compute:
            raise PendingError(job.day)
        return self._monitor.stored_or_run(job)

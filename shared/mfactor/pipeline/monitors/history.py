"""The scanner monitor's stored days, read as a timeline: for a delivery, or for any span."""

from collections.abc import Iterable, Iterator, Mapping
from dataclasses import dataclass, replace
from datetime import date, timedelta
from functools import cached_property

from mfactor.archive.results import Failure, Job
from mfactor.errors import MissingInputError
from mfactor.pipeline.monitors.base import digest_of
from mfactor.pipeline.monitors.scanner import METHOD_VERSION, ScannerMonitor
from mfactor.science import constants as const
from mfactor.science.daily import windows_of
from mfactor.science.delivery.calendar import WEEK, delivered_days
from mfactor.science.instrument.keydata import Instrument
from mfactor.science.instrument.options import FitOptions, Priors, TimelineOptions
from mfactor.science.model.day import ScannerDay
from mfactor.science.note.support import supporting_days
from mfactor.science.note.tracks import NoteTracks, points_of, screened_days
from mfactor.science.observe.scanner import ScannerModel, missing_reference
from mfactor.science.track.doubt import Doubt, doubt_of
from mfactor.science.track.estimate import Estimate
from mfactor.science.track.screening import Anomaly, Screened, screen
from mfactor.science.track.support import read_outward
from mfactor.science.track.timeline import PmdNormalisation, Timeline, Tracks, pmd_normalisation_span
from mfactor.science.track.values import DayValues
from mfactor.science.track.window import Windows

OUTLOOK = "outlook"
# Raise this with any change of the code that gives other values from the same days.
TIMELINE_VERSION = "11"
# A scaling day with no measurement this near would scale all m-factors by a guess.
SCALING_REACH = timedelta(days=14)
DAY = timedelta(days=1)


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
    anomalies: tuple[Anomaly, ...] = ()
    doubt: Doubt | None = None


@dataclass(frozen=True)
class Method:
    fit: FitOptions
    priors: Priors
    timeline: TimelineOptions


@dataclass(frozen=True, eq=False)
class SupportingDays:
    """The stored days that a span rests on, with their jobs, and the days that were given up.

    `pmd_day` is the one that normalises the PMDs, if that is not the reference day.
    """

    model: ScannerModel
    method: Method
    first: date
    last: date
    days: list[ScannerDay]
    jobs: list[Job]
    given_up: list[Failure]
    pmd_day: ScannerDay | None = None
    scaling: "SupportingDays | None" = None

    @property
    def all_jobs(self) -> list[Job]:
        return self.jobs + (self.scaling.jobs if self.scaling else [])

    @property
    def anomalies(self) -> list[Anomaly]:
        return self._tracks.anomalies if isinstance(self._tracks, Estimate) else self.screened.anomalies

    @property
    def doubt(self) -> Doubt | None:
        """The note's method claims no more than its own fit."""
        if self.method.fit.method == "note":
            return None
        return doubt_of(self.screened.solutions, self.windows, self.screened.unscreened)

    def timeline(self) -> Timeline:
        day, profile = self.method.timeline.scaling_day, self.model.instrument.profile
        scaled_to = self.scaling.timeline().at(day) if self.scaling and day else None
        has_pmds = any(obs.pmd_mfactor is not None for result in self.days for obs in result.observations)
        pmds = PmdNormalisation(profile.reference_day) if has_pmds else None
        if self.pmd_day:
            days = {result.day: result for result in (*self.days, self.pmd_day)}.values()
            residual = NoteTracks(days, self.model, self.method.timeline).pmd_residual(self.pmd_day.day)
            pmds = PmdNormalisation(self.pmd_day.day, 1.0 if residual is None else residual)
        return Timeline(self._tracks, self.model, pmds, scaled_to)

    @property
    def windows(self) -> Windows:
        return windows_of(self.model, self.method.fit, self.method.priors)

    @cached_property
    def screened(self) -> Screened:
        observations = [obs for day in self.days for obs in day.observations]
        return screen(observations, self.first, self.last, self.method.timeline.horizon_days, self.windows)

    @cached_property
    def _tracks(self) -> Tracks:
        if self.method.fit.method == "note":
            days = screened_days(self.days, self.screened.observations, self.model.instrument.profile)
            return NoteTracks(days, self.model, self.method.timeline)
        return Estimate(self.screened, self.windows)


@dataclass(frozen=True, eq=False)
class Plan:
    """All that a delivery of `day` is made from."""

    day: date
    data_until: date
    support: SupportingDays
    job: Job

    def compute(self) -> Outlook:
        support, timeline = self.support, self.support.timeline()
        days = tuple(map(timeline.at, delivered_days(self.day, support.model.instrument.profile.delivery)))
        pmd_day = timeline.pmds.day if timeline.pmds else None
        return Outlook(timeline.at(self.day - WEEK), days, pmd_day, tuple(support.anomalies), support.doubt)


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
            {s for result in support.days if result.day >= day - WEEK for s in result.missing_references}
        ):
            raise MissingInputError(
                missing_reference(" and of ".join(f"state {s}" for s in missing), instrument.profile)
            )
        tables = instrument.keydata.digests([origin.name for origin in instrument.keydata.origins])
        if index := index_digest(instrument, (job.day for job in support.all_jobs)):
            tables["solar_activity"] = index
        method = f"{METHOD_VERSION}.{TIMELINE_VERSION}"
        basis = {"method": method, "timeline": repr(support.method), **self._rules, **tables}
        inputs = tuple(job.key for job in support.all_jobs)
        return Plan(day, data_until, support, Job(OUTLOOK, day, inputs, basis))

    def support(self, first: date, last: date, data_until: date) -> SupportingDays:
        support = self._support(first, last, data_until)
        if not (day := self._options.scaling_day):
            return support
        if not any(self._monitor.jobs(day - SCALING_REACH, min(day + SCALING_REACH, data_until))):
            raise MissingInputError(
                f"timeline.scaling_day is {day}, and no measurement lies within {SCALING_REACH.days} days of it",
                code="no_scaling_day",
            )
        return replace(support, scaling=self._support(day, day, data_until))

    def _support(self, first: date, last: date, data_until: date) -> SupportingDays:
        monitor, model, given_up = self._monitor, self._monitor.model(), list[Failure]()
        profile, read = model.instrument.profile, dict[date, tuple[Job, ScannerDay]]()

        def result(job: Job) -> ScannerDay | None:
            if job.day not in read and (computed := self._result(job, given_up)):
                # A measurement that was found damaged on the way is no input.
                read[job.day] = job if monitor.results.has(job) else monitor.job(job.day) or job, computed
            return read[job.day][1] if job.day in read else None

        def outward(edge: date, near: timedelta, count: int, jobs: Iterator[Job]) -> None:
            def usable(job: Job) -> list[str]:
                observations = computed.observations if (computed := result(job)) else ()
                return [obs.path for obs in observations if not model.instrument.is_unavailable(obs.state, job.day)]

            days = ((job.day, monitor.paths_of(job.inputs), job) for job in jobs)
            read_outward(edge, near, count, days, usable, profile)

        if monitor.options.method == "note":
            forward = filter(None, map(result, monitor.jobs(last, data_until)))
            backward = filter(None, map(result, monitor.jobs(last=min(last - DAY, data_until), newest_first=True)))
            days = supporting_days(first, forward, backward, model, self._options)
        else:
            outward(
                min(first, data_until),
                const.WINDOW_BEFORE,
                const.MIN_EARLIER_POINTS,
                monitor.jobs(last=min(first, data_until), newest_first=True),
            )
            for job in monitor.jobs(first, min(last, data_until)):
                result(job)
            outward(last, const.WINDOW_AFTER, 1, monitor.jobs(last + DAY, data_until))
            days = [read[day][1] for day in sorted(read)]
        early = filter(
            None, map(result, monitor.jobs(*pmd_normalisation_span(profile)) if profile.pmd_wavelength_nm else ())
        )
        pmd_day = next((day for day in early if "pmd" in points_of(day, model.instrument, self._options)), None)
        jobs = [read[day][0] for day in sorted({used.day for used in (*days, pmd_day) if used})]
        method = Method(monitor.options, monitor.priors, self._options)
        return SupportingDays(model, method, first, last, days, jobs, given_up, pmd_day)

    def _result(self, job: Job, given_up: list[Failure]) -> ScannerDay | None:
        if result := self._monitor.stored(job):
            return result
        if failure := self._monitor.results.given_up(job):
            given_up.append(failure)
            return None
        if not self._compute:
            raise PendingError(job.day)
        return self._monitor.stored_or_run(job)

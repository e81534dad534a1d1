"""What every check of the gate looks at, and the measure of harm that they share."""

from collections.abc import Collection, Iterable, Sequence
from dataclasses import dataclass
from datetime import date
from functools import cached_property

import numpy as np

from mfactor.archive.measurements import Entry
from mfactor.archive.report import Baseline
from mfactor.arrays import Floats, Mask
from mfactor.config.settings import DeliverySettings
from mfactor.pipeline.gate.processor import Applied, Processor
from mfactor.pipeline.monitors.history import Outlook, Plan
from mfactor.science.degradation.estimate.day import ScannerDay
from mfactor.science.degradation.estimate.fit import Fit
from mfactor.science.degradation.observe.observation import Observation
from mfactor.science.degradation.screen.departure import NOISE_SIGMAS, noise_of
from mfactor.science.degradation.screen.screening import Anomaly
from mfactor.science.degradation.timeline.timeline import DayValues
from mfactor.science.delivery.calendar import WEEK
from mfactor.science.delivery.correction_check import (
    END_TO_END,
    by_block,
    erratic_pixels,
    judged,
    log_changes,
    pixel_limits,
    reported,
)
from mfactor.science.delivery.verdict import HARMLESS, Harm
from mfactor.science.estimation.scan import SCAN_ANGLES, uncertainty_grid_nm
from mfactor.science.instrument.keydata import Instrument
from mfactor.science.instrument.profile import PathName, Profile

# An uncertainty counts as an error of so many sigma, which covers 95 %.
COVERAGE_SIGMAS = 2.0
# A pixel's noise is the median of so many of the newest measurements, so that a bad one cannot widen the limits.
NOISE_POINTS = 5
# So many of the newest fits say what is usual: the fewest that have a majority.
RECENT_FITS = 3
# A larger ln(error) is stated as this one, which keeps it finite.
MAX_LOG_ERROR = 10.0
OPTICAL_TABLES = ("contaminant", "polarisation")


@dataclass(frozen=True, eq=False)
class Evidence:
    """`days` is what a processor gets from the files, and `before` what it had on the `baseline` day.

    `since` is the last day that needs no finding any more: earlier deliveries have reported it, or a release covers it.
    A change up to `accepted_until` has been released as real.
    """

    name: str
    plan: Plan
    outlook: Outlook
    days: Sequence[Applied]
    baseline: Baseline
    before: Applied
    since: date
    accepted_until: date
    processor: Processor
    settings: DeliverySettings
    reference_ids: Sequence[str]

    @property
    def instrument(self) -> Instrument:
        return self.plan.support.model.instrument

    @property
    def profile(self) -> Profile:
        return self.instrument.profile

    @property
    def optical_stand_ins(self) -> list[str]:
        return [name for name in OPTICAL_TABLES if name in self.instrument.keydata.stand_ins]

    @property
    def recent_days(self) -> list[ScannerDay]:
        return [day for day in self.plan.support.screened.days if day.day > self.since]

    def reference_id(self, state: int) -> str:
        slot = Entry.of(self.plan.support.model.references[state]).slot
        return next(name for name in self.reference_ids if name.startswith(slot))

    def series(self, path: PathName) -> list[Observation]:
        """The screened measurements of a path, oldest first."""
        return [observation for day in self.plan.support.screened.days if (observation := day.observation(path))]

    def run_of(self, jump: Anomaly) -> list[str]:
        """Its measurement, and those that follow it before the series returns."""
        later = (
            observation
            for observation in self.series(jump.path)
            if jump.day < observation.time.date() < (jump.back or date.max)
        )
        return [jump.measurement, *(observation.name for observation in later)]

    @cached_property
    def fits(self) -> list[tuple[ScannerDay, Fit]]:
        """The usable ones since the reference day, oldest first."""
        days = (day for day in self.plan.support.screened.days if day.day != self.profile.reference_day)
        return [(day, day.good_fit) for day in days if day.good_fit]

    def has_stepped(self, path: PathName) -> bool:
        """Whether screening has found a jump in its series, and no return."""
        findings = self.plan.support.screened.findings
        return any(found.kind == "jump" and found.path == path and not found.back for found in findings)

    @cached_property
    def recurring_suspect(self) -> str | None:
        """What every recent fit suspects, or a light path that several do although its series is smooth."""
        named = [fit.suspect for _, fit in self.fits[-RECENT_FITS:]]
        if len(set(named)) == 1:
            return named[0]
        return next((p for p in self.profile.measured if named.count(p) > 1 and not self.has_stepped(p)), None)

    def served_by(self, measured: PathName | None) -> list[PathName]:
        """The delivered paths that take their residual from this one. None stands for any."""
        return [path for path in self.profile.delivered if measured in (None, self.profile.residual_path(path))]

    @cached_property
    def noise(self) -> dict[PathName, Floats]:
        """What noise alone may do to each pixel of a path within a week."""
        recent = {p: self.series(self.profile.residual_path(p))[-NOISE_POINTS:] for p in self.profile.delivered}
        return {
            path: NOISE_SIGMAS
            * np.median([noise_of(observation, self.profile) for observation in found], axis=0)
            * np.sqrt(self.profile.state(found[-1].state).independent_share(WEEK))
            for path, found in recent.items()
        }

    @cached_property
    def limits(self) -> dict[PathName, Floats]:
        """Of ln(correction), by pixel (ATBD eq. 53)."""
        limits = pixel_limits(self.profile, self.settings.correction_limit_factor)
        return {path: limits + noise for path, noise in self.noise.items()}

    def harm(self, path: PathName, log_error: Floats, day: date | None = None, where: str = END_TO_END) -> Harm:
        """At the pixel that is furthest beyond its limit or, if none is, at the largest error. NaN counts as none.

        See ATBD eq. 54.
        """
        profile, limits = self.profile, self.limits[path]
        sizes = np.abs(judged(log_error, profile))
        if has_limit := bool((sizes >= limits).any()):
            pixel = int(np.argmax(sizes / limits))
        else:
            sizes = np.abs(np.nan_to_num(log_error))
            has_limit = not erratic_pixels(profile)[pixel := int(np.argmax(sizes))]
        error, limit, wavelength_nm = reported(min(sizes[pixel], MAX_LOG_ERROR), limits[pixel], pixel, profile)
        return Harm(error, limit if has_limit else None, path, where, wavelength_nm, day) if error else HARMLESS

    def above_noise(self, path: PathName, change: Floats) -> Floats:
        """A change within a pixel's noise counts by the median of its block."""
        return np.where(np.abs(change) > self.noise[path], change, by_block(change))

    def harm_between(self, pairs: Iterable[tuple[Applied, Applied]]) -> Harm:
        """The worst difference between two versions of the same days."""
        return worst(
            self.harm(path, self.above_noise(path, move), new.day, where)
            for new, old in pairs
            for (path, where), move in log_changes(new.corrections, old.corrections, self.processor.lit, self.profile)
        )

    def stated_harm(
        self,
        days: Iterable[DayValues],
        paths: Collection[PathName],
        scan_only: bool = False,
        pixels: Mask | None = None,
    ) -> Harm:
        """The stated uncertainty of these days, in the checked pixels unless others are given.

        The note's method states none. There the week's change is what may be missed.
        """
        profile, found = self.profile, []
        grid_nm, pixels = uncertainty_grid_nm(profile), profile.checked if pixels is None else pixels
        for values, path in ((values, path) for values in days for path in paths):
            own, scan = values.paths[path], profile.scan(path, SCAN_ANGLES)
            if not own.uncertainty:
                with np.errstate(all="ignore"):
                    rows = {END_TO_END: np.log(own.end_to_end / self.outlook.week_before.paths[path].end_to_end)}
            else:
                sigma = own.uncertainty.scan if scan_only else own.uncertainty.total
                rows = {
                    str(scan[row]) if len(scan) > 1 else END_TO_END: np.log1p(
                        COVERAGE_SIGMAS * np.interp(profile.nominal_wavelength_nm, grid_nm, sigma[row])
                    )
                    for row in {0, len(scan) - 1}
                }
            found += [self.harm(path, np.where(pixels, row, np.nan), values.day, where) for where, row in rows.items()]
        return worst(found)

    @cached_property
    def scan_harm(self) -> Harm:
        """The part of the delivered days' stated uncertainty that comes from the fits."""
        return self.stated_harm(self.outlook.days, self.profile.delivered, scan_only=True)

    def harm_of_using(self, names: Collection[str]) -> Harm:
        """What these measurements, or these days' fits, change in the delivered days."""
        _, *days = self.without(names)
        return self.harm_between(zip(self.days, days, strict=True))

    def harm_of_absence(self, day: date, measured: PathName | None = None) -> Harm:
        """Of having to do without a measurement of that day. A path with no residual of its own serves the fit."""
        if not (paths := self.served_by(measured)):
            days = [values for values in self.outlook.days if values.day == day]
            return self.stated_harm(days, self.served_by(None), scan_only=True)
        return worst(self.stated_harm(self._resting_on(day, path), [path]) for path in paths)

    def _resting_on(self, day: date, path: PathName) -> list[DayValues]:
        """The delivered days that no other measurement of the path separates from that day."""
        others = {observation.time.date() for observation in self.series(self.profile.residual_path(path))} - {day}
        return [
            values
            for values in self.outlook.days
            if not any(min(day, values.day) <= other <= max(day, values.day) for other in others)
        ]

    def without(self, names: Collection[str]) -> list[Applied]:
        """The week before and the delivered days, had these measurements or these days' fits been left out."""
        if (key := frozenset(names)) not in self._trials:
            outlook = self.plan.compute(without=key)
            self._trials[key] = [self.processor.of_values(values) for values in (outlook.week_before, *outlook.days)]
        return self._trials[key]

    @cached_property
    def _trials(self) -> dict[frozenset[str], list[Applied]]:
        return {}


def worst(harms: Iterable[Harm]) -> Harm:
    return max(harms, key=lambda harm: harm.rank, default=HARMLESS)

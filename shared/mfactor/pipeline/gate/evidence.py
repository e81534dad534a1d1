"""What every check of the gate looks at, and the measure of harm that they share."""

from collections.abc import Collection, Iterable, Sequence
from dataclasses import dataclass
from datetime import date
from functools import cached_property
from typing import Literal

import numpy as np

from mfactor.archive.measurements import Entry
from mfactor.archive.report import Baseline
from mfactor.arrays import Floats, Mask
from mfactor.config.settings import DeliverySettings
from mfactor.pipeline.gate.processor import Applied, Processor
from mfactor.pipeline.monitors.history import Outlook, Plan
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
from mfactor.science.instrument.keydata import Instrument
from mfactor.science.instrument.profile import PathName, Profile
from mfactor.science.model.day import ScannerDay
from mfactor.science.model.scan import SCAN_ANGLES, uncertainty_grid_nm
from mfactor.science.observe.observation import Observation
from mfactor.science.track.values import DayValues

# An uncertainty counts as an error of so many sigma, which covers 95 %.
COVERAGE_SIGMAS = 2.0
# A pixel's noise is the median of so many of the newest measurements, so that a bad one cannot widen the limits.
NOISE_POINTS = 5
# Of thousands of pixels a day, none reaches so many times its noise by chance.
NOISE_SIGMAS = 6.0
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
        return [day for day in self.plan.support.days if day.day > self.since]

    def reference_id(self, state: int) -> str:
        slot = Entry.of(self.plan.support.model.references[state]).slot
        return next(name for name in self.reference_ids if name.startswith(slot))

    @cached_property
    def observations(self) -> dict[str, Observation]:
        """Those that the estimate rests on, by name, oldest first."""
        left_out = {name for found in self.outlook.anomalies if found.is_left_out for name in found.measurements}
        every = (observation for day in self.plan.support.days for observation in day.observations)
        counted = (own for own in every if not self.instrument.is_unavailable(own.state, own.time.date()))
        return {own.name: own for own in counted if own.name not in left_out}

    def series(self, path: PathName) -> list[Observation]:
        return [observation for observation in self.observations.values() if observation.path == path]

    def served_by(self, measured: PathName | None) -> list[PathName]:
        """The delivered paths that take their residual from this one. None stands for any."""
        return [path for path in self.profile.delivered if measured in (None, self.profile.residual_path(path))]

    @cached_property
    def noise(self) -> dict[PathName, Floats]:
        """What noise alone may do to each pixel of a path within a week."""
        recent = {p: self.series(self.profile.residual_path(p))[-NOISE_POINTS:] for p in self.profile.delivered}
        return {
            path: NOISE_SIGMAS
            * np.median([observation.mfactor_noise(self.profile) for observation in found], axis=0)
            * np.sqrt(self.profile.state(found[-1].state).independent_share(WEEK))
            for path, found in recent.items()
        }

    @cached_property
    def limits(self) -> dict[PathName, Floats]:
        """Of ln(correction), by pixel (ATBD eq. 45)."""
        limits = pixel_limits(self.profile, self.settings.correction_limit_factor)
        return {path: limits + noise for path, noise in self.noise.items()}

    def harm(self, path: PathName, log_error: Floats, day: date | None = None, where: str = END_TO_END) -> Harm:
        """At the pixel that is furthest beyond its limit or, if none is, at the largest error. NaN counts as none.

        See ATBD eq. 46.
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
        part: Literal["total", "scan", "random"] = "total",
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
                sigma = getattr(own.uncertainty, part)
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
        return self.stated_harm(self.outlook.days, self.profile.delivered, "scan")

    def harm_of_absence(self, day: date, measured: PathName | None = None) -> Harm:
        """Of having to do without a measurement of that day. One of a path that gives no residual is not missed."""
        if not (paths := self.served_by(measured)):
            return HARMLESS
        return worst(self.stated_harm(self._resting_on(day, path), [path], "random") for path in paths)

    def _resting_on(self, day: date, path: PathName) -> list[DayValues]:
        """The delivered days that no other measurement of the path separates from that day."""
        others = {observation.time.date() for observation in self.series(self.profile.residual_path(path))} - {day}
        return [
            values
            for values in self.outlook.days
            if not any(min(day, values.day) <= other <= max(day, values.day) for other in others)
        ]


def worst(harms: Iterable[Harm]) -> Harm:
    return max(harms, key=lambda harm: harm.rank, default=HARMLESS)

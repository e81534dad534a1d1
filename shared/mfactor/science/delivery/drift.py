"""Whether a light path has changed by more, over weeks or months, than the film, the bench and the Sun allow.

Each step of a slow ramp lies within the limits, so the newest measurements are compared with earlier epochs.
"""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from datetime import date, timedelta
from functools import cached_property

import numpy as np

from mfactor.arrays import Floats, Integers, Mask
from mfactor.science.degradation.observe.observation import Observation
from mfactor.science.degradation.options import Priors
from mfactor.science.delivery.correction_check import NEAR_LIMIT, erratic_pixels
from mfactor.science.delivery.ice import IceLevel, ice_departure
from mfactor.science.delivery.jitter import MEDIAN_VARIANCE, jitter_of
from mfactor.science.delivery.overlap import channel_offsets
from mfactor.science.estimation.kernels import solar_shape
from mfactor.science.instrument.profile import Profile
from mfactor.science.spectra.simple import at_limit

# Enough to follow the film's spectrum, and few enough that a pixel's noise averages out.
BINS_A_CHANNEL = 4
# An epoch is the median of so many measurements. The newest has fewer, so that it lags less.
NEWEST_POINTS, EPOCH_POINTS = 3, 5
# Within this span a change is small beside the jitter, and a weekly state has three measurements.
EPOCH_SPAN = timedelta(days=16)
# Some 30 bins of three paths are compared with about five epochs, and a clean week may fail once in a hundred.
DRIFT_SIGMAS = 4.5
# The bench's ageing is one draw from its prior for a whole mission, so fewer sigma do.
AGEING_SIGMAS = 3.0
# The prior of the bench's loss is that at this wavelength. Below it, it grows with this power of 1 / wavelength.
BENCH_PRIOR_NM, BENCH_POWER = 300.0, 3
# Of the Sun's variability: how far two epochs may differ at most, with no solar index and with one.
SUN_RANGE_WITHOUT_INDEX, SUN_RANGE_WITH_INDEX = 2.0, 0.4
# Of the film's change, the share that the model may have wrong: in that bin, and carried over from its largest.
FILM_ERROR_IN_BIN, FILM_ERROR_ELSEWHERE = 0.3, 0.02
# Two channels share most of the bench. This share of its loss may be one channel's own.
CHANNEL_SHARE_OF_BENCH = 1 / 3
# In ln(signal). Etalon fringes and the hits in a lone measurement move an overlap's median by less.
OVERLAP_TOLERANCE = 0.003


@dataclass(frozen=True, eq=False)
class Drift:
    """`log_signal` is by pixel: the change since that day which nothing explains, and NaN where there is none."""

    since: date
    until: date
    log_signal: Floats
    may_be_ice: bool = False


@dataclass(frozen=True, eq=False)
class _Epoch:
    """By pixel: ln(response) as measured and as the film alone gives it, and its change for a nanometre more film."""

    day: date
    points: int
    measured: Floats
    modelled: Floats
    slope: Floats


@dataclass(frozen=True, eq=False)
class PathRecord:
    """One light path since `ice_since`, the end of the last decontamination. Both lists are oldest first.

    `series` is screened. The `earlier` measurements are not, so two of them must agree. `modelled` gives the
    ln(response) that the film alone would give a measurement, and its derivative by the thickness in nm.
    """

    series: Sequence[Observation]
    earlier: Sequence[Observation]
    modelled: Callable[[Observation], tuple[Floats, Floats]]
    lit: Mask
    profile: Profile
    priors: Priors
    has_index: bool
    ice_since: date

    def drift(self) -> Drift | None:
        if len(self.series) < NEWEST_POINTS or not self._bins:
            return None
        now, *screened = map(self._epoch, _groups(self.series))
        single = [self._epoch([observation]) for observation in self.earlier]
        found = [(then.day, self._unexplained(now, then)) for then in screened]
        old = [(then.day, self._unexplained(now, then)) for then in single]
        agreed = np.abs(sum(np.sign(change) for _, change in old)) > 1
        found += [(day, np.where(agreed, change, 0.0)) for day, change in old]
        if found := [(day, change) for day, change in found if change.any()]:
            since, change = max(found, key=lambda pair: np.abs(pair[1]).max())
            return Drift(since, self._until, np.where(change, change, np.nan))
        return self._of_ice(sorted([*single, *screened, now], key=lambda epoch: epoch.day))

    def _unexplained(self, now: _Epoch, then: _Epoch) -> Floats:
        """By pixel, and 0 where all is explained."""
        decades = self.profile.decades(now.day) - self.profile.decades(then.day)
        ageing = AGEING_SIGMAS * self.priors.bench_loss * decades
        left = now.measured - then.measured - (now.modelled - then.modelled)
        offsets = channel_offsets(np.where(self._usable, left, np.nan), self.profile)
        change = np.where(np.abs(offsets) > np.hypot(OVERLAP_TOLERANCE, CHANNEL_SHARE_OF_BENCH * ageing), offsets, 0.0)
        for pixels, is_beyond in zip(self._bins, self._beyond_allowance(now, then, ageing), strict=True):
            if is_beyond:
                change[pixels] = left[pixels].mean()
        return change

    def _beyond_allowance(self, now: _Epoch, then: _Epoch, ageing: float) -> Mask:
        """By bin (ATBD eq. 56)."""
        change, film = self._binned(now.measured - then.measured), self._binned(now.modelled - then.modelled)
        nm, slope = self._binned(self.profile.nominal_wavelength_nm), self._binned(now.slope)
        scatter = DRIFT_SIGMAS * self._jitter * np.sqrt(MEDIAN_VARIANCE * (1 / now.points + 1 / then.points))
        sun = self.priors.solar_variability * (SUN_RANGE_WITH_INDEX if self.has_index else SUN_RANGE_WITHOUT_INDEX)
        bench = ageing * np.maximum(BENCH_PRIOR_NM / nm, 1) ** BENCH_POWER
        allowed = np.linalg.norm([scatter, bench, sun * solar_shape(nm)], axis=0)
        # The film may have grown or shrunk otherwise than the fits say, most of all since the last one.
        (more_nm,), *_ = np.linalg.lstsq((slope / allowed)[:, None], (change - film) / allowed)
        courses = np.array([np.zeros_like(film), film, film + slope * more_nm])
        outside, largest = change - np.clip(change, courses.min(axis=0), courses.max(axis=0)), np.abs(courses)
        film_error = FILM_ERROR_IN_BIN * largest.max(axis=0) + FILM_ERROR_ELSEWHERE * largest.max()
        return np.asarray(np.abs(outside) > np.hypot(allowed, film_error))

    def _of_ice(self, epochs: Sequence[_Epoch]) -> Drift | None:
        """In the channels that are checked by their median. The red end takes the jitter out."""
        profile, red = self.profile, self._usable & self.profile.red_end
        for channel in (channel for channel in profile.channels if channel.check_median and red.any()):
            pixels, levels = self._usable & (profile.channel_number == channel.number), []
            for epoch in epochs if pixels.any() else ():
                left = epoch.measured - epoch.modelled
                levels.append(
                    IceLevel((epoch.day - self.ice_since).days, np.median(left[pixels]) - np.median(left[red]))
                )
            if levels and (found := ice_departure(levels)):
                age_days, change = found
                since = self.ice_since + timedelta(days=age_days)
                return Drift(since, self._until, np.where(pixels, change, np.nan), may_be_ice=True)
        return None

    def _epoch(self, group: Sequence[Observation]) -> _Epoch:
        middle = group[len(group) // 2]
        measured = np.median([_log_response(observation) for observation in group], axis=0)
        return _Epoch(middle.time.date(), len(group), measured, *self.modelled(middle))

    def _binned(self, values: Floats) -> Floats:
        return np.array([values[pixels].mean() for pixels in self._bins], dtype=float)

    @property
    def _until(self) -> date:
        return self.series[-1].time.date()

    @cached_property
    def _jitter(self) -> Floats:
        rows = np.array([self._binned(_log_response(observation)) for observation in self.series])
        return jitter_of([observation.time for observation in self.series], rows, self.priors.jitter)

    @cached_property
    def _usable(self) -> Mask:
        mfactors = np.array([observation.simple_mfactor for observation in (*self.earlier, *self.series)])
        return self.lit & ~at_limit(mfactors, self.profile, NEAR_LIMIT).any(axis=0)

    @cached_property
    def _bins(self) -> list[Integers]:
        """Of the pixels that the content check judges one by one."""
        profile = self.profile
        usable = self._usable & profile.checked & ~erratic_pixels(profile)
        channels = (np.flatnonzero(usable & (profile.channel_number == channel.number)) for channel in profile.channels)
        return [part for pixels in channels for part in np.array_split(pixels, BINS_A_CHANNEL) if part.size]


def _groups(series: Sequence[Observation]) -> list[Sequence[Observation]]:
    """The measurements of each epoch, newest first. One that would reach over a gap in the record is cut short."""
    groups: list[Sequence[Observation]] = []
    while series:
        last = series[-(EPOCH_POINTS if groups else NEWEST_POINTS) :]
        group = [observation for observation in last if last[-1].time - observation.time <= EPOCH_SPAN]
        series = series[: -len(group)]
        # An odd number has a middle measurement, and with fewer than three none has been screened.
        if len(group) >= NEWEST_POINTS or not groups:
            groups.append(group if len(group) % 2 else group[1:])
    return groups


def _log_response(observation: Observation) -> Floats:
    return -np.log(np.asarray(observation.simple_mfactor, dtype=float))

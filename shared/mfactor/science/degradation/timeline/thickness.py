"""The thicknesses on every day: fitted, linear between fits, and on a trend after the last (ATBD eq. 34 and 39)."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from datetime import date
from functools import cached_property

import numpy as np

from mfactor.arrays import Floats
from mfactor.science.degradation.estimate.fit import Fit
from mfactor.science.degradation.options import TimelineOptions
from mfactor.science.degradation.timeline.series import DaySource, Point, Series, times_of
from mfactor.science.degradation.timeline.trend import Trend, robust_line
from mfactor.science.instrument.keydata import Instrument
from mfactor.science.instrument.profile import PathName

# Of the change that an interpolation or a trend assumes, this share may be wrong.
NONLINEAR_SHARE = 0.5
# A thickness with a larger 1 sigma is little more than its prior: the day's measurements do not constrain it.
UNCONSTRAINED_NM = 20.0


@dataclass(frozen=True, eq=False)
class Thickness:
    """`uncertainty_nm` is that of the nearest fits. The robust method adds that of interpolation or prediction."""

    source: DaySource
    gap_days: int
    nearest_days: int
    thickness_nm: Floats
    uncertainty_nm: Floats


class ThicknessTrack:
    def __init__(self, fits: Sequence[Point[Fit]], instrument: Instrument, options: TimelineOptions) -> None:
        self._instrument, self._options = instrument, options
        profile, zeros = instrument.profile, (0.0,) * len(instrument.profile.surfaces)
        # An instrument that is not known to have been clean starts from its reference day.
        first_day, first_nm = (
            profile.clean_until or profile.reference_day,
            zeros if profile.clean_until else tuple(profile.reference_nm),
        )
        first = Point(first_day, 0, Fit(first_nm, zeros, first_nm, 0.0, 0.0, 0, 0, True, None))
        points = [first, *(fit for fit in fits if fit.day > first_day)]
        # With an instrument model, each day's prior already holds the thicknesses of the days around it.
        self._series = Series(
            points if instrument.keydata.instrument_model else _with_unconstrained_interpolated(points)
        )
        self._is_robust = any(fit.value.attribution for fit in fits)

    def at(self, day: date) -> Thickness:
        points, bracket = self._series.points, self._series.bracket(day)
        if day <= points[0].day:
            return Thickness("interp.", 0, 0, *np.array([points[0].value.thickness_nm, points[0].value.uncertainty_nm]))
        before, after = (
            np.maximum([fit.thickness_nm, fit.uncertainty_nm], 0)
            for fit in (points[bracket.before].value, points[bracket.after].value)
        )
        thickness, uncertainty = bracket.interpolate(before, after)
        if self._series.is_after_last(day):
            thickness = self.on_trend(day)
        if self._is_robust:
            uncertainty = np.hypot(uncertainty, self.gap_sigma_nm(day))
        return Thickness(bracket.source, bracket.gap_days, bracket.nearest_days, thickness, uncertainty)

    def gap_sigma_nm(self, day: date) -> Floats:
        """The uncertainty that comes from having no fit on this day (ATBD eq. 49)."""
        points, bracket = self._series.points, self._series.bracket(day)
        before, after = (np.maximum(points[n].value.thickness_nm, 0) for n in (bracket.before, bracket.after))
        if not self._series.is_after_last(day):
            return NONLINEAR_SHARE * bracket.fraction * (1 - bracket.fraction) * np.abs(after - before)
        return np.hypot(NONLINEAR_SHARE * self._trend.slope * bracket.gap_days, self.on_trend(points[-1].day) - before)

    def scan_uncertainty(self, day: date, path: PathName) -> Floats | None:
        """Interpolated between the fits on either side. None if the path does not scan."""
        points, bracket = self._series.points, self._series.bracket(day)
        fits = (points[number].value.attribution for number in (bracket.before, bracket.after))
        sigmas = [fit.scan_uncertainty[path] for fit in fits if fit and path in fit.scan_uncertainty]
        return bracket.interpolate(sigmas[0], sigmas[-1]) if sigmas else None

    def on_trend(self, day: date) -> Floats:
        """The trend's value, which stays as it is beyond the horizon."""
        horizon = self._series.points[-1].day.toordinal() + self._options.horizon_days
        return np.maximum(self._trend.at(min(day.toordinal(), horizon)), 0.0)

    @cached_property
    def _trend(self) -> Trend:
        points = self._series.trend_points(self._instrument, self._options.trend_days)
        return robust_line(times_of(points), np.array([point.value.thickness_nm for point in points]))


def _with_unconstrained_interpolated(points: list[Point[Fit]]) -> list[Point[Fit]]:
    """A thickness that a day's measurements do not constrain is interpolated between the fits that do constrain it."""
    values = np.array([[point.value.thickness_nm, point.value.uncertainty_nm] for point in points])
    if (constrained := values[:, 1] < UNCONSTRAINED_NM).all():
        return points
    times = times_of(points)
    for surface, known in enumerate(constrained.T):
        for row in (0, 1) if known[1:].any() else (0,):
            values[:, row, surface] = np.interp(times, times[known], values[known, row, surface])
    fits = (
        replace(p.value, thickness_nm=tuple(nm), uncertainty_nm=tuple(sigma))
        for p, (nm, sigma) in zip(points, values, strict=True)
    )
    return [replace(point, value=fit) for point, fit in zip(points, fits, strict=True)]

"""The thicknesses on every day: fitted, linear between fits, and on a trend after the last (ATBD eq. 42)."""

from collections.abc import Sequence
from datetime import date
from functools import cached_property

import numpy as np

from mfactor.arrays import Floats
from mfactor.science.instrument.keydata import Instrument
from mfactor.science.instrument.options import TimelineOptions
from mfactor.science.model.fit import Fit
from mfactor.science.note.trend import Trend, robust_line
from mfactor.science.track.series import Point, Series, times_of
from mfactor.science.track.values import Thickness


class ThicknessTrack:
    def __init__(self, fits: Sequence[Point[Fit]], instrument: Instrument, options: TimelineOptions) -> None:
        self._instrument, self._options = instrument, options
        profile, zeros = instrument.profile, (0.0,) * len(instrument.profile.surfaces)
        # An instrument that is not known to have been clean starts from its reference day.
        first_day = profile.clean_until or profile.reference_day
        first_nm = zeros if profile.clean_until else tuple(profile.reference_nm)
        first = Point(first_day, 0, Fit(first_nm, zeros, first_nm, 0.0, 0.0, 0, 0, True, None))
        self._series = Series([first, *(fit for fit in fits if fit.day > first_day)])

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
        return Thickness(bracket.source, bracket.gap_days, bracket.nearest_days, thickness, uncertainty)

    def on_trend(self, day: date) -> Floats:
        """The trend's value, which stays as it is beyond the horizon."""
        horizon = self._series.points[-1].day.toordinal() + self._options.horizon_days
        return np.maximum(self._trend.at(min(day.toordinal(), horizon)), 0.0)

    @cached_property
    def _trend(self) -> Trend:
        points = self._series.trend_points(self._instrument, self._options.trend_days)
        return robust_line(times_of(points), np.array([point.value.thickness_nm for point in points]))

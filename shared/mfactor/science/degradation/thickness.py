"""The four thicknesses on every day: fitted, linear between fits, and on a trend after the last."""

from collections.abc import Sequence
from dataclasses import dataclass
from datetime import date
from functools import cached_property

import numpy as np

from mfactor.arrays import Floats
from mfactor.science.degradation.options import TimelineOptions
from mfactor.science.degradation.series import Point, Series, Source, times_of
from mfactor.science.degradation.trend import Line, robust_line
from mfactor.science.instrument.keydata import Instrument
from mfactor.science.instrument.profile import SURFACES


@dataclass(frozen=True, eq=False)
class Thickness:
    """`uncertainty_nm` is that of the nearest fits, without the error of interpolation or prediction."""

    source: Source
    gap_days: int
    nearest_days: int
    thickness_nm: Floats
    uncertainty_nm: Floats


class ThicknessTrack:
    """Each point of `fits` holds the thicknesses in row 0 and their uncertainties in row 1."""

    def __init__(self, fits: Sequence[Point[Floats]], instrument: Instrument, options: TimelineOptions) -> None:
        self._instrument, self._options = instrument, options
        clean_until = instrument.profile.clean_until
        clean = Point(clean_until, 0, np.zeros((2, len(SURFACES))))
        self._series = Series([clean, *(fit for fit in fits if fit.day > clean_until)])

    def at(self, day: date) -> Thickness:
        points, place = self._series.points, self._series.place(day)
        if day <= points[0].day:
            return Thickness("interp.", 0, 0, *points[0].value)
        before, after = points[place.before].value, points[place.after].value
        thickness, uncertainty = place.blend(np.maximum(before, 0), np.maximum(after, 0))
        if self._series.is_after_last(day):
            thickness = self.on_trend(day)
        return Thickness(place.source, place.gap_days, place.nearest_days, thickness, uncertainty)

    def on_trend(self, day: date) -> Floats:
        """The trend's value, which stays as it is beyond the horizon."""
        horizon = self._series.points[-1].day.toordinal() + self._options.horizon_days
        return np.maximum(self._trend.at(min(day.toordinal(), horizon)), 0.0)

    @cached_property
    def _trend(self) -> Line:
        points = self._series.trend_points(self._instrument, self._options.trend_days)
        return robust_line(times_of(points), np.array([point.value[0] for point in points]))

"""The residual m-factor m1 of one light path on every day (Bramstedt 2014, eq. 3.7).

The residual multiplies the response, so it falls as the bench degrades. It is tied to the end-to-end
m-factor M by  m1 * throughput(d, angles) = reference throughput / M.
"""

from collections.abc import Sequence
from datetime import date
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from mfactor.arrays import Floats
from mfactor.caching import cached
from mfactor.science.instrument.geometry import Angles
from mfactor.science.instrument.options import TimelineOptions
from mfactor.science.instrument.profile import PathName
from mfactor.science.note.thickness import ThicknessTrack
from mfactor.science.note.trend import Trend, robust_line, spectral_line
from mfactor.science.observe.scanner import ReferencedScanner
from mfactor.science.track.series import Bracket, Point, Series, times_of
from mfactor.science.track.values import PathValues


class PathMeasurement(NamedTuple):
    state: int
    angles: Angles
    simple_mfactor: NDArray[np.floating[Any]]


class ResidualTrack:
    def __init__(
        self,
        path: PathName,
        measurements: Sequence[Point[PathMeasurement]],
        referenced: ReferencedScanner,
        thickness: ThicknessTrack,
        options: TimelineOptions,
    ) -> None:
        self._path, self._referenced, self._thickness, self._options = path, referenced, thickness, options
        self._instrument = referenced.scanner.instrument
        self._series = Series(measurements)
        self._measured = cached(self._measured_residual, 4)

    @property
    def first_day(self) -> date:
        return self._series.points[0].day

    def at(self, day: date, scale: Floats | float = 1.0) -> PathValues:
        """The values of `day`. `scale` multiplies a residual that is not measured."""
        bracket = self._series.bracket(day)
        before, after = (self._series.points[index].value for index in (bracket.before, bracket.after))
        if bracket.source == "meas.":
            end_to_end = np.asarray(before.simple_mfactor, dtype=float)
            return PathValues("meas.", 0, 0, before.angles, self._measured(bracket.before), end_to_end)
        reference = bracket.interpolate(*(self._referenced.reference_throughput[r.state] for r in (before, after)))
        if self._series.is_after_last(day):
            angles, response = self._predicted_response(day)
            throughput = self._throughput(angles, day, self._thickness.at(day).thickness_nm)
        else:
            angles = before.angles.at(
                bracket.interpolate(np.array(before.angles.values), np.array(after.angles.values))
            )
            throughput = self._throughput(angles, day, self._thickness.at(day).thickness_nm)
            response = throughput * bracket.interpolate(self._measured(bracket.before), self._measured(bracket.after))
        end_to_end = np.clip(reference / (response * scale), *self._instrument.profile.mfactor_limits)
        return _values(bracket, angles, reference / (end_to_end * throughput), end_to_end)

    def _measured_residual(self, index: int) -> Floats:
        point = self._series.points[index]
        return self._residual(point.value, point.day, self._thickness.at(point.day).thickness_nm)

    def _residual(self, measurement: PathMeasurement, day: date, thickness_nm: Floats) -> Floats:
        """ATBD eq. 25."""
        response = self._referenced.reference_throughput[measurement.state] / measurement.simple_mfactor
        return response / self._throughput(measurement.angles, day, thickness_nm)

    def _throughput(self, angles: Angles, day: date, thickness_nm: Floats) -> Floats:
        return self._referenced.scanner.on(day).path(self._path, angles).throughput(thickness_nm)

    def bracket(self, day: date) -> Bracket:
        return self._series.bracket(day)

    def _predicted_response(self, day: date) -> tuple[Angles, Floats]:
        """ATBD eq. 43."""
        horizon = self._series.points[-1].day.toordinal() + self._options.horizon_days
        time = min(day.toordinal(), horizon)
        angle_trend, log_residual_trend = self._trends
        angles = self._series.points[-1].value.angles.at(angle_trend.at(time))
        when = date.fromordinal(time)
        throughput = self._throughput(angles, when, self._thickness.on_trend(when))
        return angles, throughput * np.exp(log_residual_trend.at(time))

    @cached_property
    def _trends(self) -> tuple[Trend, Trend]:
        """The trend of the angles, and that of ln m1."""
        profile = self._instrument.profile
        points = self._series.trend_points(self._instrument, self._options.trend_days)
        times = times_of(points)
        angles = robust_line(times, np.array([point.value.angles.values for point in points]))
        logs = np.log([self._residual(point.value, point.day, self._thickness.on_trend(point.day)) for point in points])
        is_spectrum = logs.shape[1] == profile.pixels
        return angles, spectral_line(times, logs, profile) if is_spectrum else robust_line(times, logs)


def _values(bracket: Bracket, angles: Angles, residual: Floats, end_to_end: Floats) -> PathValues:
    return PathValues(bracket.source, bracket.gap_days, bracket.nearest_days, angles, residual, end_to_end)

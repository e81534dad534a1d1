"""An irregular time series: the points that bracket a day, and the points that a trend may use."""

from bisect import bisect_left, bisect_right
from collections.abc import Sequence
from dataclasses import dataclass
from datetime import date
from typing import Generic, Literal, NamedTuple, TypeVar

import numpy as np

from mfactor.arrays import Floats
from mfactor.science.instrument.keydata import Instrument

T = TypeVar("T")

DaySource = Literal["meas.", "interp.", "pred."]

# The fewest points whose median one outlier cannot decide.
MIN_TREND_POINTS = 3


@dataclass(frozen=True, eq=False)
class Point(Generic[T]):
    day: date
    orbit: int
    value: T


class Bracket(NamedTuple):
    """Where a day lies among the points: `fraction` of the way from point `before` to point `after`.

    `gap_days` is the length of the interpolation or extrapolation, `nearest_days` the distance to the nearest point.
    """

    source: DaySource
    before: int
    after: int
    fraction: float
    gap_days: int
    nearest_days: int

    def interpolate(self, before: Floats, after: Floats) -> Floats:
        return before + self.fraction * (after - before)


class Series(Generic[T]):
    def __init__(self, points: Sequence[Point[T]]) -> None:
        self.points = points
        self._days = [point.day for point in points]

    def bracket(self, day: date) -> Bracket:
        before, after = bisect_right(self._days, day) - 1, bisect_left(self._days, day)
        if before == after:
            return Bracket("meas.", before, after, 0.0, 0, 0)
        if before < 0 or after == len(self._days):
            end = max(before, 0)
            distance = abs((day - self._days[end]).days)
            return Bracket("pred.", end, end, 0.0, distance, distance)
        elapsed, gap = (day - self._days[before]).days, (self._days[after] - self._days[before]).days
        return Bracket("interp.", before, after, elapsed / gap, gap, min(elapsed, gap - elapsed))

    def is_after_last(self, day: date) -> bool:
        return day > self._days[-1]

    def trend_points(self, instrument: Instrument, trend_days: int) -> list[Point[T]]:
        """Undisturbed points since the last decontamination, oldest first: those of `trend_days`, and at least three.

        If there is none, the last point alone, so that the prediction is constant.
        """
        last = self.points[-1]
        chosen: list[Point[T]] = []
        for point in reversed(self.points):
            if is_past_trend(point, last, len(chosen), instrument, trend_days):
                break
            if not instrument.is_disturbed(point.orbit, point.day):
                chosen.append(point)
        return chosen[::-1] or [last]


def is_past_trend(point: Point[T], last: Point[T], count: int, instrument: Instrument, trend_days: int) -> bool:
    """Whether a walk back from `last` that has collected `count` points must stop before `point`."""
    enough = count >= MIN_TREND_POINTS and (last.day - point.day).days >= trend_days
    return enough or instrument.ice_cycle(point.orbit, point.day) != instrument.ice_cycle(last.orbit, last.day)


def times_of(points: Sequence[Point[T]]) -> Floats:
    return np.array([point.day.toordinal() for point in points], dtype=float)

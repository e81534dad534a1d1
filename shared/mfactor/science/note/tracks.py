"""The note's timeline: the thicknesses and residuals of every day, from each day's own (Bramstedt 2014, 4.5 to 4.7)."""

from collections.abc import Iterable, Sequence
from dataclasses import replace
from datetime import date
from functools import partial
from typing import Any

import numpy as np

from mfactor.arrays import Floats
from mfactor.caching import cached
from mfactor.errors import MissingInputError
from mfactor.science.inference.smoother import filled
from mfactor.science.instrument.keydata import Instrument
from mfactor.science.instrument.options import TimelineOptions
from mfactor.science.instrument.pixels import PixelGrid
from mfactor.science.instrument.profile import PathName
from mfactor.science.model.day import ScannerDay
from mfactor.science.note.residual import PathMeasurement, ResidualTrack
from mfactor.science.note.thickness import ThicknessTrack
from mfactor.science.observe.observation import Observation
from mfactor.science.observe.scanner import ScannerModel, unmeasured_path
from mfactor.science.track.series import Bracket, Point
from mfactor.science.track.values import PathValues, Thickness


class NoteTracks:
    def __init__(self, days: Iterable[ScannerDay], model: ScannerModel, options: TimelineOptions) -> None:
        self._model, self._profile, self._options = model, model.instrument.profile, options
        self._points: dict[str, list[Point[Any]]] = {}
        for day in sorted(days, key=lambda given: given.day):
            for name, point in points_of(day, model.instrument, options).items():
                self._points.setdefault(name, []).append(point)
        self._thickness = ThicknessTrack(self._points.get("fit", []), model.instrument, options)
        self._track = cached(self._new_track)

    def thickness(self, day: date) -> Thickness:
        return self._thickness.at(day)

    def bracket(self, path: PathName, day: date) -> Bracket:
        if self._is_early(path, day):
            return self._track(self._profile.residual_paths[0]).bracket(day)._replace(source="interp.")
        return self._track(path).bracket(day)

    def path(self, path: PathName, day: date) -> PathValues:
        track, bracket = self._track(path), self.bracket(path, day)
        if not self._is_early(path, day):
            return track.at(day)
        # Eq. 4.1: before its first measurement, the nadir path follows the changes of the calibration path.
        now, at_first = (self._track(self._profile.residual_paths[0]).at(when) for when in (day, track.first_day))
        values = track.at(day, scale=now.residual / at_first.residual)
        return replace(values, source=bracket.source, gap_days=bracket.gap_days, nearest_days=bracket.nearest_days)

    def pmd_residual(self, day: date) -> Floats | None:
        return self._track("pmd").at(day).residual if "pmd" in self._points else None

    def uncertainty(self, path: PathName, day: date) -> None:
        """The note states none."""

    def _is_early(self, path: PathName, day: date) -> bool:
        return day < self._track(path).first_day and self._profile.first_usable_day(path) > date.min

    def _new_track(self, name: str) -> ResidualTrack:
        if name not in self._points:
            raise MissingInputError(unmeasured_path(name, self._profile))
        path, scanner = (
            (self._profile.residual_paths[0], self._model.pmds) if name == "pmd" else (name, self._model.detector)
        )
        return ResidualTrack(path, self._points[name], scanner, self._thickness, self._options)


def screened_days(days: Sequence[ScannerDay], kept: Sequence[Observation], grid: PixelGrid) -> list[ScannerDay]:
    """With these observations alone, and without the fits that rest on others. What is missing is linear in time."""
    whole = {obs.name: obs for obs in kept}
    for state in {obs.state for obs in kept if obs.missing is not None and obs.missing.size}:
        series = [obs for obs in kept if obs.state == state]
        values = np.array([obs.simple_mfactor for obs in series], dtype=float)
        known = np.where(
            [np.isin(np.arange(grid.pixels), [] if obs.missing is None else obs.missing) for obs in series],
            np.nan,
            values,
        )
        times = np.array([obs.time.toordinal() for obs in series], dtype=float)
        values = np.where(np.isnan(known).all(axis=0), values, filled(times, known)).astype(np.float32)
        whole |= {obs.name: replace(obs, simple_mfactor=row) for obs, row in zip(series, values, strict=True)}
    used = [tuple(whole[obs.name] for obs in day.observations if obs.name in whole) for day in days]
    return [
        replace(day, observations=of_day, fit=day.fit if len(of_day) == len(day.observations) else None)
        for day, of_day in zip(days, used, strict=True)
    ]


def points_of(day: ScannerDay, instrument: Instrument, options: TimelineOptions) -> dict[str, Point[Any]]:
    """What a day adds to the series "fit", "pmd" and those of the light paths."""
    points: dict[str, Point[Any]] = {}
    if fit := day.good_fit:
        # A fit is as disturbed as the most disturbed of its measurements.
        orbit = max(
            (observation.orbit for observation in day.observations), key=lambda n: instrument.is_disturbed(n, day.day)
        )
        points["fit"] = Point(day.day, orbit, fit)
    elif options.residuals == "complete_days" and day.day > (instrument.profile.clean_until or date.min):
        return points
    for observation in day.observations:
        measurement = partial(PathMeasurement, observation.state, observation.angles)
        if observation.simple_mfactor is not None and observation.path in instrument.profile.residual_paths:
            points[observation.path] = Point(day.day, observation.orbit, measurement(observation.simple_mfactor))
        if observation.pmd_mfactor is not None:
            points["pmd"] = Point(day.day, observation.orbit, measurement(observation.pmd_mfactor))
    return points

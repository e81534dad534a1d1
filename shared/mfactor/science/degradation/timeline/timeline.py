"""Everything that a day's auxiliary files hold, for any day (Bramstedt 2014, 4.4 to 4.7)."""

from collections.abc import Iterable
from dataclasses import dataclass, replace
from datetime import date, timedelta
from functools import cached_property, partial
from typing import Any

import numpy as np

from mfactor.arrays import Floats
from mfactor.errors import MissingInputError
from mfactor.science.degradation.estimate.day import ScannerDay
from mfactor.science.degradation.model import ScannerModel
from mfactor.science.degradation.observe.observation import Observation
from mfactor.science.degradation.options import Priors, TimelineOptions
from mfactor.science.degradation.timeline.residual import PathMeasurement, PathValues, ResidualTrack
from mfactor.science.degradation.timeline.series import Point
from mfactor.science.degradation.timeline.solar import SolarResponse
from mfactor.science.degradation.timeline.thickness import Thickness, ThicknessTrack
from mfactor.science.degradation.timeline.uncertainty import Budget, Uncertainty
from mfactor.science.instrument.geometry import Angles
from mfactor.science.instrument.keydata import Instrument
from mfactor.science.instrument.profile import PathName, Profile
from mfactor.science.spectra.simple import at_limit, clip_mfactor

# An error of a thickness below this is not propagated across the scan. It is far below any fit's 1 sigma.
NEGLIGIBLE_NM = 0.02
# The PMDs' first measurement must lie this close to the profile's day, so that it stands for the instrument then.
PMD_NORMALISATION_SPAN = timedelta(days=30)


@dataclass(frozen=True, eq=False)
class DayValues:
    """The residuals include the on-ground to in-flight corrections; the end-to-end m-factors do not."""

    day: date
    thickness: Thickness
    paths: dict[PathName, PathValues]
    pmd_residual: Floats


class Timeline:
    """The values of any day, from screened days. With `sun`, the Sun's own changes are taken out of the m-factors.

    With `scaled_to`, the end-to-end m-factors are 1 on that day instead of the reference day.
    """

    def __init__(
        self,
        days: Iterable[ScannerDay],
        model: ScannerModel,
        options: TimelineOptions,
        priors: Priors = Priors(),
        sun: SolarResponse | None = None,
        scaled_to: DayValues | None = None,
    ) -> None:
        self._scaled_to = scaled_to
        self._model, self._profile, self._budget = model, model.instrument.profile, Budget(model, priors, sun)
        points: dict[str, list[Point[Any]]] = {}
        self._observations: dict[str, list[Observation]] = {}
        for day in sorted(days, key=lambda given: given.day):
            day = sun.removed(day, model) if sun else day
            for name, point in points_of(day, model.instrument, options).items():
                points.setdefault(name, []).append(point)
                self._observations.setdefault(name, []).extend(s for s in day.observations if s.path == name)
        for path in self._profile.residual_paths:
            if path not in points:
                states = " or ".join(str(state.id) for state in self._profile.states_of(path))
                raise MissingInputError(f"no usable measurement of the {path} light path; supply state {states}")
        self._thickness = ThicknessTrack(points.get("fit", []), model.instrument, options)
        self._tracks = {
            path: ResidualTrack(path, points[path], model.detector, self._thickness, options)
            for path in self._profile.residual_paths
        }
        self._variances = {path: self._budget.measurements(self._observations[path]) for path in self._tracks}
        self._pmds = (
            ResidualTrack(self._profile.residual_paths[0], points["pmd"], model.pmds, self._thickness, options)
            if "pmd" in points
            else None
        )
        first, last = pmd_normalisation_span(self._profile)
        early = (point.day for point in points.get("pmd", []) if first <= point.day <= last)
        # The day on which the PMD residuals are 1, or None if no measurement has PMD signals.
        self.pmd_normalisation_day = next(early, self._profile.reference_day if self._pmds else None)

    def at(self, day: date, with_spectra: bool = True) -> DayValues:
        """Without `with_spectra`, a path gets only its source and its gap, which is far quicker."""
        blind, etalon = self._profile.blind, self._model.instrument.keydata.etalon
        paths, thickness = {}, self._thickness.at(day)
        for path in self._profile.delivered:
            if not with_spectra and day >= (track := self._tracks[self._profile.residual_path(path)]).first_day:
                bracket, empty = track.bracket(day), np.zeros(0)
                paths[path] = PathValues(
                    bracket.source, bracket.gap_days, bracket.nearest_days, Angles((), ()), empty, empty
                )
                continue
            measured = values = self._path_at(self._profile.residual_path(path), day)
            if path not in self._tracks:
                values = self._at_nominal_angles(path, measured, day, thickness.thickness_nm)
            paths[path] = replace(
                values,
                residual=np.where(blind, 1.0, values.residual * etalon),
                end_to_end=np.where(blind, 1.0, self._scaled(path, values.end_to_end)),
                uncertainty=self._uncertainty(path, day, measured, thickness),
            )
        pmd = self._pmds.at(day).residual / self._pmd_norm if self._pmds else self._pmd_norm
        return DayValues(day, thickness, paths, pmd)

    def _scaled(self, path: PathName, mfactor: Floats) -> Floats:
        """An m-factor at a limit stays there, as its true value lies beyond."""
        if not self._scaled_to:
            return mfactor
        scaled = clip_mfactor(mfactor / self._scaled_to.paths[path].end_to_end, self._profile)
        return np.where(at_limit(mfactor, self._profile), mfactor, scaled)

    def _at_nominal_angles(self, path: PathName, measured: PathValues, day: date, thickness_nm: Floats) -> PathValues:
        """A path that no state measures, with the residual of one that is (ATBD eq. 36)."""
        angles, scanner = self._profile.path_angles(path), self._model.detector.scanner
        at_reference = scanner.path(path, angles).throughput(self._profile.reference_nm)
        on_day = scanner.on(day).path(path, angles).throughput(thickness_nm)
        return replace(
            measured, angles=angles, end_to_end=clip_mfactor(at_reference / (on_day * measured.residual), self._profile)
        )

    def _uncertainty(self, path: PathName, day: date, measured: PathValues, thickness: Thickness) -> Uncertainty | None:
        """None for the note's method, which gives no uncertainty of the correction."""
        residual_path = self._profile.residual_path(path)
        track, budget = self._tracks[residual_path], self._budget
        bracket = track.bracket(day)
        if not self._observations[residual_path][bracket.before].cleaning:
            return None
        variance = bracket.interpolate(*map(self._variances[residual_path], (bracket.before, bracket.after)))
        if bracket.source != "meas.":
            variance = variance + budget.on_grid(track.gap_sigma(day)) ** 2
        fitted, gap_sigma_nm = self._thickness.scan_uncertainty(day, path), self._thickness.gap_sigma_nm(day)
        if fitted is None:
            return budget.combined(path, variance, budget.without_a_fit(path, measured.end_to_end), None)
        matters = any(gap_sigma_nm > NEGLIGIBLE_NM)
        interpolation_error = (
            budget.across_scan(path, measured.angles, day, thickness.thickness_nm, gap_sigma_nm) if matters else None
        )
        return budget.combined(path, variance, fitted, interpolation_error)

    @cached_property
    def _pmd_norm(self) -> Floats:
        day = self.pmd_normalisation_day
        if self._pmds is None or day is None or day == self._profile.reference_day:
            return np.ones_like(self._model.instrument.keydata.pmd_wavelengths)
        return self._pmds.at(day).residual

    def _path_at(self, path: PathName, day: date) -> PathValues:
        track = self._tracks[path]
        if not day < track.first_day or self._profile.first_usable_day(path) == date.min:
            return track.at(day)
        # Eq. 4.1: before its first measurement, the nadir path follows the changes of the calibration path.
        calibration, calibration_at_first = (
            self._tracks[self._profile.residual_paths[0]].at(when) for when in (day, track.first_day)
        )
        values = track.at(day, scale=calibration.residual / calibration_at_first.residual)
        return replace(values, source="interp.", gap_days=calibration.gap_days, nearest_days=calibration.nearest_days)


def pmd_normalisation_span(profile: Profile) -> tuple[date, date]:
    """The first measurement in this span normalises the PMDs. Without one, the reference day does."""
    first = profile.pmd_normalisation_day or profile.reference_day
    return first, first + PMD_NORMALISATION_SPAN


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
        measurement = partial(
            PathMeasurement, observation.state, observation.angles, is_robust=observation.cleaning is not None
        )
        if observation.simple_mfactor is not None and observation.path in instrument.profile.residual_paths:
            points[observation.path] = Point(day.day, observation.orbit, measurement(observation.simple_mfactor))
        if observation.pmd_mfactor is not None:
            points["pmd"] = Point(day.day, observation.orbit, measurement(observation.pmd_mfactor))
    return points

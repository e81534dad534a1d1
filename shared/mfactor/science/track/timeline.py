"""Everything that a day's files hold, for any day (Bramstedt 2014, 4.4 to 4.7)."""

from dataclasses import dataclass, replace
from datetime import date, timedelta
from typing import NamedTuple, Protocol

import numpy as np

from mfactor.arrays import Floats
from mfactor.science.instrument.geometry import Angles
from mfactor.science.instrument.profile import PathName, Profile
from mfactor.science.observe.scanner import ScannerModel
from mfactor.science.spectra.simple import at_limit, clip_mfactor
from mfactor.science.track.series import Bracket
from mfactor.science.track.values import DayValues, PathValues, Thickness, Uncertainty

# The PMDs' first measurement must lie this close to the profile's day, so that it stands for the instrument then.
PMD_NORMALISATION_SPAN = timedelta(days=30)


class Tracks(Protocol):
    """The running estimate, or the note's rules. `bracket` and `path` are of the paths that give the residuals."""

    def thickness(self, day: date) -> Thickness: ...
    def bracket(self, path: PathName, day: date) -> Bracket: ...
    def path(self, path: PathName, day: date) -> PathValues: ...
    def pmd_residual(self, day: date) -> Floats | None: ...
    def uncertainty(self, path: PathName, day: date) -> Uncertainty | None: ...


class PmdNormalisation(NamedTuple):
    """The day on which the PMD residuals are 1, and what they would else be then."""

    day: date
    residual: Floats | float = 1.0


@dataclass(frozen=True, eq=False)
class Timeline:
    """With `scaled_to`, the end-to-end m-factors are 1 on that day instead of the reference day."""

    tracks: Tracks
    model: ScannerModel
    pmds: PmdNormalisation | None = None
    scaled_to: DayValues | None = None

    def at(self, day: date, with_spectra: bool = True) -> DayValues:
        """Without `with_spectra`, a path gets only its source and its gap, which is far quicker."""
        profile, keydata = self.model.instrument.profile, self.model.instrument.keydata
        paths, thickness, empty = {}, self.tracks.thickness(day), np.zeros(0)
        for path in profile.delivered:
            if not with_spectra:
                bracket = self.tracks.bracket(profile.residual_path(path), day)
                paths[path] = PathValues(
                    bracket.source, bracket.gap_days, bracket.nearest_days, Angles((), ()), empty, empty
                )
                continue
            values = self.tracks.path(profile.residual_path(path), day)
            if path not in profile.residual_paths:
                values = self._at_nominal_angles(path, values, day, thickness.thickness_nm)
            paths[path] = replace(
                values,
                residual=np.where(profile.blind, 1.0, values.residual * keydata.etalon),
                end_to_end=np.where(profile.blind, 1.0, self._scaled(path, values.end_to_end)),
                uncertainty=self.tracks.uncertainty(path, day),
            )
        if (pmd := self.tracks.pmd_residual(day)) is None:
            return DayValues(day, thickness, paths, np.ones_like(keydata.pmd_wavelengths))
        return DayValues(day, thickness, paths, pmd / (self.pmds.residual if self.pmds else 1.0))

    def _scaled(self, path: PathName, mfactor: Floats) -> Floats:
        """An m-factor at a limit stays there, as its true value lies beyond."""
        if not self.scaled_to:
            return mfactor
        profile = self.model.instrument.profile
        scaled = clip_mfactor(mfactor / self.scaled_to.paths[path].end_to_end, profile)
        return np.where(at_limit(mfactor, profile), mfactor, scaled)

    def _at_nominal_angles(self, path: PathName, measured: PathValues, day: date, thickness_nm: Floats) -> PathValues:
        """A path that no state measures, with the residual of one that is (ATBD eq. 26)."""
        profile, scanner = self.model.instrument.profile, self.model.detector.scanner
        angles = profile.path_angles(path)
        at_reference = scanner.path(path, angles).throughput(profile.reference_nm)
        on_day = scanner.on(day).path(path, angles).throughput(thickness_nm)
        return replace(
            measured, angles=angles, end_to_end=clip_mfactor(at_reference / (on_day * measured.residual), profile)
        )


def pmd_normalisation_span(profile: Profile) -> tuple[date, date]:
    """The first measurement in this span normalises the PMDs. Without one, the reference day does."""
    first = profile.pmd_normalisation_day or profile.reference_day
    return first, first + PMD_NORMALISATION_SPAN

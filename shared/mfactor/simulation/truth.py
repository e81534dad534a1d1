"""An invented history of the instrument, shaped like the figures of Bramstedt (2014)."""

from dataclasses import dataclass, replace
from datetime import UTC, date, datetime, time, timedelta
from functools import cached_property

import numpy as np
from scipy.interpolate import PchipInterpolator

from mfactor.arrays import Floats
from mfactor.science.instrument.geometry import Angles
from mfactor.science.instrument.keydata import Instrument
from mfactor.science.instrument.profile import PathName, State
from mfactor.science.units import DAYS_A_YEAR, SECONDS_A_DAY
from mfactor.simulation.changes import Changes
from mfactor.simulation.effects import Effects
from mfactor.simulation.flaws import Flaws
from mfactor.simulation.unknown_flaws import UnknownFlaw, draw_unknown_flaw

# For another instrument, all days move with its reference day.
_REFERENCE_DAY = date(2003, 8, 11)
# The layers grow, and all but the diffuser's fall from 2011 on.
_THICKNESS_NM = {
    date(2005, 1, 1): (4.0, 1.2, 1.6, 0.7),
    date(2008, 1, 1): (14.0, 3.6, 5.2, 1.7),
    date(2011, 1, 15): (24.0, 5.8, 8.2, 2.8),
    date(2012, 4, 8): (20.0, 4.7, 9.1, 2.4),
    date(2016, 1, 1): (14.0, 3.5, 10.0, 2.0),
}
# The rough mission ends with changes as fast as those in table 4 of Bramstedt (2012).
_ROUGH_THICKNESS_NM = {
    date(2005, 1, 1): (4.0, 1.8, 1.4, 0.7),
    date(2008, 1, 1): (14.0, 7.0, 4.4, 1.7),
    date(2011, 1, 15): (25.0, 13.0, 7.2, 2.8),
    date(2012, 1, 15): (24.58, 13.0, 7.85, 2.45),
    date(2012, 3, 1): (24.23, 12.39, 8.49, 2.43),
    date(2012, 3, 12): (24.0, 12.0, 8.9, 2.42),
    date(2012, 3, 26): (23.718, 11.51, 9.39, 2.41),
    date(2012, 4, 8): (23.47, 11.09, 9.81, 2.4),
    date(2012, 7, 1): (22.96, 10.2, 10.65, 2.37),
    date(2016, 1, 1): (16.0, 8.0, 12.0, 2.0),
}
# Ice on the cold detectors after a decontamination: a quick loss, and a slow one for each day.
_ICE = {7: (0.10, 0.7e-4), 8: (0.16, 1.4e-4)}
# The time constant of the quick loss.
_ICE_DAYS = 12.0
# What each PMD loses after the launch, and the time constant of that.
_EARLY_PMD_LOSS, _PMD_LOSS_DAYS = np.array([0.0, 0.0, 0.0, 0.06, 0.0, 0.0, 0.05]), 500
# The relative amplitude of the films' yearly variation, so that they are not perfectly smooth.
_SEASONAL_THICKNESS = 0.004


@dataclass(frozen=True, eq=False)
class Truth:
    """`bench_loss` is the bench's loss at 300 nm after ten years. It fades with wavelength like contamination's.

    Without `effects` the instrument is ideal: but for that loss, it is as Bramstedt (2014) assumes. `growth`
    multiplies each surface's layer. `instrument` has the on-ground tables, from which `flaws` depart.
    """

    instrument: Instrument
    bench_loss: float = 0.02
    effects: Effects | None = None
    growth: tuple[float, ...] = (1.0, 1.0, 1.0, 1.0)
    flaws: Flaws | None = None
    unknown_flaw: UnknownFlaw | None = None
    changes: Changes | None = None

    def flawed(self, seed: int, flaws: bool = True, unknown_flaw: str | None = None) -> "Truth":
        """With all the flaws that the fit knows, and with one of `UNKNOWN_FLAWS`."""
        profile = self.instrument.profile
        return replace(
            self,
            flaws=Flaws.draw(profile, seed) if flaws else None,
            unknown_flaw=draw_unknown_flaw(unknown_flaw, profile, seed) if unknown_flaw else None,
        )

    def thickness_nm(self, day: date) -> Floats:
        smooth = self._smooth_nm(day)
        if self.changes and (exposed := self.changes.since("source_change", day)):
            is_spare = np.array(self.instrument.profile.surfaces) == self.changes.spare_surface
            smooth = smooth - is_spare * self._smooth_nm(exposed)
        return np.maximum(smooth * (1 + _SEASONAL_THICKNESS * np.sin(2 * np.pi * self._years(day))), 0.0)

    def angles(self, state: State, day: date) -> Angles:
        season = float(np.sin(2 * np.pi * (day.timetuple().tm_yday - 20) / DAYS_A_YEAR))
        nominal = self.instrument.profile.nominal_angles(state)
        if not (state.is_solar and nominal.values):
            return nominal
        moving = self.instrument.profile.paths[state.path].diffuser_angle or nominal.names[-1]
        swing_deg = 3.0 if len(nominal.names) > 1 else 2.0
        return nominal.updated({moving: round(nominal.by_name[moving] + swing_deg * season, 3)})

    def seasons(self, path: PathName, angles: Angles) -> Floats | float:
        """The factor that the path's diffuser puts on the Sun at these angles. It is no degradation."""
        profile = self.instrument.profile
        if not (self.flaws and path in self.flaws.diffusers and (name := profile.paths[path].diffuser_angle)):
            return 1.0
        return self.flaws.diffusers[path].factor(angles.by_name[name] - profile.path_angles(path).by_name[name])

    def bench(self, path: PathName, day: date) -> Floats:
        """The response of the optical bench and the detectors."""
        profile, years = self.instrument.profile, self._years(day)
        aperture = profile.paths[profile.residual_path(path)].aperture
        if self.effects:
            age, shape, etalon = self.effects.age(day), self.effects.bench_loss[aperture], self.effects.etalon
        else:
            age, etalon = years / 10, 2e-3 * np.sin(2 * np.pi * np.arange(profile.pixels) / 57)
            shape = np.exp(-(profile.nominal_wavelength_nm - 300) / 200) * (1.3 if aperture == "small" else 1.0)
        response = np.exp(age * (etalon - self.bench_loss * shape)) * self.instrument.keydata.etalon
        days = self._days_of_ice(day)
        for channel in profile.channels:
            quick, slow = _ICE.get(channel.number, (0.0, 0.0))
            response[profile.pixels_of(channel)] *= np.exp(-quick * (1 - np.exp(-days / _ICE_DAYS)) - slow * days)
        return response * (self.changes.gain_on(day) if self.changes else 1.0)

    def pmd_bench(self, day: date) -> Floats:
        """PMDs 4 and 7 degrade from the launch on."""
        days = (day - self.instrument.profile.launch.date()).days
        return 1 - np.resize(_EARLY_PMD_LOSS, len(self.instrument.profile.pmd_wavelength_nm)) * (
            1 - np.exp(-days / _PMD_LOSS_DAYS)
        )

    @cached_property
    def _growth(self) -> PchipInterpolator:
        profile = self.instrument.profile
        later = _ROUGH_THICKNESS_NM if self.effects else _THICKNESS_NM
        count, shift = len(profile.surfaces), profile.reference_day - _REFERENCE_DAY
        # Further surfaces grow as the first ones do, and more slowly.
        growth = np.resize(self.growth, count) * 0.6 ** (np.arange(count) // 4)
        knots = {profile.clean_until or profile.launch.date() - timedelta(days=1): np.zeros(count)}
        knots |= {profile.reference_day: profile.reference_nm}
        knots |= {day + shift: np.resize(layers, count) * growth for day, layers in later.items()}
        return PchipInterpolator([day.toordinal() for day in knots], list(knots.values()))

    def _smooth_nm(self, day: date) -> Floats:
        return self._growth(np.clip(day.toordinal(), self._growth.x[0], self._growth.x[-1]))

    def _years(self, day: date) -> float:
        return (day - self.instrument.profile.reference_day).days / DAYS_A_YEAR

    def _days_of_ice(self, day: date) -> float:
        profile, evening = self.instrument.profile, datetime.combine(day, time(19), UTC)
        if not (profile.orbit and profile.decontaminations):
            return 0.0
        orbit = profile.orbit.number_at(evening)
        cleaned = max((last for first, last in profile.decontaminations if first <= orbit), default=0)
        return max(orbit - cleaned, 0) * profile.orbit.period_s(evening) / SECONDS_A_DAY

"""SCIAMACHY's monitoring measurements, with their cadence, noise and gaps."""

from collections.abc import Iterator
from dataclasses import dataclass
from datetime import UTC, date, datetime, time
from functools import cached_property

import numpy as np

from mfactor.arrays import Floats
from mfactor.science.degradation.model import Scanner
from mfactor.science.instrument.measurement import Measurement
from mfactor.science.instrument.profile import PathName, State
from mfactor.science.spectra.distance import sun_distance_au
from mfactor.science.spectra.simple import limited
from mfactor.simulation.truth import Truth

FIRST_DAY, LAST_DAY = date(2002, 8, 2), date(2012, 4, 7)

_TIMES = {49: time(17, 40), 62: time(19, 20), 53: time(19, 45), 60: time(19, 50), 61: time(20, 10)}
_SECOND_RADIATION_CONSTANT_NM_K = 1.438777e7


@dataclass(frozen=True, eq=False)
class Simulator:
    """A measurement depends on the seed, its state and its day, and not on the span that is asked for."""

    truth: Truth
    seed: int = 0
    noise: float = 5e-4
    lost_fraction: float = 0.02

    def measurements(self, first: date, last: date) -> Iterator[Measurement]:
        """Those of the span, and those of the reference day."""
        profile = self.truth.instrument.profile
        span = map(date.fromordinal, range(first.toordinal(), last.toordinal() + 1))
        for day in sorted({profile.reference_day, *span}):
            yield from (self.measure(state, day) for state in self.states_on(day))

    def states_on(self, day: date) -> list[State]:
        profile = self.truth.instrument.profile
        states = sorted(profile.states, key=lambda state: _TIMES[state.id])
        if day == profile.reference_day:
            return states
        return [state for state in states if self._is_planned(state, day) and not self._is_lost(state, day)]

    def measure(self, state: State, day: date) -> Measurement:
        instrument, when = self.truth.instrument, _time(state, day)
        profile, angles, random = instrument.profile, self.truth.angles(state, day), self._random(state, day)
        orbit, flux = profile.orbit.number_at(when), sun_distance_au(when) ** -state.distance_exponent
        source = self._sun if state.is_solar else self._lamp(day)
        signal = source * flux * self._response(state, day) * (1e-4 if orbit in state.corrupted_orbits else 1.0)
        signal *= 1 + self.noise * random.standard_normal(profile.pixels)
        dead = profile.blind | instrument.keydata.bad_pixels
        signal[dead] = random.normal(0.0, 3.0, int(dead.sum()))
        pmd = self._pmds.path(state.path, angles).throughput(self.truth.thickness_nm(day))
        pmd *= 1e4 * flux * self.truth.pmd_bench(day) * (1 + self.noise / 5 * random.standard_normal(pmd.size))
        return Measurement(
            state.id, orbit, when, profile.nominal_wavelength_nm.round(4), signal,
            esm_deg=angles.esm_deg, asm_deg=angles.asm_deg if profile.is_via_asm(state) else None,
            pmd=pmd, simulated=True, source=f"{state.kind}_{when:%Y%m%d_%H%M%S}",
        )  # fmt: skip

    def end_to_end(self, path: PathName, day: date) -> Floats:
        """The true simple m-factor."""
        profile = self.truth.instrument.profile
        state = profile.states_of(path)[0]
        return limited(self._response(state, profile.reference_day) / self._response(state, day), profile)

    def _response(self, state: State, day: date) -> Floats:
        scanner = self._detector.path(state.path, self.truth.angles(state, day))
        return scanner.throughput(self.truth.thickness_nm(day)) * self.truth.bench(state.path, day)

    def _is_planned(self, state: State, day: date) -> bool:
        """Daily, but the lamp weekly and sub-solar pointing every third day; everything in the monthly calibration."""
        days = (day - self.truth.instrument.profile.reference_day).days
        if day < state.usable_from:
            return False
        if days % 30 == 0:
            return True
        return state.preferred_from <= day <= state.preferred_until and days % {61: 7, 53: 3}.get(state.id, 1) == 0

    def _is_lost(self, state: State, day: date) -> bool:
        instrument = self.truth.instrument
        orbit = instrument.profile.orbit.number_at(_time(state, day))
        out = any(event.kind == "unavailable" and event.covers(orbit) for event in instrument.keydata.events)
        return out or self._random(state, day, stream=1).random() < self.lost_fraction

    def _random(self, state: State, day: date, stream: int = 0) -> np.random.Generator:
        return np.random.default_rng([self.seed, day.toordinal(), state.id, stream])

    def _lamp(self, day: date) -> Floats:
        instrument = self.truth.instrument
        burns_past = sum(day >= burn for burn in instrument.profile.wls_burn_days)
        spectrum = 5e6 * _planck(instrument.profile.nominal_wavelength_nm, 3000.0)
        return spectrum / instrument.keydata.wls_burn_in[burns_past] if burns_past < 2 else spectrum

    @cached_property
    def _sun(self) -> Floats:
        """A black body with invented lines, denser towards the ultraviolet."""
        wavelength = self.truth.instrument.profile.nominal_wavelength_nm
        lines = np.random.default_rng(0).exponential(size=wavelength.size + 4) ** 2
        depth = np.convolve(lines, [0.1, 0.25, 0.3, 0.25, 0.1], "valid") * 0.1 * (300 / wavelength) ** 2
        return 2.5e4 * _planck(wavelength, 5778.0) * np.exp(-np.minimum(depth, 2.0) - (260 / wavelength) ** 5)

    @cached_property
    def _detector(self) -> Scanner:
        return Scanner.at(self.truth.instrument, self.truth.instrument.profile.nominal_wavelength_nm)

    @cached_property
    def _pmds(self) -> Scanner:
        return Scanner.at(self.truth.instrument, self.truth.instrument.keydata.pmd_wavelengths)


def _time(state: State, day: date) -> datetime:
    return datetime.combine(day, _TIMES[state.id], UTC)


def _planck(wavelength_nm: Floats, kelvin: float) -> Floats:
    """Photons for each nm, 1 at the peak."""
    photons = wavelength_nm**-4.0 / np.expm1(_SECOND_RADIATION_CONSTANT_NM_K / (wavelength_nm * kelvin))
    return photons / photons.max()

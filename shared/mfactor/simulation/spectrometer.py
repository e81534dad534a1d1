"""A spectrometer's monitoring measurements, with their cadence, noise and gaps."""

from collections.abc import Iterator
from dataclasses import dataclass
from datetime import UTC, date, datetime
from functools import cached_property

import numpy as np

from mfactor.arrays import Floats
from mfactor.science.instrument.geometry import Angles
from mfactor.science.instrument.measurement import Measurement
from mfactor.science.instrument.profile import PathName, State
from mfactor.science.spectra.distance import sun_distance_au
from mfactor.science.spectra.simple import clip_mfactor
from mfactor.simulation.effects import LAMP_KELVIN
from mfactor.simulation.scanner import TrueScanner
from mfactor.simulation.sun import QuietSun, planck
from mfactor.simulation.truth import Truth

# SCIAMACHY's monitoring record.
FIRST_DAY, LAST_DAY = date(2002, 8, 2), date(2012, 4, 7)

# The relative 1 sigma of a source whose brightness is not known.
UNKNOWN_BRIGHTNESS = 0.15
# A rough instrument has shot noise too, which equals the plain noise at this signal.
_SHOT_SIGNAL = 1500.0
# Invented levels, in the signal's unit: the lamp at its peak, a PMD, and the 1 sigma of a pixel without light.
LAMP_PEAK, PMD_SIGNAL, DEAD_NOISE = 5e6, 1e4, 3.0
# What a corrupted orbit has of the true signal.
CORRUPTED_SHARE = 1e-4
# A PMD is broad, and so has this many times less noise than a pixel.
PMD_NOISE_REDUCTION = 5
# The monthly calibration, in which all states run.
CALIBRATION_EVERY_DAYS = 30


@dataclass(frozen=True, eq=False)
class Simulator:
    """A measurement depends on the seed, its state and its day, and not on the span that is asked for."""

    truth: Truth
    seed: int = 0
    noise: float = 5e-4
    lost_fraction: float = 0.02

    def measurements(self, first: date, last: date) -> Iterator[Measurement]:
        """Those of the span, those of the reference day, and an adjacent spectrum for a reference that needs one."""
        profile = self.truth.instrument.profile
        span = map(date.fromordinal, range(first.toordinal(), last.toordinal() + 1))
        for day in sorted({profile.reference_day, *profile.adjacent_days[1:2], *span}):
            yield from (self.measure(state, day) for state in self.states_on(day))

    def states_on(self, day: date) -> list[State]:
        profile = self.truth.instrument.profile
        states = sorted(profile.states, key=lambda state: state.time_utc)
        if (changes := self.truth.changes) and changes.first_days:
            states = [state for state in states if state in changes.planned(day)]
        else:
            states = [state for state in states if day == profile.reference_day or self._is_planned(state, day)]
        return [state for state in states if day == profile.reference_day or not self._is_lost(state, day)]

    def measure(self, state: State, day: date) -> Measurement:
        instrument, effects, when = self.truth.instrument, self.truth.effects, _time(state, day)
        profile, angles, random = instrument.profile, self.truth.angles(state, day), self._random(state, day)
        orbit, flux = profile.orbit_at(when), sun_distance_au(when) ** -state.distance_exponent
        source = self._sun(day) if state.is_solar else self._lamp(day)
        signal = (
            source * flux * self._response(state, day) * (CORRUPTED_SHARE if orbit in state.corrupted_orbits else 1.0)
        )
        signal *= self.truth.seasons(state.path, angles)
        if self.truth.changes:
            signal *= self.truth.changes.level(state, day)
        if self.truth.unknown_flaw:
            signal = self.truth.unknown_flaw.detected(signal, profile)
        noise = self.noise * np.sqrt(1 + _SHOT_SIGNAL / np.maximum(signal, 1.0)) if effects else self.noise
        signal *= 1 + noise * random.standard_normal(profile.pixels)
        jitter = self.jitter(state, day)
        signal *= jitter * (effects.hits(random) if effects else 1.0)
        dead = profile.blind | instrument.keydata.bad_pixels.on(day)
        signal[dead] = random.normal(0.0, DEAD_NOISE, int(dead.sum()))
        pmd = self._pmds.throughput(state.path, angles, day)
        pmd_noise = self.noise / PMD_NOISE_REDUCTION * random.standard_normal(pmd.size)
        pmd *= PMD_SIGNAL * jitter * flux * self.truth.pmd_bench(day) * (1 + pmd_noise)
        return Measurement(
            state.id, orbit, when, profile.nominal_wavelength_nm.round(4), signal,
            angles_deg=angles.by_name,
            pmd=pmd if pmd.size else None, simulated=True, source=f"{state.kind}_{when:%Y%m%d_%H%M%S}",
        )  # fmt: skip

    def jitter(self, state: State, day: date) -> float:
        """The factor that the pointing, or the lamp's current, puts on a measurement at all wavelengths."""
        size = self.truth.effects.jitter[state.path] if self.truth.effects else 0.0
        size = UNKNOWN_BRIGHTNESS if state.source == "unknown" else size
        return 1 + size * self._random(state, day, stream=2).standard_normal()

    def end_to_end(self, path: PathName, day: date) -> Floats:
        """The true simple m-factor: the instrument's alone, without the Sun's changes, seasons, shift or noise."""
        profile = self.truth.instrument.profile
        if not (states := profile.states_of(path)):
            return clip_mfactor(self.correction(path, day, profile.path_angles(path)), profile)
        state = states[0]
        return clip_mfactor(self._response(state, profile.reference_day) / self._response(state, day), profile)

    def correction(self, path: PathName, day: date, angles: Angles) -> Floats:
        """What truly undoes the degradation for unpolarised light at these angles."""
        reference_day = self.truth.instrument.profile.reference_day
        return self.response(path, reference_day, angles) / self.response(path, day, angles)

    def _response(self, state: State, day: date) -> Floats:
        return self.response(state.path, day, self.truth.angles(state, day))

    def response(self, path: PathName, day: date, angles: Angles, q: Floats | None = None) -> Floats:
        """To unpolarised light, or to light that has this q at the path's first surface."""
        response = self._detector.throughput(path, angles, day, q) * self.truth.bench(path, day)
        return response**self.truth.flaws.linearity_by_pixel if self.truth.flaws else response

    def _is_planned(self, state: State, day: date) -> bool:
        """Each at its own cadence, and all in the monthly calibration."""
        days = (day - self.truth.instrument.profile.reference_day).days
        if day < state.usable_from:
            return False
        if days % CALIBRATION_EVERY_DAYS == 0:
            return True
        return state.preferred_from <= day <= state.preferred_until and days % state.every_days == 0

    def _is_lost(self, state: State, day: date) -> bool:
        instrument = self.truth.instrument
        orbit = instrument.profile.orbit_at(_time(state, day))
        out = any(event.kind == "unavailable" and event.covers(orbit) for event in instrument.keydata.events)
        out |= instrument.is_unavailable(state.id, day)
        out |= bool(self.truth.changes and self.truth.changes.since("unavailable", day, state))
        return out or self._random(state, day, stream=1).random() < self.lost_fraction

    def _random(self, state: State, day: date, stream: int = 0) -> np.random.Generator:
        return np.random.default_rng([self.seed, day.toordinal(), state.id, stream])

    def _lamp(self, day: date) -> Floats:
        instrument = self.truth.instrument
        burns_past = sum(day >= burn for burn in instrument.profile.wls_burn_days)
        spectrum = LAMP_PEAK * planck(instrument.profile.nominal_wavelength_nm, LAMP_KELVIN)
        spectrum *= self.truth.effects.lamp(day) if self.truth.effects else 1.0
        return (
            spectrum / instrument.keydata.wls_burn_in[burns_past]
            if burns_past < len(instrument.profile.wls_burn_days)
            else spectrum
        )

    def _sun(self, day: date) -> Floats:
        effects, profile = self.truth.effects, self.truth.instrument.profile
        if not effects:
            return self._spectrum.fixed
        return self._spectrum.at(effects.shift(day)) * effects.activity.factor(day, profile.nominal_wavelength_nm)

    @cached_property
    def _spectrum(self) -> QuietSun:
        return QuietSun(self.truth.instrument.profile)

    @cached_property
    def _detector(self) -> TrueScanner:
        return TrueScanner(self.truth, self.truth.instrument.profile.nominal_wavelength_nm)

    @cached_property
    def _pmds(self) -> TrueScanner:
        return TrueScanner(self.truth, self.truth.instrument.keydata.pmd_wavelengths)


def _time(state: State, day: date) -> datetime:
    return datetime.combine(day, state.time_utc, UTC)

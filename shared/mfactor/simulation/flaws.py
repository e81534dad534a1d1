"""Where a real instrument departs from the scanner model of Bramstedt (2014). Each seed gives other sizes and shapes.

The shapes are plain formulas. Only the footprint's, a straight line, is also that of the fit.
"""

from dataclasses import dataclass, replace
from datetime import date
from typing import Self

import numpy as np

from mfactor.arrays import Floats
from mfactor.science.instrument.optics import FOOTPRINT_CENTRE_DEG, Optics
from mfactor.science.instrument.profile import DAYS_A_DECADE, PathName, Profile

# Sizes are stated at this wavelength, and for a footprint so far from its centre.
_STATED_NM, _STATED_DEG = 300.0, 30.0
_RIPPLES = 3


@dataclass(frozen=True, eq=False)
class Diffuser:
    """How its scattering depends on the Sun's azimuth: broadly, and in speckle that moves through the spectrum.

    `per_deg` and `per_square_deg` are by pixel. Each ripple has an amplitude, a phase by pixel, and a rate.
    """

    per_deg: Floats
    per_square_deg: Floats
    ripple_amplitude: Floats
    ripple_phase: Floats
    ripple_rad_per_deg: Floats

    @classmethod
    def draw(cls, random: np.random.Generator, wavelength_nm: Floats) -> Self:
        ratio = wavelength_nm / _STATED_NM
        wave = np.sin(random.uniform(2, 5) * np.log(ratio) + random.uniform(0, 2 * np.pi))
        per_deg = _either_sign(random, 0.003, 0.007) * ratio ** random.uniform(-0.4, 0.1) * (1 + 0.15 * wave)
        period_nm, power = random.uniform([[3.0], [5.0], [8.0]], [[5.0], [8.0], [16.0]]), random.uniform(0.1, 0.8)
        # The period grows as the wavelength to the power 1 + `power`.
        phase = 2 * np.pi * _STATED_NM / (power * period_nm) * ratio**-power + random.uniform(0, 6, (_RIPPLES, 1))
        rates = _either_sign(random, 0.5, 1.3, _RIPPLES)
        return cls(per_deg, random.normal(0, 0.04) * per_deg, random.uniform(4e-4, 12e-4, _RIPPLES), phase, rates)

    def factor(self, offset_deg: float) -> Floats:
        """At so far from the nominal angle."""
        ripples = self.ripple_amplitude @ np.sin(self.ripple_phase + offset_deg * self.ripple_rad_per_deg[:, None])
        return 1 + offset_deg * (self.per_deg + offset_deg * self.per_square_deg) + ripples


@dataclass(frozen=True, eq=False)
class Film:
    """One surface's departure from the tables. Its k is `k_scale` times theirs at 300 nm, with another slope.

    `unevenness` is the share by which it is thicker at 60 than at 30 degrees.
    """

    k_scale: float
    k_power: float
    n_offset: float
    oxide_scale: float
    unevenness: float

    @classmethod
    def draw(cls, random: np.random.Generator, oxide_scale: float, is_tabulated: bool) -> Self:
        """The contaminant's table is that of one surface, halfway through its darkening."""
        share = 0.0 if is_tabulated else 1.0
        return cls(
            float(np.exp(share * _either_sign(random, 0.1, 0.4))),
            share * random.uniform(-0.6, 0.6),
            share * random.normal(0, 0.015),
            oxide_scale * random.uniform(0.95, 1.05),
            float(_either_sign(random, 0.02, 0.08)),
        )

    def share(self, incidence_deg: float) -> float:
        """The factor on the film's thickness at the beam's footprint."""
        return 1 + self.unevenness * (incidence_deg - FOOTPRINT_CENTRE_DEG) / _STATED_DEG


@dataclass(frozen=True, eq=False)
class Flaws:
    """Changes are those of the ten years after the launch. `films` follow the profile's surfaces.

    `darkening` is that of ln k at 300 nm, and slows down over `darkening_decades`. `mu_change` is that of mu2 and mu3
    at 300 nm. Each channel has its own detector, and so its own departure from `linearity`.
    """

    profile: Profile
    films: tuple[Film, ...]
    darkening: float
    darkening_decades: float
    darkening_power: float
    mu_change: Floats
    mu_fading_nm: Floats
    mu_wave_nm: Floats
    mu_age_exponent: float
    linearity: float
    linearity_by_pixel: Floats
    diffusers: dict[PathName, Diffuser]

    @classmethod
    def draw(cls, profile: Profile, seed: int) -> Self:
        random = np.random.default_rng([seed, 14])
        oxide_scale = random.uniform(1.3, 2.1) if random.random() < 0.85 else random.uniform(0.5, 0.8)
        nonlinearity = float(_either_sign(random, 0.004, 0.016))
        return cls(
            profile,
            tuple(Film.draw(random, oxide_scale, not number) for number in range(len(profile.surfaces))),
            random.uniform(0.2, 0.6),
            random.uniform(0.7, 3.0),
            random.uniform(-0.1, 0.2),
            _either_sign(random, 0.025, 0.085, 2),
            random.uniform(150, 400, 2),
            random.uniform(120, 400, 2),
            random.uniform(0.8, 1.4),
            1 + nonlinearity,
            1 + nonlinearity * profile.by_pixel(random.uniform(0.9, 1.1, len(profile.channels))),
            {
                name: Diffuser.draw(random, profile.nominal_wavelength_nm)
                for name, path in profile.paths.items()
                if path.diffuser_angle
            },
        )

    def optics(self, tabulated: Optics, day: date) -> Optics:
        """The true optics as far as `Optics` can hold them: with one linearity for all channels."""
        nm, decades = tabulated.wavelength_nm, max((day - self.profile.launch.date()).days / DAYS_A_DECADE, 0.0)
        log_ratio = np.log(nm / _STATED_NM)
        progress = np.expm1(-decades / self.darkening_decades) / np.expm1(-1 / self.darkening_decades)
        darker = self.darkening * (progress - 0.5) * np.exp(self.darkening_power * log_ratio)
        materials = []
        for plain, film in zip(tabulated.materials, self.films, strict=True):
            k = plain.contaminant.imag * film.k_scale * np.exp(darker + film.k_power * log_ratio)
            index = plain.contaminant.real + film.n_offset + 1j * k
            materials.append(replace(plain, contaminant=index, oxide_nm=plain.oxide_nm * film.oxide_scale))
        beyond_nm = nm - _STATED_NM
        shapes = np.exp(-beyond_nm / self.mu_fading_nm[:, None]) * np.cos(beyond_nm / self.mu_wave_nm[:, None])
        polarisation = tabulated.polarisation.copy()
        polarisation[:2] += decades**self.mu_age_exponent * self.mu_change[:, None] * shapes
        footprint_per_deg = np.array([film.unevenness / _STATED_DEG for film in self.films])
        return Optics(tuple(materials), polarisation, footprint_per_deg, self.linearity)


def _either_sign(random: np.random.Generator, least: float, most: float, count: int | None = None) -> Floats:
    return np.asarray(random.choice([-1.0, 1.0], count) * random.uniform(least, most, count))

"""An invented Sun: a black body with lines, a cycle, and active regions that turn with it."""

from dataclasses import dataclass
from datetime import date
from functools import cached_property, lru_cache

import numpy as np

from mfactor.arrays import Floats
from mfactor.science.instrument.profile import Profile
from mfactor.science.units import DAYS_A_YEAR

# The activity is drawn for a century, and then repeats.
FIRST_DAY, DAYS = date(2002, 1, 1), 36525
# The range of the Mg II index over a cycle.
QUIET_INDEX, CYCLE_INDEX = 0.150, 0.017
# The lines are drawn on a finer grid, which reaches beyond the detector by more than any shift.
_STEPS_A_PIXEL, _MARGIN_PIXELS = 16, 8
# hc / k.
_SECOND_RADIATION_CONSTANT_NM_K = 1.438777e7
# Mg II k and h, Mg I, and Ca II K and H, whose cores follow the activity most.
_CHROMOSPHERIC_LINES_NM = (279.6, 280.3, 285.2, 393.4, 396.8)
# The Sun's effective temperature, its rotation as seen from the Earth, and the range of its cycle's length.
SUN_KELVIN, ROTATION_DAYS, CYCLE_YEARS = 5778.0, 27, (10, 12.5)
# The life of an active region, and so of the phase of the rotation's signal.
ACTIVE_REGION_DAYS = 40


def planck(wavelength_nm: Floats, kelvin: float) -> Floats:
    """Photons for each nm, 1 at the peak."""
    photons = wavelength_nm**-4.0 / np.expm1(_SECOND_RADIATION_CONSTANT_NM_K / (wavelength_nm * kelvin))
    return photons / photons.max()


@dataclass(frozen=True, eq=False)
class QuietSun:
    """The quiet Sun. Its lines are denser towards the ultraviolet, and undersampled as the real ones are."""

    profile: Profile

    @cached_property
    def fixed(self) -> Floats:
        """For an instrument that never shifts, whose lines need exist on its pixels only."""
        wavelength = self.profile.nominal_wavelength_nm
        lines = np.random.default_rng(0).exponential(size=wavelength.size + 4) ** 2
        depth = np.convolve(lines, [0.1, 0.25, 0.3, 0.25, 0.1], "valid") * 0.1 * (300 / wavelength) ** 2
        return self._continuum * np.exp(-np.minimum(depth, 2.0))

    def at(self, shift_pixels: Floats) -> Floats:
        return self._continuum * np.exp(shift_pixels * self._slope - self.line_depth(shift_pixels))

    def line_depth(self, shift_pixels: Floats | float = 0.0) -> Floats:
        lines, pixel = _lines(self.profile.pixels), np.arange(self.profile.pixels)
        depth = np.interp((pixel + _MARGIN_PIXELS + shift_pixels) * _STEPS_A_PIXEL, np.arange(lines.size), lines)
        return 2 * np.tanh(depth * 0.05 * (300 / self.profile.nominal_wavelength_nm) ** 2)

    @cached_property
    def _continuum(self) -> Floats:
        wavelength = self.profile.nominal_wavelength_nm
        return 2.5e4 * planck(wavelength, SUN_KELVIN) * np.exp(-((260 / wavelength) ** 5))

    @cached_property
    def _slope(self) -> Floats:
        """Of ln(continuum), a pixel: a shift moves the whole spectrum, and not its lines alone."""
        slope = np.zeros(self.profile.pixels)
        for span in map(self.profile.pixels_of, self.profile.spectral_channels):
            slope[span] = np.gradient(np.log(self._continuum[span]))
        return slope


@dataclass(frozen=True, eq=False)
class Activity:
    """`index` and `spots` have a value for each day from `FIRST_DAY`. The index does not know of the spots.

    `response` is the change of ln(irradiance) in each pixel over a cycle.
    """

    index: Floats
    spots: Floats
    response: Floats

    @classmethod
    def draw(cls, random: np.random.Generator, profile: Profile) -> "Activity":
        days, wavelength = np.arange(DAYS), profile.nominal_wavelength_nm
        cycle = np.sin(np.pi * (days / (DAYS_A_YEAR * random.uniform(*CYCLE_YEARS)) + random.uniform(0.35, 0.55))) ** 2
        phase = 2 * np.pi * days / ROTATION_DAYS
        rotation = sum(_red_noise(random, ACTIVE_REGION_DAYS) * wave(phase) for wave in (np.sin, np.cos))
        level = cycle + (0.015 + 0.1 * cycle) * (rotation + 0.5 * _red_noise(random, 60) + 0.2 * _red_noise(random, 2))
        broad = random.uniform(0.02, 0.04) * (240 / wavelength) ** random.uniform(4, 7)
        edge = 1 + random.uniform(0, 0.5) * np.tanh((random.uniform(250, 300) - wavelength) / 8)
        cores = sum(
            np.exp(-(((wavelength - nm) / 0.35) ** 2)) * 0.05 * (280 / nm) ** 4 for nm in _CHROMOSPHERIC_LINES_NM
        )
        response = broad * edge / edge[0] * (0.85 + 0.7 * QuietSun(profile).line_depth()) + cores + 6e-4
        return cls(QUIET_INDEX + CYCLE_INDEX * level, 3e-4 * cycle * _red_noise(random, 4), response)

    def index_on(self, day: date) -> float:
        return float(self.index[(day - FIRST_DAY).days % DAYS])

    def factor(self, day: date, wavelength_nm: Floats) -> Floats:
        number = (day - FIRST_DAY).days % DAYS
        level = (self.index[number] - QUIET_INDEX) / CYCLE_INDEX
        return np.exp(self.response * level + self.spots[number] * 500 / wavelength_nm)


def _red_noise(random: np.random.Generator, days: float) -> Floats:
    """Normal noise of variance 1 with a correlation time of `days`."""
    kernel = np.exp(-np.arange(6 * days) / days)
    return np.convolve(random.standard_normal(DAYS + kernel.size - 1), kernel / np.linalg.norm(kernel), "valid")


@lru_cache(maxsize=1)
def _lines(pixels: int) -> Floats:
    random, count = np.random.default_rng(0), pixels + 2 * _MARGIN_PIXELS
    lines = np.zeros(count * _STEPS_A_PIXEL)
    np.add.at(lines, random.integers(lines.size, size=count), random.exponential(size=count) ** 2)
    slit = np.exp(-4 * np.log(2) * (np.arange(-4, 4, 1 / _STEPS_A_PIXEL) / 2.2) ** 2)
    return np.convolve(lines, slit * _STEPS_A_PIXEL / slit.sum(), "same")

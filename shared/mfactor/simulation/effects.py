"""What a real instrument does besides growing dirty. Each seed gives every effect another size and shape.

The shapes are plain formulas, and none is drawn from the priors of the fit.
"""

from dataclasses import dataclass
from datetime import date

import numpy as np

from mfactor.arrays import Floats
from mfactor.science.instrument.profile import PathName, Profile
from mfactor.science.units import DAYS_A_YEAR
from mfactor.simulation.sun import Activity, planck

# A tungsten halogen lamp.
LAMP_KELVIN = 3000.0
# The first path is taken to have a diffuser, which evens out the pointing; see the scatter in table 4 of Bramstedt
# (2012).
_JITTER = {"first": (4e-4, 8e-4), "other": (8e-4, 15e-4), "lamp": (15e-4, 25e-4)}
# The sizes below are invented, and pairs are ranges. First, as shares of the bench's loss: the 1 sigma of
# each channel's own loss, and the extra loss behind the small aperture.
BENCH_BY_CHANNEL, SMALL_APERTURE_SHARE = 0.03, (0.05, 0.35)
# The wavelength shift of ten years, its relative 1 sigma by channel, its 1 sigma across one, and its seasons' share.
SHIFT_PIXELS, SHIFT_BY_CHANNEL, STRETCH_PIXELS, SEASONAL_SHIFT = (0.03, 0.12), 0.4, 0.03, 0.3
# The fringes that grow on the detectors in ten years.
ETALON, ETALON_PERIOD_PIXELS = (1e-3, 3e-3), (35, 160)
# The lamp's ageing in ten years.
LAMP_COOLING_K, LAMP_GREY_LOSS, LAMP_BLUE_LOSS = (8, 24), (0.01, 0.05), (0, 0.02)
# Ageing is not quite linear in time.
AGE_EXPONENT = (0.8, 1.4)
# Of a spectrum that is hit: its pixels, the chance that they lie in a row, and their relative excess.
HIT_PIXELS, ADJACENT_HITS, HIT_EXCESS = 3, 0.3, (0.1, 0.5)


@dataclass(frozen=True, eq=False)
class Effects:
    """Losses and shifts are those of ten years, which `age` spreads over time. The bench's loss is 1 at 300 nm."""

    profile: Profile
    activity: Activity
    bench_loss: dict[str, Floats]
    etalon: Floats
    lamp_cooling_k: float
    lamp_loss: Floats
    shift_pixels: Floats
    jitter: dict[PathName, float]
    age_exponent: float
    hit_spectra: float = 0.2

    @classmethod
    def draw(cls, profile: Profile, seed: int) -> "Effects":
        random, wavelength = np.random.default_rng([seed, 11]), profile.nominal_wavelength_nm
        channel, within = profile.channel_number - 1, profile.pixel_in_channel
        common = _falloff(random, wavelength) + random.normal(0, BENCH_BY_CHANNEL, len(profile.channels))[channel]
        small = random.uniform(*SMALL_APERTURE_SHARE) * (
            common if random.random() < 0.5 else _falloff(random, wavelength)
        )
        shift = (
            random.choice([-1, 1])
            * random.uniform(*SHIFT_PIXELS)
            * random.normal(1, SHIFT_BY_CHANNEL, len(profile.channels))
        )
        stretch = random.normal(0, STRETCH_PIXELS, len(profile.channels))[channel] * (
            within / profile.by_pixel([c.pixels for c in profile.channels]) - 0.5
        )
        period = random.uniform(*ETALON_PERIOD_PIXELS, len(profile.channels))[channel]
        apertures = dict.fromkeys(profile.paths[path].aperture for path in profile.measured)
        kinds = {
            p: "lamp" if profile.states_of(p)[0].source == "lamp" else "other" if n else "first"
            for n, p in enumerate(profile.measured)
        }
        return cls(
            profile,
            Activity.draw(random, profile),
            {aperture: common + small * bool(number) for number, aperture in enumerate(apertures)},
            random.uniform(*ETALON) * np.sin(2 * np.pi * within / period + random.uniform(0, 6)),
            random.uniform(*LAMP_COOLING_K),
            random.uniform(*LAMP_GREY_LOSS) + random.uniform(*LAMP_BLUE_LOSS) * _falloff(random, wavelength),
            (shift[channel] + stretch) * ~profile.bands,
            {path: random.uniform(*_JITTER[kind]) for path, kind in kinds.items()},
            random.uniform(*AGE_EXPONENT),
        )

    def age(self, day: date) -> float:
        decades = self.profile.decades(day)
        return float(np.sign(decades) * abs(decades) ** self.age_exponent)

    def lamp(self, day: date) -> Floats:
        """Relative to the reference day: the filament cools, and its window darkens."""
        wavelength, age = self.profile.nominal_wavelength_nm, self.age(day)
        cooled = planck(wavelength, LAMP_KELVIN - age * self.lamp_cooling_k) / planck(wavelength, LAMP_KELVIN)
        return cooled * (1 - age * self.lamp_cooling_k / LAMP_KELVIN) ** 4 * np.exp(-age * self.lamp_loss)

    def shift(self, day: date) -> Floats:
        """How many pixels further to the red each pixel looks than on the reference day."""
        years = (day - self.profile.reference_day).days / DAYS_A_YEAR
        return self.shift_pixels * (self.age(day) + SEASONAL_SHIFT * np.sin(2 * np.pi * years))

    def hits(self, random: np.random.Generator) -> Floats:
        """A factor for each pixel. A particle strikes three pixels in a row, or three come apart. Bands have none."""
        factor = np.ones(self.profile.pixels)
        if random.random() < self.hit_spectra and not self.profile.bands.all():
            pixels = random.integers(factor.size - HIT_PIXELS + 1, size=HIT_PIXELS)
            pixels = pixels[0] + np.arange(HIT_PIXELS) if random.random() < ADJACENT_HITS else pixels
            factor[pixels] += random.uniform(*HIT_EXCESS, HIT_PIXELS)
        return np.where(self.profile.bands, 1.0, factor)


def _falloff(random: np.random.Generator, wavelength_nm: Floats) -> Floats:
    """A random spectrum of loss, 1 at 300 nm and falling towards the red, in some draws with an absorption band."""

    def shape(nm: Floats) -> Floats:
        plain = (np.exp(-nm / (80 + 220 * steepness)), nm ** -(1 + 3 * steepness), 1 / (1 + (nm / knee_nm) ** 4))[kind]
        return plain * (1 + band * np.exp(-(((nm - band_nm) / width_nm) ** 2)))

    kind, steepness, knee_nm = random.integers(3), random.random(), random.uniform(280, 450)
    band = random.uniform(0.1, 0.4) * (random.random() < 0.4)
    band_nm, width_nm = random.uniform(260, 520), random.uniform(30, 80)
    return shape(wavelength_nm) / shape(np.array(300.0))

"""Further flaws, which test whether the stated uncertainty can be trusted. The fit has few of them."""

from collections.abc import Callable
from dataclasses import dataclass, field, replace

import numpy as np

from mfactor.arrays import Complexes, Floats
from mfactor.errors import InputError
from mfactor.optics.fresnel import Layer, reflection_amplitudes
from mfactor.optics.materials import Materials
from mfactor.science.instrument.geometry import Angles
from mfactor.science.instrument.optics import FOOTPRINT_CENTRE_DEG
from mfactor.science.instrument.pixels import PixelGrid
from mfactor.science.instrument.profile import Profile

# A graded film is cut into so many layers.
GRADED_LAYERS = 6


@dataclass(frozen=True)
class UnknownFlaw:
    """What a flaw may change. This one changes nothing."""

    def amplitudes(self, materials: Materials, incidence_deg: float, film_nm: float) -> Complexes:
        """r_s and r_p of one reflection."""
        return np.array(materials.amplitudes(incidence_deg, film_nm))

    def true_angles(self, reported: Angles) -> Angles:
        return reported

    def detected(self, signal: Floats, grid: PixelGrid) -> Floats:
        return signal


@dataclass(frozen=True)
class RoughFilm(UnknownFlaw):
    """Its rms height is `roughness` times its thickness, and scatters light away (Bennett and Porteus 1961)."""

    roughness: float

    def amplitudes(self, materials: Materials, incidence_deg: float, film_nm: float) -> Complexes:
        phase = 4 * np.pi * self.roughness * film_nm * np.cos(np.radians(incidence_deg)) / materials.wavelength_nm
        return super().amplitudes(materials, incidence_deg, film_nm) * np.exp(-(phase**2) / 2)


@dataclass(frozen=True)
class LayeredFilm(UnknownFlaw):
    """The first `base_nm` on each surface are of another substance, with a larger n and `k_scale` times the k."""

    base_nm: float
    n_offset: float
    k_scale: float

    def amplitudes(self, materials: Materials, incidence_deg: float, film_nm: float) -> Complexes:
        top = materials.contaminant
        base = Layer(top.real + self.n_offset + 1j * self.k_scale * top.imag, self.base_nm)
        return super().amplitudes(replace(materials, base=base), incidence_deg, film_nm)


@dataclass(frozen=True)
class GradedFilm(UnknownFlaw):
    """Light has changed it from above: at its top n is larger and k is `k_scale` times as large, fading with depth."""

    depth_nm: float
    n_offset: float
    k_scale: float

    def amplitudes(self, materials: Materials, incidence_deg: float, film_nm: float) -> Complexes:
        plain, step_nm = materials.contaminant, film_nm / GRADED_LAYERS
        shares = np.exp(-(np.arange(GRADED_LAYERS) + 0.5) * step_nm / self.depth_nm)
        layers = [Layer(plain + s * (self.n_offset + 1j * (self.k_scale - 1) * plain.imag), step_nm) for s in shares]
        layers.append(Layer(materials.oxide, materials.oxide_nm))
        return np.array(reflection_amplitudes(materials.wavelength_nm, incidence_deg, materials.aluminium, layers))


@dataclass(frozen=True)
class BowedFootprint(UnknownFlaw):
    """The film is thicker by `bow` at 0 and at 60 degrees than a straight line through 30 degrees has it."""

    bow: float

    def amplitudes(self, materials: Materials, incidence_deg: float, film_nm: float) -> Complexes:
        share = 1 + self.bow * (incidence_deg / FOOTPRINT_CENTRE_DEG - 1) ** 2
        return super().amplitudes(materials, incidence_deg, share * film_nm)


@dataclass(frozen=True)
class UnevenFilm(UnknownFlaw):
    """At the ends of a wide scan, a film with any `further` flaw is `bow` ± `slope` thicker than in its middle."""

    slope: float
    bow: float
    middle_deg: float = 45.0
    half_width_deg: float = 25.0
    further: UnknownFlaw = field(default_factory=UnknownFlaw)

    @classmethod
    def draw(cls, seed: int) -> "UnevenFilm":
        random = np.random.default_rng([seed, 18])
        return cls(*(random.choice([-1, 1], 2) * random.uniform([0.03, 0.01], [0.08, 0.04])).tolist())

    def amplitudes(self, materials: Materials, incidence_deg: float, film_nm: float) -> Complexes:
        offset = (incidence_deg - self.middle_deg) / self.half_width_deg
        share = 1 + offset * (self.slope + offset * self.bow)
        return self.further.amplitudes(materials, incidence_deg, share * film_nm)

    def true_angles(self, reported: Angles) -> Angles:
        return self.further.true_angles(reported)


@dataclass(frozen=True)
class AngleOffset(UnknownFlaw):
    """Each angle is truly so much larger than measurements and processors take it to be."""

    offset_deg: dict[str, float]

    def true_angles(self, reported: Angles) -> Angles:
        return reported.updated({name: deg + self.offset_deg[name] for name, deg in reported.by_name.items()})


@dataclass(frozen=True)
class StrayLight(UnknownFlaw):
    """Each pixel also gets this share of its channel's mean signal. It is no part of the true correction."""

    share: float

    def detected(self, signal: Floats, grid: PixelGrid) -> Floats:
        return signal + self.share * grid.by_pixel([signal[grid.pixels_of(c)].mean() for c in grid.channels])


_DRAWS: dict[str, Callable[[np.random.Generator, Profile], UnknownFlaw]] = {
    "rough_film": lambda random, _: RoughFilm(random.uniform(0.08, 0.2)),
    "layered_film": lambda random, _: LayeredFilm(*random.uniform([4, 0.1, 1.5], [10, 0.3, 3]).tolist()),
    "graded_film": lambda random, _: GradedFilm(*random.uniform([4, 0.1, 1.5], [10, 0.3, 3]).tolist()),
    "angle_offset": lambda random, profile: AngleOffset(
        {name: float(random.choice([-1, 1])) * random.uniform(0.5, 2.0) for name in profile.angles}
    ),
    "stray_light": lambda random, _: StrayLight(random.uniform(0.002, 0.01)),
    "bowed_footprint": lambda random, _: BowedFootprint(float(random.choice([-1, 1])) * random.uniform(0.003, 0.015)),
}
UNKNOWN_FLAWS = tuple(_DRAWS)


def draw_unknown_flaw(name: str, profile: Profile, seed: int) -> UnknownFlaw:
    if name not in _DRAWS:
        raise InputError(f"the simulator has no flaw {name!r}; use one of {', '.join(UNKNOWN_FLAWS)}")
    return _DRAWS[name](np.random.default_rng([seed, 15]), profile)

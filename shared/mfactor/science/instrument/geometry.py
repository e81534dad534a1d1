"""Light paths as chains of reflections, and the named angles that they depend on."""

from collections.abc import Iterable, Mapping
from dataclasses import dataclass
from typing import Any, Literal, Self

import numpy as np
from numpy.typing import ArrayLike

from mfactor.arrays import Floats
from mfactor.optics.mueller import mirror_matrix, turned
from mfactor.optics.scanner import asm_geometry
from mfactor.science.instrument.optics import Optics

# The limit of an incidence. The limb path's second mirror deflects by twice its incidence, and so allows half of it.
GRAZING_DEG = 90


@dataclass(frozen=True)
class Angles:
    """In degrees, in the order of the profile's `angles`."""

    names: tuple[str, ...]
    values: tuple[float, ...]

    @classmethod
    def of(cls, by_name: Mapping[str, float]) -> Self:
        return cls(tuple(by_name), tuple(map(float, by_name.values())))

    @property
    def by_name(self) -> dict[str, float]:
        return dict(zip(self.names, self.values, strict=True))

    def at(self, values: Iterable[float]) -> "Angles":
        return Angles(self.names, tuple(map(float, values)))

    def updated(self, by_name: Mapping[str, float]) -> "Angles":
        """Angles that these do not have are ignored."""
        return self.at(by_name.get(name, value) for name, value in self.by_name.items())

    def __str__(self) -> str:
        return ", ".join(f"{angle_label(name)} {value:.4g}°" for name, value in self.by_name.items()) or "fixed angles"


def angle_label(name: str) -> str:
    """The name as shown to users. One of up to three letters is taken for an abbreviation, such as ESM."""
    stem = name.removesuffix("_angle").replace("_", " ")
    return stem.upper() if len(stem) <= 3 else stem


@dataclass(frozen=True)
class Reflection:
    """`incidence` is in degrees, or names an angle. At a `turn_deg` of 0, s-polarised light has Q = 1.

    The rule "sciamachy_limb" gives both, for a mirror that rotates out of the plane of the next. Its `angles` are
    the incidence on that next mirror, and this one's rotation.
    """

    surface: str
    incidence: float | str | None = None
    turn_deg: float = 0.0
    rule: Literal["sciamachy_limb"] | None = None
    angles: tuple[str, ...] = ()

    @property
    def angle_names(self) -> tuple[str, ...]:
        return (self.incidence,) if isinstance(self.incidence, str) else self.angles

    def geometry(self, angles: Mapping[str, Any]) -> tuple[Any, Any]:
        """The incidence and the turn. Angles may be arrays."""
        if self.rule:
            return asm_geometry(*(angles[name] for name in self.angles))
        return angles[self.incidence] if isinstance(self.incidence, str) else self.incidence, self.turn_deg


@dataclass(frozen=True)
class ScanRange:
    angle: str
    from_deg: float
    to_deg: float


@dataclass(frozen=True)
class LightPath:
    """`reflections` are in the order in which the light meets them. A path with a `product` name is delivered.

    One with no state of its own takes the residual of the path `residual_from`, or of the first of several, and has
    `nominal` angles. A day's set is complete without a path that is `optional`. Of several measurements, the last
    before that of `precedes` is used.
    `diffuser_angle` names the angle that follows the Sun's azimuth on the path's diffuser, and so gives its seasons.
    """

    reflections: tuple[Reflection, ...]
    aperture: str = "main"
    product: str | None = None
    scan: ScanRange | None = None
    residual_from: tuple[str, ...] | str | None = None
    nominal: dict[str, float] | None = None
    optional: bool = False
    precedes: str | None = None
    diffuser_angle: str | None = None

    @property
    def residual_sources(self) -> tuple[str, ...]:
        return (self.residual_from,) if isinstance(self.residual_from, str) else self.residual_from or ()

    @property
    def swept_surfaces(self) -> tuple[str, ...]:
        """Those whose incidence changes across the scan."""
        return tuple(r.surface for r in self.reflections if self.scan and self.scan.angle in r.angle_names)

    def angle_names(self, order: Iterable[str]) -> tuple[str, ...]:
        used = {self.diffuser_angle, *(name for reflection in self.reflections for name in reflection.angle_names)}
        return tuple(name for name in order if name in used)

    def is_rotation(self, name: str) -> bool:
        return any(reflection.rule and reflection.angles[1] == name for reflection in self.reflections)

    def angle_problem(self, angles: Mapping[str, float]) -> str | None:
        """Why no light could reach the bench at these angles."""
        for name, value in angles.items():
            is_doubled = any(r.rule and r.angles[0] == name for r in self.reflections)
            steepest = GRAZING_DEG // 2 if is_doubled else GRAZING_DEG
            if self.is_rotation(name) and not abs(value) < GRAZING_DEG:
                return f"{angle_label(name)} angle {value:g}; expected a rotation of less than 90 degrees"
            if any(name == reflection.incidence for reflection in self.reflections) and not 0 <= value < steepest:
                return f"{angle_label(name)} angle {value:g}; expected an incidence of 0 to {steepest} degrees"
        return None

    def matrix(self, optics: Optics, angles: Mapping[str, ArrayLike], thickness_nm: Mapping[str, float]) -> Floats:
        """The Mueller matrix K(d). `thickness_nm` has all surfaces, in the order of `optics`.

        A diffuser counts as a mirror at its facets' angle (Krijger et al. 2014, eq. 12).
        """
        shape = np.broadcast_shapes(optics.wavelength_nm.shape, *map(np.shape, angles.values()))
        matrix = np.broadcast_to(np.eye(4), (*shape, 4, 4)).copy()
        for reflection in self.reflections:
            surface = list(thickness_nm).index(reflection.surface)
            incidence_deg, turn_deg = reflection.geometry(angles)
            film_nm = thickness_nm[reflection.surface] * optics.film_share(surface, incidence_deg)
            amplitudes = optics.materials[surface].amplitudes(incidence_deg, film_nm)
            matrix = turned(mirror_matrix(*amplitudes), turn_deg) @ matrix
            matrix = matrix * np.asarray(optics.gain(surface, incidence_deg))[..., None, None]
        return matrix

"""The state of an instrument's optics on one day, at a set of wavelengths."""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import Any, Self

import numpy as np

from mfactor.arrays import Floats
from mfactor.optics.materials import Materials

# The incidence at which a surface's thickness is stated. It is near that of SCIAMACHY's sub-solar measurement.
FOOTPRINT_CENTRE_DEG = 30.0
# What changes across the scan is a polynomial of this degree in `off_centre`, which is 1 so many degrees further.
SCAN_DEGREE, SCAN_SPAN_DEG = 3, 30.0


def off_centre(incidence_deg: Any) -> Any:
    return (incidence_deg - FOOTPRINT_CENTRE_DEG) / SCAN_SPAN_DEG


@dataclass(frozen=True)
class Coating:
    """What a clean surface is made of. A name is that of a table of `[materials]`; None is aluminium, or its oxide."""

    overcoat_nm: float
    metal: str | None = None
    overcoat: str | None = None


@dataclass(frozen=True, eq=False)
class Optics:
    """`materials` and `footprint_per_deg` follow the profile's surfaces. `polarisation` has rows mu2, mu3 and mu4.

    A film is uneven, and the beam's footprint moves over it with the incidence: see `film_share`, where `bend`
    is by surface and power. `empirical`, by surface, power and wavelength, is what no film explains: see `gain`.
    The detector's signal is the throughput to the power `linearity`. Two are equal if their numbers are, so that what
    follows from them can be cached.
    """

    materials: tuple[Materials, ...]
    polarisation: Floats
    footprint_per_deg: Floats
    linearity: float = 1.0
    bend: Floats | None = None
    empirical: Floats | None = None

    @classmethod
    def uniform(cls, materials: Materials, polarisation: Floats, surfaces: int) -> Self:
        """Uniform films of one material on identical mirrors, and a linear detector, as in a version 8 file."""
        return cls((materials,) * surfaces, polarisation, np.zeros(surfaces))

    @property
    def wavelength_nm(self) -> Floats:
        return self.materials[0].wavelength_nm

    def film_share(self, surface: int, incidence_deg: Any) -> Any:
        """The factor on the surface's thickness for a reflection at this incidence or at an array of them."""
        bend = () if self.bend is None else enumerate(self.bend[surface], 1)
        per_deg = self.footprint_per_deg[surface] + sum(factor * off_centre(incidence_deg) ** n for n, factor in bend)
        return 1 + per_deg * (incidence_deg - FOOTPRINT_CENTRE_DEG)

    def gain(self, surface: int, incidence_deg: Any) -> Any:
        """The empirical factor on such a reflection's Mueller matrix, with the wavelengths last."""
        if self.empirical is None:
            return 1.0
        return np.exp(
            sum(factor * off_centre(incidence_deg) ** n for n, factor in enumerate(self.empirical[surface], 1))
        )

    def of_surfaces(self, numbers: Sequence[int]) -> Self:
        materials, chosen = tuple(self.materials[number] for number in numbers), list(numbers)
        bend, empirical = (None if part is None else part[chosen] for part in (self.bend, self.empirical))
        return type(self)(materials, self.polarisation, self.footprint_per_deg[chosen], self.linearity, bend, empirical)

    def __eq__(self, other: object) -> bool:
        return isinstance(other, Optics) and self._content == other._content

    def __hash__(self) -> int:
        return hash(self._content)

    @cached_property
    def _content(self) -> tuple[object, ...]:
        indices = (index for m in self.materials for index in (m.contaminant, m.oxide, m.aluminium))
        arrays = (self.wavelength_nm, self.polarisation, self.footprint_per_deg, self.bend, self.empirical, *indices)
        bases = (np.r_[m.base.index, m.base.thickness_nm].tobytes() for m in self.materials if m.base)
        return (
            self.linearity,
            *bases,
            *(m.oxide_nm for m in self.materials),
            *(a is None or a.tobytes() for a in arrays),
        )

"""The state of an instrument's optics on one day, at a set of wavelengths."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any, Self

import numpy as np

from mfactor.arrays import Floats
from mfactor.optics.materials import Materials

# The incidence at which a surface's thickness is stated. It is near that of SCIAMACHY's sub-solar measurement.
FOOTPRINT_CENTRE_DEG = 30.0


@dataclass(frozen=True)
class Coating:
    """What a clean surface is made of. A name is that of a table of `[materials]`; None is aluminium, or its oxide."""

    overcoat_nm: float
    metal: str | None = None
    overcoat: str | None = None


@dataclass(frozen=True, eq=False)
class Optics:
    """`materials` and `footprint_per_deg` follow the profile's surfaces. `polarisation` has rows mu2, mu3 and mu4.

    A film is uneven, and the beam's footprint moves over it with the incidence: see `film_share`. The detector's
    signal is the throughput to the power `linearity`. Two are equal if their numbers are, so that what
    follows from them can be cached.
    """

    materials: tuple[Materials, ...]
    polarisation: Floats
    footprint_per_deg: Floats
    linearity: float = 1.0

    @classmethod
    def uniform(cls, materials: Materials, polarisation: Floats, surfaces: int) -> Self:
        """Uniform films of one material on identical mirrors, and a linear detector, as in a version 8 file."""
        return cls((materials,) * surfaces, polarisation, np.zeros(surfaces))

    @property
    def wavelength_nm(self) -> Floats:
        return self.materials[0].wavelength_nm

    def film_share(self, surface: int, incidence_deg: Any) -> Any:
        """The factor on the surface's thickness for a reflection at this incidence or at an array of them."""
        return 1 + self.footprint_per_deg[surface] * (incidence_deg - FOOTPRINT_CENTRE_DEG)

    def of_surfaces(self, numbers: Sequence[int]) -> Self:
        materials = tuple(self.materials[number] for number in numbers)
        return replace(self, materials=materials, footprint_per_deg=self.footprint_per_deg[list(numbers)])

    def __eq__(self, other: object) -> bool:
        return isinstance(other, Optics) and self._content == other._content

    def __hash__(self) -> int:
        return hash(self._content)

    @cached_property
    def _content(self) -> tuple[object, ...]:
        indices = (index for m in self.materials for index in (m.contaminant, m.oxide, m.aluminium))
        arrays = (self.wavelength_nm, self.polarisation, self.footprint_per_deg, *indices)
        return self.linearity, *(m.oxide_nm for m in self.materials), *(array.tobytes() for array in arrays)

"""The state of an instrument's optics on one day, at a set of wavelengths."""

from dataclasses import dataclass
from typing import Any, Self

import numpy as np

from mfactor.arrays import Floats
from mfactor.optics.materials import Materials

# The incidence at which a surface's thickness is stated. It is near that of SCIAMACHY's sub-solar measurement.
FOOTPRINT_CENTRE_DEG = 30.0


@dataclass(frozen=True, eq=False)
class Optics:
    """`materials` and `footprint_per_deg` follow the profile's surfaces. `polarisation` has rows mu2, mu3 and mu4.

    A film is uneven, and the beam's footprint moves over it with the incidence: see `film_share`. The detector's
    signal is the throughput to the power `linearity`.
    """

    materials: tuple[Materials, ...]
    polarisation: Floats
    footprint_per_deg: Floats
    linearity: float = 1.0

    @classmethod
    def uniform(cls, materials: Materials, polarisation: Floats, surfaces: int) -> Self:
        """Even films of one kind on like mirrors, and a linear detector: all that a version 8 file can say."""
        return cls((materials,) * surfaces, polarisation, np.zeros(surfaces))

    @property
    def wavelength_nm(self) -> Floats:
        return self.materials[0].wavelength_nm

    def film_share(self, surface: int, incidence_deg: Any) -> Any:
        """What multiplies the surface's thickness, for a reflection at this incidence or at an array of them."""
        return 1 + self.footprint_per_deg[surface] * (incidence_deg - FOOTPRINT_CENTRE_DEG)

"""What the scanner's surfaces are made of."""

from dataclasses import dataclass, field
from functools import cached_property

import numpy as np
from numpy.typing import ArrayLike

from mfactor.arrays import Complexes, Floats
from mfactor.optics.fresnel import Layer, reflection_amplitudes


def oxide_index(wavelength_nm: ArrayLike) -> Complexes:
    """Amorphous aluminium oxide by the Cauchy formula (Krijger et al. 2014, eq. 36)."""
    squared = np.square(np.asarray(wavelength_nm, dtype=float))
    return np.asarray(1.63 + 2.25e3 / squared + 20.16e7 / squared**2, dtype=np.complex128)


@dataclass(frozen=True)
class Substrate:
    """A clean mirror. Two are equal if their numbers are, so that what follows from them can be cached."""

    content: bytes = field(repr=False)
    oxide_nm: float
    wavelength_nm: Floats = field(compare=False)
    oxide: Complexes = field(compare=False)
    metal: Complexes = field(compare=False)


@dataclass(frozen=True)
class Materials:
    """Contaminant on oxide on aluminium, each as n - ik at `wavelength_nm`.

    With a `base`, the contaminant's first nanometres are of that layer's index, up to its thickness.
    """

    wavelength_nm: Floats
    contaminant: Complexes
    oxide: Complexes
    aluminium: Complexes
    oxide_nm: float = 4.1
    base: Layer | None = None

    @cached_property
    def substrate(self) -> Substrate:
        arrays = self.wavelength_nm, self.oxide, self.aluminium
        return Substrate(b"".join(np.asarray(array).tobytes() for array in arrays), self.oxide_nm, *arrays)

    def amplitudes(self, incidence_deg: ArrayLike, contaminant_nm: ArrayLike) -> tuple[Complexes, Complexes]:
        """r_s and r_p of a surface under so much contaminant."""
        layers = [Layer(self.contaminant, contaminant_nm), Layer(self.oxide, self.oxide_nm)]
        if self.base:
            base_nm = np.minimum(contaminant_nm, self.base.thickness_nm)
            layers[:1] = Layer(self.contaminant, contaminant_nm - base_nm), Layer(self.base.index, base_nm)
        return reflection_amplitudes(self.wavelength_nm, incidence_deg, self.aluminium, layers)

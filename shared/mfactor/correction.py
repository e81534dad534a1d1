"""Apply a delivered version 8 file: the Mueller matrix or the correction at any angle and polarisation."""

from dataclasses import dataclass
from os import PathLike
from pathlib import Path
from typing import Literal, Self

import numpy as np
from numpy.typing import ArrayLike

from mfactor.arrays import Floats
from mfactor.config.keydata import tables
from mfactor.config.profiles import SCIAMACHY, load_profile
from mfactor.errors import InputError
from mfactor.formats.auxiliary import ScannerModelFile, read_finite_auxiliary
from mfactor.formats.source import read_source
from mfactor.optics.scanner import calibration_matrix, limb_matrix, nadir_matrix
from mfactor.science.instrument.profile import DELIVERED_PATHS, SURFACES, Profile

LightPath = Literal["calibration", "limb", "nadir"]


@dataclass(frozen=True, eq=False)
class Correction:
    """Made by `read`. Results have a row for each of the 8,192 pixels, and use the historical frame.

    `esm_deg` is the angle of incidence on the ESM, and `asm_deg` the rotation of the ASM, which the
    nadir path does not have. Arrays of angles put their axes before that of the pixels.
    """

    _file: ScannerModelFile
    _sensitivity: Floats
    _profile: Profile

    @classmethod
    def read(cls, path: str | PathLike[str], *, polarisation: str | PathLike[str] | None) -> Self:
        """The file lacks the bench's polarisation sensitivity. Name the table it was made with, or None for none."""
        source, profile = read_source(Path(path)), load_profile(SCIAMACHY, Profile)
        file = read_finite_auxiliary(source)
        if not isinstance(file, ScannerModelFile):
            raise source.error("is a version 7 file, which has no scanner model; take the one of that name in v8/")
        if np.ptp(file.oxide_nm):
            raise source.error("its surfaces differ in their oxide, which this model does not allow for")
        if polarisation is None:
            return cls(file, np.zeros((3, file.wavelength_nm.size)), profile)
        return cls(file, tables.polarisation(read_source(Path(polarisation)), profile).at(file.wavelength_nm), profile)

    @property
    def wavelength_nm(self) -> Floats:
        return self._file.wavelength_nm.copy()

    @property
    def thickness_nm(self) -> dict[str, float]:
        return dict(zip(SURFACES, self._file.thickness_nm.tolist(), strict=True))

    def residual(self, path: LightPath) -> Floats:
        """The residual m-factor m1, which multiplies the response."""
        return self._file.residuals[_known(path)].copy()

    def mueller(self, path: LightPath, esm_deg: ArrayLike, asm_deg: ArrayLike | None = None) -> Floats:
        """The scanner's 4 x 4 matrix K(d) on the file's day, without the residual."""
        return self._matrix(path, esm_deg, asm_deg, self._file.thickness_nm)

    def factor(
        self,
        path: LightPath,
        esm_deg: ArrayLike,
        asm_deg: ArrayLike | None = None,
        *,
        q: ArrayLike = 0.0,
        u: ArrayLike = 0.0,
        v: ArrayLike = 0.0,
    ) -> Floats:
        """What a signal must be multiplied by to undo the degradation since the reference day.

        q, u and v are the light's fractional polarisation: numbers, or a value for each pixel.
        """
        stokes = np.stack(np.broadcast_arrays(1.0, q, u, v), axis=-1)
        if np.any(np.linalg.norm(stokes[..., 1:], axis=-1) > 1 + 1e-9):
            raise InputError("the degree of polarisation exceeds 1; give q, u and v as fractions of the intensity")
        bench = np.vstack([np.ones_like(self._sensitivity[0]), self._sensitivity]).T
        then, now = (
            np.einsum("...i,...ij,...j->...", bench, self._matrix(path, esm_deg, asm_deg, thickness_nm), stokes)
            for thickness_nm in (self._file.reference_nm, self._file.thickness_nm)
        )
        return np.where(self._profile.blind, 1.0, then / (now * self._file.residuals[path]))

    def _matrix(self, path: LightPath, esm_deg: ArrayLike, asm_deg: ArrayLike | None, thickness_nm: Floats) -> Floats:
        esm_nm, asm_nm, diffuser_nm, _ = thickness_nm
        state = self._profile.states_of(_known(path))[0].id
        if (asm_deg is None) != (path == "nadir"):
            raise InputError(f"the {path} path {'needs' if asm_deg is None else 'has no'} asm_deg")
        esm, asm = np.broadcast_arrays(
            np.asarray(esm_deg, dtype=float), np.asarray(0.0 if asm_deg is None else asm_deg)
        )
        for extreme in (np.min, np.max):
            if problem := self._profile.angle_problem(state, float(extreme(esm)), float(extreme(asm))):
                raise InputError(problem)
        materials, esm, asm = self._file.materials, esm[..., None], asm[..., None]
        if path == "nadir":
            return nadir_matrix(materials, esm, esm_nm)
        if path == "limb":
            return limb_matrix(materials, esm, asm, esm_nm, asm_nm)
        return calibration_matrix(materials, esm, asm, diffuser_nm, asm_nm)


def _known(path: LightPath) -> LightPath:
    if path not in DELIVERED_PATHS:
        raise InputError(f"unknown light path {path!r}; use one of {', '.join(DELIVERED_PATHS)}")
    return path

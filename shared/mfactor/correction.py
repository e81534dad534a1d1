"""Apply a delivered file: the Mueller matrix or the correction at any angle and polarisation."""

from collections.abc import Mapping
from dataclasses import dataclass
from os import PathLike
from pathlib import Path
from types import EllipsisType
from typing import Self

import numpy as np
from numpy.typing import ArrayLike

from mfactor.arrays import Floats, Mask
from mfactor.config.keydata import tables
from mfactor.config.profiles import SCIAMACHY, load_profile
from mfactor.errors import InputError
from mfactor.formats.auxiliary import ScannerModelFile
from mfactor.formats.correction_file import CorrectionFile
from mfactor.formats.products import read_finite_product
from mfactor.formats.source import read_source
from mfactor.science.instrument.geometry import LightPath
from mfactor.science.instrument.optics import Optics
from mfactor.science.instrument.profile import Profile

# The two angles that may be given by position.
_POSITIONS = ("esm_deg", "asm_deg")
# Fully polarised light may have a degree of polarisation this much above 1.
ROUNDING = 1e-9


@dataclass(frozen=True, eq=False)
class Correction:
    """Made by `read`. Results have a row for each pixel. SCIAMACHY's use the historical frame.

    Angles are in degrees, by position or by their name in the profile. For SCIAMACHY, `esm_deg` is the angle of
    incidence on the ESM, and `asm_deg` the rotation of the ASM, which the nadir path does not have. Arrays of angles
    put their axes before that of the pixels.
    """

    _file: ScannerModelFile | CorrectionFile
    _optics: Optics
    _reference_optics: Optics
    _paths: Mapping[str, LightPath]
    _angles: tuple[str, ...]
    _blind: Mask

    @classmethod
    def read(cls, path: str | PathLike[str], *, polarisation: str | PathLike[str] | EllipsisType | None = ...) -> Self:
        """A NetCDF file has all that is needed. A version 8 file lacks the bench's polarisation sensitivity: name
        the table that it was made with, or None for none.
        """
        source = read_source(Path(path))
        if isinstance(file := read_finite_product(source), CorrectionFile):
            if polarisation is not ...:
                raise source.error("has its own polarisation sensitivity; leave that argument out")
            return cls(file, file.optics, file.reference_optics, file.geometry.paths, file.geometry.angles, file.blind)
        profile = load_profile(SCIAMACHY, Profile)
        if not isinstance(file, ScannerModelFile):
            raise source.error("is a version 7 file, which has no scanner model; take the one of that name in v8/")
        if polarisation is ...:
            raise TypeError("a version 8 file needs the argument 'polarisation': the table's file, or None")
        sensitivity = np.zeros((3, file.wavelength_nm.size))
        if polarisation is not None:
            sensitivity = tables.polarisation(read_source(Path(polarisation)), profile).at(file.wavelength_nm)
        optics, paths = file.optics(sensitivity), {name: profile.paths[name] for name in file.residuals}
        return cls(file, optics, optics, paths, profile.angles, profile.blind)

    @property
    def wavelength_nm(self) -> Floats:
        return self._file.wavelength_nm.copy()

    @property
    def thickness_nm(self) -> dict[str, float]:
        return dict(zip(self._file.surfaces, self._file.thickness_nm.tolist(), strict=True))

    def residual(self, path: str) -> Floats:
        """The residual m-factor m1, which multiplies the response."""
        self._known(path)
        return self._file.residuals[path].copy()

    def mueller(
        self, path: str, esm_deg: ArrayLike | None = None, asm_deg: ArrayLike | None = None, **angles: ArrayLike
    ) -> Floats:
        """The scanner's 4 x 4 matrix K(d) on the file's day, without the residual."""
        return self._matrix(path, self._named(path, (esm_deg, asm_deg), angles), self._optics, self._file.thickness_nm)

    def factor(
        self,
        path: str,
        esm_deg: ArrayLike | None = None,
        asm_deg: ArrayLike | None = None,
        *,
        q: ArrayLike = 0.0,
        u: ArrayLike = 0.0,
        v: ArrayLike = 0.0,
        **angles: ArrayLike,
    ) -> Floats:
        """What a signal must be multiplied by to undo the degradation since the reference day.

        q, u and v are the light's fractional polarisation: numbers, or a value for each pixel.
        """
        stokes = np.stack(np.broadcast_arrays(1.0, q, u, v), axis=-1)
        if np.any(np.linalg.norm(stokes[..., 1:], axis=-1) > 1 + ROUNDING):
            raise InputError("the degree of polarisation exceeds 1; give q, u and v as fractions of the intensity")
        named = self._named(path, (esm_deg, asm_deg), angles)

        def signal(optics: Optics, thickness_nm: Floats) -> Floats:
            bench = np.vstack([np.ones_like(optics.wavelength_nm), optics.polarisation]).T
            matrix = self._matrix(path, named, optics, thickness_nm)
            return np.einsum("...i,...ij,...j->...", bench, matrix, stokes) ** optics.linearity

        then = signal(self._reference_optics, self._file.reference_nm)
        now = signal(self._optics, self._file.thickness_nm)
        return np.where(self._blind, 1.0, then / (now * self._file.residuals[path]))

    def _matrix(self, path: str, angles: Mapping[str, Floats], optics: Optics, thickness_nm: Floats) -> Floats:
        by_surface = dict(zip(self._file.surfaces, thickness_nm.tolist(), strict=True))
        return self._paths[path].matrix(optics, angles, by_surface)

    def _named(
        self, path: str, by_position: tuple[ArrayLike | None, ...], by_name: Mapping[str, ArrayLike]
    ) -> dict[str, Floats]:
        light, given = self._known(path), dict(by_name)
        needed = light.angle_names(self._angles)
        is_envisat = self._angles[: len(_POSITIONS)] == tuple(name.replace("_deg", "_angle") for name in _POSITIONS)
        shown = dict(zip(needed, _POSITIONS if is_envisat else needed, strict=False))
        for number, value in ((number, value) for number, value in enumerate(by_position) if value is not None):
            if number >= len(needed) or needed[number] in given:
                raise InputError(f"the {path} path has no {_POSITIONS[number] if is_envisat else 'further angle'}")
            given[needed[number]] = value
        for name in sorted(given.keys() ^ set(needed)):
            raise InputError(f"the {path} path {'needs' if name in needed else 'has no'} {shown.get(name, name)}")
        arrays = dict(
            zip(needed, np.broadcast_arrays(*(np.asarray(given[name], dtype=float) for name in needed)), strict=True)
        )
        for extreme in (np.min, np.max):
            if problem := light.angle_problem({name: float(extreme(values)) for name, values in arrays.items()}):
                raise InputError(problem)
        return {name: values[..., None] for name, values in arrays.items()}

    def _known(self, path: str) -> LightPath:
        if path not in self._paths:
            raise InputError(f"unknown light path {path!r}; use one of {', '.join(self._paths)}")
        return self._paths[path]

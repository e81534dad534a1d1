"""Apply a delivered file: the Mueller matrix or the correction at any angle and polarisation."""

from collections.abc import Mapping
from dataclasses import dataclass
from datetime import date, datetime
from math import prod
from os import PathLike
from pathlib import Path
from types import EllipsisType
from typing import Self

import numpy as np
from numpy.typing import ArrayLike

from mfactor.arrays import Floats
from mfactor.correction.angles import are_radians, outside_scan, require_light, scan_position, usable_deg
from mfactor.correction.model import DayModel, read_day
from mfactor.errors import InputError
from mfactor.formats.correction_file import CorrectionFile
from mfactor.science.delivery.response import linear_weights
from mfactor.science.instrument.optics import Optics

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

    _day: DayModel

    @classmethod
    def read(cls, path: str | PathLike[str], *, polarisation: str | PathLike[str] | EllipsisType | None = ...) -> Self:
        """A NetCDF file has all that is needed. A version 8 file lacks the bench's polarisation sensitivity, and takes
        it from its delivery's table. For a file without one, name the table that it was made with, or None for none.
        """
        return cls(read_day(Path(path), polarisation))

    @property
    def wavelength_nm(self) -> Floats:
        return self._day.file.wavelength_nm.copy()

    @property
    def thickness_nm(self) -> dict[str, float]:
        return dict(zip(self._day.file.surfaces, self._day.file.thickness_nm.tolist(), strict=True))

    @property
    def validity(self) -> tuple[datetime, datetime]:
        """From the first time up to, but not including, the second."""
        file = self._day.file
        times = file if isinstance(file, CorrectionFile) else file.name
        return times.validity_start, times.validity_stop

    @property
    def reference_day(self) -> date | None:
        """The day on which the correction is 1. A version 8 file does not say."""
        file = self._day.file
        return file.label.reference_day if isinstance(file, CorrectionFile) and file.label else None

    def uncertainty(
        self, path: str, esm_deg: ArrayLike | None = None, asm_deg: ArrayLike | None = None, **angles: ArrayLike
    ) -> Floats:
        """The 1 sigma of `factor`, divided by it. It is NaN where the file states none, as beyond the scan."""
        named, rows = self._named(path, (esm_deg, asm_deg), angles), self._day.relative_uncertainty(path)
        shape = np.broadcast_shapes((1,), *(values.shape for values in named.values()))
        position = scan_position(self._day.path(path), {name: v.ravel() for name, v in named.items()}, prod(shape))
        sigma = np.where(np.abs(position - 0.5)[:, None] <= 0.5, linear_weights(position, len(rows)) @ rows, np.nan)
        return sigma.reshape(*shape[:-1], -1).astype(float)

    def residual(self, path: str) -> Floats:
        """The residual m-factor m1, which multiplies the response."""
        self._day.path(path)
        return self._day.file.residuals[path].copy()

    def mueller(
        self, path: str, esm_deg: ArrayLike | None = None, asm_deg: ArrayLike | None = None, **angles: ArrayLike
    ) -> Floats:
        """The scanner's 4 x 4 matrix K(d) on the file's day, without the residual."""
        return self._matrix(
            path, self._named(path, (esm_deg, asm_deg), angles), self._day.optics, self._day.file.thickness_nm
        )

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
        named, light = self._named(path, (esm_deg, asm_deg), angles), _fitting({"q": q, "u": u, "v": v})
        _fitting({"the pixels": self._day.blind, **named, "q, u and v": light["q"]})
        stokes = np.stack(np.broadcast_arrays(1.0, *light.values()), axis=-1)
        if np.any(np.linalg.norm(stokes[..., 1:], axis=-1) > 1 + ROUNDING):
            raise InputError(
                "the degree of polarisation exceeds 1; give q, u and v as fractions of the intensity",
                code="polarisation",
            )

        def signal(optics: Optics, thickness_nm: Floats) -> Floats:
            bench = np.vstack([np.ones_like(optics.wavelength_nm), optics.polarisation]).T
            matrix = self._matrix(path, named, optics, thickness_nm)
            return np.einsum("...i,...ij,...j->...", bench, matrix, stokes) ** optics.linearity

        then = signal(self._day.reference_optics, self._day.file.reference_nm)
        now = signal(self._day.optics, self._day.file.thickness_nm)
        return np.where(self._day.blind, 1.0, then / (now * self._day.file.residuals[path]))

    def _matrix(self, path: str, angles: Mapping[str, Floats], optics: Optics, thickness_nm: Floats) -> Floats:
        by_surface = dict(zip(self._day.file.surfaces, thickness_nm.tolist(), strict=True))
        return self._day.paths[path].matrix(optics, angles, by_surface)

    def _named(
        self, path: str, by_position: tuple[ArrayLike | None, ...], by_name: Mapping[str, ArrayLike]
    ) -> dict[str, Floats]:
        light, given = self._day.path(path), dict(by_name)
        needed = light.angle_names(self._day.angles)
        is_envisat = self._day.angles[: len(_POSITIONS)] == tuple(name.replace("_deg", "_angle") for name in _POSITIONS)
        shown = dict(zip(needed, _POSITIONS if is_envisat else needed, strict=False))
        for number, value in ((number, value) for number, value in enumerate(by_position) if value is not None):
            if number >= len(needed) or needed[number] in given:
                raise InputError(f"the {path} path has no {_POSITIONS[number] if is_envisat else 'further angle'}")
            given[needed[number]] = value
        for name in sorted(given.keys() ^ set(needed)):
            raise InputError(f"the {path} path {'needs' if name in needed else 'has no'} {shown.get(name, name)}")
        arrays = _fitting({name: given[name] for name in needed})
        for name, values in arrays.items():
            require_light(light, name, values)
            if (usual := usable_deg(light, name)) and are_radians(values, *usual):
                raise outside_scan(path, name, values, *usual)
        return {name: values[..., None] for name, values in arrays.items()}


def _fitting(given: Mapping[str, ArrayLike]) -> dict[str, Floats]:
    """Broadcast against each other, with NaN for what is masked."""
    arrays: dict[str, Floats] = {name: np.ma.asarray(values, float).filled(np.nan) for name, values in given.items()}
    try:
        return dict(zip(arrays, np.broadcast_arrays(*arrays.values()), strict=True))
    except ValueError as error:
        shapes = ", ".join(f"{values.shape} of {name}" for name, values in arrays.items())
        raise InputError(f"these shapes do not fit each other: {shapes}", code="shape") from error

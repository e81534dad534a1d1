"""One day's scanner model, from a NetCDF file or from a version 8 file and its table."""

from collections.abc import Mapping
from dataclasses import dataclass, replace
from functools import cache
from os import PathLike
from pathlib import Path
from types import EllipsisType

import numpy as np
from numpy.typing import NDArray

from mfactor.arrays import Floats, Mask
from mfactor.config.keydata import tables
from mfactor.config.profiles import SCIAMACHY, load_profile
from mfactor.correction.folder import manifest_of, read_listed
from mfactor.errors import InputError
from mfactor.formats.auxiliary import ScannerModelFile
from mfactor.formats.correction_file import CorrectionFile
from mfactor.formats.products import is_of_other_delivery, polarisation_name, read_finite_product
from mfactor.formats.source import Source, read_source
from mfactor.science.delivery.response import Response
from mfactor.science.instrument.geometry import LightPath
from mfactor.science.instrument.optics import Optics
from mfactor.science.instrument.profile import Profile

# Two tables are the same if mu differs by less than this, which moves no factor by more than 1e-5.
SAME_SENSITIVITY = 1e-5

Table = str | PathLike[str] | EllipsisType | None


@dataclass(frozen=True, eq=False)
class DayModel:
    file: ScannerModelFile | CorrectionFile
    optics: Optics
    reference_optics: Optics
    paths: Mapping[str, LightPath]
    angles: tuple[str, ...]
    blind: Mask

    def path(self, name: str) -> LightPath:
        if name not in self.paths:
            raise InputError(f"unknown light path {name!r}; use one of {', '.join(self.paths)}")
        return self.paths[name]

    def responses(self, path: str) -> tuple[Response, Response]:
        """Of the reference day, and of the file's."""
        file = self.file
        then, now = (
            tuple(zip(file.surfaces, nm.tolist(), strict=True)) for nm in (file.reference_nm, file.thickness_nm)
        )
        return Response(self.paths[path], self.reference_optics, then), Response(self.paths[path], self.optics, now)

    def relative_uncertainty(self, path: str) -> NDArray[np.float32]:
        """By even steps across the scan, and pixel. NaN if the file states none."""
        file = self.file
        if isinstance(file, CorrectionFile) and (known := file.uncertainties):
            number = list(file.residuals).index(path)
            rows = np.array([np.interp(file.wavelength_nm, known.wavelength_nm, row) for row in known.total[number]])
            rows = np.sqrt(rows**2 + known.clipping[number] ** 2)
        elif isinstance(file, CorrectionFile) and path in file.tables:
            rows = file.tables[path].uncertainty / file.tables[path].correction
        else:
            rows = np.full((1, self.blind.size), np.nan)
        return np.where(self.blind, 0.0, rows).astype(np.float32)


def read_day(path: Path, polarisation: Table = ..., source: Source | None = None) -> DayModel:
    """`source` has the file's bytes, if they were read already."""
    source = source or read_source(path)
    if isinstance(file := read_finite_product(source), CorrectionFile):
        if polarisation is not ...:
            raise source.error("has its own polarisation sensitivity; leave that argument out")
        return DayModel(file, file.optics, file.reference_optics, file.geometry.paths, file.geometry.angles, file.blind)
    if not isinstance(file, ScannerModelFile):
        raise source.error(
            "is a version 7 file, which has no scanner model; take the one of that name in v8/", code="version_7"
        )
    profile, optics = _sciamachy(), file.optics(_sensitivity(path, file, polarisation))
    paths = {name: replace(profile.paths[name], nominal=profile.path_angles(name).by_name) for name in file.residuals}
    return DayModel(file, optics, optics, paths, profile.angles, profile.blind)


@cache
def _sciamachy() -> Profile:
    return load_profile(SCIAMACHY, Profile)


def _sensitivity(path: Path, file: ScannerModelFile, given: Table) -> Floats:
    """That of the delivery's table. One that is given must agree with it."""
    name, root = polarisation_name(file.name.processing_time), path.absolute().parent.parent

    def of(table: Source) -> Floats:
        return tables.polarisation(table, _sciamachy()).at(file.wavelength_nm)

    def of_own(table: Source) -> Floats:
        if is_of_other_delivery(table, file.name.processing_time):
            raise table.error(
                f"is the polarisation table of another delivery; {path.name} needs {name}", code="other_delivery"
            )
        return of(table)

    stored, beside, listed = None, path.with_name(Path(name).name), manifest_of(root) or {}
    if (root / name).is_file() or name in listed:
        stored = of_own(read_listed(root, name, listed.get(name)))
    elif beside.is_file():
        stored = of_own(read_source(beside))
    if given is ...:
        if stored is None:
            raise InputError(
                f"{path}: its delivery's polarisation table, {name}, is not beside it. Copy that too. For a file from "
                "before mfactor 2.0, give Correction.read the table that it was made with as 'polarisation'",
                code="no_table",
            )
        return stored
    table = None if given is None else read_source(Path(given))
    if stored is None:
        return of_own(table) if table else np.zeros((3, file.wavelength_nm.size))
    if np.abs(stored - (of(table) if table else 0.0))[:, ~_sciamachy().blind].max() > SAME_SENSITIVITY:
        raise InputError(
            f"{path} was made with the polarisation table {name}, and {table.name if table else None} is not that "
            "table; leave the argument 'polarisation' out",
            code="other_table",
        )
    return stored

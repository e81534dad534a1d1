"""The end-to-end m-factors of an auxiliary file of either version, so that any two can be compared."""

from collections.abc import Mapping

import numpy as np

from mfactor.arrays import Floats
from mfactor.errors import InputError
from mfactor.formats.auxiliary import ScannerModelFile
from mfactor.formats.correction_file import CorrectionFile
from mfactor.formats.products import ProductFile
from mfactor.science.delivery.check import Mfactors
from mfactor.science.instrument.geometry import Angles
from mfactor.science.instrument.keydata import Curve, Instrument
from mfactor.science.instrument.optics import Optics
from mfactor.science.instrument.profile import PathName, Profile
from mfactor.science.observe.scanner import Scanner
from mfactor.science.spectra.simple import clip_mfactor

# A day's optics and thicknesses.
OpticalState = tuple[Optics, tuple[float, ...]]


def file_states(
    file: ScannerModelFile | CorrectionFile, polarisation: Curve, profile: Profile
) -> tuple[OpticalState, OpticalState]:
    """Of the reference day and of the file's, by the profile's surfaces. One that the file lacks is clean.

    `polarisation` is for a version 8 file, which has none.
    """
    numbers = [file.surfaces.index(surface) if surface in file.surfaces else 0 for surface in profile.surfaces]

    def state(optics: Optics, thickness_nm: Floats) -> OpticalState:
        by_surface = dict(zip(file.surfaces, thickness_nm.tolist(), strict=True))
        return optics.of_surfaces(numbers), tuple(by_surface.get(surface, 0.0) for surface in profile.surfaces)

    if isinstance(file, CorrectionFile):
        return state(file.reference_optics, file.reference_nm), state(file.optics, file.thickness_nm)
    optics = file.optics(polarisation.at(file.wavelength_nm))
    return state(optics, file.reference_nm), state(optics, file.thickness_nm)


def end_to_end(
    file: ProductFile, instrument: Instrument, angles: Mapping[PathName, tuple[Angles, Angles]] | None = None
) -> Mfactors:
    """A version 8 file needs each path's angles on the reference day and on its own; nominal ones by default.

    Its own indices are used, with our polarisation sensitivity, and our etalon is taken out of its residuals.
    """
    if file.wavelength_nm.size != instrument.profile.pixels:
        raise InputError(f"the file has {file.wavelength_nm.size:,} pixels, and is none of {instrument.profile.name}")
    if not isinstance(file, ScannerModelFile):
        return file.mfactors
    profile, mfactors = instrument.profile, {}
    (optics, then_nm), (_, now_nm) = file_states(file, instrument.keydata.polarisation, profile)
    scanner = Scanner(instrument, optics)
    for path, residual in file.residuals.items():
        then, now = angles[path] if angles else (instrument.keydata.angles[profile.states_of(path)[0].id],) * 2
        with np.errstate(all="ignore"):
            reference = scanner.path(path, then).throughput(then_nm) * instrument.keydata.etalon
            mfactors[path] = clip_mfactor(reference / (scanner.path(path, now).throughput(now_nm) * residual), profile)
    return mfactors

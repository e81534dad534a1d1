"""The end-to-end m-factors of an auxiliary file of either version, so that any two can be compared."""

from collections.abc import Mapping

import numpy as np

from mfactor.errors import InputError
from mfactor.formats.auxiliary import ScannerModelFile
from mfactor.formats.products import ProductFile
from mfactor.science.degradation.model import Scanner
from mfactor.science.delivery.check import Mfactors
from mfactor.science.instrument.geometry import Angles
from mfactor.science.instrument.keydata import Instrument
from mfactor.science.instrument.profile import PathName
from mfactor.science.spectra.simple import limited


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
    profile, scanner, mfactors = instrument.profile, Scanner.of(instrument, file.materials), {}
    then_nm, now_nm = (
        [dict(zip(file.surfaces, nm, strict=True)).get(surface, 0.0) for surface in profile.surfaces]
        for nm in (file.reference_nm, file.thickness_nm)
    )
    for path, residual in file.residuals.items():
        then, now = angles[path] if angles else (instrument.keydata.angles[profile.states_of(path)[0].id],) * 2
        with np.errstate(all="ignore"):
            reference = scanner.path(path, then).throughput(then_nm) * instrument.keydata.etalon
            mfactors[path] = limited(reference / (scanner.path(path, now).throughput(now_nm) * residual), profile)
    return mfactors

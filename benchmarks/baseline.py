"""The plain way to do the note's fit: SciPy's least_squares with numerical derivatives."""

from collections.abc import Mapping
from functools import cache

import numpy as np
from scipy.optimize import least_squares

from mfactor import optics
from mfactor.arrays import Floats
from mfactor.science.instrument.geometry import Angles
from mfactor.science.instrument.profile import PathName
from mfactor.science.note.fit import FitInput
from mfactor.science.observe.scanner import ScannerModel


def baseline_fit(samples: Mapping[PathName, FitInput], model: ScannerModel, full_matrices: bool) -> Floats:
    """With full 4 x 4 Mueller matrices, or else on our own forward model."""
    instrument, pixels = model.instrument, model.fit_pixels
    wavelength, start = model.wavelength_nm[pixels], instrument.profile.reference_nm
    materials = instrument.table_optics(wavelength).materials[0]
    bench = np.vstack([np.ones(pixels.size), instrument.keydata.polarisation.at(wavelength)]).T
    root_weight = np.sqrt(model.fit_weight * np.all([s.simple.reliable[pixels] for s in samples.values()], axis=0))

    own_path = cache(model.fitted.scanner.path)

    def signal(path: PathName, angles: Angles, thickness_nm: Floats) -> Floats:
        if not full_matrices:
            return own_path(path, angles).throughput(thickness_nm)
        esm, asm, diffuser, lamp = thickness_nm
        if path == "calibration":
            matrix = optics.calibration_matrix(materials, *angles.values, diffuser, asm)
        elif path == "limb":
            matrix = optics.limb_matrix(materials, *angles.values, esm, asm)
        elif path == "nadir":
            matrix = optics.nadir_matrix(materials, *angles.values, esm)
        else:
            matrix = optics.wls_matrix(materials, *angles.values, esm, lamp)
        return np.einsum("pi,pi->p", bench, matrix[:, :, 0])

    measured = {
        path: signal(path, instrument.angles(model.references[s.state]), start) / s.simple.values[pixels]
        for path, s in samples.items()
    }

    def misfit(thickness_nm: Floats, weight: float) -> Floats:
        r = {p: root_weight * np.log(measured[p] / signal(p, s.angles, thickness_nm)) for p, s in samples.items()}
        differences = [r["limb"] - r["nadir"], r["calibration"] - r["wls"]] if weight else []
        return np.concatenate([*r.values(), *(np.sqrt(weight) * difference for difference in differences)])

    first = least_squares(misfit, start, method="lm", args=(0.0,)).x
    return least_squares(misfit, first, method="lm", args=(1.0,)).x

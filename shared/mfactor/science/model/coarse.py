"""The mirrors' model in every pixel, from a few hundred wavelengths."""

from collections.abc import Sequence

import numpy as np

from mfactor.arrays import Floats
from mfactor.science.instrument.instrument_model import Term
from mfactor.science.model.forward import OpticalModel
from mfactor.science.observe.scanner import ScannerModel

# They lie 1 % apart over SCIAMACHY's range. What is lost between them is smooth in time, and stays in the residuals.
OPTICS_POINTS = 200


class CoarseOptics:
    def __init__(self, model: ScannerModel, terms: Sequence[Term]) -> None:
        profile, self._pixel_nm = model.instrument.profile, model.wavelength_nm
        spectral_nm, pmd_nm = self._pixel_nm[~profile.bands], model.instrument.keydata.pmd_wavelengths
        smooth_nm = (
            np.geomspace(spectral_nm.min(), spectral_nm.max(), OPTICS_POINTS) if spectral_nm.size else spectral_nm
        )
        self._nm = np.unique(np.r_[smooth_nm, self._pixel_nm[profile.bands], pmd_nm])
        self.optical = OpticalModel.of(profile, model.instrument.table_optics(self._nm), terms, self._nm)

    def to_pixels(self, values: Floats, wavelength_nm: Floats | None = None) -> Floats:
        return np.interp(self._pixel_nm if wavelength_nm is None else wavelength_nm, self._nm, values)

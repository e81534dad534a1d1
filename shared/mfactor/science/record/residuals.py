"""What a record's solution leaves of each pixel."""

from collections.abc import Callable, Mapping, Sequence

import numpy as np

from mfactor.arrays import Floats
from mfactor.science.inference.noise import Noise
from mfactor.science.inference.posterior import Posterior
from mfactor.science.inference.problem import modelled
from mfactor.science.instrument.profile import PathName
from mfactor.science.model.coarse import CoarseOptics
from mfactor.science.model.forward import ForwardModel
from mfactor.science.record.normal_points import Spectrum
from mfactor.science.record.problem import RecordProblem

Spectra = Sequence[Mapping[PathName, Callable[[], Spectrum]]]


class PixelResiduals:
    """It frees the solution's large matrices, and keeps none.

    By epoch and path, `jitter` is the fitted level, and `weight` is below 1 for an outlier.
    """

    def __init__(self, record: RecordProblem, posterior: Posterior, noise: Noise, spectra: Spectra) -> None:
        self._bins, self.epochs, self._spectra = record.bins, posterior.problem.epochs, spectra
        posterior.release()
        self._coarse = CoarseOptics(record.model, record.optical.terms)
        forward = ForwardModel(self._coarse.optical, [ray._replace(contrast=None) for ray in self.epochs.rays])
        self._optics = modelled(self.epochs, forward, posterior.problem.prior, posterior.state)
        names = {*posterior.problem.covariance.names, "jitter"} - {"diffuser"}
        self._effects = sum(map(posterior.added, sorted(names)), np.zeros(self.epochs.value.shape))
        self.jitter = posterior.added("jitter")[0]
        # One bin of a spectrum may be off in every epoch, as where the detector has changed.
        factor = (np.max if record.profile.bands.all() else np.min)(noise.variance_factor, axis=0)
        self.weight = 1 / np.maximum(factor, noise.level_factor**2)

    def measured(self, epoch: int, path: int) -> Floats:
        """ln(signal / reference) by pixel."""
        return self._spectra[epoch][self.epochs.paths[path]]().astype(float)

    def of(self, epoch: int, path: int) -> Floats:
        """That less the optics and the effects. It still has its stray light and the diffuser's seasons."""
        fitted = self._coarse.to_pixels(self._optics[:, epoch, path])
        return self.measured(epoch, path) - fitted - self._bins.to_pixels(self._effects[:, epoch, path])

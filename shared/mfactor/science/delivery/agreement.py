"""Whether the residuals of the light paths agree. Behind the scanner they share the bench and the detector."""

from collections.abc import Mapping
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from mfactor.arrays import Floats, Mask
from mfactor.science import constants as const
from mfactor.science.delivery.overlap import channel_offsets
from mfactor.science.instrument.instrument_model import STATED_NM
from mfactor.science.instrument.profile import PathName, Profile
from mfactor.science.spectra.preprocess import bridge
from mfactor.science.statistics import median


@dataclass(frozen=True, eq=False)
class PathResiduals:
    """`logs` is ln(residual) by path, and `mfactors` has a row for each. `aperture_loss` is the 1 sigma by now.

    While `ice_is_changing`, paths that are measured on other days see other amounts of it. Its absorption is broad,
    so only what is narrow is then compared in the infrared.
    """

    logs: Mapping[PathName, Floats]
    usable: Mask
    mfactors: Floats
    aperture_loss: float
    is_film_known: bool
    profile: Profile
    ice_is_changing: bool

    def odd_shape(self, path: PathName, noise: Floats) -> Floats:
        """The difference once the levels are equal, where it is more than allowed, and NaN elsewhere (ATBD eq. 48)."""
        apart = np.where(self.usable, self._shapes[path] - np.median(list(self._shapes.values()), axis=0), np.nan)
        offsets = self._offsets[path] - np.median(list(self._offsets.values()), axis=0)
        of_channel = np.where(np.abs(offsets) > const.AGREEMENT_TOLERANCE, offsets, np.nan)
        is_odd = np.abs(apart) > const.AGREEMENT_TOLERANCE + self._model_error + noise
        return np.where(is_odd, apart, of_channel)

    @cached_property
    def _shapes(self) -> dict[PathName, Floats]:
        first = next(iter(self.logs.values()))
        return {path: logs - self._broad(logs - first) for path, logs in self.logs.items()}

    def _broad(self, difference: Floats) -> Floats:
        """The level of a difference between paths, and its running median where there is ice."""
        from scipy.ndimage import median_filter

        broad = np.full(difference.size, median(difference[self._without_ice]))
        for channel in self.profile.spectral_channels:
            span, width = self.profile.pixels_of(channel), 2 * round(const.NARROW_SHARE * channel.pixels) + 1
            if (iced := (self.usable & ~self._without_ice)[span]).any():
                broad[span] = median_filter(bridge(difference[span], iced), width, mode="nearest")
        return broad

    @cached_property
    def _without_ice(self) -> Mask:
        return self.usable & (self.profile.smoothed | self.profile.bands | (not self.ice_is_changing))

    @cached_property
    def _offsets(self) -> dict[PathName, Floats]:
        first = next(iter(self.logs.values()))
        return {
            path: channel_offsets(np.where(self._without_ice, logs - first, np.nan), self.profile)
            for path, logs in self.logs.items()
        }

    @cached_property
    def _model_error(self) -> Floats:
        """What the apertures and an imperfect film may put between two paths."""
        fading = (STATED_NM / self.profile.nominal_wavelength_nm) ** const.FADING_POWER
        share = const.KNOWN_FILM_ERROR if self.is_film_known else const.UNKNOWN_FILM_ERROR
        film = share * np.abs(np.log(self.mfactors)).max(axis=0) * np.minimum(fading, 1)
        return np.asarray(const.AGREEMENT_SIGMAS * self.aperture_loss * fading + film)

"""The measurement that a day uses for one light path, as an m-factor."""

from dataclasses import dataclass, replace
from datetime import datetime
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from mfactor.arrays import Floats, Integers, Mask
from mfactor.science.instrument.geometry import Angles
from mfactor.science.instrument.profile import PathName, Profile
from mfactor.science.spectra.simple import at_limit

# The noise varies slowly along the detector, so one value is stored for this many pixels.
NOISE_STEP_PIXELS = 16
# The relative noise of a pixel where the note's method has not measured it.
USUAL_NOISE = 1e-3
# The share of a pixel's noise that is left by the triangle of nine pixels.
SMOOTHED_NOISE_SHARE = 0.4


@dataclass(frozen=True, eq=False)
class Cleaning:
    """What was done to a spectrum before the division; see `CleanRatio`. `noise` is the largest of every 16 pixels."""

    drift_pixels: Floats
    mended: Integers
    excess: Floats
    noise: NDArray[np.float32]

    def noise_by_pixel(self, pixels: int) -> Floats:
        return np.repeat(self.noise.astype(float), NOISE_STEP_PIXELS)[:pixels]


@dataclass(frozen=True, eq=False)
class Observation:
    """The measurement chosen for a light path. Results of mfactor 1.0 have no m-factors of the lamp.

    `solar_index` is the change of the core-to-wing ratio since the reference in sunlight.
    """

    path: PathName
    state: int
    orbit: int
    time: datetime
    angles: Angles
    simple_mfactor: NDArray[np.float32] | None
    pmd_mfactor: Floats | None
    missing: Integers | None = None
    cleaning: Cleaning | None = None
    solar_index: float | None = None

    @property
    def name(self) -> str:
        """Enough of the measurement's id for a command."""
        return f"state{self.state}_{self.time:%Y%m%dT%H%M%S}"

    def log_response(self, profile: Profile) -> Floats:
        """-ln M by pixel, with NaN where it is missing or stands at a limit."""
        assert self.simple_mfactor is not None
        mfactor = self.simple_mfactor.astype(float)
        mfactor[at_limit(mfactor, profile)] = np.nan
        mfactor[[] if self.missing is None else self.missing] = np.nan
        return -np.log(mfactor)

    def lacking(self, pixels: Mask) -> "Observation":
        return replace(
            self,
            missing=np.union1d([] if self.missing is None else self.missing, np.flatnonzero(pixels)).astype(np.int64),
        )

    def pixel_noise(self, profile: Profile) -> Floats:
        """The relative 1 sigma of each pixel over its reference, before smoothing."""
        noise = self.cleaning.noise_by_pixel(profile.pixels) if self.cleaning else USUAL_NOISE
        return np.where(profile.bands, profile.state(self.state).band_noise, noise)

    def mfactor_noise(self, profile: Profile) -> Floats:
        """That of each pixel's m-factor (ATBD eq. 40)."""
        return self.pixel_noise(profile) * np.where(profile.smoothed & ~profile.bands, SMOOTHED_NOISE_SHARE, 1.0)


class Ratio(NamedTuple):
    """What the estimator takes from a measurement: ln(signal / reference) of each pixel, and its 1 sigma.

    Unlike the observation's m-factor it is neither smoothed nor clipped. It is NaN at pixels with no valid signal.
    """

    observation: Observation
    log_response: Floats
    noise: Floats

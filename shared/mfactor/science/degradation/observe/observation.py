"""The measurement that a day uses for one light path, as an m-factor."""

from dataclasses import dataclass
from datetime import datetime
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from mfactor.arrays import Floats, Integers
from mfactor.science.instrument.geometry import Angles
from mfactor.science.instrument.profile import PathName

# The noise varies slowly along the detector, so one value is stored for this many pixels.
NOISE_STEP_PIXELS = 16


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
    """The measurement chosen for a light path. Results of release 1.0 have no m-factors of the lamp."""

    path: PathName
    state: int
    orbit: int
    time: datetime
    angles: Angles
    simple_mfactor: NDArray[np.float32] | None
    pmd_mfactor: Floats | None
    missing: Integers | None = None
    cleaning: Cleaning | None = None

    @property
    def name(self) -> str:
        """Enough of the measurement's id for a command."""
        return f"state{self.state}_{self.time:%Y%m%dT%H%M%S}"


class Ratio(NamedTuple):
    """What the estimator takes from a measurement: ln(signal / reference) of each pixel, and its 1 sigma.

    Unlike the observation's m-factor it is neither smoothed nor clipped. It is NaN at pixels with no valid signal.
    """

    observation: Observation
    log_response: Floats
    noise: Floats

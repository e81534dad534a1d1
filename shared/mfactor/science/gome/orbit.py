"""GOME's constants, and the readouts of one calibration orbit."""

from dataclasses import dataclass
from datetime import datetime
from typing import ClassVar, Literal, NamedTuple, get_args

import numpy as np
from numpy.typing import NDArray

from mfactor.arrays import Floats
from mfactor.science.statistics import UNIFORM_VARIANCE

Mode = Literal["dark", "lamp", "lamp_diffuser"]
MODES: tuple[Mode, ...] = get_args(Mode)

# Relative. Files may round an integration time of 0.09375 s to 0.094.
ROUNDED_TIME_TOLERANCE = 0.01


@dataclass(frozen=True)
class GomeChannel:
    """`lamp_lines` holds each line's wavelength in nm and its pixel."""

    number: int
    invalid_times_s: tuple[float, ...]
    lamp_lines: tuple[tuple[float, float], ...]

    def is_valid(self, time_s: float) -> bool:
        return not any(abs(time_s / invalid - 1) < ROUNDED_TIME_TOLERANCE for invalid in self.invalid_times_s)


@dataclass(frozen=True)
class GomeProfile:
    name: str
    launch: datetime
    channel_pixels: int
    saturation_bu: float
    lamp_failure_orbits: tuple[int, ...]
    line_half_width_pixels: int
    channels: tuple[GomeChannel, ...]


@dataclass(frozen=True, eq=False)
class GomeOrbit:
    """A row for each readout of a pixel, sorted by the other columns. `mode` indexes `MODES`."""

    instrument: ClassVar[str] = "gome"
    kind: ClassVar[str] = "gome"

    orbit: int
    time: datetime
    channel: NDArray[np.int8]
    mode: NDArray[np.int8]
    integration_s: Floats
    readout: NDArray[np.int32]
    pixel: NDArray[np.int16]
    signal_bu: Floats
    simulated: bool = False
    source: str = ""


class Exposure(NamedTuple):
    """The readouts of one mode and integration time, by pixel. `mean_bu` is NaN at a pixel that has none."""

    time_s: float
    mean_bu: Floats
    readouts: NDArray[np.int64]
    variance: Floats

    @property
    def pooled_variance(self) -> float:
        """The variance of one readout, from the pixels that were read repeatedly. At least that of rounding to 1 BU."""
        degrees_of_freedom = np.maximum(self.readouts - 1, 0)
        return max(
            float(np.nansum(self.variance * degrees_of_freedom) / max(degrees_of_freedom.sum(), 1)), UNIFORM_VARIANCE
        )


def exposures(orbit: GomeOrbit, channel: int, mode: Mode, profile: GomeProfile) -> list[Exposure]:
    """Shortest first. A pixel that saturates in any readout counts as not read."""
    rows = (orbit.channel == channel) & (orbit.mode == MODES.index(mode)) & np.isfinite(orbit.signal_bu)
    times, pixels, signals = orbit.integration_s[rows], orbit.pixel[rows], orbit.signal_bu[rows]
    by_time = []
    for time_s in np.unique(times):
        pixel, signal = pixels[times == time_s], signals[times == time_s]
        unsaturated = ~np.isin(pixel, pixel[signal >= profile.saturation_bu])
        pixel, signal = pixel[unsaturated], signal[unsaturated]
        count = np.bincount(pixel, minlength=profile.channel_pixels)
        with np.errstate(all="ignore"):
            mean = np.bincount(pixel, signal, profile.channel_pixels) / count
            variance = np.bincount(pixel, (signal - mean[pixel]) ** 2, profile.channel_pixels) / np.maximum(
                count - 1, 0
            )
        by_time.append(Exposure(float(time_s), mean, count, variance))
    return by_time

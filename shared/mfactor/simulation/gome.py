"""GOME calibration orbits with the figures of Dehn (2003), corrupt invalid integration times and lamp failures."""

from collections.abc import Iterator
from dataclasses import dataclass
from datetime import UTC, datetime, timedelta
from typing import Literal

import numpy as np

from mfactor.science.gome.orbit import MODES, GomeChannel, GomeOrbit, GomeProfile, Mode
from mfactor.science.gome.trends import YEAR

# The first calibration orbit of the series.
START, FIRST_ORBIT = datetime(1995, 6, 27, 10, tzinfo=UTC), 965
# ERS-2 repeats its track after 501 orbits in 35 days.
ORBIT = timedelta(days=35) / 501
# By channel, at the start.
OFFSET_BU, LEAKAGE_BU_PER_S = (142.0, 145.0, 148.0, 150.0), (2.0, 2.2, 1.9, 2.4)
# This trend and the next three are by channel, after table 1 of Dehn (2003).
LEAKAGE_PERCENT_PER_YEAR = (11.5, 12.5, 12.0, 12.5)
OFFSET_PERCENT_PER_YEAR = (-0.004, 0.02, 0.002, 0.04)
LEAKAGE_NOISE_PERCENT_PER_YEAR = (18.0, 60.0, 36.0, 19.0)
OFFSET_NOISE_PERCENT_PER_YEAR = (-2.41, 1.13, 2.50, 0.11)
# The lamp's signal by the diffuser over its direct one.
REFLECTIVITY = 5.2e-4
# The scatter over the pixels at the start. Invented, as are the levels above.
OFFSET_NOISE_BU, LEAKAGE_NOISE_BU_PER_S = 6.0, 0.2
# Of each exposure, and the noise of one.
READOUTS, READ_NOISE_BU = 4, 1.5
# The integration times of each mode. The darks include those that the profile lists as invalid.
_TIMES_S: dict[Mode, tuple[float, ...]] = {
    "dark": (0.09375, 0.375, 0.75, 1.5, 3.0, 6.0, 24.0, 60.0),
    "lamp": (0.75,),
    "lamp_diffuser": (60.0,),
}

LampFailure = Literal["dim", "goes_out"]
# The lamp's relative ageing, its 1 sigma from orbit to orbit, and what is left of it in a "dim" failure.
LAMP_LOSS_A_YEAR, LAMP_SCATTER, DIM_SHARE = 0.02, 0.01, 0.6
# It gives the shot noise.
ELECTRONS_A_BU = 900


def monthly_calendar() -> Iterator[tuple[int, datetime]]:
    """Two orbits on the 28th of each month to June 2002, and the two with the known lamp failures."""
    months = [datetime(1995 + month // 12, month % 12 + 1, 28, 10, tzinfo=UTC) for month in range(6, 90)]
    firsts = {FIRST_ORBIT, *(FIRST_ORBIT + round((month - START) / ORBIT) for month in months)}
    for orbit in sorted({32788, 33234, *firsts, *(first + 1 for first in firsts)}):
        yield orbit, (START + (orbit - FIRST_ORBIT) * ORBIT).replace(microsecond=0)


@dataclass(frozen=True)
class GomeSimulator:
    """Only the three pixels around each lamp line are read."""

    profile: GomeProfile
    seed: int = 0
    diffuser_percent_per_year: float = 0.0

    def orbit(self, number: int, time: datetime, failure: LampFailure | None = None) -> GomeOrbit:
        """A lamp that is "dim" is so for all of the direct exposure. One that "goes_out" does so halfway."""
        failure = failure or ("dim" if number in self.profile.lamp_failure_orbits else None)
        random, years, blocks = np.random.default_rng([self.seed, number]), (time - START) / YEAR, []
        brightness = (1 - LAMP_LOSS_A_YEAR * years) * random.normal(1, LAMP_SCATTER)
        for channel in self.profile.channels:
            pixel, offset, leakage, lamp = self._detector(channel, years)
            for mode, times in _TIMES_S.items():
                light = np.outer(self._light(mode, years, failure), brightness * lamp)
                for time_s in times:
                    signal = offset + (leakage + light) * time_s
                    signal += np.sqrt(READ_NOISE_BU**2 + (signal - offset) / ELECTRONS_A_BU) * random.standard_normal(
                        signal.shape
                    )
                    if not channel.is_valid(time_s):
                        signal += random.uniform(10, 80) * (1 + years) * (1 + np.sin(pixel / 9) / 2)
                    keys = channel.number, MODES.index(mode), time_s, np.arange(READOUTS)[:, None], pixel
                    blocks.append(np.reshape(np.broadcast_arrays(*keys, signal.round(1)), (6, -1)))
        channels, modes, times_s, readouts, pixels, signals = np.hstack(blocks)
        return GomeOrbit(
            number, time, channels.astype(np.int8), modes.astype(np.int8), times_s, readouts.astype(np.int32),
            pixels.astype(np.int16), signals, simulated=True, source=f"gome_{number:05d}",
        )  # fmt: skip

    def _light(self, mode: Mode, years: float, failure: LampFailure | None) -> np.ndarray:
        if mode == "lamp":
            return {
                None: np.ones(READOUTS),
                "dim": np.full(READOUTS, DIM_SHARE),
                "goes_out": np.arange(READOUTS) < READOUTS / 2,
            }[failure]
        return np.full(
            READOUTS, (mode == "lamp_diffuser") * REFLECTIVITY * (1 + self.diffuser_percent_per_year / 100 * years)
        )

    def _detector(self, channel: GomeChannel, years: float) -> tuple[np.ndarray, ...]:
        """The pixels that are read, with their offset, leakage and lamp signal. Some lines are too weak to use."""
        fixed, index = np.random.default_rng([self.seed, 0, channel.number]), channel.number - 1
        centres = np.array([pixel for _, pixel in channel.lamp_lines])
        pixel = np.unique(np.round(centres)[:, None] + [-1, 0, 1])
        strength = np.where(np.arange(centres.size) % 4 == 3, 40.0, fixed.uniform(8e3, 6e4, centres.size))
        lamp = strength @ np.exp(-0.5 * ((pixel - centres[:, None]) / 0.9) ** 2)
        pattern, spread = (values - values.mean() for values in fixed.standard_normal((2, pixel.size)))
        offset = OFFSET_BU[index] * (1 + OFFSET_PERCENT_PER_YEAR[index] / 100 * years)
        offset += OFFSET_NOISE_BU * (1 + OFFSET_NOISE_PERCENT_PER_YEAR[index] / 100 * years) * pattern
        leakage = LEAKAGE_BU_PER_S[index] * (1 + LEAKAGE_PERCENT_PER_YEAR[index] / 100 * years)
        leakage += LEAKAGE_NOISE_BU_PER_S * (1 + LEAKAGE_NOISE_PERCENT_PER_YEAR[index] / 100 * years) * spread
        return pixel, offset, leakage, lamp

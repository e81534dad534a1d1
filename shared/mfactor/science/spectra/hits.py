"""Find the pixels of a ratio of spectra that stand out from their neighbours, as those hit by a particle do."""

from dataclasses import dataclass
from typing import Self

import numpy as np

from mfactor.arrays import Floats, Integers, Mask
from mfactor.science.instrument.profile import Profile

# A median of seven is blind to up to three pixels in a row. Anything wider counts as real.
WINDOW_PIXELS = 7
NOISE_BLOCK_PIXELS = 64
HIT_SIGMAS, MIN_HIT = 6.0, 0.01
MIN_NOISE = 1e-5


@dataclass(frozen=True, eq=False)
class Neighbourhood:
    """The lit pixels of a reference, each with those around it in its channel. Arrays are by lit pixel.

    `dimness` is how much more relative noise than its block a pixel may have for its low signal.
    """

    pixels: Integers
    windows: Integers
    blocks: Integers
    block_of: Integers
    dimness: Floats

    @classmethod
    def of(cls, signal: Floats, lit: Mask, profile: Profile) -> Self:
        pixels, windows, block_of = np.flatnonzero(lit), [], []
        blocks: list[Integers] = []
        for channel in profile.channels:
            span = profile.pixels_of(channel)
            own = np.flatnonzero((span.start <= pixels) & (pixels < span.stop))
            if own.size:
                padded = np.pad(own, WINDOW_PIXELS // 2, "reflect")
                windows.append(np.lib.stride_tricks.sliding_window_view(padded, WINDOW_PIXELS))
                for part in np.array_split(own, max(1, own.size // NOISE_BLOCK_PIXELS)):
                    block_of.append(np.full(part.size, len(blocks)))
                    blocks.append(np.resize(part, NOISE_BLOCK_PIXELS))
        members, number = np.array(blocks), np.concatenate(block_of)
        usual = np.median(signal[pixels][members], axis=1)[number]
        return cls(pixels, np.concatenate(windows), members, number, np.sqrt(np.maximum(usual / signal[pixels], 1.0)))

    def noise(self, log_ratio: Floats) -> Floats:
        steps = np.sort(np.abs(np.diff(log_ratio[self.blocks], axis=1)), axis=1)
        # Without their largest eighth, the absolute differences of normal values have a mean of 0.892 sigma.
        scatter = steps[:, : steps.shape[1] * 7 // 8].mean(axis=1) / 0.892
        return np.maximum(scatter, MIN_NOISE)[self.block_of] * self.dimness

    def excess(self, log_ratio: Floats, noise: Floats) -> Floats:
        """How far each outlier stands above its neighbours, and 0 for all other pixels."""
        excess = log_ratio - np.sort(log_ratio[self.windows], axis=1)[:, WINDOW_PIXELS // 2]
        return np.where(np.abs(excess) > np.maximum(HIT_SIGMAS * noise, MIN_HIT), excess, 0.0)

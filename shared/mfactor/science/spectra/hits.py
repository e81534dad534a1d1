"""Find the pixels of a ratio of spectra that stand out from their neighbours, as those hit by a particle do.

See ATBD eq. 39.
"""

from dataclasses import dataclass
from typing import Self

import numpy as np

from mfactor.arrays import Floats, Integers, Mask
from mfactor.science import constants as const
from mfactor.science.instrument.pixels import PixelGrid
from mfactor.science.statistics import on_line

# A median of seven is blind to up to three pixels in a row. Anything wider counts as real.
WINDOW_PIXELS = 7
# The noise is estimated in blocks of this size, which gives it to about 10 %.
NOISE_BLOCK_PIXELS = 64
# A floor on the relative noise, for spectra that were simulated without any.
MIN_NOISE = 1e-5
# Without their largest quarter, the absolute second differences of normal values have a mean of 1.261 sigma.
KEPT_SHARE, TRIMMED_MEAN_PER_SIGMA = 3 / 4, 1.261


@dataclass(frozen=True, eq=False)
class Neighbourhood:
    """The lit pixels of a reference, each with those around it in its channel. Arrays are by lit pixel.

    `signal` is the reference's.
    """

    pixels: Integers
    windows: Integers
    blocks: Integers
    block_of: Integers
    signal: Floats

    @classmethod
    def of(cls, signal: Floats, lit: Mask, grid: PixelGrid) -> Self:
        pixels, windows, block_of = np.flatnonzero(lit), [], []
        blocks: list[Integers] = []
        for channel in grid.channels:
            span = grid.pixels_of(channel)
            in_channel = np.flatnonzero((span.start <= pixels) & (pixels < span.stop))
            if in_channel.size:
                first = (in_channel - WINDOW_PIXELS // 2).clip(in_channel[0], in_channel[-1] + 1 - WINDOW_PIXELS)
                windows.append((first[:, None] + np.arange(WINDOW_PIXELS)).clip(in_channel[0]))
                for part in np.array_split(in_channel, max(1, in_channel.size // NOISE_BLOCK_PIXELS)):
                    block_of.append(np.full(part.size, len(blocks)))
                    blocks.append(np.resize(part, NOISE_BLOCK_PIXELS))
        by_column = np.asfortranarray(np.concatenate(windows))
        return cls(pixels, by_column, np.array(blocks), np.concatenate(block_of), signal[pixels])

    def noise(self, log_ratio: Floats) -> Floats:
        """From second differences, as the first ones also have the slope of the loss."""
        steps = np.sort(np.abs(np.diff(log_ratio[self.blocks], 2, axis=1)), axis=1)
        scatter = steps[:, : int(steps.shape[1] * KEPT_SHARE)].mean(axis=1) / TRIMMED_MEAN_PER_SIGMA
        # A pixel that is darker than its block, in the reference or by its loss, has more shot noise.
        shot = (1 + np.exp(-log_ratio)) / self.signal
        usual = np.partition(shot[self.blocks], NOISE_BLOCK_PIXELS // 2, axis=1)[:, NOISE_BLOCK_PIXELS // 2]
        return np.maximum(scatter, MIN_NOISE)[self.block_of] * np.sqrt(np.maximum(shot / usual[self.block_of], 1.0))

    def excess(self, log_ratio: Floats, noise: Floats) -> Floats:
        """How far each outlier stands above its neighbours, and 0 for all other pixels."""
        limit, half = np.maximum(const.HIT_SIGMAS * noise, const.MIN_HIT), WINDOW_PIXELS // 2
        # A pixel that is far from its window's median is as far from one of its first four, and few are.
        far = np.any([np.abs(log_ratio - log_ratio[other]) > limit for other in self.windows.T[: half + 1]], axis=0)
        excess = np.zeros(log_ratio.size)
        excess[far] = log_ratio[far] - np.sort(log_ratio[self.windows[far]], axis=1)[:, half]
        is_hit = np.abs(excess) > limit
        # On a slope, the median is biased by several hits, and at a channel's end. A line through the others is not.
        for number in np.flatnonzero(is_hit).tolist():
            others = self.windows[number][~is_hit[self.windows[number]]]
            is_biased = others.size < WINDOW_PIXELS - 1 or self.windows[number, half] != number
            if is_biased and others.size > half and np.ptp(others):
                excess[number] = log_ratio[number] - on_line(others, log_ratio[others], number)
        return excess * (np.abs(excess) > limit)

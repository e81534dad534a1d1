"""Where two channels see the same wavelengths, the film, the Sun and the pointing change both alike.

A step between them is therefore an offset of one channel's own, however large the changes around it.
"""

from itertools import pairwise

import numpy as np

from mfactor.arrays import Floats
from mfactor.science.instrument.pixels import PixelGrid

# The median of fewer pixels would still have some of their noise.
MIN_OVERLAP_PIXELS = 16


def channel_offsets(log_values: Floats, grid: PixelGrid) -> Floats:
    """By pixel: its channel's offset from the median one of the channels that overlaps link it to.

    `log_values` is NaN where a pixel says nothing, and so is the result. A channel that overlaps no other has 0.
    """
    nm, is_known = grid.nominal_wavelength_nm, np.isfinite(log_values)
    channels = [np.flatnonzero(is_known & (grid.channel_number == c.number)) for c in grid.spectral_channels]
    channels = sorted(
        (pixels[np.argsort(nm[pixels])] for pixels in channels if pixels.size), key=lambda pixels: nm[pixels].min()
    )
    chains = [[(pixels, 0.0)] for pixels in channels[:1]]
    for below, above in pairwise(channels):
        shared = above[nm[above] <= nm[below].max()]
        if shared.size < MIN_OVERLAP_PIXELS:
            chains.append([(above, 0.0)])
        else:
            step = np.median(log_values[shared] - np.interp(nm[shared], nm[below], log_values[below]))
            chains[-1].append((above, chains[-1][-1][1] + float(step)))
    offsets = np.where(is_known, 0.0, np.nan)
    for chain in chains:
        # Of two channels the redder counts as right, as it degrades less.
        median = min(
            (level for _, level in chain[::-1]), key=lambda trial: sum(abs(trial - level) for _, level in chain)
        )
        for pixels, level in chain:
            offsets[pixels] = level - median
    return offsets

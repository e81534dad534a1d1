"""Uniform stray light: each pixel also gets a share of its channel's mean signal (ATBD eq. 6).

It fills the weak pixels, which have lost most, and so hides a part of their loss.
"""

import numpy as np

from mfactor.arrays import Floats
from mfactor.science.instrument.pixels import PixelGrid

# No more than this share of a pixel's signal is taken for stray light.
MAX_STRAY_SHARE = 0.9


def relative_signals(reference: Floats, log_response: Floats, grid: PixelGrid) -> Floats:
    """The signal of each pixel over its channel's mean, in a measurement and in its reference. NaN if it has none."""
    present, starts = np.isfinite(log_response), [grid.pixels_of(channel).start for channel in grid.channels]
    signals = np.where(present, [reference * np.exp(log_response), reference], 0.0)
    means = np.add.reduceat(signals, starts, axis=1) / np.maximum(np.add.reduceat(1.0 * present, starts), 1.0)
    return signals / np.where(present, np.array([grid.by_pixel(mean) for mean in means]), np.nan)


def added_by_stray_light(share: Floats, relative: Floats) -> Floats:
    """To ln(signal / reference), from `relative_signals`. It is 0 where those are not known."""
    measured, reference = np.log1p(-np.minimum(np.nan_to_num(share / relative), MAX_STRAY_SHARE))
    return reference - measured

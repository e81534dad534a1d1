"""Masking, smoothing and the filling of bad pixels (Bramstedt 2014, 2.4.1).

Nothing here crosses a channel's edge or draws on a pixel that is not healthy.
"""

import numpy as np

from mfactor.arrays import Floats, Mask
from mfactor.science.instrument.profile import Profile

# A median over this many pixels ignores hits and single lines, and follows a channel's response.
BLOCK_PIXELS = 32
# Smoothing over this many pixels separates broad structure from that of single lines and pixels.
BROAD_PIXELS = 41
# A block's median needs this share of its pixels: four, so that one outlier cannot be the median.
MIN_BLOCK_SHARE = 0.1


def masked_line_pixels(wavelength_nm: Floats, profile: Profile) -> Mask:
    masked = np.zeros(wavelength_nm.shape, dtype=bool)
    for line in profile.masked_lines:
        masked |= np.abs(wavelength_nm - line.centre_nm) <= line.half_width_nm
    return masked & ~profile.bands


def preprocess(signal: Floats, healthy: Mask, masked: Mask, profile: Profile) -> Floats:
    """Bridge the masked lines, smooth, and fill the other pixels. A channel with no healthy pixel is NaN."""
    result = np.where(profile.bands & healthy, signal, np.nan)
    for channel in profile.spectral_channels:
        pixels = profile.pixels_of(channel)
        good = healthy[pixels]
        anchors = good & ~masked[pixels]
        if not anchors.any():
            continue
        # Smoothing fills the unhealthy pixels by itself.
        is_bridged = masked[pixels].any() or not channel.smoothed
        values = bridge(signal[pixels], anchors) if is_bridged else signal[pixels]
        result[pixels] = smooth(values, good, profile.smoothing_pixels) if channel.smoothed else values
    return result


def bridge(values: Floats, known: Mask) -> Floats:
    """Linear interpolation over the pixels that are not known."""
    result = values.copy()
    if (gaps := (~known).nonzero()[0]).size:
        result[gaps] = np.interp(gaps, known.nonzero()[0], values[known])
    return result


def smooth(values: Floats, healthy: Mask, width: int) -> Floats:
    """The triangular mean over the healthy ones of `width` pixels. The others are bridged (ATBD eq. 36)."""
    kernel = (width + 1) / 2 - np.abs(np.arange(width) - width // 2)
    # NumPy's mode "same" gives the kernel's length where that is the longer.
    centred = slice(width // 2, width // 2 + values.size)
    total = np.convolve(np.where(healthy, values, 0.0), kernel)[centred]
    weight = np.convolve(healthy.astype(float), kernel)[centred]
    return bridge(total / np.where(healthy, weight, 1.0), healthy)


def block_medians(values: Floats, min_share: float = MIN_BLOCK_SHARE) -> Floats:
    """Each pixel gets the median of its block, or NaN if less than this share of the block has a value."""
    blocks = np.sort(np.pad(values, (0, -values.size % BLOCK_PIXELS), constant_values=np.nan).reshape(-1, BLOCK_PIXELS))
    counts = np.isfinite(blocks).sum(axis=1)
    medians = np.where(counts >= min_share * BLOCK_PIXELS, blocks[np.arange(len(blocks)), counts // 2], np.nan)
    return np.repeat(medians, BLOCK_PIXELS)[: values.size]

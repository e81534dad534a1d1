"""Spectra in bins of pixels, and the model averaged over the same pixels."""

from dataclasses import dataclass
from typing import Self

import numpy as np

from mfactor.arrays import Floats, Integers, Mask
from mfactor.science.instrument.profile import Profile
from mfactor.science.spectra.preprocess import bridge

BIN_PIXELS = 32
MIN_SHARE_PRESENT = 0.9


@dataclass(frozen=True, eq=False)
class Bins:
    """`pixels` lists those of all bins, and `starts` where each bin begins among them.

    `nodes_nm` has two wavelengths for each bin, one standard deviation to either side of its centre. A model's
    mean over them is its mean over the bin, to third order.
    """

    pixels: Integers
    starts: Integers
    counts: Integers
    channel: Integers
    centre_nm: Floats
    nodes_nm: Floats

    @classmethod
    def of(cls, wavelength_nm: Floats, usable: Mask, profile: Profile) -> Self:
        """Over the checked pixels of the smoothed channels, which leaves out the overlaps and the infrared."""
        groups, numbers = [], []
        for channel in (channel for channel in profile.channels if channel.smoothed):
            first, last = channel.check_pixels
            pixels = first + np.flatnonzero(usable[first : last + 1])
            parts = np.array_split(pixels, count) if (count := round(pixels.size / BIN_PIXELS)) else []
            groups += parts
            numbers += [channel.number] * len(parts)
        counts = np.array([group.size for group in groups], dtype=np.int64)
        centre, spread = (np.array([moment(wavelength_nm[group]) for group in groups]) for moment in (np.mean, np.std))
        pixels, nodes = np.concatenate([np.zeros(0, np.int64), *groups]), np.r_[centre - spread, centre + spread]
        return cls(pixels, np.cumsum(counts) - counts, counts, np.array(numbers), centre, nodes)

    def of_nodes(self, values: Floats) -> Floats:
        return (values[..., : self.counts.size] + values[..., self.counts.size :]) / 2

    def mean(self, values: Floats, noise: Floats) -> tuple[Floats, Floats]:
        """Each bin's mean and its variance, which is infinite where too many pixels are NaN."""
        own, variance = values[self.pixels], noise[self.pixels] ** 2
        present = np.isfinite(own)
        if not present.any():
            return np.zeros(self.counts.size), np.full(self.counts.size, np.inf)
        if not present.all():
            own, variance = bridge(own, present), bridge(variance, present)
        mean, variance, share = np.add.reduceat([own, variance, present], self.starts, axis=1) / self.counts
        return mean, np.where(share >= MIN_SHARE_PRESENT, variance / self.counts, np.inf)

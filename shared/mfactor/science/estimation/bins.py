"""Spectra in bins of pixels: the measurement vector (ATBD eq. 1)."""

from dataclasses import dataclass
from typing import NamedTuple, Self

import numpy as np

from mfactor.arrays import Floats, Integers, Mask
from mfactor.science.degradation.model import ScannerModel
from mfactor.science.degradation.observe.observation import Ratio
from mfactor.science.instrument.instrument_model import STATED_NM
from mfactor.science.instrument.profile import Profile
from mfactor.science.spectra.preprocess import bridge, masked_line_pixels

# Some 8 nm in the ultraviolet, which resolves the features of a film and of the bench's polarisation.
BIN_PIXELS, MIN_BINS = 64, 4
# With more of its pixels missing, a bin says nothing.
MIN_SHARE_PRESENT = 0.9


class Binned(NamedTuple):
    """ln(signal / reference) of each bin, and its variance, which is infinite where the bin says nothing."""

    value: Floats
    variance: Floats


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
    unchecked: Mask

    @classmethod
    def of(cls, model: ScannerModel, for_record: bool = False) -> Self:
        """Over the checked pixels of the smoothed channels, without the overlaps and the infrared. A band is a bin.

        A record also has the pixels below those, where a film does most: without them, the shortest checked wavelength
        would be the edge of the fit. Its bins widen towards the red, where the features of a film fade.
        """
        profile, wavelength_nm = model.instrument.profile, model.wavelength_nm
        usable = np.all([reference.lit for reference in model.cleaned_references.values()], axis=0)
        usable &= ~masked_line_pixels(wavelength_nm, profile)
        if table := model.instrument.keydata.fit_weights:
            usable &= np.interp(wavelength_nm, table.wavelength_nm, table.values[0], left=1, right=1) > 0
        groups: list[Integers] = []
        bluest = min(profile.channels, key=lambda channel: wavelength_nm[channel.check_pixels[0]])
        for channel in profile.channels:
            first, last = channel.check_pixels
            if for_record and channel is bluest and not profile.bands[first]:
                first = profile.pixels_of(channel).start
            pixels = first + np.flatnonzero(usable[first : last + 1])
            width = BIN_PIXELS * (max(wavelength_nm[first] / STATED_NM, 1.0) if for_record else 1.0)
            count = pixels.size if profile.bands[first] else round(pixels.size / width) * channel.smoothed
            groups += np.array_split(pixels, count) if count else []
        counts = np.array([group.size for group in groups], dtype=np.int64)
        centre, spread = (np.array([moment(wavelength_nm[group]) for group in groups]) for moment in (np.mean, np.std))
        pixels, starts = np.concatenate([np.zeros(0, np.int64), *groups]), np.cumsum(counts) - counts
        nodes = np.r_[centre - spread, centre + spread] if spread.any() else centre
        unchecked = centre < wavelength_nm[bluest.check_pixels[0]]
        return cls(pixels, starts, counts, profile.channel_number[pixels[starts]], centre, nodes, unchecked)

    def are_enough(self, profile: Profile) -> bool:
        return self.counts.size >= MIN_BINS or bool(profile.bands[self.pixels].any())

    def contrast(self, relative_signals: Floats) -> Floats:
        """The channel's mean signal over a pixel's, in a measurement and in its reference, by node.

        A bin's two nodes are one standard deviation of its pixels to either side of their mean, but not below 0.
        """
        values = 1 / relative_signals[:, self.pixels]
        present, values = np.isfinite(values), np.nan_to_num(values)
        count, *sums = np.add.reduceat([present, values, values**2], self.starts, axis=-1)
        mean, square = sums / np.maximum(count, 1.0)
        spread = np.sqrt(np.clip(square - mean**2, 0.0, mean**2))
        return np.hstack([mean + spread, mean - spread])[:, : self.nodes_nm.size]

    def binned(self, ratio: Ratio) -> Binned:
        own, variance = ratio.log_response[self.pixels], ratio.noise[self.pixels] ** 2
        if not (present := np.isfinite(own)).any():
            return Binned(np.zeros(self.counts.size), np.full(self.counts.size, np.inf))
        if not present.all():
            own, variance = bridge(own, present), bridge(variance, present)
        mean, variance, share = (np.add.reduceat(x, self.starts) / self.counts for x in (own, variance, 1.0 * present))
        return Binned(mean, np.where(share >= MIN_SHARE_PRESENT, variance / self.counts, np.inf))

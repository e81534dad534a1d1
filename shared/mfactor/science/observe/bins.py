"""Spectra in bins of pixels: the measurement vector (ATBD eq. 1)."""

from dataclasses import dataclass
from typing import NamedTuple, Self

import numpy as np

from mfactor.arrays import Floats, Integers, Mask
from mfactor.science import constants as const
from mfactor.science.instrument.instrument_model import STATED_NM
from mfactor.science.instrument.profile import Profile
from mfactor.science.observe.scanner import ScannerModel
from mfactor.science.spectra.preprocess import bridge, masked_line_pixels


class Binned(NamedTuple):
    """ln(signal / reference) of each bin, and its variance, which is infinite where the bin says nothing."""

    value: Floats
    variance: Floats


@dataclass(frozen=True, eq=False)
class Bins:
    """`pixels` lists those of all bins, and `starts` where each bin begins among them.

    `nodes_nm` has two wavelengths for each bin, one standard deviation to either side of its centre. A model's
    mean over them is its mean over the bin, to third order. Each pixel lies a `fraction` of the way between the two
    bins that are its `neighbours`.
    """

    pixels: Integers
    starts: Integers
    counts: Integers
    channel: Integers
    centre_nm: Floats
    nodes_nm: Floats
    unchecked: Mask
    infrared: Mask
    neighbours: Integers
    fraction: Floats

    @classmethod
    def of(cls, model: ScannerModel, with_infrared: bool = False) -> Self:
        """Over the checked pixels of the smoothed channels, without the overlaps. A band is a bin.

        They also have the pixels below those, where a film does most: without them, the shortest checked wavelength
        would be the edge of the fit. They widen towards the red, where the features of a film fade. The channels
        that are not smoothed say nothing of the film, and have bins only `with_infrared`.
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
            if channel is bluest and not profile.bands[first]:
                first = profile.pixels_of(channel).start
            pixels = first + np.flatnonzero(usable[first : last + 1])
            width = const.BIN_PIXELS * max(wavelength_nm[first] / STATED_NM, 1.0)
            widest_nm = const.BIN_NM * (wavelength_nm[first] / STATED_NM) ** 2
            pixel_nm = np.ptp(wavelength_nm[first : last + 1]) / (last - first + 1) or 1.0
            width = min(width, max(widest_nm / pixel_nm, const.MIN_BIN_PIXELS))
            for_ice = min(const.INFRARED_BINS, pixels.size) * with_infrared
            count = round(pixels.size / width) if channel.smoothed else for_ice
            count = pixels.size if profile.bands[first] else count
            groups += np.array_split(pixels, count) if count else []
        if len(bands := [group[0] for group in groups if profile.bands[group[0]]]) > const.MAX_BAND_BINS:
            groups = [group for group in groups if not profile.bands[group[0]]]
            groups += np.array_split(np.array(sorted(bands, key=wavelength_nm.__getitem__)), const.MAX_BAND_BINS)
        counts = np.array([group.size for group in groups], dtype=np.int64)
        centre, spread = (np.array([moment(wavelength_nm[group]) for group in groups]) for moment in (np.mean, np.std))
        pixels, starts = np.concatenate([np.zeros(0, np.int64), *groups]), np.cumsum(counts) - counts
        nodes = np.r_[centre - spread, centre + spread] if spread.any() else centre
        unchecked = centre < wavelength_nm[bluest.check_pixels[0]]
        of_channel = profile.channel_number[pixels[starts]]
        infrared = ~(profile.smoothed | profile.bands)[pixels[starts]]
        place = _places(centre, of_channel, wavelength_nm, profile)
        neighbours = np.array([np.floor(place), np.ceil(place)], dtype=np.int64)
        return cls(pixels, starts, counts, of_channel, centre, nodes, unchecked, infrared, neighbours, place % 1)

    def to_pixels(self, by_bin: Floats) -> Floats:
        """Along the last axis: linear within a channel, and constant beyond its first and last bin."""
        lower, upper = (by_bin[..., numbers] for numbers in self.neighbours)
        return lower + self.fraction * (upper - lower)

    def with_means(self, by_bin: Floats) -> Floats:
        """As `to_pixels`, with each bin's pixels moved so that their mean is its value."""
        by_pixel = self.to_pixels(by_bin)
        by_pixel[self.pixels] += np.repeat(by_bin - self.means(by_pixel), self.counts)
        return by_pixel

    def covering(self, bins: Mask) -> Mask:
        """The pixels that are nearest to these bins."""
        return self.to_pixels(bins.astype(float)) >= 0.5

    def means(self, by_pixel: Floats) -> Floats:
        return np.add.reduceat(by_pixel[..., self.pixels], self.starts, axis=-1) / self.counts

    def are_enough(self, profile: Profile) -> bool:
        return self.counts.size >= const.MIN_BINS or bool(profile.bands[self.pixels].any())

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

    def binned(self, log_response: Floats, noise: Floats) -> Binned:
        values, variance = log_response[self.pixels], noise[self.pixels] ** 2
        if not (present := np.isfinite(values)).any():
            return Binned(np.zeros(self.counts.size), np.full(self.counts.size, np.inf))
        if not present.all():
            values, variance = bridge(values, present), bridge(variance, present)
        mean, variance, share = (
            np.add.reduceat(x, self.starts) / self.counts for x in (values, variance, 1.0 * present)
        )
        is_known = (share >= const.MIN_SHARE_PRESENT) & ~(self.unchecked & (mean < np.log(const.LEAST_SHARE_LEFT)))
        return Binned(mean, np.where(is_known, variance / self.counts, np.inf))


def _places(centre_nm: Floats, of_channel: Integers, wavelength_nm: Floats, profile: Profile) -> Floats:
    """Of each pixel among the bins, as a fractional number. A channel that has none takes the nearest."""
    places = np.zeros(profile.pixels)
    for channel in profile.channels if centre_nm.size else ():
        span, bins = profile.pixels_of(channel), np.flatnonzero(of_channel == channel.number)
        bins = (
            bins[np.argsort(centre_nm[bins])]
            if bins.size
            else np.abs(centre_nm - wavelength_nm[span.start]).argmin()[None]
        )
        places[span] = np.interp(wavelength_nm[span], centre_nm[bins], bins)
    return places

"""The channels of an instrument, and what follows from them for each pixel."""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from mfactor.arrays import Floats, Integers, Mask

# Below the first checked pixel, changes grow with about this power of 1 / wavelength.
ULTRAVIOLET_POWER = 6


@dataclass(frozen=True)
class Channel:
    """Pixels are numbered through the whole detector, but count from 0 in the polynomial.

    A band is a channel of one pixel, so that nothing which works within a channel takes another band for a neighbour.
    """

    number: int
    pixels: int
    wavelength_polynomial: tuple[float, ...]
    check_pixels: tuple[int, int]
    check_limit: float
    blind: tuple[int, int] = (0, 0)
    smoothed: bool = True
    check_median: bool = False
    reversed_in_products: bool = False

    @property
    def is_band(self) -> bool:
        return self.pixels == 1


class PixelGrid:
    """The part of a profile that work on spectra needs. Every array is by pixel."""

    channels: tuple[Channel, ...]

    @cached_property
    def pixels(self) -> int:
        return sum(channel.pixels for channel in self.channels)

    def pixels_of(self, channel: Channel) -> slice:
        return self._spans[channel.number]

    def ultraviolet_growth(self, wavelength_nm: Floats) -> Floats:
        """How many times larger changes are than at the shortest checked wavelength, and 1 above it (ATBD eq. 45)."""
        return np.maximum(min(map(self.shortest_checked_nm, self.channels)) / wavelength_nm, 1) ** ULTRAVIOLET_POWER

    def shortest_checked_nm(self, channel: Channel) -> float:
        return float(self.nominal_wavelength_nm[list(channel.check_pixels)].min())

    def by_pixel(self, by_channel: Sequence[float] | Floats) -> Floats:
        return np.repeat(np.array(by_channel, dtype=float), [channel.pixels for channel in self.channels])

    @cached_property
    def channel_number(self) -> Integers:
        return self.by_pixel([channel.number for channel in self.channels]).astype(np.int64)

    @cached_property
    def pixel_in_channel(self) -> Integers:
        return np.concatenate([np.arange(channel.pixels) for channel in self.channels])

    @cached_property
    def nominal_wavelength_nm(self) -> Floats:
        return np.concatenate([np.polyval(c.wavelength_polynomial[::-1], np.arange(c.pixels)) for c in self.channels])

    @cached_property
    def detector_order(self) -> Integers:
        """The index that turns the pixel order of raw products into ours, and back."""
        pixels = np.arange(self.pixels)
        return np.concatenate(
            [pixels[self.pixels_of(c)][:: -1 if c.reversed_in_products else 1] for c in self.channels]
        )

    @cached_property
    def blind(self) -> Mask:
        first, last = (self.by_pixel([channel.blind[end] for channel in self.channels]) for end in (0, 1))
        sizes = self.by_pixel([channel.pixels for channel in self.channels])
        return (self.pixel_in_channel < first) | (self.pixel_in_channel >= sizes - last)

    @cached_property
    def checked(self) -> Mask:
        """The pixels of the content check."""
        first, last = (self.by_pixel([channel.check_pixels[end] for channel in self.channels]) for end in (0, 1))
        return (first <= np.arange(self.pixels)) & (np.arange(self.pixels) <= last)

    @cached_property
    def spectral_channels(self) -> tuple[Channel, ...]:
        return tuple(channel for channel in self.channels if not channel.is_band)

    @cached_property
    def bands(self) -> Mask:
        """The pixels that are a band of their own, and have no neighbours."""
        return self.by_pixel([channel.is_band for channel in self.channels]) > 0

    @cached_property
    def smoothed(self) -> Mask:
        return self.by_pixel([channel.smoothed for channel in self.channels]) > 0

    @cached_property
    def _spans(self) -> dict[int, slice]:
        ends = np.cumsum([channel.pixels for channel in self.channels]).tolist()
        return {
            channel.number: slice(end - channel.pixels, end) for channel, end in zip(self.channels, ends, strict=True)
        }

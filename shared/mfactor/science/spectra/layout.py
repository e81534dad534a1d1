"""Values that were stored under an earlier profile, in the pixels of today's. Wavelengths tell which is which."""

from dataclasses import replace

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

from mfactor.arrays import Floats, Integers
from mfactor.science.instrument.measurement import Measurement
from mfactor.science.instrument.pixels import PixelGrid
from mfactor.science.instrument.plausibility import BAND_TOLERANCE, NOMINAL_GRID_TOLERANCE_PIXELS

_LACKING = -1


def places_in(stored_nm: Floats, grid: PixelGrid) -> Integers | None:
    """For each of the profile's pixels, its place among the stored ones. None if these are the profile's."""
    own_nm, bands = grid.nominal_wavelength_nm, np.flatnonzero(grid.bands)
    has_size = stored_nm.size == own_nm.size
    if has_size and np.array_equal(stored_nm[bands], own_nm[bands]):
        return None
    places = np.full(own_nm.size, _LACKING)
    for pixels in map(grid.pixels_of, grid.spectral_channels):
        if (first := _start_of(own_nm[pixels], stored_nm)) is not None:
            places[pixels] = first + np.arange(pixels.stop - pixels.start)
    free = np.setdiff1d(np.arange(stored_nm.size), places)
    apart = np.abs(stored_nm[free] / own_nm[bands, None] - 1)
    # The nearest pair first, so that a new band does not take its neighbour's values.
    pairs, taken = np.argwhere(apart <= BAND_TOLERANCE).tolist(), set[int]()
    for band, place in sorted(pairs, key=lambda pair: apart[pair[0], pair[1]]):
        if places[bands[band]] == _LACKING and place not in taken:
            places[bands[band]] = free[place]
            taken.add(place)
    return None if has_size and np.array_equal(places, np.arange(places.size)) else places


def rearranged(values: Floats, places: Integers | None) -> Floats:
    """NaN in the pixels that were not stored."""
    return values if places is None else np.where(places == _LACKING, np.nan, values[places])


def in_profile(measurement: Measurement, grid: PixelGrid) -> Measurement:
    if (places := places_in(measurement.wavelength_nm, grid)) is None:
        return measurement
    return replace(
        measurement,
        wavelength_nm=np.where(places == _LACKING, grid.nominal_wavelength_nm, measurement.wavelength_nm[places]),
        signal=rearranged(measurement.signal, places),
        error=None if measurement.error is None else rearranged(measurement.error, places),
    )


def _start_of(channel_nm: Floats, stored_nm: Floats) -> int | None:
    """Of the run of stored pixels that is this channel. A run that reaches into another channel has a leap."""
    if stored_nm.size < channel_nm.size:
        return None
    steps, runs = np.diff(channel_nm), sliding_window_view(stored_nm, channel_nm.size)
    tolerance_nm = NOMINAL_GRID_TOLERANCE_PIXELS * np.abs(steps).mean()
    middle = channel_nm.size // 2
    near = np.flatnonzero(np.abs(runs[:, middle] - channel_nm[middle]) <= tolerance_nm).tolist()
    even = (first for first in near if np.all(np.abs(np.diff(runs[first]) / steps - 1) < 0.5))
    return min(even, key=lambda first: np.abs(runs[first] - channel_nm).mean(), default=None)

"""Correct many spectra with one file, a few rows at a time, so that all intermediates stay in the cache."""

from collections.abc import Callable, Mapping
from dataclasses import replace
from functools import lru_cache
from math import ceil, floor
from typing import Any

import numpy as np
from numpy.typing import NDArray

from mfactor.arrays import Floats, Integers
from mfactor.correction.angles import scan_position, usable_deg
from mfactor.correction.model import DayModel
from mfactor.errors import InputError
from mfactor.formats.correction_file import CorrectionFile
from mfactor.science.delivery.response import (
    AngleSeries,
    Ranges,
    angle_series,
    correction_terms,
    linear_weights,
    series_through_table,
)

# The values of a block. In single precision, a few such arrays fit a core's own cache.
BLOCK_VALUES = 2**16
# Fully polarised light may have q squared plus u squared this much above 1, in single precision.
ROUNDING = 1e-6
# A spectral axis is the file's within half a pixel, and within this share of the wavelength.
WAVELENGTH_SHARE = 0.005
# So few spectra cost less than the nodes of a series that only they would use.
FEW_SPECTRA = 8

Array = NDArray[Any]
Singles = NDArray[np.float32]
Index = slice | Integers


class Rows:
    """An array whose last axis is spectral, as a list of its rows. It is never copied whole."""

    def __init__(self, array: Array, leading: tuple[int, ...]) -> None:
        self._leading, self._array = leading, np.broadcast_to(array, (*leading, array.shape[-1]))
        try:
            self._flat: Array | None = self._array.reshape(-1, array.shape[-1], copy=False)
        except ValueError:
            self._flat = None

    def __getitem__(self, rows: Index) -> Array:
        if self._flat is not None:
            return self._flat[rows]
        numbers = np.arange(rows.start, rows.stop) if isinstance(rows, slice) else rows
        return self._array[np.unravel_index(numbers, self._leading)]


class PathCorrector:
    """One light path of one file. It keeps what it has worked out for later calls."""

    def __init__(self, day: DayModel, path: str) -> None:
        self.light, self.wavelength_nm = day.path(path), day.file.wavelength_nm
        self.angle_names = self.light.angle_names(day.angles)
        self._then, self._now = day.responses(path)
        self._blind, self._residual, self._sigma = day.blind, day.file.residuals[path], day.relative_uncertainty(path)
        self._series = lru_cache(maxsize=2)(self._series_of_model)
        self._of_table = None
        if isinstance(file := day.file, CorrectionFile) and path in file.tables and self.light.scan:
            table = file.tables[path].correction
            self._of_table = self._single(series_through_table(self.light.scan.angle, file.incidence_deg, table))

    def check_wavelengths(self, given_nm: Array) -> None:
        own = self.wavelength_nm
        steps = np.abs(np.diff(own, prepend=np.inf, append=np.inf))
        steps[steps == 0] = np.inf  # Two bands may have one wavelength.
        allowed = np.minimum(np.minimum(steps[:-1], steps[1:]) / 2, WAVELENGTH_SHARE * own)
        if (wrong := (np.abs(given_nm - own) > allowed) & ~self._blind).any():
            where = np.unravel_index(wrong.argmax(), wrong.shape)
            raise InputError(
                f"the spectral axis is not the files': pixel {where[-1]} has the wavelength {given_nm[where]:g}, where "
                f"they have {own[where[-1]]:g} nm; give all pixels in the files' order, with wavelengths in nm"
            )

    def correct(
        self, rows: Integers, signal: Rows, angles: Mapping[str, Floats], light: list[Rows], out: tuple[Array, Array]
    ) -> None:
        """Fill these rows of the corrected signal and of its uncertainty. `light` has q and u, or is empty."""
        terms = self._terms({name: values[rows] for name, values in angles.items()}, rows.size, bool(light))
        size = max(BLOCK_VALUES // self.wavelength_nm.size, 1)
        for start in range(0, rows.size, size):
            block = rows[start : start + size]
            index: Index = slice(block[0], block[-1] + 1) if block[-1] - block[0] < block.size else block
            own = {name: values[index] for name, values in angles.items()}
            term = terms(own, block.size)
            factor = term(0)
            if light:
                factor *= self._for_polarisation(term, *(part[index].astype(np.float32) for part in light))
            corrected = np.multiply(signal[index], factor, out=out[0][index] if isinstance(index, slice) else None)
            weights = linear_weights(scan_position(self.light, own, block.size).clip(0, 1), len(self._sigma))
            sigma = np.matmul(weights, self._sigma, out=factor)
            sigma *= corrected.astype(np.float32, copy=False)
            out[1][index] = np.abs(sigma, out=sigma)
            if not isinstance(index, slice):
                out[0][index] = corrected

    def _for_polarisation(self, term: Callable[[int], Singles], q: Singles, u: Singles) -> Singles:
        if np.fmax.reduce(q * q + u * u, axis=None) > 1 + ROUNDING:
            raise InputError("the degree of polarisation exceeds 1; give q and u as fractions of the intensity")

        def seen(first: int) -> Singles:
            of_q, of_u = term(first), term(first + 1)
            of_q *= q
            of_u *= u
            of_q += of_u
            of_q += 1
            return of_q

        then, now = seen(1), seen(3)
        before, after = self._then.optics.linearity, self._now.optics.linearity
        if before != after:
            then **= before / after
        then /= now
        if after != 1:
            then **= after
        return then

    def _terms(
        self, angles: Mapping[str, Floats], rows: int, polarised: bool
    ) -> Callable[[Mapping[str, Floats], int], Callable[[int], Singles]]:
        """For a block's angles and size, a function that gives each of `correction_terms` by row and pixel."""
        scan, series = self.light.scan, None
        is_scan_alone = scan is not None and self.angle_names == (scan.angle,)
        if is_scan_alone and not polarised and self._of_table:
            series = self._of_table
        elif is_scan_alone or rows > FEW_SPECTRA:
            series = self._series(tuple((name, *self._range(name, values)) for name, values in angles.items()))

        def of_series(own: Mapping[str, Floats], count: int) -> Callable[[int], Singles]:
            assert series
            basis = series.basis(own, count).astype(np.float32)
            return lambda number: basis @ series.coefficients[:, number]

        def exact(own: Mapping[str, Floats], count: int) -> Callable[[int], Singles]:
            found = [self._exact({name: float(values[row]) for name, values in own.items()}) for row in range(count)]
            return np.stack(found, axis=1).astype(np.float32).__getitem__

        return of_series if series else exact

    def _range(self, name: str, values: Floats) -> tuple[float, float]:
        """The whole scan, which every call can share, and of other angles only what is needed."""
        if self.light.scan and self.light.scan.angle == name and (scan := usable_deg(self.light, name)):
            return scan
        low, high = float(values.min()), float(values.max())
        return (low, high) if low == high else (floor(low), ceil(high))

    def _exact(self, angles: Mapping[str, float]) -> Floats:
        terms = correction_terms(self._then, self._now, angles)
        terms[0] /= self._residual
        terms[:, self._blind] = np.eye(len(terms), 1)
        return terms

    def _series_of_model(self, ranges: Ranges) -> AngleSeries | None:
        return self._single(angle_series(self._exact, ranges))

    def _single(self, series: AngleSeries | None) -> AngleSeries | None:
        if not series:
            return None
        terms = series.coefficients.reshape(len(series.coefficients), -1, self._blind.size).astype(np.float32)
        # A blind pixel stays as it is, to the last bit.
        terms[:, :, self._blind] = 0
        terms[0, 0, self._blind] = 1
        return replace(series, coefficients=terms)

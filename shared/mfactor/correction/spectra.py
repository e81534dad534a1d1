"""Correct many spectra with one file, a few rows at a time, so that all intermediates stay in the cache."""

from collections.abc import Mapping
from dataclasses import replace
from functools import cached_property
from math import ceil, floor
from typing import Any

import numpy as np
from numpy.typing import NDArray

from mfactor.arrays import Floats, Integers
from mfactor.caching import cached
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

# The values of a block. In single precision, a few such arrays fit a core's cache.
BLOCK_VALUES = 2**18
# A detector whose linearity is so near to 1 moves no ratio of two polarisations by more than that.
LINEAR = 1e-6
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
        self._blind, self._sigma = day.blind, day.relative_uncertainty(path)
        self._series = cached(self._series_of_model, 2)
        self._file, self._path = day.file, path

    def check_wavelengths(self, given_nm: Array) -> None:
        file_nm = self.wavelength_nm
        steps = np.abs(np.diff(file_nm, prepend=np.inf, append=np.inf))
        steps[steps == 0] = np.inf  # Two bands may have one wavelength.
        allowed = np.minimum(np.minimum(steps[:-1], steps[1:]) / 2, WAVELENGTH_SHARE * file_nm)
        if (wrong := (np.abs(given_nm - file_nm) > allowed) & ~self._blind).any():
            where = np.unravel_index(wrong.argmax(), wrong.shape)
            raise InputError(
                f"the spectral axis is not the files': pixel {where[-1]} has the wavelength {given_nm[where]:g}, where "
                f"they have {file_nm[where[-1]]:g} nm; give all pixels in the files' order, with wavelengths in nm",
                code="other_wavelengths",
            )

    def correct(
        self, rows: Integers, signal: Rows, angles: Mapping[str, Floats], light: list[Rows], out: tuple[Array, Array]
    ) -> None:
        """Fill these rows of the corrected signal and of its uncertainty. `light` has q and u, or is empty."""
        shared = self._shared_series({name: values[rows] for name, values in angles.items()}, rows.size, bool(light))
        size = min(max(BLOCK_VALUES // self._blind.size, 1), rows.size) if shared else 1
        # Memory that is new for each block would cost more than the arithmetic.
        scratch = np.empty((7, size, self._blind.size), np.float32)
        for start in range(0, rows.size, size):
            block = rows[start : start + size]
            index: Index = slice(block[0], block[-1] + 1) if block[-1] - block[0] < block.size else block
            in_block = {name: values[index] for name, values in angles.items()}
            series = shared or self._series_of_model(tuple((n, x[0], x[0]) for n, x in in_block.items()), bool(light))
            assert series
            basis, (factor, *spare) = series.basis(in_block, block.size), scratch[:, : block.size]
            np.matmul(basis, series.coefficients[:, 0], out=factor)
            if light:
                factor *= self._for_polarisation(basis, series.coefficients, [part[index] for part in light], spare)
            values, sigma = (part[index] for part in out)
            np.multiply(signal[index], factor, out=values)
            sigma[...] = values
            weights = linear_weights(scan_position(self.light, in_block, block.size).clip(0, 1), len(self._sigma))
            sigma *= np.matmul(weights, self._sigma, out=factor)
            np.abs(sigma, out=sigma)
            if index is block:
                out[0][block], out[1][block] = values, sigma

    def _for_polarisation(
        self, basis: Array, coefficients: Singles, light: list[Array], spare: list[Singles]
    ) -> Singles:
        """What the last four of `correction_terms` do to a block."""
        then, now, one, other, q, u = spare
        if is_by_spectrum := all(part.shape[1] == 1 for part in light):
            one, other, q, u = (part[:, :1] for part in (one, other, q, u))
        q[...], u[...] = light
        if np.fmax.reduce(np.add(np.square(q, out=one), np.square(u, out=other), out=one), axis=None) > 1 + ROUNDING:
            raise InputError(
                "the degree of polarisation exceeds 1; give q and u as fractions of the intensity", code="polarisation"
            )
        for seen, terms in ((then, coefficients[:, 1:3]), (now, coefficients[:, 3:])):
            if is_by_spectrum:
                np.matmul(
                    np.hstack([basis * q, basis * u]), terms.swapaxes(0, 1).reshape(-1, terms.shape[-1]), out=seen
                )
            else:
                np.multiply(np.matmul(basis, terms[:, 0], out=seen), q, out=seen)
                seen += np.multiply(np.matmul(basis, terms[:, 1], out=one), u, out=one)
            seen += 1
        before, after = self._then.optics.linearity, self._now.optics.linearity
        if before != after:
            then **= before / after
        then /= now
        if abs(after - 1) > LINEAR:  # This is twice as quick as the power.
            np.exp(np.multiply(np.log(then, out=then), after, out=then), out=then)
        return then

    def _shared_series(self, angles: Mapping[str, Floats], rows: int, polarised: bool) -> AngleSeries | None:
        """None if each spectrum is better computed by itself."""
        scan = self.light.scan
        is_scan_alone = scan is not None and self.angle_names == (scan.angle,)
        if is_scan_alone and not polarised and self._of_table:
            return self._of_table
        if not is_scan_alone and rows <= FEW_SPECTRA:
            return None
        return self._series(tuple((name, *self._range(name, values)) for name, values in angles.items()), polarised)

    def _range(self, name: str, values: Floats) -> tuple[float, float]:
        """The whole scan, which every call can share, and of other angles only what is needed."""
        if self.light.scan and self.light.scan.angle == name and (scan := usable_deg(self.light, name)):
            return scan
        low, high = float(values.min()), float(values.max())
        return (low, high) if low == high else (floor(low), ceil(high))

    @cached_property
    def _of_table(self) -> AngleSeries | None:
        """The file's own table spares the mirrors' model."""
        if not (isinstance(file := self._file, CorrectionFile) and self._path in file.tables and self.light.scan):
            return None
        table = file.tables[self._path].correction[:, None]
        return self._sparing_blind(series_through_table(self.light.scan.angle, file.incidence_deg, table))

    def _series_of_model(self, ranges: Ranges, polarised: bool) -> AngleSeries | None:
        then, now = replace(self._then, ranges=ranges), replace(self._now, ranges=ranges)

        def at_node(angles: Mapping[str, float]) -> Floats:
            terms = correction_terms(then, now, angles)[: None if polarised else 1]
            terms[0] /= self._file.residuals[self._path]
            terms[:, self._blind] = 0
            return terms

        return self._sparing_blind(angle_series(at_node, ranges))

    def _sparing_blind(self, series: AngleSeries | None) -> AngleSeries | None:
        """A blind pixel stays as it is, to the last bit. The terms of each part lie together in memory."""
        if not series:
            return None
        by_part = series.coefficients.swapaxes(0, 1).astype(np.float32, order="C")
        by_part[..., self._blind] = 0
        by_part[0, 0, self._blind] = 1
        return replace(series, coefficients=by_part.swapaxes(0, 1))

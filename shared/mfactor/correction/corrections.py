"""Correct a processor's data from a folder of delivered files."""

import threading
from collections.abc import Collection, Mapping
from math import prod
from os import PathLike
from pathlib import Path
from typing import TYPE_CHECKING, Any, NamedTuple, Self

import numpy as np
from numpy.typing import ArrayLike

from mfactor.arrays import Integers
from mfactor.caching import cached
from mfactor.correction.angles import check_angles
from mfactor.correction.day import Correction
from mfactor.correction.folder import TIME_UNIT, Folder, Listed, Times
from mfactor.correction.model import DayModel, read_day
from mfactor.correction.spectra import BLOCK_VALUES, Array, PathCorrector, Rows
from mfactor.errors import InputError
from mfactor.formats.correction_file import Scale, read_scale

if TYPE_CHECKING:
    import xarray as xr

# The files that stay ready. An orbit has two at most, and threads may be at different orbits.
KEPT_FILES = 4


class Corrected(NamedTuple):
    """`uncertainty` is the 1 sigma that the correction puts into `values`, in their unit. `files` were used."""

    values: Array
    uncertainty: Array
    files: tuple[str, ...]


class Corrections:
    """Made by `open`. Threads may share one, and it can be pickled."""

    def __init__(self, folder: Folder, scale: tuple[Scale, str] | None = None) -> None:
        self._folder, self._scale, self._checked = folder, scale, set[int]()
        self._names = np.array([file.name for file in folder.files], object)
        self._lock = threading.Lock()
        self.day, self.corrector = cached(self._read, KEPT_FILES), cached(self._corrector, KEPT_FILES)

    def __reduce__(self) -> tuple[Any, ...]:
        return type(self), (self._folder, self._scale)

    @classmethod
    def open(cls, folder: str | PathLike[str]) -> Self:
        """`published/`, a delivery or a data set, as it is now. A file is read when a time needs it."""
        return cls(Folder(Path(folder).expanduser()))

    def __repr__(self) -> str:
        files = self._folder.files
        return f"<Corrections of {self._folder.root}, from {files[0].start} to {max(f.stop for f in files)} UTC>"

    def at(self, time: Any) -> Correction:
        """The file that serves this time."""
        if (times := as_times(time)).size != 1:
            raise InputError(f"give one time, and not {times.size:,}; apply_arrays takes several", code="shape")
        return Correction(self.day(self.select(times).item()))

    def apply(self, dataset: "xr.Dataset", path: str, variable: str = "radiance") -> "xr.Dataset":
        """A copy with `variable` corrected, and beside it its uncertainty and the file of each time.

        The dataset has `time`, the path's angles in degrees by their names in the profile, and optionally `q`, `u`
        and `wavelength`. Dask arrays stay lazy.
        """
        from mfactor.correction.labelled import corrected_dataset

        return corrected_dataset(self, dataset, path, variable)

    def apply_arrays(
        self,
        signal: ArrayLike,
        path: str,
        *,
        time: Any,
        q: ArrayLike | None = None,
        u: ArrayLike | None = None,
        wavelength_nm: ArrayLike | None = None,
        **angles: ArrayLike,
    ) -> Corrected:
        """`signal` has the pixels on its last axis. `time` and the angles broadcast against its other axes.

        `q`, `u` and `wavelength_nm` broadcast against all axes, so a q for each spectrum is `q[:, None]`.
        """
        numbers = self.select(as_times(time))
        spectral = {"q": q, "u": u, "wavelength": wavelength_nm}
        given = {name: _numbers(name, values) for name, values in spectral.items() if values is not None}
        by_name = {name: _numbers(name, values) for name, values in angles.items()}
        values, sigma = self.correct(_numbers("the signal", signal), path, numbers, by_name, given)
        if np.ma.isMaskedArray(signal):
            values, sigma = (np.ma.masked_array(part, np.ma.getmaskarray(signal).copy()) for part in (values, sigma))
        return Corrected(values, sigma, tuple(self.names(np.unique(numbers)).tolist()))

    def series(self, path: str, *, time: Any, wavelength_nm: ArrayLike, **angles: ArrayLike) -> "xr.Dataset":
        """The correction for unpolarised light by time and wavelength, with its uncertainty in parts, for obsarray.

        Each wavelength means its nearest pixel. An angle is one number, or one for each time.
        """
        from mfactor.correction.series import correction_series

        by_name = {name: _numbers(name, values) for name, values in angles.items()}
        return correction_series(self, path, as_times(time), _numbers("wavelength_nm", wavelength_nm), by_name)

    # The rest serves the modules of this package.

    @property
    def scale(self) -> Scale | None:
        return self._scale[0] if self._scale else None

    def names(self, numbers: Any) -> Any:
        return self._names[numbers]

    def select(self, times: Times) -> Integers:
        """The number of each time's file. All that one object ever gives are of one scale."""
        numbers = self._folder.select(times)
        with self._lock:
            for number in sorted({*np.unique(numbers).tolist()} - self._checked):
                self._check_scale(self._folder.files[number])
                self._checked.add(number)
        return numbers

    def correct(
        self, signal: Array, path: str, numbers: Integers, angles: Mapping[str, Array], spectral: Mapping[str, Array]
    ) -> tuple[Array, Array]:
        """`spectral` may have q, u and the wavelength."""
        if not signal.ndim:
            raise InputError("the signal is one number; give it the pixels as its last axis")
        leading, pixels = signal.shape[:-1], signal.shape[-1]
        by_row = {name: broadcast(name, values, leading).astype(float).ravel() for name, values in angles.items()}
        numbers = broadcast("time", numbers, leading).ravel()
        for name, values in spectral.items():
            broadcast(name, values, signal.shape)
        light = [Rows(np.atleast_1d(spectral.get(name, 0.0)), leading) for name in "qu" if {"q", "u"} & {*spectral}]
        out = np.empty((numbers.size, pixels), result_type(signal.dtype)), np.empty((numbers.size, pixels), np.float32)
        order = np.argsort(numbers, kind="stable")
        for rows in np.split(order, np.flatnonzero(np.diff(numbers[order])) + 1) if order.size else ():
            corrector = self.corrector(int(numbers[rows[0]]), path)
            check_inputs(corrector, path, pixels, by_row)
            check_angles(
                path, corrector.light, by_row if rows[0] == order[0] else {n: v[rows] for n, v in by_row.items()}
            )
            if (wavelength_nm := spectral.get("wavelength")) is not None:
                _check_wavelengths(corrector, wavelength_nm, signal.shape, rows)
            corrector.correct(rows, Rows(signal, leading), by_row, light, out)
        return out[0].reshape(signal.shape), out[1].reshape(signal.shape)

    def _corrector(self, number: int, path: str) -> PathCorrector:
        return PathCorrector(self.day(number), path)

    def _read(self, number: int) -> DayModel:
        file = self._folder.files[number]
        return read_day(self._folder.root / file.name, source=self._folder.read(file))

    def _check_scale(self, file: Listed) -> None:
        """Version 8 and the NetCDF files from before mfactor 2.0 state none."""
        path = self._folder.root / file.name
        if not (file.is_netcdf and path.is_file() and (scale := read_scale(path))):
            return
        first, name = self._scale = self._scale or (scale, file.name)
        for field, one, other in zip(Scale._fields, first, scale, strict=True):
            if one != other:
                raise InputError(
                    f"{self._folder.root} has files of two scales, which would put a step into the data: {field} is "
                    f"{one} in {name}, and {other} in {file.name}. Use one data set, or deliveries of one scale",
                    code="other_scale",
                )


def result_type(kind: np.dtype[Any]) -> np.dtype[Any]:
    return np.result_type(kind, np.float32)


def check_inputs(corrector: PathCorrector, path: str, pixels: int, angles: Collection[str]) -> None:
    if pixels != (expected := corrector.wavelength_nm.size):
        raise InputError(
            f"the spectral axis has {pixels:,} pixels, and the files have {expected:,}; give all, in their order"
        )
    for name in sorted({*angles} ^ {*corrector.angle_names}):
        needed = " and ".join(corrector.angle_names) or "no angle"
        raise InputError(
            f"the {path} path takes {needed}, in degrees; {name} is {'extra' if name in angles else 'missing'}",
            code="other_angles",
        )


def as_times(given: Any) -> Times:
    """In UTC, which a time with no zone is taken for."""
    times = np.asarray(given)
    if np.ma.is_masked(given) and times.dtype.kind == "M":
        times = given.filled(np.datetime64("NaT"))
    times = times.astype(str) if times.dtype.kind == "S" else times
    if times.dtype.kind in "OU" and not any(isinstance(time, int | float) for time in times.ravel()[:1]):
        import pandas as pd

        try:
            parsed = pd.to_datetime(times.ravel(), utc=True, format="ISO8601")
        except (ValueError, TypeError) as error:
            raise InputError(
                f"the time {times.ravel()[0]!r} or a later one is no date of the standard calendar, nor ISO 8601"
            ) from error
        times = parsed.tz_localize(None).to_numpy().reshape(times.shape)
    if times.dtype.kind != "M":
        raise InputError(
            "the time holds bare numbers; decode it to dates first, for which it needs CF units", code="bare_time"
        )
    return times.astype(TIME_UNIT)


def _numbers(name: str, given: ArrayLike) -> Array:
    if (values := np.asanyarray(given)).dtype.kind not in "fiu":
        raise InputError(f"{name} must hold real numbers, and holds {values.dtype}")
    if np.ma.is_masked(values):
        return np.ma.filled(values.astype(result_type(values.dtype)), np.nan)
    return np.asarray(values)


def broadcast(name: str, values: Array, shape: tuple[int, ...]) -> Array:
    try:
        return np.broadcast_to(values, shape)
    except ValueError as error:
        raise InputError(
            f"{name} has the shape {values.shape}, which does not fit {shape}; the last axis is the spectral one"
        ) from error


def _check_wavelengths(corrector: PathCorrector, given_nm: Array, shape: tuple[int, ...], rows: Integers) -> None:
    if prod(given_nm.shape[:-1]) == 1:
        corrector.check_wavelengths(np.broadcast_to(given_nm.ravel(), shape[-1:]))
        return
    by_row = Rows(np.broadcast_to(given_nm, shape), shape[:-1])
    for block in np.array_split(rows, rows.size * shape[-1] // BLOCK_VALUES + 1):
        corrector.check_wavelengths(by_row[block])

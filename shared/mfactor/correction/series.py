"""`Corrections.series`: the correction over time, with the parts of its uncertainty that a trend study propagates."""

from collections.abc import Mapping
from typing import TYPE_CHECKING, Any

import numpy as np
import xarray as xr

from mfactor.arrays import Floats, Integers
from mfactor.correction.angles import check_angles, scan_position
from mfactor.correction.corrections import broadcast, check_inputs
from mfactor.correction.folder import Times
from mfactor.correction.model import DayModel
from mfactor.correction.spectra import WAVELENGTH_SHARE, Array
from mfactor.errors import InputError
from mfactor.formats.correction_file import CorrectionFile, PathUncertainties
from mfactor.science.delivery.response import linear_weights
from mfactor.science.units import DAYS_A_YEAR

if TYPE_CHECKING:
    from mfactor.correction.corrections import Corrections

# The matrix of their correlation has the square of this: 400 MB. It is each day of 27 years.
MAX_TIMES = 10_000
_DIMS, _IN_TIME = ("time", "wavelength"), "err_corr_random_time"


def correction_series(
    corrections: "Corrections", path: str, times: Times, wavelength_nm: Array, angles: Mapping[str, Array]
) -> xr.Dataset:
    times = np.atleast_1d(times)
    if times.ndim > 1 or not 0 < times.size <= MAX_TIMES:
        raise InputError(f"give a list of 1 to {MAX_TIMES:,} times, such as one for each day or month")
    numbers, by_time = corrections.select(times), {n: broadcast(n, v, times.shape) for n, v in angles.items()}
    first = corrections.day(int(numbers.min()))
    pixels, model = _nearest_pixels(first, wavelength_nm), _stated(first, corrections.names(numbers.min()))
    check_inputs(corrections.corrector(int(numbers.min()), path), path, first.blind.size, angles)
    check_angles(path, first.path(path), by_time)

    # The correction, its random part, the modes, and what is clipped.
    columns, days = np.empty((model.systematic.shape[1] + 3, times.size, pixels.size)), np.empty(times.size)
    for number in np.unique(numbers).tolist():
        day, rows, name = corrections.day(number), np.flatnonzero(numbers == number), corrections.names(number)
        if (known := _stated(day, name)).error_model != model.error_model:
            raise InputError(
                f"{name} is from another instrument model than {corrections.names(numbers.min())}, and it is not known "
                "how their errors are correlated. For a trend, use a data set: `mfactor dataset` makes one",
                code="other_model",
            )
        at_rows = {angle: values[rows].astype(float) for angle, values in by_time.items()}
        ones = np.broadcast_to(1.0, (rows.size, day.blind.size))
        columns[0, rows] = corrections.correct(ones, path, np.array(number), at_rows, {})[0][:, pixels]
        columns[1:, rows] = _parts(day, known, path, pixels, scan_position(day.path(path), at_rows, rows.size))
        days[rows] = day.file.validity_start.toordinal() if isinstance(day.file, CorrectionFile) else np.nan

    apart = (days - days.min()).astype(np.float32)
    in_time = np.exp(-np.abs(apart[:, None] - apart) / np.float32(model.random_days))
    correction, random, *modes = columns
    modes = [mode for mode in modes if mode.any()]
    parts = {"u_random": (_DIMS, 100 * random, _attributes("changes from day to day", "err_corr_matrix", [_IN_TIME]))}
    for count, mode in enumerate(modes, 1):
        parts[f"u_systematic_{count}"] = _DIMS, 100 * mode, _attributes("a signed mode", "systematic", [])
    years = (times - times.min()) / np.timedelta64(1, "D") / DAYS_A_YEAR
    of_trend = {"long_name": "1 sigma that the correction puts into a least-squares trend", "units": "% year-1"}
    return xr.Dataset(
        {
            "correction": (_DIMS, correction, {"units": "1", "unc_comps": list(parts)}),
            **parts,
            _IN_TIME: (("time", "other_time"), in_time, {"long_name": "correlation of the random part"}),
            "trend_uncertainty": ("wavelength", 100 * trend_sigma(years, random, in_time, modes), of_trend),
        },
        {"time": times, "wavelength": ("wavelength", first.file.wavelength_nm[pixels], {"units": "nm"})},
        {"error_model": model.error_model},
    )


def trend_sigma(years: Floats, random: Floats, in_time: Array, modes: list[Floats]) -> Floats:
    """Of the least-squares slope, by wavelength. `random` and each mode are by time and wavelength."""
    centred = years - years.mean()
    if not centred.any():
        return np.full(random.shape[1], np.nan)
    weights = centred / (centred @ centred)
    weighted = (weights[:, None] * random).astype(np.float32)
    return np.sqrt(np.sum(weighted * (in_time @ weighted), axis=0) + sum((weights @ mode) ** 2 for mode in modes))


def _attributes(text: str, form: str, parameters: list[str]) -> dict[str, Any]:
    """Every part is taken as the same error at all wavelengths, with its own size and sign at each."""
    attributes: dict[str, Any] = {"long_name": f"1 sigma of the correction: {text}", "units": "%"}
    for number, (dim, correlation, given) in enumerate(
        (("time", form, parameters), ("wavelength", "systematic", [])), 1
    ):
        values = {"dim": dim, "form": correlation, "params": given, "units": []}
        attributes |= {f"err_corr_{number}_{name}": value for name, value in values.items()}
    return attributes | {"pdf_shape": "gaussian"}


def _stated(day: DayModel, name: object) -> PathUncertainties:
    if isinstance(day.file, CorrectionFile) and (known := day.file.uncertainties) and np.isfinite(known.random).all():
        return known
    raise InputError(
        f"{name} does not state its uncertainty in parts; that needs NetCDF files of mfactor 2.0 and the default method"
    )


def _nearest_pixels(day: DayModel, wavelength_nm: Array) -> Integers:
    lit, wanted = np.flatnonzero(~day.blind), wavelength_nm.ravel()
    pixels = lit[[np.abs(day.file.wavelength_nm[lit] - nm).argmin() for nm in wanted]]
    for nm, nearest in zip(wanted, day.file.wavelength_nm[pixels], strict=True):
        if not abs(nm - nearest) <= WAVELENGTH_SHARE * nearest:
            raise InputError(f"no pixel has the wavelength {nm:g} nm; the nearest has {nearest:g} nm")
    return pixels


def _parts(day: DayModel, known: PathUncertainties, path: str, pixels: Integers, position: Floats) -> Floats:
    """By part, position and pixel: the random one, the modes, and what is clipped."""
    number, nm = list(day.file.residuals).index(path), day.file.wavelength_nm[pixels]
    to_pixels = np.array([np.interp(nm, known.wavelength_nm, row) for row in np.eye(known.wavelength_nm.size)])
    coarse = np.array([known.random[number], *known.systematic[number]])
    parts = linear_weights(position.clip(0, 1), coarse.shape[1]) @ coarse @ to_pixels
    return np.array([*parts, np.broadcast_to(known.clipping[number, pixels], parts.shape[1:])])

"""A series as NetCDF, classic or 4: a variable for each band, or one for all pixels, along a variable of time."""

from collections.abc import Sequence
from datetime import time
from io import BytesIO
from typing import Any

import numpy as np

from mfactor.arrays import Floats
from mfactor.formats.columns import WAVELENGTH
from mfactor.formats.fields import identifier, is_yes
from mfactor.formats.foreign import HDF5_MAGIC
from mfactor.formats.series.layout import (
    BadRow,
    Row,
    Rows,
    TimeUnits,
    is_pattern,
    number_columns,
    place_of,
    value_places,
    written_time,
)
from mfactor.formats.source import MAX_PRODUCT_BYTES, Source, printable, quoted
from mfactor.formats.table import MAX_ROWS
from mfactor.science.instrument.profile import SeriesLayout

CLASSIC_MAGIC = (b"CDF\x01", b"CDF\x02")
_CALENDARS = ("standard", "gregorian", "proleptic_gregorian")


def is_netcdf(source: Source) -> bool:
    return source.data.startswith((HDF5_MAGIC, *CLASSIC_MAGIC))


def netcdf_rows(source: Source, layout: SeriesLayout, pixels: int, time_of_day: time) -> Rows:
    import xarray

    engine = "h5netcdf" if source.data.startswith(HDF5_MAGIC) else "scipy"
    try:
        file = xarray.open_dataset(BytesIO(source.data), engine=engine, decode_times=False, decode_timedelta=False)
    except (OSError, ValueError, KeyError, TypeError, IndexError, RuntimeError, MemoryError) as error:
        raise source.incomplete(f"is no intact NetCDF file ({printable(str(error))[:200]})") from error
    with file:
        try:
            return _rows(file, layout, pixels, time_of_day)
        except (OSError, RuntimeError) as error:
            raise source.error(f"is no intact NetCDF file ({printable(str(error))[:200]})") from error


def _rows(file: Any, layout: SeriesLayout, pixels: int, time_of_day: time) -> Rows:
    names = [str(name) for name in file.variables]
    times = file[names[place_of(layout.time, names)]]
    places, wavelength_nm = value_places(layout, names, pixels)
    if times.ndim != 1 or not 0 < times.size <= min(MAX_ROWS, MAX_PRODUCT_BYTES // 8 // pixels):
        raise ValueError(f"{quoted(layout.time)} has the shape {times.shape}: no list of times, or too long a one")
    if isinstance(layout.columns, str) and not is_pattern(layout.columns):
        values, wavelength_nm = _of_all_pixels(file[names[places[0]]], file, times.dims[0], pixels)
    else:
        values = np.column_stack([_by_time(file[names[place]], times.dims) for place in places])
    others = {name: _by_time(file[names[place_of(name, names)]], times.dims) for name in number_columns(layout)}
    if layout.version and layout.version not in file.attrs:
        raise ValueError(f"has no attribute {quoted(layout.version)}, from which the profile takes its version")
    units, rows = _time_units(times, layout), list[Row | BadRow]()
    for number, cell in enumerate(times.values.tolist()):
        place, text = f"index {number} of {times.dims[0]}", cell.decode() if isinstance(cell, bytes) else str(cell)
        try:
            when = units.time(cell) if units else written_time(text, time_of_day)
            rows.append(Row(place, when, values[number], {name: column[number] for name, column in others.items()}))
        except ValueError as error:
            rows.append(BadRow(place, f"the time {quoted(text)} {error}"))
    version = str(file.attrs[layout.version])[:80] if layout.version else ""
    return Rows(rows, wavelength_nm, version, is_yes(str(file.attrs.get("simulated", "no"))))


def _time_units(times: Any, layout: SeriesLayout) -> TimeUnits | None:
    if times.dtype.kind not in "fiu":
        return None
    if (calendar := str(times.attrs.get("calendar", "standard")).lower()) not in _CALENDARS:
        raise ValueError(f"its times are in the calendar {quoted(calendar)}; use the standard one")
    if not (units := times.attrs.get("units") or layout.time_units):
        raise ValueError(f"{quoted(layout.time)} has no units; give them there, or as time_units in the profile")
    return TimeUnits.of(str(units))


def _by_time(variable: Any, dimensions: Sequence[str]) -> Floats:
    if variable.dims != dimensions or variable.dtype.kind not in "fiu":
        raise ValueError(f"{quoted(variable.name)} must hold one number for each time")
    return np.asarray(variable.values, dtype=float)


def _of_all_pixels(variable: Any, file: Any, along: str, pixels: int) -> tuple[Floats, Floats | None]:
    """With the wavelengths, if the file has those for the other dimension."""
    across = [name for name in variable.dims if name != along]
    if variable.ndim != 2 or len(across) != 1 or file.sizes[across[0]] != pixels or variable.dtype.kind not in "fiu":
        raise ValueError(f"{quoted(variable.name)} has the shape {variable.shape}, and not {pixels:,} numbers a time")
    values = np.asarray(variable.transpose(along, *across).values, dtype=float)
    for name, other in file.variables.items():
        if list(other.dims) == across and identifier(name) in (WAVELENGTH.name, *WAVELENGTH.aliases):
            if (unit := identifier(str(other.attrs.get("units", "nm")))) not in WAVELENGTH.units:
                raise ValueError(f"{quoted(name)} is in {quoted(unit)}; give it in nm")
            return values, np.asarray(other.values, dtype=float) * WAVELENGTH.units[unit]
    return values, None

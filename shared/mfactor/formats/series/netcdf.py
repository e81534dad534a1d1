"""A series as NetCDF: a variable for each band, or one for all pixels, along a variable of time."""

import re
from collections import Counter
from collections.abc import Callable, Iterator
from datetime import datetime, time
from functools import partial
from typing import Any

import numpy as np

from mfactor.arrays import Floats, Mask
from mfactor.errors import TooLargeError
from mfactor.formats.columns import holds_wavelengths, nm_per_unit
from mfactor.formats.netcdf import MAX_VALUES, numbers_of, open_netcdf, values_of
from mfactor.formats.series import layout as series
from mfactor.formats.series.layout import Pixels, Row, Rows
from mfactor.formats.source import Source, quoted
from mfactor.formats.table import MAX_ROWS
from mfactor.formats.times import parse_time
from mfactor.science.instrument.profile import Profile, SeriesLayout

# A variable of all pixels may have so many more than the profile.
MAX_OTHER_BANDS = 100
# CF leaves the words of a flag open. These are those that find no fault, and any other is taken for one.
_GOOD = re.compile(r"((quality|data)_)?(good|best|ok|pass(ed)?|valid|nominal|not_evaluated)(_(quality|data|value))?")


def netcdf_rows(source: Source, layout: SeriesLayout, profile: Profile, time_of_day: time) -> Rows:
    with open_netcdf(source) as file:
        names, variables, flagged = list(file.variables), list(file.variables.values()), Counter[str]()
        wanted, pixels = series.number_columns(layout), series.spectra_places(layout, names, profile)
        times, *others = (variables[place] for place in series.places_of([layout.time, *wanted], names))
        cells, time_of = _times(times, layout, time_of_day, min(MAX_ROWS, MAX_VALUES // profile.pixels))
        read = partial(_columns, file, along := times.dimensions[0], usable=layout.usable_flags, flagged=flagged)
        spectra = {}
        for key, chosen in pixels.items():
            if len(chosen.places) == 1 and (whole := variables[chosen.places[0]]).ndim > 1:
                pixels[key] = chosen = _pixels_of(
                    file, tuple(name for name in whole.dimensions if name != along), profile
                )
                spectra[key] = read(whole, len(chosen.places) + len(chosen.other_nm))[:, chosen.places]
            else:
                spectra[key] = np.hstack([read(variables[place], 1) for place in chosen.places])
        numbers = {name: read(other, 1)[:, 0] for name, other in zip(wanted, others, strict=True)}
        if in_radians := [other.name for other in others if str(getattr(other, "units", "")).startswith("rad")]:
            raise ValueError(f"{quoted(in_radians[0])} is in radians; give angles in degrees")
        header = [f"{name}: {file.getncattr(name)}" for name in ("simulated", layout.version) if name in file.ncattrs()]
    rows, bad = list[Row](), dict[str, str]()
    for n, cell in enumerate(cells):
        try:
            parts = ({name: column[n] for name, column in part.items()} for part in (numbers, spectra))
            rows.append(Row(f"index {n} of {along}", time_of(cell), *parts))
        except ValueError as error:
            bad[f"index {n} of {along}"] = f"the time {error}"
    counts = ", ".join(f"{count:,} as {quoted(meaning)}" for meaning, count in (+flagged).most_common(10))
    remedy = "to use such values, list the word under usable_flags in the profile's [[series]]"
    return Rows(rows, bad, pixels["values"], header, counts and f"flagged values are left out ({counts}); {remedy}")


def _times(times: Any, layout: SeriesLayout, of_day: time, most: int) -> tuple[list[Any], Callable[[Any], datetime]]:
    """The cells, and what reads one. A classic file has its text as rows of characters."""
    from netCDF4 import chartostring

    kind = np.dtype(times.dtype).kind
    if times.ndim != 1 + (kind == "S") or times.shape[0] > most:
        raise TooLargeError(f"{quoted(times.name)} has the shape {times.shape}, and is no list of up to {most:,} times")
    if kind in "SU":
        times.set_auto_chartostring(False)
        cells = chartostring(values_of(times)) if kind == "S" else values_of(times)
        return cells.tolist(), partial(parse_time, time_of_day=of_day)
    if not (units := getattr(times, "units", layout.time_units)):
        raise ValueError(f"{quoted(times.name)} has no units; give them there, or as time_units in the profile")
    return numbers_of(times).tolist(), series.counted_times(str(units), str(getattr(times, "calendar", "standard")))


def _columns(
    file: Any, along: str, variable: Any, width: int, usable: tuple[str, ...], flagged: Counter[str]
) -> Floats:
    """By time and pixel, with NaN where a flag finds a fault. `flagged` counts those values."""
    widths = [size for name, size in zip(variable.dimensions, variable.shape, strict=True) if name != along]
    if len(widths) != variable.ndim - 1 or (widths or [1]) != [width]:
        raise ValueError(f"{quoted(variable.name)} has the shape {variable.shape}; it needs {width:,} for each time")
    values = numbers_of(variable)
    for name in str(getattr(variable, "ancillary_variables", "")).split():
        if (flag := file.variables.get(name)) is not None and set(flag.dimensions) <= set(variable.dimensions):
            axes = [variable.dimensions.index(dimension) for dimension in flag.dimensions]
            for meaning, holds in _conditions(flag):
                if meaning not in usable and not _GOOD.fullmatch(meaning.lower()):
                    holds = np.moveaxis(holds[(..., *[None] * (variable.ndim - len(axes)))], range(len(axes)), axes)
                    flagged[meaning] += int(np.sum(holds & ~np.isnan(values)))
                    np.copyto(values, np.nan, where=holds)
    return np.moveaxis(values, variable.dimensions.index(along), 0).reshape(-1, width)


def _conditions(flag: Any) -> Iterator[tuple[str, Mask]]:
    """Each meaning of a flag, and where it holds (CF 3.5). netCDF4 leaves these to the reader."""
    meanings = str(getattr(flag, "flag_meanings", "")).split()
    if not re.search(r"\bflag_|_flag\b", f"{flag.ncattrs()} {getattr(flag, 'standard_name', '')}"):
        return
    masks = np.ravel(getattr(flag, "flag_masks", [-1] * len(meanings))).astype(np.int64)
    wanted = np.ravel(getattr(flag, "flag_values", masks)).astype(np.int64)
    given = np.ma.asarray(values_of(flag))
    codes, is_set = given.filled(0).astype(np.int64), ~np.ma.getmaskarray(given)
    unknown = codes & ~np.bitwise_or.reduce(masks) if hasattr(flag, "flag_masks") else codes * ~np.isin(codes, wanted)
    if not len(meanings) == masks.size == wanted.size or unknown.any():
        raise ValueError(f"the flag {quoted(flag.name)} needs flag_meanings, with a word for each value that it has")
    for meaning, mask, value in zip(meanings, masks, wanted, strict=True):
        yield meaning, is_set & ((codes & mask) == value)


def _pixels_of(file: Any, across: tuple[str, ...], profile: Profile) -> Pixels:
    """Along a variable that has them all."""
    for name, variable in file.variables.items():
        if variable.dimensions == across and holds_wavelengths(name, getattr(variable, "standard_name", "")):
            if not (unit_nm := nm_per_unit(unit := str(getattr(variable, "units", "nm")))):
                raise ValueError(f"{quoted(name)} is in {quoted(unit)}; give it in nm")
            nm = numbers_of(variable, profile.pixels + MAX_OTHER_BANDS).ravel() * unit_nm
            return series.by_wavelength(np.arange(nm.size), nm, profile)
    return Pixels(list(range(profile.pixels)))

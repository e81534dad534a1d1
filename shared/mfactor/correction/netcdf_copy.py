"""`mfactor apply`: a copy of a NetCDF file with one variable corrected, made a part at a time."""

from collections.abc import Iterator, Sequence
from datetime import UTC, datetime
from math import prod
from pathlib import Path
from typing import Any

import netCDF4
import numpy as np
import xarray as xr

from mfactor.archive.files import replacing
from mfactor.correction.corrections import Corrections
from mfactor.correction.labelled import FILE, UNCERTAINTY
from mfactor.errors import InputError, MissingInputError
from mfactor.reporting import Reporter, tracked

# The values that are in memory at a time.
PART_VALUES = 2**22


def targets(files: Sequence[Path], out: Path) -> dict[Path, Path]:
    """By input. `out` is a folder, unless it names the NetCDF file of the only input."""
    is_file = len(files) == 1 and not out.is_dir() and bool(out.suffix)
    by_file = {file: out if is_file else out / file.name for file in files}
    for file, target in by_file.items():
        if not file.is_file():
            raise MissingInputError(f"{file}: no such file")
        if target.exists():
            raise InputError(
                f"{target} is there already, and is never overwritten; remove it, or give another --out", code="exists"
            )
    if len({*by_file.values()}) < len(by_file):
        raise InputError("two of the files have one name; correct them into different folders")
    return by_file


def write_corrected(
    corrections: Corrections, file: Path, target: Path, path: str, variable: str, reporter: Reporter
) -> list[str]:
    """It appears whole or not at all. `variable` may lie in a group, as `group/name`. Returns the files used."""
    try:
        source = netCDF4.Dataset(file.absolute())
    except OSError as error:
        raise InputError(f"{file}: cannot be read as NetCDF ({error.strerror})") from error
    try:
        with source, replacing(target) as temporary, netCDF4.Dataset(temporary, "w") as copy:
            try:
                signal = source[variable]
            except LookupError:
                signal = None
            if not isinstance(signal, netCDF4.Variable):
                raise InputError(
                    f"has no variable {variable!r}; it has {', '.join([*source.variables, *source.groups])}",
                    code="no_variable",
                )
            _copy_group(source, copy, signal)
            group = copy.createGroup(signal.group().path) if signal.group().parent else copy
            used = _correct(corrections, path, signal, group, f"apply: {file.name}", reporter)
            entry = f"{datetime.now(UTC):%Y-%m-%dT%H:%M:%SZ} mfactor apply: {variable}, by the {path} path"
            copy.history = f"{getattr(source, 'history', '')}\n{entry}".strip()
    except InputError as error:
        raise InputError(f"{file}: {error}", code=error.code) from error
    return used


def _correct(corrections: Corrections, path: str, signal: Any, copy: Any, what: str, reporter: Reporter) -> list[str]:
    name, used = signal.name, set[str]()
    try:
        store = xr.backends.NetCDF4DataStore(signal.group())  # type: ignore[no-untyped-call]
        is_time = {other: other == "time" for other in signal.group().variables}
        dataset = xr.open_dataset(store, decode_times=is_time, decode_timedelta=False, cache=False)
    except ValueError as error:
        raise InputError(f"cannot be decoded: {error}") from error
    of_time = dataset["time"].dims if "time" in dataset.variables else ()
    along = max((dim for dim in signal.dimensions if dim in of_time), key=dataset.sizes.__getitem__, default=None)
    parts = list(_parts(signal, along))
    for part in tracked(parts, what, reporter):
        # netCDF4 also masks what was never written or lies outside the valid range, which xarray does not.
        signal.set_auto_maskandscale(True)
        values = signal[tuple(part.get(dim, slice(None)) for dim in signal.dimensions)]
        values = np.ma.filled(values.astype(np.result_type(values, np.float32)), np.nan)
        block = dataset.isel(part)
        done = corrections.apply(block.assign({name: block[name].variable.copy(data=values)}), path, name)
        used |= {*done[name].attrs["correction_files"].split()}
        for result in (done[name], done[UNCERTAINTY.format(name)], done[FILE.format(name)]):
            if part is parts[0]:
                is_text = result.dtype == object
                options = {} if is_text else {"fill_value": np.nan, **_packing(signal)}
                made = copy.createVariable(result.name, str if is_text else result.dtype, result.dims, **options)
                made.setncatts(result.attrs)
                if not is_text and "coordinates" in signal.ncattrs():
                    made.coordinates = signal.coordinates
            copy[result.name][tuple(part.get(dim, slice(None)) for dim in result.dims) or ...] = result.values
    copy[name].correction_files = " ".join(sorted(used))
    return sorted(used)


def _copy_group(source: Any, copy: Any, but: Any) -> None:
    """Every stored value as it is."""
    copy.setncatts(source.__dict__)
    for name, dimension in source.dimensions.items():
        copy.createDimension(name, None if dimension.isunlimited() else dimension.size)
    for name, old in source.variables.items():
        if old is but:
            continue
        if not isinstance(old.datatype, np.dtype) and old.dtype is not str:
            raise InputError(f"{name} has a type of the file's own, which cannot be copied; use mfactor.Corrections")
        attributes = dict(old.__dict__)
        fill = attributes.pop("_FillValue", None)
        new = copy.createVariable(name, old.dtype, old.dimensions, fill_value=fill, **_packing(old))
        new.setncatts(attributes)
        for variable in (old, new):
            variable.set_auto_maskandscale(False)
            variable.set_auto_chartostring(False)
        for part in _parts(old, next(iter(old.dimensions), None)):
            index = tuple(part.values()) or ...
            new[index] = old[index]
    for name, group in source.groups.items():
        _copy_group(group, copy.createGroup(name), but)


def _packing(variable: Any) -> dict[str, Any]:
    filters = variable.filters() or {}
    is_packed = any(filters.get(name) for name in ("zlib", "szip", "zstd", "bzip2", "blosc"))
    return {"compression": "zlib", "complevel": 1, "chunksizes": variable.chunking()} if is_packed else {}


def _parts(variable: Any, along: str | None) -> Iterator[dict[Any, slice]]:
    if along is None or not prod(variable.shape):
        yield {}
        return
    size = variable.shape[variable.dimensions.index(along)]
    step = max(PART_VALUES * size // prod(variable.shape), 1)
    for start in range(0, size, step):
        yield {along: slice(start, min(start + step, size))}

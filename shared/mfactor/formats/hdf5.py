"""Our own daily NetCDF files, as the HDF5 that they are.

A mission has thousands, all of one layout. h5py's low-level calls take half the time of its objects or of netCDF4.
"""

import json
from collections.abc import Mapping
from functools import lru_cache
from io import BytesIO
from math import prod
from pathlib import Path
from tempfile import TemporaryDirectory
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from mfactor.formats.netcdf import LOCK, MAX_VALUES

# The layouts that are kept. The days of one instrument differ in the lengths of a few words.
KEPT_LAYOUTS = 32


class Variable(NamedTuple):
    dimensions: list[str]
    values: NDArray[Any]
    attributes: dict[str, Any]


def netcdf_bytes(attributes: Mapping[str, Any], variables: Mapping[str, Variable]) -> bytes:
    """netCDF4 defines a blank file once, and the texts and values are written into a copy of it."""
    import h5py

    texts = {name: value.encode() for name, value in attributes.items() if isinstance(value, str) and value}
    blanks = {**attributes, **{name: "-" * len(text) for name, text in texts.items()}}
    sizes = {
        axis: n
        for variable in variables.values()
        for axis, n in zip(variable.dimensions, variable.values.shape, strict=True)
    }
    declared = {
        name: (variable.dimensions, variable.values.dtype.str[1:], variable.attributes)
        for name, variable in variables.items()
    }
    with h5py.File(data := BytesIO(_blank_file(json.dumps([blanks, sizes, declared]))), "r+") as file:
        # In the stored types, or HDF5 would put a zero in place of each text's last character.
        for name, text in texts.items():
            stored = h5py.h5a.open(file.id, name.encode())
            stored.write(np.array(text), stored.get_type())
        for name, given in variables.items():
            stored = h5py.h5d.open(file.id, name.encode())
            stored.write(
                h5py.h5s.ALL, h5py.h5s.ALL, np.ascontiguousarray(given.values, stored.dtype), stored.get_type()
            )
    return data.getvalue()


@lru_cache(maxsize=KEPT_LAYOUTS)
def _blank_file(layout: str) -> bytes:
    import netCDF4

    attributes, sizes, variables = json.loads(layout)
    # A file that the library makes in memory loses the order of its variables, and can never be edited.
    with TemporaryDirectory() as folder, LOCK:
        with netCDF4.Dataset(path := Path(folder, "day.nc"), "w") as file:
            file.set_fill_off()
            file.setncatts(_classic(attributes))
            for axis, size in sizes.items():
                file.createDimension(axis, size)
            for name, (axes, kind, labels) in variables.items():
                file.createVariable(name, kind, axes).setncatts(_classic(labels))
        return path.read_bytes()


def _classic(attributes: dict[str, Any]) -> dict[str, Any]:
    """Text beyond ASCII would become an NC_STRING, and a whole number one of 64 bits."""
    stored: dict[type, Any] = {str: str.encode, int: np.int32, float: float}
    return {name: stored[type(value)](value) for name, value in attributes.items()}


class Values(dict[str, Any]):
    """The variables of an open h5py file. Each is read when it is first asked for, as some repeat others."""

    def __init__(self, file: Any) -> None:
        self._file = file
        self._names = {name.removeprefix("_nc4_non_coord_"): name for name in sorted(file, reverse=True)}

    def __contains__(self, name: object) -> bool:
        return name in self._names

    def __missing__(self, name: str) -> Any:
        import h5py

        variable = h5py.h5d.open(self._file.id, self._names[name].encode())
        if prod(shape := variable.shape) > MAX_VALUES:
            raise ValueError(f"{name} declares more than {MAX_VALUES:,} values")
        if (kind := variable.dtype).kind == "O":
            return h5py.Dataset(variable).asstr()[()]
        variable.read(h5py.h5s.ALL, h5py.h5s.ALL, values := np.empty(shape, kind.newbyteorder("=")))
        return self.setdefault(name, values)


class Attributes(dict[str, Any]):
    """Likewise, as text or plain numbers."""

    def __init__(self, stored: Any) -> None:
        self._stored = stored

    def __contains__(self, name: object) -> bool:
        return name in self._stored

    def __missing__(self, name: str) -> Any:
        value = self._stored[name]
        plain = value.decode() if isinstance(value, bytes) else value if isinstance(value, str) else value.item()
        return self.setdefault(name, plain)

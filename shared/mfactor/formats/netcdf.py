"""Text in the NetCDF files that we write: as characters, since Fortran's interface cannot read NC_STRING."""

from collections.abc import Sequence
from pathlib import Path
from typing import IO, Any

import numpy as np
from numpy.typing import NDArray

# Tells xarray and netCDF4 to join the characters of a label.
ENCODING = {"_Encoding": "utf-8"}


def as_characters(labels: Sequence[str]) -> NDArray[np.bytes_]:
    """A row for each label, filled up with zero bytes."""
    return np.array([label.encode() for label in labels], "S").view("S1").reshape(len(labels), -1)


def labels_of(values: NDArray[Any]) -> list[str]:
    """From characters, or from the strings of release 1.1."""
    return [row.tobytes().rstrip(b"\0").decode() for row in values] if values.ndim == 2 else values.tolist()


def make_attributes_characters(file: Path | IO[bytes]) -> None:
    """h5netcdf, and xarray through it, write every `str` as NC_STRING. This is the last step of writing a file."""
    import h5py

    with h5py.File(file, "r+") as root:
        for node in (root, *root.values()):
            for name in list(node.attrs):
                kind = h5py.check_string_dtype(node.attrs.get_id(name).dtype)
                if kind and kind.length is None:
                    text = node.attrs[name].encode()
                    del node.attrs[name]
                    node.attrs[name] = np.array(text, h5py.string_dtype("utf-8", max(len(text), 1)))

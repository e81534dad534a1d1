"""NetCDF: users' files through netCDF4, and the text in our own as characters, since Fortran cannot read NC_STRING."""

import math
import threading
import warnings
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from typing import Any

import numpy as np
from numpy.typing import NDArray

from mfactor.arrays import Floats
from mfactor.errors import TooLargeError
from mfactor.formats.source import MAX_OTHER_BYTES, Source, printable, quoted

# As many as the largest file holds as float32. Packed or unwritten, any number of them fits into a few kB.
MAX_VALUES = MAX_OTHER_BYTES // 4
# Tells xarray and netCDF4 to join the characters of a label.
ENCODING = {"_Encoding": "utf-8"}
# The C library is not safe in threads, so every use of netCDF4 holds this.
LOCK = threading.Lock()


@contextmanager
def open_netcdf(source: Source) -> Iterator[Any]:
    """A netCDF4.Dataset, of which nothing is read yet. A ValueError in the block becomes the file's error."""
    import netCDF4

    with source.naming():
        try:
            with LOCK, netCDF4.Dataset("in memory", memory=source.data) as file:
                yield file
        except (OSError, RuntimeError, AttributeError, UnicodeError) as error:
            raise source.incomplete(f"is no intact NetCDF file ({printable(str(error))[:200]})") from error


def values_of(variable: Any, most: int = MAX_VALUES) -> Any:
    """Masked and unpacked as CF says. The size is checked first, and that of a chunk, which is unpacked whole."""
    name, chunk = quoted(variable.name), variable.chunking()
    if math.prod(variable.shape) > most:
        raise TooLargeError(f"{name} has the shape {variable.shape}, and so more than the limit of {most:,} values")
    if isinstance(chunk, list) and math.prod(chunk) > MAX_VALUES // 4:
        raise TooLargeError(
            f"{name} has chunks of more than {MAX_VALUES // 4:,} values; make them smaller with nccopy -c"
        )
    try:
        with warnings.catch_warnings():  # netCDF4 only warns where it cannot apply a mask or a scale.
            warnings.filterwarnings("error", r"(?s).*(not used since|no unpacking)")
            return variable[...]
    except UserWarning as error:
        raise ValueError(f"{name} has an attribute of the wrong type ({' '.join(str(error).split())})") from error


def numbers_of(variable: Any, most: int = MAX_VALUES) -> Floats:
    """With NaN where a value is missing."""
    if np.dtype(variable.dtype).kind not in "fiu":
        raise ValueError(f"{quoted(variable.name)} must hold numbers")
    return np.ma.filled(values_of(variable, most).astype(float, copy=False), np.nan)


def as_characters(labels: Sequence[str]) -> NDArray[np.bytes_]:
    """A row for each label, filled up with zero bytes."""
    return np.array([label.encode() for label in labels], "S").view("S1").reshape(len(labels), -1)


def labels_of(values: NDArray[Any]) -> list[str]:
    """From characters, or from the strings of mfactor 1.1."""
    return [row.tobytes().rstrip(b"\0").decode() for row in values] if values.ndim == 2 else values.tolist()

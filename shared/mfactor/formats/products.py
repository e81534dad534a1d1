"""A delivered file of any version, and the table that goes with version 8."""

from datetime import datetime

import numpy as np

from mfactor.formats.auxiliary import STAMP, AuxiliaryFile, read_auxiliary
from mfactor.formats.correction_file import CorrectionFile, read_correction_file
from mfactor.formats.foreign import HDF5_MAGIC
from mfactor.formats.source import Source
from mfactor.formats.table import table_text
from mfactor.science.instrument.keydata import Curve

ProductFile = AuxiliaryFile | CorrectionFile
_TABLE_OF = "for the version 8 files with the processing time"


def read_product_file(source: Source) -> ProductFile:
    """Values come as they are; `not_finite` tells whether they can be used."""
    return read_correction_file(source) if source.data.startswith(HDF5_MAGIC) else read_auxiliary(source)


def version_of(file: ProductFile) -> str:
    return "nc" if isinstance(file, CorrectionFile) else f"v{file.version}"


def not_finite(file: ProductFile) -> list[str]:
    """The names of the arrays that hold a NaN or an infinity."""
    return [name for name, values in file.arrays().items() if not np.isfinite(values).all()]


def read_finite_product(source: Source) -> ProductFile:
    file = read_product_file(source)
    if names := not_finite(file):
        raise source.error(f"holds values that are not finite in: {', '.join(names)}")
    return file


def polarisation_name(processing_time: datetime) -> str:
    """Of the table that completes the version 8 files of this processing time, relative to their delivery."""
    return f"polarisation/polarisation_{processing_time:{STAMP}}.csv"


def polarisation_bytes(curve: Curve, processing_time: datetime) -> bytes:
    """As the key data have it."""
    columns = {"wavelength_nm": curve.wavelength_nm} | dict(zip(("mu2", "mu3", "mu4"), curve.values, strict=True))
    return table_text(columns, f"{_TABLE_OF} {processing_time:{STAMP}}").encode()


def is_of_other_delivery(table: Source, processing_time: datetime) -> bool:
    """Whether it says so itself. An operator's own table says nothing."""
    return _TABLE_OF in table.head and f"{_TABLE_OF} {processing_time:{STAMP}}" not in table.head

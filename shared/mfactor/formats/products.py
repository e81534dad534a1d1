"""A delivered file of any version."""

import numpy as np

from mfactor.formats.auxiliary import AuxiliaryFile, read_auxiliary
from mfactor.formats.correction_file import CorrectionFile, read_correction_file
from mfactor.formats.foreign import HDF5_MAGIC
from mfactor.formats.source import Source

ProductFile = AuxiliaryFile | CorrectionFile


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

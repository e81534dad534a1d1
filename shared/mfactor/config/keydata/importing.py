"""Take key-data tables out of existing auxiliary files."""

import numpy as np

from mfactor.arrays import Complexes, Floats
from mfactor.config.keydata.tables import MAX_FACTOR, MIN_FACTOR, READERS
from mfactor.formats import auxiliary
from mfactor.formats.envisat import product_type, read_product
from mfactor.formats.foreign import foreign_format
from mfactor.formats.products import read_finite_product
from mfactor.formats.source import Source
from mfactor.formats.table import table_text
from mfactor.science.instrument.profile import Profile

PPG_PRODUCT_TYPE = "SCI_PE1_AX"


def tables_in(source: Source, profile: Profile) -> dict[str, str]:
    """Each table as text. All have passed their reader, so that an import happens whole or not at all."""
    if what := foreign_format(source.data):
        raise source.error(f"is {what}")
    kind = product_type(source)
    if kind not in (auxiliary.PRODUCT_TYPE, PPG_PRODUCT_TYPE):
        raise source.error(
            f"is neither an {auxiliary.PRODUCT_TYPE} nor an {PPG_PRODUCT_TYPE} file; "
            "name a text table in the configuration's [keydata] instead"
        )
    tables = _indices(source) if kind == auxiliary.PRODUCT_TYPE else _etalon_and_bad_pixels(source, profile)
    origin = f"imported from {read_product(source, kind).name}, SHA-256 {source.sha256}"
    texts = {name: table_text(columns, origin) for name, columns in tables.items()}
    for name, text in texts.items():
        READERS[name](Source(f"{source.name}, {name}", text.encode()), profile)
    return texts


def _indices(source: Source) -> dict[str, dict[str, np.ndarray]]:
    file = read_finite_product(source)
    if not isinstance(file, auxiliary.ScannerModelFile):
        raise source.error(
            "is a version 7 file, which has no refractive indices; import one of version 8", code="version_7"
        )
    names = ("contaminant", "oxide", "aluminium")
    return {name: _by_wavelength(file.wavelength_nm, getattr(file.materials, name)) for name in names}


def _by_wavelength(wavelength_nm: Floats, index: Complexes) -> dict[str, np.ndarray]:
    """Channels overlap, so the pixels are sorted. One with no wavelength, as a blind one may be, is left out."""
    wavelengths, first = np.unique(wavelength_nm, return_index=True)
    first = first[wavelengths > 0]
    return {"wavelength_nm": wavelength_nm[first], "n": index.real[first], "k": np.abs(index.imag[first])}


def _etalon_and_bad_pixels(source: Source, profile: Profile) -> dict[str, dict[str, np.ndarray]]:
    kind = np.dtype(
        [(name, ">f4", profile.pixels) for name in ("gain", "etalon", "residual", "lamp")]
        + [("bad", "u1", profile.pixels)]
    )
    data_set = read_product(source, PPG_PRODUCT_TYPE).data_sets.get("PPG_ETALON")
    if data_set is None or len(data_set.data) != kind.itemsize:
        raise source.error(f"needs one PPG_ETALON record of {kind.itemsize:,} bytes")
    record, order = np.frombuffer(data_set.data, kind)[0], profile.detector_order
    with np.errstate(invalid="ignore"):
        bad, etalon = record["bad"][order] != 0, record["etalon"][order].astype(float)
    # What the file says of a blind or dead pixel need not be a number.
    etalon = np.where((bad | profile.blind) & ~((etalon > MIN_FACTOR) & (etalon < MAX_FACTOR)), 1.0, etalon)
    return {
        "etalon": {"pixel": np.arange(profile.pixels), "etalon": etalon},
        "bad_pixels": {"pixel": np.flatnonzero(bad)},
    }

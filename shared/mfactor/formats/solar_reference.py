"""High-resolution solar references: two columns of text, as SAO2010, or NetCDF-4, as the TSIS-1 HSRS."""

import re
from io import BytesIO

import numpy as np

from mfactor.arrays import Floats
from mfactor.formats.columns import MAX_PREAMBLE_LINES, WAVELENGTH, Column
from mfactor.formats.fields import Fields
from mfactor.formats.source import Source
from mfactor.formats.table import read_bare_table, read_table, text_lines
from mfactor.science.isrf.reference import SolarReference

MAX_POINTS = 4_000_000
HDF5_MAGIC = b"\x89HDF\r\n\x1a\n"
# The file does not state it. Chance and Kurucz (2010), named in its header, do.
SAO2010_RESOLUTION_NM = 0.04
COLUMNS = (WAVELENGTH, Column("irradiance", aliases=("ssi", "flux", "signal")))


def read_solar_reference(source: Source, resolution_nm: float | None = None) -> SolarReference:
    """`resolution_nm` overrides what the file says. A reference that says nothing counts as fully resolved."""
    if source.data.startswith(b"CDF"):
        raise source.error("is classic NetCDF; convert it with `nccopy -k nc4`, or give two columns of text")
    wavelength, irradiance, stated_nm = _netcdf(source) if source.data.startswith(HDF5_MAGIC) else _text(source)
    usable = np.isfinite(wavelength) & np.isfinite(irradiance) & (irradiance >= 0)
    wavelength, first = np.unique(wavelength[usable], return_index=True)
    if wavelength.size < 100 or wavelength[-1] < 200 or wavelength[0] > 2400:
        raise source.error("needs at least 100 points of a solar spectrum between 200 and 2,400 nm, in nm")
    return SolarReference(wavelength, irradiance[usable][first], stated_nm if resolution_nm is None else resolution_nm)


def _text(source: Source) -> tuple[Floats, Floats, float]:
    lines = text_lines(source, MAX_POINTS)
    start = next(
        (n for n, line in enumerate(lines[:MAX_PREAMBLE_LINES]) if re.match(r'[\s"]*[-+]?[.,]?\d', line)), None
    )
    if start is None:
        raise source.error("has no rows of a wavelength and an irradiance")
    is_named = any(re.match(r'[\s"]*[^\W\d]', line) and "wavelength" in line.lower() for line in lines[:start])
    table = read_table(source, COLUMNS, MAX_POINTS) if is_named else read_bare_table(source, lines, start, COLUMNS)
    stated = Fields(source, table.preamble, ["resolution_nm"]).number("resolution_nm")
    if stated is None:
        stated = (
            SAO2010_RESOLUTION_NM if re.search("(?s)chance.*kurucz.*2010", "\n".join(table.preamble).lower()) else 0.0
        )
    return table[WAVELENGTH.name], table["irradiance"], stated


def _netcdf(source: Source) -> tuple[Floats, Floats, float]:
    import h5py

    try:
        with h5py.File(BytesIO(source.data)) as file:
            names = (
                "Vacuum Wavelength" if "Vacuum Wavelength" in file else "wavelength",
                "SSI" if "SSI" in file else "irradiance",
            )
            if not all(
                name in file and file[name].ndim == 1 and file[name].shape == file[names[0]].shape for name in names
            ):
                raise source.error(
                    "needs the variables 'Vacuum Wavelength' and 'SSI', or 'wavelength' and 'irradiance'"
                )
            if file[names[0]].size > MAX_POINTS:
                raise source.error(f"has more than the limit of {MAX_POINTS:,} points")
            width = file.get("Wavelength_Band_Width")
            stated = float(np.median(width[...])) if width is not None and width.size <= MAX_POINTS else 0.0
            return file[names[0]][...].astype(float), file[names[1]][...].astype(float), stated
    except (OSError, KeyError, RuntimeError, AttributeError, TypeError) as error:
        raise source.error(f"is a damaged or incomplete NetCDF file ({error})") from error

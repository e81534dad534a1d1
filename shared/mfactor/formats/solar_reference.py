"""High-resolution solar references: two columns of text, as SAO2010, or NetCDF, as the TSIS-1 HSRS."""

import re

import numpy as np

from mfactor.errors import NoColumnNamesError
from mfactor.formats.columns import MAX_PREAMBLE_LINES, ORDERED_WAVELENGTH, WAVELENGTH, Column, nm_per_unit
from mfactor.formats.fields import Fields
from mfactor.formats.foreign import NETCDF_MAGIC
from mfactor.formats.netcdf import numbers_of, open_netcdf
from mfactor.formats.source import Source
from mfactor.formats.table import Table, read_table, text_lines
from mfactor.science.isrf.air import is_in_air, to_vacuum
from mfactor.science.isrf.reference import SolarReference

# Room for a point every 0.001 nm from the ultraviolet to the infrared.
MAX_POINTS = 4_000_000
# Fewer points resolve no line. A spectrum that lies outside SCIAMACHY's range is in another unit.
MIN_POINTS, FIRST_NM, LAST_NM = 100, 200, 2400
# The file does not state it. Chance and Kurucz (2010), named in its header, do.
SAO2010_RESOLUTION_NM = 0.04
COLUMNS = (
    ORDERED_WAVELENGTH,
    Column("irradiance", "number or gap", aliases=("ssi", "flux", "signal", "radiance", "counts")),
)

_NUMBERS = re.compile(r'[\s"]*[-+]?[.,]?\d[\d.,\uff0eeEdD+-]*[\s",;|]+[-+\uff0d]?[.,]?\d')
_IN_AIR = re.compile(r"\bin\sair\b|\bair[\s\S]?wavelength|wavelengths?\W+(nm\W+)?air\b")
_RESOLUTION = re.compile(r"(\d*\.?\d+) ?nm (?:spectral )?resolution|resolution\W+(?:of |fwhm\W+)?(\d*\.?\d+) ?nm")
_OTHER_UNIT = re.compile(
    r"wavelength[\W_]*(in )?(um|\N{MICRO SIGN}m|micro|angstr|a\b|\N{LATIN SMALL LETTER A WITH RING ABOVE})|wavenumber",
    re.IGNORECASE,
)


def read_solar_reference(source: Source, resolution_nm: float | None = None) -> SolarReference:
    """`resolution_nm` overrides what the file says. Air wavelengths are converted."""
    table = _netcdf(source) if source.data.startswith(NETCDF_MAGIC) else read_plain_spectrum(source)
    wavelength, irradiance, heading = table[WAVELENGTH.name], table["irradiance"], "\n".join(table.preamble).lower()
    usable = np.isfinite(wavelength) & np.isfinite(irradiance) & (irradiance >= 0)
    wavelength, first = np.unique(wavelength[usable], return_index=True)
    if wavelength.size < MIN_POINTS or wavelength[-1] < FIRST_NM or wavelength[0] > LAST_NM:
        raise source.error(
            f"needs at least {MIN_POINTS} points of a solar spectrum between {FIRST_NM} and {LAST_NM:,} nm, in nm"
        )
    by_lines = is_in_air(wavelength, irradiance := irradiance[usable][first])
    in_air = bool(_IN_AIR.search(heading) and "vacuum" not in heading) if by_lines is None else by_lines
    resolution_nm = _resolution(source, heading) if resolution_nm is None else resolution_nm
    return SolarReference(to_vacuum(wavelength) if in_air else wavelength, irradiance, resolution_nm, in_air)


def read_plain_spectrum(source: Source) -> Table:
    """Wavelength and irradiance, in any unit, with or without a row of names."""
    lines = text_lines(source, MAX_POINTS)
    start = next((n for n, line in enumerate(lines[:MAX_PREAMBLE_LINES]) if _NUMBERS.match(line)), None)
    if start is None:
        raise source.error("has no rows of a wavelength and an irradiance")
    last = [line for line in lines[:start] if line.strip()][-2:]
    try:
        return read_table(source, COLUMNS, lines)
    except NoColumnNamesError:
        # Prose may speak of wavelengths without naming the columns. A unit other than nm must not be passed over.
        if any(_OTHER_UNIT.search(line) for line in last):
            raise
    return read_table(source, COLUMNS, lines, start)


def _resolution(source: Source, heading: str) -> float | None:
    if (stated := Fields(source, heading.split("\n"), ["resolution_nm"]).number("resolution_nm")) is not None:
        return stated
    if match := _RESOLUTION.search(heading):
        return float(match[1] or match[2])
    return SAO2010_RESOLUTION_NM if re.search("(?s)chance.*kurucz.*2010", heading) else None


def _netcdf(source: Source) -> Table:
    with open_netcdf(source) as file:
        names = "Vacuum Wavelength", "wavelength", "SSI", "irradiance", "Wavelength_Band_Width"
        arrays = {name: numbers_of(file[name], MAX_POINTS) for name in names if name in file.variables}
        for name in arrays.keys() - names[2:4]:
            arrays[name] = arrays[name] * (nm_per_unit(getattr(file[name], "units", "nm")) or 1)
    wavelength, irradiance = arrays.get(names[0], arrays.get(names[1])), arrays.get(names[2], arrays.get(names[3]))
    if wavelength is None or irradiance is None or wavelength.ndim != 1 or wavelength.shape != irradiance.shape:
        raise source.error("needs the variables 'Vacuum Wavelength' and 'SSI', or 'wavelength' and 'irradiance'")
    widths = arrays.get(names[4], np.empty(0))
    heading = [f"resolution_nm: {np.nanmedian(widths)}"] if np.isfinite(widths).any() else []
    return Table(heading, {WAVELENGTH.name: wavelength, "irradiance": irradiance})

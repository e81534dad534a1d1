"""A table of the optical bench's temperature by day, for the study of the slit function."""

from datetime import date
from pathlib import Path

import numpy as np

from mfactor.formats.columns import Column
from mfactor.formats.source import read_source
from mfactor.formats.table import read_table

_COLUMNS = (
    Column("date", "date", aliases=("day", "time")),
    Column("temperature", "number or gap", aliases=("temperature_k", "t")),
)
# Any temperature of a bench in kelvin or in degrees Celsius lies between these, and the usual fill values do not.
LOWEST, HIGHEST = -200, 400


def read_temperatures(path: Path) -> dict[date, float]:
    """In kelvin or degrees Celsius, as only differences count. Several of one day are averaged."""
    table = read_table(source := read_source(path), _COLUMNS)
    days, values = (table[column.name][np.isfinite(table["temperature"])] for column in _COLUMNS)
    if (wrong := values[(values < LOWEST) | (values > HIGHEST)]).size or not values.size:
        raise source.error(f"needs temperatures in K or degrees Celsius{f', not {wrong[0]:g}' if wrong.size else ''}")
    return {date.fromordinal(day): float(values[days == day].mean()) for day in np.unique(days).tolist()}

"""The solar mean reference of SciaL1c, which is radiometrically calibrated: its two text layouts, and sciapy's NetCDF.

The newer layout starts with the count of its comment lines, and has the number of pixels, the spectrum's
identifier, the orbit and the time after them. The older one has only the number of pixels there, and a
third column with the relative error.
"""

import re
from collections.abc import Sequence

import numpy as np

from mfactor.arrays import Floats
from mfactor.formats.auxiliary import CHANNEL_PIXELS
from mfactor.formats.columns import MAX_PREAMBLE_LINES, WAVELENGTH, Column
from mfactor.formats.fields import Fields
from mfactor.formats.foreign import HDF5_MAGIC
from mfactor.formats.netcdf import numbers_of, open_netcdf
from mfactor.formats.numbers import parse_whole
from mfactor.formats.source import Source, quoted
from mfactor.formats.spectrum import pixel_order
from mfactor.formats.table import read_table, text_lines
from mfactor.formats.times import parse_time
from mfactor.science.instrument.measurement import Measurement
from mfactor.science.instrument.profile import Profile

COLUMNS = (WAVELENGTH, Column("signal", "number or gap"), Column("error", "number or gap", required=False))
DIFFUSER_SPECTRUM = "D0"
# A run of neighbouring pixels ends where the step in wavelength changes by this share.
MAX_STEP_CHANGE = 0.5
# A run may lie so far from the nominal wavelengths: a few pixels in the ultraviolet.
MAX_OFFSET_NM = 0.5


def is_solar_text(source: Source) -> bool:
    head = source.head.lower()
    return "solar" in head and bool(re.search(r"^\s*#\s*(l1b product|data type)\s*:", head, re.MULTILINE))


def is_solar_netcdf(source: Source) -> bool:
    return source.data.startswith(HDF5_MAGIC) and b"solar_id" in source.data


def read_solar_text(source: Source, profile: Profile) -> Measurement:
    lines = text_lines(source)
    top = [(number, line.strip()) for number, line in enumerate(lines[:MAX_PREAMBLE_LINES]) if line.strip()]
    first_comment = next((number for number, line in top if line.startswith("#")), 0)
    body = [(number, line) for number, line in top if number > first_comment and not line.startswith("#")]
    if len(body) < 5:
        raise source.incomplete("ends before its table")
    with source.naming("the number of pixels "):
        count = parse_whole(body[0][1])
    if body[1][1][0].isalpha():
        time = "{}-{}-{} {}:{:0>2}:{:0>2}".format(*parts) if len(parts := body[3][1].split()) == 6 else body[3][1]
        kind, orbit, first_row = body[1][1], body[2][1], body[4][0]
    else:
        fields = Fields(source, lines[: body[0][0]], ("solar_spectrum", "orbit", "l1b_product"))
        # This layout has no time but that in the name of its level 1b product.
        time = fields.text("l1b_product")[14:29]
        kind, orbit, first_row = fields.text("solar_spectrum"), fields.text("orbit"), body[1][0]
    table = read_table(source, COLUMNS, lines, first_row)
    if len(table) != count:
        problem = f"{len(table):,} rows, but its header announces {count:,}"
        raise source.incomplete(problem) if len(table) < count else source.error(problem)
    return _measurement(source, profile, (kind, orbit, time), table.columns)


def read_solar_netcdf(source: Source, profile: Profile) -> Measurement:
    with open_netcdf(source) as file:
        if lacking := {"solar_id", "orbit", "time", "wavelength", "radiance"} - {*file.ncattrs(), *file.variables}:
            raise ValueError(f"is no solar spectrum as sciapy saves it, as it lacks {min(lacking)!r}")
        header = [str(np.ravel(getattr(file, key))[0]) for key in ("solar_id", "orbit", "time")]
        wavelength, signal = (numbers_of(file[name], profile.pixels) for name in ("wavelength", "radiance"))
    if wavelength.shape != signal.shape or signal.ndim != 1 or signal.size < 2 or not np.isfinite(wavelength).all():
        raise source.error("'wavelength' and 'radiance' must be lists of one length, with no wavelength missing")
    return _measurement(source, profile, header, {WAVELENGTH.name: wavelength, "signal": signal})


def _measurement(source: Source, profile: Profile, header: Sequence[str], table: dict[str, Floats]) -> Measurement:
    (kind, orbit, time), rows_nm, rows = header, table[WAVELENGTH.name], table["signal"]
    if kind.upper() != DIFFUSER_SPECTRUM:
        raise source.error(f"solar spectrum {quoted(kind)} is not that of the ESM diffuser; export {DIFFUSER_SPECTRUM}")
    wavelength, signal, error = profile.nominal_wavelength_nm.copy(), *np.full((2, profile.pixels), np.nan)
    pixels = (pixel_order if rows.size == profile.pixels else _pixels_of_part)(rows_nm, profile)
    wavelength[pixels], signal[pixels], error[pixels] = rows_nm, rows, np.abs(table.get("error", np.nan) * rows)
    return Measurement(
        state=profile.states_of("calibration")[0].id,
        orbit=parse_whole(orbit),
        time=parse_time(time),
        wavelength_nm=wavelength,
        signal=signal,
        error=error if "error" in table else None,
        radiometric=True,
        partial=rows.size != profile.pixels,
        source=source.name,
    )


def _pixels_of_part(wavelength_nm: np.ndarray, profile: Profile) -> np.ndarray:
    """Place runs of neighbouring pixels. Channels overlap, so a run goes where its spacing fits too."""
    steps = np.diff(wavelength_nm)
    changes = np.abs(np.diff(steps, prepend=steps[:1]))
    breaks = np.flatnonzero((steps <= 0) | (changes > MAX_STEP_CHANGE * np.abs(steps))) + 1
    nominal, placed = profile.nominal_wavelength_nm, []
    for run in np.split(wavelength_nm, breaks[np.diff(breaks, prepend=-2) > 1]):
        starts = [
            span.start + int(np.abs(nominal[span] - run[0]).argmin())
            for span in map(profile.pixels_of, profile.channels)
        ]
        offsets_nm = {
            start: np.abs(nominal[start : start + run.size] - run).max()
            for start in starts
            if start % CHANNEL_PIXELS + run.size <= CHANNEL_PIXELS
        }
        start = min(offsets_nm, key=offsets_nm.__getitem__, default=None)
        if start is None or offsets_nm[start] > MAX_OFFSET_NM:
            raise ValueError(f"the rows from {run[0]:g} nm to {run[-1]:g} nm match no run of detector pixels")
        placed.append(start + np.arange(run.size))
    pixels = np.concatenate(placed)
    if np.unique(pixels).size != pixels.size:
        raise ValueError("holds some pixels twice")
    return pixels

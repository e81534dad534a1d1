"""The two text layouts of SciaL1c's solar mean reference. Both are radiometrically calibrated.

The newer one starts with the count of its comment lines, and has the number of pixels, the spectrum's
identifier, the orbit and the time after them. The older one has only the number of pixels there, and a
third column with the relative error.
"""

import re
from datetime import datetime

import numpy as np

from mfactor.arrays import Floats
from mfactor.formats.auxiliary import CHANNEL_PIXELS
from mfactor.formats.columns import MAX_PREAMBLE_LINES, WAVELENGTH, Column
from mfactor.formats.source import ENVISAT_MAGIC, Source, quoted
from mfactor.formats.spectrum import pixel_order
from mfactor.formats.table import read_bare_table, text_lines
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
    head = "" if source.data.startswith(ENVISAT_MAGIC) else source.head.lower()
    return "solar" in head and bool(re.search(r"^\s*#\s*(l1b product|data type)\s*:", head, re.MULTILINE))


def read_solar_text(source: Source, profile: Profile) -> Measurement:
    lines = text_lines(source)
    top = [(number, line.strip()) for number, line in enumerate(lines[:MAX_PREAMBLE_LINES]) if line.strip()]
    first_comment = next((number for number, line in top if line.startswith("#")), 0)
    comments = "\n".join(line for _, line in top if line.startswith("#"))
    body = [(number, line) for number, line in top if number > first_comment and not line.startswith("#")]
    if len(body) < 5:
        raise source.incomplete("ends before its table")
    count = _integer(source, body[0][1], "number of pixels")
    if body[1][1][0].isalpha():
        kind, orbit, first_row = body[1][1], body[2][1], body[4][0]
        time = re.sub(r"^(\d+)\s+(\d+)\s+(\d+)\s+(\d+)\s+(\d+)\s+(\d+)$", _iso, body[3][1])
    else:
        kind, orbit = _comment(source, comments, "Solar spectrum ID"), _comment(source, comments, "Orbit nr")
        # This layout has no time but that in the name of its level 1b product.
        time, first_row = _comment(source, comments, "L1b product")[14:29], body[1][0]
    table = read_bare_table(source, lines, first_row, COLUMNS)
    if len(table) != count:
        problem = f"{len(table):,} rows, but its header announces {count:,}"
        raise source.incomplete(problem) if len(table) < count else source.error(problem)
    return solar_measurement(
        source, profile, kind, orbit, time, table[WAVELENGTH.name], table["signal"], table.columns.get("error")
    )


def solar_measurement(
    source: Source,
    profile: Profile,
    kind: str,
    orbit: str,
    time: str,
    rows_nm: Floats,
    rows: Floats,
    relative_error: Floats | None = None,
) -> Measurement:
    if kind.upper() != DIFFUSER_SPECTRUM:
        raise source.error(f"solar spectrum {quoted(kind)} is not that of the ESM diffuser; export {DIFFUSER_SPECTRUM}")
    wavelength, signal, error = profile.nominal_wavelength_nm.copy(), *np.full((2, profile.pixels), np.nan)
    if rows.size == profile.pixels:
        pixels = pixel_order(source, rows_nm, profile)
    else:
        pixels = _pixels_of_part(source, rows_nm, profile)
    wavelength[pixels], signal[pixels] = rows_nm, rows
    if relative_error is not None:
        error[pixels] = np.abs(relative_error * rows)
    return Measurement(
        state=profile.states_of("calibration")[0].id,
        orbit=_integer(source, orbit, "orbit"),
        time=_time(source, time),
        wavelength_nm=wavelength,
        signal=signal,
        error=None if relative_error is None else error,
        radiometric=True,
        partial=rows.size != profile.pixels,
        source=source.name,
    )


def _pixels_of_part(source: Source, wavelength_nm: np.ndarray, profile: Profile) -> np.ndarray:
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
            raise source.error(f"the rows from {run[0]:g} nm to {run[-1]:g} nm match no run of detector pixels")
        placed.append(start + np.arange(run.size))
    pixels = np.concatenate(placed)
    if np.unique(pixels).size != pixels.size:
        raise source.error("holds some pixels twice")
    return pixels


def _iso(found: re.Match[str]) -> str:
    return "{:0>4}-{:0>2}-{:0>2}T{:0>2}:{:0>2}:{:0>2}".format(*found.groups())


def _time(source: Source, text: str) -> datetime:
    try:
        return parse_time(text)
    except ValueError as error:
        raise source.error(f"the time {quoted(text)} {error}") from error


def _comment(source: Source, comments: str, key: str) -> str:
    if not (found := re.search(rf"^#\s*{key}[.\s]*:\s*(\S+)", comments, re.MULTILINE | re.IGNORECASE)):
        raise source.error(f"has no '#{key}' line")
    return found[1]


def _integer(source: Source, text: str, what: str) -> int:
    if not re.fullmatch(r"[0-9]{1,9}", text) or not int(text):
        raise source.error(f"the {what} {quoted(text)} is not a positive whole number")
    return int(text)

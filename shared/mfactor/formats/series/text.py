"""A series as text: any lines of prose, a row of names, and the rows."""

import re
from collections.abc import Iterator, Sequence
from contextlib import suppress
from datetime import time

import numpy as np

from mfactor.arrays import Floats
from mfactor.formats.columns import BLANKS, MAX_LINE_CHARACTERS, MAX_PREAMBLE_LINES, split_cells
from mfactor.formats.fields import Fields
from mfactor.formats.numbers import NumberError, parse_numbers
from mfactor.formats.series import layout as series
from mfactor.formats.series.layout import BadRow, NameNotFoundError, Row, Rows, places_of, value_places
from mfactor.formats.source import Source, quoted
from mfactor.formats.table import NO_DATA, text_lines
from mfactor.formats.times import parse_time, shows_day_first
from mfactor.science.instrument.profile import SeriesLayout

# A row may have so many more for each pixel than that of any other table.
CHARACTERS_PER_PIXEL = 100
_VALUE = re.compile(r"[-+]?[.,]?\d\d|[-+]?\d*[.,]\d")
_MARK = re.compile(r"\s*[#%!]+")
# What belongs to the date before it, where blanks part the columns.
_OF_A_TIME = re.compile(r"\d{1,2}:\d\d\S*|[AP]M|UTC?|GMT|Z", re.IGNORECASE)


def text_rows(source: Source, layout: SeriesLayout, pixels: int, time_of_day: time) -> Rows:
    """The cells are made row by row, as all of them would take twenty times the file's size."""
    lines = text_lines(source, max_characters=MAX_LINE_CHARACTERS + CHARACTERS_PER_PIXEL * pixels)
    top, delimiter, names = _heading(lines, layout, pixels)
    data = [n for n in range(top + 1, len(lines)) if not NO_DATA.fullmatch(lines[n]) and lines[n] != lines[top]]
    if not data:
        raise source.incomplete("has no rows")
    # Most rows say whether a mark before the names is a column's name.
    usual = np.median([len(_cells(lines[n], delimiter)) for n in data[:100]])
    names = names[1:] if delimiter == BLANKS and _MARK.fullmatch(names[0]) and usual < len(names) else names
    others, (places, wavelength_nm) = series.number_columns(layout), value_places(layout, names, pixels)
    time_place, *places = places_of([layout.time, *others], names) + places
    stokes = series.stokes_places(layout, names, pixels)
    places += [place for own in stokes.values() for place in (own * pixels)[:pixels]]
    time_of, mark = layout.time_units and series.counted_times(layout.time_units), "," if delimiter == ";" else None
    day_first = shows_day_first("".join(_cells(lines[n], delimiter)[time_place:][:1]) for n in data)

    def row(place: str, cells: list[str]) -> Row | BadRow:
        if len(cells) < len(names) or any(cells[len(names) :]):
            return BadRow(place, f"has {len(cells)} values for {len(names)} columns")
        try:
            cell = cells[time_place]
            when = time_of(_numbers([cell], mark)[0]) if time_of else parse_time(cell, day_first, time_of_day)
        except ValueError as error:
            return BadRow(
                place, f"the time {quoted(cell)} {'is not a number' if isinstance(error, NumberError) else error}"
            )
        try:
            numbers = _numbers([cells[column] for column in places], mark)
        except NumberError as error:
            return BadRow(place, f"in the column {quoted(names[places[error.position]])}, {error}")
        values, *light = numbers[len(others) :].reshape(1 + len(stokes), -1)
        named = dict(zip(others, numbers.tolist(), strict=False))
        return Row(place, when, values, named, dict(zip(stokes, light, strict=True)))

    rows = [row(f"line {n + 1}", _cells(lines[n], delimiter)) for n in data]
    if data[-1] == len(lines) - 1 and _is_cut([_cells(lines[n], delimiter)[-1] for n in data[-100:]]):
        rows[-1] = BadRow(rows[-1].place, "is cut off; the transfer may be incomplete")
    first = _cells(lines[data[0]], delimiter)
    if not any(map(_VALUE.match, first)) and not "".join(first[time_place:][:1])[:1].isdigit():
        del rows[0]  # A row of units.
    simulated = Fields(source, lines[:top], ["simulated"]).flag("simulated")
    return Rows(rows, wavelength_nm, _version(lines[:top], layout.version), simulated)


def _heading(lines: Sequence[str], layout: SeriesLayout, pixels: int) -> tuple[int, str, list[str]]:
    """The line of the names, its delimiter, and the names."""
    problem = f"has no row of names with the column {quoted(layout.time)}"
    for number, line in enumerate(lines[:MAX_PREAMBLE_LINES]):
        for delimiter, names in _readings(line) if layout.time.casefold()[:3] in line.casefold() else ():
            with suppress(NameNotFoundError):
                places_of([layout.time], names)
                try:
                    value_places(layout, names, pixels)
                    return number, delimiter, names
                except NameNotFoundError as error:
                    problem = f"line {number + 1} {error}"
    raise NameNotFoundError(problem)


def _readings(line: str) -> Iterator[tuple[str, list[str]]]:
    """A comment's mark is kept as a name, as "#" may head the numbers of the rows."""
    mark = found[0] if (found := _MARK.match(line)) else ""
    rest, marks = line[len(mark) :], [mark.strip()] * bool(mark)
    for delimiter in (delimiter for delimiter in "\t;,|" if delimiter in rest):
        names = split_cells(rest, delimiter)
        yield (
            BLANKS if "\t\t" in rest.strip() else delimiter,
            [*marks, *filter(None, names)] if "\t\t" in rest else names,
        )
    yield BLANKS, [*marks, *(name.strip('"') for name in re.findall(r'"[^"]*"|\S+', rest))]
    yield BLANKS, [*marks, *re.split(r"\s{2,}", rest.strip())]


def _cells(line: str, delimiter: str) -> list[str]:
    cells = split_cells(line.partition(" # ")[0], delimiter)
    if delimiter != BLANKS or ":" not in line:
        return cells
    joined = cells[:1]
    for cell in cells[1:]:
        joined[-1:] = [f"{joined[-1]} {cell}"] if _OF_A_TIME.fullmatch(cell) else [joined[-1], cell]
    return joined


def _numbers(cells: list[str], usual_mark: str | None) -> Floats:
    # Python's own conversion is far quicker, but would take 1_000 too.
    with suppress(ValueError):
        if "_" not in "".join(cells):
            return np.array([float(cell) for cell in cells])
    return np.array(parse_numbers(cells, usual_mark))


def _is_cut(last_cells: Sequence[str]) -> bool:
    """Whether a last line with no line end stops within a number, as it has fewer decimals than all before it."""
    decimals = [len(re.split("[.,]", cell + ".")[1]) for cell in last_cells]
    return len(decimals) > 2 and decimals[-1] < min(decimals[:-1])


def _version(preamble: Sequence[str], key: str | None) -> str:
    if not key:
        return ""
    for line in preamble:
        if found := re.match(
            rf'[#%!\s"]*{re.escape(key)}\s*[:=,;\t][\s,;]*([^\s,;"][^,;"]{{0,79}})', line, re.IGNORECASE
        ):
            return found[1].strip()
    raise ValueError(f"has no line '{key}: ...' above its names, from which the profile takes its version")

"""A series as text: any lines of prose, a row of names, and the rows."""

import re
from collections.abc import Callable, Iterator, Sequence
from contextlib import suppress
from dataclasses import dataclass
from datetime import datetime, time
from functools import partial

import numpy as np

from mfactor.arrays import Floats
from mfactor.formats.columns import BLANKS, MAX_PREAMBLE_LINES, split_cells
from mfactor.formats.fields import Fields
from mfactor.formats.numbers import NumberError, parse_numbers
from mfactor.formats.series.layout import (
    BadRow,
    NameNotFoundError,
    Row,
    Rows,
    TimeUnits,
    number_columns,
    place_of,
    value_places,
    written_time,
)
from mfactor.formats.source import Source, quoted
from mfactor.formats.table import text_lines
from mfactor.formats.times import shows_day_first
from mfactor.science.instrument.profile import SeriesLayout

_MARK = re.compile(r"\s*[#%!]+")
# A spreadsheet's #N/A or #### in the first cell is a broken row, and no comment.
_NO_DATA = re.compile(r'[\s",;|]*((#(?!N/A|[A-Z/0]+[!?]|#{2,}[,;\t])|[%!]).*)?|[-=+*|:` ]{3,}')
# What belongs to the date before it, where blanks part the columns.
_OF_A_TIME = re.compile(r"\d{1,2}:\d\d\S*|[AP]M|UTC?|GMT|Z", re.IGNORECASE)


@dataclass(frozen=True)
class _Heading:
    line: int
    delimiter: str
    names: list[str]


def text_rows(source: Source, layout: SeriesLayout, pixels: int, time_of_day: time) -> Rows:
    lines = text_lines(source)
    heading = _heading(lines, layout, pixels)
    data = [
        (number, _cells(line, heading.delimiter))
        for number, line in enumerate(lines[heading.line + 1 :], heading.line + 2)
        if not _NO_DATA.fullmatch(line) and line != lines[heading.line]
    ]
    if data and not any(re.match(r"[-+]?[.,]?\d\d|[-+]?\d*[.,]\d", cell) for cell in data[0][1]):
        del data[0]  # A row of units.
    if not data:
        raise source.incomplete("has no rows")
    names = _aligned(heading, [cells for _, cells in data])
    places, wavelength_nm = value_places(layout, names, pixels)
    time_place = place_of(layout.time, names)
    day_first = shows_day_first(cells[time_place] for _, cells in data if len(cells) > time_place)
    read_time = partial(written_time, time_of_day=time_of_day, day_first=day_first)
    reader = _RowReader(layout, names, places, "," if heading.delimiter == ";" else None, read_time)
    rows = [reader.row(f"line {number}", cells) for number, cells in data]
    if data[-1][0] == len(lines) and _is_cut([cells for _, cells in data]):
        rows[-1] = BadRow(rows[-1].place, "is cut off; the transfer may be incomplete")
    preamble = lines[: heading.line]
    simulated = Fields(source, preamble, ["simulated"]).flag("simulated")
    return Rows(rows, wavelength_nm, _version(preamble, layout.version), simulated)


def _heading(lines: Sequence[str], layout: SeriesLayout, pixels: int) -> _Heading:
    problem = f"has no row of names with the column {quoted(layout.time)}"
    for number, line in enumerate(lines[:MAX_PREAMBLE_LINES]):
        for delimiter, names in _readings(line) if layout.time.casefold()[:3] in line.casefold() else ():
            with suppress(NameNotFoundError):
                place_of(layout.time, names)
                try:
                    value_places(layout, names, pixels)
                    return _Heading(number, delimiter, names)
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


def _aligned(heading: _Heading, rows: Sequence[list[str]]) -> list[str]:
    """Most rows say whether a mark before the names is a column's name."""
    usual = int(np.median([len(cells) for cells in rows]))
    is_comment = heading.delimiter == BLANKS and _MARK.fullmatch(heading.names[0]) and usual < len(heading.names)
    return heading.names[1:] if is_comment else heading.names


class _RowReader:
    def __init__(
        self,
        layout: SeriesLayout,
        names: list[str],
        places: list[int],
        usual_mark: str | None,
        read_time: Callable[[str], datetime],
    ) -> None:
        self._names, self._usual_mark, self._read_time = names, usual_mark, read_time
        self._time, self._others = place_of(layout.time, names), number_columns(layout)
        self._places = [place_of(name, names) for name in self._others] + places
        self._units = TimeUnits.of(layout.time_units) if layout.time_units else None

    def row(self, place: str, cells: list[str]) -> Row | BadRow:
        width = len(self._names)
        if len(cells) < width or any(cells[width:]):
            return BadRow(place, f"has {len(cells)} values for {width} columns")
        try:
            when = self._when(cells[self._time])
        except ValueError as error:
            return BadRow(place, f"the time {quoted(cells[self._time])} {error}")
        try:
            numbers = self._numbers([cells[column] for column in self._places])
        except NumberError as error:
            return BadRow(place, f"in the column {quoted(self._names[self._places[error.position]])}, {error}")
        return Row(place, when, numbers[len(self._others) :], dict(zip(self._others, numbers.tolist(), strict=False)))

    def _when(self, cell: str) -> datetime:
        if not self._units:
            return self._read_time(cell)
        try:
            return self._units.time(self._numbers([cell])[0])
        except NumberError as error:
            raise ValueError("is not a number") from error

    def _numbers(self, cells: list[str]) -> Floats:
        # Python's own conversion is far quicker, but would take 1_000 too.
        with suppress(ValueError):
            if "_" not in "".join(cells):
                return np.array([float(cell) for cell in cells])
        return np.array(parse_numbers(cells, self._usual_mark))


def _is_cut(rows: Sequence[list[str]]) -> bool:
    """Whether a last line with no line end stops within a number, as it has fewer decimals than all before it."""
    decimals = [len(re.split("[.,]", cells[-1] + ".")[1]) for cells in rows[-100:]]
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

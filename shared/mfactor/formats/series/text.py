"""A series as text: any lines of prose, a row of names, and the rows."""

import re
from collections.abc import Sequence
from contextlib import suppress
from datetime import time
from functools import partial
from itertools import islice

import numpy as np

from mfactor.errors import NoColumnNamesError
from mfactor.formats.columns import BLANKS, MAX_LINE_CHARACTERS, MAX_PREAMBLE_LINES, Layout, readings
from mfactor.formats.numbers import decimal_mark, number_reader
from mfactor.formats.series.layout import Row, Rows, counted_times, number_columns, places_of, spectra_places
from mfactor.formats.source import Source, quoted
from mfactor.formats.table import data_rows, text_lines
from mfactor.formats.times import parse_time, shows_day_first
from mfactor.science.instrument.profile import Profile, SeriesLayout

# A row may have so many more for each pixel than that of any other table.
CHARACTERS_PER_PIXEL = 100
_VALUE = re.compile(r"[-+]?[.,]?\d\d|[-+]?\d*[.,]\d")


def text_rows(source: Source, layout: SeriesLayout, profile: Profile, time_of_day: time) -> Rows:
    """The cells are made row by row, as all of them would take twenty times the file's size."""
    lines = text_lines(source, max_characters=MAX_LINE_CHARACTERS + CHARACTERS_PER_PIXEL * profile.pixels)
    top, delimiter, names = _heading(lines, layout, profile)
    body = Layout(top + 1, delimiter, len(names), {})
    if not (first := [cells for _, cells in islice(data_rows(lines, body), 100)]):
        raise source.incomplete("has no rows")
    if delimiter == BLANKS and re.match(r"\s*[#%!]", lines[top]) and np.median(list(map(len, first))) > len(names):
        names = ["#", *names]  # The mark before the names heads the numbers of the rows.
    others, spectra = number_columns(layout), spectra_places(layout, names, profile)
    time_place, *places = places_of([layout.time, *others], names)
    places += [place for pixels in spectra.values() for place in pixels.places]
    time_of = layout.time_units and counted_times(layout.time_units)
    day_first = shows_day_first("".join(cells[time_place:][:1]) for _, cells in data_rows(lines, body))
    whole_rows = (cells for _, cells in data_rows(lines, body) if len(cells) == len(names))
    texts = (cells[place] for cells in whole_rows for place in [time_place] * bool(time_of) + places)
    mark = decimal_mark(text for text in texts if not text.isdigit() and text[-1:].isdigit())
    has_units = not any(map(_VALUE.match, first[0])) and not "".join(first[0][time_place:][:1])[:1].isdigit()
    rows, bad, last_cells = list[Row](), dict[str, str](), list[str]()
    for number, cells in data_rows(lines, body):
        last_cells.append(cells[-1])
        try:
            if len(cells) != len(names):
                raise ValueError(f"has {len(cells)} values for {len(names)} columns")
            if number == len(lines) and _is_cut(last_cells[-100:]):
                raise ValueError("is cut off; the transfer may be incomplete")
            read = partial(_numbers, cells, names, delimiter, mark)
            when = time_of(*read([time_place])) if time_of else parse_time(cells[time_place], day_first, time_of_day)
            numbers = iter(read(places))
            named = {name: next(numbers) for name in others}
            values = {key: np.fromiter(numbers, float, len(pixels.places)) for key, pixels in spectra.items()}
            rows.append(Row(f"line {number}", when, named, values))
        except ValueError as error:
            if has_units and len(last_cells) == 1:
                has_units, last_cells = False, []  # It was the row of units.
            else:
                bad[f"line {number}"] = str(error)
    return Rows(rows, bad, spectra["values"], lines[:top])


def _heading(lines: Sequence[str], layout: SeriesLayout, profile: Profile) -> tuple[int, str, list[str]]:
    """The line of the names, its delimiter, and the names."""
    problem: ValueError = NoColumnNamesError(f"has no row of names with the column {quoted(layout.time)}")
    for number, line in enumerate(lines[:MAX_PREAMBLE_LINES]):
        for delimiter, names in readings(line) if layout.time.casefold()[:3] in line.casefold() else ():
            with suppress(NoColumnNamesError):
                places_of([layout.time], names)
                try:
                    spectra_places(layout, names, profile)
                    return number, delimiter, names
                except ValueError as error:
                    problem = type(error)(f"line {number + 1}: {error}")
    raise problem


def _numbers(cells: list[str], names: list[str], delimiter: str, mark: str | None, places: list[int]) -> list[float]:
    """`mark` is the table's decimal mark, for a row that proves none."""
    texts = [cells[place] for place in places]
    # Python's own conversion is far quicker, but would take 1_000 too.
    with suppress(ValueError):
        if mark != "," and "_" not in "".join(texts):
            return list(map(float, texts))
    expects_comma = mark == "," if mark else delimiter == ";" and "," in "".join(texts)
    read, values = number_reader(texts, expects_comma), list[float]()
    try:
        values.extend(map(read, texts))
    except ValueError as error:
        raise ValueError(f"in the column {quoted(names[places[len(values)]])}, {error}") from error
    return values


def _is_cut(last_cells: Sequence[str]) -> bool:
    """Whether a last line with no line end stops within a number, as it has fewer decimals than all before it."""
    decimals = [len(re.split("[.,]", cell + ".")[1]) for cell in last_cells]
    return len(decimals) > 2 and decimals[-1] < min(decimals[:-1])

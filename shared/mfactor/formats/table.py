"""The one reader of text tables. It takes them as people save them, and refuses what is ambiguous."""

import math
import re
import unicodedata
from collections.abc import Callable, Iterable, Iterator, Mapping, Sequence
from contextlib import suppress
from dataclasses import dataclass
from datetime import time
from functools import cache, partial
from typing import Any

import numpy as np
from numpy.typing import NDArray

from mfactor.errors import TooLargeError
from mfactor.formats.columns import BLANKS, MAX_LINE_CHARACTERS, Column, Layout, find_layout, split_cells
from mfactor.formats.numbers import decimal_mark, number_reader
from mfactor.formats.order import stray_message, stray_row
from mfactor.formats.source import Source, quoted
from mfactor.formats.times import parse_time, shows_day_first

# Room for 20 spectra of 8,192 pixels, or for 50 years of ten rows a day.
MAX_ROWS = 200_000
# Above this, a float no longer holds every whole number.
MAX_WHOLE_NUMBER = 1e15
# Wavelengths that span a larger factor are read carefully, as 995 may be followed by 1.000.
MAX_PLAIN_SPAN = 100
_DATES = ("date", "date or gap")
_SLOW = (*_DATES, "integer or gap")
_DTYPES = {"integer": "i8", "text": "U32", **dict.fromkeys(_DATES, "i8")}
_NO_DATE = ("", "-", "na", "n/a", "nan", "nat", "none", "null")

# A spreadsheet's #DIV/0! or #### is a broken value, and must not pass for a comment.
_HASH = r"#(?!N/A|[A-Z/0]+[!?]|#{2,}(?:$|[,;\t]))"
_NO_DATA = re.compile(rf'[\s",;|]*(({_HASH}|[%!]).*)?|[-=+*|:` ]{{3,}}')
_THOUSANDS = re.compile(r"[1-9]\d{0,2}[.,]000")
_TRAILING_COMMENT = re.compile(rf" {_HASH}.*")


@dataclass(frozen=True, eq=False)
class Table:
    preamble: list[str]
    columns: dict[str, NDArray[Any]]

    def __getitem__(self, name: str) -> NDArray[Any]:
        return self.columns[name]

    def __len__(self) -> int:
        return len(next(iter(self.columns.values())))


def read_table(
    source: Source, columns: Sequence[Column], lines: list[str] | None = None, first_row: int | None = None
) -> Table:
    """`lines` stand for the file's. With `first_row`, the table has no names, and has its columns in this order."""
    lines = lines or text_lines(source)
    layout = find_layout(source, lines, columns) if first_row is None else _bare(lines[first_row], first_row, columns)
    present = [column for column in columns if column.name in layout.places]
    values = _read_plain(lines, present, layout) or _read_carefully(source, lines, present, layout)
    for column in present:
        if column.ordered and (row := stray_row(values[column.name])) is not None:
            raise source.error(stray_message(values[column.name], row), line=[*data_rows(lines, layout)][row][0])
        if (factor := layout.places[column.name][1]) != 1:
            values[column.name] = values[column.name] * factor
    return Table(lines[: layout.first_data_line], values)


def table_text(columns: Mapping[str, Iterable[Any]], comment: str | None = None) -> str:
    """A table that `read_table` reads. The cells are numbers, dates or words of our own, which need no quotes."""
    rows = (
        ",".join(f"{c:.9g}" if isinstance(c, float) else str(c) for c in row)
        for row in zip(*columns.values(), strict=True)
    )
    return "\n".join([*([f"# {comment}"] if comment else []), ",".join(columns), *rows, ""])


def text_lines(source: Source, max_rows: int = MAX_ROWS, max_characters: int = MAX_LINE_CHARACTERS) -> list[str]:
    """A longer comment is cut, and a longer row refused."""
    if max(source.data.count(b"\n"), source.data.count(b"\r")) > max_rows:
        raise source.error(f"has more than the limit of {max_rows:,} lines for a file of its kind", TooLargeError)
    lines = source.text.split("\n")
    for number, line in enumerate(lines if max(map(len, lines)) > max_characters else (), 1):
        if len(line) > max_characters and not line.startswith(("#", "%", "!")):
            raise source.error(f"is longer than the limit of {max_characters:,} characters", TooLargeError, number)
        lines[number - 1] = line[:max_characters]
    return lines


def data_rows(lines: list[str], layout: Layout) -> Iterator[tuple[int, list[str]]]:
    """The number and the cells of each line that is neither a remark nor the heading once more."""
    heading = lines[max(layout.first_data_line - 2, 0) : layout.first_data_line]  # The names, and any units.
    for number, line in enumerate(lines[layout.first_data_line :], layout.first_data_line + 1):
        if not _NO_DATA.fullmatch(line) and line not in heading:
            cells = split_cells(_TRAILING_COMMENT.sub("", line), layout.delimiter)
            while len(cells) > layout.width and not cells[-1]:
                cells.pop()
            yield number, cells


def _bare(line: str, number: int, columns: Sequence[Column]) -> Layout:
    delimiter = ";" if ";" in line else "," if re.fullmatch(r"[^\s,]+(,\s*[^\s,]+)+,*", line.strip()) else BLANKS
    width = max(len(split_cells(line, delimiter)), sum(column.required for column in columns))
    return Layout(number, delimiter, width, {column.name: (n, 1.0) for n, column in enumerate(columns[:width])})


def _read_plain(lines: list[str], columns: Sequence[Column], layout: Layout) -> dict[str, NDArray[Any]] | None:
    """NumPy's fast reader, for a file that needs no judgement. None leaves it to the careful one."""
    rows = lines[layout.first_data_line :]
    if layout.width != len(columns) or not rows or not rows[0].strip() or any(c.kind in _SLOW for c in columns):
        return None
    ordered = sorted(columns, key=lambda column: layout.places[column.name])
    dtype = [(column.name, _DTYPES.get(column.kind, "f8")) for column in ordered]
    words: Any = {place: cache(partial(_word, c)) for place, c in enumerate(ordered) if c.kind == "text"}
    with suppress(ValueError, OverflowError):
        delimiter = None if layout.delimiter == BLANKS else layout.delimiter
        table = np.loadtxt(rows, dtype, comments=None, delimiter=delimiter, converters=words, quotechar='"', ndmin=1)
        is_narrow = all(table[c.name].max() < MAX_PLAIN_SPAN * table[c.name].min() for c in columns if c.ordered)
        if is_narrow and all(np.isfinite(table[c.name]).all() for c in columns if c.kind == "number"):
            return {column.name: table[column.name].copy() for column in columns}
    return None


def _read_carefully(
    source: Source, lines: list[str], columns: Sequence[Column], layout: Layout
) -> dict[str, NDArray[Any]]:
    rows, needed = dict(data_rows(lines, layout)), max(position for position, _ in layout.places.values()) + 1
    for number, row in rows.items():
        if len(row) < needed and number == len(lines):
            raise source.incomplete(f"its last line, {number}, is cut off")
        if not needed <= len(row) <= layout.width:
            hint = "; with decimal commas, separate the columns by semicolons" if layout.delimiter == "," else ""
            problem = f"has {len(row)} values for {layout.width} columns"
            raise source.error(problem + (hint if len(row) > layout.width else ""), line=number)
    cells = {c.name: [row[layout.places[c.name][0]] for row in rows.values()] for c in columns}
    marks = {decimal_mark(cells[column.name]) for column in columns if column.kind not in ("text", *_DATES)}
    day_first = shows_day_first(cell for column in columns if column.kind in _DATES for cell in cells[column.name])
    values = {column.name: np.empty(len(rows), _DTYPES.get(column.kind, "f8")) for column in columns}
    for column in columns:
        parse = number_reader(cells[column.name], _expects_comma(cells[column.name], column, marks, layout.delimiter))
        for place, (number, cell) in enumerate(zip(rows, cells[column.name], strict=True)):
            with source.naming(f"the {column.name} ", number):
                values[column.name][place] = _value(column, parse, day_first, cell)
    return values


def _expects_comma(cells: list[str], column: Column, marks: set[str | None], delimiter: str) -> bool:
    """If the cells prove no mark. Beside decimal commas, or as a wavelength, 1.000 below 995 is hardly 1."""
    if any("," in cell for cell in cells):
        return "," in marks or (delimiter == ";" and "." not in marks)
    return ("," in marks or column.ordered) and any(re.fullmatch(r"\d{3}", cell) for cell in cells)


def _value(column: Column, parse: Callable[[str], float], day_first: bool | None, cell: str) -> float | str:
    """A day is as `date.toordinal` counts it, and 0 for a gap."""
    if column.kind == "text":
        return _word(column, cell)
    if column.kind in _DATES:
        is_gap = column.kind == "date or gap" and cell.casefold() in _NO_DATE
        return 0 if is_gap else parse_time(cell, day_first, time(0)).toordinal()
    value = parse(cell)
    if column.kind == "number or gap" or (column.kind == "integer or gap" and math.isnan(value)):
        return value
    if not math.isfinite(value):
        raise ValueError(f"must be a finite number, not {quoted(cell)}")
    # "5.000" may be five thousand.
    if "integer" in column.kind and (value % 1 or abs(value) > MAX_WHOLE_NUMBER or _THOUSANDS.fullmatch(cell)):
        raise ValueError(f"must be a plain whole number, not {quoted(cell)}")
    return value


def _word(column: Column, cell: str) -> str:
    word = re.sub(r"[\s-]+", "_", unicodedata.normalize("NFKC", cell[:32]).strip().removesuffix(".").casefold())
    if column.choices and word not in column.choices:
        raise ValueError(f"{quoted(cell)} is unknown; use one of {', '.join(column.choices)}")
    return word

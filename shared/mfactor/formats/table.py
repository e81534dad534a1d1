"""The one reader of text tables. It takes them as people save them, and refuses what is ambiguous."""

import re
import unicodedata
from collections.abc import Iterable, Mapping, Sequence
from contextlib import suppress
from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import NDArray

from mfactor.formats.columns import BLANKS, MAX_LINE_CHARACTERS, Column, Layout, find_layout, split_cells
from mfactor.formats.numbers import AMBIGUOUS_MARK, NumberError, decimal_mark, parse_numbers
from mfactor.formats.order import stray_message, stray_row
from mfactor.formats.source import Source, quoted
from mfactor.formats.times import parse_date, shows_day_first

# Room for 20 spectra of 8,192 pixels, or for 50 years of ten rows a day.
MAX_ROWS = 200_000
# Above this, a float no longer holds every whole number.
MAX_WHOLE_NUMBER = 1e15
# Wavelengths that span a larger factor are read carefully, as 995 may be followed by 1.000.
MAX_PLAIN_SPAN = 100
_DATES = ("date", "date or gap")
_SLOW = (*_DATES, "integer or gap")
_NO_DATE = ("", "-", "na", "n/a", "nan", "nat", "none", "null")

# A spreadsheet's #DIV/0! or #### is a broken value, and must not pass for a comment.
_HASH = r"#(?!N/A|[A-Z/0]+[!?]|#{2,}(?:$|[,;\t]))"
NO_DATA = re.compile(rf'[\s",;|]*(({_HASH}|[%!]).*)?|[-=+*|:` ]{{3,}}')
_TRAILING_COMMENT = re.compile(rf" {_HASH}.*")


@dataclass(frozen=True, eq=False)
class Table:
    preamble: list[str]
    columns: dict[str, NDArray[Any]]

    def __getitem__(self, name: str) -> NDArray[Any]:
        return self.columns[name]

    def __len__(self) -> int:
        return len(next(iter(self.columns.values())))


def read_table(source: Source, columns: Sequence[Column], max_rows: int = MAX_ROWS) -> Table:
    lines = text_lines(source, max_rows)
    return _read(source, lines, columns, find_layout(source, lines, columns))


def plain_line(line: str) -> str:
    """Without quotes and full-width signs, to tell whether the numbers begin there."""
    return unicodedata.normalize("NFKC", line[:MAX_LINE_CHARACTERS]).replace('"', "")


def read_bare_table(source: Source, lines: list[str], first_data_line: int, columns: Sequence[Column]) -> Table:
    """A table with no row of names, whose columns stand in the given order."""
    first = lines[first_data_line][:MAX_LINE_CHARACTERS].strip() if first_data_line < len(lines) else ""
    delimiter = ";" if ";" in first else "," if re.fullmatch(r"[^\s,]+(,\s*[^\s,]+)+,*", first) else BLANKS
    width = max(len(split_cells(first, delimiter)), sum(c.required for c in columns))
    places = {column.name: (position, 1.0) for position, column in enumerate(columns[:width])}
    return _read(source, lines, columns, Layout(first_data_line, delimiter, width, places))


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
        raise source.error(f"has more than the limit of {max_rows:,} lines for a file of its kind")
    lines = source.text.split("\n")
    for number, line in enumerate(lines if max(map(len, lines)) > max_characters else (), 1):
        if len(line) > max_characters and not line.startswith(("#", "%", "!")):
            raise source.error(f"line {number} is longer than the limit of {max_characters:,} characters")
        lines[number - 1] = line[:max_characters]
    return lines


def _read(source: Source, lines: list[str], columns: Sequence[Column], layout: Layout) -> Table:
    present = [column for column in columns if column.name in layout.places]
    values = _read_plain(lines, present, layout) or _read_carefully(source, lines, present, layout)
    for column in present:
        if column.ordered and (row := stray_row(values[column.name])) is not None:
            raise source.error(
                f"line {_rows(source, lines, layout)[0][row]}: {stray_message(values[column.name], row)}"
            )
        if (factor := layout.places[column.name][1]) != 1:
            values[column.name] = values[column.name] * factor
    return Table(lines[: layout.first_data_line], values)


def _read_plain(lines: list[str], columns: Sequence[Column], layout: Layout) -> dict[str, NDArray[Any]] | None:
    """NumPy's fast reader, for a file that needs no judgement. None leaves it to the careful one."""
    rows = lines[layout.first_data_line :]
    if layout.width != len(columns) or not rows or not rows[0].strip() or any(c.kind in _SLOW for c in columns):
        return None
    ordered = sorted(columns, key=lambda column: layout.places[column.name])
    dtype = [(c.name, {"integer": "i8", "text": "U32"}.get(c.kind, "f8")) for c in ordered]
    with suppress(ValueError, OverflowError):
        delimiter = None if layout.delimiter == BLANKS else layout.delimiter
        table = np.loadtxt(rows, dtype=dtype, delimiter=delimiter, comments=None, quotechar='"', ndmin=1)
        is_narrow = all(table[c.name].max() < MAX_PLAIN_SPAN * table[c.name].min() for c in columns if c.ordered)
        if is_narrow and all(np.isfinite(table[c.name]).all() for c in columns if c.kind == "number"):
            values = {c.name: _words(table[c.name]) if c.kind == "text" else table[c.name].copy() for c in columns}
            return values if all(np.isin(values[c.name], c.choices).all() for c in columns if c.choices) else None
    return None


def _read_carefully(
    source: Source, lines: list[str], columns: Sequence[Column], layout: Layout
) -> dict[str, NDArray[Any]]:
    numbers, rows = _rows(source, lines, layout)
    cells = {c.name: [row[layout.places[c.name][0]] for row in rows] for c in columns}
    values: dict[str, NDArray[Any]] = {}
    try:
        marks = {decimal_mark(cells[column.name]) for column in columns if column.kind not in ("text", *_DATES)}
        usual_mark = "," if "," in marks or (layout.delimiter == ";" and "." not in marks) else None
        day_first = shows_day_first(cell for column in columns if column.kind in _DATES for cell in cells[column.name])
        for column in columns:
            if column.kind == "text":
                values[column.name] = _text(cells[column.name], column)
            elif column.kind in _DATES:
                values[column.name] = _days(cells[column.name], day_first, gaps=column.kind == "date or gap")
            else:
                values[column.name] = _numbers(cells[column.name], column, usual_mark)
                if "," in marks or column.ordered:
                    _refuse_thousands_points(cells[column.name])
    except NumberError as error:
        raise source.error(f"line {numbers[error.position]}: {error}") from error
    return values


def _rows(source: Source, lines: list[str], layout: Layout) -> tuple[list[int], list[list[str]]]:
    numbers: list[int] = []
    rows: list[list[str]] = []
    needed = max(position for position, _ in layout.places.values()) + 1
    heading = lines[max(layout.first_data_line - layout.heading_lines, 0) : layout.first_data_line]
    for number, line in enumerate(lines[layout.first_data_line :], layout.first_data_line + 1):
        if NO_DATA.fullmatch(line) or line in heading:
            continue
        row = split_cells(_TRAILING_COMMENT.sub("", line), layout.delimiter)
        while len(row) > layout.width and not row[-1]:
            row.pop()
        if len(row) < needed and number == len(lines):
            raise source.incomplete(f"its last line, {number}, is cut off")
        if not needed <= len(row) <= layout.width:
            hint = "; with decimal commas, separate the columns by semicolons" if layout.delimiter == "," else ""
            problem = f"line {number} has {len(row)} values for {layout.width} columns"
            raise source.error(problem + (hint if len(row) > layout.width else ""))
        numbers.append(number)
        rows.append(row)
    return numbers, rows


def _numbers(cells: list[str], column: Column, usual_mark: str | None) -> NDArray[Any]:
    values = np.array(parse_numbers(cells, usual_mark))
    if column.kind == "number or gap":
        return values
    wrong = ~np.isfinite(values)
    if is_whole := "integer" in column.kind:
        # "5.000" may be five thousand.
        wrong |= (values != np.round(values)) | (np.abs(values) > MAX_WHOLE_NUMBER)
        wrong |= np.array([bool(re.fullmatch(r"[1-9]\d{0,2}[.,]000", cell)) for cell in cells], dtype=bool)
    wrong &= ~np.isnan(values) | (column.kind != "integer or gap")
    if wrong.any():
        position, kind = int(np.argmax(wrong)), "plain whole" if is_whole else "finite"
        raise NumberError(position, f"'{column.name}' must be a {kind} number, not {quoted(cells[position])}")
    return values.astype(np.int64) if column.kind == "integer" else values


def _refuse_thousands_points(cells: list[str]) -> None:
    """Beside decimal commas, or as a wavelength, 1.000 in a column that also has 995 is hardly 1."""
    dotted = [position for position, cell in enumerate(cells) if "." in cell]
    if dotted and not decimal_mark(cells) and any(re.fullmatch(r"\d{3}", cell) for cell in cells):
        raise NumberError(dotted[0], f"{quoted(cells[dotted[0]])} {AMBIGUOUS_MARK}")


def _days(cells: list[str], day_first: bool | None, gaps: bool) -> NDArray[np.int64]:
    """As `date.toordinal` counts them, and 0 for a gap."""
    days = []
    for position, cell in enumerate(cells):
        try:
            days.append(0 if gaps and cell.casefold() in _NO_DATE else parse_date(cell[:80], day_first).toordinal())
        except ValueError as error:
            raise NumberError(position, f"{quoted(cell)} {error}") from error
    return np.array(days, dtype=np.int64)


def _text(cells: list[str], column: Column) -> NDArray[np.str_]:
    words = _words(np.array([cell[:32] for cell in cells], dtype=str))
    if column.choices and (unknown := ~np.isin(words, column.choices)).any():
        position, choices = int(unknown.argmax()), ", ".join(column.choices)
        raise NumberError(position, f"unknown {column.name} {quoted(cells[position])}; use one of {choices}")
    return words


def _words(cells: NDArray[np.str_]) -> NDArray[np.str_]:
    distinct, inverse = np.unique(cells, return_inverse=True)
    words = (unicodedata.normalize("NFKC", cell).strip().removesuffix(".").casefold() for cell in distinct.tolist())
    return np.array([re.sub(r"[\s-]+", "_", word) for word in words], dtype=str)[inverse]

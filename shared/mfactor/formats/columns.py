"""Find the row that names a table's columns, with its delimiter and its units."""

import csv
import re
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, field, replace
from itertools import islice
from typing import Literal

from mfactor.errors import NoColumnNamesError
from mfactor.formats.fields import identifier
from mfactor.formats.source import UNREADABLE, Source, quoted

# Far beyond any real table. They bound the time that the patterns below can take on a file of another kind.
MAX_PREAMBLE_LINES = 1000
MAX_LINE_CHARACTERS = 4000
BLANKS = " "

_BRACKETED = re.compile(r"(.*?)\s*[(\[](.*)[)\]]")
_NO_UNIT = re.compile(r"[-\N{EN DASH}\N{EM DASH}\N{MINUS SIGN}]+")
# Where blanks part the columns, a date, its time and their zone are one cell.
_CELL = re.compile(r"(?i)(?:[^ \t]+[ \t]+(?=\d\d?:))?[^ \t]*\d:\d\d[^ \t]*(?:[ \t]+(?:[AP]M|UTC?|GMT|Z)\b)*|[^ \t]+")
_WORD_WITH_UNIT = re.compile(r'"[^"]*"|[^\s(\[]+(?:\s*[(\[][^)\]]{0,200}[)\]]|\s+/\s*\S+)?')


@dataclass(frozen=True)
class Column:
    """`units` gives the factor to the column's own unit; a column with none takes any unit as it is.

    In an `ordered` column of wavelengths, a row that breaks the order of those around it is refused. A column
    of text with `choices` takes no other words.
    """

    name: str
    kind: Literal["number", "number or gap", "integer", "integer or gap", "text", "date", "date or gap"] = "number"
    required: bool = True
    aliases: tuple[str, ...] = ()
    units: dict[str, float] = field(default_factory=dict)
    ordered: bool = False
    choices: tuple[str, ...] = ()


WAVELENGTH = Column(
    "wavelength_nm",
    aliases=("wavelength", "wavelengths", "lambda", "wl", "wvl", "wave", "\N{GREEK SMALL LETTER LAMDA}"),
    units={
        **dict.fromkeys(["nm", "nanometer", "nanometers", "nanometre", "nanometres"], 1.0),
        **dict.fromkeys(["um", "\N{GREEK SMALL LETTER MU}m", "micron", "microns", "micrometer", "micrometre"], 1e3),
        **dict.fromkeys(["micrometers", "micrometres"], 1e3),
        **dict.fromkeys(["a", "\N{LATIN SMALL LETTER A WITH RING ABOVE}", "angstrom", "angstroms"], 0.1),
        **{f"{UNREADABLE}m": 1e3, UNREADABLE: 0.1},  # The same two signs, from any legacy code page.
    },
)
ORDERED_WAVELENGTH = replace(WAVELENGTH, ordered=True)
# A position in the row of names, the column that it names, and the unit that it gives.
Match = tuple[int, Column, str]


def holds_wavelengths(name: object, standard_name: object) -> bool:
    """Of a variable of NetCDF or xarray."""
    return identifier(str(name)) in (WAVELENGTH.name, *WAVELENGTH.aliases) or standard_name == "radiation_wavelength"


def nm_per_unit(units: object) -> float | None:
    """By such a variable's attribute. None if the unit is unknown."""
    return (WAVELENGTH.units | {"m": 1e9}).get(identifier(str(units)))


@dataclass(frozen=True)
class Layout:
    """`places` gives each column that is present its position and the factor of its unit."""

    first_data_line: int
    delimiter: str
    width: int
    places: dict[str, tuple[int, float]]


def split_cells(line: str, delimiter: str) -> list[str]:
    if delimiter == BLANKS:
        return [cell.strip('"') for cell in _CELL.findall(line.strip())]
    cells = (
        next(csv.reader([line], delimiter=delimiter, skipinitialspace=True)) if '"' in line else line.split(delimiter)
    )
    return [cell.strip() for cell in cells]


def find_layout(source: Source, lines: Sequence[str], columns: Sequence[Column]) -> Layout:
    required = [column.name for column in columns if column.required]
    nearest: list[str] = []
    heading = None
    for number, line in islice((pair for pair in enumerate(lines) if pair[1]), MAX_PREAMBLE_LINES):
        if heading and re.match(r'[\s",;|]*[-+.\d]', line):
            break
        is_no_heading = re.match(r"\s*[#%!]*\s*[-+.\d]", line) or ":" in re.sub(r"Unnamed: \d+", "", line)
        for delimiter, cells in () if is_no_heading else readings(line):
            matches = [(position, *match) for position, cell in enumerate(cells) if (match := _match(cell, columns))]
            names = [column.name for _, column, _ in matches]
            if set(required) <= set(names):
                # A title may name the columns too. The last such row before the data is the table's.
                heading = number, delimiter, len(cells), matches
                break
            nearest = max(nearest, names, key=len)
    if heading:
        number, delimiter, width, matches = heading
        below = lines[number + 1 : number + 4]
        first = next((line for line in below if re.match(r"\s*[-+.]?\d", line)), None)
        units = _units(below[0], delimiter, width, matches) if below else None
        if first and width > 1 and delimiter not in first and len(first.split()) == width:
            delimiter = BLANKS  # The names are parted otherwise than the numbers.
        return Layout(number + 1 + bool(units), delimiter, width, _places(source, matches, units or [""] * width))
    if len([line for line in lines[:MAX_PREAMBLE_LINES] if line.strip()[:1] not in ("", "#")]) < 2:
        raise source.incomplete("ends before its table")
    lacking = f"it lacks {', '.join(n for n in required if n not in nearest)}" if nearest else "none was found"
    raise source.error(f"expected a row that names {', '.join(required)}, but {lacking}", NoColumnNamesError)


def _units(line: str, delimiter: str, width: int, matches: Sequence[Match]) -> list[str] | None:
    """If the line is a row of units. Neither a row of data that is broken nor a remark must pass for one."""
    plain = re.sub(r"^\s*[#%!]+ +", "", line)
    cells = split_cells(plain, delimiter)
    if len(cells) > width or any(re.match(r"[-+]?[.,]?\d|#", cell) and not re.match(r"1($|/)", cell) for cell in cells):
        return None
    cells = cells + [""] * (width - len(cells))
    bracketed = any(re.fullmatch(r"[(\[].*[)\]]", cell) for cell in cells)
    known = any(identifier(cells[position]) in (*column.units, "bu", "bu_s") for position, column, _ in matches)
    # A word may be a value of a column of text, and a date may begin with its month's name.
    words = [cells[position] for position, column, _ in matches if column.kind == "text"]
    has_dates = any(re.search(r"\d{4}", cells[position]) for position, column, _ in matches if "date" in column.kind)
    is_marked = (width > 1 and all(cells[1:])) or any(map(_NO_UNIT.fullmatch, cells))
    no_values = is_marked and "1" not in cells and all(map(_NO_UNIT.fullmatch, filter(None, words))) and not has_dates
    return [identifier(cell) for cell in cells] if known or (plain == line and (bracketed or no_values)) else None


def readings(line: str) -> Iterator[tuple[str, list[str]]]:
    """Each delimiter that a row of names could have, with its cells. It may stand behind a comment's mark."""
    line = re.sub(r"^\s*[#%!]+ *", "", line)
    for delimiter in "\t;,|":
        if delimiter in line:
            # Columns that are aligned with runs of tabs are read like those aligned with blanks.
            yield (
                BLANKS if "\t\t" in line.strip() else delimiter,
                split_cells(re.sub(r"(?<=\S)\t+(?=\S)", "\t", line), delimiter),
            )
    if not re.search("[;,|]", re.sub(r"[(\[].{0,200}?[)\]]", "", line)):
        if re.search(r"\S {2,}\S", line):
            yield BLANKS, re.split(r" {2,}", line.strip())
        yield BLANKS, [name.strip('"') for name in _WORD_WITH_UNIT.findall(line)]


def _match(cell: str, columns: Sequence[Column]) -> tuple[Column, str] | None:
    """The column that a cell names, and its unit: `signal (BU)`, `wavelength/nm`, `wavelength in nm`, `flux, W`."""
    cell = cell.strip('" ')
    name, unit = (
        match.groups() if (match := _BRACKETED.fullmatch(cell)) else [*re.split("/|, ", cell, maxsplit=1), ""][:2]
    )
    name, unit = identifier(name), identifier(unit)
    for column in columns:
        if name.replace("_", "") in (known.replace("_", "") for known in (column.name, *column.aliases)):
            return column, unit
    for column in columns:
        for known in (column.name, *column.aliases):
            suffix = name.removeprefix(f"{known}_").removeprefix("in_")
            if name.startswith(f"{known}_") and suffix in (column.units or ("bu", "bu_s", "counts", "deg")):
                return column, suffix
    return None


def _places(source: Source, matches: Sequence[Match], units: Sequence[str]) -> dict[str, tuple[int, float]]:
    places = {}
    for position, column, named in matches:
        unit, below = named or units[position], units[position]
        if column.units and below and column.units.get(below) != column.units.get(unit):
            raise source.error(f"column '{column.name}' is said to be in both {quoted(unit)} and {quoted(below)}")
        if column.name in places:
            raise source.error(f"two columns could be '{column.name}'; rename or remove one")
        if unit and column.units and unit not in column.units:
            raise source.error(f"column '{column.name}' is in {quoted(unit)}; give it in {next(iter(column.units))}")
        places[column.name] = position, column.units.get(unit, 1.0)
    return places

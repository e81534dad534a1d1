"""Numbers as people, spreadsheets and Fortran write them."""

import re
import unicodedata
from collections.abc import Sequence

from mfactor.formats.source import quoted

AMBIGUOUS_MARK = "could have a decimal mark or a thousands separator; write it plainly"
_MISSING = {"", "-", "--", "na", "n/a", "#n/a", "null", "none", "nan", "-nan", "+nan"}
_FULL_WIDTH = {unicodedata.lookup(f"FULLWIDTH {unicodedata.name(sign)}"): sign for sign in "0123456789+-.,eE"}
_TO_ASCII = str.maketrans(
    {"\N{MINUS SIGN}": "-", "\N{NO-BREAK SPACE}": " ", "\N{NARROW NO-BREAK SPACE}": " ", **_FULL_WIDTH}
)
_NUMBER = re.compile(r"[-+]?((\d+\.?\d*|\.\d+)(e[-+]?\d+)?|inf(inity)?)", re.ASCII)
_BARE_EXPONENT = re.compile(r"(\.\d+)([-+]\d{3})$")
_GROUPED = {mark: re.compile(rf"[-+]?[1-9]\d{{0,2}}([{mark} ']\d{{3}})+") for mark in ".,"}
_OTHER = {".": ",", ",": "."}


class NumberError(ValueError):
    """`position` is the cell's place in the sequence that was given."""

    def __init__(self, position: int, problem: str) -> None:
        super().__init__(problem)
        self.position = position


def decimal_mark(cells: Sequence[str]) -> str | None:
    """The decimal mark that these cells prove, if they prove one. "1,234" alone proves nothing."""
    proofs: dict[str, int] = {}
    for position, cell in enumerate(cells):
        marks = [mark for mark in ".," if mark in cell]
        if len(marks) == 2:
            proofs.setdefault(max(marks, key=cell.rfind), position)
        elif marks and not _GROUPED[marks[0]].fullmatch(cell):
            proofs.setdefault(marks[0], position)
    if len(proofs) == 2:
        first, second = sorted(proofs.values())
        problem = f"{quoted(cells[second])} and {quoted(cells[first])} have different decimal marks; use one"
        raise NumberError(second, problem)
    return next(iter(proofs), None)


def parse_numbers(cells: Sequence[str], usual_mark: str | None = None) -> list[float]:
    """NaN where a cell is empty. `usual_mark` is what the rest of the file says about the decimal mark."""
    cells = [cell.translate(_TO_ASCII).strip().lower() for cell in cells]
    mark = decimal_mark(cells) or ("," if usual_mark == "," and any("," in cell for cell in cells) else ".")
    groups_proven = any("." in cell and "," in cell for cell in cells)
    return [_parse(cell, position, mark, groups_proven) for position, cell in enumerate(cells)]


def _parse(cell: str, position: int, mark: str, groups_proven: bool) -> float:
    if cell in _MISSING or not cell.strip("*"):
        return float("nan")
    whole, point, fraction = cell.partition(mark)
    if _GROUPED[_OTHER[mark]].fullmatch(whole):
        if _OTHER[mark] in whole and not groups_proven:
            raise NumberError(position, f"{quoted(cell)} {AMBIGUOUS_MARK}")
        whole = re.sub(r"[., ']", "", whole)
    plain = _BARE_EXPONENT.sub(r"\1e\2", (whole + "." * len(point) + fraction).replace("d", "e"))
    if not _NUMBER.fullmatch(plain):
        raise NumberError(position, f"{quoted(cell)} is not a number")
    return float(plain)

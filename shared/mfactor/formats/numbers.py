"""Numbers as people, spreadsheets and Fortran write them."""

import re
import unicodedata
from collections.abc import Callable, Iterable, Sequence
from functools import partial

from mfactor.errors import AmbiguousError
from mfactor.formats.source import quoted

_MISSING = {"", "-", "--", "na", "n/a", "#n/a", "null", "none", "nan", "-nan", "+nan"}
_FULL_WIDTH = {unicodedata.lookup(f"FULLWIDTH {unicodedata.name(sign)}"): sign for sign in "0123456789+-.,eE"}
_TO_ASCII = str.maketrans(
    {"\N{MINUS SIGN}": "-", "\N{NO-BREAK SPACE}": " ", "\N{NARROW NO-BREAK SPACE}": " ", **_FULL_WIDTH}
)
_NUMBER = re.compile(r"[-+]?((\d+\.?\d*|\.\d+)(e[-+]?\d+)?|inf(inity)?)", re.ASCII)
_BARE_EXPONENT = re.compile(r"(\.\d+)([-+]\d{3})$")
_GROUPED = {mark: re.compile(rf"[-+]?[1-9]\d{{0,2}}([{mark} ']\d{{3}})+") for mark in ".,"}
_OTHER = {".": ",", ",": "."}


def decimal_mark(cells: Iterable[str]) -> str | None:
    """That of the first cell which proves one. "1,234" alone proves nothing."""
    for cell in cells:
        marks = [mark for mark in ".," if mark in cell]
        if len(marks) == 2 or (marks and not _GROUPED[marks[0]].fullmatch(cell)):
            return max(marks, key=cell.rfind)
    return None


def number_reader(cells: Sequence[str], expects_comma: bool = False) -> Callable[[str], float]:
    """For cells that share a decimal mark. It gives NaN for an empty one, and raises ValueError with the cause."""
    cells = [cell.translate(_TO_ASCII).strip() for cell in cells]
    mark = decimal_mark(cells) or ("," if expects_comma else ".")
    return partial(_parse, mark, any("." in cell and "," in cell for cell in cells))


def parse_whole(text: str) -> int:
    if not (match := re.fullmatch(r"(\+?[0-9]{1,9})([.,]0{0,2})?", text)):
        raise ValueError(f"{quoted(text)} is not a whole number")
    return int(match[1])


def _parse(mark: str, groups_proven: bool, cell: str) -> float:
    cell = cell.translate(_TO_ASCII).strip().lower()
    if cell in _MISSING or not cell.strip("*"):
        return float("nan")
    whole, point, fraction = cell.partition(mark)
    if _GROUPED[_OTHER[mark]].fullmatch(whole) and (groups_proven or _OTHER[mark] not in whole):
        whole = re.sub(r"[., ']", "", whole)
    plain = _BARE_EXPONENT.sub(r"\1e\2", (whole + "." * len(point) + fraction).replace("d", "e"))
    if not _NUMBER.fullmatch(plain.replace(",", ".")):
        raise ValueError(f"{quoted(cell)} is not a number")
    if _OTHER[mark] in whole:
        advice = "use one decimal mark throughout, and no separator"
        raise AmbiguousError(f"{quoted(cell)} could have a decimal mark or a thousands separator; {advice}")
    return float(plain)

"""The `# key: value` lines above a table."""

import difflib
import re
from collections.abc import Iterable, Sequence
from datetime import datetime

import numpy as np

from mfactor.arrays import Floats
from mfactor.errors import InputError
from mfactor.formats.numbers import NumberError, parse_numbers
from mfactor.formats.source import UNREADABLE, Source, quoted
from mfactor.formats.times import parse_time

# By difflib's ratio: one or two wrong letters in a name of ten.
TYPO_SIMILARITY = 0.8
_FIELD = re.compile(
    r"[#%!\s]*(?P<key>[^\W\d][\w .-]*?)\s*([(\[](?P<unit>[^)\]]*)[)\]])?\s*[:=,;\t][,;\s]*(?P<value>.*)"
)
_UNIT_SUFFIX = re.compile(r"_(deg|degrees|utc|id|nr|no|number)$")
_UNITS = {"", "deg", "degree", "degrees", "\N{DEGREE SIGN}", UNREADABLE, "utc", "gmt", "bu", "bu/s", "-"}
_DEGREES = re.compile(r"\s*(deg(rees?)?\.?|[^\x00-\x7f])$", re.IGNORECASE)


def identifier(text: str) -> str:
    return re.sub(rf"(?:_|[^\w{UNREADABLE}])+", "_", text.casefold()).strip("_")


def is_yes(text: str) -> bool:
    return text.lower() not in ("no", "false", "0")


class Fields:
    """The fields that a format knows. Other lines are titles, unless they look like a misspelt field."""

    def __init__(self, source: Source, lines: Iterable[str], known: Sequence[str]) -> None:
        self._source = source
        self._values: dict[str, str] = {}
        for line in lines:
            # A spreadsheet quotes these lines, and pads them with empty cells.
            if found := _FIELD.fullmatch(line[:2000].replace('"', "").strip().rstrip(",;|\t ")):
                self._add(found["key"], found["unit"] or "", found["value"], known)

    def __contains__(self, key: str) -> bool:
        return key in self._values

    def text(self, key: str) -> str:
        if key not in self._values:
            raise self._source.error(f"has no '# {key}:' line above its table; add one")
        return self._values[key]

    def flag(self, key: str) -> bool:
        return is_yes(self._values.get(key, "no"))

    def integer(self, key: str) -> int:
        if not re.fullmatch(r"\+?\d{1,9}([.,]0{0,2})?", self.text(key), re.ASCII):
            raise self._error(key, "is not a whole number")
        return int(re.split("[.,]", self.text(key))[0])

    def number(self, key: str) -> float | None:
        """An angle or a width. Neither has a thousands separator, so a comma is the decimal mark."""
        if key not in self:
            return None
        value = self._numbers(key, [_DEGREES.sub("", self.text(key))], ",")[0]
        return None if np.isnan(value) else float(value)

    def numbers(self, key: str, count: int) -> Floats | None:
        if key not in self:
            return None
        for separator in (r"\s*;\s*", r",?\s+", r"\s*,\s*"):
            if len(cells := re.split(separator, self.text(key))) == count:
                return self._numbers(key, cells, None)
        raise self._error(key, f"is not a list of {count} numbers")

    def time(self, key: str) -> datetime:
        text = self.text(key)
        try:
            return parse_time(text)
        except ValueError as error:
            raise self._error(key, str(error)) from error

    def _add(self, written: str, unit: str, value: str, known: Sequence[str]) -> None:
        plain = _UNIT_SUFFIX.sub("", identifier(written))
        key = next((k for k in known if plain.replace("_", "") == k.replace("_", "")), None)
        if key is None:
            # A misspelt angle would silently become the nominal one.
            near = difflib.get_close_matches(plain, known, 1, TYPO_SIMILARITY) or [
                k for k in known if k == f"{plain}_angle"
            ]
            if near and re.match(r"[-+.\d]", value):
                raise self._source.error(f"unknown field {quoted(written)}; did you mean '{near[0]}'?")
        elif unit.strip().lower() not in _UNITS and key != "pmd":
            raise self._source.error(f"'{key}' is in {quoted(unit)}; give angles in degrees and times in UTC")
        elif value and self._values.setdefault(key, value) != value:
            raise self._source.error(f"'{key}' is given twice, as {quoted(self._values[key])} and {quoted(value)}")

    def _numbers(self, key: str, cells: Sequence[str], usual_mark: str | None) -> Floats:
        try:
            return np.array(parse_numbers(cells, usual_mark))
        except NumberError as error:
            raise self._source.error(f"in '{key}', {error}") from error

    def _error(self, key: str, problem: str) -> InputError:
        return self._source.error(f"the {key} {quoted(self.text(key))} {problem}")

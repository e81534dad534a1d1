"""The `# key: value` lines above a table. A NetCDF file's attributes are read as such lines."""

import difflib
import re
from collections.abc import Iterable, Sequence
from datetime import datetime

import numpy as np

from mfactor.arrays import Floats
from mfactor.formats.numbers import number_reader, parse_whole
from mfactor.formats.source import UNREADABLE, Source, quoted
from mfactor.formats.times import parse_time

# By difflib's ratio: one or two wrong letters in a name of ten.
TYPO_SIMILARITY = 0.8
_FIELD = re.compile(
    r"[#%!\s]*(?P<key>[^\W\d][\w .-]*?)\s*([(\[](?P<unit>[^)\]]*)[)\]])?\s*[:=,;\t][,;\s]*(?P<value>.*)"
)
# A name, and after a blank only numbers.
_NO_COLON = re.compile(r"^([^\d:=,;\t]{0,80}[^\s\d:=,;]) +([-+]?\d[-+.,\deE ]*(deg\w*|[^\x00-\x7f])?)$")
_UNIT_SUFFIX = re.compile(r"_(deg|degrees|utc|id|nr|no|number)$")
_UNITS = {"", "deg", "degree", "degrees", "\N{DEGREE SIGN}", UNREADABLE, "utc", "gmt", "bu", "bu/s", "-"}
_DEGREES = re.compile(r"\s*(deg(rees?)?\.?|[^\x00-\x7f])$", re.IGNORECASE)


def identifier(text: str) -> str:
    return re.sub(rf"(?:_|[^\w{UNREADABLE}])+", "_", text.casefold()).strip("_")


def _key_of(written: str, known: Sequence[str]) -> str | None:
    plain = _UNIT_SUFFIX.sub("", identifier(written)).replace("_", "")
    return next((key for key in known if plain == key.replace("_", "")), None)


class Fields:
    """Those that a format knows are checked. Any other line is a title or a remark, unless it looks like a typo."""

    def __init__(self, source: Source, lines: Iterable[str], known: Sequence[str]) -> None:
        self._source = source
        self._values, self._others = dict[str, str](), dict[str, str]()
        for line in lines:
            # A spreadsheet quotes these lines, and pads them with empty cells.
            plain = line[:2000].replace('"', "").strip().rstrip(",;|\t ")
            mended = _FIELD.fullmatch(_NO_COLON.sub(r"\1: \2", plain))
            if match := mended if mended and _key_of(mended["key"], known) else _FIELD.fullmatch(plain):
                self._add(match["key"], match["unit"] or "", match["value"], known)

    def __contains__(self, key: str) -> bool:
        return key in self._values

    def text(self, key: str) -> str:
        if not (value := self._values.get(key) or self._others.get(identifier(key))):
            raise self._source.error(f"has no '# {key}:' line above its table, nor such an attribute; add one")
        return value

    def flag(self, key: str) -> bool:
        return self._values.get(key, "no").lower() not in ("no", "false", "0")

    def integer(self, key: str) -> int:
        with self._source.naming(f"the {key} "):
            return parse_whole(self.text(key))

    def number(self, key: str) -> float | None:
        """An angle or a width. Neither has a thousands separator, so any mark is the decimal one."""
        cell = _DEGREES.sub("", self._values.get(key, ""))
        with self._source.naming(f"the {key} "):
            return None if np.isnan(value := number_reader([cell], "," in cell)(cell)) else value

    def numbers(self, key: str, count: int) -> Floats:
        with self._source.naming(f"in the {key}, "):
            for separator in (r"\s*;\s*", r",?\s+", r"\s*,\s*"):
                if len(cells := re.split(separator, self.text(key))) == count:
                    return np.array(list(map(number_reader(cells), cells)))
            raise ValueError(f"{quoted(self.text(key))} is not a list of {count} numbers")

    def time(self, key: str) -> datetime:
        with self._source.naming(f"the {key} "):
            return parse_time(self.text(key))

    def _add(self, written: str, unit: str, value: str, known: Sequence[str]) -> None:
        if (key := _key_of(written, known)) is None:
            plain = _UNIT_SUFFIX.sub("", identifier(written))
            # A misspelt angle would silently become the nominal one.
            near = difflib.get_close_matches(plain, known, 1, TYPO_SIMILARITY) or [
                k for k in known if k == f"{plain}_angle"
            ]
            if near and re.match(r"[-+.\d]", value):
                raise self._source.error(f"unknown field {quoted(written)}; did you mean '{near[0]}'?")
            self._others.setdefault(identifier(f"{written} {unit}"), value)
        elif unit.strip().lower() not in _UNITS and key != "pmd":
            raise self._source.error(f"'{key}' is in {quoted(unit)}; give angles in degrees and times in UTC")
        elif value and self._values.setdefault(key, value) != value:
            raise self._source.error(f"'{key}' is given twice, as {quoted(self._values[key])} and {quoted(value)}")

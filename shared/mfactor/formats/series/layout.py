"""What the text and the NetCDF form of a series share: the names of its columns, its times, and its rows as read."""

import difflib
import re
from collections.abc import Sequence
from dataclasses import dataclass, field
from datetime import UTC, datetime, time, timedelta

import numpy as np

from mfactor.arrays import Floats
from mfactor.formats.source import quoted
from mfactor.formats.times import parse_date, parse_time
from mfactor.science.instrument.profile import SeriesLayout

NUMBER, WAVELENGTH = "{n}", "{nm}"
_SECONDS = {"day": 86400.0, "hour": 3600.0, "minute": 60.0, "second": 1.0, "millisecond": 1e-3}
_SECONDS |= {"microsecond": 1e-6, "nanosecond": 1e-9}


@dataclass(frozen=True, eq=False)
class Row:
    """`place` names it in messages. `numbers` has its state, orbit and angles, by the names of their columns."""

    place: str
    time: datetime
    values: Floats
    numbers: dict[str, float] = field(default_factory=dict)


@dataclass(frozen=True)
class BadRow:
    place: str
    problem: str


@dataclass(frozen=True, eq=False)
class Rows:
    """`wavelength_nm` is None unless the table gives that of each column."""

    rows: list[Row | BadRow]
    wavelength_nm: Floats | None
    version: str
    simulated: bool


class NameNotFoundError(LookupError):
    """A table lacks a column that the layout names, so it may be one of another layout."""


def place_of(name: str, names: Sequence[str]) -> int:
    """Case and blanks do not count."""
    places = [number for number, other in enumerate(names) if _plain(other) == _plain(name)]
    if not places:
        near = "".join(f" (it has {quoted(word)})" for word in difflib.get_close_matches(name, names[:500], 1))
        raise NameNotFoundError(f"lacks the column {quoted(name)}{near}")
    if len(places) > 1:
        raise ValueError(f"has {len(places)} columns named {quoted(name)}; rename or remove all but one")
    return places[0]


def value_places(layout: SeriesLayout, names: Sequence[str], pixels: int) -> tuple[list[int], Floats | None]:
    """The column of each pixel, and the wavelengths if their names give those."""
    if not isinstance(pattern := layout.columns, str) or not is_pattern(pattern):
        return [place_of(name, names) for name in ([pattern] if isinstance(pattern, str) else pattern)], None
    rule = (
        re.escape(_plain(pattern)).replace(re.escape(NUMBER), r"(\d+)").replace(re.escape(WAVELENGTH), r"(\d+\.?\d*)")
    )
    found = [(place, float(hit[1])) for place, name in enumerate(names) if (hit := re.fullmatch(rule, _plain(name)))]
    if not found:
        raise NameNotFoundError(f"has no column like {quoted(pattern)}")
    if len(found) != pixels:
        raise ValueError(f"has {len(found):,} columns like {quoted(pattern)}, and the profile {pixels:,} pixels")
    places, numbers = np.array([place for place, _ in found]), np.array([number for _, number in found])
    if WAVELENGTH in pattern:
        return places.tolist(), numbers
    if (gaps := np.diff(np.sort(numbers)) != 1).any():
        after = np.sort(numbers)[np.argmax(gaps)]
        raise ValueError(f"the numbers of its columns {quoted(pattern)} repeat or skip after {after:.0f}")
    return places[np.argsort(numbers)].tolist(), None


def is_pattern(columns: str) -> bool:
    return NUMBER in columns or WAVELENGTH in columns


def number_columns(layout: SeriesLayout) -> list[str]:
    return [name for name in (layout.state, layout.orbit, *layout.angles.values()) if isinstance(name, str)]


def written_time(text: str, time_of_day: time, day_first: bool | None = None) -> datetime:
    """A date alone takes `time_of_day`. Raises ValueError, whose message is the cause."""
    if re.search(r"\d:\d\d|\dT\d", text):
        return parse_time(text, day_first)
    return datetime.combine(parse_date(text, day_first), time_of_day, UTC)


@dataclass(frozen=True)
class TimeUnits:
    """As the CF conventions write them: "days since 2002-03-01"."""

    epoch: datetime
    seconds: float

    @classmethod
    def of(cls, text: str) -> "TimeUnits":
        found = re.fullmatch(r"\s*([a-z]+?)s?\s+since\s+(.+)", text[:100], re.IGNORECASE)
        if not found or found[1].lower() not in _SECONDS:
            raise ValueError(f"{quoted(text)} is no unit of time such as 'days since 2002-03-01'")
        try:
            return cls(written_time(found[2], time(0)), _SECONDS[found[1].lower()])
        except ValueError as error:
            raise ValueError(f"{quoted(found[2])} {error}") from error

    def time(self, count: float) -> datetime:
        """To the second, so that rounding does not make two rows of one."""
        try:
            return self.epoch + timedelta(seconds=round(count * self.seconds))
        except (OverflowError, ValueError) as error:
            raise ValueError("is missing or out of range") from error


def _plain(name: str) -> str:
    return "".join(name.casefold().split())

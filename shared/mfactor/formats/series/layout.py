"""What the text and the NetCDF form of a series share: the names of its columns, its times, and its rows as read."""

import difflib
import re
from collections import Counter
from collections.abc import Callable, Sequence
from dataclasses import dataclass, field, replace
from datetime import UTC, datetime, time, timedelta

import numpy as np

from mfactor.arrays import Floats
from mfactor.formats.source import quoted
from mfactor.formats.times import parse_time
from mfactor.science.instrument.profile import SeriesLayout

NUMBER, WAVELENGTH = "{n}", "{nm}"
_CALENDARS = ("standard", "gregorian", "proleptic_gregorian")
# The epochs that cftime reads to their end. Of any other it drops what it does not know, such as a zone, in silence.
_CF_EPOCH = re.compile(r"-?\d{1,4}(-\d\d?){2}([ T]\d\d?(:\d\d?){1,2}(\.\d+)?( ?[-+]\d\d:?\d\d| 0:00)?)? ?(Z|UTC)?")


@dataclass(frozen=True, eq=False)
class Row:
    """`place` names it in messages. `numbers` has its state, orbit and angles, by the names of their columns.

    `stokes` has the q and u of an Earth view, in the order of `values`.
    """

    place: str
    time: datetime
    values: Floats
    numbers: dict[str, float]
    stokes: dict[str, Floats] = field(default_factory=dict)


@dataclass(frozen=True)
class BadRow:
    place: str
    problem: str


@dataclass(frozen=True, eq=False)
class Rows:
    """`wavelength_nm` is None unless the table gives that of each column. `left_out` tells of flagged values."""

    rows: list[Row | BadRow]
    wavelength_nm: Floats | None
    version: str
    simulated: bool
    left_out: str = ""


class NameNotFoundError(LookupError):
    """A table lacks a column that the layout names, so it may be one of another layout."""


def places_of(wanted: Sequence[str], names: Sequence[str]) -> list[int]:
    """Case and blanks do not count."""
    counts, places = Counter(plain := list(map(_plain, names))), {name: place for place, name in enumerate(plain)}
    for name in wanted:
        if not (count := counts[_plain(name)]):
            near = "".join(f" (it has {quoted(word)})" for word in difflib.get_close_matches(name, names[:500], 1))
            raise NameNotFoundError(f"lacks the column {quoted(name)}{near}")
        if count > 1:
            raise ValueError(f"has {count} columns named {quoted(name)}; rename or remove all but one")
    return [places[_plain(name)] for name in wanted]


def value_places(layout: SeriesLayout, names: Sequence[str], pixels: int) -> tuple[list[int], Floats | None]:
    """The column of each pixel, and the wavelengths if their names give those."""
    if not isinstance(pattern := layout.columns, str) or not (NUMBER in pattern or WAVELENGTH in pattern):
        return places_of([pattern] if isinstance(pattern, str) else pattern, names), None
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


def stokes_places(layout: SeriesLayout, names: Sequence[str], pixels: int) -> dict[str, list[int]]:
    """The columns of q and u, in the order of the values' columns. One may serve all pixels."""
    found, own_nm = {}, value_places(layout, names, pixels)[1]
    for name, columns in (("q", layout.q), ("u", layout.u)):
        if columns:
            places, nm = value_places(replace(layout, columns=columns), names, pixels)
            if nm is not None and own_nm is not None:
                if sorted(nm) != sorted(own_nm):
                    raise ValueError(f"its columns {quoted(str(columns))} are of other wavelengths than the values")
                places = np.array(places)[np.argsort(nm)][np.argsort(np.argsort(own_nm))].tolist()
            found[name] = places
    return found


def number_columns(layout: SeriesLayout) -> list[str]:
    return [name for name in (layout.state, layout.orbit, *layout.angles.values()) if isinstance(name, str)]


def counted_times(units: str, calendar: str = "standard") -> Callable[[float], datetime]:
    """For CF's "days since 2002-03-01". Times go to the second, so that rounding does not make two rows of one."""
    import cftime

    if calendar.lower() not in _CALENDARS:
        raise ValueError(f"its times are in the calendar {quoted(calendar)}; use the standard one")
    unit, _, epoch = " ".join(units[:100].upper().split()).partition(" SINCE ")
    unit, per_unit = ("microseconds", 1000) if unit in ("NANOSECONDS", "NANOSECOND", "NS") else (unit, 1)
    epoch = re.sub(r"^([-\d]+[ T]\d\d?)(?= |Z|$)", r"\1:00", epoch)  # UDUNITS allows an hour without minutes.
    try:
        epoch = epoch if _CF_EPOCH.fullmatch(epoch) else parse_time(epoch, time_of_day=time(0)).isoformat()
        cftime.num2date(0, plain := f"{unit} since {epoch}", calendar)
    except ValueError as error:
        raise ValueError(f"{quoted(units)} is no unit of time such as 'days since 2002-03-01' ({error})") from error

    def time_of(count: float) -> datetime:
        try:
            found = cftime.num2date(count / per_unit, plain, calendar) + timedelta(seconds=0.5)
            return datetime(found.year, found.month, found.day, found.hour, found.minute, found.second, tzinfo=UTC)
        except (OverflowError, ValueError, TypeError, AttributeError) as error:
            raise ValueError("is missing or out of range") from error

    return time_of


def _plain(name: str) -> str:
    return "".join(name.casefold().split())

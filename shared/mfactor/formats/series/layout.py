"""What the text and the NetCDF form of a series share: the names of its columns, its times, and its rows as read."""

import difflib
import re
from collections import Counter
from collections.abc import Callable, Sequence
from dataclasses import dataclass, field
from datetime import UTC, datetime, time, timedelta

import numpy as np

from mfactor.arrays import Floats, Integers
from mfactor.errors import NoColumnNamesError
from mfactor.formats.source import quoted
from mfactor.formats.spectrum import pixel_order
from mfactor.formats.times import parse_time
from mfactor.science.instrument.profile import Profile, SeriesLayout

NUMBER, WAVELENGTH = "{n}", "{nm}"
_CALENDARS = ("standard", "gregorian", "proleptic_gregorian")
# The epochs that cftime reads to their end. Of any other it drops what it does not know, such as a zone, in silence.
_CF_EPOCH = re.compile(r"-?\d{1,4}(-\d\d?){2}([ T]\d\d?(:\d\d?){1,2}(\.\d+)?( ?[-+]\d\d:?\d\d| 0:00)?)? ?(Z|UTC)?")


@dataclass(frozen=True, eq=False)
class Row:
    """`place` names it in messages. `numbers` has its state, orbit and angles, by the names of their columns.

    `spectra` has its "values", and the "q" and "u" of an Earth view, in the order of the profile's pixels.
    """

    place: str
    time: datetime
    numbers: dict[str, float]
    spectra: dict[str, Floats]


@dataclass(frozen=True, eq=False)
class Pixels:
    """Where the profile's pixels are in a table, and their wavelengths if it gives any. It has `other_nm` besides."""

    places: list[int]
    wavelength_nm: Floats | None = None
    other_nm: list[float] = field(default_factory=list)


@dataclass(frozen=True, eq=False)
class Rows:
    """`bad` has the problem of each further row, by its place. `header` is for `Fields`."""

    rows: list[Row]
    bad: dict[str, str]
    pixels: Pixels
    header: list[str]
    flagged: str = ""


def places_of(wanted: Sequence[str], names: Sequence[str]) -> list[int]:
    """Case and blanks do not count."""
    counts, places = Counter(plain := list(map(_plain, names))), {name: place for place, name in enumerate(plain)}
    for name in wanted:
        if not (count := counts[_plain(name)]):
            near = "".join(f" (it has {quoted(word)})" for word in difflib.get_close_matches(name, names[:500], 1))
            raise NoColumnNamesError(f"lacks the column {quoted(name)}{near}")
        if count > 1:
            raise ValueError(f"has {count} columns named {quoted(name)}; rename or remove all but one")
    return [places[_plain(name)] for name in wanted]


def spectra_places(layout: SeriesLayout, names: Sequence[str], profile: Profile) -> dict[str, Pixels]:
    """By the keys of `Row.spectra`. One column of q or u may serve all pixels."""
    given = {"values": layout.columns, "q": layout.q, "u": layout.u}
    places = {key: _pixels(columns, names, profile) for key, columns in given.items() if columns}
    if len({tuple(pixels.wavelength_nm) for pixels in places.values() if pixels.wavelength_nm is not None}) > 1:
        raise ValueError("its columns of q or u are of other wavelengths than the values")
    return places


def by_wavelength(places: Integers, nm: Floats, profile: Profile) -> Pixels:
    """Where a table has more bands than the profile, each pixel takes the nearest."""
    kept = np.arange(nm.size)
    if nm.size > profile.pixels and (np.diff(np.sort(nm)) > 0).all():
        kept = np.unique(
            np.argsort(nm)[np.interp(profile.nominal_wavelength_nm, np.sort(nm), kept).round().astype(int)]
        )
    if kept.size != profile.pixels:
        raise ValueError(
            f"its {nm.size:,} wavelengths do not give one to each of the profile's {profile.pixels:,} pixels"
        )
    kept = kept[pixel_order(nm[kept], profile)]
    return Pixels(places[kept].tolist(), nm[kept], np.delete(nm, kept).tolist())


def _pixels(columns: str | Sequence[str], names: Sequence[str], profile: Profile) -> Pixels:
    if not isinstance(columns, str) or not (NUMBER in columns or WAVELENGTH in columns):
        return Pixels(places_of([columns] if isinstance(columns, str) else columns, names))
    rule = (
        re.escape(_plain(columns)).replace(re.escape(NUMBER), r"(\d+)").replace(re.escape(WAVELENGTH), r"(\d+\.?\d*)")
    )
    labels = {place: float(hit[1]) for place, name in enumerate(names) if (hit := re.fullmatch(rule, _plain(name)))}
    if not labels:
        raise NoColumnNamesError(f"has no column like {quoted(columns)}")
    if WAVELENGTH in columns:
        return by_wavelength(np.array(list(labels)), np.array(list(labels.values())), profile)
    if len(labels) != profile.pixels or (np.diff(sorted(labels.values())) != 1).any():
        raise ValueError(
            f"its {len(labels):,} columns like {quoted(columns)} do not count the profile's {profile.pixels:,} pixels, "
            "each once; list those to be used under columns in its [[series]]"
        )
    return Pixels(sorted(labels, key=labels.__getitem__))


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
            when = cftime.num2date(count / per_unit, plain, calendar) + timedelta(seconds=0.5)
            return datetime(when.year, when.month, when.day, when.hour, when.minute, when.second, tzinfo=UTC)
        except (OverflowError, ValueError, TypeError, AttributeError) as error:
            raise ValueError(f"{count:g} is missing or out of range") from error

    return time_of


def _plain(name: str) -> str:
    return "".join(name.casefold().split())

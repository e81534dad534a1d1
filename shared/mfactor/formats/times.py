"""Times as measurement headers and Envisat products write them. A time with no zone is UTC.

dateutil reads UTC+2 as two hours behind, drops a zone that it does not know and fills a missing day from today's date.
It also has no leap second and no day of the year.
"""

import calendar
import re
from collections.abc import Iterable
from contextlib import suppress
from datetime import UTC, date, datetime, time, timedelta, timezone

from mfactor.errors import AmbiguousError
from mfactor.formats.source import quoted

_MONTHS = ("JAN", "FEB", "MAR", "APR", "MAY", "JUN", "JUL", "AUG", "SEP", "OCT", "NOV", "DEC")
_ZONE_HOURS = {"": 0, "Z": 0, "UT": 0, "UTC": 0, "GMT": 0, "CET": 1, "CEST": 2, "MEZ": 1, "MESZ": 2}
_YEAR_LAST = re.compile(r"\s*(\d\d?)[-/. ]+(\d\d?)[-/. ]+\d{4}")
_TIME = re.compile(
    r"(?P<date>.+?)(T|_|,?\s+)(?P<hour>\d{1,2}):?(?P<minute>\d\d)(:?(?P<second>\d\d)([.,](?P<fraction>\d+))?)?"
    r"\s*(?P<half>[AP]M)?\s*(?P<zone>[A-Z]*)\s*((?P<sign>[-+])(?P<hours>\d{1,2})(:?(?P<minutes>\d\d))?)?"
)


def parse_time(text: str, day_first: bool | None = None, time_of_day: time | None = None) -> datetime:
    """Raises ValueError with the cause. `day_first` settles 02/01/2003, and a date alone needs `time_of_day`."""
    try:
        return _time(text.strip().upper()[:80], day_first, time_of_day)
    except (ValueError, OverflowError) as error:
        kind = AmbiguousError if isinstance(error, AmbiguousError) else ValueError
        raise kind(f"{quoted(text)} cannot be read: {error}; write it as 2012-03-19T17:40:00Z") from error


def _time(text: str, day_first: bool | None, time_of_day: time | None) -> datetime:
    if time_of_day is not None and not re.search(r"\d:\d\d|\dT\d|\d{8}_\d{4}", text):
        return datetime.combine(_date(text, day_first), time_of_day, UTC)
    if not (match := _TIME.fullmatch(text)):
        raise ValueError("it is no date with a time of day")
    if match["zone"] not in _ZONE_HOURS:
        raise AmbiguousError(f"the zone {match['zone']} is unknown or ambiguous, unlike an offset such as +01:00")
    offset = timedelta(hours=int(match["hours"] or 0), minutes=int(match["minutes"] or 0))
    if offset and _ZONE_HOURS[match["zone"]]:
        raise ValueError("it has both a named zone and an offset")
    offset = (-offset if match["sign"] == "-" else offset) + timedelta(hours=_ZONE_HOURS[match["zone"]])
    hour = int(match["hour"])
    if match["half"] and hour <= 12:
        hour = hour % 12 + 12 * (match["half"] == "PM")
    second, microsecond = int(match["second"] or 0), int((match["fraction"] or "").ljust(6, "0")[:6])
    clock = time(hour, int(match["minute"]), second - (second == 60), microsecond)  # Of a leap second too.
    return datetime.combine(_date(match["date"], day_first), clock, timezone(offset)).astimezone(UTC)


def shows_day_first(texts: Iterable[str]) -> bool | None:
    """By the first date that settles it, as 13/01/2003 does. A later one in the other order is then no valid date."""
    for match in filter(None, map(_YEAR_LAST.match, texts)):
        if max(first := int(match[1]), int(match[2])) > 12:
            return first > 12
    return None


def envisat_time(when: datetime) -> str:
    """19-MAR-2012 17:40:00.000000, whatever the locale."""
    return f"{when:%d}-{_MONTHS[when.month - 1]}-{when:%Y %H:%M:%S.%f}"


def _date(text: str, day_first: bool | None) -> date:
    with suppress(ValueError):
        return date.fromisoformat(text)
    if re.fullmatch(r"\d{5}([.,]\d+)?", text):
        raise AmbiguousError("it could be a spreadsheet's count of days or a modified Julian date")
    if match := re.fullmatch(r"([1-9]\d{3})[-/:_ ]?(\d{3})", text):
        if not 1 <= int(match[2]) <= 365 + calendar.isleap(int(match[1])):
            raise ValueError(f"{match[1]} has no day {int(match[2])}")
        return date(int(match[1]), 1, 1) + timedelta(days=int(match[2]) - 1)
    parts = re.findall(r"\d+|[A-Z]+", text)
    months = [_MONTHS.index(part[:3]) + 1 for part in parts if part[:3] in _MONTHS]
    years = [part for part in parts if part.isdigit() and len(part) == 4]
    others = months + [int(part) for part in parts if part.isdigit() and len(part) < 4]
    if len(years) != 1 or len(months) > 1 or len(others) != 2 or re.search(r"\d{5}", text):
        raise ValueError("it needs a day, a month and a year of four digits")
    first, second = others
    if months or parts[0] == years[0]:
        day_first = False
    elif day_first is not None and (second if day_first else first) > 12:
        raise AmbiguousError(f"it has no month {'second' if day_first else 'first'}, as other rows have")
    elif day_first is None and not (day_first := "." in text or first > 12 or first == second) and second <= 12:
        readings = f"{first} {calendar.month_name[second]} or {second} {calendar.month_name[first]}"
        raise AmbiguousError(f"it could be {readings}")
    return date(int(years[0]), *((second, first) if day_first else (first, second)))

"""Times as measurement headers and Envisat products write them. A time with no zone is UTC.

dateutil reads UTC+2 as two hours behind, drops a zone that it does not know and fills a missing day from today's date.
It also has no leap second and no day of the year.
"""

import calendar
import re
from collections.abc import Iterable
from contextlib import suppress
from datetime import UTC, date, datetime, time, timedelta, timezone

_MONTHS = ("JAN", "FEB", "MAR", "APR", "MAY", "JUN", "JUL", "AUG", "SEP", "OCT", "NOV", "DEC")
_ZONE_HOURS = {"": 0, "Z": 0, "UT": 0, "UTC": 0, "GMT": 0, "CET": 1, "CEST": 2, "MEZ": 1, "MESZ": 2}
_YEAR_LAST = re.compile(r"\s*(\d\d?)[-/. ]+(\d\d?)[-/. ]+\d{4}")
_TIME = re.compile(
    r"(?P<date>.+?)(T|_|,?\s+)(?P<hour>\d{1,2}):?(?P<minute>\d\d)(:?(?P<second>\d\d)([.,](?P<fraction>\d+))?)?"
    r"\s*(?P<half>[AP]M)?\s*(?P<zone>[A-Z]*)\s*((?P<sign>[-+])(?P<hours>\d{1,2})(:?(?P<minutes>\d\d))?)?"
)


def parse_time(text: str, day_first: bool | None = None, time_of_day: time | None = None) -> datetime:
    """Raises ValueError with the cause. `day_first` settles 02/01/2003, and a date alone needs `time_of_day`."""
    text = text.strip().upper()[:80]
    if time_of_day is not None and not re.search(r"\d:\d\d|\dT\d", text):
        return datetime.combine(_date(text, day_first), time_of_day, UTC)
    if not (found := _TIME.fullmatch(text)):
        raise ValueError("is no date with a time of day; write it as 2012-03-19T17:40:00Z")
    if found["zone"] not in _ZONE_HOURS:
        raise ValueError(f"has the zone {found['zone']}, which is unknown or ambiguous; write its offset, as +01:00")
    offset = timedelta(hours=int(found["hours"] or 0), minutes=int(found["minutes"] or 0))
    if offset and _ZONE_HOURS[found["zone"]]:
        raise ValueError("has both a named zone and an offset; keep one")
    offset = (-offset if found["sign"] == "-" else offset) + timedelta(hours=_ZONE_HOURS[found["zone"]])
    hour = int(found["hour"])
    if found["half"] and hour <= 12:
        hour = hour % 12 + 12 * (found["half"] == "PM")
    second, microsecond = int(found["second"] or 0), int((found["fraction"] or "").ljust(6, "0")[:6])
    day = _date(found["date"], day_first)
    try:
        clock = time(hour, int(found["minute"]), second - (second == 60), microsecond)  # Of a leap second too.
        return datetime.combine(day, clock, timezone(offset)).astimezone(UTC)
    except (ValueError, OverflowError) as error:
        raise ValueError(f"is no valid time ({error})") from error


def parse_date(text: str, day_first: bool | None = None) -> date:
    """A day, with or without a time. Raises ValueError, whose message is the cause."""
    return parse_time(text, day_first, time(0)).date()


def shows_day_first(texts: Iterable[str]) -> bool | None:
    """By the first date that settles it, as 13/01/2003 does. A later one in the other order is then no valid date."""
    for found in filter(None, map(_YEAR_LAST.match, texts)):
        if max(first := int(found[1]), int(found[2])) > 12:
            return first > 12
    return None


def envisat_time(when: datetime) -> str:
    """19-MAR-2012 17:40:00.000000, whatever the locale."""
    return f"{when:%d}-{_MONTHS[when.month - 1]}-{when:%Y %H:%M:%S.%f}"


def _date(text: str, day_first: bool | None) -> date:
    with suppress(ValueError):
        return date.fromisoformat(text)
    if re.fullmatch(r"\d{5}([.,]\d+)?", text):
        raise ValueError("could be a spreadsheet's count of days or a modified Julian date; write it as 2012-03-19")
    if found := re.fullmatch(r"([1-9]\d{3})[-/:_ ]?(\d{3})", text):
        if not 1 <= int(found[2]) <= 365 + calendar.isleap(int(found[1])):
            raise ValueError(f"is no valid date ({found[1]} has no day {int(found[2])})")
        return date(int(found[1]), 1, 1) + timedelta(days=int(found[2]) - 1)
    parts = re.findall(r"\d+|[A-Z]+", text)
    months = [_MONTHS.index(part[:3]) + 1 for part in parts if part[:3] in _MONTHS]
    years = [part for part in parts if part.isdigit() and len(part) == 4]
    others = months + [int(part) for part in parts if part.isdigit() and len(part) < 4]
    if len(years) != 1 or len(months) > 1 or len(others) != 2 or re.search(r"\d{5}", text):
        raise ValueError("needs a day, a month and a year of four digits; write it as 2012-03-19T17:40:00Z")
    first, second = others
    if months or parts[0] == years[0]:
        day_first = False
    elif day_first is not None and (second if day_first else first) > 12:
        raise ValueError(f"has no month {'second' if day_first else 'first'}, as other rows have; use one order")
    elif day_first is None and not (day_first := "." in text or first > 12 or first == second) and second <= 12:
        readings = f"{first} {calendar.month_name[second]} or {second} {calendar.month_name[first]}"
        raise ValueError(f"could be {readings}; write the year first, as 2012-03-19")
    try:
        return date(int(years[0]), *((second, first) if day_first else (first, second)))
    except ValueError as error:
        raise ValueError(f"is no valid date ({error})") from error

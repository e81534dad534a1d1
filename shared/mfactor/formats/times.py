"""Times as measurement headers and Envisat products write them. A time with no zone is UTC."""

import calendar
import re
from collections.abc import Iterable
from contextlib import suppress
from datetime import UTC, date, datetime, timedelta, timezone

_MONTHS = ("JAN", "FEB", "MAR", "APR", "MAY", "JUN", "JUL", "AUG", "SEP", "OCT", "NOV", "DEC")
_ZONE_HOURS = {"": 0, "Z": 0, "UT": 0, "UTC": 0, "GMT": 0, "CET": 1, "CEST": 2, "MEZ": 1, "MESZ": 2}
_YEAR_LAST = re.compile(r"\s*(\d\d?)[-/. ]+(\d\d?)[-/. ]+\d{4}")
_TIME = re.compile(
    r"(?P<date>.+?)(T|_|,?\s+)(?P<hour>\d{1,2}):?(?P<minute>\d\d)(:?(?P<second>\d\d)([.,](?P<fraction>\d+))?)?"
    r"\s*(?P<half>[AP]M)?\s*(?P<zone>[A-Z]*)\s*((?P<sign>[-+])(?P<hours>\d{1,2})(:?(?P<minutes>\d\d))?)?"
)


def parse_time(text: str, day_first: bool | None = None) -> datetime:
    """Raises ValueError, whose message is the cause. `day_first` is what other dates have shown about 02/01/2003."""
    found = _TIME.fullmatch(text.strip().upper()[:80])
    if not found:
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
    year, month, day = _date(found["date"], day_first)
    try:
        # A leap second counts as the second before it.
        local = datetime(
            year, month, day, hour, int(found["minute"]), second - (second == 60), microsecond, timezone(offset)
        )
        return local.astimezone(UTC)
    except (ValueError, OverflowError) as error:
        raise ValueError(f"is no valid time ({error})") from error


def parse_date(text: str, day_first: bool | None = None) -> date:
    """A day, with or without a time. Raises ValueError, whose message is the cause."""
    with suppress(ValueError):
        return date.fromisoformat(text)
    if re.search(r"\d:\d\d", text):
        return parse_time(text, day_first).date()
    year, month, day = _date(text.strip().upper(), day_first)
    try:
        return date(year, month, day)
    except ValueError as error:
        raise ValueError(f"is no valid date ({error})") from error


def shows_day_first(texts: Iterable[str]) -> bool | None:
    """By the first date that settles it, as 13/01/2003 does. A later one in the other order is then no valid date."""
    for found in filter(None, map(_YEAR_LAST.match, texts)):
        if max(first := int(found[1]), int(found[2])) > 12:
            return first > 12
    return None


def envisat_time(time: datetime) -> str:
    """19-MAR-2012 17:40:00.000000, whatever the locale."""
    return f"{time:%d}-{_MONTHS[time.month - 1]}-{time:%Y %H:%M:%S.%f}"


def _date(text: str, day_first: bool | None) -> tuple[int, int, int]:
    if found := re.fullmatch(r"([1-9]\d{3})[-/:_ ]?(\d{3})", text):
        year, day_of_year = int(found[1]), int(found[2])
        if not 1 <= day_of_year <= 365 + calendar.isleap(year):
            raise ValueError(f"is no valid date ({year} has no day {day_of_year})")
        return (date(year, 1, 1) + timedelta(days=day_of_year - 1)).timetuple()[:3]
    if re.fullmatch(r"\d{8}", text):
        return int(text[:4]), int(text[4:6]), int(text[6:])
    if re.fullmatch(r"\d{5}([.,]\d+)?", text):
        raise ValueError("could be a spreadsheet's count of days or a modified Julian date; write it as 2012-03-19")
    parts = re.findall(r"\d+|[A-Z]+", text)
    numbers = [part for part in parts if part.isdigit()]
    months = [_MONTHS.index(part[:3]) + 1 for part in parts if part[:3] in _MONTHS]
    years = [part for part in numbers if len(part) == 4]
    if len(years) != 1 or len(months) > 1 or len(numbers) + len(months) != 3:
        raise ValueError("needs a day, a month and a year of four digits; write it as 2012-03-19T17:40:00Z")
    year, others = int(years[0]), [int(part) for part in numbers if part != years[0]]
    if months:
        return year, months[0], others[0]
    first, second = others
    if parts[0] == years[0]:
        return year, first, second
    if day_first is not None:
        if (second if day_first else first) > 12:
            raise ValueError(f"has no month {'second' if day_first else 'first'}, as other rows have; use one order")
        return (year, second, first) if day_first else (year, first, second)
    if "." in text or first > 12 or first == second:
        return year, second, first
    if second > 12:
        return year, first, second
    raise ValueError(
        f"could be {first} {calendar.month_name[second]} or {second} {calendar.month_name[first]}; "
        "write the year first, as 2012-03-19"
    )

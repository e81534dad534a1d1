"""The data clock: the time of the newest measurement whose date can be believed."""

from collections.abc import Iterable
from datetime import date, datetime, timedelta
from itertools import takewhile

# A measurement moves the clock only if another was taken this shortly before it: a weekly state still does.
MAX_CONFIRMATION_GAP = timedelta(days=7)
# Where a daily record breaks off for longer, a few later files are more likely misdated than its resumption.
LEAP = timedelta(days=60)
# A record is daily if it has so many days within that span, and has resumed once it has as many again.
DAILY_DAYS, DAILY_SPAN = 7, timedelta(days=28)


def data_clock(times: Iterable[datetime]) -> datetime | None:
    """`times` run newest first, and only the last week or so of them is read."""
    remaining, days = iter(times), set[date]()
    newest = later = None
    for time in remaining:
        if later and newest and later - time > LEAP:
            before = [time, *takewhile((time - DAILY_SPAN).__le__, remaining)]
            return data_clock(before) if len({time.date() for time in before}) >= DAILY_DAYS else newest
        if later and not newest and later - time <= MAX_CONFIRMATION_GAP:
            newest = later
        later = time
        days |= {time.date()} if newest else set()
        if len(days) >= DAILY_DAYS:
            break
    return newest

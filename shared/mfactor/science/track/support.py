"""The days of a window: those around a span, and further ones where a light path has too few."""

from collections import Counter
from collections.abc import Callable, Collection, Iterable
from datetime import date, timedelta
from typing import TypeVar

from mfactor.science import constants as const
from mfactor.science.instrument.profile import PathName, Profile

T = TypeVar("T")


def read_outward(
    edge: date,
    near: timedelta,
    count: int,
    days: Iterable[tuple[date, Collection[PathName], T]],
    read: Callable[[T], Collection[PathName]],
    profile: Profile,
) -> None:
    """Go through the `days` from one edge of the span outward, each with the paths that it may have.

    `read` is called for those that belong to the window, and says which of their paths can be used.
    """
    wanted = Counter(dict.fromkeys(profile.measured, 1) | dict.fromkeys(profile.residual_paths, count))
    for day, paths, item in days:
        if abs(day - edge) > const.WINDOW_REACH:
            wanted = Counter({path: wanted[path] for path in wanted if path in profile.residual_paths})
        if abs(day - edge) <= near or wanted.keys() & set(paths):
            wanted -= Counter(read(item))
        elif not wanted:
            return

"""The pixels that are not to be used, each from its first to its last bad day."""

from dataclasses import dataclass
from datetime import date
from functools import cached_property
from hashlib import sha256
from typing import Literal

import numpy as np

from mfactor.arrays import Integers, Mask


@dataclass(frozen=True, order=True)
class BadInterval:
    """Both days are included. "dead" and "erratic" were found in the record; "listed" comes from the user's table."""

    pixel: int
    first_day: date = date.min
    last_day: date = date.max
    kind: Literal["listed", "dead", "erratic"] = "listed"

    def covers(self, other: "BadInterval") -> bool:
        return self.pixel == other.pixel and self.first_day <= other.first_day and other.last_day <= self.last_day


@dataclass(frozen=True, eq=False)
class BadPixels:
    """`pixels` is the size of the detector. A pixel may have several intervals."""

    pixels: int
    intervals: tuple[BadInterval, ...] = ()

    def on(self, day: date) -> Mask:
        pixel, first, last = self._columns
        bad = np.zeros(self.pixels, dtype=bool)
        bad[pixel[(first <= day.toordinal()) & (day.toordinal() <= last)]] = True
        return bad

    def digest_on(self, *days: date) -> str:
        """A digest of these days' masks alone, which an interval at another time does not change."""
        return sha256(b"".join(np.packbits(self.on(day)).tobytes() for day in days)).hexdigest()

    @cached_property
    def _columns(self) -> Integers:
        rows = [
            (interval.pixel, interval.first_day.toordinal(), interval.last_day.toordinal())
            for interval in self.intervals
        ]
        return np.array(rows, dtype=np.int64).reshape(-1, 3).T

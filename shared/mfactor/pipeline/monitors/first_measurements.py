"""The first measurement of each state that has none on the reference day. The others are divided by it."""

import time
from collections.abc import Iterable, Sequence
from datetime import date
from itertools import chain

from mfactor.archive.measurements import Archive, Entry
from mfactor.science.instrument.measurement import Measurement
from mfactor.science.instrument.profile import Profile

# A search may list the whole archive. Its result is kept for so many times as long as it took.
KEPT_FOR = 50


class FirstMeasurements:
    def __init__(self, archive: Archive, profile: Profile) -> None:
        self._archive, self._profile = archive, profile
        self._firsts: dict[str, Entry | None] = {}
        self._kept_until = 0.0

    def of_states_beside(self, references: Iterable[Entry]) -> list[Entry]:
        """The first after the reference day, or else the last before it."""
        kinds = {state.kind for state in self._profile.states} - {entry.kind for entry in references}
        if kinds != self._firsts.keys() or time.monotonic() > self._kept_until:
            start = time.monotonic()
            self._firsts = self._searched(kinds)
            self._kept_until = start + KEPT_FOR * (time.monotonic() - start)
        return sorted(filter(None, self._firsts.values()))

    def notice(self, entries: Sequence[Entry]) -> None:
        """Search again if one of these would come first."""
        for entry in (entry for entry in entries if entry.kind in self._firsts and self._is_usable(entry)):
            if not (known := self._firsts[entry.kind]) or self._order(entry) < self._order(known):
                self.forget()

    def forget(self) -> None:
        self._kept_until = 0.0

    def _searched(self, kinds: set[str]) -> dict[str, Entry | None]:
        firsts, day, name = dict[str, Entry | None](), self._profile.reference_day, Measurement.instrument
        for other in chain(self._archive.days(name, first=day), self._archive.days(name, last=day, newest_first=True)):
            if firsts.keys() == kinds:
                break
            for entry in filter(self._is_usable, self._archive.entries(name, other)):
                firsts |= {entry.kind: entry} if entry.kind in kinds - firsts.keys() else {}
        return dict.fromkeys(kinds) | firsts

    def _order(self, entry: Entry) -> tuple[bool, int]:
        days = (entry.time.date() - self._profile.reference_day).days
        return days < 0, abs(days)

    def _is_usable(self, entry: Entry) -> bool:
        usable_from = {state.kind: state.usable_from for state in self._profile.states}
        return entry.time.date() >= usable_from.get(entry.kind, date.max)

"""Orbit numbers, the time grid that is locked to the orbit, and events by orbit or by date."""

import math
from collections.abc import Collection
from dataclasses import dataclass
from datetime import date, datetime, timedelta
from typing import Literal

EventKind = Literal["decontamination", "recovery", "unavailable", "gain_change", "source_change"]

# These happen on one day, and last. The others are spans in which the instrument is not in its usual state.
CHANGES: tuple[EventKind, ...] = ("gain_change", "source_change")


@dataclass(frozen=True)
class OrbitPhase:
    """A stretch of the mission with one orbital period."""

    start: datetime
    period_s: float
    grid_tick: datetime
    known_orbit: int
    known_orbit_start: datetime


@dataclass(frozen=True)
class Orbit:
    phases: tuple[OrbitPhase, ...]

    def number_at(self, time: datetime) -> int:
        phase = self._phase(time)
        return phase.known_orbit + math.floor((time - phase.known_orbit_start).total_seconds() / phase.period_s)

    def first_tick_from(self, time: datetime) -> datetime:
        """The first tick of the grid at or after `time`, rounded to the second."""
        phase = self._phase(time)
        ticks = math.ceil((time - phase.grid_tick).total_seconds() / phase.period_s)
        tick = phase.grid_tick + timedelta(seconds=ticks * phase.period_s + 0.5)
        return tick.replace(microsecond=0)

    def days_of(self, first_orbit: int, last_orbit: int) -> tuple[date, date]:
        return self._start_of(first_orbit).date(), self._start_of(last_orbit + 1).date()

    def _start_of(self, number: int) -> datetime:
        starts = [
            (phase, phase.known_orbit_start + timedelta(seconds=(number - phase.known_orbit) * phase.period_s))
            for phase in self.phases
        ]
        return next((start for phase, start in reversed(starts) if phase.start <= start), starts[0][1])

    def period_s(self, time: datetime) -> float:
        return self._phase(time).period_s

    def _phase(self, time: datetime) -> OrbitPhase:
        return next((phase for phase in reversed(self.phases) if phase.start <= time), self.phases[0])


@dataclass(frozen=True, order=True)
class Event:
    """An inclusive range of orbits in which the instrument was not in its usual state."""

    first_orbit: int
    last_orbit: int
    kind: EventKind

    def __str__(self) -> str:
        return f"{self.kind} of orbits {self.first_orbit}-{self.last_orbit}"

    def covers(self, orbit: int) -> bool:
        return self.first_orbit <= orbit <= self.last_orbit


@dataclass(frozen=True)
class DatedEvent:
    """An event as an inclusive range of days. One that lasts for good ends on `date.max`.

    `state` is None for an event of all states.
    """

    first_day: date
    last_day: date
    kind: EventKind
    state: int | None = None

    def __str__(self) -> str:
        whose = f" of state {self.state}" * (self.state is not None)
        if self.last_day == date.max:
            return f"{self.kind}{whose} from {self.first_day}"
        return f"{self.kind}{whose} of {self.first_day} to {self.last_day}"

    def __lt__(self, other: "DatedEvent") -> bool:
        return (self.first_day, str(self)) < (other.first_day, str(other))

    def covers(self, day: date) -> bool:
        return self.first_day <= day <= self.last_day

    def problem(self, states: Collection[int]) -> str | None:
        """Why an instrument with these states cannot have had it."""
        if self.last_day < self.first_day:
            return "has no range, as it ends before it starts"
        if self.state is not None and self.state not in states:
            return f"names none of the states {sorted(states)}"
        if self.state is not None and self.kind not in ("unavailable", "source_change"):
            return "holds for all states, so it can name none"
        if self.state is None and self.kind == "source_change":
            return "needs the state whose source has changed"
        if self.kind in CHANGES and self.last_day != date.max:
            return "lasts, so it has no last day; a change back is a further event"
        if self.kind in ("decontamination", "recovery") and self.last_day == date.max:
            return "needs a last day"
        return None

"""Orbit numbers, the time grid that is locked to the orbit, and events by orbit."""

import math
from dataclasses import dataclass
from datetime import datetime, timedelta
from typing import Literal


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

    def period_s(self, time: datetime) -> float:
        return self._phase(time).period_s

    def _phase(self, time: datetime) -> OrbitPhase:
        return next((phase for phase in reversed(self.phases) if phase.start <= time), self.phases[0])


@dataclass(frozen=True, order=True)
class Event:
    """An inclusive range of orbits in which the instrument was not in its usual state."""

    first_orbit: int
    last_orbit: int
    kind: Literal["decontamination", "recovery", "unavailable"]

    def covers(self, orbit: int) -> bool:
        return self.first_orbit <= orbit <= self.last_orbit

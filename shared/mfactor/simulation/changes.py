"""What happens to an instrument in orbit: its gain steps, a spare diffuser takes over, and its lamp dies."""

from dataclasses import dataclass, field, replace
from datetime import date, timedelta
from typing import Self

import numpy as np

from mfactor.arrays import Floats
from mfactor.science.instrument.orbit import DatedEvent
from mfactor.science.instrument.pixels import PixelGrid
from mfactor.science.instrument.profile import Profile, State

# The three events fall into these shares of the mission, in any order, so that each can be judged by itself.
SLOTS = ((0.2, 0.42), (0.47, 0.68), (0.73, 0.93))
# A step's size in the logarithm, the share by which that differs from blue to red, and each channel's own 1 sigma.
STEP, STEP_TILT, GAIN_BY_CHANNEL = (0.015, 0.04), 0.3, 0.002
# The share of the instruments whose most frequent state pauses for the others, so that no two ever share a day.
EXCLUSIVE_SHARE = 0.5


@dataclass(frozen=True, eq=False)
class Changes:
    """`gain` and `spare_level` are factors by pixel. The spare's film is that of `spare_surface`, and starts again.

    `first_days` has each state's first measurement, if the states keep calendars of their own.
    """

    profile: Profile
    events: tuple[DatedEvent, ...]
    gain: Floats
    spare_level: Floats
    spare_surface: str | None
    first_days: dict[int, date] = field(default_factory=dict)
    is_exclusive: bool = False

    @classmethod
    def draw(cls, profile: Profile, seed: int, last_day: date) -> Self:
        """The spare needs a solar state with a surface of its own, and the lamp a state. Else they are left out."""
        random, span = np.random.default_rng([seed, 16]), last_day - profile.reference_day
        gain_day, spare_day, lamp_day = (
            profile.reference_day + random.uniform(*s) * span for s in random.permutation(SLOTS)
        )
        spares = (
            (state, surface) for state in profile.states if state.is_solar for surface in _own_surfaces(state, profile)
        )
        spare, surface = next(spares, (None, None))
        events = [DatedEvent(gain_day, date.max, "gain_change", None)]
        events += [DatedEvent(spare_day, date.max, "source_change", spare.id)] if spare else []
        events += [DatedEvent(lamp_day, date.max, "unavailable", s.id) for s in profile.states if s.source == "lamp"]
        by_channel = profile.by_pixel(random.normal(0, GAIN_BY_CHANNEL, len(profile.channels)))
        gain, level = _step(random, profile) * np.exp(by_channel), _step(random, profile)
        return cls(profile, tuple(sorted(events, key=lambda event: event.first_day)), gain, level, surface)

    def staggered(self, seed: int) -> Self:
        """With no complete day. Only the most frequent state is measured on the reference day."""
        random, (usual, *rare) = np.random.default_rng([seed, 17]), self._by_cadence()
        offsets = {state.id: int(random.integers(1, max(state.every_days, 2))) for state in rare} | {usual.id: 0}
        first_days = {state: self.profile.reference_day + timedelta(days) for state, days in offsets.items()}
        return replace(self, first_days=first_days, is_exclusive=bool(random.random() < EXCLUSIVE_SHARE))

    def columns(self) -> dict[str, list[object]]:
        """Those of the events table that declares them."""
        rows = [(e.first_day, "", e.kind, "" if e.state is None else e.state) for e in self.events]
        return dict(zip(("first_day", "last_day", "kind", "state"), map(list, zip(*rows, strict=True)), strict=True))

    def since(self, kind: str, day: date, state: State | None = None) -> date | None:
        """The first day of the event of this kind and state, once it has come."""
        firsts = (e.first_day for e in self.events if e.kind == kind and (not state or e.state == state.id))
        return next((first for first in firsts if first <= day), None)

    def gain_on(self, day: date) -> Floats | float:
        return self.gain if self.since("gain_change", day) else 1.0

    def level(self, state: State, day: date) -> Floats | float:
        return self.spare_level if self.since("source_change", day, state) else 1.0

    def planned(self, day: date) -> list[State]:
        """By the states' own calendars. Of two rare states that are due, the rarer waits a day."""
        usual, *rare = self._by_cadence()
        waiting = self._due(rare, day - timedelta(1))[1:]
        chosen = (self._due(rare, day) or waiting)[:1]
        return chosen if chosen and self.is_exclusive else [*self._due([usual], day), *chosen]

    def _due(self, states: list[State], day: date) -> list[State]:
        ages = ((state, (day - self.first_days[state.id]).days) for state in states)
        return [state for state, days in ages if days >= 0 and days % state.every_days == 0]

    def _by_cadence(self) -> list[State]:
        return sorted(self.profile.states, key=lambda state: state.every_days)


def _own_surfaces(state: State, profile: Profile) -> list[str]:
    others = {r.surface for name, path in profile.paths.items() if name != state.path for r in path.reflections}
    return [r.surface for r in profile.paths[state.path].reflections if r.surface not in others]


def _step(random: np.random.Generator, grid: PixelGrid) -> Floats:
    colour = np.log(grid.nominal_wavelength_nm)
    tilt = random.uniform(-STEP_TILT, STEP_TILT) * (colour - colour.mean()) / (np.ptp(colour) or 1.0)
    return np.exp(random.choice([-1, 1]) * random.uniform(*STEP) * (1 + tilt))

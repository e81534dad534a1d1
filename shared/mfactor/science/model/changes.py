"""Changes of the instrument in orbit, declared or found (ATBD section 4.5)."""

from dataclasses import dataclass
from datetime import date
from typing import Literal

import numpy as np

from mfactor.arrays import Floats
from mfactor.science.instrument.keydata import Instrument
from mfactor.science.instrument.orbit import DatedEvent
from mfactor.science.instrument.profile import Profile

ChangeKind = Literal["gain", "source", "film", "decontamination"]


@dataclass(frozen=True, eq=False)
class Change:
    """From `first_day` on, as `date.toordinal` counts. Only that of a source has a `state`.

    A ramp grows evenly, and has its size `ramp_days` later. `modes` are the spectra that it may have, by bin, if
    they are not those of any step.
    """

    kind: ChangeKind
    first_day: float
    state: int | None = None
    ramp_days: float = 0.0
    modes: Floats | None = None

    def course(self, days: Floats | float) -> Floats:
        since = np.asarray(days) - self.first_day
        return np.maximum(since, 0.0) / self.ramp_days if self.ramp_days else 1.0 * (since >= 0)

    @property
    def name(self) -> str:
        """That of its effect's part."""
        return f"{self.kind} {self.state} {self.first_day:.0f} {self.ramp_days:.0f}"


def declared_changes(instrument: Instrument) -> list[Change]:
    kinds: dict[str, ChangeKind] = {"gain_change": "gain", "source_change": "source"}
    events = (event for event in instrument.keydata.dated_events if event.kind in kinds)
    return [
        *(Change(kinds[event.kind], event.first_day.toordinal(), event.state) for event in events),
        # One by orbits may be over before its last day's measurements.
        *(
            Change("decontamination", last.toordinal() + isinstance(event, DatedEvent))
            for _, last, event in instrument.decontaminations
        ),
    ]


def restarts(instrument: Instrument) -> dict[str, list[float]]:
    """The days on which each surface is a new one: those of a source that alone sees it, as a spare diffuser."""
    profile = instrument.profile
    changes = [change for change in declared_changes(instrument) if change.state is not None]
    return {
        surface: sorted(change.first_day for change in changes if states_behind(surface, profile) == {change.state})
        for surface in profile.surfaces
    }


def states_behind(surface: str, profile: Profile) -> set[int | None]:
    """None stands for a path that no state measures, and for the Earth's."""
    paths = [name for name, path in profile.paths.items() if surface in {r.surface for r in path.reflections}]
    states: set[int | None] = {state.id for path in paths for state in profile.states_of(path)}
    return states | {None for path in paths if path == profile.earth_path or not profile.states_of(path)}


def last_of(starts: list[float], days: Floats, otherwise: float) -> Floats:
    """For each day, the last of the sorted starts that is not after it."""
    return np.array([otherwise, *starts])[np.searchsorted(starts, days, "right")]


def breaks_of(instrument: Instrument) -> list[date]:
    """The days on which anything may step."""
    days = {date.fromordinal(int(change.first_day)) for change in declared_changes(instrument)}
    return sorted(days | set(instrument.breaks))

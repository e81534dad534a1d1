"""Choose one measurement for each light path from those of a day (Bramstedt 2014, 2.4.1 and 4.7)."""

from collections.abc import Iterable
from datetime import UTC, datetime, timedelta

from mfactor.science.instrument.measurement import Measurement
from mfactor.science.instrument.profile import PathName, Profile


def is_usable(measurement: Measurement, profile: Profile) -> bool:
    state = profile.state(measurement.state)
    return (
        not measurement.partial
        and measurement.orbit not in state.corrupted_orbits
        and measurement.time.date() >= state.usable_from
    )


def is_preferred(measurement: Measurement, profile: Profile) -> bool:
    """Whether the state was the regular one for its light path at the time."""
    state = profile.state(measurement.state)
    return state.preferred_from <= measurement.time.date() <= state.preferred_until


def select_monitoring_set(measurements: Iterable[Measurement], profile: Profile) -> dict[PathName, Measurement]:
    candidates: dict[PathName, list[Measurement]] = {}
    for measurement in sorted(measurements, key=lambda m: (m.time, m.state)):
        if is_usable(measurement, profile):
            candidates.setdefault(profile.state(measurement.state).path, []).append(measurement)
    chosen = {
        path: min(of_path, key=lambda m: (not is_preferred(m, profile), _from_usual_hours(m.time, profile)))
        for path, of_path in candidates.items()
    }
    for path in candidates:
        if (later := profile.paths[path].precedes) and later in chosen:
            earlier = [m for m in candidates[path] if m.time < chosen[later].time]
            chosen[path] = earlier[-1] if earlier else candidates[path][0]
    return {path: chosen[path] for path in profile.paths if path in chosen}


def select_references(measurements: Iterable[Measurement], profile: Profile) -> dict[int, Measurement]:
    """One measurement for each state of the reference day. One without radiometric calibration wins."""
    usable = [m for m in measurements if is_usable(m, profile)]
    plain_states = {m.state for m in usable if not m.radiometric}
    usable = [m for m in usable if not (m.radiometric and m.state in plain_states)]
    references = {}
    for state in profile.states:
        candidates_of_state = [m for m in usable if m.state == state.id or profile.state(m.state).path != state.path]
        if chosen := select_monitoring_set(candidates_of_state, profile).get(state.path):
            references[state.id] = chosen
    return references


def select_adjacent_spectra(measurements: Iterable[Measurement], profile: Profile) -> tuple[Measurement, ...]:
    """The solar spectra among those of the profile's `adjacent_days`."""
    solar = {state.id for state in profile.states if state.is_solar}
    return tuple(m for m in measurements if m.state in solar and is_usable(m, profile))


def _from_usual_hours(time: datetime, profile: Profile) -> timedelta:
    start, stop = (datetime.combine(time.date(), hour, UTC) for hour in profile.usual_hours_utc)
    return abs(time - (start + (stop - start) / 2))

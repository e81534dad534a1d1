"""Refuse measurements that cannot be what they claim."""

from datetime import datetime, timedelta

import numpy as np

from mfactor.errors import InputError
from mfactor.instrument.keydata import Instrument
from mfactor.instrument.measurement import Measurement
from mfactor.instrument.profile import Profile

# Wide enough for any orbit numbering, and narrow enough for a wrong year.
ORBIT_TOLERANCE = timedelta(days=100)


def check_measurement(measurement: Measurement, instrument: Instrument, now: datetime) -> None:
    profile = instrument.profile
    problem = (
        _state_problem(measurement, profile)
        or _time_problem(measurement, profile, now)
        or profile.angle_problem(measurement.state, measurement.esm_deg, measurement.asm_deg)
        or _signal_problem(measurement, instrument)
    )
    if problem:
        raise InputError(f"{measurement.source}: {problem}")


def _state_problem(measurement: Measurement, profile: Profile) -> str | None:
    known = sorted(state.id for state in profile.states)
    if measurement.state not in known:
        return f"state {measurement.state} is no monitoring state; expected one of {known}"
    return None


def _time_problem(measurement: Measurement, profile: Profile, now: datetime) -> str | None:
    time = measurement.time
    if time < profile.launch:
        return f"dated {time:%Y-%m-%d}, before the launch on {profile.launch:%Y-%m-%d}; correct the time"
    if time > now + timedelta(days=1):
        return f"dated {time:%Y-%m-%d}, which is in the future; correct the time"
    expected = profile.orbit.number_at(time)
    if abs(measurement.orbit - expected) * profile.orbit.period_s(time) > ORBIT_TOLERANCE.total_seconds():
        return (
            f"dated {time:%Y-%m-%d}, near orbit {expected}, but it names orbit {measurement.orbit}; "
            "correct the time or the orbit"
        )
    return None


def _signal_problem(measurement: Measurement, instrument: Instrument) -> str | None:
    healthy = ~(instrument.profile.blind | instrument.keydata.bad_pixels)
    if not measurement.partial and np.isfinite(measurement.signal[healthy]).mean() < 0.5:
        return "most of the signal is not finite"
    return None

"""Refuse measurements that cannot be what they claim."""

from datetime import datetime, timedelta
from typing import NamedTuple

import numpy as np

from mfactor.arrays import Floats, Mask
from mfactor.errors import InputError, ReferenceMismatchError
from mfactor.science.instrument.keydata import Instrument
from mfactor.science.instrument.measurement import AnyMeasurement, Measurement
from mfactor.science.instrument.profile import Profile
from mfactor.science.statistics import median
from mfactor.science.units import SECONDS_A_DAY

# A channel's mean offset from the profile's rough grid, and from its reference's. Real shifts are below a pixel.
NOMINAL_GRID_TOLERANCE_PIXELS, REFERENCE_GRID_TOLERANCE_PIXELS = 5.0, 1.0
# The relative difference allowed between a band's wavelength in a file and in the profile.
BAND_TOLERANCE = 0.02
# A channel's median signal over its median step between pixels. A dark spectrum has about 1 or less.
MIN_SIGNAL_TO_SCATTER = 3.0
# Well outside what the limits on the m-factor could describe.
MIN_LEVEL, MAX_LEVEL = 0.05, 20.0
# A single pixel may be this many times as far off the grid as the channel's mean.
WORST_PIXEL_FACTOR = 3
# Every 16th pixel gives the level of a spectrum well enough.
LEVEL_STEP_PIXELS = 16
# A channel with values in fewer of its pixels counts as missing.
MIN_CHANNEL_SHARE = 0.1
# A channel is saturated if this share of its pixels has its largest value, to single precision.
SATURATED_SHARE, SATURATION_TOLERANCE = 0.05, 1e-6


class _Problem(NamedTuple):
    code: str
    text: str


def check_time(measurement: AnyMeasurement, launch: datetime, now: datetime) -> None:
    if not launch <= measurement.time <= now + timedelta(days=1):
        when = "in the future" if measurement.time > now else f"before the launch on {launch:%Y-%m-%d}"
        raise InputError(
            f"{measurement.source}: dated {measurement.time.date()}, which is {when}; correct the time",
            code="outside_mission",
        )


def check_measurement(measurement: Measurement, instrument: Instrument, now: datetime) -> None:
    """The checks that need no reference."""
    profile, known = instrument.profile, sorted(state.id for state in instrument.profile.states)
    if measurement.state not in known:
        raise InputError(
            f"{measurement.source}: state {measurement.state} is none of the monitoring states {known}",
            code="unknown_state",
        )
    check_time(measurement, profile.launch, now)
    with np.errstate(all="ignore"):
        problem = (
            _angle_problem(measurement, profile)
            or _grid_problem(measurement, profile.nominal_wavelength_nm, NOMINAL_GRID_TOLERANCE_PIXELS, profile)
            or _signal_problem(measurement, instrument)
        )
    if problem:
        raise InputError(f"{measurement.source}: {problem.text}", code=problem.code)


def check_orbit(measurement: Measurement, profile: Profile, max_offset: int) -> None:
    """A time that is days off would advance the data clock, and bring a delivery early."""
    if not profile.orbit:
        return
    time, expected = measurement.time, profile.orbit.number_at(measurement.time)
    if abs(offset := measurement.orbit - expected) > max_offset:
        days = abs(offset) * profile.orbit.period_s(time) / SECONDS_A_DAY
        raise InputError(
            f"{measurement.source}: dated {time.date()}, near orbit {expected}, but it names orbit "
            f"{measurement.orbit}, "
            f"{days:.1f} days {'later' if offset > 0 else 'earlier'}; correct one, or raise ingest.max_orbit_offset",
            code="other_orbit",
        )


def check_against_reference(
    measurement: Measurement, reference: Measurement, instrument: Instrument, max_level: float = MAX_LEVEL
) -> None:
    """The checks against the reference, which must be of the same state and calibration."""
    profile = instrument.profile
    problem = _grid_problem(measurement, reference.wavelength_nm, REFERENCE_GRID_TOLERANCE_PIXELS, profile)
    usable = instrument.healthy_pixels(measurement) & instrument.healthy_pixels(reference) & (reference.signal > 0)
    sample = np.r_[np.flatnonzero(usable & ~profile.bands)[::LEVEL_STEP_PIXELS], np.flatnonzero(usable & profile.bands)]
    with np.errstate(over="ignore"):
        level = median(measurement.signal[sample] / reference.signal[sample]) if sample.size else 1.0
    if not problem and not MIN_LEVEL <= level <= max_level:
        code, what = ("too_dim", "has almost no signal") if level < MIN_LEVEL else ("too_bright", "is far too bright")
        problem = _Problem(code, f"{what}, {level:.2g} times that of its reference; if it is sound, their units differ")
    if problem:
        raise ReferenceMismatchError(
            f"{measurement.source}: {problem.text} (the reference is {reference.source})", code=problem.code
        )


def _angle_problem(measurement: Measurement, profile: Profile) -> _Problem | None:
    text = profile.paths[profile.state(measurement.state).path].angle_problem(measurement.angles_deg)
    return _Problem("other_angles", text) if text else None


def _grid_problem(
    measurement: Measurement, expected_nm: Floats, tolerance_pixels: float, profile: Profile
) -> _Problem | None:
    if np.array_equal(measurement.wavelength_nm, expected_nm):
        return None
    offset_nm = np.where(profile.blind, 0.0, np.abs(measurement.wavelength_nm - expected_nm))
    if offset_nm[profile.bands].any():
        given, wanted = measurement.wavelength_nm[profile.bands], expected_nm[profile.bands]
        ordered = np.sort(wanted)
        beside = (np.searchsorted(ordered, given) - np.array([[1], [0]])).clip(0, ordered.size - 1)
        nearest = np.abs(given - ordered[beside]).min(axis=0)
        if (off := ~(np.abs(given - wanted) <= np.minimum(BAND_TOLERANCE * wanted, nearest))).any():
            return _Problem(
                "other_bands", f"has a band at {given[off][0]:g} nm, where that at {wanted[off][0]:g} nm is expected"
            )
    for channel in profile.spectral_channels:
        offsets, width_nm = offset_nm[profile.pixels_of(channel)], abs(channel.wavelength_polynomial[1])
        tolerance_nm = tolerance_pixels * width_nm
        if not (offsets.mean() <= tolerance_nm and offsets.max() <= WORST_PIXEL_FACTOR * tolerance_nm):
            return _Problem(
                "other_wavelengths",
                f"the wavelength grid of channel {channel.number} is up to {offsets.max():.3g} nm from the reference "
                "grid; check its unit, the order of the pixels and the spectral calibration",
            )
    return None


def _signal_problem(measurement: Measurement, instrument: Instrument) -> _Problem | None:
    profile, healthy = instrument.profile, instrument.healthy_pixels(measurement)
    expected: Mask = ~(profile.blind | instrument.keydata.bad_pixels.on(measurement.time.date()))
    if not healthy.any() or (not measurement.partial and healthy.sum() < expected.sum() / 2):
        if not np.nan_to_num(measurement.signal, nan=1.0)[expected].any():
            return _Problem("no_signal", "has almost no signal: every pixel is 0")
        return _Problem(
            "missing_values",
            f"the signal is mostly not finite, or fill values: {healthy.sum():,} of {expected.sum():,} pixels have "
            "a value",
        )
    if (dark := healthy & profile.bands & (measurement.signal < 0)).any():
        return _Problem(
            "negative",
            f"the band at {profile.nominal_wavelength_nm[dark][0]:g} nm is negative, {measurement.signal[dark][0]:g}",
        )
    for channel in profile.spectral_channels:
        pixels = profile.pixels_of(channel)
        values = measurement.signal[pixels][healthy[pixels]]
        if values.size < MIN_CHANNEL_SHARE * expected[pixels].sum():
            if measurement.partial:
                continue
            return _Problem(
                "missing_channel",
                f"the signal of channel {channel.number} is mostly not finite: {values.size} pixels have a value",
            )
        if not median(values) > MIN_SIGNAL_TO_SCATTER * median(np.abs(np.diff(values))):
            return _Problem("only_noise", f"channel {channel.number} has almost no signal above its noise")
        if (flat := int(np.sum(values >= values.max() * (1 - SATURATION_TOLERANCE)))) > SATURATED_SHARE * values.size:
            return _Problem(
                "saturated",
                f"channel {channel.number} is saturated: {flat} pixels stand at its largest value, {values.max():g}",
            )
    return None

"""The simple m-factor M = S(t0) / (S(t) C(t)), which grows as the instrument degrades (Bramstedt 2014, 2.4).

See ATBD eq. 37.
"""

from dataclasses import dataclass
from functools import lru_cache

import numpy as np

from mfactor.arrays import Floats, Mask
from mfactor.errors import InputError
from mfactor.science.instrument.keydata import Instrument
from mfactor.science.instrument.measurement import Measurement
from mfactor.science.instrument.profile import Profile
from mfactor.science.spectra.distance import distance_factor
from mfactor.science.spectra.preprocess import masked_line_pixels, preprocess

# Relative. It covers the rounding of an m-factor to single precision, with room to spare.
AT_LIMIT_TOLERANCE = 1e-4


@dataclass(frozen=True, eq=False)
class SimpleMfactor:
    """`reliable` is false at pixels that are blind, bad, missing or clipped.

    `missing` marks the pixels that should have a value, and lack it in the measurement or in its reference.
    """

    values: Floats
    reliable: Mask
    missing: Mask


def check_pair(measurement: Measurement, reference: Measurement) -> None:
    """Refuse a ratio of spectra that differ in more than their time."""
    if measurement.state != reference.state:
        raise InputError(
            f"{measurement.source} is of state {measurement.state} and its reference {reference.source} "
            f"of state {reference.state}; each state needs its own reference"
        )
    if measurement.radiometric != reference.radiometric:
        calibrated, plain = (measurement, reference) if measurement.radiometric else (reference, measurement)
        raise InputError(
            f"{calibrated.source} is radiometrically calibrated and {plain.source} is not, so one cannot be "
            "divided by the other; supply both without radiometric calibration",
            code="mixed_calibration",
        )


def simple_mfactor(measurement: Measurement, reference: Measurement, instrument: Instrument) -> SimpleMfactor:
    check_pair(measurement, reference)
    profile = instrument.profile
    state = profile.state(measurement.state)
    # One mask for both: a solar line that is bridged in one spectrum alone would show in the ratio.
    healthy = instrument.healthy_pixels(measurement) & instrument.healthy_pixels(reference)
    masked = masked_line_pixels(reference.wavelength_nm, profile) & state.is_solar
    reference_signal = _prepared_reference(reference, instrument, healthy.tobytes(), masked.tobytes())
    signal = preprocess(burn_in_corrected(measurement, instrument), healthy, masked, profile)
    if (without_value := np.isnan(signal) & (~profile.bands | ~healthy.any())).any():
        channel = profile.channel_number[np.argmax(without_value)]
        raise InputError(f"{measurement.source} and {reference.source} share no usable pixel in channel {channel}")
    signal *= distance_factor(measurement.time, reference.time, state.distance_exponent)

    lowest, highest = profile.mfactor_limits
    lit = (reference_signal > 0) & (signal > 0)
    unlit = np.where(reference_signal > 0, highest, np.where(signal > 0, lowest, 1.0))
    with np.errstate(over="ignore"):
        ratio = np.divide(reference_signal, signal, out=unlit, where=lit)
    if (gaps := profile.bands & ~healthy).any():
        # A placeholder, until screening takes the band from the measurements around this one.
        ratio[gaps] = np.median(ratio[healthy])
    bad = instrument.keydata.bad_pixels
    missing = ~(healthy | profile.blind | bad.on(measurement.time.date()) | bad.on(reference.time.date()))
    return SimpleMfactor(clip_mfactor(ratio, profile), healthy & lit & (ratio > lowest) & (ratio < highest), missing)


@lru_cache(maxsize=16)
def _prepared_reference(reference: Measurement, instrument: Instrument, healthy: bytes, masked: bytes) -> Floats:
    """The masks are nearly always the same, and come as bytes so that they can be part of the key."""
    masks = np.frombuffer(healthy, dtype=bool), np.frombuffer(masked, dtype=bool)
    return preprocess(burn_in_corrected(reference, instrument), *masks, instrument.profile)


def clip_mfactor(mfactor: Floats, profile: Profile) -> Floats:
    """Within the allowed range, and 1 at the blind pixels."""
    return np.where(profile.blind, 1.0, np.clip(mfactor, *profile.mfactor_limits))


def at_limit(mfactor: Floats, profile: Profile, within: float = AT_LIMIT_TOLERANCE) -> Mask:
    lowest, highest = profile.mfactor_limits
    return (mfactor <= lowest * (1 + within)) | (mfactor >= highest / (1 + within))


def pmd_mfactor(measurement: Measurement, reference: Measurement, profile: Profile) -> Floats | None:
    """The same ratio for the PMDs, if both measurements have a signal in all of them."""
    if measurement.pmd is None or reference.pmd is None:
        return None
    signals = np.array([measurement.pmd, reference.pmd])
    if not np.all(np.isfinite(signals) & (signals > 0)):
        return None
    factor = distance_factor(measurement.time, reference.time, profile.state(measurement.state).distance_exponent)
    return np.clip(reference.pmd / (measurement.pmd * factor), *profile.mfactor_limits)


def burn_in_corrected(measurement: Measurement, instrument: Instrument) -> Floats:
    """An early lamp spectrum as the lamp would have given it after its two long burns."""
    burns = instrument.profile.wls_burn_days
    burns_past = sum(measurement.time.date() >= day for day in burns)
    if instrument.profile.state(measurement.state).is_solar or burns_past == len(burns):
        return measurement.signal
    return measurement.signal * instrument.keydata.wls_burn_in[burns_past]

"""The lamp's burn-in and the bad pixels, from measurements across the record."""

from collections.abc import Sequence

import numpy as np

from mfactor.arrays import Floats, Mask
from mfactor.science.instrument.keydata import Instrument
from mfactor.science.instrument.measurement import Measurement
from mfactor.science.instrument.profile import Profile
from mfactor.science.spectra.preprocess import BLOCK_PIXELS, block_medians

BURN_IN_DEGREE = 4
MIN_SPECTRA = 6
DEAD_SHARE = 0.1
ERRATIC, ERRATIC_SCATTERS = 0.02, 8.0
# A drift of the wavelengths changes the signal on the flank of a solar line, and is no fault of that pixel.
MAX_DRIFT_PIXELS = 0.25
# A pixel is bad if it is so in this share of the spectra, or in all of the newest.
BAD_SHARE, NEWEST = 0.25, 3


def burn_step(before: Sequence[Measurement], after: Sequence[Measurement], instrument: Instrument) -> Floats:
    """What one long burn did to the lamp: smooth over a channel's checked pixels, constant beyond, and 1 in the
    infrared.
    """
    profile, step = instrument.profile, np.ones(instrument.profile.pixels)
    usable = np.all([instrument.healthy_pixels(m) & (m.signal > 0) for m in (*before, *after)], axis=0)
    old, new = (np.median([np.log(np.where(usable, m.signal, 1.0)) for m in side], axis=0) for side in (before, after))
    logs = np.where(usable, new - old, np.nan)
    # Not a hit, and not the few pixels beside one, may bend the curve.
    sound = usable & (np.abs(logs - block_medians(logs, 0.25)) < 0.05)
    for channel in (channel for channel in profile.channels if channel.smoothed):
        span, (first, last) = profile.pixels_of(channel), channel.check_pixels
        pixels = first + np.flatnonzero(sound[first : last + 1])
        if pixels.size > 10 * BURN_IN_DEGREE:
            curve = np.polynomial.Polynomial.fit(pixels, logs[pixels], BURN_IN_DEGREE)
            step[span] = np.exp(curve(np.arange(span.start, span.stop).clip(first, last)))
    return step


def bad_pixels(spectra: Sequence[Measurement], profile: Profile) -> tuple[Mask, Mask]:
    """The dead and the erratic ones, from spectra of one state in the order of time. A lamp's serve best."""
    signals = np.array([np.where(m.present & ~profile.blind, m.signal, np.nan) for m in spectra])
    dead, off = np.zeros(signals.shape, dtype=bool), np.zeros(signals.shape, dtype=bool)
    for span in map(profile.pixels_of, profile.channels):
        own = signals[:, span]
        # Where most pixels are dead, a median would be a dead one's.
        padded = np.pad(np.nan_to_num(own), ((0, 0), (BLOCK_PIXELS // 2,) * 2), "reflect")
        windows = np.lib.stride_tricks.sliding_window_view(padded, BLOCK_PIXELS + 1, axis=1)
        dead[:, span] = ~(own > DEAD_SHARE * np.partition(windows, -4, axis=2)[..., -4])
        logs = np.log(np.where(dead[:, span], np.nan, own))
        # Its own past says what a pixel should be, and its neighbours what has happened to all of them since.
        usual = _median(logs[: len(logs) // 2])
        change = logs - usual
        change = np.abs(change - np.array([_running(row) for row in change]))
        steps = np.nan_to_num(np.abs(np.diff(usual, prepend=np.nan, append=np.nan)))
        on_a_line = MAX_DRIFT_PIXELS * np.maximum(steps[1:], steps[:-1])
        off[:, span] = change > on_a_line + np.fmax(ERRATIC, ERRATIC_SCATTERS * block_medians(_median(change), 0.1))

    def lasting(flags: Mask) -> Mask:
        return ~profile.blind & ((flags.mean(axis=0) >= BAD_SHARE) | flags[-NEWEST:].all(axis=0))

    return lasting(dead), lasting(dead | off) & ~lasting(dead)


def _median(rows: Floats) -> Floats:
    """Of each column's values, and NaN if it has none."""
    return np.take_along_axis(np.sort(rows, axis=0), np.isfinite(rows).sum(axis=0, keepdims=True) // 2, axis=0)[0]


def _running(values: Floats) -> Floats:
    """The median of the nine nearest pixels that have a value."""
    known, result = np.flatnonzero(np.isfinite(values)), np.full(values.size, np.nan)
    if known.size > 9:
        result[known] = np.median(
            np.lib.stride_tricks.sliding_window_view(np.pad(values[known], 4, "reflect"), 9), axis=1
        )
    return result

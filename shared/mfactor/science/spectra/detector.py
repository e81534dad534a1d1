"""The lamp's burn-in and the bad pixels, from measurements across the record."""

from collections.abc import Iterable, Sequence
from datetime import date, timedelta

import numpy as np

from mfactor.arrays import Floats, Mask
from mfactor.science import constants as const
from mfactor.science.instrument.bad_pixels import BadInterval
from mfactor.science.instrument.keydata import Instrument
from mfactor.science.instrument.measurement import Measurement
from mfactor.science.instrument.pixels import PixelGrid
from mfactor.science.spectra.preprocess import BLOCK_PIXELS, block_medians

# The degree of the polynomial in each channel. A burn changes the lamp's spectrum smoothly.
BURN_IN_DEGREE = 4
# With fewer spectra, the first half gives no median for a pixel's usual signal.
MIN_SPECTRA = 6
# A shift of the wavelengths changes the signal on the flank of a solar line, and is no fault of that pixel.
MAX_SHIFT_PIXELS = 0.25
# The width of the running median that a pixel is compared with. It ignores up to four bad ones.
NEIGHBOUR_PIXELS = 9

# A pixel's flag in one spectrum, which is 0 if it is good.
_ERRATIC, _DEAD = 1, 2
# A pixel whose change in ln(signal) is this far from its block's was hit. The block needs this share of its pixels.
BURN_IN_OUTLIER, BURN_IN_BLOCK_SHARE = 0.05, 0.25
# The burn-in polynomial needs this many pixels for each degree, so that it cannot follow noise.
PIXELS_A_DEGREE = 10
# The fourth brightest pixel of a block gives its level, which up to three hits do not raise.
BRIGHT_RANK = 4


def burn_step(before: Sequence[Measurement], after: Sequence[Measurement], instrument: Instrument) -> Floats:
    """What one long burn did to the lamp: smooth over a channel's checked pixels, constant beyond, and 1 in the
    infrared.
    """
    profile, step = instrument.profile, np.ones(instrument.profile.pixels)
    usable = np.all([instrument.healthy_pixels(m) & (m.signal > 0) for m in (*before, *after)], axis=0)
    old, new = (np.median([np.log(np.where(usable, m.signal, 1.0)) for m in side], axis=0) for side in (before, after))
    logs = np.where(usable, new - old, np.nan)
    # Leave out particle hits, so that they do not bend the curve.
    inliers = usable & (np.abs(logs - block_medians(logs, BURN_IN_BLOCK_SHARE)) < BURN_IN_OUTLIER)
    for channel in (channel for channel in profile.channels if channel.smoothed):
        span, (first, last) = profile.pixels_of(channel), channel.check_pixels
        pixels = first + np.flatnonzero(inliers[first : last + 1])
        if pixels.size > PIXELS_A_DEGREE * BURN_IN_DEGREE:
            curve = np.polynomial.Polynomial.fit(pixels, logs[pixels], BURN_IN_DEGREE)
            step[span] = np.exp(curve(np.arange(span.start, span.stop).clip(first, last)))
    return step


def bad_intervals(sample: Sequence[Measurement], spectra: Iterable[Measurement], grid: PixelGrid) -> list[BadInterval]:
    """When each pixel was dead or erratic, from the spectra of one state in the order of time. A lamp's serve best.

    `sample` is a subset that gives each pixel's usual signal. `spectra` is read once, and only flags are kept.
    An interval reaches up to the nearest days on which the pixel was seen to be good.
    """
    logs = np.array([_log_signal(measurement, grid)[0] for measurement in sample])
    # A pixel is expected to have its median signal of the first half, changed as its neighbours have changed.
    usual = _median(logs[: len(logs) // 2])
    scatter = _median(np.array([_departure(row - usual, grid) for row in logs]))
    limit = np.full(grid.pixels, np.inf)
    for span in spectral_spans(grid):
        steps = np.nan_to_num(np.abs(np.diff(usual[span], prepend=np.nan, append=np.nan)))
        shift_allowance = MAX_SHIFT_PIXELS * np.maximum(steps[1:], steps[:-1])
        limit[span] = shift_allowance + np.fmax(
            const.MIN_ERRATIC, const.ERRATIC_SCATTERS * block_medians(scatter[span])
        )

    days, rows = [], []
    for measurement in spectra:
        log_signal, is_dead = _log_signal(measurement, grid)
        is_erratic = _departure(log_signal - usual, grid) > limit
        days.append(measurement.time.date())
        rows.append(np.select([is_dead, is_erratic], [_DEAD, _ERRATIC], 0).astype(np.int8))
    flags, intervals = np.array(rows), []
    for pixel in np.flatnonzero(np.count_nonzero(flags, axis=0) > 1).tolist():
        for start, stop in _runs(flags[:, pixel] > 0):
            pixel_flags = flags[start:stop, pixel]
            first = min(days[start - 1] + timedelta(days=1), days[start]) if start else date.min
            last = max(days[stop] - timedelta(days=1), days[stop - 1]) if stop < len(days) else date.max
            is_mostly_dead = np.sum(pixel_flags == _DEAD) >= np.sum(pixel_flags == _ERRATIC)
            intervals.append(BadInterval(pixel, first, last, "dead" if is_mostly_dead else "erratic"))
    return intervals


def spectral_spans(grid: PixelGrid) -> list[slice]:
    """The channels with enough pixels to judge one by its neighbours."""
    return [span for span in map(grid.pixels_of, grid.channels) if span.stop - span.start > BLOCK_PIXELS]


def _log_signal(measurement: Measurement, grid: PixelGrid) -> tuple[Floats, Mask]:
    """ln(signal), which is NaN at dead pixels, and their mask. A channel that is dark throughout has none dead."""
    from scipy.ndimage import rank_filter

    signal = np.where(measurement.present & ~grid.blind, measurement.signal, 0.0)
    lit, dead = np.zeros(grid.pixels, dtype=bool), np.zeros(grid.pixels, dtype=bool)
    for span in spectral_spans(grid):
        # Where most pixels are dead, a median would be a dead one's.
        bright = rank_filter(signal[span], -BRIGHT_RANK, BLOCK_PIXELS + 1, mode="mirror")
        lit[span] = signal[span] > const.DEAD_RESPONSE * np.maximum(bright, 0.0)
        dead[span] = ~lit[span] & lit[span].any()
    return np.log(np.where(lit, signal, np.nan)), dead & ~grid.blind


def _departure(change: Floats, grid: PixelGrid) -> Floats:
    """How far each pixel's change is from the median of the nearest ones that have a value."""
    from scipy.ndimage import median_filter

    departure = np.full(grid.pixels, np.nan)
    for span in spectral_spans(grid):
        if (known := span.start + np.flatnonzero(np.isfinite(change[span]))).size > NEIGHBOUR_PIXELS:
            departure[known] = np.abs(change[known] - median_filter(change[known], NEIGHBOUR_PIXELS, mode="mirror"))
    return departure


def _runs(flags: Mask) -> list[tuple[int, int]]:
    """The stretches in which a pixel is flagged more often than `BAD_SHARE`, as starts and stops.

    The stretch with the largest excess of flags comes first, and then those on either side of it. A fault that comes
    and goes may be absent at a stretch's ends by chance, so it is widened by as many spectra as chance explains.
    """
    excess = np.r_[0.0, np.cumsum(flags - const.BAD_SHARE)]
    stop = int(np.argmax(excess - np.minimum.accumulate(excess)))
    start = int(np.argmin(excess[: stop + 1]))
    if excess[stop] - excess[start] < const.IN_A_ROW * (1 - const.BAD_SHARE):
        return []
    share = flags[start:stop].mean()
    reach = int(np.log(const.RECOVERY_CHANCE) / np.log1p(-share)) if share < 1 else 0
    start, stop = max(start - reach, 0), min(stop + reach, flags.size)
    later = [(stop + first, stop + last) for first, last in _runs(flags[stop:])]
    return [*_runs(flags[:start]), (start, stop), *later]


def _median(rows: Floats) -> Floats:
    """Of each column's values, and NaN if it has none."""
    return np.take_along_axis(np.sort(rows, axis=0), np.isfinite(rows).sum(axis=0, keepdims=True) // 2, axis=0)[0]

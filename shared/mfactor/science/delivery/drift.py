"""Whether a light path has changed by more, over weeks or months, than the film, the bench and the Sun allow.

Each step of a slow ramp lies within the limits, so the newest measurements are compared with earlier epochs.
"""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from datetime import date, timedelta

import numpy as np

from mfactor.arrays import Floats, Integers, Mask
from mfactor.science.degradation.observe.observation import Observation
from mfactor.science.degradation.options import Priors
from mfactor.science.delivery.correction_check import NEAR_LIMIT, checked_pixels, erratic_pixels
from mfactor.science.estimation.kernels import solar_shape
from mfactor.science.instrument.profile import Profile
from mfactor.science.spectra.simple import at_limit

BANDS_A_CHANNEL = 4
# An epoch is the median of so many measurements. The newest has fewer, so that it lags less.
NEWEST_POINTS, EPOCH_POINTS = 3, 5
EPOCH_SPAN = timedelta(days=16)
# The variance of the median of a few values, over that of their mean.
MEDIAN_VARIANCE = 1.35
# Some 30 bands of three paths are compared with about five epochs, and a clean week may fail once in a hundred.
JITTER_SIGMAS, AGEING_SIGMAS = 4.5, 3.0
# The prior of the jitter counts as so many differences.
JITTER_PRIOR_POINTS = 2.0
# Of the Sun's variability: how far two epochs may differ, with no index and with one.
SUN_LEFT_IN, SUN_LEFT_BY_INDEX = 2.0, 0.4
# Of the film's change, the share that the model may have wrong: in that band, and carried over from its largest.
FILM_SHARE, FILM_SPILL = 0.3, 0.02


@dataclass(frozen=True, eq=False)
class Drift:
    """`log_signal` is by pixel: the change since that day which nothing explains, and NaN where there is none."""

    since: date
    until: date
    log_signal: Floats


@dataclass(frozen=True, eq=False)
class _Epoch:
    """By band: ln(response) as measured and as the film alone gives it, and its change for a nanometre more film."""

    day: date
    points: int
    measured: Floats
    modelled: Floats
    slope: Floats


def drift(
    series: Sequence[Observation],
    earlier: Sequence[Observation],
    modelled: Callable[[Observation], tuple[Floats, Floats]],
    lit: Mask,
    profile: Profile,
    priors: Priors,
    has_index: bool,
) -> Drift | None:
    """`series` is screened and oldest first. The `earlier` measurements are not, so two of them must agree."""
    if len(series) < NEWEST_POINTS or not (bands := _bands([*earlier, *series], lit, profile)):
        return None
    rows = {seen: _by_band(-np.log(_mfactor(seen)), bands) for seen in (*earlier, *series)}

    def epoch(group: Sequence[Observation]) -> _Epoch:
        middle = group[len(group) // 2]
        measured = np.median([rows[seen] for seen in group], axis=0)
        return _Epoch(middle.time.date(), len(group), measured, *(_by_band(row, bands) for row in modelled(middle)))

    newest, *groups = _groups(series)
    now, jitter = epoch(newest), _jitter(series, np.array([rows[seen] for seen in series]), priors)
    wavelength_nm = _by_band(profile.nominal_wavelength_nm, bands)
    sun = priors.solar_variability * solar_shape(wavelength_nm) * (SUN_LEFT_BY_INDEX if has_index else SUN_LEFT_IN)
    ageing = AGEING_SIGMAS * priors.bench_loss * np.maximum(300 / wavelength_nm, 1) ** 3

    def unexplained(then: _Epoch) -> tuple[date, Floats]:
        change, film = now.measured - then.measured, now.modelled - then.modelled
        scatter = JITTER_SIGMAS * jitter * np.sqrt(MEDIAN_VARIANCE * (1 / now.points + 1 / then.points))
        years = ageing * (profile.decades(now.day) - profile.decades(then.day))
        allowed = np.linalg.norm([scatter, years, sun], axis=0)
        # The film may have grown or shrunk otherwise than the fits say, most of all since the last one.
        weights = now.slope / allowed**2
        refitted = film + now.slope * ((change - film) @ weights) / (now.slope @ weights or 1.0)
        courses = np.array([0 * film, film, refitted])
        outside, largest = change - np.clip(change, courses.min(axis=0), courses.max(axis=0)), np.abs(courses[1:])
        allowed = np.hypot(allowed, FILM_SHARE * largest.max(axis=0) + FILM_SPILL * largest.max())
        return then.day, np.where(np.abs(outside) > allowed, change - film, 0.0)

    found = [unexplained(epoch(group)) for group in groups]
    old = [unexplained(epoch([seen])) for seen in earlier]
    agreed = np.abs(sum(np.sign(sizes) for _, sizes in old)) > 1
    found += [(day, np.where(agreed, sizes, 0.0)) for day, sizes in old]
    since, sizes = max(found, key=lambda pair: np.abs(pair[1]).max(), default=(now.day, np.zeros(0)))
    if not sizes.any():
        return None
    by_pixel = np.full(profile.pixels, np.nan)
    for pixels, size in zip(bands, sizes, strict=True):
        by_pixel[pixels] = size or np.nan
    return Drift(since, series[-1].time.date(), by_pixel)


def _groups(series: Sequence[Observation]) -> list[Sequence[Observation]]:
    """Newest first. One that would reach over a gap in the record is cut short."""
    groups: list[Sequence[Observation]] = []
    while series:
        last = series[-(EPOCH_POINTS if groups else NEWEST_POINTS) :]
        group = [seen for seen in last if last[-1].time - seen.time <= EPOCH_SPAN]
        series = series[: -len(group)]
        # An odd number has a middle measurement, and a lone one has not been screened.
        if len(group) > 2 or not groups:
            groups.append(group[1 - len(group) % 2 :])
    return groups


def _jitter(series: Sequence[Observation], rows: Floats, priors: Priors) -> Floats:
    """By band, from second differences, which a trend leaves alone. The largest tenth may be steps."""
    close = [later.time - first.time <= EPOCH_SPAN for first, later in zip(series, series[2:], strict=False)]
    squares = np.sort(np.diff(rows, 2, axis=0)[close] ** 2 / 6, axis=0)
    kept = len(squares) - len(squares) // 10
    # Without its largest tenth, the square of a normal value has a mean of 0.62.
    total = squares[:kept].sum(axis=0) / (0.62 if kept < len(squares) else 1) + JITTER_PRIOR_POINTS * priors.jitter**2
    return np.asarray(np.sqrt(total / (kept + JITTER_PRIOR_POINTS)))


def _bands(series: Sequence[Observation], lit: Mask, profile: Profile) -> list[Integers]:
    """Without the erratic channels, whose ice comes and goes."""
    usable = lit & checked_pixels(profile) & ~erratic_pixels(profile)
    usable &= ~np.any([at_limit(_mfactor(seen), profile, NEAR_LIMIT) for seen in series], axis=0)
    channels = (np.flatnonzero(usable & (profile.channel_number == channel.number)) for channel in profile.channels)
    return [band for pixels in channels for band in np.array_split(pixels, BANDS_A_CHANNEL) if band.size]


def _by_band(values: Floats, bands: Sequence[Integers]) -> Floats:
    return np.array([values[pixels].mean() for pixels in bands], dtype=float)


def _mfactor(seen: Observation) -> Floats:
    return np.asarray(seen.simple_mfactor, dtype=float)

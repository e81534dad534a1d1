"""From the archive's days to normal points: means over the days of a short window that have the same states.

Within some weeks all changes are nearly linear, so the model of a mean is the mean of the model. Every measurement
counts, and the size of the problem stays bounded however long the record grows.
"""

from bisect import bisect_right
from collections.abc import Callable, Iterable, Iterator, Mapping, Sequence
from dataclasses import dataclass, field, replace
from datetime import date
from functools import partial
from itertools import groupby
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from mfactor.arrays import Floats
from mfactor.execution import Executor, in_turn
from mfactor.science import constants as const
from mfactor.science.instrument.measurement import Measurement
from mfactor.science.instrument.profile import PathName
from mfactor.science.model.changes import breaks_of
from mfactor.science.model.epochs import Epoch, Mean
from mfactor.science.observe.bins import Bins
from mfactor.science.observe.known import own_index, solar_excursions
from mfactor.science.observe.mending import with_persistent_ratios
from mfactor.science.observe.observation import Ratio
from mfactor.science.observe.ratios import ratios_of
from mfactor.science.observe.repeats import Repeats
from mfactor.science.observe.scanner import ScannerModel
from mfactor.science.spectra.stray_light import relative_signals

Spectrum = NDArray[np.float32]
# It takes a spectrum, and returns what gives it back. Those of a mission would take 65 MB of memory.
Keep = Callable[[Spectrum], Callable[[], Spectrum]]


def in_memory(spectrum: Spectrum) -> Callable[[], Spectrum]:
    return spectrum.view


class DayOfRecord(NamedTuple):
    day: date
    ratios: tuple[Ratio, ...]


@dataclass(eq=False)
class NormalPoints:
    """`left_out` has the epochs that are one such day.

    `spectra` gives ln(signal / reference) by pixel, of the sunlit paths and those that give residuals.
    `daily` has the checked bins of each state's single measurements.
    """

    epochs: list[Epoch] = field(default_factory=list)
    spectra: list[dict[PathName, Callable[[], Spectrum]]] = field(default_factory=list)
    own_index: dict[float, float] = field(default_factory=dict)
    left_out: dict[int, DayOfRecord] = field(default_factory=dict)
    daily: dict[int, list[tuple[int, Floats]]] = field(default_factory=dict)
    days: list[date] = field(default_factory=list)
    measurements: int = 0


def normal_points(
    days: Sequence[date],
    load: Callable[[date], Sequence[Measurement]],
    model: ScannerModel,
    bins: Bins,
    executor: Executor = in_turn,
    advance: Callable[[int], None] = lambda days: None,
    keep: Keep = in_memory,
) -> NormalPoints:
    """The `executor` loads and cleans each window's measurements. `advance` is told how many days that were."""
    instrument, profile, points = model.instrument, model.instrument.profile, NormalPoints()
    window_days = max(const.PERIOD_DAYS, (days[-1] - days[0]).days // const.MAX_PERIODS + 1 if days else 0)
    targets = [days[len(days) * number // const.LEFT_OUT_DAYS] for number in range(const.LEFT_OUT_DAYS if days else 0)]
    since_left_out = const.LEFT_OUT_EVERY // 2

    breaks, repeats = breaks_of(instrument), {state: Repeats(model) for state in model.references}
    reference_days = {reference.time.date() for reference in model.references.values()}

    def window(day: date) -> tuple[int, int]:
        return (day - profile.reference_day).days // window_days, bisect_right(breaks, day)

    def windows() -> Iterator[list[Ratio]]:
        tasks = [(list(members),) for _, members in groupby(days, window)]
        with executor(partial(ratios_on, load, model), tasks) as cleaned:
            for (members,), ratios in zip(tasks, cleaned, strict=True):
                advance(len(members))
                yield sorted(_usable(ratios, model, repeats), key=lambda ratio: ratio.observation.time)

    for ratios in windows():
        alike: dict[object, list[DayOfRecord]] = {}
        by_day = groupby(with_persistent_ratios(ratios, profile), lambda ratio: ratio.observation.time.date())
        usable = [DayOfRecord(day, tuple(sorted(of_day, key=lambda r: r.observation.path))) for day, of_day in by_day]
        most = max((len(record.ratios) for record in usable), default=0)
        for measured in usable:
            is_full = len(measured.ratios) == most and measured.day not in reference_days
            since_left_out += is_full
            if is_full and targets and measured.day >= targets[0] and since_left_out >= const.LEFT_OUT_EVERY:
                targets, since_left_out = [target for target in targets if target > measured.day], 0
                points.left_out[len(points.epochs)] = measured
                _add(points, [measured], model, bins, keep)
            else:
                states = tuple(ratio.observation.state for ratio in measured.ratios)
                alike.setdefault(measured.day if measured.day in reference_days else states, []).append(measured)
        for group in alike.values():
            _add(points, group, model, bins, keep)
    _take_contrast_from_neighbours(points.epochs)
    if not instrument.keydata.solar_activity:
        index, is_known = solar_excursions([epoch.day for epoch in points.epochs], points.own_index, instrument)
        index = np.where(is_known, index, np.nan)
        points.epochs = [
            e if np.isfinite(e.solar_excursion) else replace(e, solar_excursion=value)
            for e, value in zip(points.epochs, index, strict=True)
        ]
    return points


def _take_contrast_from_neighbours(epochs: Sequence[Epoch]) -> None:
    """A measurement's own contrast has its noise, a part of which a negative stray light would then seem to explain."""
    series: dict[int, list[tuple[float, Floats]]] = {}
    for epoch in sorted(epochs, key=lambda epoch: epoch.day):
        for mean in epoch.means.values():
            series.setdefault(mean.state, []).append((epoch.day, np.asarray(mean.contrast)[0]))
    for points in series.values():
        days, values = (np.array(part) for part in zip(*points, strict=True))
        share = ((days[1:-1] - days[:-2]) / np.maximum(days[2:] - days[:-2], 1.0))[:, None]
        between, is_known = (1 - share) * values[:-2] + share * values[2:], (values[:-2] > 0) & (values[2:] > 0)
        for (_, contrast), new, known in zip(points[1:-1], between, is_known, strict=True):
            contrast[known] = new[known]


def ratios_on(load: Callable[[date], Sequence[Measurement]], model: ScannerModel, days: Iterable[date]) -> list[Ratio]:
    return [ratio for day in days for ratio in ratios_of(load(day), model)]


def _usable(ratios: Iterable[Ratio], model: ScannerModel, repeats: Mapping[int, Repeats]) -> Iterator[Ratio]:
    instrument, profile = model.instrument, model.instrument.profile
    # Lamp spectra from before its last burn rest on a correction that may be a stand-in.
    lamp_usable_from = (
        max(profile.wls_burn_days, default=date.min) if "wls_burn_in" in instrument.keydata.stand_ins else date.min
    )
    return (
        ratio._replace(log_response=np.where(frozen, np.nan, ratio.log_response))
        for ratio in ratios
        if not instrument.is_disturbed((seen := ratio.observation).orbit, day := seen.time.date())
        and not instrument.is_unavailable(seen.state, day)
        and not (frozen := profile.by_pixel(repeats[seen.state].frozen(seen).tolist()) > 0).all()
        and not instrument.unusual_angles(seen.state, seen.angles)
        and (day >= lamp_usable_from or profile.state(seen.state).is_solar)
    )


def _add(points: NormalPoints, group: Sequence[DayOfRecord], model: ScannerModel, bins: Bins, keep: Keep) -> None:
    profile = model.instrument.profile
    binned = np.array([[bins.binned(r.log_response, r.noise) for r in day.ratios] for day in group])
    times = np.array([day.day.toordinal() for day in group], dtype=float)
    for day, of_day in zip(group, binned, strict=True):
        for ratio, (value, variance) in zip(day.ratios, of_day, strict=True):
            daily = points.daily.setdefault(ratio.observation.state, [])
            daily.append((day.day.toordinal(), np.where(np.isfinite(variance), value, np.nan)[~bins.unchecked]))
    kept = _without_outliers(times, binned[:, :, 0][:, np.isfinite(binned[:, :, 1]).all(axis=0)])
    group, binned, times = [group[number] for number in kept], binned[kept], times[kept]
    spacing_days = float(np.median(np.diff(times))) if times.size > 1 else 1.0
    means, spectra = {}, {}
    for number, series in enumerate(zip(*([ratio.observation for ratio in day.ratios] for day in group), strict=True)):
        first = series[0]
        angles = first.angles.at(np.mean([seen.angles.values for seen in series], axis=0))
        count = len(series) / max(profile.state(first.state).averaged_days / spacing_days, 1.0)
        value, variance = binned[:, number].mean(axis=0)
        log_response = np.mean([day.ratios[number].log_response for day in group], axis=0)
        relative = relative_signals(model.references[first.state].signal, log_response, profile)
        contrast = bins.contrast(relative)
        # That of a bin with no value may be so large that the forward model is not finite there.
        contrast[0] *= np.resize(np.isfinite(variance), contrast.shape[1])
        means[first.path] = Mean(first.state, angles, value, variance, count, contrast)
        if first.path in profile.residual_paths or profile.state(first.state).is_solar:
            mean = np.mean([seen.log_response(profile) for seen in series], axis=0)
            spectra[first.path] = keep(mean.astype(np.float32))
    of_day = own_index(ratio.observation for day in group for ratio in day.ratios)
    index, is_known = solar_excursions(times, of_day, model.instrument)
    points.epochs.append(Epoch(float(times.mean()), means, float(index.mean()) if is_known.all() else np.nan))
    points.spectra.append(spectra)
    points.own_index |= of_day
    points.days += [day.day for day in group]
    points.measurements += len(group) * len(means)


def _without_outliers(times: Floats, values: Floats) -> list[int]:
    """The numbers of the days that are kept. `values` has a row for each."""
    if times.size < const.MIN_DAYS_FOR_OUTLIERS or not values.size:
        return list(range(times.size))
    slope = np.median(np.diff(values, axis=0) / np.diff(times)[:, None], axis=0)
    level = values - np.outer(times - times[0], slope)
    distance = np.sqrt(np.mean((level - np.median(level, axis=0)) ** 2, axis=1))
    return np.flatnonzero(distance <= const.OUTLIER_DISTANCE * np.median(distance) + const.MIN_OUTLIER).tolist()

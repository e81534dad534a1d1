"""From the archive's days to normal points: means over the days of a short window that have the same states.

Within some weeks all changes are nearly linear, so the model of a mean is the mean of the model. Every measurement
counts, and the size of the problem stays bounded however long the record grows.
"""

from collections.abc import Callable, Iterable, Iterator, Sequence
from dataclasses import dataclass, field, replace
from datetime import date
from itertools import groupby
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from mfactor.arrays import Floats
from mfactor.science.degradation.model import ScannerModel
from mfactor.science.degradation.observe.observation import Observation, Ratio
from mfactor.science.degradation.observe.ratios import ratios_of
from mfactor.science.estimation.bins import Bins
from mfactor.science.estimation.epochs import Epoch, Mean
from mfactor.science.instrument.keydata import Instrument
from mfactor.science.instrument.measurement import Measurement
from mfactor.science.instrument.profile import PathName, Profile
from mfactor.science.spectra.core_to_wing import CoreToWing, core_to_wing
from mfactor.science.spectra.simple import at_limit
from mfactor.science.spectra.stray_light import relative_signals

# In 16 days the Sun's azimuth moves by less than a degree. A record of more windows than this gets longer ones.
WINDOW_DAYS, MAX_WINDOWS = 16, 240
# Up to so many complete days are left out of the first fit, but only one of so many.
LEFT_OUT_DAYS, LEFT_OUT_EVERY = 10, 4
# Among at least so many days, one that lies so many times as far from their line as is usual is an outlier.
MIN_DAYS_FOR_OUTLIERS, OUTLIER_DISTANCE = 5, 6.0
# Less than this rms in ln(signal) does no harm, however quiet the other days are.
MIN_OUTLIER = 1e-4
# A bin with less than this share of its signal left is near a zero of the reflectance, which two nodes do not resolve.
LEAST_SHARE_LEFT = 0.05
# The record's own solar index serves if its range is so many times the noise of one measurement's.
MIN_INDEX_SIGMAS = 15.0


class DayOfRecord(NamedTuple):
    day: date
    ratios: tuple[Ratio, ...]


@dataclass(eq=False)
class NormalPoints:
    """`left_out` has the epochs that are one such day.

    `spectra` has ln(signal / reference) by pixel, where the seasons need it: of a diffuser, and the Sun beside it.
    """

    epochs: list[Epoch] = field(default_factory=list)
    spectra: list[dict[PathName, NDArray[np.float32]]] = field(default_factory=list)
    core_to_wing: list[CoreToWing | None] = field(default_factory=list)
    left_out: dict[int, DayOfRecord] = field(default_factory=dict)
    days: list[date] = field(default_factory=list)
    complete_days: int = 0
    measurements: int = 0


def normal_points(
    days: Sequence[date], load: Callable[[date], Sequence[Measurement]], model: ScannerModel, bins: Bins
) -> NormalPoints:
    instrument, profile, points = model.instrument, model.instrument.profile, NormalPoints()
    window_days = max(WINDOW_DAYS, (days[-1] - days[0]).days // MAX_WINDOWS + 1) if days else WINDOW_DAYS
    targets, since_left_out = _left_out_targets(days, instrument), LEFT_OUT_EVERY // 2

    def window(day: date) -> tuple[int, int]:
        return (day - profile.reference_day).days // window_days, sum(day >= start for start in instrument.breaks)

    for _, members in groupby((day for day in days if day != profile.reference_day), window):
        alike: dict[tuple[int, ...], list[DayOfRecord]] = {}
        for found in _usable(members, load, model):
            is_complete = profile.is_complete([ratio.observation.path for ratio in found.ratios])
            points.complete_days += is_complete
            since_left_out += is_complete
            if is_complete and targets and found.day >= targets[0] and since_left_out >= LEFT_OUT_EVERY:
                targets, since_left_out = [target for target in targets if target > found.day], 0
                points.left_out[len(points.epochs)] = found
                _add(points, [found], model, bins)
            else:
                alike.setdefault(tuple(ratio.observation.state for ratio in found.ratios), []).append(found)
        for group in alike.values():
            _add(points, group, model, bins)
    _take_contrast_from_neighbours(points.epochs)
    points.epochs = _with_own_index(points.epochs, points.core_to_wing)
    return points


def _with_own_index(epochs: list[Epoch], indices: Sequence[CoreToWing | None]) -> list[Epoch]:
    """Only if the line has changed by much more than its noise. An instrument that does not resolve it shows none."""
    if not (known := [index for index in indices if index]):
        return epochs
    changes, variances = np.transpose(known)
    if np.ptp(np.r_[changes, 0.0]) < MIN_INDEX_SIGMAS * np.sqrt(np.median(variances)):
        return epochs
    return [replace(e, solar_excursion=index.change) if index else e for e, index in zip(epochs, indices, strict=True)]


def _take_contrast_from_neighbours(epochs: Sequence[Epoch]) -> None:
    """A measurement's own contrast has its noise, a part of which a negative stray light would then seem to explain."""
    series: dict[int, list[tuple[float, Floats]]] = {}
    for epoch in sorted(epochs, key=lambda epoch: epoch.day):
        for mean in epoch.means.values():
            series.setdefault(mean.state, []).append((epoch.day, np.asarray(mean.contrast)[0]))
    for own in series.values():
        days, values = (np.array(part) for part in zip(*own, strict=True))
        share = ((days[1:-1] - days[:-2]) / np.maximum(days[2:] - days[:-2], 1.0))[:, None]
        between, is_known = (1 - share) * values[:-2] + share * values[2:], (values[:-2] > 0) & (values[2:] > 0)
        for (_, contrast), new, known in zip(own[1:-1], between, is_known, strict=True):
            contrast[known] = new[known]


def _left_out_targets(days: Sequence[date], instrument: Instrument) -> list[date]:
    """Spread over the days that the model in force has not seen, if there are any to speak of, or else over all."""
    in_force = instrument.keydata.instrument_model
    unseen = [day for day in days if in_force and day > in_force.last_day]
    among = unseen if len(unseen) >= LEFT_OUT_EVERY else days
    return [among[len(among) * number // LEFT_OUT_DAYS] for number in range(LEFT_OUT_DAYS if among else 0)]


def _usable(
    days: Iterable[date], load: Callable[[date], Sequence[Measurement]], model: ScannerModel
) -> Iterator[DayOfRecord]:
    instrument, profile = model.instrument, model.instrument.profile
    # Lamp spectra from before its last burn rest on a correction that may be a stand-in.
    lamp_usable_from = (
        max(profile.wls_burn_days, default=date.min) if "wls_burn_in" in instrument.keydata.stand_ins else date.min
    )
    for day in days:
        ratios = tuple(
            ratio
            for ratio in ratios_of(load(day), model)
            if not instrument.is_disturbed((seen := ratio.observation).orbit, day)
            and not instrument.unusual_angles(seen.state, seen.angles)
            and (day >= lamp_usable_from or profile.state(seen.state).is_solar)
        )
        if ratios:
            yield DayOfRecord(day, ratios)


def _add(points: NormalPoints, group: Sequence[DayOfRecord], model: ScannerModel, bins: Bins) -> None:
    profile, activity = model.instrument.profile, model.instrument.keydata.solar_activity
    binned = np.array([list(map(bins.binned, day.ratios)) for day in group])
    times = np.array([day.day.toordinal() for day in group], dtype=float)
    kept = _without_outliers(times, binned[:, :, 0][:, np.isfinite(binned[:, :, 1]).all(axis=0)])
    group, binned, times = [group[number] for number in kept], binned[kept], times[kept]
    spacing_days = float(np.median(np.diff(times))) if times.size > 1 else 1.0
    means, spectra = {}, {}
    has_diffuser = any(profile.paths[ratio.observation.path].diffuser_angle for ratio in group[0].ratios)
    for number, series in enumerate(zip(*([ratio.observation for ratio in day.ratios] for day in group), strict=True)):
        first = series[0]
        angles = first.angles.at(np.mean([seen.angles.values for seen in series], axis=0))
        count = len(series) / max(profile.state(first.state).averaged_days / spacing_days, 1.0)
        value, variance = binned[:, number].mean(axis=0)
        variance[bins.unchecked & (value < np.log(LEAST_SHARE_LEFT))] = np.inf
        log_response = np.mean([day.ratios[number].log_response for day in group], axis=0)
        relative = relative_signals(model.references[first.state].signal, log_response, profile)
        contrast = bins.contrast(relative)
        # That of a bin with no value may be so large that the forward model is not finite there.
        contrast[0] *= np.resize(np.isfinite(variance), contrast.shape[1])
        means[first.path] = Mean(first.state, angles, value, variance, count, contrast)
        if profile.paths[first.path].diffuser_angle or (has_diffuser and profile.state(first.state).source == "sun"):
            spectra[first.path] = np.mean([_smoothed(seen, profile) for seen in series], axis=0).astype(np.float32)
    excursion = np.nan
    if activity and all(activity.covers(day.day) for day in group):
        excursion = float(np.mean([activity.at(day.day) for day in group])) - activity.at(profile.reference_day)
    points.epochs.append(Epoch(float(times.mean()), means, excursion))
    points.spectra.append(spectra)
    points.core_to_wing.append(None if activity else _core_to_wing(group, model))
    points.days += [day.day for day in group]
    points.measurements += len(group) * len(means)


def _core_to_wing(group: Sequence[DayOfRecord], model: ScannerModel) -> CoreToWing | None:
    """The mean over the measurements of the Sun, with the variance of one."""
    profile = model.instrument.profile
    solar = (ratio for day in group for ratio in day.ratios if profile.state(ratio.observation.state).source == "sun")
    found = [index for r in solar if (index := core_to_wing(r.log_response, r.noise, model.wavelength_nm, profile))]
    return CoreToWing(*np.mean(found, axis=0).tolist()) if found else None


def _smoothed(observation: Observation, profile: Profile) -> Floats:
    """-ln M of each pixel, with NaN where it is missing or stands at a limit."""
    assert observation.simple_mfactor is not None and observation.missing is not None
    mfactor = observation.simple_mfactor.astype(float)
    mfactor[at_limit(mfactor, profile)] = mfactor[observation.missing] = np.nan
    return -np.log(mfactor)


def _without_outliers(times: Floats, values: Floats) -> list[int]:
    """The numbers of the days that are kept. `values` has a row for each."""
    if times.size < MIN_DAYS_FOR_OUTLIERS or not values.size:
        return list(range(times.size))
    slope = np.median(np.diff(values, axis=0) / np.diff(times)[:, None], axis=0)
    level = values - np.outer(times - times[0], slope)
    distance = np.sqrt(np.mean((level - np.median(level, axis=0)) ** 2, axis=1))
    return np.flatnonzero(distance <= OUTLIER_DISTANCE * np.median(distance) + MIN_OUTLIER).tolist()

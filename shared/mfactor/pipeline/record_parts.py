"""The running estimate over the whole mission, with its measurements, kept on disk by half-years for the console."""

import io
import threading
from collections.abc import Callable, Iterator, Mapping, Sequence
from contextlib import suppress
from dataclasses import dataclass, replace
from datetime import date, timedelta
from itertools import pairwise
from pathlib import Path
from typing import Any

import numpy as np

from mfactor.archive.home import Home
from mfactor.arrays import Floats, Integers
from mfactor.errors import MissingInputError
from mfactor.pipeline.calibration.fitting import attempt_at, digest_in_use, listing_of
from mfactor.pipeline.gate.processor import lit_pixels
from mfactor.pipeline.monitors.base import digest_of
from mfactor.pipeline.monitors.history import PendingError, SupportingDays, index_digest
from mfactor.pipeline.setup import Setup
from mfactor.science.inference.kalman import filtered
from mfactor.science.instrument.profile import PathName
from mfactor.science.model.scan import SCAN_ANGLES, uncertainty_grid_nm
from mfactor.science.observe.observation import Observation
from mfactor.science.observe.scanner import ScannerModel
from mfactor.science.track.values import DayValues

# Raise this with any change of what a part holds.
FORMAT = 4
# So many pixels are kept. An m-factor is smoothed over nine, so every eighth of SCIAMACHY's loses little.
MAX_PIXELS = 1024
# The estimate is kept for so many days apart, and on both sides of each event.
STEP_DAYS = 7
# The forecast that is shown, in days: as long as a delivery's last file is valid.
FORECAST = timedelta(days=35)
# Reference days so long before all others are left out, as they would squeeze those into a corner.
LONE_REFERENCE = timedelta(days=365)
DAY = timedelta(days=1)

Arrays = Mapping[str, Any]

_COMPUTING = threading.Lock()


@dataclass(frozen=True)
class Part:
    """Its file is named by its inputs, and has these arrays, or none if nothing in it can be estimated:

    `days` and `events` are ordinals, and `event_names` has what happened. `films` is by day, value or 1 sigma, and
    surface. By measurement, `about` has the day, the state, and 1 if left out, and `innovation` has ln(signal) and its
    1 sigma in the bins of `bin_nm`.

    For each delivered path, `PATH/estimate` is ln(m-factor) by day, angle and pixel: end to end, and then across the
    scan. `PATH/sigma` is its 1 sigma by day, angle and `uncertainty_grid_nm`.

    For each path that gives a residual, `PATH/as_measured` is the estimate at the measured angles, and
    `PATH/measured` is ln(m-factor) by its own measurements and pixel.
    """

    first: date
    last: date
    data_until: date
    path: Path


def joined(parts: Sequence[Part], picked: Callable[[Arrays], Arrays]) -> Arrays:
    """What is `picked` from each part, end to end. Until a part is computed, its version for older inputs serves."""
    pieces = []
    for part in parts:
        for path in sorted(part.path.parent.glob(f"{part.first}_{FORMAT}_*"), key=part.path.__eq__)[-1:]:
            with suppress(FileNotFoundError), np.load(path) as arrays:
                pieces += [picked(arrays)] if arrays else []
    return {name: np.concatenate([piece[name] for piece in pieces]) for name in (pieces[0] if pieces else ())}


def kept_pixels(model: ScannerModel) -> Integers:
    """Where channels overlap, the checked pixels speak for a wavelength."""
    profile = model.instrument.profile
    lit = np.flatnonzero(np.all([lit_pixels(model, path) for path in profile.delivered], axis=0))
    checked_nm = [model.wavelength_nm[span][profile.checked[span]] for span in map(profile.pixels_of, profile.channels)]
    nm = model.wavelength_nm[lit]
    is_covered = np.any([(span.min() <= nm) & (nm <= span.max()) for span in checked_nm if span.size], axis=0)
    usable = lit[profile.checked[lit] | ~is_covered]
    return usable[:: -(-profile.pixels // MAX_PIXELS)]


def parts_of(setup: Setup, home: Home) -> list[Part]:
    """Oldest first, from the first measurement to the end of the forecast. Not all may be computed yet."""
    scanner, profile, newest = setup.scanner, setup.profile, setup.data_time()
    inputs = attempt_at(listing_of(setup.archive, newest.date() if newest else date.max), scanner, scanner.options)
    days = sorted(inputs.days)
    others = [day for day in days if day != profile.reference_day and day not in profile.adjacent_days]
    if not days:
        return []
    first = others[0] if others and others[0] - profile.reference_day > LONE_REFERENCE else days[0]
    tables = [origin.sha256 for origin in scanner.key_data() if origin.name != "solar_activity"]
    common = inputs.inputs, tables, digest_in_use(setup.instrument), setup.method_settings()
    halves = (date(year, month, 1) for year in range(first.year, days[-1].year + 1) for month in (1, 7))
    edges, parts = [first, *(day for day in halves if first < day <= days[-1]), days[-1] + FORECAST + DAY], []
    for start, stop in pairwise(edges):
        near = _supporting(days, start, stop)
        key = digest_of([common, stop, [inputs.days[day] for day in near], index_digest(setup.instrument, near)])
        parts.append(Part(start, stop - DAY, days[-1], home.results / "series" / f"{start}_{FORMAT}_{key[:16]}.npz"))
    return parts


def compute_missing(setup: Setup, home: Home, parts: Sequence[Part]) -> None:
    """The newest first, unless another thread is at it. A part whose days the workers have yet to compute waits.

    `setup` is the one that has named the parts, whatever is in force by now.
    """
    if not _COMPUTING.acquire(blocking=False):
        return
    try:
        for part in (part for part in reversed(parts) if not part.path.exists()):
            with suppress(PendingError):
                _store(setup, home, part)
    finally:
        _COMPUTING.release()


def _supporting(days: Sequence[date], start: date, stop: date) -> list[date]:
    """All that a window can reach: the year around, and in a sparse record the nearest beyond."""
    first, last = np.searchsorted([day.toordinal() for day in days], [start.toordinal() - 366, stop.toordinal() + 366])
    return list(days[max(first - 10, 0) : last + 10])


def _store(setup: Setup, home: Home, part: Part) -> None:
    arrays = {}
    with suppress(MissingInputError):
        support = setup.history(compute=False).support(part.first, part.last, part.data_until)
        arrays = dict(_arrays(replace(support, scaling=None)))
    np.savez(packed := io.BytesIO(), allow_pickle=False, **arrays)
    home.write(part.path, packed.getvalue(), guarantee="atomic")
    for old in set(part.path.parent.glob(f"{part.first}_*")) - {part.path}:
        old.unlink(missing_ok=True)


def _arrays(support: SupportingDays) -> Iterator[tuple[str, Any]]:
    model, first, last, timeline = support.model, support.first, support.last, support.timeline()
    profile, pixels = model.instrument.profile, kept_pixels(model)
    observations = [obs for day in support.days if first <= day.day <= last for obs in day.observations]
    if observations := [obs for obs in observations if obs.simple_mfactor is not None]:
        observations = support.windows.without_known_effects(observations)
    changes = [a for a in support.anomalies if (a.is_step or a.is_ramp) and first <= a.first_day <= last]
    steps = {
        *(anomaly.first_day for anomaly in changes),
        *(event.first_day for event in model.instrument.keydata.dated_events),
    }
    steps |= set(model.instrument.breaks)
    newest = {obs.path: obs.time.date() for obs in observations}
    days = {last, *newest.values(), *steps, *(day - DAY for day in steps)}
    days |= {first + n * DAY for n in range(0, (last - first).days, STEP_DAYS)}
    values = [timeline.at(day) for day in sorted(days) if first <= day <= last]
    yield "days", [node.day.toordinal() for node in values]
    yield "films", [(node.thickness.thickness_nm, node.thickness.uncertainty_nm) for node in values]
    yield "events", [anomaly.first_day.toordinal() for anomaly in changes]
    yield "event_names", np.array([f"{a.kind} {'drift' if a.is_ramp else 'step'}, found" for a in changes], str)
    yield from _measurements(observations, support)
    for path in profile.delivered:
        yield (
            f"{path}/estimate",
            np.array([np.log(_mfactors(node, path, model)[:, pixels]) for node in values], np.float32),
        )
        yield f"{path}/sigma", np.array([_sigma(node, path, model) for node in values], np.float32)
    for path in profile.residual_paths:
        measured = [-obs.log_response(profile)[pixels] for obs in observations if obs.path == path]
        estimates = (day.paths.get(path) or timeline.tracks.path(path, day.day) for day in values)
        yield (
            f"{path}/as_measured",
            np.array([np.log(estimate.end_to_end[pixels]) for estimate in estimates], np.float32),
        )
        yield f"{path}/measured", np.array(measured, np.float32).reshape(-1, pixels.size)


def _measurements(observations: Sequence[Observation], support: SupportingDays) -> Iterator[tuple[str, Any]]:
    """A state's first in the window has only the prior before it, and gets no innovation."""
    used, best, bin_nm = support.screened.observations, support.screened.solutions[0], support.windows.bins.centre_nm
    left_out = {name for a in support.anomalies if a.is_left_out or a.kind == "frozen" for name in a.measurements}
    about = [
        (day.toordinal(), obs.state, obs.name in left_out or support.model.instrument.is_unavailable(obs.state, day))
        for obs in observations
        for day in [obs.time.date()]
    ]
    predicted = {obs.name for obs in used} - set({obs.state: obs.name for obs in reversed(used)}.values())
    by_epoch, innovations = np.array(filtered(best.gaussian)), np.full((len(about), 2, bin_nm.size), np.nan, np.float32)
    for number, observation in enumerate(observations):
        if observation.name in predicted:
            innovations[number] = by_epoch[..., *best.problem.epochs.place(observation)]
    yield from {"about": np.array(about, int).reshape(-1, 3), "innovation": innovations, "bin_nm": bin_nm}.items()


def _mfactors(values: DayValues, path: PathName, model: ScannerModel) -> Floats:
    of_path, instrument = values.paths[path], model.instrument
    if not instrument.profile.paths[path].scan:
        return of_path.end_to_end[None]
    across = model.across_scan(path, SCAN_ANGLES, values.day, values.thickness.thickness_nm)
    return np.vstack([of_path.end_to_end, across * instrument.keydata.etalon / of_path.residual])


def _sigma(values: DayValues, path: PathName, model: ScannerModel) -> Floats:
    """The note's method states none."""
    profile, stated = model.instrument.profile, values.paths[path].uncertainty
    rows = 1 + SCAN_ANGLES * bool(profile.paths[path].scan)
    if not stated:
        return np.full((rows, uncertainty_grid_nm(profile).size), np.nan)
    middle = len(stated.total) // 2
    # A path that is measured needs no transfer to other angles.
    transfer = stated.scan[middle] * (path in profile.residual_paths)
    return np.vstack([np.sqrt(np.maximum(stated.total[middle] ** 2 - transfer**2, 0)), stated.total])[:rows]

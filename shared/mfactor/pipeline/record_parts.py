"""The running estimate over the whole mission, with its measurements, kept on disk by half-years for the console."""

import io
import threading
from collections.abc import Iterator, Sequence
from contextlib import suppress
from dataclasses import dataclass, replace
from datetime import date, timedelta
from itertools import pairwise
from pathlib import Path
from typing import Any

import numpy as np

from mfactor.arrays import Floats, Integers
from mfactor.errors import MissingInputError
from mfactor.pipeline.calibration.fitting import attempt_at, digest_in_use, listing_of
from mfactor.pipeline.gate.processor import lit_pixels
from mfactor.pipeline.monitors.base import digest_of
from mfactor.pipeline.monitors.history import PendingError, SupportingDays, index_digest
from mfactor.pipeline.workspace import Workspace
from mfactor.science.inference.kalman import filtered
from mfactor.science.instrument.profile import PathName
from mfactor.science.model.scan import SCAN_ANGLES, uncertainty_grid_nm
from mfactor.science.observe.scanner import ScannerModel
from mfactor.science.track.values import DayValues

# Raise this with any change of what a part holds.
FORMAT = 3
# So many pixels are kept. An m-factor is smoothed over nine, so every eighth of SCIAMACHY's loses little.
MAX_PIXELS = 1024
# The estimate is kept for so many days apart, and on both sides of each event.
STEP_DAYS = 7
# The forecast that is shown, in days: as long as a delivery's last file is valid.
FORECAST = timedelta(days=35)
# Reference days so long before all others are left out, as they would squeeze those into a corner.
LONE_REFERENCE = timedelta(days=365)
DAY = timedelta(days=1)

_COMPUTING = threading.Lock()


@dataclass(frozen=True)
class Part:
    """Its file is named by its inputs."""

    first: date
    last: date
    data_until: date
    path: Path

    def arrays(self) -> Any:
        """`days` and `events` are ordinals, and `event_names` has what happened. For each delivered path:

        `PATH/estimate` is ln(m-factor) by day, angle and pixel: end to end, and then across the scan.
        `PATH/sigma` is its 1 sigma by day, angle and `uncertainty_grid_nm`.

        For each path that gives a residual, `PATH/as_measured` is the estimate at the measured angles.
        `PATH/measured` is ln(m-factor) by measurement and pixel, and `PATH/about` its day, state, and 1 if left out.
        `PATH/innovation` is in ln(signal), by measurement, value or 1 sigma, and the bin of `bin_nm`.
        """
        return np.load(self.path)


def kept_pixels(model: ScannerModel) -> Integers:
    """Where channels overlap, the checked pixels speak for a wavelength."""
    profile = model.instrument.profile
    lit = np.flatnonzero(np.all([lit_pixels(model, path) for path in profile.delivered], axis=0))
    checked_nm = [model.wavelength_nm[span][profile.checked[span]] for span in map(profile.pixels_of, profile.channels)]
    nm = model.wavelength_nm[lit]
    is_covered = np.any([(own.min() <= nm) & (nm <= own.max()) for own in checked_nm if own.size], axis=0)
    usable = lit[profile.checked[lit] | ~is_covered]
    return usable[:: -(-profile.pixels // MAX_PIXELS)]


def parts_of(workspace: Workspace) -> list[Part]:
    """Oldest first, from the first measurement to the end of the forecast. Not all may be computed yet."""
    scanner, profile, newest = workspace.scanner, workspace.profile, workspace.data_time()
    inputs = attempt_at(listing_of(workspace.archive, newest.date() if newest else date.max), scanner, scanner.options)
    days = sorted(inputs.days)
    others = [day for day in days if day != profile.reference_day and day not in profile.adjacent_days]
    if not days:
        return []
    first = others[0] if others and others[0] - profile.reference_day > LONE_REFERENCE else days[0]
    tables = [origin.sha256 for origin in scanner.key_data() if origin.name != "solar_activity"]
    common = FORMAT, inputs.inputs, tables, digest_in_use(workspace.instrument), workspace.setup.method_settings()
    halves = (date(year, month, 1) for year in range(first.year, days[-1].year + 1) for month in (1, 7))
    edges, parts = [first, *(day for day in halves if first < day <= days[-1]), days[-1] + FORECAST + DAY], []
    for start, stop in pairwise(edges):
        near = _supporting(days, start, stop)
        key = digest_of([common, stop, [inputs.days[day] for day in near], index_digest(workspace.instrument, near)])
        parts.append(Part(start, stop - DAY, days[-1], workspace.home.results / "series" / f"{start}_{key[:16]}.npz"))
    return parts


def compute_missing(workspace: Workspace, parts: Sequence[Part]) -> None:
    """The newest first. A part whose days the workers have yet to compute stays missing."""
    for part in (part for part in reversed(parts) if not part.path.exists()):
        with _COMPUTING, suppress(PendingError, MissingInputError):
            if not part.path.exists():
                _store(workspace, part)


def _supporting(days: Sequence[date], start: date, stop: date) -> list[date]:
    """All that a window can reach: the year around, and in a sparse record the nearest beyond."""
    first, last = np.searchsorted([day.toordinal() for day in days], [start.toordinal() - 366, stop.toordinal() + 366])
    return list(days[max(first - 10, 0) : last + 10])


def _store(workspace: Workspace, part: Part) -> None:
    scanner = workspace.scanner
    support = workspace.history(compute=False).support(part.first, part.last, part.data_until)
    np.savez(packed := io.BytesIO(), allow_pickle=False, **dict(_arrays(replace(support, scaling=None))))
    if workspace.scanner is scanner:  # Otherwise the configuration has changed meanwhile.
        for old in part.path.parent.glob(f"{part.first}_*"):
            old.unlink(missing_ok=True)
        workspace.home.write(part.path, packed.getvalue(), guarantee="atomic")


def _arrays(support: SupportingDays) -> Iterator[tuple[str, Any]]:
    model, first, last, timeline = support.model, support.first, support.last, support.timeline()
    profile, pixels = model.instrument.profile, kept_pixels(model)
    observations = [own for day in support.days if first <= day.day <= last for own in day.observations]
    if observations:
        observations = support.windows.without_known_effects(observations)
    found = [own for own in support.anomalies if (own.is_step or own.is_ramp) and first <= own.first_day <= last]
    steps = {*(own.first_day for own in found), *(own.first_day for own in model.instrument.keydata.dated_events)}
    steps |= set(model.instrument.breaks)
    newest = {own.path: own.time.date() for own in observations}
    days = {last, *newest.values(), *steps, *(day - DAY for day in steps)}
    days |= {first + n * DAY for n in range(0, (last - first).days, STEP_DAYS)}
    values = [timeline.at(day) for day in sorted(days) if first <= day <= last]
    yield "days", [own.day.toordinal() for own in values]
    yield "events", [own.first_day.toordinal() for own in found]
    yield "event_names", [f"{own.kind} {'drift' if own.is_ramp else 'step'}, found" for own in found]
    left_out = {
        name for own in support.anomalies if own.is_left_out or own.kind == "frozen" for name in own.measurements
    }
    for path in profile.delivered:
        yield (
            f"{path}/estimate",
            np.array([np.log(_mfactors(own, path, model)[:, pixels]) for own in values], np.float32),
        )
        yield f"{path}/sigma", np.array([_sigma(own, path, model) for own in values], np.float32)
    innovations, bin_nm = _innovations(support), support.windows.bins.centre_nm
    unused = np.full((2, bin_nm.size), np.nan)
    yield "bin_nm", bin_nm
    for path in profile.residual_paths:
        own = [seen for seen in observations if seen.path == path and seen.simple_mfactor is not None]
        measured = np.array([-seen.log_response(profile)[pixels] for seen in own], np.float32).reshape(-1, pixels.size)
        about = [
            (day.toordinal(), seen.state, seen.name in left_out or model.instrument.is_unavailable(seen.state, day))
            for seen in own
            for day in [seen.time.date()]
        ]
        estimates = (day.paths.get(path) or timeline.tracks.path(path, day.day) for day in values)
        yield f"{path}/as_measured", np.array([np.log(found.end_to_end[pixels]) for found in estimates], np.float32)
        yield f"{path}/measured", measured
        yield f"{path}/about", np.array(about, dtype=int).reshape(-1, 3)
        rows = [innovations.get(seen.name, unused) for seen in own]
        yield f"{path}/innovation", np.array(rows, np.float32).reshape(-1, *unused.shape)


def _innovations(support: SupportingDays) -> dict[str, Floats]:
    """By the measurement's name. A state's first in the window has only the prior before it, and gets none."""
    used, best = support.screened.observations, support.screened.solutions[0]
    found, firsts = np.array(filtered(best.gaussian)), {own.state: own for own in reversed(used)}
    return {own.name: found[..., *best.problem.epochs.place(own)] for own in used if own is not firsts[own.state]}


def _mfactors(values: DayValues, path: PathName, model: ScannerModel) -> Floats:
    own, instrument = values.paths[path], model.instrument
    if not instrument.profile.paths[path].scan:
        return own.end_to_end[None]
    across = model.across_scan(path, SCAN_ANGLES, values.day, values.thickness.thickness_nm)
    return np.vstack([own.end_to_end, across * instrument.keydata.etalon / own.residual])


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

"""Normal points of Earth views: for each target, means over a period and a part of the scan (ATBD section 10)."""

from collections.abc import Iterable, Iterator, Sequence
from dataclasses import dataclass
from datetime import date

import numpy as np

from mfactor.arrays import Floats, Integers, Mask
from mfactor.science import constants as const
from mfactor.science.instrument.earth_views import EarthViews
from mfactor.science.instrument.keydata import Instrument
from mfactor.science.instrument.profile import State
from mfactor.science.observe.bins import Bins
from mfactor.science.units import DAYS_A_YEAR

# The seasons have a yearly and a half-yearly term.
HARMONICS = (1, 2)


@dataclass(frozen=True, eq=False)
class Target:
    """Arrays have a row for each normal point. `value` is ln(signal) by bin, as are q and u.

    `seasons` has the means of the harmonics' sines and cosines. `unknown` names those of q and u that no view gives.
    """

    state: State
    period: Integers
    part: Integers
    count: Floats
    day: Floats
    scan_deg: Floats
    seasons: Floats
    value: Floats
    q: Floats
    u: Floats
    unknown: tuple[str, ...]


def targets_of(views: Iterable[EarthViews], instrument: Instrument, bins: Bins, breaks: Sequence[date]) -> list[Target]:
    """The views are reduced to bins as they come, so their spectra are never all in memory. No period spans a break."""
    rows, given = dict[int, list[Floats]](), dict[int, set[str]]()
    for view in views:
        day = view.time.date()
        if instrument.is_unavailable(view.state, day) or instrument.is_disturbed(view.orbit, day):
            continue
        stokes = {name: values for name, values in (("q", view.q), ("u", view.u)) if values is not None}
        spectra = np.log(view.signal), *(stokes.get(name, 0 * view.signal) for name in "qu")
        times = np.full(view.scan_deg.size, day.toordinal())
        rows.setdefault(view.state, []).append(np.c_[times, view.scan_deg, *(_means(x, bins) for x in spectra)])
        given[view.state] = given.get(view.state, {"q", "u"}) & stokes.keys()
    targets = (_target(instrument.profile.state(s), np.vstack(rows[s]), given[s], breaks) for s in sorted(rows))
    return [target for target in targets if target]


def _means(spectra: Floats, bins: Bins) -> Floats:
    share = bins.means(1.0 * np.isfinite(spectra))
    return np.where(share >= const.MIN_SHARE_PRESENT, bins.means(np.nan_to_num(spectra)) / share.clip(0.1), np.nan)


def _target(state: State, rows: Floats, given: set[str], breaks: Sequence[date]) -> Target | None:
    """A bin that most views lack is NaN throughout. A view that lacks another is left out."""
    is_known = np.isfinite(rows).mean(axis=0) > 0.5
    rows = rows[np.isfinite(rows[:, is_known]).all(axis=1)]
    rows[:, ~is_known], count = np.nan, (rows.shape[1] - 2) // 3
    if not rows.size or not is_known[2 : 2 + count].any():
        return None
    has_value, *of_light = is_known[2:].reshape(3, -1)
    given = {name for name, known in zip("qu", of_light, strict=True) if name in given and known[has_value].all()}
    day, deg = rows[:, :2].T
    length = max(const.VIEW_PERIOD_DAYS, np.ptp(day) // const.VIEW_PERIODS + 1)
    since = np.searchsorted([when.toordinal() for when in breaks], day, "right")
    period = np.unique(np.c_[(day - day.min()) // length, since], axis=0, return_inverse=True)[1].ravel()
    distinct = np.unique(deg, return_inverse=True)[1]
    part = (
        distinct
        if distinct.max() < const.SCAN_PARTS
        else (const.SCAN_PARTS * (deg - deg.min()) / np.ptp(deg)).astype(np.int64)
    )
    part = np.unique(part.clip(max=const.SCAN_PARTS - 1), return_inverse=True)[1]
    phase = 2 * np.pi * np.outer(day / DAYS_A_YEAR, HARMONICS)
    rows, points = np.c_[rows, np.sin(phase), np.cos(phase)], []
    for number in range(period.max() + 1):
        in_period, parts = rows[period == number], part[period == number]
        for members, value in _without_weather(in_period[:, 0], in_period[:, 1], parts, in_period[:, 2 : 2 + count]):
            mean = in_period[members].mean(axis=0)
            points.append(np.r_[number, parts[members][0], members.sum(), mean[:2], value, mean[2 + count :]])
    period, part, counts, day, deg = np.transpose(points)[:5]
    value, q, u, seasons = np.split(np.array(points)[:, 5:], count * np.arange(1, 4), axis=1)
    return Target(
        state, period.astype(np.int64), part.astype(np.int64), counts, day, deg, seasons, value,
        np.nan_to_num(q), np.nan_to_num(u), tuple(sorted({"q", "u"} - given)),
    )  # fmt: skip


def _without_weather(day: Floats, deg: Floats, part: Integers, values: Floats) -> Iterator[tuple[Mask, Floats]]:
    """For each part of the scan in a period: the views that are kept, and their mean.

    What the views of a day have in common is the weather, and would else enter wherever a day lacks an angle.
    """
    parts, residual, weather = part == np.unique(part)[:, None], np.zeros(values.shape), np.zeros(values.shape)
    for members in parts:
        shape = np.vander(deg[members] - deg[members].mean(), 1 + (np.ptp(deg[members]) > 0 and members.sum() > 2))
        residual[members] = values[members] - shape @ (np.linalg.pinv(shape) @ values[members])
    for members in (of_day for of_day in day == np.unique(day)[:, None] if np.ptp(part[of_day])):
        weather[members] = np.median(residual[members], axis=0)
    distance = np.linalg.norm(np.nan_to_num(residual - weather), axis=1)
    for members in parts:
        kept = members & (
            (distance <= const.OUTLYING_VIEW * np.median(distance[members])) | (members.sum() < const.MIN_VIEWS)
        )
        yield kept, (values - weather)[kept].mean(axis=0)

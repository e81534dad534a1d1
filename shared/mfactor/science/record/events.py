"""Find in a record what nobody has declared: a step of the gain or of a source, or a bad stretch of one source.

A record's smooth terms would take up much of a step. So each state's own series says where to look, and the screening
of a window around that day says what has happened (ATBD sections 6 and 8).
"""

from collections.abc import Callable, Iterator, Mapping, Sequence
from datetime import date, timedelta

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

from mfactor.arrays import Floats
from mfactor.science import constants as const
from mfactor.science.inference.smoother import filled
from mfactor.science.instrument.orbit import DatedEvent
from mfactor.science.model.changes import breaks_of
from mfactor.science.model.kernels import solar_shape
from mfactor.science.observe.observation import Observation
from mfactor.science.statistics import robust_sigma
from mfactor.science.track.screening import Anomaly, screen
from mfactor.science.track.window import Windows

# For each state, the day and the checked bins of every measurement, in order.
Daily = Mapping[int, Sequence[tuple[int, Floats]]]


def undeclared_events(
    daily: Daily, observe: Callable[[date, date], list[Observation]], windows: Windows
) -> tuple[DatedEvent, ...]:
    """`observe` gives the observations of a span of days."""
    events, known = set[DatedEvent](), set(breaks_of(windows.instrument))
    jumps = sorted((jump for state, series in daily.items() for jump in _jumps(state, series, windows)), reverse=True)
    fresh = (jump for jump in jumps if not any(jump[2] < day <= jump[3] for day in known))
    for _, (_, state, before, after, reach) in zip(range(const.MAX_JUMPS), fresh, strict=False):
        for anomaly in screen(observe(before - reach, after + reach), before, after, 0, windows).anomalies:
            edges = [anomaly.first_day, *[anomaly.last_day + timedelta(1)] * (anomaly.kind == "stretch")]
            is_here = anomaly.state in (None, state) and any(before < day <= after for day in edges)
            if is_here and (event := _event(anomaly)):
                events.add(event)
                known.update(edges)
    return tuple(sorted(events, key=lambda event: (event.first_day, event.kind, event.state or 0)))


def _jumps(
    state: int, series: Sequence[tuple[int, Floats]], windows: Windows
) -> Iterator[tuple[float, int, date, date, timedelta]]:
    """Each with its sigmas, the state, the measured days that may lie around it, and the reach of its window."""
    if len(series) <= const.RATE_GAPS + 1 or windows.profile.state(state).is_running_mean:
        return
    days, values = (np.array(part) for part in zip(*sorted(series, key=lambda point: point[0]), strict=True))
    if (usual := float(np.median(np.diff(days)))) > const.MAX_USUAL_GAP_DAYS:
        return
    values = filled(days, values)
    if windows.profile.state(state).source == "unknown":
        values = values - values.mean(axis=1, keepdims=True)
    rates = np.pad(
        np.diff(values, axis=0) / np.diff(days)[:, None], ((const.RATE_GAPS, const.RATE_GAPS), (0, 0)), "reflect"
    )
    rate, gaps = np.median(sliding_window_view(rates, 2 * const.RATE_GAPS + 1, 0), axis=-1), np.arange(days.size - 1)
    ends = [((gaps - n).clip(0), (gaps + 1 + n).clip(max=days.size - 1)) for n in range(const.NESTED)]
    nested = np.array([values[b] - values[a] - rate * (days[b] - days[a])[:, None] for a, b in ends])
    nested = np.concatenate([nested, nested.mean(axis=-1, keepdims=True)], axis=-1)
    jump = np.maximum(nested.min(axis=0), -nested.max(axis=0))
    jump[: const.NESTED - 1] = jump[1 - const.NESTED :] = 0.0
    # Over a longer gap the rate is that much less certain.
    longer = np.maximum((days[ends[-1][1]] - days[ends[-1][0]]) / ((2 * const.NESTED - 1) * usual), 1.0)[:, None]
    nm = windows.bins.centre_nm[~windows.bins.unchecked & ~windows.bins.infrared]
    is_solar = windows.profile.state(state).is_solar
    least = const.NOTABLE + windows.priors.solar_variability * solar_shape(np.r_[nm, nm.max()]) * is_solar
    by_bin = jump * (jump > least) / (longer * robust_sigma(nested[0] / longer) + const.NOTABLE / 100)
    # One bin of a spectrum may have had particle hits.
    sigmas = np.sort(by_bin)[:, -1 if windows.profile.bands.any() else -2]
    for gap in np.flatnonzero(sigmas > const.JUMP_SIGMAS).tolist():
        first, last = max(gap - const.NESTED + 1, 0), min(gap + const.NESTED, days.size - 1)
        if gap == first + sigmas[first:last].argmax():
            reach = max(const.JUMP_REACH, timedelta(const.JUMP_REACH_MEASUREMENTS * usual))
            yield float(sigmas[gap]), state, date.fromordinal(days[first]), date.fromordinal(days[last]), reach


def _event(anomaly: Anomaly) -> DatedEvent | None:
    if anomaly.kind == "stretch":
        return DatedEvent(anomaly.first_day, anomaly.last_day, "unavailable", anomaly.state)
    if anomaly.is_step and anomaly.kind != "film":
        return DatedEvent(
            anomaly.first_day, date.max, "gain_change" if anomaly.state is None else "source_change", anomaly.state
        )
    return None

"""Find in a record what nobody has declared: a step of the gain or of a source, or a bad stretch of one source.

The innovations of the normal points say what it is, and the single days say when it began.
"""

from collections.abc import Mapping, Sequence
from datetime import date

import numpy as np

from mfactor.arrays import Floats
from mfactor.science.inference.posterior import Posterior
from mfactor.science.instrument.orbit import DatedEvent
from mfactor.science.observe.bins import Bins
from mfactor.science.track.innovations import Candidate, Innovations

# A false event would stay in the model, and a record has more that its model lacks than a window has. So it takes these
# log odds, and this size in ln(signal).
EVENT_LOG_ODDS, SMALLEST_EVENT = 25.0, 0.003
# So many days on both sides of two normal points give the course in which a step between them is sought.
AROUND_DAYS = 45.0
# With fewer measurements, a state's slope would take up the step.
MIN_SLOPE_POINTS = 6

# For each state, the day and the bins of every measurement.
Daily = Mapping[int, Sequence[tuple[int, Floats]]]


def undeclared_event(found: Posterior, bins: Bins, daily: Daily) -> DatedEvent | None:
    """The most probable one. The epochs must be in order."""
    epochs, growth = found.problem.epochs, found.problem.epochs.profile.ultraviolet_growth(bins.centre_nm)
    clear = Innovations(found, bins).clear(EVENT_LOG_ODDS, SMALLEST_EVENT * growth)
    if not (best := next((c for c in clear if c.kind in ("gain", "source", "stretch") and not c.is_ramp), None)):
        return None
    # An outlier or a film that explains it better is left to the fit.
    if any(c.log_odds > best.log_odds and c.kind in ("outlier", "film") and _is_near(c, best) for c in clear):
        return None
    states = [s for s in daily if best.state in (None, s) and epochs.profile.state(s).source != "unknown"]
    days = epochs.days[np.any(epochs.counted if best.state is None else epochs.state == best.state, axis=1)]
    series = [daily[state] for state in states or [best.state] if state is not None]
    first = _day_of_step(
        series, best.size, days[days < epochs.days[best.first]].max(initial=days[0]), epochs.days[best.first]
    )
    if best.kind != "stretch":
        return DatedEvent(first, date.max, "gain_change" if best.state is None else "source_change", best.state)
    back = _day_of_step(
        series, -best.size, epochs.days[best.last], days[days > epochs.days[best.last]].min(initial=days[-1])
    )
    return DatedEvent(first, date.fromordinal(max(back.toordinal() - 1, first.toordinal())), "unavailable", best.state)


def _is_near(one: Candidate, other: Candidate) -> bool:
    return abs(one.first - other.first) <= 2


def _day_of_step(series: Sequence[Sequence[tuple[int, Floats]]], size: Floats, before: float, after: float) -> date:
    """The first measured day after a step of this size, by least squares about a line for each state."""
    squares: dict[int, float] = {}
    near = [[(day, own) for day, own in one if before - AROUND_DAYS <= day <= after + AROUND_DAYS] for one in series]
    starts = sorted({day for one in near for day, _ in one})[1:] or [round(after)]
    for one in filter(None, near):
        days, values = (np.array(part) for part in zip(*one, strict=True))
        known = np.isfinite(values).all(axis=0)
        shares = values[:, known] @ size[known] / max(size[known] @ size[known], np.finfo(float).tiny)
        basis = np.linalg.qr(np.vander(days - days[0], 1 + (days.size >= MIN_SLOPE_POINTS)))[0]
        for start in starts:
            left = shares - (days >= start)
            squares[start] = squares.get(start, 0.0) + float(left @ left - np.sum((left @ basis) ** 2))
    return date.fromordinal(min(starts, key=lambda start: squares.get(start, 0.0)))

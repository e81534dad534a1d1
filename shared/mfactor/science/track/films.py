"""The prior of a window: the instrument model or the tables, and films whose rates walk at random (ATBD eq. 21)."""

from collections.abc import Iterator, Sequence

import numpy as np

from mfactor.arrays import Floats
from mfactor.science import constants as const
from mfactor.science.inference.problem import StatePrior
from mfactor.science.instrument.instrument_model import InstrumentModel
from mfactor.science.instrument.keydata import Instrument
from mfactor.science.model.changes import Change, last_of, restarts
from mfactor.science.model.forward import OpticalModel
from mfactor.science.units import DAYS_A_YEAR


def rate_name(surface: str) -> str:
    return f"rate on {surface}"


def films_prior(
    days: Floats,
    optical: OpticalModel,
    instrument: Instrument,
    largest_nm: float,
    changes: Sequence[Change],
) -> StatePrior:
    """The state has the optical coefficients, unless an instrument model fixes them, and then each surface's own."""
    profile, learned = instrument.profile, instrument.keydata.instrument_model
    origin = float(profile.reference_day.toordinal())
    # A surface that has become a new one since the model counts from that day.
    starts = {
        s: [d for d in firsts if max(origin, learned.node_days[-1] if learned else 0) < d]
        for s, firsts in restarts(instrument).items()
    }
    times = np.r_[days, *starts.values()]
    anchor = origin if days[0] <= origin <= days[-1] or not learned else learned.within(days[-1])
    anchor = float(np.clip(anchor, days[0], days[-1]))
    if learned:
        names, mean = [], learned.modes[0].coefficients
        mean_nm = np.array([learned.on_day(learned.modes[0].thickness_nm, day) for day in times])
    else:
        names = [optical.terms[term].effect for term in optical.term_of]
        mean, mean_nm = np.zeros(len(names)), np.tile(profile.reference_nm, (times.size, 1))
    optical_count, blocks = len(names), [np.zeros((*mean_nm.shape, len(names)))]
    jumps = [("thickness at decontaminations", Change("film", day.toordinal())) for day in instrument.breaks]
    jumps += [("thickness", change) for change in changes if change.kind == "film"]
    for number, surface in enumerate(profile.surfaces):
        columns = [
            *(_offsets(learned, number, anchor, origin, largest_nm) if anchor != origin else ()),
            *(("thickness", const.FASTEST_RATE * largest_nm * (times - anchor)) for _ in range(not learned)),
            *((rate_name(surface), const.RATE_WALK * largest_nm * kink) for kink in _kinks(times, days, anchor)),
            *(("thickness", const.FASTEST_RATE * largest_nm * np.maximum(times - day, 0.0)) for day in starts[surface]),
            *(
                (name, const.JUMP_SHARE**2 * largest_nm * (jump.course(times) - jump.course(anchor)))
                for name, jump in jumps
                if jump.ramp_days
                or min(days[0], learned.node_days[-1] if learned else np.inf) < jump.first_day <= days[-1]
            ),
        ]
        names += [name for name, _ in columns]
        blocks += [
            np.multiply.outer(course * np.ones(times.size), np.eye(mean_nm.shape[1])[number])[..., None]
            for _, course in columns
        ]
    basis = np.concatenate(blocks, axis=-1)
    for number, of_surface in enumerate(starts.values()):
        start = last_of(of_surface, days, np.nan)
        for day in of_surface:
            row, since = days.size + times[days.size :].tolist().index(day), np.flatnonzero(start == day)
            mean_nm[since, number] += profile.reference_nm[number] - mean_nm[row, number]
            basis[since, number] -= basis[row, number]
    optical_basis = np.eye(mean.size, len(names)) * bool(optical_count)
    return StatePrior(mean, optical_basis, np.maximum(mean_nm[: days.size], 0.0), basis[: days.size], tuple(names))


def _offsets(
    learned: InstrumentModel | None, surface: int, day: float, origin: float, largest_nm: float
) -> Iterator[tuple[str, float]]:
    """What a thickness may be off by on that day, beside what follows from the optics."""
    if not learned:
        yield "thickness", largest_nm / 2 * min(abs(day - origin) / DAYS_A_YEAR, 1.0)
        return
    end = learned.within(day)
    now, then = (learned.on_day(learned.modes[0].thickness_nm, when)[surface] for when in (day, end))
    parts = const.SCATTER_SHARE * now, const.FASTEST_RATE * largest_nm * (day - end), const.WRONG_SHARE * (now - then)
    yield "thickness", float(np.linalg.norm([learned.on_day(learned.thickness_sigma_nm, end)[surface], *parts]))
    yield "thickness off the model", const.SLACK_NM


def _kinks(times: Floats, days: Floats, anchor: float) -> Iterator[Floats]:
    """An integrated random walk to both sides of the anchor, whose rate changes on some of the days."""
    for side in (1, -1):
        if (distances := np.sort(side * (days - anchor)))[-1] > 0:
            distances = np.r_[0.0, distances[distances > 0][:-1]]
            knots = distances[np.unique(distances // const.WINDOW_KNOT_DAYS, return_index=True)[1]]
            knots = knots[:: -(-knots.size // const.WINDOW_KNOTS)]
            spans = np.diff(knots, append=max(side * (days - anchor))) + const.RATE_MEMORY_DAYS * (knots == 0)
            yield from (
                np.sqrt(span) * np.maximum(side * (times - anchor) - knot, 0.0)
                for knot, span in zip(knots, spans, strict=True)
            )

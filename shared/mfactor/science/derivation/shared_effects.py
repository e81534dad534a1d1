"""What the days of a record have in common besides the film.

A bench keeps the shape of its loss from day to day, and every day is divided by the same references. A fit that took
each day's effects as new would count them many times over, and be sure of a wrong answer.
"""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from mfactor.arrays import Floats
from mfactor.science.degradation.robust.posterior import Whitened
from mfactor.science.degradation.robust.solver import BinnedDay

# The share of an ageing effect that is each day's own, and the sizes of the shared courses in time.
OWN_SHARE, COURSE_SIZES = 0.03, (1.0, 0.4, 0.15)


class RecordDay:
    """One day, in units in which its own effects are integrated out. `shared` has a column for each shared mode."""

    def __init__(self, day: BinnedDay, usual: Whitened, span_decades: float, states: Sequence[int]) -> None:
        ageing = [effect for effect in usual.effects if effect.is_loss or effect.name == "lamp"]
        own = [replace(e, modes=e.modes * OWN_SHARE, is_loss=False) if e in ageing else e for e in usual.effects]
        # Half of a ratio's noise is the reference's.
        whitened = Whitened.of(own, day.variance / 2, usual.fine_covariance)
        basis, sizes, _ = np.linalg.svd(whitened.design, full_matrices=False)
        self.day, self._whitened, self._basis, self._kept = day, whitened, basis, 1 - 1 / np.sqrt(1 + sizes**2)

        courses = np.polynomial.legendre.legvander(2 * day.decades / span_decades - 1, len(COURSE_SIZES) - 1)[0]
        smooth = np.concatenate([effect.seen_by[:, None, None] * effect.modes for effect in ageing], axis=1)
        bins, sign = day.response.shape[1], np.sign(day.decades)
        noise = np.sqrt(np.where(np.isfinite(day.variance), day.variance, 0.0) / 2)
        used = np.array([[viewing.state == state for state in states] for viewing in day.viewings.values()])
        references = (used[:, :, None, None] * np.eye(bins) * noise[:, None, None, :]).reshape(len(used), -1, bins)
        # The reference day's Sun and jitter, and an etalon that grows.
        steady = np.concatenate([e.seen_by[:, None, None] * e.modes for e in usual.effects if e not in ageing], axis=1)
        etalon = np.broadcast_to(
            sign * np.eye(bins) * np.sqrt(usual.fine_covariance.min(axis=(1, 2))), (len(used), bins, bins)
        )
        rows = [sign * size * course * smooth for size, course in zip(COURSE_SIZES, courses, strict=True)]
        self.shared = self.columns(np.concatenate([*rows, references, steady, etalon], axis=1))

    def columns(self, rows: Floats) -> Floats:
        """From an array by measurement, quantity and bin."""
        columns = self._whitened.columns(rows)
        return columns - self._basis @ (self._kept[:, None] * (self._basis.T @ columns))

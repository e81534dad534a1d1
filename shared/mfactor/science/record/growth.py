"""The prior of the thicknesses over a record: smooth in time, with jumps at events (ATBD eq. 11).

A film departs from even growth in proportion to that growth. Departures of a fixed size would cost less in a thinner
and darker film, and so would draw the solution along the valley in which thickness and index trade.
"""

from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from datetime import date
from typing import Self

import numpy as np

from mfactor.arrays import Floats
from mfactor.science import constants as const
from mfactor.science.inference.problem import StatePrior
from mfactor.science.instrument.profile import DAYS_A_DECADE
from mfactor.science.model.changes import last_of


@dataclass(frozen=True, eq=False)
class Growth:
    """Days count as `date.toordinal` does. At each of the `knots` the rate may change, for `spans` days."""

    reference_day: float
    measured_days: Floats
    knots: Floats
    spans: Floats
    breaks: Floats
    node_days: Floats
    restarts: tuple[list[float], ...]

    @classmethod
    def of(cls, days: Floats, reference_day: date, breaks: Sequence[date], restarts: Iterable[list[float]]) -> Self:
        """Knots lie on measured days, so that a sparse record has few."""
        origin = float(reference_day.toordinal())
        first, last = min(days.min(), origin), max(days.max(), origin)
        spacing, knots, spans = max(const.RECORD_KNOT_DAYS, (last - first) / const.RECORD_KNOTS), [], []
        for side in (1, -1):
            distances, chosen = np.sort(side * (days - origin)), [0.0]
            for distance in distances[distances < distances[-1] - spacing / 2]:
                chosen += [distance] * bool(distance >= chosen[-1] + spacing)
            if distances[-1] > 0:
                knots += [origin + side * distance for distance in chosen]
                spans += (side * np.diff(chosen, append=distances[-1])).tolist()
        jumps = np.array([day.toordinal() for day in breaks if first < day.toordinal() <= last], dtype=float)
        starts = tuple([day for day in of_surface if origin < day <= last] for of_surface in restarts)
        steps = np.r_[jumps, *starts]
        nodes = np.unique([first, last, *knots, *steps, *(steps - 1)])
        return cls(origin, days, np.array(knots), np.array(spans), jumps, nodes, starts)

    def courses(self, days: Floats) -> Floats:
        """By surface, day and coefficient: the age, and then the departures. A new surface has both from its start."""
        starts = (last_of(firsts, days, self.reference_day) for firsts in self.restarts)
        return np.array([self._course(days) - self._course(start) for start in starts])

    def _course(self, days: Floats) -> Floats:
        return np.c_[self.ages(days), self.departures(days)]

    @property
    def effects(self) -> list[str]:
        """Of one surface's elements of the state."""
        return ["thickness", *["thickness changes"] * self.knots.size, *["thickness at events"] * self.breaks.size]

    def ages(self, days: Floats) -> Floats:
        return (days - self.reference_day) / DAYS_A_DECADE

    def departures(self, days: Floats) -> Floats:
        """By day and coefficient. Each is 0 on the reference day, and has no trend over the measured days."""
        ages = self.ages(self.measured_days)
        return self._kinks(days) - np.outer(self.ages(days), ages @ self._kinks(self.measured_days) / (ages @ ages))

    def _kinks(self, days: Floats) -> Floats:
        beyond = np.maximum(np.sign(self.spans) * (days[:, None] - self.knots), 0.0) / DAYS_A_DECADE
        after = np.clip(days[:, None] - self.breaks + 1, 0, 1) - (self.reference_day >= self.breaks)
        return np.hstack([beyond * np.sqrt(np.abs(self.spans) / DAYS_A_DECADE), const.JUMP_SHARE * after])


@dataclass(frozen=True, eq=False)
class GrowthPrior:
    """Of some days. The state has the optical coefficients, and then each surface's rate and departures."""

    effects: tuple[str, ...]
    optical_count: int
    reference_nm: Floats
    largest_nm: float
    courses: Floats

    def coefficients(self, state: Floats) -> Floats:
        return state[: self.optical_count]

    def thickness_nm(self, state: Floats) -> Floats:
        rate, size, shape = self._parts(state)
        return self.reference_nm + self.largest_nm * (self.courses[..., 0].T * rate + size * shape)

    def about(self, state: Floats) -> StatePrior:
        (rate, size, shape), surfaces = self._parts(state), self.reference_nm.size
        basis = np.zeros((len(shape), surfaces, state.size))
        for surface, elements in enumerate(np.split(np.arange(self.optical_count, state.size), surfaces)):
            ages, departures = self.courses[surface, :, 0], self.courses[surface, :, 1:]
            by_rate = ages + rate[surface] / size[surface] * shape[:, surface]
            basis[:, surface, elements] = self.largest_nm * np.c_[by_rate, size[surface] * departures]
        optical = np.zeros(self.optical_count), np.eye(self.optical_count, state.size)
        return StatePrior(*optical, self.thickness_nm(state) - basis @ state, basis, self.effects)

    def _parts(self, state: Floats) -> tuple[Floats, Floats, Floats]:
        """Each surface's rate, the size of its departures, and their sum by day."""
        by_surface = state[self.optical_count :].reshape(self.reference_nm.size, -1)
        return (
            by_surface[:, 0],
            np.hypot(by_surface[:, 0], const.LEAST_GROWTH),
            (self.courses[..., 1:] @ by_surface[:, 1:, None])[..., 0].T,
        )

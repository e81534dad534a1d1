"""The course of the ice on a cold detector. Once its first growth is over, it keeps its pace or slows down."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

# Ice needs about this long after a decontamination to slow down.
ICE_SETTLING_DAYS = 56
# In ln(signal). A smaller departure from the course could not put 0.5 % into a file.
ICE_TOLERANCE = 0.003
# A course is followed for at most so many times the span that it was taken from.
MAX_ICE_LEVER = 3


class IceLevel(NamedTuple):
    """`age_days` counts from the last decontamination."""

    age_days: int
    log_response: float


def ice_departure(levels: Sequence[IceLevel]) -> tuple[int, float] | None:
    """The age from which the last level has left the course, and by how much. The levels are oldest first.

    A course counts only if three earlier levels lie on it, so neither one wrong day nor irregular ice gives any.
    """
    *earlier, now = levels
    earlier = [level for level in earlier if level.age_days >= ICE_SETTLING_DAYS]
    found = []
    for then in earlier:
        lever_days = now.age_days - then.age_days
        anchors = [level for level in earlier if MAX_ICE_LEVER * (then.age_days - level.age_days) >= lever_days > 0]
        if len(anchors) > 1 and not _departure(anchors[0], anchors[-1], then):
            found.append((then.age_days, _departure(anchors[-1], then, now)))
    return max((pair for pair in found if pair[1]), key=lambda pair: abs(pair[1]), default=None)


def _departure(first: IceLevel, second: IceLevel, later: IceLevel) -> float:
    """From the line through the first two; 0 if it is between that and a growth with the logarithm of the age."""
    ages = np.array([level.age_days for level in (first, second, later)])
    levers = [after / before for before, after in (np.diff(ages), np.diff(np.log(ages)))]
    linear, slowing = (second.log_response + (second.log_response - first.log_response) * lever for lever in levers)
    is_on_course = min(linear, slowing) - ICE_TOLERANCE <= later.log_response <= max(linear, slowing) + ICE_TOLERANCE
    return 0.0 if is_on_course else float(later.log_response - linear)

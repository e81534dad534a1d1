"""The jitter of a light path: the scatter from one measurement to the next that pointing and the source give."""

from collections.abc import Sequence
from datetime import datetime, timedelta

import numpy as np

from mfactor.arrays import Floats

# Three measurements within this span are near enough for a trend to be a line. A weekly state has three in it.
TRIPLE_SPAN = timedelta(days=16)
# The variance of a second difference of independent values, over theirs: 1 + 4 + 1.
SECOND_DIFFERENCE_VARIANCE = 6
# One second difference in so many is trimmed, as it may be a step. The squares of the rest have this mean.
TRIMMED_ONE_IN, TRIMMED_MEAN_SQUARE = 10, 0.62
# The prior counts as so many second differences, which keeps a short series from giving 0.
PRIOR_DIFFERENCES = 2
# The variance of the median of a few normal values, over that of their mean.
MEDIAN_VARIANCE = 1.35


def jitter_of(times: Sequence[datetime], log_values: Floats, prior: float) -> Floats:
    """1 sigma of each column, from second differences, which a trend leaves alone. The rows are oldest first."""
    close = np.array([last - first <= TRIPLE_SPAN for first, last in zip(times, times[2:], strict=False)], dtype=bool)
    squares = np.sort(np.diff(log_values, 2, axis=0)[close] ** 2 / SECOND_DIFFERENCE_VARIANCE, axis=0)
    if trimmed := len(squares) // TRIMMED_ONE_IN:
        squares = squares[:-trimmed] / TRIMMED_MEAN_SQUARE
    return np.asarray(
        np.sqrt((squares.sum(axis=0) + PRIOR_DIFFERENCES * prior**2) / (len(squares) + PRIOR_DIFFERENCES))
    )

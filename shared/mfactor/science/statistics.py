"""Small estimators, most of which outliers do not move."""

import math
from typing import Any

import numpy as np

from mfactor.arrays import Floats, Integers

# The median absolute deviation of normal values, in sigma.
MAD_PER_SIGMA = 0.6745
# The variance of values that are uniform over a range of 1, as rounding errors are.
UNIFORM_VARIANCE = 1 / 12
# Added to a variance that may be zero, so that it can divide. It is far below any that is measured.
TINY_VARIANCE = 1e-30
# Pairs that are closer than this share of a series give slopes that are mostly noise.
MIN_PAIR_SEPARATION = 0.25


def median(values: Floats) -> float:
    """The median of finite values. For the size of a channel it is several times quicker than NumPy's."""
    ordered = np.sort(values)
    return float(ordered[(values.size - 1) // 2] + ordered[values.size // 2]) / 2 if values.size else math.nan


def medians(values: Floats) -> Any:
    """As `np.median` over the first axis, and quicker on a record. Unlike `median`, it passes a NaN on."""
    if not len(values):
        return np.full(values.shape[1:], np.nan)[()]
    ordered = np.sort(values, axis=0)
    middle = (ordered[(len(values) - 1) // 2] + ordered[len(values) // 2]) / 2
    return np.where(np.isnan(ordered[-1]), np.nan, middle)[()]


def on_line(pixels: Integers, values: Floats, at: Integers | int) -> Any:
    """The least-squares line through a few values, in a tenth of the time of NumPy's `polyfit`."""
    offsets = pixels - (centre := pixels.sum() / pixels.size)
    return values.sum() / values.size + offsets @ values / (offsets @ offsets) * (at - centre)


def robust_sigma(residuals: Floats) -> Any:
    """The 1 sigma of each column, from the median absolute deviation from zero."""
    return medians(np.abs(residuals)) / MAD_PER_SIGMA


def noise_from_differences(series: Floats, order: int = 1) -> Any:
    """The 1 sigma of each column's white noise. First differences ignore its level, and second ones its slope too."""
    return robust_sigma(np.diff(series, order, axis=0)) / math.sqrt(math.comb(2 * order, order))


def theil_sen_slope(times: Floats, values: Floats) -> Floats:
    """The median slope of each column over pairs of rows (Sen 1968), without the close pairs."""
    if len(times) < 2:
        return np.zeros(values.shape[1:])
    early, late = np.triu_indices(len(times), k=max(1, int(len(times) * MIN_PAIR_SEPARATION)))
    series = np.ascontiguousarray(values.T)
    return np.median((series[:, late] - series[:, early]) / (times[late] - times[early]), axis=1)

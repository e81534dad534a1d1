"""Has a line's width drifted or jumped? Medians decide, so that single bad days do not."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Annotated

import numpy as np
from annotated_types import Gt

from mfactor.science.statistics import robust_sigma

# In retrievals: the first ones, the newest ones, and those just before the newest.
BASELINE, NEWEST, BEFORE = 30, 5, 20
# Every line is tested every day, so a false alert has to be very unlikely.
SIGNIFICANT_SIGMAS = 5.0
# The standard error of a median over that of a mean, for normal values: sqrt(pi / 2).
MEDIAN_INEFFICIENCY = 1.25


@dataclass(frozen=True)
class IsrfLimits:
    """The paper found a drift of 10 % and a step of 1.6 % in channel 1, and a step of about 60 % in channel 8."""

    drift_limit: Annotated[float, Gt(0)] = 0.03
    step_limit: Annotated[float, Gt(0)] = 0.01


@dataclass(frozen=True)
class Change:
    """`ratio` is the relative change of the width."""

    ratio: float
    alert: bool


def change(earlier: Sequence[float], newest: Sequence[float], limit: float) -> Change | None:
    """None until both sides have enough values. An alert needs a change beyond both the limit and the noise."""
    if min(len(earlier), len(newest)) < NEWEST:
        return None
    before_nm, newest_nm = float(np.median(earlier)), float(np.median(newest))
    # Day-to-day differences measure the noise whatever the level does.
    sigma = robust_sigma(np.concatenate([np.diff(earlier), np.diff(newest)])) / np.sqrt(2)
    standard_error = MEDIAN_INEFFICIENCY * sigma * np.sqrt(1 / len(earlier) + 1 / len(newest))
    return Change(
        newest_nm / before_nm - 1,
        bool(abs(newest_nm - before_nm) > max(limit * before_nm, SIGNIFICANT_SIGMAS * standard_error)),
    )

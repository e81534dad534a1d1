"""Has a line's width drifted or jumped? Medians decide, so that single bad days do not."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Annotated

import numpy as np
from annotated_types import Gt

# In retrievals: the first ones, the newest ones, and those just before the newest.
BASELINE, NEWEST, BEFORE = 30, 5, 20
SIGNIFICANT_SIGMAS = 5.0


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
    then, now = float(np.median(earlier)), float(np.median(newest))
    # Day-to-day differences measure the noise whatever the level does. Their median is 0.954 sigma.
    sigma = float(np.median(np.abs(np.concatenate([np.diff(earlier), np.diff(newest)])))) / 0.954
    noise = 1.25 * sigma * np.sqrt(1 / len(earlier) + 1 / len(newest))
    return Change(now / then - 1, bool(abs(now - then) > max(limit * then, SIGNIFICANT_SIGMAS * noise)))

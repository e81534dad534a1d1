"""The leakage current and the fixed-pattern offset (Dehn 2003, 2.1)."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from mfactor.arrays import Floats
from mfactor.science.gome.orbit import Exposure


class DarkModel(NamedTuple):
    """By pixel, and NaN where fewer than two valid integration times were read."""

    leakage_bu_per_s: Floats
    offset_bu: Floats

    def at(self, time_s: float) -> Floats:
        return self.offset_bu + self.leakage_bu_per_s * time_s


def dark_model(valid: Sequence[Exposure]) -> DarkModel | None:
    """The gradient over all valid times, and the offset by going back along it from the shortest (ATBD eq. 50).

    Each pixel has its own line, so that a time with other pixels than the rest adds no bias.
    """
    if len(valid) < 2:
        return None
    means = np.array([exposure.mean_bu for exposure in valid])
    read = np.isfinite(means)
    times = np.where(read, np.array([exposure.time_s for exposure in valid])[:, None], np.nan)
    with np.errstate(all="ignore"):
        centred = times - np.nansum(times, axis=0) / read.sum(axis=0)
        leakage = np.nansum(centred * means, axis=0) / np.nansum(centred**2, axis=0)
    shortest = read.argmax(axis=0), np.arange(read.shape[1])
    return DarkModel(leakage, means[shortest] - leakage * times[shortest]) if np.isfinite(leakage).any() else None


def mean_and_scatter(values: Floats) -> tuple[float, float | None]:
    """Over the pixels. The scatter is what Dehn (2003) calls the noise."""
    known = values[np.isfinite(values)]
    return float(known.mean()), float(known.std(ddof=1)) if known.size > 1 else None

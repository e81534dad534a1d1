"""The diffuser's reflectivity from the lamp's lines (Dehn 2003, 2.2)."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from mfactor.arrays import Floats, Integers
from mfactor.science.gome.dark import DarkModel
from mfactor.science.gome.orbit import Exposure, GomeChannel

DETECTION_SIGMAS = 3.0


class Rates(NamedTuple):
    """A lamp exposure less its dark, by pixel, in BU/s. Below `threshold` a line is lost in the dark."""

    rate: Floats
    variance: Floats
    threshold: float


class Reflectivity(NamedTuple):
    """`lamp_bu_per_s` is the direct rate of the median line, which tells a dim lamp from a changed diffuser."""

    value: float
    uncertainty: float
    lines: int
    lamp_bu_per_s: float


def dark_corrected(
    lamp: Exposure, darks: Sequence[Exposure], model: DarkModel | None, channel: GomeChannel
) -> Rates | None:
    """None without a dark of the same time. Where that time is invalid, the valid times give the dark's level."""
    dark = next((dark for dark in darks if abs(dark.time_s / lamp.time_s - 1) < 1e-3), None)
    if dark is None:
        return None
    if channel.is_valid(lamp.time_s):
        level, variance = dark.mean_bu, dark.pooled_variance
    elif model:
        valid = [other for other in darks if channel.is_valid(other.time_s)]
        level, variance = model.at(lamp.time_s), min(valid, key=lambda d: abs(d.time_s - lamp.time_s)).pooled_variance
    else:
        return None
    with np.errstate(all="ignore"):
        of_means = np.fmax(lamp.variance, variance) / lamp.readouts + variance / np.maximum(dark.readouts, 1)
    threshold = DETECTION_SIGMAS * np.sqrt(variance) / lamp.time_s
    return Rates((lamp.mean_bu - level) / lamp.time_s, of_means / lamp.time_s**2, float(threshold))


def reflectivity(direct: Sequence[Rates], diffused: Sequence[Rates], lines: Sequence[Integers]) -> Reflectivity | None:
    """The mean over the usable lines, weighted by their errors. `lines` holds the pixels of each."""
    found = [ratio for pixels in lines if (ratio := _line_ratio(direct, diffused, pixels))]
    if not found:
        return None
    ratios, variances, rates = np.array(found).T
    mean = float(np.average(ratios, weights=1 / variances))
    return Reflectivity(mean, float(np.sum(1 / variances) ** -0.5), len(found), float(np.median(rates)))


def _line_ratio(
    direct: Sequence[Rates], diffused: Sequence[Rates], pixels: Integers
) -> tuple[float, float, float] | None:
    """From the pair of exposures that measures this line best."""
    candidates = []
    for lamp in direct:
        for faint in diffused:
            both = pixels[np.isfinite(lamp.rate[pixels] + faint.rate[pixels])]
            if both.size and lamp.rate[both].max() >= lamp.threshold and faint.rate[both].max() >= faint.threshold:
                # Pixels beside the line would add only noise.
                both = both[lamp.rate[both] > 0.1 * lamp.rate[both].max()]
                total, ratio = lamp.rate[both].sum(), faint.rate[both].sum() / lamp.rate[both].sum()
                variance = (faint.variance[both].sum() + ratio**2 * lamp.variance[both].sum()) / total**2
                candidates.append((float(ratio), float(variance), float(lamp.rate[both].max())))
    return min(candidates, key=lambda candidate: candidate[1], default=None)

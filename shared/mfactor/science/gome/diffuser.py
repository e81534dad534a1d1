"""The diffuser's reflectivity from the lamp's lines (Dehn 2003, 2.2)."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from mfactor.arrays import Floats, Integers
from mfactor.science.gome.dark import DarkModel
from mfactor.science.gome.orbit import Exposure, GomeChannel

# A line is usable if it is this far above the dark, in sigmas of one readout.
DETECTION_SIGMAS = 3.0
# Integration times that agree within this share are the same.
SAME_TIME_TOLERANCE = 1e-3
# Pixels with less than this share of a line's peak would add only noise.
LINE_CORE_SHARE = 0.1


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
    dark = next((dark for dark in darks if abs(dark.time_s / lamp.time_s - 1) < SAME_TIME_TOLERANCE), None)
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
        variance_of_mean = np.fmax(lamp.variance, variance) / lamp.readouts + variance / np.maximum(dark.readouts, 1)
    threshold = DETECTION_SIGMAS * np.sqrt(variance) / lamp.time_s
    return Rates((lamp.mean_bu - level) / lamp.time_s, variance_of_mean / lamp.time_s**2, float(threshold))


def reflectivity(direct: Sequence[Rates], diffused: Sequence[Rates], lines: Sequence[Integers]) -> Reflectivity | None:
    """The mean over the usable lines, weighted by their errors. `lines` holds the pixels of each (ATBD eq. 51)."""
    line_ratios = [ratio for pixels in lines if (ratio := _line_ratio(direct, diffused, pixels))]
    if not line_ratios:
        return None
    ratios, variances, rates = np.array(line_ratios).T
    mean = float(np.average(ratios, weights=1 / variances))
    return Reflectivity(mean, float(np.sum(1 / variances) ** -0.5), len(line_ratios), float(np.median(rates)))


def _line_ratio(
    direct: Sequence[Rates], diffused: Sequence[Rates], pixels: Integers
) -> tuple[float, float, float] | None:
    """From the pair of exposures that measures this line best."""
    candidates = []
    for lamp in direct:
        for via_diffuser in diffused:
            both = pixels[np.isfinite(lamp.rate[pixels] + via_diffuser.rate[pixels])]
            if (
                both.size
                and lamp.rate[both].max() >= lamp.threshold
                and via_diffuser.rate[both].max() >= via_diffuser.threshold
            ):
                both = both[lamp.rate[both] > LINE_CORE_SHARE * lamp.rate[both].max()]
                total, ratio = lamp.rate[both].sum(), via_diffuser.rate[both].sum() / lamp.rate[both].sum()
                variance = (via_diffuser.variance[both].sum() + ratio**2 * lamp.variance[both].sum()) / total**2
                candidates.append((float(ratio), float(variance), float(lamp.rate[both].max())))
    return min(candidates, key=lambda candidate: candidate[1], default=None)

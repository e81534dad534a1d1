"""The content check: how far the end-to-end m-factors have moved (Bramstedt 2012, section 3)."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass

import numpy as np

from mfactor.arrays import Floats
from mfactor.science.instrument.pixels import Channel
from mfactor.science.instrument.profile import PathName, Profile

Mfactors = Mapping[PathName, Floats]


@dataclass(frozen=True)
class ChannelCheck:
    """Figures are by the paths' product names. One that cannot be computed is None, and fails the check.

    `max_ratio` is the largest of ratio and reciprocal: over all pixels, or of the channel's `median`.
    """

    channel: int
    pixels: tuple[int, int]
    median: bool
    limit: float
    max_ratio: dict[str, float | None]
    mean_ratio: dict[str, float | None]
    passed: bool
    band_nm: float | None = None

    @property
    def name(self) -> str:
        return f"the band at {self.band_nm:g} nm" if self.band_nm else f"channel {self.channel}"


def ratios(days: Sequence[Mfactors], baseline: Mfactors) -> dict[PathName, Floats]:
    """For each light path, a row for each day."""
    with np.errstate(all="ignore"):
        return {path: np.array([day[path] for day in days]) / baseline[path] for path in baseline}


def content_check(ratio: Mfactors, profile: Profile) -> tuple[ChannelCheck, ...]:
    """ATBD eq. 44."""
    return tuple(_check_channel(ratio, channel, profile.delivered) for channel in profile.channels)


def _check_channel(ratio: Mfactors, channel: Channel, names: Mapping[PathName, str]) -> ChannelCheck:
    first, last = channel.check_pixels
    largest: dict[str, float | None] = {}
    mean: dict[str, float | None] = {}
    for path, name in names.items():
        values = ratio[path][:, first : last + 1]
        if channel.check_median:
            values = np.median(values, axis=1)
        usable = bool(np.all(np.isfinite(values) & (values > 0)))
        largest[name] = float(max(values.max(), 1 / values.min())) if usable else None
        mean[name] = float(values.mean()) if usable and not channel.check_median else None
    passed = all(figure is not None and figure < channel.check_limit for figure in largest.values())
    band_nm = channel.wavelength_polynomial[0] if channel.is_band else None
    return ChannelCheck(
        channel.number, (first, last), channel.check_median, channel.check_limit, largest, mean, passed, band_nm
    )

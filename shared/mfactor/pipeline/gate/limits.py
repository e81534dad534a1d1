"""The limits of the gate by pixel, and the measure of harm that all checks share."""

from collections.abc import Collection, Iterable
from dataclasses import dataclass
from datetime import date
from functools import cached_property

import numpy as np

from mfactor.arrays import Floats
from mfactor.science import constants as const
from mfactor.science.delivery.calendar import WEEK
from mfactor.science.delivery.correction_check import (
    END_TO_END,
    by_block,
    erratic_pixels,
    judged,
    pixel_limits,
    reported,
)
from mfactor.science.delivery.verdict import HARMLESS, Harm
from mfactor.science.instrument.profile import PathName, Profile
from mfactor.science.observe.observation import Observation

# A larger ln(error) is stated as this one, which keeps it finite.
MAX_LOG_ERROR = 10.0


@dataclass(frozen=True, eq=False)
class Limits:
    """`observations` give the noise, and run oldest first. `factor` is the setting `correction_limit_factor`."""

    observations: Collection[Observation]
    profile: Profile
    factor: float

    @cached_property
    def noise(self) -> dict[PathName, Floats]:
        """What noise alone may do to each pixel of a path within a week."""
        profile, noise = self.profile, {}
        for path in profile.delivered:
            recent = [obs for obs in self.observations if obs.path == profile.residual_path(path)]
            sigma = np.median([obs.mfactor_noise(profile) for obs in recent[-const.NOISE_POINTS :]], axis=0)
            noise[path] = const.NOISE_SIGMAS * sigma * np.sqrt(profile.state(recent[-1].state).independent_share(WEEK))
        return noise

    @cached_property
    def by_path(self) -> dict[PathName, Floats]:
        """Of ln(correction), by pixel (ATBD eq. 45)."""
        limits = pixel_limits(self.profile, self.factor)
        return {path: limits + noise for path, noise in self.noise.items()}

    def harm(self, path: PathName, log_error: Floats, day: date | None = None, where: str = END_TO_END) -> Harm:
        """At the pixel that is furthest beyond its limit or, if none is, at the largest error. NaN counts as none.

        See ATBD eq. 46.
        """
        profile, limits = self.profile, self.by_path[path]
        sizes = np.abs(judged(log_error, profile))
        if has_limit := bool((sizes >= limits).any()):
            pixel = int(np.argmax(sizes / limits))
        else:
            sizes = np.abs(np.nan_to_num(log_error))
            has_limit = not erratic_pixels(profile)[pixel := int(np.argmax(sizes))]
        error, limit, wavelength_nm = reported(min(sizes[pixel], MAX_LOG_ERROR), limits[pixel], pixel, profile)
        return Harm(error, limit if has_limit else None, path, where, wavelength_nm, day) if error else HARMLESS

    def above_noise(self, path: PathName, change: Floats) -> Floats:
        """A change within a pixel's noise counts by the median of its block."""
        return np.where(np.abs(change) > self.noise[path], change, by_block(change))


def worst(harms: Iterable[Harm]) -> Harm:
    return max(harms, key=lambda harm: harm.rank, default=HARMLESS)

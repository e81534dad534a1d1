"""What a timeline has for one day."""

from dataclasses import dataclass
from datetime import date

from mfactor.arrays import Floats
from mfactor.science.instrument.geometry import Angles
from mfactor.science.instrument.profile import PathName
from mfactor.science.track.series import DaySource

# The smoother's own errors are correlated over about so many days.
RANDOM_DAYS = 14


@dataclass(frozen=True, eq=False)
class Thickness:
    source: DaySource
    gap_days: int
    nearest_days: int
    thickness_nm: Floats
    uncertainty_nm: Floats


@dataclass(frozen=True, eq=False)
class Uncertainty:
    """Relative 1 sigmas, with a row for each angle across the path's scan, at `uncertainty_grid_nm`.

    `scan` is the part of `total` that comes from going to other angles than the measured ones. `total` is also the
    sum, in quadrature, of `random` and of the modes in `systematic`, whose coefficients are the same on every day.
    Results of mfactor 1.2 and before have neither.
    """

    scan: Floats
    total: Floats
    random: Floats | None = None
    systematic: Floats | None = None
    random_days = RANDOM_DAYS


@dataclass(frozen=True, eq=False)
class PathValues:
    """`gap_days` is the length of the interpolation or extrapolation, `nearest_days` the distance to a measurement."""

    source: DaySource
    gap_days: int
    nearest_days: int
    angles: Angles
    residual: Floats
    end_to_end: Floats
    uncertainty: Uncertainty | None = None


@dataclass(frozen=True, eq=False)
class DayValues:
    """The residuals include the on-ground to in-flight corrections; the end-to-end m-factors do not."""

    day: date
    thickness: Thickness
    paths: dict[PathName, PathValues]
    pmd_residual: Floats

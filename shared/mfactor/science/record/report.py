"""What a fit of the whole record gives: the instrument model, and what a scientist needs to judge it."""

from dataclasses import dataclass, field
from datetime import date
from typing import Literal

from mfactor.arrays import Floats
from mfactor.science.instrument.instrument_model import InstrumentModel

Topic = Literal["thickness", "n", "k", "darkening", "polarisation", "bench", "lamp", "sun"]


@dataclass(frozen=True, eq=False)
class RetrievedCurve:
    """A quantity with its 1 sigma. `x` is in nm, or in days as `date.toordinal` counts them.

    `name` tells the curves of a topic apart. Bench, lamp and Sun are relative changes since the reference day.
    """

    topic: Topic
    name: str
    axis: Literal["wavelength", "day"]
    x: Floats
    value: Floats
    sigma: Floats


@dataclass(frozen=True)
class RetrievedNumber:
    name: str
    unit: str
    value: float
    sigma: float
    prior_sigma: float


@dataclass(frozen=True, eq=False)
class Information:
    """What the record determines of one effect (Rodgers 2000, eq. 2.80 and 3.10).

    `averaging_kernel` is that of the effect's coefficients, or of the leading ones where it has many. Its whole trace
    is `degrees_of_freedom`. `prior_scale` is the size of the prior that the record supports, beside the nominal one.
    """

    effect: str
    coefficients: int
    degrees_of_freedom: float
    averaging_kernel: Floats
    prior_scale: float


@dataclass(frozen=True, eq=False)
class ErrorBudget:
    """The relative 1 sigma that each cause puts on the Earth path's correction on the last day, at `wavelength_nm`.

    `where` names the path and the angles. The causes add in quadrature.
    """

    where: str
    wavelength_nm: Floats
    by_cause: dict[str, Floats]


@dataclass(frozen=True, eq=False)
class Misfit:
    """ln(signal / model) of a light path, by normal point and bin, with NaN where there is no value.

    `measured` is ln(signal / reference), and `optics` the share of that which the mirrors' model gives.
    """

    path: str
    days: Floats
    measured: Floats
    optics: Floats
    postfit_residual: Floats


@dataclass(frozen=True)
class Start:
    """Where the solver came to from one first guess. `thickness_nm` is that of the last day."""

    first_guess: str
    thickness_nm: tuple[float, ...]
    log_evidence: float
    iterations: int


@dataclass(frozen=True)
class LeftOutDay:
    """The log of the density with which each model predicts a day that the new one was not fitted to."""

    day: date
    new: float
    in_force: float


@dataclass(frozen=True)
class PathNoise:
    """The noise that the record shows in a light path: the floor of ATBD eq. 2, and the factor on the prior jitter."""

    floor: float
    jitter_factor: float
    outliers: int


@dataclass(frozen=True, eq=False)
class EarthTrend:
    """Of one target: the change of ln(reflectance) in a year, by `scan_deg` and bin, as measured and as corrected."""

    name: str
    is_fitted: bool
    scan_deg: Floats
    uncorrected: Floats
    corrected: Floats


@dataclass(frozen=True, eq=False)
class RecordFit:
    """`ambiguity` says if another interference order fits about as well, and `unexplained` what the model lacks.

    `scales` has the factor that the record chose for each scale (ATBD section 4.4).
    """

    model: InstrumentModel
    days: int
    measurements: int
    normal_points: int
    bin_nm: Floats
    reduced_chi_square: float
    curves: tuple[RetrievedCurve, ...]
    numbers: tuple[RetrievedNumber, ...]
    information: tuple[Information, ...]
    budget: ErrorBudget
    misfits: tuple[Misfit, ...]
    starts: tuple[Start, ...]
    left_out: tuple[LeftOutDay, ...]
    ambiguity: str | None
    unexplained: str | None
    scales: dict[str, float] = field(default_factory=dict)
    noise: dict[str, PathNoise] = field(default_factory=dict)
    earth: tuple[EarthTrend, ...] = ()

    @property
    def is_better(self) -> bool:
        """Whether it predicts the left-out days at least as well as the tables alone do."""
        return sum(day.new - day.in_force for day in self.left_out) >= 0

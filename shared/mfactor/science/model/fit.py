"""The result of a day's fit by either method, and its first guess."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass

import numpy as np

from mfactor.arrays import Floats
from mfactor.science.observe.scanner import PathModel

# Up to 100 nm this gives steps of 2.5 nm, far finer than the spacing of the interference orders.
FIRST_GUESS_POINTS = 41
# The value of `suspect` when a film of a very different thickness fits about as well.
INTERFERENCE_ORDER = "interference order"


@dataclass(frozen=True, eq=False)
class Attribution:
    """The robust fit's estimates of the nuisance effects, its postfit residuals, and its correction's uncertainty.

    `effects` has ln(response) of the "lamp", the "sun" and the bench behind each aperture in row 0, and its 1
    sigma in row 1. These are at `bin_nm`, as are each light path's `measured` ln(response) and postfit residual
    `misfit`. `scan_uncertainty` is the relative 1 sigma that going from the measured angles to others adds to the
    correction: a row for each of `SCAN_ANGLES` across a path's scan, at `uncertainty_grid_nm`. `doubt` says what the
    model cannot explain, and `suspect` names the light path or the table that is the likely cause.
    """

    bin_nm: Floats
    effects: dict[str, Floats]
    measured: dict[str, Floats]
    misfit: dict[str, Floats]
    scan_uncertainty: dict[str, Floats]
    doubt: str | None
    suspect: str | None

    @property
    def ambiguity(self) -> str | None:
        return self.doubt if self.suspect == INTERFERENCE_ORDER else None


@dataclass(frozen=True)
class Fit:
    """`failure` says why the fit must not be used. Tuples follow the profile's surfaces; uncertainties are 1 sigma."""

    thickness_nm: tuple[float, ...]
    uncertainty_nm: tuple[float, ...]
    first_stage_nm: tuple[float, ...]
    reduced_chi_square: float
    rms: float
    pixels: int
    iterations: int
    converged: bool
    failure: str | None
    attribution: Attribution | None = None

    @property
    def doubt(self) -> str | None:
        return self.attribution.doubt if self.attribution else None

    @property
    def suspect(self) -> str | None:
        return self.attribution.suspect if self.attribution else None


def no_fit(surfaces: int, pixels: int, failure: str) -> Fit:
    unknown = (np.nan,) * surfaces
    return Fit(unknown, unknown, unknown, np.nan, np.nan, pixels, 0, False, failure)


def first_guess_nm(
    paths: Sequence[PathModel],
    cost: Callable[[int, Floats], Floats],
    initial_nm: Floats,
    max_thickness_nm: float,
    points: int = FIRST_GUESS_POINTS,
) -> Floats:
    """The thicknesses from a grid search: thick films interfere, so the cost has more than one minimum.

    The path with the fewest unknown surfaces goes first. `cost` takes a path's number and rows of ln(throughput).
    """
    grid = np.linspace(0.0, max_thickness_nm, points)
    guessed_nm: dict[int, float] = {}
    unused = dict(enumerate(paths))
    while unused:
        number = min(unused, key=lambda n: len(set(unused[n].surfaces) - guessed_nm.keys()))
        path = unused.pop(number)
        if set(path.surfaces) - guessed_nm.keys():
            trials = [guessed_nm.get(surface, grid[:, None]) for surface in range(initial_nm.size)]
            best = grid[np.argmin(cost(number, np.log(path.sample(np.s_[..., None, :]).throughput(trials))))]
            guessed_nm = dict.fromkeys(path.surfaces, float(best)) | guessed_nm
    return np.array([guessed_nm.get(surface, nm) for surface, nm in enumerate(initial_nm)])

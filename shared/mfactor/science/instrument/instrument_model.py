"""The instrument model: what the record fit has learned, as corrections to the tables with their covariance."""

from dataclasses import dataclass
from datetime import date
from typing import Literal

import numpy as np

from mfactor.arrays import Floats

# "n" corrects ln(n - 1) of the film and "k" its ln k. The others are added to what the tables or the profile say.
Quantity = Literal["n", "k", "oxide_nm", "thickness_nm", "footprint_per_deg", "mu2", "mu3", "linearity"]


@dataclass(frozen=True, eq=False)
class Term:
    """A correction of one optical quantity: age ** `age_power` times a sum of spectral modes (ATBD eq. 8).

    `modes` has a row for each coefficient, at `wavelength_nm`. A term with no `surface` holds for all.
    """

    effect: str
    quantity: Quantity
    surface: str | None
    age_power: int
    wavelength_nm: Floats
    modes: Floats

    def at(self, wavelength_nm: Floats) -> Floats:
        return np.array([np.interp(wavelength_nm, self.wavelength_nm, mode) for mode in self.modes])


@dataclass(frozen=True, eq=False)
class Mode:
    """One maximum of the posterior. `coefficients` follow the terms, and `thickness_nm` is by node and surface."""

    probability: float
    coefficients: Floats
    thickness_nm: Floats


@dataclass(frozen=True, eq=False)
class DiffuserSeasons:
    """ln(signal) that the diffuser of a light path adds at the Sun's `angle`, beside that on the reference day.

    It is `angle_modes.T @ spectra`, by `angle_deg` and pixel. `sigma` is its uncertainty at each `angle_deg`.
    """

    path: str
    angle: str
    angle_deg: Floats
    angle_modes: Floats
    spectra: Floats
    sigma: Floats

    def at(self, angle_deg: float) -> Floats:
        return np.array([np.interp(angle_deg, self.angle_deg, mode) for mode in self.angle_modes]) @ self.spectra

    def sigma_at(self, angle_deg: float) -> float:
        return float(np.interp(angle_deg, self.angle_deg, self.sigma))


@dataclass(frozen=True, eq=False)
class InstrumentModel:
    """It holds only with the profile, the references and the tables that it was fitted with.

    `modes` has the best solution first, and then those on other interference orders that fit about as well.
    Thicknesses are linear between `node_days`, which count as `date.toordinal` does.

    The posterior of the best solution is its mean plus `coefficient_root @ z` and `thickness_root @ z`, with z standard
    normal, and the independent `thickness_sigma_nm`. `discrepancy` is the relative 1 sigma, at `discrepancy_nm` and for
    an age of ten years, of what the record shows and no effect explains. `noise_floor` is that of a bin.
    """

    first_day: date
    last_day: date
    surfaces: tuple[str, ...]
    terms: tuple[Term, ...]
    node_days: Floats
    modes: tuple[Mode, ...]
    coefficient_root: Floats
    thickness_root: Floats
    thickness_sigma_nm: Floats
    seasons: tuple[DiffuserSeasons, ...]
    discrepancy_nm: Floats
    discrepancy: Floats
    noise_floor: float

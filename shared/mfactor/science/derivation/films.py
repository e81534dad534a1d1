"""The contaminant's index as a function of parameters whose prior is standard normal."""

from typing import Protocol

import numpy as np

from mfactor.arrays import Floats
from mfactor.science.degradation.robust.priors import BAND_SCALE, SMOOTH_SCALE, smooth_modes

MIN_N = 1.05


class Film(Protocol):
    size: int

    def index(self, parameters: Floats) -> Floats:
        """n in row 0 and k in row 1, on the grid that the film was made for."""
        ...


class SmoothFilm:
    """ln(n - 1.05) and ln k as smooth functions of ln(wavelength), so both stay physical.

    Where the data end, they return to a weak dispersion and to a power law.
    """

    def __init__(self, grid_nm: Floats) -> None:
        ultraviolet, position = 300 / grid_nm, np.log(grid_nm / 300)
        self._mean = np.array([np.log(0.48 + 0.06 * ultraviolet**2), np.log(0.1) - 3 * position])
        n = smooth_modes(
            grid_nm, (0.35, 4 * SMOOTH_SCALE), (0.12 * ultraviolet, SMOOTH_SCALE), (0.03 * ultraviolet**2, BAND_SCALE)
        )
        k = smooth_modes(
            grid_nm, (1.0, SMOOTH_SCALE), (0.2, BAND_SCALE), (0.02 * ultraviolet, BAND_SCALE / 2), smallest=2e-4
        )
        self._modes = n, np.vstack([position, k])
        self.size = sum(map(len, self._modes))

    def index(self, parameters: Floats) -> Floats:
        parts = np.split(parameters, [len(self._modes[0])])
        n, k = np.exp(self._mean + np.array([part @ modes for part, modes in zip(parts, self._modes, strict=True)]))
        return np.array([MIN_N + n, k])


def film_slopes(film: Film, parameters: Floats) -> Floats:
    """By parameter, n or k, and wavelength."""
    step = 1e-5
    return np.array(
        [film.index(parameters + row) - film.index(parameters - row) for row in step * np.eye(film.size)]
    ) / (2 * step)

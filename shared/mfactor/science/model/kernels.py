"""Gaussian processes of low rank: modes whose coefficients are standard normal (ATBD eq. 10 and 12)."""

from collections.abc import Sequence

import numpy as np

from mfactor.arrays import Floats
from mfactor.science import constants as const
from mfactor.science.constants import Part


def modes_of(covariance: Floats, smallest: float = const.SMALLEST_MODE) -> Floats:
    """A row for each, the largest first, and with a sign that does not depend on the library."""
    from scipy.linalg.lapack import dpstrf

    # A smooth process has a low rank. Its pivoted Cholesky factor then leaves a small problem of eigenvalues.
    factor, pivots, rank, _ = dpstrf(covariance, lower=True)
    root = np.tril(factor[:, :rank])[np.argsort(pivots)]
    variances, vectors = np.linalg.eigh(root.T @ root)
    modes = (root @ vectors[:, variances > smallest**2 * variances.max(initial=0.0)]).T[::-1]
    return modes * np.where(modes @ np.linspace(1, 2, len(covariance)) < 0, -1.0, 1.0)[:, None]


def squared_exponential(first: Floats, second: Floats, length: float) -> Floats:
    return np.exp(-((np.subtract.outer(first, second) / length) ** 2) / 2)


def pinned(x: Floats, origin: Floats, length: float) -> Floats:
    """The covariance of f(x) - f(origin), for a process f of variance 1."""
    across = squared_exponential(x, origin, length)
    return squared_exponential(x, x, length) - across - across.T + squared_exponential(origin, origin, length)


def random_walk(x: Floats) -> Floats:
    """The covariance of one that starts at 0, and has a variance of 1 at a distance of 1."""
    return (np.add.outer(np.abs(x), np.abs(x)) - np.abs(np.subtract.outer(x, x))) / 2


def spectral_covariance(wavelength_nm: Floats, envelope: Floats, parts: Sequence[Part]) -> Floats:
    """ATBD eq. 10."""
    x, sigmas = np.log(wavelength_nm), (part.size * envelope**part.power for part in parts)
    covariances = (np.outer(s, s) * squared_exponential(x, x, p.length) for s, p in zip(sigmas, parts, strict=True))
    return np.sum(list(covariances), axis=0)


def spectral_modes(
    wavelength_nm: Floats, envelope: Floats, parts: Sequence[Part], smallest: float = const.SMALLEST_MODE
) -> Floats:
    return modes_of(spectral_covariance(wavelength_nm, envelope, parts), smallest)


def solar_shape(wavelength_nm: Floats) -> Floats:
    """The Sun's variability, 1 at `SUN_NM`."""
    falling = np.minimum((const.SUN_NM / wavelength_nm) ** const.SUN_POWER, const.SUN_MAX)
    return (1 - const.SUN_GREY_SHARE) * falling + const.SUN_GREY_SHARE

"""Cholesky factors, straight from LAPACK: on a day's small matrices, SciPy's checks take longer than the work."""

from functools import cache
from typing import Any

import numpy as np

from mfactor.arrays import Floats
from mfactor.errors import MfactorError


class SingularError(MfactorError, np.linalg.LinAlgError):
    """A matrix that is positive definite by its making is not so in floating point."""


@cache
def _lapack() -> Any:
    """Loaded late, as it takes a fifth of the start of a process, and most processes never fit."""
    from scipy.linalg import lapack

    return lapack


def with_diagonal(matrix: Floats, added: Floats | float) -> Floats:
    """A copy, with this added to its diagonal."""
    total = matrix.copy()
    total.ravel()[:: len(matrix) + 1] += added
    return total


def cholesky(matrix: Floats) -> Floats:
    """The lower factor L."""
    factor, failed = _lapack().dpotrf(matrix.T, lower=True)
    if failed:
        raise SingularError(
            "the fit is lost in rounding, as measurements are far from any that the model can give; check the "
            "references, the angles and the profile",
            code="singular",
        )
    return factor


def solved(factor: Floats, values: Floats) -> Floats:
    """L^-1 times the values."""
    return _lapack().dtrtrs(factor, values, lower=True)[0] if factor.size else values


def solved_twice(factor: Floats, values: Floats) -> Floats:
    """(L L')^-1 times the values."""
    return _lapack().dpotrs(factor, values, lower=True)[0] if factor.size else values


def inverse(factor: Floats) -> Floats:
    return _lapack().dtrtri(factor, lower=True)[0] if factor.size else factor

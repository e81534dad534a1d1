"""Cholesky factors, straight from LAPACK: on a day's small matrices, SciPy's checks take longer than the work."""

import numpy as np
from scipy.linalg import lapack

from mfactor.arrays import Floats


def cholesky(matrix: Floats) -> Floats:
    """The lower factor L."""
    factor, failed = lapack.dpotrf(matrix.T, lower=True)
    if failed:
        raise np.linalg.LinAlgError("the matrix is not positive definite")
    return factor


def solved(factor: Floats, values: Floats) -> Floats:
    """L^-1 times the values."""
    return lapack.dtrtrs(factor, values, lower=True)[0]


def solved_twice(factor: Floats, values: Floats) -> Floats:
    """(L L')^-1 times the values."""
    return lapack.dpotrs(factor, values, lower=True)[0]


def inverse(factor: Floats) -> Floats:
    return lapack.dtrtri(factor, lower=True)[0]

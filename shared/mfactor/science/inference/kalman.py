"""The innovations of a solved problem: each measurement less its prediction from the epochs before it.

A Kalman filter on the linearised problem, whose state holds all coefficients and so does not move. The sizes of the
priors and the changes that were found are those of the solution.
"""

from typing import NamedTuple

import numpy as np

from mfactor.arrays import Floats
from mfactor.science.inference.gaussian import Gaussian
from mfactor.science.inference.triangular import cholesky, solved, with_diagonal


class Filtered(NamedTuple):
    """In ln(signal), by bin, epoch and path. NaN where the problem has no value."""

    innovation: Floats
    sigma: Floats


def filtered(gaussian: Gaussian) -> Filtered:
    here, problem = gaussian.linearised, gaussian.linearised.problem
    covariance, present = problem.covariance, problem.epochs.present
    # The state is counted from the point of linearisation, so its prior mean lies back at 0.
    x, P = np.r_[-here.state, np.zeros(gaussian.sizes.effects.size)], np.diag(gaussian.sizes.joint**2)
    result = Filtered(*np.full((2, *present.shape), np.nan))
    for epoch in np.flatnonzero(present.any(axis=(0, 2))).tolist():
        seen, root = present[:, epoch], covariance.noise_root[:, epoch]
        K = np.concatenate([here.rows(epoch), covariance.design.rows(epoch)], axis=-1)[seen]
        local = (covariance.whitening[:, epoch] @ covariance.local_columns(np.s_[epoch : epoch + 1])[:, 0])[seen]
        innovation, KP = here.misfit[:, epoch][seen] - K @ x, K @ P
        factor = cholesky(with_diagonal(KP @ K.T + local @ local.T, 1.0))
        gain = solved(factor, KP)
        x += solved(factor, innovation) @ gain
        P -= gain.T @ gain
        whitened = np.zeros((*seen.shape, 1 + len(factor)))
        whitened[seen] = np.c_[innovation, factor]
        plain = (root @ whitened)[seen]
        result.innovation[:, epoch][seen], result.sigma[:, epoch][seen] = (
            plain[:, 0],
            np.linalg.norm(plain[:, 1:], axis=1),
        )
    return result

"""Mueller matrices of single elements. Equations are those of Krijger et al. (2014)."""

import numpy as np
from numpy.typing import ArrayLike

from mfactor.arrays import Floats


def mirror_matrix(r_s: ArrayLike, r_p: ArrayLike) -> Floats:
    """A mirror in the frame where Q = 1 is s-polarised (eq. 7 and 10)."""
    s, p = np.broadcast_arrays(r_s, r_p)
    cross = p * np.conj(s)
    matrix = np.zeros((*s.shape, 4, 4))
    matrix[..., 0, 0] = matrix[..., 1, 1] = (np.abs(s) ** 2 + np.abs(p) ** 2) / 2
    matrix[..., 0, 1] = matrix[..., 1, 0] = (np.abs(s) ** 2 - np.abs(p) ** 2) / 2
    matrix[..., 2, 2] = matrix[..., 3, 3] = cross.real
    matrix[..., 2, 3] = cross.imag
    matrix[..., 3, 2] = -cross.imag
    return matrix


def diffuser_matrix(r_s: ArrayLike, r_p: ArrayLike, sensitivity: ArrayLike = 1.0) -> Floats:
    """A surface diffuser (eq. 12). The amplitudes are those at the mean of the angles in and out (eq. 13)."""
    return np.asarray(sensitivity, dtype=float)[..., None, None] * mirror_matrix(r_s, r_p)


def rotation_matrix(angle_deg: ArrayLike) -> Floats:
    """A rotation of the Stokes frame; 45 degrees turn Q = 1 into U = 1 (eq. 23)."""
    double = 2 * np.radians(np.asarray(angle_deg, dtype=float))
    matrix = np.zeros((*double.shape, 4, 4))
    matrix[..., 0, 0] = matrix[..., 3, 3] = 1
    matrix[..., 1, 1] = matrix[..., 2, 2] = np.cos(double)
    matrix[..., 2, 1] = np.sin(double)
    matrix[..., 1, 2] = -np.sin(double)
    return matrix


def turned(reflector: Floats, angle_deg: ArrayLike) -> Floats:
    """A reflector whose plane of incidence is turned. Reflection mirrors the rotation back (eq. 25)."""
    rotation = rotation_matrix(-np.asarray(angle_deg, dtype=float))
    return rotation @ reflector @ rotation

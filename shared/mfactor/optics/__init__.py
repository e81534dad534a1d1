"""Contaminated mirrors, after Krijger et al. (2014).

Refractive indices are n - ik with k >= 0. Every function broadcasts over its array arguments, and
Mueller matrices take the last two axes of the result.
"""

from mfactor.optics.fresnel import Layer, reflection_amplitudes
from mfactor.optics.materials import Materials, oxide_index
from mfactor.optics.mueller import diffuser_matrix, mirror_matrix, rotation_matrix
from mfactor.optics.scanner import calibration_matrix, limb_matrix, nadir_matrix, wls_matrix

__all__ = [
    "Layer",
    "Materials",
    "calibration_matrix",
    "diffuser_matrix",
    "limb_matrix",
    "mirror_matrix",
    "nadir_matrix",
    "oxide_index",
    "reflection_amplitudes",
    "rotation_matrix",
    "wls_matrix",
]

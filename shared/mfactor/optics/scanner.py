"""Mueller matrices of the scanner's light paths. Equations are those of Krijger et al. (2014).

`esm_deg` is the angle of incidence on the elevation mirror, `asm_deg` the rotation of the azimuth mirror.
Q = 1 lies in the ESM's plane of incidence in the historical frame, and across it in the optimal one.
"""

from typing import Literal

import numpy as np
from numpy.typing import ArrayLike

from mfactor.arrays import Floats
from mfactor.errors import InputError
from mfactor.optics.materials import Materials
from mfactor.optics.mueller import diffuser_matrix, mirror_matrix, turned

Frame = Literal["historical", "optimal"]

# The ESM's plane of incidence is at right angles to the frame's (Krijger et al. 2014, eq. 32).
ESM_TURN_DEG = 90.0
# The lamp's own mirror folds its light by a right angle.
WLS_INCIDENCE_DEG = 45.0


def asm_geometry(esm_deg: ArrayLike, asm_deg: ArrayLike) -> tuple[Floats, Floats]:
    """The incidence on the ASM (eq. 30) and the turn of its plane (eq. 35), in degrees."""
    esm, asm = np.radians(np.asarray(esm_deg, dtype=float)), np.radians(np.asarray(asm_deg, dtype=float))
    incidence = np.arccos(np.cos(asm) * np.cos(2 * esm))
    # Eq. 35 as an arctangent: the arcsine loses its digits near 90 degrees and is 0/0 at normal incidence.
    turn = np.arctan2(np.sin(2 * esm) * np.cos(asm), np.abs(np.sin(asm)))
    return np.degrees(incidence), np.degrees(turn)


def nadir_matrix(materials: Materials, esm_deg: ArrayLike, esm_nm: ArrayLike, frame: Frame = "historical") -> Floats:
    """The ESM mirror alone (eq. 28 and 32)."""
    esm = mirror_matrix(*materials.amplitudes(esm_deg, esm_nm))
    return esm if _is_optimal(frame) else turned(esm, ESM_TURN_DEG)


def limb_matrix(
    materials: Materials,
    esm_deg: ArrayLike,
    asm_deg: ArrayLike,
    esm_nm: ArrayLike,
    asm_nm: ArrayLike,
    frame: Frame = "historical",
) -> Floats:
    """The ASM mirror, then the ESM mirror (eq. 31 and 34)."""
    asm = _asm_matrix(materials, esm_deg, asm_deg, asm_nm)
    if _is_optimal(frame):
        asm = turned(asm, ESM_TURN_DEG)
    return nadir_matrix(materials, esm_deg, esm_nm, frame) @ asm


def calibration_matrix(
    materials: Materials, esm_deg: ArrayLike, asm_deg: ArrayLike, diffuser_nm: ArrayLike, asm_nm: ArrayLike
) -> Floats:
    """The ASM mirror, then the ESM diffuser with unit sensitivity. `esm_deg` is the facet angle (eq. 13)."""
    diffuser = diffuser_matrix(*materials.amplitudes(esm_deg, diffuser_nm))
    return turned(diffuser, ESM_TURN_DEG) @ _asm_matrix(materials, esm_deg, asm_deg, asm_nm)


def wls_matrix(materials: Materials, esm_deg: ArrayLike, esm_nm: ArrayLike, wls_nm: ArrayLike) -> Floats:
    """The lamp's mirror at 45 degrees in the ESM's plane, then the ESM mirror."""
    lamp_mirror = mirror_matrix(*materials.amplitudes(WLS_INCIDENCE_DEG, wls_nm))
    return nadir_matrix(materials, esm_deg, esm_nm) @ turned(lamp_mirror, ESM_TURN_DEG)


def _asm_matrix(materials: Materials, esm_deg: ArrayLike, asm_deg: ArrayLike, asm_nm: ArrayLike) -> Floats:
    incidence_deg, turn_deg = asm_geometry(esm_deg, asm_deg)
    return turned(mirror_matrix(*materials.amplitudes(incidence_deg, asm_nm)), turn_deg)


def _is_optimal(frame: Frame) -> bool:
    if frame not in ("historical", "optimal"):
        raise InputError(f"unknown frame {frame!r}; use 'historical' or 'optimal'")
    return frame == "optimal"

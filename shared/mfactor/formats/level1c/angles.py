"""Scanner angles from scanner positions, by the rules of SRON's nadc_tools. No flight product has confirmed ours.

A mirror turns by half the change of its position. nadc_tools gives signed angles; the model needs only
their size.
"""

from typing import NamedTuple

from mfactor.science.instrument.profile import State

# The sub-solar and diffuser rules differ from the plain one by far more than this.
ESM_TOLERANCE_DEG = 15.0


class Positions(NamedTuple):
    esm_deg: float
    asm_deg: float


def scanner_angles(state: State, zero: Positions, position: Positions, solar_zenith_deg: float) -> Positions:
    """`zero` holds alpha0_esm and alpha0_asm. Raises ValueError where no rule gives a plausible ESM angle."""
    plain = _size(zero.esm_deg + position.esm_deg / 2)
    asm_deg = _size(zero.asm_deg - position.asm_deg / 2)
    if state.path == "nadir":
        # The Sun comes in by the sub-solar port, on the far side of the mirror's normal.
        special = _size(3 * zero.esm_deg - position.esm_deg / 2)
    elif state.path == "calibration":
        # The facets that send the Sun into the slit stand at half its elevation, however the diffuser is turned.
        special = abs(solar_zenith_deg - 90) / 2
    else:
        return Positions(plain, asm_deg)
    for esm_deg in (special, plain):
        if abs(esm_deg - state.nominal["esm_angle"]) <= ESM_TOLERANCE_DEG:
            return Positions(esm_deg, asm_deg)
    raise ValueError(
        f"its geometry gives an ESM angle of {special:.1f} degrees, where about {state.nominal['esm_angle']:g} "
        "are expected"
    )


def _size(angle_deg: float) -> float:
    """The zero offsets are stored plus 360 degrees, and a mirror is the same after half a turn."""
    return abs((angle_deg + 90) % 180 - 90)

"""Scanner angles from scanner positions, by the rules of SRON's nadc_tools. No flight product has confirmed ours.

A mirror turns by half the change of its position. nadc_tools gives signed angles; the model needs only
their size.
"""

from collections.abc import Mapping

from mfactor.science.instrument.profile import State

# The sub-solar and diffuser rules differ from the plain one by far more than this.
ESM_TOLERANCE_DEG = 15.0


def scanner_angles(state: State, zero: Mapping[str, float], geo: Mapping[str, float]) -> dict[str, float]:
    """By the fields of INSTRUMENT_PARAMS and of a geolocation. Raises ValueError if no rule gives a plausible angle."""
    plain = special = _size(zero["alpha0_esm"] + geo["pos_esm"] / 2)
    if state.path == "nadir":
        # The Sun comes in by the sub-solar port, on the far side of the mirror's normal.
        special = _size(3 * zero["alpha0_esm"] - geo["pos_esm"] / 2)
    elif state.path == "calibration":
        # The facets that send the Sun into the slit stand at half its elevation, however the diffuser is turned.
        special = abs(geo["solar_zenith"] - 90) / 2
    for esm_deg in (special, plain):
        if abs(esm_deg - state.nominal["esm_angle"]) <= ESM_TOLERANCE_DEG or state.path not in ("nadir", "calibration"):
            return {"esm_angle": esm_deg, "asm_angle": _size(zero["alpha0_asm"] - geo["pos_asm"] / 2)}
    raise ValueError(
        f"its geometry gives an ESM angle of {special:.1f} degrees, where about {state.nominal['esm_angle']:g} "
        "are expected"
    )


def _size(angle_deg: float) -> float:
    """The zero offsets are stored plus 360 degrees, and a mirror is the same after half a turn."""
    return abs((angle_deg + 90) % 180 - 90)

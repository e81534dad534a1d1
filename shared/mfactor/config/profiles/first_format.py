"""Read a profile of mfactor 1.0, in which SCIAMACHY's geometry was implicit."""

from typing import Any

_SURFACES = ("esm_mirror", "asm_mirror", "esm_diffuser", "wls_mirror")
_PATHS: dict[str, dict[str, Any]] = {
    "calibration": {"product": "M_CAL", "diffuser_angle": "asm_angle"},
    "limb": {
        "product": "M_DL",
        "precedes": "calibration",
        "scan": {"angle": "asm_angle", "from_deg": 25, "to_deg": 55},
    },
    "nadir": {"product": "M_DN", "scan": {"angle": "esm_angle", "from_deg": 29, "to_deg": 61}},
    "wls": {},
}


def upgraded(old: dict[str, Any]) -> dict[str, Any]:
    new = {key: value for key, value in old.items() if key != "channel_pixels"}
    return new | {
        "archive": "sciamachy",
        "angles": ["esm_angle", "asm_angle"],
        "reference_thickness_nm": {surface: old["reference_thickness_nm"][surface] for surface in _SURFACES},
        "channels": [channel | {"pixels": old["channel_pixels"]} for channel in old["channels"]],
        "paths": {name: _path(old["paths"][name]) | implied for name, implied in _PATHS.items()},
        "states": list(map(_state, old["states"])),
        "delivery": old["delivery"] | {"envisat": True},
    }


def _path(old: dict[str, Any]) -> dict[str, Any]:
    reflections = [{"surface": old["esm_surface"], "incidence": "esm_angle", "turn_deg": 90}]
    if feed := old.get("feed_surface"):
        limb = {"rule": "sciamachy_limb", "angles": ["esm_angle", "asm_angle"]}
        reflections.insert(0, {"surface": feed} | (limb if feed == "asm_mirror" else {"incidence": 45, "turn_deg": 90}))
    return {"reflections": reflections, "aperture": old["aperture"]}


def _state(old: dict[str, Any]) -> dict[str, Any]:
    nominal = {"esm_angle": old["nominal"]["esm_deg"], "asm_angle": old["nominal"].get("asm_deg", 0.0)}
    return old | {"nominal": nominal, "source": "sun" if old["distance_exponent"] > 0 else "lamp"}

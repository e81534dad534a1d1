"""Avro data of earlier formats whose fields have changed, where Avro's own resolution can only add some."""

from collections.abc import Callable
from typing import Any

Plain = dict[str, Any]
_FIRST_ANGLES = {"esm_deg": "esm_angle", "asm_deg": "asm_angle"}


def _measurement(old: Plain) -> Plain:
    angles = {name: old[field] for field, name in _FIRST_ANGLES.items() if old[field] is not None}
    return {key: value for key, value in old.items() if key not in _FIRST_ANGLES} | {"angles_deg": angles}


def _with_named_angles(old: Any) -> Any:
    if isinstance(old, list):
        return list(map(_with_named_angles, old))
    if not isinstance(old, dict):
        return old
    if old.keys() == _FIRST_ANGLES.keys():
        return {"names": list(_FIRST_ANGLES.values()), "values": [old[field] for field in _FIRST_ANGLES]}
    return {key: _with_named_angles(value) for key, value in old.items()}


# From a datum as it was written to one of today's. Fields that are new take their dataclass's defaults.
MIGRATIONS: dict[tuple[str, int], Callable[[Plain], Plain]] = {
    ("Measurement", 1): _measurement,
    ("ScannerDay", 1): _with_named_angles,
    ("Outlook", 1): _with_named_angles,
}


def as_first_format(name: str, datum: Plain) -> Plain | None:
    """A measurement's id is a digest of its content. It is taken in format 1 where that can hold it, so ids stay."""
    if name != "Measurement" or not datum["angles_deg"].keys() <= set(_FIRST_ANGLES.values()):
        return None
    return datum | {field: datum["angles_deg"].get(angle) for field, angle in _FIRST_ANGLES.items()}

"""The angles at which a delivered correction holds."""

from collections.abc import Mapping

import numpy as np

from mfactor.arrays import Floats
from mfactor.errors import InputError
from mfactor.science.instrument.geometry import LightPath
from mfactor.science.instrument.keydata import USUAL_INCIDENCE_DEG, USUAL_ROTATION_DEG

# The end of a scan may be so far off after it was stored in single precision.
ROUNDING_DEG = 1e-4


def usable_deg(light: LightPath, name: str) -> tuple[float, float] | None:
    """The scan, or for another angle what ingest takes for usual. None if the file does not say."""
    if light.scan and light.scan.angle == name:
        return min(light.scan.from_deg, light.scan.to_deg), max(light.scan.from_deg, light.scan.to_deg)
    if name not in (light.nominal or {}):
        return None
    nominal, reach = (light.nominal or {})[name], USUAL_ROTATION_DEG if light.is_rotation(name) else USUAL_INCIDENCE_DEG
    return nominal - reach, nominal + reach


def _outside(values: Floats, low: float, high: float) -> Floats:
    return values[~((values >= low - ROUNDING_DEG) & (values <= high + ROUNDING_DEG))]


def are_radians(values: Floats, low: float, high: float) -> bool:
    return bool(_outside(values, low, high).size) and not _outside(np.degrees(values), low - 1, high + 1).size


def outside_scan(path: str, name: str, values: Floats, low: float, high: float) -> InputError:
    outside, in_radians = _outside(values, low, high), are_radians(values, low, high)
    return InputError(
        f"{name} is {outside[0]:g}, outside the {low:g} to {high:g} degrees of the {path} path's scan"
        + f", in {outside.size:,} of {values.size:,} values" * (values.size > 1)
        + "; it seems to be in radians, so give it in degrees" * in_radians,
        code="radians" if in_radians else "outside_scan",
    )


def check_angles(path: str, light: LightPath, angles: Mapping[str, Floats]) -> None:
    for name, values in angles.items():
        if missing := np.count_nonzero(np.isnan(values)):
            raise InputError(
                f"{name} is missing in {missing:,} of {values.size:,} values; leave those spectra out",
                code="missing_values",
            )
        if (usual := usable_deg(light, name)) and _outside(values, *usual).size:
            raise outside_scan(path, name, values, *usual)
        require_light(light, name, values)


def require_light(light: LightPath, name: str, values: Floats) -> None:
    """At some angles, none reaches the bench."""
    for extreme in (values.min(), values.max()) if values.size else ():
        if problem := light.angle_problem({name: float(extreme)}):
            raise InputError(problem)


def scan_position(light: LightPath, angles: Mapping[str, Floats], rows: int) -> Floats:
    """From 0 at one end of the scan to 1 at the other."""
    if not (scan := light.scan):
        return np.zeros(rows)
    return (angles[scan.angle] - scan.from_deg) / (scan.to_deg - scan.from_deg)

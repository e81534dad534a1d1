"""The scanner's daily timeline, as CF variables and as a CSV table."""

from collections.abc import Callable, Iterable, Sequence
from datetime import date
from itertools import islice
from operator import attrgetter
from pathlib import Path
from typing import Any, NamedTuple, get_args

import netCDF4
import numpy as np
import xarray as xr

from mfactor.science.instrument.geometry import angle_label
from mfactor.science.instrument.profile import Profile
from mfactor.science.model.scan import SCAN_ANGLES, uncertainty_grid_nm
from mfactor.science.observe.scanner import ScannerModel
from mfactor.science.track.series import DaySource
from mfactor.science.track.values import DayValues, Thickness

SOURCES = get_args(DaySource)
_FLAGS = {"flag_values": np.arange(3, dtype=np.int8), "flag_meanings": "measured interpolated predicted"}
# So many days are held in memory and written at once.
_CHUNK_DAYS = 64


class _Variable(NamedTuple):
    """One with the dimension "path" takes its value from each light path, the others from the day."""

    dimensions: str
    dtype: str
    unit: str | None
    description: str
    attribute: str | Callable[[Any], Any]

    def value(self, day: DayValues, profile: Profile) -> object:
        paths = profile.delivered
        get = attrgetter(self.attribute) if isinstance(self.attribute, str) else self.attribute
        convert = SOURCES.index if self.unit is None else np.asarray
        if "path" not in self.dimensions:
            return convert(get(day))
        if "scan_position" in self.dimensions:
            # A path that does not scan has one row for all positions.
            rows = (get(day.paths[path]) if day.paths[path].uncertainty else np.nan for path in paths)
            return [np.broadcast_to(row, (SCAN_ANGLES, uncertainty_grid_nm(profile).size)) for row in rows]
        return [convert(get(day.paths[path])) for path in paths]


_GAP = "length of the interpolation or extrapolation"
_ACROSS = "path scan_position coarse_wavelength"
_VARIABLES = {
    "thickness": _Variable("surface", "f8", "nm", "contaminant thickness", "thickness.thickness_nm"),
    "thickness_uncertainty": _Variable("surface", "f8", "nm", "1 sigma of the thickness", "thickness.uncertainty_nm"),
    "thickness_source": _Variable("", "i1", None, "source of the thicknesses", "thickness.source"),
    "thickness_gap": _Variable("", "i4", "day", _GAP, "thickness.gap_days"),
    "source": _Variable("path", "i1", None, "source of the m-factors", "source"),
    "gap": _Variable("path", "i4", "day", _GAP, "gap_days"),
    "pmd_residual": _Variable("pmd", "f8", "1", "residual m-factor of the PMDs", "pmd_residual"),
    "mfactor": _Variable("path pixel", "f4", "1", "end-to-end m-factor, which multiplies a signal", "end_to_end"),
    "residual": _Variable("path pixel", "f4", "1", "residual m-factor, which multiplies the response", "residual"),
    "correction_relative_uncertainty": _Variable(
        _ACROSS, "f4", "1", "1 sigma of the correction, divided by the correction", "uncertainty.total"
    ),
    "scan_uncertainty": _Variable(
        _ACROSS, "f4", "1", "the part of the relative uncertainty that is due to the scan angle", "uncertainty.scan"
    ),
}


def _variables(profile: Profile) -> dict[str, _Variable]:
    def angle(name: str) -> _Variable:
        text = f"the {angle_label(name)} angle at which mfactor holds, and 0 for a path without it"
        return _Variable("path", "f8", "degree", text, lambda values: values.angles.by_name.get(name, 0.0))

    spectra = {
        name: variable
        for name, variable in _VARIABLES.items()
        if profile.pmd_wavelength_nm or variable.dimensions != "pmd"
    }
    return spectra | {name: angle(name) for name in profile.angles}


def coordinates(model: ScannerModel, first: date, last: date) -> xr.Dataset:
    """With the angles that the positions of a scan stand for."""
    profile, pmd_nm = model.instrument.profile, model.instrument.keydata.pmd_wavelengths
    wavelength = {"standard_name": "radiation_wavelength", "units": "nm"}
    days = np.datetime64(first) + np.arange((last - first).days + 1)
    pixel, pmd = np.arange(profile.pixels, dtype=np.int32), np.arange(1, pmd_nm.size + 1, dtype=np.int8)
    scans = [profile.scan(path, SCAN_ANGLES) for path in profile.delivered]
    angles = {
        f"scan_{name}": (
            ("path", "scan_position"),
            np.array([np.resize([angles.by_name.get(name, 0.0) for angles in scan], SCAN_ANGLES) for scan in scans]),
            {"long_name": f"{name} at each position of the scan", "units": "degree"},
        )
        for name in profile.angles
    }
    coords = {
        "time": ("time", days.astype("M8[s]"), {"standard_name": "time"}),
        "surface": ("surface", list(profile.surfaces), {"long_name": "scanner surface"}),
        "path": (
            "path",
            list(profile.delivered),
            {"long_name": f"light path: {', '.join(profile.delivered.values())}"},
        ),
        "pixel": ("pixel", pixel, {"long_name": "detector pixel or band, in the order of the profile"}),
        "wavelength": ("pixel", model.wavelength_nm, wavelength),
        "coarse_wavelength": ("coarse_wavelength", uncertainty_grid_nm(profile), wavelength),
        "channel": ("pixel", profile.channel_number.astype(np.int8), {"long_name": "channel"}),
        "pmd": ("pmd", pmd, {"long_name": "polarisation measurement device"}),
        "pmd_wavelength": ("pmd", pmd_nm, wavelength),
    }
    return xr.Dataset(angles, coords).drop_vars([] if pmd_nm.size else ["pmd", "pmd_wavelength"])


def append_timeline(path: Path, days: Iterable[DayValues], profile: Profile) -> None:
    """Add the daily variables to a file that has the coordinates. A mission's 700 MB never sit in memory."""
    with netCDF4.Dataset(path, "a") as file:
        file.set_fill_off()
        variables, wanted = {}, _variables(profile)
        if "scan_position" not in file.dimensions:  # An instrument without angles.
            file.createDimension("scan_position", SCAN_ANGLES)
        for name, (others, dtype, unit, description, _) in wanted.items():
            dimensions = ("time", *others.split())
            variables[name] = file.createVariable(name, dtype, dimensions)
            variables[name].setncatts({"long_name": description} | ({"units": unit} if unit else _FLAGS))
            if located := {"pixel": "wavelength channel", "pmd": "pmd_wavelength"}.get(dimensions[-1]):
                variables[name].coordinates = located
        variables["thickness"].ancillary_variables = "thickness_uncertainty thickness_source thickness_gap"
        start, days = 0, iter(days)
        while chunk := list(islice(days, _CHUNK_DAYS)):
            for name, variable in wanted.items():
                variables[name][start : start + len(chunk)] = np.array(
                    [variable.value(day, profile) for day in chunk], variable.dtype
                )
            start += len(chunk)


def thickness_columns(days: Sequence[tuple[date, Thickness]], surfaces: Sequence[str]) -> dict[str, list[object]]:
    columns: dict[str, list[object]] = {"date": [day for day, _ in days]}
    columns |= {name: [t.thickness_nm[i] for _, t in days] for i, name in enumerate(f"{s}_nm" for s in surfaces)}
    columns |= {f"{s}_uncertainty_nm": [t.uncertainty_nm[i] for _, t in days] for i, s in enumerate(surfaces)}
    return columns | {"source": [t.source for _, t in days], "gap_days": [t.gap_days for _, t in days]}

"""The series of the slit-function and GOME monitors, as CF variables."""

from collections.abc import Sequence
from datetime import datetime
from typing import get_args

import numpy as np
import xarray as xr

from mfactor.science.gome.trends import QUANTITIES, GomeSeries, values_of
from mfactor.science.isrf.retrieval import Quality, Retrieval

_ISRF = {
    "fwhm_nm": ("isrf_fwhm", "nm", "full width at half maximum of the slit function"),
    "fwhm_uncertainty_nm": ("isrf_fwhm_uncertainty", "nm", "its 1 sigma"),
    "shift_nm": ("isrf_shift", "nm", "shift of the slit function"),
    "shift_uncertainty_nm": ("isrf_shift_uncertainty", "nm", "its 1 sigma"),
    "rms": ("isrf_rms", "1", "relative rms misfit"),
}


def isrf_dataset(retrievals: Sequence[Retrieval]) -> xr.Dataset:
    if not retrievals:
        return xr.Dataset()
    dimensions, lines, qualities = ("isrf_time", "isrf_line"), retrievals[0].lines, get_args(Quality)
    variables = {
        name: (
            dimensions,
            np.array([[getattr(line, field) for line in r.lines] for r in retrievals], dtype=float),
            {"units": unit, "long_name": text},
        )
        for field, (name, unit, text) in _ISRF.items()
    }
    quality = np.array([[qualities.index(line.quality) for line in r.lines] for r in retrievals], dtype=np.int8)
    flags = {"flag_values": np.arange(len(qualities), dtype=np.int8), "flag_meanings": " ".join(qualities)}
    return xr.Dataset(
        variables | {"isrf_quality": (dimensions, quality, {"long_name": "quality of the fit", **flags})},
        coords={
            "isrf_time": _times("isrf_time", [r.time for r in retrievals]),
            "isrf_orbit": ("isrf_time", [r.orbit for r in retrievals], {"long_name": "Envisat orbit"}),
            "isrf_line": ("isrf_line", [line.label for line in lines], {"long_name": "window of the line in nm"}),
            "isrf_channel": ("isrf_line", [line.channel for line in lines], {"long_name": "channel"}),
            "isrf_shape": ("isrf_line", [line.shape for line in lines], {"long_name": "fitted shape"}),
        },
    )


def gome_dataset(series: GomeSeries) -> xr.Dataset:
    if not series.orbits:
        return xr.Dataset()
    quantities = QUANTITIES | {"reflectivity_uncertainty": ("1 sigma of the reflectivity", "1")}
    variables = {
        # UDUNITS knows binary units as counts.
        f"gome_{name}": (
            ("gome_time", "gome_channel"),
            values_of(series.orbits, name),
            {"long_name": text, "units": unit.replace("BU", "count")},
        )
        for name, (text, unit) in quantities.items()
    }
    failed = np.array([bool(orbit.lamp_failure) for orbit in series.orbits], dtype=np.int8)
    flags = {"long_name": "lamp failure", "flag_values": np.arange(2, dtype=np.int8), "flag_meanings": "sound failed"}
    return xr.Dataset(
        {**variables, "gome_lamp_failure": ("gome_time", failed, flags)},
        coords={
            "gome_time": _times("gome_time", [orbit.time for orbit in series.orbits]),
            "gome_orbit": ("gome_time", [orbit.orbit for orbit in series.orbits], {"long_name": "ERS-2 orbit"}),
            "gome_channel": ("gome_channel", [c.channel for c in series.channels], {"long_name": "GOME channel"}),
        },
    )


def _times(dimension: str, times: Sequence[datetime]) -> tuple[str, np.ndarray, dict[str, str]]:
    return dimension, np.array([time.replace(tzinfo=None) for time in times], dtype="M8[us]"), {"standard_name": "time"}

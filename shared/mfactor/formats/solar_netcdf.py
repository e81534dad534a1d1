"""A solar mean reference as sciapy saves it: SciaL1c's text, in NetCDF-4."""

import numpy as np

from mfactor.formats.foreign import HDF5_MAGIC
from mfactor.formats.netcdf import numbers_of, open_netcdf
from mfactor.formats.solar_text import solar_measurement
from mfactor.formats.source import Source
from mfactor.science.instrument.measurement import Measurement
from mfactor.science.instrument.profile import Profile


def is_solar_netcdf(source: Source) -> bool:
    return source.data.startswith(HDF5_MAGIC) and b"solar_id" in source.data


def read_solar_netcdf(source: Source, profile: Profile) -> Measurement:
    with open_netcdf(source) as file:
        if lacking := {"solar_id", "orbit", "time", "wavelength", "radiance"} - {*file.ncattrs(), *file.variables}:
            raise ValueError(f"is no solar spectrum as sciapy saves it, as it lacks {min(lacking)!r}")
        kind, orbit, time = (str(np.ravel(getattr(file, key))[0]) for key in ("solar_id", "orbit", "time"))
        wavelength, signal = (numbers_of(file[name], profile.pixels) for name in ("wavelength", "radiance"))
    if wavelength.shape != signal.shape or signal.ndim != 1 or signal.size < 2 or not np.isfinite(wavelength).all():
        raise source.error("'wavelength' and 'radiance' must be lists of one length, with no wavelength missing")
    return solar_measurement(source, profile, kind, orbit, time, wavelength, signal)

"""A solar mean reference as sciapy saves it: SciaL1c's text, in NetCDF-4."""

from io import BytesIO

import numpy as np

from mfactor.formats.foreign import HDF5_MAGIC
from mfactor.formats.solar_text import solar_measurement
from mfactor.formats.source import Source
from mfactor.science.instrument.measurement import Measurement
from mfactor.science.instrument.profile import Profile


def is_solar_netcdf(source: Source) -> bool:
    return source.data.startswith(HDF5_MAGIC) and b"solar_id" in source.data


def read_solar_netcdf(source: Source, profile: Profile) -> Measurement:
    import h5py

    try:
        with h5py.File(BytesIO(source.data)) as file:
            kind, orbit, time = (np.ravel(file.attrs[key]).astype(str)[0] for key in ("solar_id", "orbit", "time"))
            shapes = {file[name].shape for name in ("wavelength", "radiance")}
            if len(shapes) > 1 or file["radiance"].ndim != 1 or not 1 < file["radiance"].size <= profile.pixels:
                raise ValueError(f"'wavelength' and 'radiance' must be lists of up to {profile.pixels:,} values")
            wavelength, signal = (file[name][...].astype(float) for name in ("wavelength", "radiance"))
            if not np.isfinite(wavelength).all():
                raise ValueError("a wavelength is not finite")
    except (OSError, KeyError, ValueError, RuntimeError, AttributeError, TypeError, IndexError) as error:
        raise source.error(f"is no intact solar spectrum of sciapy ({error})") from error
    return solar_measurement(source, profile, str(kind), str(orbit), str(time), wavelength, signal)

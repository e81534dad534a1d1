"""The diffuser's seasons as a table of their own."""

from typing import Any

import numpy as np

from mfactor.formats.table import table_text
from mfactor.science.instrument.instrument_model import InstrumentModel
from mfactor.science.instrument.pixels import PixelGrid

# The fit resolves nothing finer than about two degrees, and a row for each pixel and angle adds up.
ANGLES = 15
MEANING = "the factor that the diffuser puts on the signal at this angle of the Sun, beside the reference day"


def season_table(model: InstrumentModel, grid: PixelGrid, simulated: bool) -> str:
    """A row for each light path, angle and pixel. `sigma` is relative."""
    pixels = np.flatnonzero(~grid.blind)
    parts: list[dict[str, Any]] = [
        {
            "path": seasons.path,
            "angle": seasons.angle,
            "angle_deg": round(deg, 3),
            "pixel": pixels,
            "wavelength_nm": grid.nominal_wavelength_nm[pixels].round(3),
            "factor": np.exp(seasons.at(deg)[pixels]).round(6),
            "sigma": round(seasons.sigma_at(deg), 6),
        }
        for seasons in model.seasons
        for deg in np.linspace(seasons.angle_deg[0], seasons.angle_deg[-1], ANGLES).tolist()
    ]
    columns = {
        name: np.concatenate([np.broadcast_to(part[name], pixels.shape) for part in parts]).tolist()
        for name in parts[0]
    }
    origin = f"from the {'simulated ' * simulated}record of {model.first_day} to {model.last_day}"
    return table_text(columns, f"factor is {MEANING}; {origin}")


def season_dataset(model: InstrumentModel) -> Any:
    """For the NetCDF export, whose `pixel` it shares."""
    import xarray as xr

    dataset = xr.Dataset()
    for number, seasons in enumerate(model.seasons):
        suffix = f"_{number + 1}" * (len(model.seasons) > 1)
        angle, about = f"diffuser_angle{suffix}", {"light_path": seasons.path, "units": "1"}
        dataset.coords[angle] = angle, seasons.angle_deg, {"long_name": seasons.angle, "units": "degree"}
        factor = np.exp(seasons.angle_modes.T @ seasons.spectra).astype(np.float32)
        dataset[f"diffuser_factor{suffix}"] = (angle, "pixel"), factor, about | {"long_name": MEANING}
        sigma = about | {"long_name": "relative 1 sigma of the diffuser's factor"}
        dataset[f"diffuser_uncertainty{suffix}"] = angle, seasons.sigma, sigma
    return dataset

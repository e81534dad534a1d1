"""What the robust method tells apart on each day, as CF variables."""

from collections.abc import Sequence
from datetime import date

import numpy as np
import xarray as xr

from mfactor.arrays import Floats
from mfactor.pipeline.monitors.scanner_summary import DaySummary, effect_names, effect_title
from mfactor.science.instrument.instrument_model import SolarVariation
from mfactor.science.instrument.profile import Profile
from mfactor.science.model.scan import uncertainty_grid_nm


def attribution_dataset(days: Sequence[DaySummary], first: date, last: date, profile: Profile) -> xr.Dataset:
    """On the daily grid, with NaN where a day has no value."""
    grid_nm, effects = uncertainty_grid_nm(profile), effect_names(days)

    def daily(values: dict[date, object], *shape: int) -> Floats:
        array = np.full(((last - first).days + 1, *shape), np.nan)
        for day, value in values.items():
            array[(day - first).days] = np.nan if value is None else value
        return array

    def described(text: str, unit: str = "1") -> dict[str, str]:
        return {"long_name": text, "units": unit}

    fits = {day.day: day.good_fit for day in days if day.good_fit}
    variables: dict[str, object] = {
        "fit_reduced_chi_square": (
            "time",
            daily({d: f.reduced_chi_square for d, f in fits.items()}),
            described("of the day's fit"),
        ),
        "fit_in_doubt": (
            "time",
            daily({d: bool(f.doubt) for d, f in fits.items()}),
            described("1 if the model cannot explain the day"),
        ),
        "drift": (
            ("time", "drift_channel"),
            daily({day.day: day.drift_pixels for day in days}, len(profile.channels)),
            described("pixels towards the red that the solar spectra have shifted since the reference day"),
        ),
        "mended_pixels": (
            "time",
            daily({d.day: sum(d.mended.values()) for d in days}),
            described("hit pixels that were mended"),
        ),
        "missing_pixels": (
            "time",
            daily({d.day: sum(d.missing.values()) for d in days}),
            described("fill values and dropouts"),
        ),
    }
    for effect in effects:
        name = f"{effect}_change" if effect in ("lamp", "sun") else f"bench_change_{effect.split()[0]}"
        values = daily({day.day: day.change(effect, grid_nm) for day in days}, 2, grid_nm.size)
        text = f"{effect_title(effect)}: the factor on the signal since the reference day"
        variables[name] = ("time", "coarse_wavelength"), values[:, 0], described(text)
        variables[f"{name}_uncertainty"] = ("time", "coarse_wavelength"), values[:, 1], described("its 1 sigma")
    channels = {"drift_channel": ("drift_channel", [c.number for c in profile.channels], {"long_name": "channel"})}
    of_spectra = [] if profile.spectral_channels else ["drift", "drift_channel", "mended_pixels"]
    return xr.Dataset(variables, channels).drop_vars(of_spectra)


def solar_dataset(sun: SolarVariation) -> xr.Dataset:
    text = "change of ln(irradiance) for a unit of the solar index, which the m-factors leave out"
    return xr.Dataset({"solar_response": ("pixel", sun.response, {"long_name": text, "units": "1"})})

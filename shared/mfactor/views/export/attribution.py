"""What the robust method tells apart on each day, as CF variables."""

from collections.abc import Callable, Sequence
from datetime import date
from functools import partial

import numpy as np
import xarray as xr

from mfactor.pipeline.monitors.scanner_summary import DaySummary, effect_names, effect_title
from mfactor.science.instrument.instrument_model import SolarVariation
from mfactor.science.instrument.profile import Profile
from mfactor.science.model.scan import uncertainty_grid_nm


def attribution_dataset(days: Sequence[DaySummary], first: date, last: date, profile: Profile) -> xr.Dataset:
    """On the daily grid, with NaN where a day has no value."""
    grid_nm = uncertainty_grid_nm(profile)

    def daily(text: str, value: Callable[[DaySummary], object], **sizes: int) -> xr.Variable:
        array = np.full(((last - first).days + 1, *sizes.values()), np.nan)
        for day in days:
            array[(day.day - first).days] = np.nan if (of_day := value(day)) is None else of_day
        return xr.Variable(("time", *sizes), array, {"long_name": text, "units": "1"})

    variables = {
        "fit_reduced_chi_square": daily("of the day's fit", lambda d: d.good_fit and d.good_fit.reduced_chi_square),
        "fit_in_doubt": daily("1 if the model cannot explain the day", lambda d: d.good_fit and bool(d.good_fit.doubt)),
        "drift": daily(
            "pixels towards the red that the solar spectra have shifted since the reference day",
            lambda day: day.drift_pixels,
            drift_channel=len(profile.channels),
        ),
        "mended_pixels": daily("hit pixels that were mended", lambda day: sum(day.mended.values())),
        "missing_pixels": daily("fill values and dropouts", lambda day: sum(day.missing.values())),
    }
    for effect in effect_names(days):
        name = f"{effect}_change" if effect in ("lamp", "sun") else f"bench_change_{effect.split()[0]}"
        text = f"{effect_title(effect)}: the factor on the signal since the reference day"
        change = partial(DaySummary.change, effect=effect, wavelength_nm=grid_nm)
        variables[name], sigma = daily(text, change, row=2, coarse_wavelength=grid_nm.size).transpose("row", ...)
        variables[f"{name}_uncertainty"] = xr.Variable(
            sigma.dims, sigma.data, sigma.attrs | {"long_name": "its 1 sigma"}
        )
    channels = {"drift_channel": ("drift_channel", [c.number for c in profile.channels], {"long_name": "channel"})}
    of_spectra = [] if profile.spectral_channels else ["drift", "drift_channel", "mended_pixels"]
    return xr.Dataset(variables, channels).drop_vars(of_spectra)


def solar_dataset(sun: SolarVariation) -> xr.Dataset:
    text = "change of ln(irradiance) for a unit of the solar index, which the m-factors leave out"
    return xr.Dataset({"solar_response": ("pixel", sun.response, {"long_name": text, "units": "1"})})

"""A mean spectrum as text: `# key: value` lines above a table with a row for each pixel."""

import re

import numpy as np

from mfactor.arrays import Floats, Integers
from mfactor.formats.columns import WAVELENGTH, Column
from mfactor.formats.fields import Fields
from mfactor.formats.source import Source
from mfactor.formats.table import read_table
from mfactor.science.instrument.measurement import Measurement
from mfactor.science.instrument.profile import Profile

# Wavelengths within this share of the nominal ones, some twenty pixels, are those of the same instrument.
SAME_GRID = 0.01
FIELDS = ("state", "orbit", "time", "pmd", "simulated")
COLUMNS = (
    WAVELENGTH,
    Column("signal", "number or gap"),
    Column("error", "number or gap", required=False, aliases=("signal_error", "uncertainty", "sigma")),
)


def is_spectrum(source: Source) -> bool:
    """Its state stands in a line of its own, where a series has none or a column of them."""
    return bool(re.search(r'(?im)^\W*state\w*[\s:=,;"]+\d+(\.0*)?\W*$', source.head))


def _starts_like(wavelength_nm: Floats, profile: Profile) -> bool:
    """In any order in which a whole spectrum might come."""
    nominal, count = profile.nominal_wavelength_nm, min(wavelength_nm.size, profile.pixels)
    orders = nominal, nominal[::-1], nominal[profile.detector_order], np.sort(nominal)
    offsets = (np.abs(wavelength_nm[:count] / nm[:count] - 1) for nm in orders)
    return not count or any(min(offset[0], np.median(offset)) < SAME_GRID for offset in offsets)


def read_spectrum(source: Source, profile: Profile) -> Measurement:
    table = read_table(source, COLUMNS)
    fields = Fields(source, table.preamble, (*FIELDS, *profile.angles))
    if len(table) != profile.pixels:
        count = f"{len(table):,} rows, expected {profile.pixels:,}"
        if not _starts_like(table[WAVELENGTH.name], profile):
            advice = "it may be another instrument's, which needs its own profile"
            raise source.error(f"{count}, and its wavelengths are not those of {profile.name}; {advice}")
        if len(table) < profile.pixels:
            raise source.incomplete(count)
        raise source.error(f"{count}; put each spectrum in its own file")
    order = pixel_order(table[WAVELENGTH.name], profile)
    return Measurement(
        state=fields.integer("state"),
        orbit=fields.integer("orbit") if profile.orbit else 0,
        time=fields.time("time"),
        wavelength_nm=table[WAVELENGTH.name][order],
        signal=table["signal"][order],
        error=table["error"][order] if "error" in table.columns else None,
        angles_deg={name: deg for name in profile.angles if (deg := fields.number(name)) is not None},
        pmd=fields.numbers("pmd", pmds) if "pmd" in fields and (pmds := len(profile.pmd_wavelength_nm)) else None,
        simulated=fields.flag("simulated"),
        source=source.name,
    )


def pixel_order(wavelength_nm: Floats, profile: Profile) -> Integers:
    """The order of rows that puts bands in their places, and turns a channel round that runs against the profile's."""
    order, bands = np.arange(profile.pixels), np.flatnonzero(profile.bands)
    wanted, given = (bands[np.argsort(nm[bands], stable=True)] for nm in (profile.nominal_wavelength_nm, wavelength_nm))
    order[wanted] = given
    for channel in profile.spectral_channels:
        pixels = profile.pixels_of(channel)
        steps = np.diff(wavelength_nm[pixels]) * np.sign(np.diff(profile.nominal_wavelength_nm[pixels]))
        if np.all(steps < 0):
            order[pixels] = order[pixels][::-1]
        elif not np.all(steps > 0):
            usual = 1 if np.median(steps) >= 0 else -1
            pixel = pixels.start + int(np.argmax(steps * usual <= 0)) + 1
            raise ValueError(
                f"the wavelengths of channel {channel.number} repeat or turn back at pixel {pixel}; "
                "rows must be in pixel order, not sorted by wavelength, and wavelengths must not be rounded"
            )
    return order


def spectrum_text(measurement: Measurement) -> str:
    fields = {
        "state": measurement.state,
        "orbit": measurement.orbit or None,
        "time": measurement.time.isoformat().replace("+00:00", "Z"),
        **measurement.angles_deg,
        "pmd": None if measurement.pmd is None else " ".join(f"{value:.7g}" for value in measurement.pmd),
        "simulated": "yes" if measurement.simulated else None,
    }
    head = "".join(f"# {key}: {value}\n" for key, value in fields.items() if value is not None)
    cells = np.column_stack([measurement.wavelength_nm, measurement.signal]).ravel().tolist()
    return f"{head}wavelength,signal\n" + "%.4f,%.7g\n" * measurement.signal.size % tuple(cells)

"""Write a simulated case: invented key data with their configuration, measurements, and the truth."""

import gzip
from collections.abc import Iterator
from datetime import date, timedelta
from itertools import groupby
from pathlib import Path
from typing import Any

import numpy as np

from mfactor.archive.files import write_atomically
from mfactor.arrays import Floats
from mfactor.config.keydata import stand_ins
from mfactor.config.keydata.load import load_instrument
from mfactor.config.keydata.tables import READERS
from mfactor.config.loading import HOME_CONFIG, load_settings
from mfactor.config.profiles import SCIAMACHY, load_profile
from mfactor.errors import InputError
from mfactor.formats.source import read_source
from mfactor.formats.spectrum import spectrum_text
from mfactor.formats.table import table_text
from mfactor.science.delivery.calendar import delivered_days, delivery_day_on_or_before
from mfactor.science.instrument.keydata import Instrument
from mfactor.science.instrument.profile import Profile
from mfactor.science.units import PHOTON_EV_NM
from mfactor.simulation.effects import Effects
from mfactor.simulation.level1c import level1c_bytes, product_name
from mfactor.simulation.spectrometer import Simulator
from mfactor.simulation.sun import Activity
from mfactor.simulation.truth import Truth

MEASUREMENTS = "measurements"
# The solar index is written for these days from the reference day: 2002 to 2012, for SCIAMACHY.
INDEX_DAYS = range(-587, 3431)
_NOTICE = "Simulated. These values are invented, and describe no real instrument."

# From the reference day to the last delivery of a mission like SCIAMACHY's, and the weeks that a delivery looks back.
_MISSION, _SPAN = date(2012, 3, 19) - date(2003, 8, 11), timedelta(days=41)
# The invented metal, which is about as bright as aluminium.
PLASMA_EV, DAMPING_EV = 12.0, 0.4
# The invented overcoat, by Cauchy's formula: about fused silica.
GLASS_N, GLASS_DISPERSION_NM2 = 1.45, 3500


def usual_span(profile: Profile, today: date) -> tuple[date, date]:
    """The last six weeks of such a mission. They end before today, as a measurement of the future is quarantined."""
    last = delivery_day_on_or_before(min(profile.reference_day + _MISSION, today - timedelta(days=1)), profile.delivery)
    if last <= profile.reference_day:
        raise InputError(
            f"{profile.name} has had no delivery day since its reference day, {profile.reference_day}; "
            "for a trial, give the profile an earlier launch and reference_day",
            code="no_delivery_day",
        )
    return max(last - _SPAN, profile.reference_day), last


def rough_truth(
    folder: Path, seed: int, events: Path | None = None, bench_loss: float = Truth.bench_loss, profile: Path = SCIAMACHY
) -> Truth:
    """A "rough" instrument, which has all of `Effects`. Its key data are written to the folder."""
    effects = Effects.draw(load_profile(profile, Profile), seed)
    return Truth(write_key_data(folder, seed, events, effects.activity, profile), bench_loss, effects)


def write_key_data(
    folder: Path, seed: int, events: Path | None = None, sun: Activity | None = None, profile_file: Path = SCIAMACHY
) -> Instrument:
    """Returns the instrument that the written configuration describes."""
    profile, random = load_profile(profile_file, Profile), np.random.default_rng(seed)
    plain = stand_ins.contaminant(profile.nominal_wavelength_nm.min()) if sun else stand_ins.note_contaminant()
    grid, pixel = plain.wavelength_nm, np.arange(profile.pixels)
    infrared = ~profile.smoothed
    burn = 0.03 * np.exp(-(profile.nominal_wavelength_nm - 220) / 400) * ~infrared
    tables: dict[str, dict[str, Any]] = {
        "contaminant": {
            "wavelength_nm": grid,
            "n": plain.values[0] + random.uniform(0, 0.05),
            "k": plain.values[1] * random.uniform(0.9, 1.1),
        },
        "polarisation": {
            "wavelength_nm": grid,
            "mu2": 0.2 * np.sin(grid / 70 + random.uniform(0, 6)),
            "mu3": 0.05 * np.cos(grid / 110),
            "mu4": 0 * grid,
        },
        "bad_pixels": {"pixel": np.sort(random.choice(pixel[infrared], min(250, infrared.sum() // 10), replace=False))},
        "etalon": {"pixel": pixel, "etalon": 1 + 0.004 * np.sin(2 * np.pi * pixel / 83)},
        "wls_burn_in": {"pixel": pixel, "before": 1 - burn, "between": 1 - burn / 3},
    }
    if sun:
        # The rough mission is tied to flight figures with this very film.
        tables["contaminant"] |= {"n": plain.values[0], "k": plain.values[1]}
        days = [profile.reference_day + timedelta(days=number) for number in INDEX_DAYS]
        tables["solar_activity"] = {"date": days, "index": [round(sun.index_on(day), 5) for day in days]}
    needed = {"bad_pixels": infrared.any(), "wls_burn_in": bool(profile.wls_burn_days)}
    tables = {name: columns for name, columns in tables.items() if needed.get(name, True)}
    files = {name: table_text(columns, _NOTICE) for name, columns in tables.items()}
    if events:
        READERS["events"](source := read_source(events), profile)  # So an error names that file, and leaves nothing.
        files["events"] = source.text
    materials = {name: table_text(columns, _NOTICE) for name, columns in _invented_materials(profile, grid).items()}
    for name, text in (files | {f"material_{name}": text for name, text in materials.items()}).items():
        write_atomically(folder / f"{name}.csv", text.encode(), guarantee="none")
    heading = ""
    if profile_file != SCIAMACHY:
        write_atomically(folder / "profile.toml", read_source(profile_file).data, guarantee="none")
        heading = 'profile = "profile.toml"\n'
    heading += "".join(f'materials.{name} = "material_{name}.csv"\n' for name in materials)
    config = f"# {_NOTICE}\n{heading}[keydata]\n" + "".join(f'{name} = "{name}.csv"\n' for name in files)
    write_atomically(folder / HOME_CONFIG, config.encode(), guarantee="none")
    return load_instrument(load_settings(folder, folder / HOME_CONFIG))


def _invented_materials(profile: Profile, grid_nm: Floats) -> dict[str, dict[str, Any]]:
    """A Drude metal and a clear glass, whatever the profile calls them."""
    energy_ev = PHOTON_EV_NM / grid_nm
    metal = np.sqrt(1 - PLASMA_EV**2 / (energy_ev**2 + 1j * DAMPING_EV * energy_ev))
    indices = {
        c.overcoat: GLASS_N + GLASS_DISPERSION_NM2 / grid_nm**2 + 0j for c in profile.coatings.values() if c.overcoat
    }
    indices |= {c.metal: metal for c in profile.coatings.values() if c.metal}
    return {name: {"wavelength_nm": grid_nm, "n": index.real, "k": index.imag} for name, index in indices.items()}


def write_measurements(
    folder: Path, simulator: Simulator, first: date, last: date, as_level1c: bool = False
) -> Iterator[date]:
    """Yields each measurement's day once it is written. A level 1c product holds those of an orbit."""
    for _, group in groupby(simulator.measurements(first, last), key=lambda measurement: measurement.orbit):
        of_orbit = list(group)
        if as_level1c:
            files = {product_name(of_orbit[0]): level1c_bytes(of_orbit, simulator.truth.instrument.profile)}
        else:
            files = {f"{m.source}.csv.gz": gzip.compress(spectrum_text(m).encode(), 1, mtime=0) for m in of_orbit}
        for name, data in files.items():
            write_atomically(folder / MEASUREMENTS / name, data, guarantee="none")
        yield from (measurement.time.date() for measurement in of_orbit)


def write_truth(folder: Path, simulator: Simulator, first: date, last: date) -> None:
    days = list(map(date.fromordinal, range(first.toordinal(), last.toordinal() + 1)))
    thickness = np.array([simulator.truth.thickness_nm(day) for day in days])
    profile = simulator.truth.instrument.profile
    text = table_text({"date": days, **dict(zip(profile.surfaces, thickness.T, strict=True))}, _NOTICE)
    write_atomically(folder / "truth" / "thickness_nm.csv", text.encode(), guarantee="none")
    # The last delivery day of the span, and the last day that its delivery predicts.
    delivery_day = max(delivery_day_on_or_before(last, profile.delivery), first)
    for day in {delivery_day, delivered_days(delivery_day, profile.delivery)[-1]}:
        text = table_text(_true_correction(simulator, day), _NOTICE)
        packed = gzip.compress(text.encode(), 1, mtime=0)
        write_atomically(folder / "truth" / f"correction_{day}.csv.gz", packed, guarantee="none")


def _true_correction(simulator: Simulator, day: date) -> dict[str, Any]:
    """As a delivery should give it: each m-factor, and the correction across each scan, which undoes the etalon too."""
    instrument = simulator.truth.instrument
    profile = instrument.profile
    columns: dict[str, Floats] = {
        product: simulator.end_to_end(path, day) for path, product in profile.delivered.items()
    }
    for path in profile.delivered:
        if scan := profile.paths[path].scan:
            for angles in profile.scan(path):
                correction = simulator.correction(path, day, angles) / instrument.keydata.etalon
                columns[f"{path}_{angles.by_name[scan.angle]:g}deg"] = correction
    return {
        "pixel": np.arange(profile.pixels),
        "wavelength_nm": profile.nominal_wavelength_nm.round(4),
        **{name: np.where(profile.blind, 1.0, values).round(6) for name, values in columns.items()},
    }

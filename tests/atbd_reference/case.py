"""An invented instrument with flaws, and its record. Nothing here is part of the algorithm."""

from datetime import UTC, date, datetime, time, timedelta

import numpy as np

from .instrument import Instrument, Measurement, eta, psi
from .mirrors import log_throughput
from .spectra import sun_distance

PROFILE = """
name = "Paper"
launch = 2004-10-01T00:00:00Z
reference_day = 2005-01-03
reference_thickness_nm = { mirror = 0.5, diffuser = 0.3, fold = 0.2 }
angles = ["scan_angle", "azimuth"]
smoothing_pixels = 9
masked_lines = [
    { name = "Mg II", centre_nm = 279.9, half_width_nm = 0.5 },
    { name = "Ca II", centre_nm = 393.46, half_width_nm = 0.45 },
]

[delivery]
weekday = 0

[paths.sun]
product = "M_SUN"
aperture = "side"
diffuser_angle = "azimuth"
reflections = [{ surface = "diffuser", incidence = "azimuth", turn_deg = 35 }, { surface = "mirror", incidence = 20 }]

[paths.earth]
product = "M_EARTH"
aperture = "front"
scan = { angle = "scan_angle", from_deg = 30, to_deg = 50 }
reflections = [{ surface = "mirror", incidence = "scan_angle" }]

[paths.lamp]
aperture = "side"
reflections = [{ surface = "fold", incidence = 45, turn_deg = 90 }, { surface = "mirror", incidence = 12 }]

[[states]]
id = 1
name = "Sun over the diffuser"
path = "sun"
source = "sun"
distance_exponent = 2
nominal = { azimuth = 25 }

[[states]]
id = 2
name = "Sun by the mirror"
path = "earth"
source = "sun"
distance_exponent = 1
nominal = { scan_angle = 32 }

[[states]]
id = 3
name = "Lamp"
path = "lamp"
source = "lamp"

[[channels]]
pixels = 401
wavelength_polynomial = [270, 0.2]
check_limit = 1.02

[[channels]]
pixels = 370
wavelength_polynomial = [350, 0.6]
check_limit = 1.01
"""
COLUMNS = {"contaminant": "n,k", "aluminium": "n,k", "oxide": "n,k", "polarisation": "mu2,mu3,mu4"}
MONDAY = date(2011, 3, 21)


def invented_instrument():
    nm = np.arange(200.0, 701, 10)
    tables = {
        "contaminant": (1.5 + 0.08 * eta(nm) ** 2, 0.12 * eta(nm) ** 3),
        "aluminium": (0.27 * (nm / 300) ** 2.1, 3.6 * nm / 300),
        "oxide": (1.63 + 0.03 * eta(nm) ** 2, 0 * nm),
        "polarisation": (0.25 * np.sin(nm / 70), 0.1 * np.cos(nm / 110), 0.02 + 0 * nm),
    }
    return Instrument(PROFILE, {name: np.column_stack([nm, *columns]) for name, columns in tables.items()})


def schedule(instrument):
    """A complete day every 130 days, and then three weeks with gaps and a lamp on every fourth day."""
    for n in range(0, (MONDAY - instrument.t0).days - 60, 130):
        yield from ((instrument.t0 + timedelta(n), path) for path in instrument.states)
    for back in range(21, -1, -1):
        measured = {"sun": back not in (4, 12), "earth": back not in (0, 3, 4), "lamp": back % 4 == 2}
        yield from ((MONDAY - timedelta(back), path) for path in instrument.states if measured[path])


def invented_record(instrument):
    random, nm = np.random.default_rng(1), instrument.wavelength
    centres, depths = random.uniform(265, 580, 260), random.uniform(0.05, 0.4, 260)
    for day, path in schedule(instrument):
        a, state = instrument.age(day), instrument.states[path]
        when = datetime.combine(day, time(9 + state["id"]), UTC)
        season = np.sin(2 * np.pi * 10 * a)
        angles = {"sun": {"azimuth": 25 + 2 * season}, "earth": {"scan_angle": 32 + 0.4 * season}, "lamp": {}}[path]
        thickness = instrument.d0 + np.array([26, 11, 6]) * (a + 0.5 * a**2)
        flaws = {"k": 0.25 * a, "mu2": 0.04 * a, ("k", "fold"): 0.2, ("footprint", "mirror"): 0.001, "linearity": 0.005}
        log = log_throughput(instrument, path, angles, thickness, nm, flaws)
        log += -0.025 * a * eta(nm) ** 1.5 + 0.002 * a * np.sin(nm / 3)
        log += random.normal(0, 0.001) + random.normal(0, 0.001, nm.size)
        if path == "lamp":
            log += np.log(nm / 300) - 0.07 * a * eta(nm)
        else:
            log += 0.01 * np.sin(6 * a) * psi(nm) - state["distance_exponent"] * np.log(sun_distance(when))
            log += (path == "sun") * 0.003 * 2 * season
            drifted = nm + 0.004 * season
            log -= (depths * np.exp(-(((drifted[:, None] - centres) / (nm[:, None] / 500)) ** 2))).sum(1)
        log[200] += 0.05 * (day == MONDAY - timedelta(6) and path == "earth")  # a particle hit
        signal = 1000 * np.exp(log - 2 * (270 / nm) ** 8)
        signal += 0.005 * np.array([signal[p].mean() for p in instrument.channels])[instrument.channel]  # stray light
        yield Measurement(path, when, angles, signal)


def write(folder, instrument, measurements):
    """The files that a user would give to `mfactor run`."""
    (folder / "measurements").mkdir(parents=True)
    (folder / "profile.toml").write_text(PROFILE)
    keydata = "".join(f'{name} = "{name}.csv"\n' for name in COLUMNS)
    (folder / "mfactor.toml").write_text(
        f'profile = "profile.toml"\n[record_fit]\nderive_missing = false\n[keydata]\n{keydata}'
    )
    for name, columns in COLUMNS.items():
        _save(folder / f"{name}.csv", f"wavelength_nm,{columns}", instrument.tables[name])
    for m in measurements:
        keys = {"state": instrument.states[m.path]["id"], "time": m.time.isoformat(), "simulated": "yes"} | m.angles
        head = "".join(f"# {key}: {value}\n" for key, value in keys.items()) + "wavelength,signal"
        _save(
            folder / "measurements" / f"{m.day}_{m.path}.csv", head, np.column_stack([instrument.wavelength, m.signal])
        )


def _save(path, head, rows):
    path.write_text(head + "\n" + "".join(",".join(map(repr, row)) + "\n" for row in rows.tolist()))

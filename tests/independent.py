"""A forward model that shares no code with the library: the example's one-mirror instrument, on the `tmm` package.

Its film, bench, Sun and jitter have shapes of their own. Only the aluminium's table is ours too.
"""

from datetime import date, timedelta
from functools import cache
from pathlib import Path

import numpy as np
import tmm
from scipy.interpolate import CubicSpline

REFERENCE_DAY, LAST_DAY = date(2020, 1, 9), date(2024, 6, 13)
NM = np.r_[np.linspace(240, 315, 600), np.linspace(311, 403, 1024), np.linspace(401, 600, 800)]
COARSE_NM = np.geomspace(230, 620, 40)
ALUMINIUM = Path(__file__).parents[1] / "shared/mfactor/config/keydata/aluminium_rakic1995.csv"


def film(nm, strength):
    return 1.45 + 9000 / nm**2 + 1j * strength * (0.12 * (260 / nm) ** 4 + 0.03 * np.exp(-(((nm - 330) / 45) ** 2)))


def mu2(nm):
    return 0.3 * np.cos(nm / 70)


@cache
def reflectances(incidence_deg, thickness_nm, strength):
    """Of s and p light, at every pixel."""
    table = np.array([line.split(",") for line in ALUMINIUM.read_text().splitlines() if line[0].isdigit()], dtype=float)
    rows = []
    for nm in COARSE_NM:
        metal = np.interp(nm, table[:, 0], table[:, 1] + 1j * table[:, 2])
        stack = (
            [1, film(nm, strength), 1.63 + 2250 / nm**2 + 20.16e7 / nm**4, metal],
            [np.inf, thickness_nm, 4.1, np.inf],
        )
        rows.append([tmm.coh_tmm(light, *stack, np.radians(incidence_deg), nm)["R"] for light in "sp"])
    return CubicSpline(COARSE_NM, rows)(NM).T


def response(day, scan_deg, over_diffuser, strength):
    years = (day - REFERENCE_DAY).days / 365.25
    light = reflectances(scan_deg, 0.5 + 3.5 * years, strength)
    light = light * (reflectances(30, 0.3 + 1.2 * years, strength) if over_diffuser else 1)
    return np.sum(light * [1 + mu2(NM), 1 - mu2(NM)], axis=0) * np.exp(-0.004 * years * (300 / NM) ** 3)


def true_correction(scan_deg, strength, day=LAST_DAY):
    return response(REFERENCE_DAY, scan_deg, False, strength) / response(day, scan_deg, False, strength)


def write_case(folder, strength, days_before_last=(0, 1, 3, 7, 14, 21)):
    """Returns the configuration's table of key data."""
    random = np.random.default_rng(5)
    sun = 1e4 * np.exp(
        -sum(random.uniform(0, 0.5) * np.exp(-(((NM - nm) / 0.3) ** 2)) for nm in random.uniform(240, 600, 300))
    )
    (folder / "measurements").mkdir(parents=True)
    for day in (REFERENCE_DAY, *(LAST_DAY - timedelta(days=n) for n in days_before_last)):
        # A Kepler orbit to first order, with the perihelion on 3 January 2020.
        anomaly = 2 * np.pi * ((day - date(2020, 1, 3)).days + 0.3) / 365.2596
        distance = 1 - 0.01671 * np.cos(anomaly) + 0.00014 * (1 - np.cos(2 * anomaly))
        for state, scan_deg, level in (
            (1, 45, random.normal(1, 3e-4) / distance**2),
            (2, 73, random.uniform(0.8, 1.2)),
        ):
            signal = level * sun * response(day, scan_deg, state == 1, strength) * random.normal(1, 5e-4, NM.size)
            head = f"# state: {state}\n# time: {day}T12:00:00Z\n# scan_angle: {scan_deg}\nwavelength,signal"
            np.savetxt(
                folder / f"measurements/{state}_{day}.csv", np.c_[NM, signal], "%.7g", ",", header=head, comments=""
            )
    nm, index = (grid := np.arange(230.0, 621)), film(grid, strength)
    for name, head, columns in (
        ("contaminant", "n,k", (index.real, index.imag)),
        ("polarisation", "mu2,mu3,mu4", (mu2(nm), 0 * nm, 0 * nm)),
    ):
        np.savetxt(
            folder / f"{name}.csv",
            np.column_stack([nm, *columns]),
            "%.7g",
            ",",
            header=f"wavelength_nm,{head}",
            comments="",
        )
    return '[keydata]\ncontaminant = "contaminant.csv"\npolarisation = "polarisation.csv"\n'

"""Section 1: what is given."""

import tomllib
from dataclasses import dataclass
from datetime import date, datetime

import numpy as np

# The defaults of docs/configuration.md.
D = 100.0
BENCH_LOSS, APERTURE_LOSS, ETALON, LAMP_AGEING, SOLAR_VARIABILITY, JITTER = 0.03, 0.005, 0.0015, 0.1, 0.015, 0.0015
CONTAMINANT, POLARISATION, FOOTPRINT_BEND = 0.003, 0.001, 0.01
# Section 11: the centre and the half width of Mg II and Ca II, in nm.
MASKED_LINES = (279.9, 0.5), (393.46, 0.45)


@dataclass(eq=False)
class Measurement:
    path: str
    time: datetime
    angles: dict[str, float]
    signal: np.ndarray

    @property
    def day(self) -> date:
        return self.time.date()


class Instrument:
    """A profile with one state for each measured path, and its tables, whose first column is the wavelength."""

    def __init__(self, profile: str, tables: dict[str, np.ndarray]):
        self.profile, self.tables = tomllib.loads(profile), tables
        self.t0, self.paths = self.profile["reference_day"], self.profile["paths"]
        self.surfaces = list(self.profile["reference_thickness_nm"])
        self.d0 = np.array(list(self.profile["reference_thickness_nm"].values()))
        self.states = {state["path"]: state for state in self.profile["states"]}
        channels = self.profile["channels"]
        self.wavelength = np.concatenate(
            [np.polyval(c["wavelength_polynomial"][::-1], np.arange(c["pixels"])) for c in channels]
        )
        self.channel = np.repeat(np.arange(len(channels)), [c["pixels"] for c in channels])
        self.channels = [np.flatnonzero(self.channel == number) for number in range(len(channels))]
        self.check_limits = np.array([c["check_limit"] for c in channels])

    def age(self, day: date) -> float:
        return (day - self.t0).days / 3652.5

    def table(self, name, wavelength):
        first, *columns = self.tables[name].T
        return [np.interp(wavelength, first, column) for column in columns]

    def is_solar(self, path):
        return self.states[path]["source"] == "sun"

    def apertures(self):
        """The measured paths behind each."""
        names = sorted({self.paths[path]["aperture"] for path in self.states})
        return [[path for path in self.states if self.paths[path]["aperture"] == name] for name in names]

    def swept_surfaces(self):
        """Those whose incidence is the angle of a scan."""
        scanning = (path for path in self.paths.values() if "scan" in path)
        return {
            r["surface"] for path in scanning for r in path["reflections"] if r["incidence"] == path["scan"]["angle"]
        }

    def nominal(self, path):
        return (self.states.get(path) or self.paths[path])["nominal"]

    def residual_path(self, path):
        return self.paths[path].get("residual_from", path)


def eta(wavelength):
    return 300 / wavelength


def psi(wavelength):
    """The Sun's variability, of section 4.3."""
    return 0.96 * np.minimum((240 / wavelength) ** 5, 2) + 0.04


def linear(t, times, values):
    """Between the points, and held outside them."""
    return sum(np.interp(t, times, unit) * value for unit, value in zip(np.eye(len(times)), values, strict=True))

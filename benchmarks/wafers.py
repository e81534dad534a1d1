"""The optics against measured wafers: fit a film at one angle, and predict the others.

The data are Jovan Trujillo's, of Arizona State University. The baselines know no optics: the measurement at the fitted
angle repeated, and a straight line in angle through it and its neighbour, or through the two outermost angles.
"""

import gzip
from collections.abc import Callable
from dataclasses import dataclass
from pathlib import Path

import numpy as np
from scipy.optimize import least_squares

from measures import rms
from mfactor.arrays import Complexes, Floats
from mfactor.config.keydata.stand_ins import ALUMINIUM
from mfactor.formats.optical_constants import read_optical_constants
from mfactor.formats.source import read_source
from mfactor.formats.table import Column, read_table
from mfactor.optics import Layer, oxide_index, reflection_amplitudes

HEADER_LINES = 4
# The oxide is taken for fused silica. Sellmeier's terms, each a strength and a resonance in nm, are those of
# Malitson (1965), by way of refractiveindex.info.
SILICA = ((0.6961663, 68.4043), (0.4079426, 116.2414), (0.8974794, 9896.161))


@dataclass(frozen=True)
class Wafer:
    """`measured` is by quantity, angle and wavelength. `observe` gives the quantities from r_s and r_p."""

    quantities: tuple[str, str]
    angles_deg: Floats
    wavelength_nm: Floats
    measured: Floats
    substrate: Complexes
    film: Complexes
    observe: Callable[[Complexes, Complexes], Floats]
    starts_nm: Floats

    def modelled(self, thickness_nm: float, angles_deg: Floats) -> Floats:
        layers = [Layer(self.film, thickness_nm)]
        return self.observe(*reflection_amplitudes(self.wavelength_nm, angles_deg[:, None], self.substrate, layers))

    def fitted_nm(self, angle: int) -> float:
        """The one free number, from the angle of this index alone. The best of the starts finds the order."""

        def misfit(thickness_nm: Floats) -> Floats:
            return (self.modelled(thickness_nm[0], self.angles_deg[[angle]]) - self.measured[:, [angle]]).ravel()

        return float(least_squares(misfit, min(self.starts_nm[:, None], key=lambda nm: rms(misfit(nm)))).x[0])

    def errors(self) -> dict[str, Floats]:
        """By quantity, angle and wavelength, of each way to get from the smallest angle to the others."""
        angles, measured = self.angles_deg, self.measured
        model = self.modelled(self.fitted_nm(0), angles)

        def line(other: int) -> Floats:
            share = (angles - angles[0]) / (angles[other] - angles[0])
            return measured[:, :1] + share[:, None] * (measured[:, [other]] - measured[:, :1])

        predictions = {
            "optics": model,
            "optics and residual": model + (measured - model)[:, :1],
            "no film": self.modelled(0.0, angles),
            "no change": measured[:, :1],
            "extrapolated": line(1),
            "interpolated": line(-1),
        }
        # A line is not judged where it was given the answer.
        known = {"extrapolated": [0, 1], "interpolated": [0, -1]}
        return {name: np.delete(values - measured, known.get(name, 0), axis=1) for name, values in predictions.items()}


def aluminium(folder: Path) -> Wafer:
    """With the product's own metal and oxide."""
    wavelength_nm, angles_deg, values = _read(folder / "al_coat_1500a.dat.gz", (0, 1, 2, 3))
    table = read_table(read_source(ALUMINIUM), [Column("wavelength_nm"), Column("n"), Column("k")])
    metal = _index(wavelength_nm, table["wavelength_nm"], table["n"], table["k"])

    def psi_and_delta(r_s: Complexes, r_p: Complexes) -> Floats:
        return np.degrees([np.arctan(np.abs(r_p / r_s)), np.angle(r_p / r_s)])

    film, starts_nm = oxide_index(wavelength_nm), np.arange(20.0)
    return Wafer(("Ψ", "Δ"), angles_deg, wavelength_nm, values, metal, film, psi_and_delta, starts_nm)


def oxide_on_silicon(folder: Path) -> Wafer:
    """Where Green's table of silicon reaches."""
    table = read_optical_constants(read_source(folder / "silicon_Green-2008.yml")).T
    files = (folder / f"bare_sio2_sample1_fu_{light}_pol_20080421.dat.gz" for light in "sp")
    (wavelength_nm, angles_deg, s), (_, _, p) = (_read(file, (1, 2, 3)) for file in files)
    covered = (table[0, 0] <= wavelength_nm) & (wavelength_nm <= table[0, -1])
    nm, values = wavelength_nm[covered], np.vstack([s, p])[..., covered]
    silica = np.sqrt(1 + sum(strength * nm**2 / (nm**2 - resonance**2) for strength, resonance in SILICA)) + 0j

    def reflectances(r_s: Complexes, r_p: Complexes) -> Floats:
        return np.abs([r_s, r_p]) ** 2

    return Wafer(("R_s", "R_p"), angles_deg, nm, values, _index(nm, *table), silica, reflectances, np.arange(0, 1e3, 5))


def _read(path: Path, columns: tuple[int, ...]) -> tuple[Floats, Floats, Floats]:
    """`columns` are those of the wavelength, the angle and the quantities. The rows of depolarisation are left out."""
    with gzip.open(path, "rt") as file:
        wavelength_nm, angle_deg, *values = np.loadtxt(file, skiprows=HEADER_LINES, usecols=columns, comments="dpolE").T
    angles_deg = np.unique(angle_deg)
    return wavelength_nm[angle_deg == angles_deg[0]], angles_deg, np.reshape(values, (len(values), angles_deg.size, -1))


def _index(wavelength_nm: Floats, table_nm: Floats, n: Floats, k: Floats) -> Complexes:
    return np.interp(wavelength_nm, table_nm, n - 1j * k)


def main() -> None:
    import common  # Not for the tests, as it configures the logs.

    for make in (aluminium, oxide_on_silicon):
        wafer = make(common.reference_data("laboratory"))
        by_angle = ", ".join(f"{wafer.fitted_nm(n):.2f} at {deg:.0f}°" for n, deg in enumerate(wafer.angles_deg))
        print(f"{make.__name__}, {wafer.wavelength_nm[0]:.0f}-{wafer.wavelength_nm[-1]:.0f} nm; film: {by_angle}")
        for name, errors in wafer.errors().items():
            for quantity, own in zip(wafer.quantities, errors, strict=True):
                angles = " ".join(f"{rms(row):.3g}" for row in own)
                print(f"  {name:<20}{quantity:<4} rms {rms(own):<8.3g} worst {np.abs(own).max():<8.3g} each {angles}")


if __name__ == "__main__":
    main()

"""Sections 3 and 9: the forward model since the reference day, and the correction across the scan."""

import numpy as np

from .mirrors import log_throughput


def uncertainty_wavelengths(instrument):
    return np.linspace(instrument.wavelength.min() ** -0.5, instrument.wavelength.max() ** -0.5, 36) ** -2


def scan_angles(instrument, path):
    scan = instrument.paths[path].get("scan")
    return [{scan["angle"]: deg} for deg in np.linspace(scan["from_deg"], scan["to_deg"], 5)] if scan else []


def change(instrument, u, thickness, age, path, angles, reference_angles, wavelength):
    """Eq. 6. `u` gives the corrections at an age, and `thickness` has the surfaces on its last axis."""
    now = log_throughput(instrument, path, angles, np.moveaxis(thickness, -1, 0)[..., None], wavelength, u(age))
    return now - log_throughput(instrument, path, reference_angles, instrument.d0, wavelength, u(0))


class Scan:
    """Of one delivered path on one day, by angle and wavelength."""

    def __init__(self, instrument, optics, path, age, angles, reference_angles):
        self.instrument, self.optics, self.path, self.age = instrument, optics, path, age
        self.measured = instrument.residual_path(path), angles, reference_angles
        self.wavelength, self.angles = uncertainty_wavelengths(instrument), scan_angles(instrument, path)

    def g(self, z, thickness):
        """Eq. 30."""
        state = self.instrument, lambda age: self.optics.corrections(z, self.wavelength, age), thickness, self.age
        measured = change(*state, *self.measured, self.wavelength)
        return np.stack([measured - change(*state, self.path, a, a, self.wavelength) for a in self.angles], -2)

    def discrepancy(self, factor):
        """The term of eq. 31 with rho."""
        (name,) = self.angles[0]
        distance = np.array([[abs(a[name] - self.instrument.nominal(self.path)[name])] for a in self.angles])
        return (distance / distance.max() * 0.002 * 300 / self.wavelength * self.age * factor) ** 2

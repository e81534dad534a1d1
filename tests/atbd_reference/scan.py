"""Sections 3 and 6: the forward model since the reference day, and the correction across the scan."""

from functools import partial

import numpy as np

from .estimation import jacobian
from .instrument import FOOTPRINT_BEND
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

    def g(self, z, thickness, more=None):
        """Eq. 20. `more` is added to the corrections."""

        def u(age):
            corrections = self.optics.corrections(z, self.wavelength, age)
            return {name: value + (more or {}).get(name, 0) for name, value in corrections.items()}

        state = self.instrument, u, thickness, self.age
        measured = change(*state, *self.measured, self.wavelength)
        return np.stack([measured - change(*state, self.path, a, a, self.wavelength) for a in self.angles], -2)

    def closest_thickness(self, z, thickness, timeline_z, bins):
        """The thicknesses that a day stores, and Delta of eq. 21."""
        inside = np.tile((self.wavelength >= bins.wavelength.min()) & (self.wavelength <= bins.wavelength.max()), 5)
        weight = inside / (0.01 * np.sum(jacobian(partial(self.g, z), thickness)[inside] ** 2))
        d, promise = thickness, np.inf
        while promise >= 4:
            missed = (self.g(z, thickness) - self.g(timeline_z, d)).ravel()
            slope = jacobian(partial(self.g, timeline_z), d)
            if d is thickness and np.linalg.norm(z - timeline_z) < 0.05:
                missed = jacobian(lambda states: self.g(states, thickness), z) @ (z - timeline_z)
                slope = jacobian(partial(self.g, z), d)
            hessian = weight * slope.T @ slope + np.eye(len(d))
            step = np.linalg.solve(hessian, weight * slope.T @ missed + thickness - d)
            d, promise = d + step, step @ hessian @ step
        return d, (missed - slope @ step).reshape(5, -1)

    def beyond_the_fit(self, z, thickness, discrepancy_factor):
        """The term of eq. 21 with rho."""
        variance = (0.002 * 300 / self.wavelength * self.age * discrepancy_factor) ** 2
        u = self.optics.corrections(z, self.wavelength, self.age)
        names = [("footprint", surface) for surface in self.instrument.surfaces]
        bend = np.minimum(0.35 * np.linalg.norm([u[name] for name in names], axis=0), FOOTPRINT_BEND / 30)
        for name in names:
            slope = (self.g(z, thickness, {name: 1e-6}) - self.g(z, thickness, {name: -1e-6})) / 2e-6
            variance = variance + (slope * bend) ** 2
        (name,) = self.angles[0]
        distance = np.array([[abs(a[name] - self.instrument.nominal(self.path)[name])] for a in self.angles])
        return (distance / distance.max()) ** 2 * variance

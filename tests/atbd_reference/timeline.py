"""Sections 11 and 13, with the tables' optics and no solar index. A time t is in whole days since the reference day."""

from dataclasses import dataclass

import numpy as np

from . import instrument as given
from .estimation import jacobian
from .instrument import mad, psi
from .mirrors import log_throughput
from .prediction import predict_spectrum, robust_line
from .scan import scan_angles, uncertainty_wavelengths


def linear(t, times, values):
    """Eq. 34, and held outside the points."""
    return sum(np.interp(t, times, unit) * value for unit, value in zip(np.eye(len(times)), values, strict=True))


def half_the_change(t, times, values):
    """The upper lines of eq. 49."""
    b = max(np.searchsorted(times, t), 1)
    w = (t - times[b - 1]) / (times[b] - times[b - 1])
    return w * (1 - w) * abs(values[b] - values[b - 1]) / 2


class Thicknesses:
    def __init__(self, instrument, fits):
        """`fits` are by day, and begin with the reference day's."""
        self.t, self.fits = np.array([(day - instrument.t0).days for day in fits]), list(fits.values())
        self.d = np.maximum([fit.thickness for fit in self.fits], 0)
        self.slope, self.line = robust_line(self.t, self.d)

    def at(self, t):
        return linear(t, self.t, self.d) if t <= self.t[-1] else np.maximum(self.line(t), 0)

    def gap_sigma(self, t):
        """sigma_d of eq. 49."""
        if t <= self.t[-1]:
            return half_the_change(t, self.t, self.d)
        return np.hypot(self.slope * (t - self.t[-1]) / 2, self.line(self.t[-1]) - self.d[-1])

    def sigma(self, t):
        return np.hypot(linear(t, self.t, [fit.sigma for fit in self.fits]), self.gap_sigma(t))


@dataclass
class PathDay:
    angles: dict[str, float]
    mfactor: np.ndarray
    residual: np.ndarray
    gap_variance: np.ndarray


class Path:
    """A measured light path. `observations` begin with its reference's."""

    def __init__(self, instrument, observations, films):
        self.instrument, self.observations, self.films = instrument, observations, films
        self.name, self.measurements = observations[0].measurement.path, [o.measurement for o in observations]
        self.t = np.array([(m.day - instrument.t0).days for m in self.measurements])
        self.t0 = self.throughput(self.measurements[0].angles, instrument.d0)
        self.mfactors = np.array([o.mfactor for o in observations])
        self.angles = {
            name: np.array([m.angles[name] for m in self.measurements]) for name in self.measurements[0].angles
        }

    def throughput(self, angles, d):
        return np.exp(log_throughput(self.instrument, self.name, angles, d, self.instrument.wavelength))

    def residuals(self, thickness):
        """Eq. 35 on the measured days, with the thicknesses that a function of time gives."""
        modelled = [self.throughput(m.angles, thickness(t)) for t, m in zip(self.t, self.measurements, strict=True)]
        return self.t0 / (self.mfactors * modelled)

    def days(self, times):
        residuals, later = self.residuals(self.films.at), times[times > self.t[-1]]
        for t in times[times <= self.t[-1]]:
            angles = {name: linear(t, self.t, values) for name, values in self.angles.items()}
            residual = linear(t, self.t, residuals)
            mfactor = self.t0 / (residual * self.throughput(angles, self.films.at(t)))
            yield PathDay(angles, mfactor, residual, half_the_change(t, self.t, np.log(self.mfactors)) ** 2)
        fixed = self.films.line(self.t[-1])
        predicted = predict_spectrum(self.instrument, self.t, np.log(self.residuals(lambda t: fixed)), later)
        for t, x, variance in zip(later, *predicted, strict=True):
            angles = {name: robust_line(self.t, values)[1](t) for name, values in self.angles.items()}
            mfactor = self.t0 / (self.throughput(angles, fixed) * np.exp(x))  # eq. 40
            yield PathDay(angles, mfactor, self.t0 / (mfactor * self.throughput(angles, self.films.at(t))), variance)

    def correction(self, t, day, angles):
        """Eq. 36."""
        return self.throughput(angles, self.instrument.d0) / (self.throughput(angles, self.films.at(t)) * day.residual)

    def jitter(self, last):
        """Eq. 47, for the measurement at this time."""
        level = np.array_split(np.log(self.mfactors), 4, axis=1)[1][:, ::8].mean(axis=1)
        e = (np.diff(level) / np.sqrt(2))[(self.t[:-1] >= last - 28) & (self.t[1:] <= last) & (np.diff(self.t) <= 16)]
        e = e[abs(e) <= 5 * max(mad(e), given.JITTER)] if len(e) else e
        return np.sqrt((e @ e + given.JITTER**2) / (len(e) + 1))

    def uncertainty(self, t, day):
        """Eq. 51, by angle and wavelength."""
        instrument, nm = self.instrument, uncertainty_wavelengths(self.instrument)
        nearest = abs(np.subtract.outer(nm, instrument.wavelength)).argmin(axis=1)
        own = [
            2 * self.jitter(time) ** 2 + o.nu[nearest] ** 2 for time, o in zip(self.t, self.observations, strict=True)
        ]
        variance = linear(t, self.t, own) + (0.6 * given.SOLAR_VARIABILITY * psi(nm)) ** 2  # eq. 48
        variance = variance + day.gap_variance[nearest]
        variance = variance + linear(t, self.films.t, [fit.scan_uncertainty[self.name] for fit in self.films.fits]) ** 2

        def slope(angles):
            d = self.films.at(t).round(1)
            return jacobian(lambda d: log_throughput(instrument, self.name, angles, d.T[..., None], nm), d)

        if (sigma_d := self.films.gap_sigma(t)).max() > 0.02:
            measured = slope({name: round(deg, 1) for name, deg in day.angles.items()})
            for row, angles in enumerate(scan_angles(instrument, self.name)):
                variance[row] += (slope(angles) - measured) ** 2 @ sigma_d**2  # eq. 50
        return np.sqrt(variance)

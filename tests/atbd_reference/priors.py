"""Section 4: the priors of a record. Modes are the columns of a matrix."""

from dataclasses import dataclass

import numpy as np

from . import instrument as given
from .instrument import eta, psi

# Section 4.4, for given tables: each scale's factors with their probabilities.
SCALES = {
    "contaminant": {given.CONTAMINANT / 0.7: 1, 0.1: 0.005, 1: 0.005},
    "polarisation": {given.POLARISATION / 0.15: 1, 0.1: 0.005, 1: 0.005},
    "flaws": {0.003: 0.5, 0.3: 0.2, 1: 0.3},
    "bend": {0.1: 0.6, 1.5: 0.4},
    "loss": {0.8: 0.4, 2: 0.29, 6: 0.01},
    "diffuser": {1: 0.45, 0.01: 0.45, 3: 0.1},
    "reference": {0.01: 0.9, 1: 0.1},
    "stray light": {1: 0.25, 0.1: 0.25, 0.001: 0.5},
    "loss spectrum": {1: 0.4, 0.3: 0.4, 3: 0.2},
    "loss course": dict.fromkeys((0.5, 0.15, 1.5, 5), 0.25),
    "diffuser detail": {1: 0.3, 0.01: 0.3, 0.3: 0.2, 3: 0.2},
    "discrepancy": {0.01: 0.6} | dict.fromkeys((0.1, 0.3, 1, 3, 10), 0.08),
}


def smooth_covariance(wavelength, *parts):
    """Eq. 10, from pairs of a size and a length."""
    apart = np.subtract.outer(np.log(wavelength), np.log(wavelength))
    sizes = [size * np.ones(len(wavelength)) for size, _ in parts]
    return sum(np.outer(s, s) * np.exp(-(apart**2) / (2 * part[1] ** 2)) for s, part in zip(sizes, parts, strict=True))


def modes(covariance, cut=0.003):
    values, vectors = np.linalg.eigh(covariance)
    roots = np.sqrt(np.maximum(values, 0))[::-1]
    return (vectors[:, ::-1] * roots)[:, roots >= cut * roots[0]]


def g(x, length):
    """Eq. 12."""

    def kappa(x):
        return np.exp(-(x**2) / (2 * length**2))

    return kappa(np.subtract.outer(x, x)) - np.add.outer(kappa(x), kappa(x)) + 1


def ageing(a):
    """Eq. 12."""
    return np.outer(a, a) + 0.25**2 * g(a, 0.3)


@dataclass
class Term:
    """Of eq. 8. `corrects` is a quantity, or a quantity and a surface."""

    corrects: str | tuple[str, str]
    modes: np.ndarray
    scale: str
    power: int = 0


class Optics:
    """Section 4.1, with both tables given."""

    def __init__(self, instrument):
        self.grid = nm = np.geomspace(0.99 * instrument.wavelength.min(), 1.01 * instrument.wavelength.max(), 160)
        e, log, grey = np.minimum(eta(nm), 1), np.log(nm / 300), np.ones((160, 1))
        n = smooth_covariance(nm, (0.35, 1.2), (0.12 * e, 0.34), (0.04 * e**2, 0.17))
        k = smooth_covariance(nm, (0.7, 0.6), (0.2 * e, 0.17), (0.03 * e**2, 0.07)) + 0.5 * np.outer(log, log)
        mu = 0.15 * modes(smooth_covariance(nm, (1, 0.6), (0.7 * e**0.5, 0.255), (0.15 * e, 0.105)))
        change = modes(smooth_covariance(nm, (0.07 * e, 0.6), (0.0105 * e, 0.255)), 0.03)
        self.terms = [
            Term("n", modes(n), "contaminant"),
            Term("k", modes(k), "contaminant"),
            Term("mu2", mu, "polarisation"),
            Term("mu3", 0.7 * mu, "polarisation"),
            Term("oxide", 3 * grey, "flaws"),
            Term("linearity", 0.012 * grey, "flaws"),
        ]
        for power, size in {1: 1, 2: 0.4, 3: 0.15}.items():
            self.terms += [Term(name, size * change, "flaws", power) for name in ("mu2", "mu3")]
            self.terms.append(Term("k", size * np.column_stack([0.4 * grey, 0.15 * log]), "flaws", power))
        for surface in instrument.surfaces:
            self.terms.append(Term(("k", surface), np.column_stack([0.3 * grey, 0.4 * log]), "flaws"))
            self.terms.append(Term(("n", surface), 0.07 * grey, "flaws"))
            self.terms.append(Term(("footprint", surface), 0.002 * grey, "flaws"))
            self.terms.append(Term(("oxide", surface), 0.3 * grey, "flaws"))
            self.terms.append(Term(("delta", surface), 1 * grey, "reference"))
        for surface in instrument.swept_surfaces():
            self.terms.append(Term(("bend", surface), given.FOOTPRINT_BEND / 30 * grey, "flawed bend"))
            self.terms.append(Term(("second bend", surface), 0.5 * given.FOOTPRINT_BEND / 30 * grey, "flawed bend"))
        self.terms += [Term(name, 0.2 * change, "flaws") for name in ("mu2", "mu3")]
        stray = modes(smooth_covariance(nm, (0.005 * e, 0.6), (0.001 * e, 0.17)), 0.1)
        self.terms.append(Term("stray_light", stray, "stray light"))
        self.scales = [term.scale for term in self.terms for _ in term.modes.T]

    def corrections(self, z, wavelength, age):
        """Eq. 8. The coefficients are the last axis of z, and the wavelengths take their place."""
        u, first = {}, 0
        for term in self.terms:
            w = np.array([np.interp(wavelength, self.grid, mode) for mode in term.modes.T])
            u[term.corrects] = u.get(term.corrects, 0) + age**term.power * (z[..., first : first + len(w)] @ w)
            first += len(w)
        return u

    def in_bins(self, z, about, bins, age):
        """Section 3: a bin's two wavelengths have their own corrections, but the Jacobian takes each mode's mean."""
        there, step = self.corrections(about, bins.nodes, age), self.corrections(z - about, bins.nodes, age)
        return {name: there[name] + np.tile(bins.from_nodes(step[name]), 2) for name in there}


class Spectra:
    """Section 4.3: the spectra of the additive effects, over the bins. Those of single bins are vectors."""

    def __init__(self, bins):
        nm, v = bins.wavelength, given.SOLAR_VARIABILITY
        smooth_loss, with_bands = (
            modes(smooth_covariance(nm, (eta(nm) ** 2.25, 0.6), (bands * eta(nm) ** 1.5, 0.17)))
            for bands in (0.05, 0.15)
        )
        channels = 0.03 * np.equal.outer(bins.channel, np.unique(bins.channel))
        self.loss = np.column_stack([with_bands, channels])
        self.lamp = given.LAMP_AGEING * np.column_stack([eta(nm), 0.1 * smooth_loss])
        self.sun = v * modes(smooth_covariance(nm, (psi(nm), 0.6), (0.3 * psi(nm), 0.07)), 0.005)
        self.lines = v * psi(nm) * (0.1 + sum(np.exp(-(((nm - line) / 7) ** 2)) for line, _ in given.MASKED_LINES))
        self.etalon = np.full(len(nm), 0.4 * given.ETALON)
        self.diffuser = modes(1 + smooth_covariance(nm, (0.5, 0.6), (0.1, 0.17)), 0.01)
        self.grey = np.ones((len(nm), 1))
        self.ripples = np.full(len(nm), 0.0005)
        self.discrepancy = 0.002 * modes(smooth_covariance(nm, (0.9 * eta(nm), 0.6), (0.45 * eta(nm), 0.17)), 0.05)


def diffuser_course(x):
    return 0.004**2 * np.outer(x, x) + 0.002**2 * g(x, 3)


def discrepancy_course(a):
    return np.outer(a, a) + 0.5**2 * g(a, 0.15)


def brightness(instrument, path):
    """j_s."""
    return 0 if instrument.is_solar(path) else 0.03

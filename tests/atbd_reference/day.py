"""A day's fit: sections 4 to 6."""

from collections.abc import Callable
from dataclasses import dataclass
from functools import partial

import numpy as np

from . import instrument as given
from .estimation import Problem, Solution, likeliest, propagated
from .priors import SCALES, Optics, Spectra, ageing, brightness, diffuser_course, discrepancy_course, g
from .scan import Scan, change, uncertainty_wavelengths
from .spectra import Bins, contrast
from .timeline import linear


@dataclass
class DayFit:
    thickness: np.ndarray
    sigma: np.ndarray
    scan_uncertainty: dict[str, np.ndarray]
    solution: Solution


@dataclass
class Model:
    """An instrument model. Its errors are the roots times one standard normal vector, and `d_sigma` besides.

    The thicknesses d and each path's ageing are given at the nodes, which are ordinals of days. `seasons` gives
    what a measurement's diffuser adds to its logarithm, and the 1 sigma of that.
    """

    optics: Optics
    nodes: np.ndarray
    z: np.ndarray
    z_root: np.ndarray
    d: np.ndarray
    d_root: np.ndarray
    d_sigma: np.ndarray
    ageing: dict[str, np.ndarray]
    bin_wavelength: np.ndarray
    floor: float
    discrepancy: float
    seasons: Callable


@dataclass
class Prior:
    """Of a day: its optical coefficients and thicknesses are `mean + root @ z`, and `b` is by path and bin."""

    optics: Optics
    mean: np.ndarray
    root: np.ndarray
    state_scales: list[str | None]
    scales: dict[str, dict[float, float]]
    b: dict[str, np.ndarray]
    floor: float = 0
    discrepancy: float = 0

    @classmethod
    def of_tables(cls, instrument):
        optics, surfaces = Optics(instrument, is_record=False), len(instrument.d0)
        mean = np.concatenate([np.zeros(len(optics.scales)), instrument.d0])
        root = np.diag([1] * len(optics.scales) + [given.D / 2] * surfaces)
        scales = SCALES | {"loss": SCALES["loss"] | {0.3: 0.3}}
        return cls(optics, mean, root, optics.scales + [None] * surfaces, scales, dict.fromkeys(instrument.states, 0))

    @classmethod
    def of_model(cls, model, day, wavelength):
        """For a day within the record."""
        d, d_root, d_sigma = (linear(day.toordinal(), model.nodes, x) for x in (model.d, model.d_root, model.d_sigma))
        own = np.hstack([np.diag(np.hypot(d_sigma, 0.003 * d)), 0.5 * np.eye(len(d))])
        root = np.block([[model.z_root, np.zeros((len(model.z), len(own.T)))], [d_root, own]])
        state_scales = [None] * (len(root.T) - len(d)) + ["slack"] * len(d)
        scales = {"loss": SCALES["loss"], "diffuser": {0.05: 0.99, 1: 0.01}, "slack": {0.05: 0.9, 0.3: 0.07, 1: 0.03}}
        by_bin = {path: linear(day.toordinal(), model.nodes, by_node) for path, by_node in model.ageing.items()}
        b = {path: np.interp(wavelength, model.bin_wavelength, ageing) for path, ageing in by_bin.items()}
        return cls(model.optics, np.append(model.z, d), root, state_scales, scales, b, model.floor, model.discrepancy)

    def split(self, z):
        return np.split(self.mean + z @ self.root.T, [len(self.optics.scales)], axis=-1)


def first_guess(instrument, y, angles, wavelength):
    """Step 1 of a day: one surface after the other, from a grid."""
    d, known = instrument.d0, set()
    on = {path: {instrument.surfaces.index(r["surface"]) for r in instrument.paths[path]["reflections"]} for path in y}
    while left := [path for path in y if on[path] - known]:
        path, trials = min(left, key=lambda path: len(on[path] - known)), np.tile(d, (121, 1))
        trials[:, list(on[path] - known)] = np.linspace(0, given.D, 121)[:, None]
        misfit = y[path] - change(instrument, lambda age: {}, trials, 0, path, *angles[path], wavelength)
        cost = np.mean(misfit**2, axis=1) if instrument.is_solar(path) else np.var(misfit, axis=1)
        d, known = trials[np.argmin(cost)], known | on[path]
    return d


def covariances(instrument, observations, angles, prior, age, shown):
    """Eq. 13 by scale, and the diffuser's part of each path that has one. `shown` is the fringes' least size."""
    bins, paths = Bins(instrument), list(angles)
    spectra, a = Spectra(bins), np.array([age])

    def shared(seen_by, spectrum):
        """Of an effect that is the same on all paths that see it."""
        seen = np.array([path in seen_by for path in paths], float)
        return np.kron(np.outer(seen, seen), spectrum @ spectrum.T)

    solar, aged = [path for path in paths if instrument.is_solar(path)], ageing(a).item()
    fixed = np.diag(np.concatenate([bins.variance(o.s) + prior.floor**2 for o in observations]))  # eq. 2
    fixed += shared(paths, np.diag(np.maximum(max(abs(age), 0.05) * spectra.etalon, shown)))
    fixed += shared(solar, np.diag(spectra.lines)) + shared(solar, spectra.sun)
    fixed += aged * shared(set(paths) - set(solar), spectra.lamp)
    loss, diffusers = aged * shared(paths, given.BENCH_LOSS * spectra.loss), {}
    for behind in instrument.apertures():
        loss += aged * shared(behind, given.APERTURE_LOSS * spectra.loss)
    for path in paths:
        fixed += (2 * given.JITTER**2 + brightness(instrument, path) ** 2) * shared([path], spectra.grey)
        fixed += prior.discrepancy**2 * discrepancy_course(a).item() * shared([path], spectra.discrepancy)
        if name := instrument.paths[path].get("diffuser_angle"):
            x = np.array([angles[path][0][name] - angles[path][1][name]])
            diffusers[path] = diffuser_course(x).item() * shared([path], spectra.diffuser)
            diffusers[path] += g(x, 1.2).item() * shared([path], np.diag(spectra.ripples))
    return {None: fixed, "loss": loss, "diffuser": sum(diffusers.values())}, diffusers


def stray_light(instrument, model, observation, reference):
    """The last term of eq. 6 in each pixel."""
    s = model.optics.corrections(model.z, instrument.wavelength, 0)["stray_light"]
    x0, x = (contrast(instrument, reference.path, reference.signal * r) for r in (1, np.exp(observation.ratio)))
    return np.log((1 - s * x0) / (1 - s * x))


def fit_day(instrument, observations, references, model=None):
    day, bins = observations[0].measurement.day, Bins(instrument)
    prior = Prior.of_model(model, day, bins.wavelength) if model else Prior.of_tables(instrument)
    seasons = {m.path: model.seasons(m) if model else (0, 0) for m in (o.measurement for o in observations)}
    angles = {m.path: (m.angles, references[m.path].angles) for m in (o.measurement for o in observations)}
    y = {}
    for p, o in zip(angles, observations, strict=True):
        stray = stray_light(instrument, model, o, references[p]) if model else 0
        y[p] = bins.mean(o.ratio - stray - seasons[p][0]) - prior.b[p]  # eq. 1
    age, start = instrument.age(day), np.zeros(len(prior.state_scales))
    if not model:
        guess = first_guess(instrument, y, angles, bins.wavelength)
        start[-len(guess) :] = (guess - instrument.d0) / (given.D / 2)

    def forward(states, about):
        z, d = prior.split(states)
        u = partial(prior.optics.in_bins, z, prior.split(about)[0], bins)
        return np.hstack([bins.from_nodes(change(instrument, u, d, age, p, *angles[p], bins.nodes)) for p in angles])

    def is_near(step, nm=3):
        optical, thickness = np.split(abs(prior.root @ step), [len(prior.optics.scales)])
        return thickness.max() < nm and np.linalg.norm(optical) < 0.05

    def is_last(step, promise):
        return promise < 1 or is_near(step, 0.2)

    measured = np.concatenate(list(y.values()))
    first_misfit = (measured - forward(start[None], start)).reshape(len(y), -1)
    shown = np.median(abs(np.diff(first_misfit, 2)), axis=1).min() / 1.652 if len(bins.pixels) >= 12 else 0
    parts, diffusers = covariances(instrument, observations, angles, prior, age, shown)
    solution = likeliest(Problem(measured, forward, prior.state_scales, parts, prior.scales), start, is_last, is_near)
    (z, d), covariance = prior.split(solution.z), solution.widened()

    def variance(function):
        return propagated(lambda states: function(*prior.split(states)), solution.z, covariance)

    stored, variances = d, {}
    for path in instrument.products:
        source, variances[path] = instrument.residual_path(path), np.zeros((1, 36))
        if "scan" in instrument.paths[path]:
            scan = Scan(instrument, prior.optics, path, age, *angles[source])
            stored, missed = scan.closest_thickness(z, d, prior.mean[: len(z)], bins)
            beyond = scan.beyond_the_fit(z, d, prior.discrepancy)
            variances[path] = variance(scan.g).reshape(5, 36) + missed**2 + beyond  # eq. 21
        if source in diffusers:
            estimate, posterior = solution.effect(solution.hypothesis["diffuser"] ** 2 * diffusers[source])
            size = np.sqrt(estimate**2 + np.diag(posterior)).reshape(len(y), -1)[list(y).index(source)]
            variances[path] += np.interp(uncertainty_wavelengths(instrument), bins.wavelength, size) ** 2
            variances[path] += seasons[source][1] ** 2
    sigma = np.sqrt(variance(lambda z, d: d) + (stored - d) ** 2)
    return DayFit(stored, sigma, {path: np.sqrt(v) for path, v in variances.items()}, solution)

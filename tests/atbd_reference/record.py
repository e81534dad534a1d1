"""The fit of a record: sections 2 and 4 to 6, for a record that begins on the reference day, and has no event."""

from collections import Counter
from dataclasses import dataclass
from functools import partial

import numpy as np

from . import instrument as given
from .estimation import Problem, jacobian, propagated, solve
from .instrument import eta, linear
from .priors import SCALES, Optics, Spectra, ageing, brightness, diffuser_course, discrepancy_course, g, modes
from .scan import Scan, change
from .spectra import Bins, contrast, core_to_wing


@dataclass
class NormalPoint:
    """Eq. 1, and the <s^2> / n_b and c of eq. 2."""

    path: str
    epoch: int
    angles: dict[str, float]
    y: np.ndarray
    variance: np.ndarray
    days: int
    x: np.ndarray


def normal_points(instrument, bins, observations, references, left_out):
    """Section 2: the epochs' ages and solar indices, and the points path by path. `observations` are by day."""
    groups = {}
    for day, of_day in observations.items():
        key = (day - instrument.t0).days // 16, frozenset(o.measurement.path for o in of_day)
        groups.setdefault(day if day in {instrument.t0, *left_out} else key, []).append(day)
    epochs, points = sorted(groups.values(), key=lambda days: np.mean([day.toordinal() for day in days])), []
    for path in instrument.states:
        for epoch, days in enumerate(epochs):
            if found := [o for day in days for o in observations[day] if o.measurement.path == path]:
                angles = {n: np.mean([o.measurement.angles[n] for o in found]) for n in found[0].measurement.angles}
                y, variance = np.mean([(bins.mean(o.ratio), bins.variance(o.s)) for o in found], axis=0)
                signal = references[path].signal * np.exp(np.mean([o.ratio for o in found], axis=0))
                x = bins.contrast(contrast(instrument, path, signal))
                points.append(NormalPoint(path, epoch, angles, y, variance, len(found), x))
    ages = np.array([np.mean([instrument.age(day) for day in days]) for days in epochs])
    for path in instrument.states:
        own = [point for point in points if point.path == path]
        a, x = ages[[point.epoch for point in own]], np.array([point.x for point in own])
        for i in range(1, len(own) - 1):
            own[i].x = linear(a[i], a[[i - 1, i + 1]], x[[i - 1, i + 1]])
        own[0].variance = np.min([point.variance for point in own[1:]], axis=0)  # the reference over itself
    sunlit = {day: [o for o in found if instrument.is_solar(o.measurement.path)] for day, found in observations.items()}
    index = {day: np.mean([core_to_wing(instrument, o) for o in found]) for day, found in sunlit.items()}
    return ages, np.array([np.mean([index[day] for day in days]) for days in epochs]), points


class Films:
    """Eq. 11. The state has each surface's z_0, and then each surface's z_j."""

    def __init__(self, instrument, ages):
        self.d0, self.ages, self.knots = instrument.d0, ages, [0]
        spacing = max(20 / 3652.5, ages[-1] / 100)
        for a in ages:
            if a >= self.knots[-1] + spacing and a <= ages[-1] - spacing / 2:
                self.knots.append(a)
        self.nodes = np.append(self.knots, ages[-1])
        self.scales = [None] * len(self.d0) + ["roughness"] * (len(self.d0) * len(self.knots))

    def thickness(self, z, a):
        """By state, age and surface."""

        def kinks(a):
            return np.sqrt(np.diff(self.nodes)) * np.maximum(np.subtract.outer(a, self.knots), 0)

        shapes = kinks(a) - np.outer(a, self.ages @ kinks(self.ages) / (self.ages @ self.ages))
        z0, zj = z[:, None, : len(self.d0)], z[:, len(self.d0) :].reshape(len(z), -1, len(self.d0))
        return self.d0 + given.D * (z0 * a[:, None] + np.hypot(z0, 0.005) * (shapes @ zj))


class Record:
    """`noise` has each path's floor and jitter factor."""

    def __init__(self, instrument, observations, references, left_out, noise):
        self.instrument, self.references, self.noise = instrument, references, noise
        self.bins, self.optics = Bins(instrument), Optics(instrument)
        self.ages, self.index, self.points = normal_points(instrument, self.bins, observations, references, left_out)
        self.films, self.spectra = Films(instrument, self.ages), Spectra(self.bins)
        self.epoch = np.array([point.epoch for point in self.points])

    def split(self, states, ages):
        z, films = np.split(states, [len(self.optics.scales)], axis=-1)
        return z, self.films.thickness(films, ages)

    def forward(self, states, about, thicker=0):
        (z, d), rows = self.split(states, self.ages), []
        u = partial(self.optics.in_bins, z[:, None], about[: z.shape[1]], self.bins)
        for path in self.instrument.states:
            points = [point for point in self.points if point.path == path]
            epochs, reference = [point.epoch for point in points], self.references[path].angles
            angles = {name: np.array([[point.angles[name]] for point in points]) for name in reference}
            state = u, d[:, epochs] + thicker, self.ages[epochs, None]
            x0 = self.bins.contrast(contrast(self.instrument, path, self.references[path].signal))
            s, x = u(0)["stray_light"], np.array([point.x for point in points])
            stray_light = np.log((1 - s * x0) / (1 - s * x))
            rows.append(change(self.instrument, *state, path, angles, reference, self.bins.nodes) + stray_light)
        return self.bins.from_nodes(np.concatenate(rows, axis=1)).reshape(len(states), -1)

    def seen(self, paths):
        return np.array([[point.path in paths] for point in self.points], float)

    def global_effects(self):
        """Section 4.3: each effect's name, scale, course over the normal points, and spectrum."""
        instrument, spectra, a = self.instrument, self.spectra, self.ages
        solar = [path for path in instrument.states if instrument.is_solar(path)]
        aged, sun = modes(ageing(a), 0.02)[self.epoch], 0.1 * modes(0.65**2 * g(a, 0.3) + 0.4**2, 0.02)[self.epoch]
        xi = 2 * self.index[self.epoch, None] / max(np.ptp(self.index), 0.04)
        losses = [("aperture", paths, given.APERTURE_LOSS) for paths in instrument.apertures()]
        for name, paths, size in [("bench", instrument.states, given.BENCH_LOSS), *losses]:
            course, spectrum = self.seen(paths) * aged, size * spectra.loss
            yield name, "loss", course[:, :1], spectrum[:, :3]
            yield name, "loss course", course[:, 1:], spectrum[:, :3]
            yield name, "loss spectrum", np.hstack([course[:, :1], 0.3 * course[:, 1:]]), spectrum[:, 3:]
        yield "lamp", None, (1 - self.seen(solar)) * aged, spectra.lamp
        walk = 0.1 * modes(np.minimum.outer(a, a), 0.02)[self.epoch]  # all ages are positive here
        yield "bench", "loss course", walk, given.BENCH_LOSS * spectra.loss[:, :2]
        yield "lamp", None, (1 - self.seen(solar)) * walk, spectra.lamp[:, :2]
        yield "sun", None, self.seen(solar) * np.hstack([sun, xi]), spectra.sun
        yield "solar lines", None, self.seen(solar) * np.hstack([sun[:, :2], xi]), np.diag(spectra.lines)
        yield "etalon", None, aged[:, :3], np.diag(spectra.etalon)
        for path in instrument.states:
            seen, points = self.seen([path]), [point for point in self.points if point.path == path]
            yield "level", None, seen, np.hstack([0.1 * np.eye(len(spectra.grey)), spectra.grey])
            yield (
                "discrepancy",
                "discrepancy",
                seen * modes(discrepancy_course(a), 0.1)[self.epoch],
                spectra.discrepancy,
            )
            if name := instrument.paths[path].get("diffuser_angle"):
                x = np.array([point.angles[name] for point in points]) - self.references[path].angles[name]
                spread = np.eye(len(seen))[:, seen[:, 0] > 0]
                yield "diffuser", "diffuser", spread @ modes(diffuser_course(x), 0.01), spectra.diffuser
                yield "diffuser", "diffuser detail", spread @ modes(g(x, 1.2), 0.05), np.diag(spectra.ripples)

    def noise_and_local_effects(self, z):
        """S_epsilon + Z Z^T of eq. 13, with the thicknesses' scatter taken at the state z."""
        instrument, spectra, points = self.instrument, self.spectra, self.points
        floor, jitter_factor = np.array([self.noise[point.path] for point in points]).T
        total = np.diag(
            np.ravel([p.variance / (2 * p.days) + f**2 for p, f in zip(points, floor, strict=True)])
        )  # eq. 2
        total += np.diag(0.05 * self.stray_light_error(z).ravel()) ** 2
        level = np.array([given.JITTER**2 / p.days + brightness(instrument, p.path) ** 2 for p in points])
        total += np.kron(np.diag(level * jitter_factor**2), spectra.grey @ spectra.grey.T)
        same_epoch = np.equal.outer(self.epoch, self.epoch)
        solar = self.seen([path for path in instrument.states if instrument.is_solar(path)])
        sun = 0.08**2 * spectra.sun[:, :10] @ spectra.sun[:, :10].T + np.diag(0.3 * 0.1 * spectra.lines) ** 2
        total += np.kron(same_epoch * (solar @ solar.T), sun)
        total += np.kron(same_epoch * np.maximum(self.ages[self.epoch], 0.05) ** 2, np.diag(0.3 * spectra.etalon) ** 2)
        scatter = np.hypot(0.003 * self.split(z[None], self.ages)[1][0, self.epoch], 0.005)
        slopes = jacobian(lambda more: self.forward(np.tile(z, (len(more), 1)), z, more[:, None]), 0 * instrument.d0)
        local = slopes * np.repeat(scatter, len(spectra.grey), axis=0)
        return total + np.kron(same_epoch, spectra.grey @ spectra.grey.T) * (local @ local.T)

    def stray_light_error(self, z):
        """s times the slope of F by s, by normal point and bin."""
        z, parts = z[: len(self.optics.scales)], []
        s, at_nodes = (
            self.optics.corrections(z, nm, 0)["stray_light"] for nm in (self.bins.wavelength, self.bins.nodes)
        )
        for point in self.points:
            x0 = self.bins.contrast(contrast(self.instrument, point.path, self.references[point.path].signal))
            parts.append(point.x / (1 - at_nodes * point.x) - x0 / (1 - at_nodes * x0))
        return s * self.bins.from_nodes(np.array(parts))

    def prior_mean(self):
        """b, by normal point and bin."""
        e = eta(self.bins.wavelength)
        lamp = self.seen([path for path in self.instrument.states if not self.instrument.is_solar(path)])
        return -0.6 * self.ages[self.epoch, None] * (given.BENCH_LOSS * e**2.25 + lamp * given.LAMP_AGEING * e)

    def problem(self, z, roughness):
        parts = {None: self.noise_and_local_effects(z)}
        for _, scale, course, spectrum in self.global_effects():
            parts[scale] = parts.get(scale, 0) + np.kron(course @ course.T, spectrum @ spectrum.T)
        y = np.ravel([point.y for point in self.points] - self.prior_mean())
        scales = SCALES | {"roughness": {roughness: 1}}  # step 4 leaves it no other factor
        return Problem(y, self.forward, self.optics.scales + self.films.scales, parts, scales)

    def fit(self, hypothesis, last_thickness):
        """From even growth to about the last thickness, with the tables' optics."""
        z = np.zeros(len(self.optics.scales + self.films.scales))
        growth = (last_thickness - self.instrument.d0) / (given.D * self.ages[-1])
        z[len(self.optics.scales) :][: len(growth)] = growth
        for enough in (1, 1e-4):
            problem = self.problem(z, hypothesis["roughness"])
            solution = solve(problem, hypothesis, problem.linearised(z), enough)
            z = solution.z
        return solution

    def degrees_of_freedom(self, solution):
        """The trace of eq. 17 over each effect."""
        kernel, found = 1 - np.diag(solution.covariance) * solution.precision, Counter()
        found["optics"], found["thicknesses"] = map(np.sum, np.split(kernel, [len(self.optics.scales)]))
        weight = solution.total_weight()
        for name, prior in self.scaled_effects(solution):
            found[name] += np.sum(weight * prior)
        return found

    def scaled_effects(self, solution):
        for name, scale, course, spectrum in self.global_effects():
            yield name, solution.hypothesis.get(scale, 1) ** 2 * np.kron(course @ course.T, spectrum @ spectrum.T)

    def ageing(self, solution):
        """The change of the bench, the apertures and the lamp with its 1 sigma, by normal point and bin."""
        prior = sum(part for name, part in self.scaled_effects(solution) if name in ("bench", "aperture", "lamp"))
        (estimate, posterior), b = solution.effect(prior), self.prior_mean()
        return b + estimate.reshape(b.shape), np.sqrt(np.diag(posterior)).reshape(b.shape)

    def thickness_with_delta(self, states):
        """d + delta of eq. 5, by state, node and surface."""
        z, d = self.split(states, self.films.nodes)
        u = self.optics.corrections(z, self.bins.wavelength[:1], 0)
        return d + np.stack([u["delta", surface] for surface in self.instrument.surfaces], axis=-1)

    def across_the_scan(self, solution, covariance, path, measurement):
        """G and eq. 31 without Delta, on the day of a measurement that gives the path's residual."""
        a, reference = np.array([self.instrument.age(measurement.day)]), self.references[measurement.path]
        scan = Scan(self.instrument, self.optics, path, a.item(), measurement.angles, reference.angles)

        def at(states):
            z, d = self.split(states, a)
            return z, d[:, 0]

        z, d = (x[0] for x in at(solution.z[None]))
        variance = propagated(lambda states: scan.g(*at(states)), solution.z, covariance).reshape(5, -1)
        return scan.g(z, d), np.sqrt(variance + scan.discrepancy(solution.rms_factor("discrepancy")))

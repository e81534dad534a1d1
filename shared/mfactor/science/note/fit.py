"""The fit of Bramstedt (2014), eq. 3.7 and section 4.1, which takes all smooth change for contamination.

The misfit of a light path is ln m1, the logarithm of its residual m-factor. Stage 1 minimises the
weighted squares of the four misfits. Stage 2 goes on from there and adds the squared differences
between the paths that share an aperture. Both are sums of r' C r over the pixels, with another C.
"""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from itertools import combinations
from typing import NamedTuple

import numpy as np

from mfactor.arrays import Floats
from mfactor.science.instrument.geometry import Angles
from mfactor.science.instrument.options import FitOptions
from mfactor.science.instrument.profile import PathName
from mfactor.science.model.fit import Fit, first_guess_nm, no_fit
from mfactor.science.observe.scanner import PathModel, ScannerModel
from mfactor.science.spectra.simple import SimpleMfactor

# Convergence is close to quadratic: a step this small is the last, and leaves an error of about 1e-4 nm.
LAST_STEP_NM = 0.02
# The last step of a stage whose result is only the next one's first guess. It leaves about 1e-3 nm.
LAST_EARLY_STEP_NM = 0.1
# The way to the minimum is found on every 16th pixel, which leaves one or two steps on all of them.
COARSE_STEP_PIXELS = 16
# The grid search only has to find the interference order, for which every 64th pixel is enough.
FIRST_GUESS_STEP_PIXELS = 64
# Long beside the 9-pixel smoothing, so that the noise of one block says nothing about the next.
NOISE_BLOCK_PIXELS = 40
# With less than this share of the weighted pixels, the spectral shape no longer separates the surfaces.
MIN_USABLE_FRACTION = 0.25
# Marquardt's usual choices: the damping after the first step that fails, and its factor from step to step.
FIRST_DAMPING, DAMPING_FACTOR = 1e-3, 10


class FitInput(NamedTuple):
    """What the fit takes from one measurement."""

    state: int
    angles: Angles
    simple: SimpleMfactor


class _Iterate(NamedTuple):
    thickness_nm: Floats
    misfit: Floats  # path, pixel
    jacobian: Floats  # path, surface, pixel


class _Minimum(NamedTuple):
    thickness_nm: Floats
    last_iterate: _Iterate
    iterations: int
    converged: bool


@dataclass(frozen=True)
class _Problem:
    paths: Sequence[PathModel]
    log_response: Floats
    root_weight: Floats

    def at(self, thickness_nm: Floats) -> _Iterate:
        model, jacobian = zip(*(path.log_throughput(thickness_nm) for path in self.paths), strict=True)
        misfit = (self.log_response - np.array(model)) * self.root_weight
        return _Iterate(thickness_nm, misfit, np.array(jacobian) * self.root_weight)

    def subsampled(self, step: int) -> "_Problem":
        paths = [path.sample(np.s_[..., ::step]) for path in self.paths]
        return _Problem(paths, self.log_response[:, ::step], self.root_weight[::step])

    def first_guess(self, initial_nm: Floats, max_thickness_nm: float) -> Floats:
        def cost(number: int, trials: Floats) -> Floats:
            return np.sum(((self.log_response[number] - trials) * self.root_weight) ** 2, axis=-1)

        return first_guess_nm(self.paths, cost, initial_nm, max_thickness_nm)


def fit_thicknesses(inputs: Mapping[PathName, FitInput], model: ScannerModel, options: FitOptions) -> Fit:
    """ATBD eq. 41."""
    pixels, fitted, surfaces = model.fit_pixels, model.fitted, model.instrument.profile.surfaces
    weight = model.fit_weight * np.all([s.simple.reliable[pixels] for s in inputs.values()], axis=0)
    used = int(np.count_nonzero(weight))
    if used < MIN_USABLE_FRACTION * np.count_nonzero(model.fit_weight) or used < 2 * NOISE_BLOCK_PIXELS:
        return no_fit(len(surfaces), used, f"only {used} of {pixels.size} pixels are usable in all measurements")
    problem = _Problem(
        [fitted.scanner.path(name, given.angles) for name, given in inputs.items()],
        np.log([fitted.reference_throughput[s.state] / s.simple.values[pixels] for s in inputs.values()]),
        np.sqrt(weight),
    )
    apertures = [model.instrument.profile.paths[name].aperture for name in inputs]
    uncoupled, coupled = np.eye(len(inputs)), _aperture_coupling(apertures, options.aperture_weight)
    try:
        with np.errstate(all="ignore"):
            coarse = problem.subsampled(COARSE_STEP_PIXELS)
            start = problem.subsampled(FIRST_GUESS_STEP_PIXELS).first_guess(
                model.instrument.profile.reference_nm, options.max_thickness_nm
            )
            on_coarse = _minimise(coarse, coarse.at(start), uncoupled, LAST_EARLY_STEP_NM, options)
            first = _minimise(problem, problem.at(on_coarse.thickness_nm), uncoupled, LAST_EARLY_STEP_NM, options)
            final = _minimise(problem, first.last_iterate, coupled, LAST_STEP_NM, options)
            misfit = (
                final.last_iterate.misfit
                - (final.thickness_nm - final.last_iterate.thickness_nm) @ final.last_iterate.jacobian
            )
            uncertainty = _uncertainty(misfit, final.last_iterate.jacobian, coupled)
    except np.linalg.LinAlgError:
        return no_fit(len(surfaces), used, "the measurements do not determine the thicknesses")
    if not np.isfinite([*final.thickness_nm, *uncertainty]).all():
        return no_fit(len(surfaces), used, "the fit left the range of finite numbers")

    squares = float(np.sum(misfit**2))
    rms = float(np.sqrt(squares / (len(inputs) * weight.sum())))
    converged = first.converged and final.converged
    return Fit(
        thickness_nm=tuple(final.thickness_nm.tolist()),
        uncertainty_nm=tuple(uncertainty.tolist()),
        first_stage_nm=tuple(first.thickness_nm.tolist()),
        reduced_chi_square=squares / options.relative_noise**2 / (len(inputs) * used - len(surfaces)),
        rms=rms,
        pixels=used,
        iterations=on_coarse.iterations + first.iterations + final.iterations,
        converged=converged,
        failure=_failure(dict(zip(surfaces, final.thickness_nm, strict=True)), rms, converged, options),
    )


def _aperture_coupling(apertures: Sequence[str], weight: float) -> Floats:
    identity = np.eye(len(apertures))
    differences = np.array(
        [identity[a] - identity[b] for a, b in combinations(range(len(apertures)), 2) if apertures[a] == apertures[b]]
    ).reshape(-1, len(apertures))
    return identity + weight * differences.T @ differences


def _minimise(
    problem: _Problem, point: _Iterate, coupling: Floats, last_step_nm: float, options: FitOptions
) -> _Minimum:
    """Levenberg-Marquardt on the normal equations."""

    def cost(candidate: _Iterate) -> float:
        return float(np.vdot(candidate.misfit, coupling @ candidate.misfit))

    damping = 0.0
    for iteration in range(1, options.max_iterations + 1):
        coupled, normal = _normal_equations(point.jacobian, coupling)
        gradient = (coupled @ point.misfit[..., None]).sum(axis=0)[:, 0]
        step = np.linalg.solve(normal, gradient)
        if np.abs(step).max() < last_step_nm:
            return _Minimum(point.thickness_nm + step, point, iteration, True)
        if damping:
            step = np.linalg.solve(normal + damping * np.diag(np.diag(normal)), gradient)
        trial = problem.at(point.thickness_nm + step)
        if cost(trial) <= cost(point):
            point, damping = trial, damping / DAMPING_FACTOR
        else:
            damping = max(DAMPING_FACTOR * damping, FIRST_DAMPING)
    return _Minimum(point.thickness_nm, point, options.max_iterations, False)


def _normal_equations(jacobian: Floats, coupling: Floats) -> tuple[Floats, Floats]:
    coupled = (coupling @ jacobian.reshape(len(coupling), -1)).reshape(jacobian.shape)
    return coupled, (coupled @ jacobian.transpose(0, 2, 1)).sum(axis=0)


def _uncertainty(misfit: Floats, jacobian: Floats, coupling: Floats) -> Floats:
    """The sandwich estimate over blocks of pixels (Liang and Zeger 1986).

    It needs neither weights that are true inverse variances nor noise that is independent between
    neighbouring pixels, and here neither holds.
    """
    coupled, normal = _normal_equations(jacobian, coupling)
    score = (coupled * misfit[:, None]).sum(axis=0)
    blocks = np.add.reduceat(score, np.arange(0, score.shape[1], NOISE_BLOCK_PIXELS), axis=1)
    influence = np.linalg.solve(normal, blocks)
    count = blocks.shape[1]
    return np.sqrt((influence**2).sum(axis=1) * count / (count - len(normal)))


def _failure(thickness_nm: Mapping[str, float], rms: float, converged: bool, options: FitOptions) -> str | None:
    if not converged:
        return f"no convergence in {options.max_iterations} iterations"
    for surface, thickness in thickness_nm.items():
        if not options.min_thickness_nm <= thickness <= options.max_thickness_nm:
            return f"unphysical thickness of {thickness:.2f} nm on {surface}"
    if rms > options.max_rms:
        return f"the model misses the measurements by {rms:.1%} rms, more than {options.max_rms:.1%}"
    return None

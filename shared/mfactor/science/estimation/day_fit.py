"""One day's fit: the thicknesses, what else has changed, and how far the correction can be trusted."""

from collections.abc import Sequence
from dataclasses import replace
from datetime import date
from functools import cached_property

import numpy as np

from mfactor.arrays import Floats
from mfactor.science.degradation.estimate.fit import INTERFERENCE_ORDER, Attribution, Fit, no_fit
from mfactor.science.degradation.model import ScannerModel
from mfactor.science.degradation.observe.observation import Ratio
from mfactor.science.degradation.options import FitOptions, Priors
from mfactor.science.estimation.bins import Bins
from mfactor.science.estimation.day_problem import DayProblem, DayProblems
from mfactor.science.estimation.diagnosis import OUTLIER_SIGMAS, diagnose
from mfactor.science.estimation.epochs import LAMP, Epochs, aperture_name
from mfactor.science.estimation.forward import OpticalModel
from mfactor.science.estimation.orders import ambiguity, on_other_orders
from mfactor.science.estimation.posterior import (
    Limits,
    Posterior,
    first_hypothesis,
    likeliest,
    moves_little,
    promising,
    solve,
)
from mfactor.science.estimation.propagation import LAST_STEP_NM, Propagated, Solution, propagate
from mfactor.science.estimation.scan import ScanCorrection, Viewing, discrepancy_share, scan_views, uncertainty_grid_nm
from mfactor.science.instrument.profile import PathName

# Of the pixels that the references offer.
MIN_USABLE_SHARE = 0.25
# The fall in cost that a further step must promise.
TOLERANCE = 1.0
# Over such a step in thickness the model is linear enough to compare hypotheses.
NEAR_NM = 3.0


class DayFitter:
    """All that does not depend on the day is computed once."""

    def __init__(self, model: ScannerModel, options: FitOptions, priors: Priors) -> None:
        self._model, self._profile, self._options, self._priors = model, model.instrument.profile, options, priors
        self._bins, self._learned = Bins.of(model), model.instrument.keydata.instrument_model
        self._limits = Limits(TOLERANCE, options.max_iterations, LAST_STEP_NM)
        self._grid_nm, self._views = uncertainty_grid_nm(self._profile), scan_views(self._profile)

    def fit(self, day: date, ratios: Sequence[Ratio]) -> Fit:
        surfaces, counts = len(self._profile.surfaces), self._bins.counts
        if not self._bins.are_enough(self._profile):
            return no_fit(surfaces, int(counts.sum()), f"only {counts.sum()} pixels are usable in the references")
        epochs = self._problems.epochs(day, ratios)
        used = int(counts @ epochs.present[:, 0].all(axis=1))
        if used < MIN_USABLE_SHARE * counts.sum():
            return no_fit(surfaces, used, f"only {used} of {counts.sum()} pixels are usable in all measurements")
        try:
            with np.errstate(all="ignore"):
                fit = self._fit(day, epochs, used)
        except np.linalg.LinAlgError:
            return no_fit(surfaces, used, "the measurements do not determine the thicknesses")
        if not np.isfinite([*fit.thickness_nm, *fit.uncertainty_nm, fit.rms]).all():
            return no_fit(surfaces, used, "the fit left the range of finite numbers")
        failure = self._failure(fit)
        return replace(fit, failure=f"{failure}; {fit.doubt}" if failure and fit.doubt else failure)

    def log_predictive_density(self, day: date, ratios: Sequence[Ratio]) -> float:
        """Of the day's measurements under its prior (ATBD eq. 18)."""
        with np.errstate(all="ignore"):
            return self._solutions(self._problems.of(day, self._problems.epochs(day, ratios)))[0].log_probability

    @cached_property
    def _problems(self) -> DayProblems:
        return DayProblems(self._model, self._bins, self._options, self._priors)

    @cached_property
    def _on_grid(self) -> OpticalModel:
        tables = self._model.instrument.table_optics(self._grid_nm)
        return OpticalModel.of(self._profile, tables, self._problems.optical.terms, self._grid_nm)

    def _solutions(self, day: DayProblem) -> list[Posterior]:
        """From each start, the best first."""
        return sorted((self._solution(day, start) for start in day.starts), key=lambda solution: solution.rank)

    def _solution(self, day: DayProblem, start: Floats) -> Posterior:
        """A start near a good fit already shows the likeliest hypothesis, which saves solving for the first."""
        scales, limits = self._problems.scales, self._limits
        found = solve(day.problem, scales, first_hypothesis(scales), start, limits._replace(iterations=1))
        if not found.converged:
            is_near = found.reduced_chi_square < 1 and moves_little(found.prior, found.gaussian.step, NEAR_NM)
            hypothesis = promising(found)[0] if is_near else found.hypothesis
            found = solve(day.problem, scales, hypothesis, found.gaussian.linearised, limits)
        return likeliest(found, limits)

    def _fit(self, day: date, epochs: Epochs, used: int) -> Fit:
        problem = self._problems.of(day, epochs)
        plain, *others = self._solutions(problem)
        found, suspect, doubt = diagnose(
            problem, plain, self._problems.effects, self._bins.centre_nm, self._limits, self._options.max_chi_square
        )
        orders = self._other_orders(day, plain, others)
        propagated = self._propagated(found, orders)
        if orders and not doubt:
            thicknesses = [propagated.thickness_nm, *(order.thickness_nm for order in orders)]
            suspect, doubt = INTERFERENCE_ORDER, ambiguity(thicknesses, self._profile.surfaces)
        measured, left = np.where(epochs.present, epochs.value, np.nan)[:, 0].T, found.postfit_residual[:, 0].T
        attribution = Attribution(
            self._bins.centre_nm,
            _nuisance_estimates(found),
            dict(zip(epochs.paths, measured.copy(), strict=True)),
            dict(zip(epochs.paths, left.copy(), strict=True)),
            self._scan_uncertainty(found, propagated.scan_sigma),
            doubt,
            suspect,
        )
        return Fit(
            thickness_nm=tuple(propagated.thickness_nm.tolist()),
            uncertainty_nm=tuple(propagated.uncertainty_nm.tolist()),
            first_stage_nm=tuple(problem.problem.prior.thickness_nm(problem.starts[0])[0].tolist()),
            reduced_chi_square=plain.reduced_chi_square,
            rms=float(np.sqrt(np.nanmean(left**2))),
            pixels=used,
            iterations=found.iterations,
            converged=found.converged,
            failure=None,
            attribution=attribution,
        )

    def _other_orders(self, day: date, best: Posterior, others: Sequence[Posterior]) -> list[Solution]:
        """Those that fit about as well: the record if there is a model, and else this day."""
        if learned := self._learned:
            return [
                Solution(m.coefficients, learned.on_day(m.thickness_nm, day.toordinal())) for m in learned.modes[1:]
            ]
        prior = best.problem.prior
        rivals = on_other_orders(best, others, prior, self._bins.centre_nm.min())
        return [Solution(prior.coefficients(r.gaussian.mean), prior.thickness_nm(r.gaussian.mean)[0]) for r in rivals]

    def _propagated(self, found: Posterior, orders: Sequence[Solution]) -> Propagated:
        epochs, bin_nm = found.problem.epochs, self._bins.centre_nm
        measured = {p: Viewing(m.angles, epochs.reference_angles[m.state]) for p, m in epochs.epochs[0].means.items()}
        scan = ScanCorrection(self._on_grid, self._views, measured, epochs.ages[0]) if self._views else None
        covered = (bin_nm.min() <= self._grid_nm) & (self._grid_nm <= bin_nm.max())
        return propagate(found, scan, covered, orders, self._priors.footprint_bend)

    def _scan_uncertainty(self, found: Posterior, sigma: Floats) -> dict[PathName, Floats]:
        """A residual that was measured over a diffuser has the error of its seasons at all angles."""
        profile, learned, epochs = self._profile, self._learned, found.problem.epochs
        if learned:
            discrepancy = abs(epochs.ages[0]) * learned.discrepancy_at(self._grid_nm)
            sigma = np.hypot(sigma, np.outer(discrepancy_share(self._views, profile), discrepancy))
        paths = np.array([view.path for view in self._views])
        by_path = {path: sigma[paths == path] for path in profile.delivered if path in paths}
        for path in profile.delivered:
            if (own := profile.residual_path(path)) in epochs.paths and profile.paths[own].diffuser_angle:
                by_path[path] = np.hypot(by_path.get(path, np.zeros((1, 1))), self._of_the_diffuser(found, own))
        return by_path

    def _of_the_diffuser(self, found: Posterior, path: PathName) -> Floats:
        """The seasons that the day shows and the m-factor keeps, and the error of those that were taken out."""
        epochs, order = found.problem.epochs, np.argsort(self._bins.centre_nm)
        left_in = np.hypot(*found.spectrum([("diffuser", path)], 0, epochs.paths.index(path)))
        angles = epochs.epochs[0].means[path].angles.by_name
        taken = [
            s.sigma_at(angles[s.angle]) for s in (self._learned.seasons if self._learned else ()) if s.path == path
        ]
        return np.hypot(np.interp(self._grid_nm, self._bins.centre_nm[order], left_in[order]), sum(taken))

    def _failure(self, fit: Fit) -> str | None:
        """A thickness that is poorly known may lie outside its range, as far as its uncertainty allows."""
        options = self._options
        if not fit.converged:
            return f"no convergence in {options.max_iterations} iterations"
        for surface, nm, sigma in zip(self._profile.surfaces, fit.thickness_nm, fit.uncertainty_nm, strict=True):
            if max(options.min_thickness_nm - nm, nm - options.max_thickness_nm) > OUTLIER_SIGMAS * sigma:
                return f"unphysical thickness of {nm:.2f} ± {sigma:.2f} nm on {surface}"
        if fit.rms > options.max_rms:
            return f"the model misses the measurements by {fit.rms:.1%} rms, more than {options.max_rms:.1%}"
        return None


def _nuisance_estimates(found: Posterior) -> dict[str, Floats]:
    """Of the bench behind each aperture, the lamp and the Sun, each as the first path that sees it has it."""
    epochs, estimates = found.problem.epochs, {}
    for number, path in reversed(list(enumerate(epochs.paths))):
        aperture = epochs.profile.paths[path].aperture
        estimates[aperture_name(aperture)] = [("bench", ""), ("aperture", aperture)], number
        if epochs.of_source("lamp")[0, number]:
            estimates[LAMP] = [("lamp", ""), ("level", path)], number
        else:
            estimates["sun"] = [("sun", "")], number
    return {name: found.spectrum(members, 0, number) for name, (members, number) in sorted(estimates.items())}

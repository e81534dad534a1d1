"""One day's robust fit. docs/method.md has the model and its priors."""

from collections.abc import Mapping, Sequence
from dataclasses import replace
from functools import cached_property
from typing import NamedTuple

import numpy as np

from mfactor.arrays import Floats
from mfactor.science.degradation.fit import Attribution, Fit, no_fit
from mfactor.science.degradation.model import ScannerModel
from mfactor.science.degradation.options import FitOptions, Priors
from mfactor.science.degradation.robust.bins import Bins
from mfactor.science.degradation.robust.diagnosis import OUTLIER_SIGMAS, diagnose, reduced_chi_square
from mfactor.science.degradation.robust.posterior import Hypothesis, Whitened
from mfactor.science.degradation.robust.priors import Light, Nuisances
from mfactor.science.degradation.robust.scan import Scan
from mfactor.science.degradation.robust.sensitivity import TableErrors, table_hypotheses
from mfactor.science.degradation.robust.solver import BinnedDay, Solution, Solver, Viewing
from mfactor.science.instrument.geometry import Angles
from mfactor.science.instrument.profile import PathName
from mfactor.science.spectra.cleaning import CleanRatio
from mfactor.science.spectra.preprocess import masked_line_pixels

MIN_USABLE_FRACTION, MIN_BINS = 0.25, 8
# A film that absorbs more than its table says looks thicker than this, and may start in the wrong valley.
THICK_NM = 35.0


class Ratio(NamedTuple):
    """What the fit takes from one measurement."""

    state: int
    angles: Angles
    clean: CleanRatio


class RobustFit:
    """All that does not depend on the day is computed once."""

    def __init__(self, model: ScannerModel, options: FitOptions, priors: Priors) -> None:
        self._model, self._profile, self._options, self._priors = model, model.instrument.profile, options, priors

    def fit(self, ratios: Mapping[PathName, Ratio], decades: float) -> Fit:
        surfaces, counts = len(self._profile.surfaces), self.bins.counts
        if counts.size < MIN_BINS:
            return no_fit(surfaces, int(counts.sum()), f"only {counts.sum()} pixels are usable in the references")
        day = self.binned(ratios, decades)
        used = int(counts @ np.isfinite(day.variance).all(axis=0))
        if used < MIN_USABLE_FRACTION * counts.sum():
            return no_fit(surfaces, used, f"only {used} of {counts.sum()} pixels are usable in all measurements")
        try:
            with np.errstate(all="ignore"):
                fit = self._fit(day, used)
        except np.linalg.LinAlgError:
            return no_fit(surfaces, used, "the measurements do not determine the thicknesses")
        if not np.isfinite([*fit.thickness_nm, *fit.uncertainty_nm, fit.rms]).all():
            return no_fit(surfaces, used, "the fit left the range of finite numbers")
        failure = self._failure(fit)
        return replace(fit, failure=f"{failure}; {fit.doubt}" if failure and fit.doubt else failure)

    def binned(self, ratios: Mapping[PathName, Ratio], decades: float) -> BinnedDay:
        profile, means = self._profile, [self.bins.mean(r.clean.log_response, r.clean.noise) for r in ratios.values()]
        lights = [Light(p, profile.state(r.state).source, profile.paths[p].aperture) for p, r in ratios.items()]
        viewings = {path: Viewing(r.state, r.angles) for path, r in ratios.items()}
        return BinnedDay(viewings, lights, decades, *np.array(means).transpose(1, 0, 2))

    @cached_property
    def bins(self) -> Bins:
        instrument, wavelength_nm = self._model.instrument, self._model.wavelength_nm
        lit = [reference.lit for reference in self._model.cleaned_references.values()]
        usable = np.all(lit, axis=0) & ~masked_line_pixels(wavelength_nm, self._profile)
        if table := instrument.keydata.fit_weights:
            usable &= np.interp(wavelength_nm, table.wavelength_nm, table.values[0], left=1, right=1) > 0
        return Bins.of(wavelength_nm, usable, self._profile)

    @cached_property
    def nuisances(self) -> Nuisances:
        return Nuisances(self.bins, self._priors)

    @cached_property
    def solver(self) -> Solver:
        thickness = np.full(len(self._profile.surfaces), self._options.max_thickness_nm / 2)
        tables = table_hypotheses(self._errors, self._model.instrument.keydata.stand_ins, self._priors)
        hypotheses = [Hypothesis(np.r_[thickness, sizes], chance, suspect) for sizes, chance, suspect in tables]
        return Solver(self._model, self.bins, self._errors, hypotheses)

    def whitened(self, day: BinnedDay) -> tuple[Whitened, Floats]:
        """The day's effects, and thicknesses to start from."""
        start_nm, misfit = self.solver.scan(day, self._options.max_thickness_nm)
        fine = self.nuisances.fine_covariance(day.lights, day.decades, misfit)
        return Whitened.of(self.nuisances.effects(day.lights, day.decades), day.variance, fine), start_nm

    @cached_property
    def _errors(self) -> TableErrors:
        return TableErrors.of(self._model.instrument)

    @cached_property
    def _scan(self) -> Scan:
        return Scan(self._model, self._errors, self.bins.centre_nm)

    def _fit(self, day: BinnedDay, used: int) -> Fit:
        usual, start_nm = self.whitened(day)

        def solve(whitened: Whitened, iterations: int | None) -> Solution:
            near_nm = self.solver.approach(day, whitened, start_nm)
            return self.solver.solve(day, whitened, near_nm, iterations or self._options.max_iterations)

        plain = solve(usual, None)
        if start_nm.max() > THICK_NM:
            thin_nm = np.minimum(start_nm, THICK_NM / 2)
            thin = self.solver.solve(day, usual, thin_nm, self._options.max_iterations)
            if thin.converged and thin.posterior.log_evidence > plain.posterior.log_evidence:
                plain, start_nm = thin, thin_nm
        solution, suspect, doubt = diagnose(day, plain, self.nuisances, solve, self._options.max_chi_square)
        # What is left unexplained may hide in the thicknesses too.
        covariance = max(reduced_chi_square(day, solution), 1.0) * solution.posterior.covariance
        delivered = self._scan.delivered(day.viewings, solution.posterior.mean, covariance)
        measured, left = (
            np.where(np.isfinite(day.variance), values, np.nan) for values in (day.response, solution.left)
        )
        attribution = Attribution(
            self.bins.centre_nm,
            _told_apart(solution, day.lights),
            dict(zip(day.viewings, measured, strict=True)),
            dict(zip(day.viewings, left, strict=True)),
            delivered.scan_uncertainty,
            doubt,
            suspect,
        )
        return Fit(
            thickness_nm=tuple(delivered.thickness_nm.tolist()),
            uncertainty_nm=tuple(delivered.uncertainty_nm.tolist()),
            first_stage_nm=tuple(start_nm.tolist()),
            reduced_chi_square=reduced_chi_square(day, plain),
            rms=float(np.sqrt(np.nanmean(left**2))),
            pixels=used,
            iterations=solution.iterations,
            converged=solution.converged,
            failure=None,
            attribution=attribution,
        )

    def _failure(self, fit: Fit) -> str | None:
        """A surface that is poorly known may lie anywhere within its uncertainty, and costs the others nothing."""
        options = self._options
        if not fit.converged:
            return f"no convergence in {options.max_iterations} iterations"
        for surface, nm, sigma in zip(self._profile.surfaces, fit.thickness_nm, fit.uncertainty_nm, strict=True):
            if max(options.min_thickness_nm - nm, nm - options.max_thickness_nm) > OUTLIER_SIGMAS * sigma:
                return f"unphysical thickness of {nm:.2f} ± {sigma:.2f} nm on {surface}"
        if fit.rms > options.max_rms:
            return f"the model misses the measurements by {fit.rms:.1%} rms, more than {options.max_rms:.1%}"
        return None


def _told_apart(solution: Solution, lights: Sequence[Light]) -> dict[str, Floats]:
    spans, found = solution.whitened.spans, solution.posterior
    parts = {f"{light.aperture} aperture": ["bench", f"{light.aperture} aperture"] for light in lights}
    parts["lamp"] = ["lamp", *[f"{light.path} level" for light in lights if light.source == "lamp"][:1]]
    effects, told = {effect.name: effect.modes for effect in solution.whitened.effects}, {}
    for name, members in (parts | {"sun": ["sun"]}).items():
        if present := [member for member in members if member in spans]:
            columns, modes = np.r_[tuple(spans[member] for member in present)], np.vstack([effects[m] for m in present])
            root = found.coefficient_root[:, columns]
            sigma = np.sqrt(np.abs(np.sum(root.T @ root @ modes * modes, axis=0)))
            told[name] = np.array([found.coefficients[columns] @ modes, sigma])
    return told

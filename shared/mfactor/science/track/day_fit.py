"""The scanner-model fit of a complete day: a window of that day alone."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from mfactor.arrays import Floats
from mfactor.science.inference.posterior import Posterior
from mfactor.science.model.effects import BY_INDEX
from mfactor.science.model.epochs import LAMP, aperture_name
from mfactor.science.model.fit import Attribution, Fit, no_fit
from mfactor.science.model.scan import Viewing, scan_views
from mfactor.science.observe.observation import Observation
from mfactor.science.track.across import across_the_scan
from mfactor.science.track.doubt import Doubt, doubt_of
from mfactor.science.track.screening import explained, is_notable
from mfactor.science.track.window import Windows

# Of the pixels that the references offer.
MIN_USABLE_SHARE = 0.25
# A thickness that is poorly known may lie outside its range, by so many sigma.
UNPHYSICAL_SIGMAS = 5.0


def fit_day(observations: Sequence[Observation], windows: Windows) -> Fit:
    profile, counts = windows.profile, windows.bins.counts * ~windows.bins.infrared
    if not windows.bins.are_enough(profile):
        return no_fit(
            len(profile.surfaces), int(counts.sum()), f"only {counts.sum()} pixels are usable in the references"
        )
    # A reference over itself has none of the effects that a model knows.
    is_reference = observations[0].time.date() == profile.reference_day
    epochs = windows.epochs(observations if is_reference else windows.without_known_effects(observations))
    used = int(counts @ epochs.present[:, 0].all(axis=1))
    if used < MIN_USABLE_SHARE * counts.sum():
        return no_fit(
            len(profile.surfaces), used, f"only {used} of {counts.sum()} pixels are usable in all measurements"
        )
    try:
        with np.errstate(all="ignore"):
            screening = explained(epochs, windows)
            doubt = doubt_of(screening.solutions, windows, screening.unscreened)
            for candidate in [adopted for adopted, _ in screening.adopted if is_notable(adopted, epochs, windows)][:1]:
                worst = np.abs(candidate.size).argmax()
                size = f"by up to {np.expm1(candidate.size[worst]):+.1%} at {windows.bins.centre_nm[worst]:.0f} nm"
                doubt = Doubt(None, f"all light paths depart from what the film and the bench allow, {size}")
                if candidate.state is not None:
                    path = profile.state(candidate.state).path
                    doubt = Doubt(path, f"the {path} path departs from what the others allow, {size}")
            fit = _fit(screening.solutions, doubt, used, windows)
    except np.linalg.LinAlgError:
        return no_fit(len(profile.surfaces), used, "the measurements do not determine the thicknesses")
    if not np.isfinite([*fit.thickness_nm, *fit.uncertainty_nm, fit.rms]).all():
        return no_fit(len(profile.surfaces), used, "the fit left the range of finite numbers")
    failure = _failure(fit, windows)
    return replace(fit, failure=f"{failure}; {fit.doubt}" if failure and fit.doubt else failure)


def log_predictive_density(observations: Sequence[Observation], windows: Windows) -> float:
    """Of a day's measurements under its prior (ATBD eq. 18)."""
    with np.errstate(all="ignore"):
        return windows.solutions(windows.epochs(windows.without_known_effects(observations)))[0].log_probability


def _fit(solutions: Sequence[Posterior], doubt: Doubt | None, used: int, windows: Windows) -> Fit:
    best, epochs, shown = solutions[0], solutions[0].problem.epochs, ~windows.bins.infrared
    viewings = {p: Viewing(m.angles, epochs.reference_angles[m.state]) for p, m in epochs.epochs[0].means.items()}
    across = across_the_scan(solutions, 0, viewings, windows)
    paths = np.array([v.path for v in scan_views(windows.profile)])
    measured, residual = np.where(epochs.present, epochs.value, np.nan)[shown, 0].T, best.postfit_residual[shown, 0].T
    attribution = Attribution(
        windows.bins.centre_nm[shown],
        {name: values[:, shown] for name, values in _nuisance_estimates(best, windows).items()},
        dict(zip(epochs.paths, measured.copy(), strict=True)),
        dict(zip(epochs.paths, residual.copy(), strict=True)),
        {str(path): across.scan_sigma[paths == path] for path in dict.fromkeys(paths)},
        doubt.text if doubt else None,
        doubt.suspect if doubt else None,
    )
    return Fit(
        thickness_nm=tuple(across.thickness_nm.tolist()),
        uncertainty_nm=tuple(across.uncertainty_nm.tolist()),
        first_stage_nm=tuple(best.prior.thickness_mean_nm[0].tolist()),
        reduced_chi_square=best.reduced_chi_square,
        rms=float(np.sqrt(np.nanmean(residual[:, ~windows.bins.unchecked[shown]] ** 2))),
        pixels=used,
        iterations=best.iterations,
        converged=best.converged,
        failure=None,
        attribution=attribution,
    )


def _failure(fit: Fit, windows: Windows) -> str | None:
    """A film may be thicker than the settings expect if the record has shown that."""
    options, surfaces = windows.options, windows.profile.surfaces
    known_nm = 2 * float(windows.learned.modes[0].thickness_nm.max()) if windows.learned else 0.0
    if not fit.converged:
        return f"no convergence in {options.max_iterations} iterations"
    for surface, nm, sigma in zip(surfaces, fit.thickness_nm, fit.uncertainty_nm, strict=True):
        if max(options.min_thickness_nm - nm, nm - max(options.max_thickness_nm, known_nm)) > UNPHYSICAL_SIGMAS * sigma:
            return f"unphysical thickness of {nm:.2f} ± {sigma:.2f} nm on {surface}"
    if fit.rms > options.max_rms:
        return f"the model misses the measurements by {fit.rms:.1%} rms, more than {options.max_rms:.1%}"
    return None


def _nuisance_estimates(posterior: Posterior, windows: Windows) -> dict[str, Floats]:
    """Of the bench behind each aperture, the lamp and the Sun, each as the first path that sees it has it."""
    epochs, estimates = posterior.problem.epochs, {}
    for number, path in reversed(list(enumerate(epochs.paths))):
        aperture = epochs.profile.paths[path].aperture
        estimates[aperture_name(aperture)] = [("bench", ""), ("aperture", aperture)], number
        if epochs.of_source("lamp")[0, number]:
            estimates[LAMP] = [("lamp", ""), ("level", str(epochs.state[0, number]))], number
        else:
            estimates["sun"] = [("sun", ""), ("sun", BY_INDEX)], number
    spectra = {name: posterior.spectrum(members, 0, number) for name, (members, number) in sorted(estimates.items())}
    for step in windows.learned.steps if windows.learned and LAMP in spectra else ():
        if step.state == epochs.state[0, estimates[LAMP][1]] and step.first_day <= epochs.days[0]:
            spectra[LAMP][0] += windows.bins.means(step.log_signal)
    return spectra

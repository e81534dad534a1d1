"""The fit of the whole record, which gives the instrument model."""

from collections.abc import Callable, Iterable, Iterator, Mapping, Sequence
from dataclasses import replace
from datetime import date
from itertools import count

import numpy as np

from mfactor.errors import InputError, MfactorError
from mfactor.execution import Executor, in_turn
from mfactor.science import constants as const
from mfactor.science.inference.noise import Noise
from mfactor.science.inference.orders import ambiguity, is_other_order, on_other_orders
from mfactor.science.inference.posterior import Posterior, likeliest
from mfactor.science.instrument.earth_views import EarthViews
from mfactor.science.instrument.instrument_model import InstrumentModel, Mode
from mfactor.science.instrument.measurement import Measurement
from mfactor.science.instrument.options import FitOptions, Priors
from mfactor.science.model.changes import breaks_of
from mfactor.science.model.effects import nominal_discrepancy
from mfactor.science.model.epochs import Epoch, Epochs
from mfactor.science.model.scan import uncertainty_grid_nm
from mfactor.science.observe.bins import Bins
from mfactor.science.observe.observation import Observation
from mfactor.science.observe.scanner import ScannerModel
from mfactor.science.observe.targets import targets_of
from mfactor.science.record import retrieved
from mfactor.science.record.ageing import fitted_ageing
from mfactor.science.record.budget import error_budget
from mfactor.science.record.earth import earth_trend
from mfactor.science.record.events import undeclared_events
from mfactor.science.record.normal_points import DayOfRecord, Keep, NormalPoints, in_memory, normal_points, ratios_on
from mfactor.science.record.problem import LIMITS, Guess, RecordProblem, Solved, spread
from mfactor.science.record.report import LeftOutDay, RecordFit, Start
from mfactor.science.record.residuals import PixelResiduals
from mfactor.science.record.seasons import seasons_in_bins, with_fine_seasons
from mfactor.science.record.sources import with_fine_structure, with_sources
from mfactor.science.track.day_fit import log_predictive_density
from mfactor.science.track.window import Windows

# Fewer days cannot show how anything runs in time.
MIN_DAYS = 3
# An eigenvalue below this share of the largest is lost in rounding.
ROUNDING_SHARE = 1e-14
# The shares of the work that are done after reading, searching and fitting.
READ, SEARCHED, FITTED = 0.5, 0.6, 0.9


def fit_record(
    days: Sequence[date],
    load: Callable[[date], Sequence[Measurement]],
    model: ScannerModel,
    options: FitOptions,
    priors: Priors,
    progress: Callable[[float], None] = lambda share: None,
    views: Iterable[EarthViews] = (),
    executor: Executor = in_turn,
    keep: Keep = in_memory,
) -> RecordFit:
    """The `executor` calls `load` for each day, and again if the record has events that nobody has declared."""
    bins, started, loaded = Bins.of(model), count(1), 0
    if not bins.are_enough(model.instrument.profile):
        raise InputError(f"only {bins.counts.sum()} pixels are usable in the references")

    def advance(more: int) -> None:
        nonlocal loaded
        progress(READ * min((loaded := loaded + more) / len(days), 1.0))

    def observe(first: date, last: date) -> list[Observation]:
        advance(0)
        return [ratio.observation for ratio in ratios_on(load, model, (day for day in days if first <= day <= last))]

    points = normal_points(days, load, model, bins, executor, advance, keep)
    if (further := len(set(points.days) - {model.instrument.profile.reference_day})) < MIN_DAYS:
        raise InputError(
            f"the record is too short: it has {further} days beside the reference day, and the fit needs {MIN_DAYS}"
        )
    tables, changed = replace(model, instrument=model.instrument.with_model(None)), model
    if events := undeclared_events(points.daily, observe, Windows(tables, options, priors)):
        changed = replace(model, instrument=model.instrument.with_events(events))
        points = normal_points(days, load, changed, bins, executor, advance, keep)
    whole = Epochs.of(points.epochs, changed, is_record=True)
    targets = targets_of(views, changed.instrument, bins, breaks_of(changed.instrument))
    record = RecordProblem(whole, changed, bins, options, priors, targets)
    with np.errstate(all="ignore"):
        starts, guesses = _searched(
            record, points.epochs, lambda: progress(READ + (SEARCHED - READ) * min(next(started) / const.MAX_STARTS, 1))
        )
        guesses = _pilot(record, points, guesses) if len(points.epochs) > const.PILOT_EPOCHS else guesses
    fit, residuals, guess, noise = _fitted(record, whole, points, guesses, starts)
    progress(FITTED)
    trial = replace(with_fine_seasons(*_without_left_out_days(record, points, guess, noise), changed), events=events)
    learned = with_fine_structure(with_fine_seasons(fit.model, residuals, changed), record, residuals)
    sound = dict(_without_outliers(points.left_out, noise, bins))
    fit = replace(fit, model=replace(learned, events=events), left_out=_left_out(sound, trial, model, options, priors))
    progress(1.0)
    return fit


def _searched(
    record: RecordProblem, epochs: Sequence[Epoch], advance: Callable[[], None]
) -> tuple[tuple[Start, ...], list[Guess]]:
    """Where each start has led, and the best minimum on each interference order that may fit about as well."""
    starts = record.search(epochs, advance)
    distinct, best, shortest_nm = starts[:1], starts[0].posterior, record.bins.centre_nm.min()
    for other in starts[1:]:
        behind = (best.log_probability - other.posterior.log_probability) / max(best.reduced_chi_square, 1.0)
        if behind < const.FOLLOWED_LOG_ODDS and all(
            is_other_order(solved.posterior, other.posterior, record.farthest, shortest_nm, sigmas=0)
            for solved in distinct
        ):
            distinct.append(other)
    return tuple(_start(record, solved) for solved in starts), [record.with_base(epochs, solved) for solved in distinct]


def _solutions(record: RecordProblem, whole: Epochs, guesses: Sequence[Guess]) -> tuple[list[Posterior], Noise]:
    """A part of the noise depends on the state, so the last problem is formed where the best order has ended."""
    guesses, noise = _orders(record, whole, guesses)
    problem = record.problem(whole, noise, guesses[0].state)
    return [likeliest(record.resolved(problem, guess, LIMITS), LIMITS) for guess in guesses], noise


def _orders(record: RecordProblem, whole: Epochs, guesses: Sequence[Guess]) -> tuple[list[Guess], Noise]:
    """The best solution and those on other orders that fit about as well, with the noise of the best."""
    best, noise = record.refined(whole, guesses[0])
    others = (record.resolved(best.problem, guess) for guess in guesses[1:])
    best, *ranked = sorted((best, *others), key=lambda solution: solution.rank)
    rivals = on_other_orders(best, ranked, record.farthest, record.bins.centre_nm.min())
    return list(map(record.loosened, (best, *rivals))), noise


def _pilot(record: RecordProblem, points: NormalPoints, guesses: Sequence[Guess]) -> list[Guess]:
    """Better guesses from a part of the record, the best first."""
    some = sorted(spread(points.epochs, const.PILOT_EPOCHS), key=lambda epoch: epoch.day)
    epochs = Epochs.of(some, record.model, is_record=True)
    refined = sorted((record.refined(epochs, guess) for guess in guesses), key=lambda pair: pair[0].rank)
    return [Guess.of(posterior, noise) for posterior, noise in refined]


def _fitted(
    record: RecordProblem, whole: Epochs, points: NormalPoints, guesses: Sequence[Guess], starts: tuple[Start, ...]
) -> tuple[RecordFit, PixelResiduals, Guess, Noise]:
    """All but the left-out days and what is finer than the bins. The posterior's large matrices end here."""
    with np.errstate(all="ignore"):
        (best, *rivals), noise = _solutions(record, whole, guesses)
    if not best.converged:
        raise MfactorError("the fit of the record does not converge; check the references, the angles and the profile")
    residuals = PixelResiduals(record, best, noise, points.spectra)
    learned = _instrument_model(record, best, rivals, noise, points.days)
    last_nm = [record.farthest.thickness_nm(solution.state)[0] for solution in (best, *rivals)]
    fit = RecordFit(
        model=learned,
        days=len(points.days),
        measurements=points.measurements,
        normal_points=int(whole.measured.sum()),
        bin_nm=record.bins.centre_nm,
        reduced_chi_square=best.reduced_chi_square,
        curves=tuple(retrieved.curves(record, best, learned)),
        numbers=tuple(retrieved.numbers(record, best)),
        information=tuple(retrieved.information(best)),
        budget=error_budget(record, best, rivals, learned),
        misfits=tuple(retrieved.misfits(best)),
        starts=starts,
        left_out=(),
        ambiguity=ambiguity(last_nm, record.profile.surfaces) if rivals else None,
        unexplained=_unexplained(best, noise),
        scales={name: scale.factor for name, scale in best.hypothesis.items()},
        noise=retrieved.path_noise(whole, noise),
        earth=tuple(earth_trend(views, best.state, learned, record.bins, record.changes) for views in record.earth),
    )
    return fit, residuals, Guess.of(best), noise


def _without_left_out_days(
    record: RecordProblem, points: NormalPoints, guess: Guess, noise: Noise
) -> tuple[InstrumentModel, PixelResiduals]:
    """The state is solved for again without those days. The noise and the sizes of the priors stay."""
    kept = [number for number in range(len(points.epochs)) if number not in points.left_out]
    epochs, noise = Epochs.of([points.epochs[n] for n in kept], record.model, is_record=True), noise.of_epochs(kept)
    with np.errstate(all="ignore"):
        posterior = record.resolved(record.problem(epochs, noise, guess.state), guess)
    residuals = PixelResiduals(record, posterior, noise, [points.spectra[n] for n in kept])
    return _instrument_model(record, posterior, [], noise, points.days), residuals


def _instrument_model(
    record: RecordProblem, best: Posterior, rivals: Sequence[Posterior], noise: Noise, days: Sequence[date]
) -> InstrumentModel:
    profile, optical, nodes = record.profile, record.optical, record.growth.node_days
    prior, count, covariance = record.prior(nodes), len(optical.modes), best.covariance
    # The thicknesses are split into what follows from the optical coefficients, and the rest.
    variances, vectors = np.linalg.eigh(covariance[:count, :count])
    deviations = np.sqrt(np.maximum(variances, variances[-1] * ROUNDING_SHARE))
    films = prior.about(best.state).thickness_basis_nm
    thickness_root = films @ covariance[:, :count] @ (vectors / deviations)
    variance_nm = np.sum(films @ covariance * films, axis=-1)
    own_nm = np.sqrt(np.maximum(variance_nm - np.sum(thickness_root**2, axis=-1), 0.0))
    # What lay on the mirrors on the reference day moves from its terms into the thicknesses.
    offsets = np.array(
        [record.term_basis("thickness_nm", s, 0.0, record.bins.centre_nm[:1])[0] for s in profile.surfaces]
    )
    moved = best.state[:count] * offsets.any(axis=0)
    odds = np.exp([solution.log_probability - best.log_probability for solution in (best, *rivals)])
    modes = (
        Mode(float(share), prior.coefficients(state) - moved, prior.thickness_nm(state) + offsets @ moved)
        for share, state in zip(odds / odds.sum(), (s.state for s in (best, *rivals)), strict=True)
    )
    grid_nm, scale = uncertainty_grid_nm(profile), best.rms_factor("discrepancy")
    learned = InstrumentModel(
        first_day=min(profile.reference_day, *days),
        last_day=max(profile.reference_day, *days),
        surfaces=profile.surfaces,
        reference_nm=np.maximum(profile.reference_nm + offsets @ moved, 0.0),
        terms=optical.terms,
        node_days=nodes,
        modes=tuple(modes),
        coefficient_root=vectors * deviations,
        thickness_root=thickness_root,
        thickness_sigma_nm=own_nm,
        seasons=tuple(seasons_in_bins(best, record.model, record.bins)),
        discrepancy_nm=grid_nm,
        discrepancy=scale * nominal_discrepancy(grid_nm),
        jitter=record.priors.jitter * float(noise.jitter.max()),
        noise_floor=float(np.sqrt(np.mean(noise.floor**2))),
        ageing=fitted_ageing(best, nodes, record.bins.centre_nm),
    )
    return with_sources(learned, record, best)


def _without_outliers(
    days: Mapping[int, DayOfRecord], noise: Noise, bins: Bins
) -> Iterator[tuple[date, list[Observation]]]:
    """An outlier is the less probable the sharper a model is, and would outweigh all else."""
    for epoch, (day, ratios) in days.items():
        is_off = (np.maximum(noise.variance_factor[:, epoch], noise.level_factor[epoch]) > 1).any(axis=1)
        if not is_off.all():
            yield day, [ratio.observation.lacking(bins.to_pixels(1.0 * is_off) > 0) for ratio in ratios]


def _left_out(
    days: Mapping[date, Sequence[Observation]],
    trial: InstrumentModel,
    model: ScannerModel,
    options: FitOptions,
    priors: Priors,
) -> tuple[LeftOutDay, ...]:
    def densities(learned: InstrumentModel | None) -> list[float]:
        windows = Windows(replace(model, instrument=model.instrument.with_model(learned)), options, priors)
        return [log_predictive_density(observations, windows) for observations in days.values()]

    return tuple(map(LeftOutDay, days, densities(trial), densities(None)))


def _start(record: RecordProblem, solved: Solved) -> Start:
    thickness_nm = record.farthest.thickness_nm(solved.posterior.state)[0]
    return Start(
        solved.first_guess, tuple(thickness_nm.tolist()), solved.posterior.log_probability, solved.posterior.iterations
    )


def _unexplained(posterior: Posterior, noise: Noise) -> str | None:
    """A floor that is less than the stated noise of a measurement is lost in it."""
    epochs = posterior.problem.epochs
    smooth = float(np.sqrt(np.mean(posterior.added("discrepancy")[epochs.present] ** 2)))
    stated = np.sqrt(np.nanmedian(np.where(epochs.present, epochs.variance, np.nan), axis=(0, 1)) / 2)
    rough = float(np.max(noise.floor * (noise.floor > stated)))
    parts = [
        f"{size:.2%} rms that is {kind}"
        for size, kind in ((smooth, "smooth"), (rough, "not smooth"))
        if size >= const.NOTABLE_MISFIT
    ]
    if not parts:
        return None
    return f"the record has a misfit that no effect explains, which widens the uncertainty: {' and '.join(parts)}"

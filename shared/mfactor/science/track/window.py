"""Some months as one problem. Its prior is the instrument model, or else the tables (ATBD section 7)."""

from collections.abc import Iterable, Iterator, Sequence
from dataclasses import replace
from functools import cached_property

import numpy as np

from mfactor.arrays import Floats, Integers, Mask
from mfactor.science import constants as const
from mfactor.science.inference.covariance import Covariance
from mfactor.science.inference.noise import Noise
from mfactor.science.inference.posterior import Hypothesis, Limits, Posterior, first_hypothesis, likeliest, solve
from mfactor.science.inference.problem import Problem, StatePrior
from mfactor.science.instrument.options import FitOptions, Priors
from mfactor.science.model.changes import Change, declared_changes
from mfactor.science.model.coarse import CoarseOptics
from mfactor.science.model.effects import Effects
from mfactor.science.model.epochs import Epoch, Epochs, Mean
from mfactor.science.model.fit import first_guess_nm
from mfactor.science.model.forward import ForwardModel, OpticalModel
from mfactor.science.model.scales import RATE, SCALES_OF_A_WINDOW, SCALES_WITH_A_MODEL, prior_scales
from mfactor.science.model.scan import uncertainty_grid_nm
from mfactor.science.model.terms import optical_terms
from mfactor.science.observe.bins import Bins
from mfactor.science.observe.known import KnownEffects, own_index, solar_excursions
from mfactor.science.observe.observation import Observation
from mfactor.science.observe.scanner import Scanner, ScannerModel
from mfactor.science.spectra.preprocess import block_medians
from mfactor.science.track.films import films_prior, rate_name
from mfactor.science.track.propagation import LAST_STEP_NM
from mfactor.science.track.running_means import running_means

# The fall in cost that a further step must promise.
TOLERANCE = 1.0
# First guesses that are closer than this lead to the same minimum.
SAME_GUESS_NM = const.THICK_NM / 4
# The first guess looks at about so many bins, and so many thicknesses.
SCANNED_BINS, FIRST_GUESS_POINTS = 8, 121


class Windows:
    """All that does not depend on the days is computed once."""

    def __init__(self, model: ScannerModel, options: FitOptions, priors: Priors) -> None:
        instrument, self.model, self.options = model.instrument, model, options
        self.profile, self.bins = instrument.profile, Bins.of(model, with_infrared=True)
        learned, has_own_index = instrument.keydata.instrument_model, not instrument.keydata.solar_activity
        if learned and learned.sun and learned.sun.is_own_index != has_own_index:
            learned = replace(learned, sun=None, steps=())
        self.learned, self.known = learned, learned and KnownEffects(model, learned)
        self.priors = replace(priors, jitter=max(priors.jitter, learned.jitter)) if learned else priors
        self._terms = learned.terms if learned else optical_terms(instrument, priors, False)
        self._has_own_index = has_own_index
        self.scales = (SCALES_WITH_A_MODEL if learned else prior_scales(instrument, priors) | SCALES_OF_A_WINDOW) | {
            rate_name(surface): RATE for surface in self.profile.surfaces
        }
        # What the record has found counts as declared.
        self.instrument = instrument.with_events(learned.events if learned else ())
        self.declared = declared_changes(self.instrument)
        self.limits = Limits(TOLERANCE, options.max_iterations, LAST_STEP_NM, options.max_chi_square)

    @cached_property
    def effects(self) -> Effects:
        return Effects(self.bins, self.profile, self.priors, self._has_own_index, self.learned)

    @cached_property
    def optical(self) -> OpticalModel:
        tables = self.model.instrument.table_optics(self.bins.nodes_nm)
        return OpticalModel.of(self.profile, tables, self._terms, self.bins.centre_nm)

    @cached_property
    def on_grid(self) -> OpticalModel:
        """At the wavelengths of the stated uncertainty."""
        grid_nm = uncertainty_grid_nm(self.profile)
        return OpticalModel.of(self.profile, self.model.instrument.table_optics(grid_nm), self._terms, grid_nm)

    @cached_property
    def coarse(self) -> CoarseOptics:
        return CoarseOptics(self.model, self._terms)

    def without_known_effects(self, observations: Sequence[Observation]) -> list[Observation]:
        if not self.known:
            return list(observations)
        index, _ = self._excursions([obs.time.toordinal() for obs in observations], observations)
        return list(map(self.known.removed, observations, index))

    def epochs(self, observations: Sequence[Observation], further_days: Iterable[int] = ()) -> Epochs:
        """One for each day, in order. The observations must be without the known effects."""
        days = sorted({*(obs.time.toordinal() for obs in observations), *further_days})
        means: dict[int, dict[str, Mean]] = {day: {} for day in days}
        for observation in observations:
            means[observation.time.toordinal()][observation.path] = Mean(
                observation.state, observation.angles, *self._binned(observation)
            )
        index = np.where(*self._excursions(days, observations)[::-1], np.nan)
        return Epochs.of([Epoch(day, means[day], value) for day, value in zip(days, index, strict=True)], self.model)

    def solutions(
        self, epochs: Epochs, detected: Sequence[Change] = (), near: Sequence[Posterior] = ()
    ) -> list[Posterior]:
        """From each start, the best first. The `detected` changes count as the declared ones do.

        Solutions that are `near`, of the same days, take the place of the first guesses, unless they fit badly or
        have bent a table.
        """
        changes = [change for change in (*self.declared, *detected) if change.first_day <= epochs.days[-1]]
        prior = films_prior(epochs.days, self.optical, self.instrument, self.options.max_thickness_nm, changes)
        running = running_means(epochs, self.learned.noise_floor if self.learned else 0.0)
        noise = np.where(running.is_one, running.variance, self._variance(epochs))[..., None] * np.eye(
            len(epochs.paths)
        ) + self.effects.shared_covariance(epochs)
        effects = [
            part
            for effect in (*self.effects.of(epochs, changes), *running.effects)
            for part in (
                [effect.above(const.SMALLEST_EFFECT)] if effect.is_local else effect.visible(const.SMALLEST_EFFECT)
            )
        ]
        problem = Problem(
            epochs, ForwardModel(self.optical, epochs.rays), prior, Covariance(noise, epochs.present, effects)
        )
        if near and near[0].reduced_chi_square < self.options.max_chi_square and not near[0].suspect_table:
            kept = [
                other for other in near if near[0].log_probability - other.log_probability < const.FOLLOWED_LOG_ODDS
            ]
            again = (
                solve(problem, self.scales, other.hypothesis, _carried(other, prior), self.limits) for other in kept
            )
            return sorted((likeliest(solution, self.limits) for solution in again), key=lambda solution: solution.rank)
        starts = [np.zeros(len(prior.effects))] if self.learned else self._starts(epochs, prior)

        def solved(hypothesis: Hypothesis) -> list[Posterior]:
            return [likeliest(solve(problem, self.scales, hypothesis, s, self.limits), self.limits) for s in starts]

        solutions = solved(first := first_hypothesis(self.scales))
        # To follow a wrong table, the other terms may have been bent beyond return.
        if table := min(solutions, key=lambda solution: solution.rank).suspect_table:
            solutions += solved({**first, table: self.scales[table][-1]})
        return sorted(solutions, key=lambda solution: solution.rank)

    def _excursions(self, days: Sequence[float], observations: Sequence[Observation]) -> tuple[Floats, Mask]:
        return solar_excursions(days, own_index(observations), self.model.instrument)

    def _binned(self, observation: Observation) -> tuple[Floats, Floats]:
        log_response = observation.log_response(self.profile)
        if observation.cleaning:
            return self.bins.binned(log_response, observation.pixel_noise(self.profile))
        # It still has its particle hits, which a median leaves out.
        medians = np.where(self.profile.bands | np.isnan(log_response), log_response, block_medians(log_response))
        value, variance = self.bins.binned(medians, observation.pixel_noise(self.profile))
        return value, variance + 2 * const.UNCLEANED_FLOOR**2 * (self.bins.counts > 1)

    def _variance(self, epochs: Epochs) -> Floats:
        floor, share = (
            (self.learned.noise_floor, const.UNCHECKED_SHARE)
            if self.learned
            else (const.WINDOW_FLOOR, const.UNCHECKED_SHARE_OF_TABLES)
        )
        unchecked = share * self.bins.unchecked[:, None, None] * epochs.value
        return (
            Noise.even(epochs, floor).variance(epochs)
            + unchecked**2
            + const.INFRARED_FLOOR**2 * self.bins.infrared[:, None, None]
        )

    def _starts(self, epochs: Epochs, prior: StatePrior) -> list[Floats]:
        """The likeliest states that have each first guess on the last measured day."""
        last = np.flatnonzero(epochs.present.any(axis=(0, 2)))[-1]
        inverse = np.linalg.pinv(prior.thickness_basis_nm[last])
        return [inverse @ (nm - prior.thickness_mean_nm[last]) for nm in self._first_guesses_nm(epochs)]

    def _first_guesses_nm(self, epochs: Epochs) -> list[Floats]:
        """From each path's last measurement alone, with the tables taken as right.

        Only the Sun's brightness is taken as known.
        """
        scanned, initial_nm = self._scanned, self.profile.reference_nm
        places = [(int(np.flatnonzero(of_path)[-1]), n) for n, of_path in enumerate(epochs.counted.T) if of_path.any()]
        means = [(epochs.paths[path], epochs.epochs[epoch].means[epochs.paths[path]]) for epoch, path in places]
        paths = [self._scanner.path(path, mean.angles) for path, mean in means]
        then = [self._scanner.path(p, epochs.reference_angles[m.state]).throughput(initial_nm) for p, m in means]

        def cost(number: int, trials: Floats) -> Floats:
            mean = means[number][1]
            misfit = (mean.value[scanned] + np.log(then[number]) - trials)[:, np.isfinite(mean.variance[scanned])]
            if not misfit.size:
                return np.arange(len(trials), dtype=float)
            is_known = self.profile.state(mean.state).source == "sun"
            return np.mean(misfit**2, axis=1) if is_known else np.var(misfit, axis=1)

        largest_nm = self.options.max_thickness_nm
        guesses = [first_guess_nm(paths, cost, initial_nm, largest_nm, FIRST_GUESS_POINTS)]
        limits = const.THICK_NM * 2.0 ** np.arange(np.log2(largest_nm / const.THICK_NM) - 1)
        for limit_nm in limits if guesses[0].max() > const.THICK_NM or limits.size > 1 else ():
            guess = first_guess_nm(paths, cost, initial_nm, limit_nm, FIRST_GUESS_POINTS)
            guesses += [guess] * all(np.abs(guess - other).max() > SAME_GUESS_NM for other in guesses)
        return guesses

    @cached_property
    def _scanned(self) -> Integers:
        usable = np.flatnonzero(~self.bins.unchecked & ~self.bins.infrared)
        return usable[:: max(usable.size // SCANNED_BINS, 1)]

    @cached_property
    def _scanner(self) -> Scanner:
        return Scanner.at(self.model.instrument, self.bins.centre_nm[self._scanned])


def _carried(solution: Posterior, prior: StatePrior) -> Floats:
    """Its state under a prior that may have further elements, which are 0."""
    state = np.zeros(len(prior.effects))
    places = {key: number for number, key in enumerate(_elements(prior))}
    for key, value in zip(_elements(solution.prior), solution.state, strict=True):
        state[places[key]] += value
    return state


def _elements(prior: StatePrior) -> Iterator[tuple[str, bytes, bytes]]:
    for number, name in enumerate(prior.effects):
        yield name, prior.coefficient_basis[:, number].tobytes(), prior.thickness_basis_nm[..., number].tobytes()

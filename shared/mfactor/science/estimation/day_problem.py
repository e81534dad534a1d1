"""One day as a record of length one. Its prior is the instrument model, or else the tables."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from datetime import date
from functools import cached_property

import numpy as np

from mfactor.arrays import Floats
from mfactor.science.degradation.estimate.fit import first_guess_nm
from mfactor.science.degradation.model import Scanner, ScannerModel
from mfactor.science.degradation.observe.observation import Ratio
from mfactor.science.degradation.options import FitOptions, Priors
from mfactor.science.estimation.bins import Bins
from mfactor.science.estimation.covariance import Covariance
from mfactor.science.estimation.effects import Effect, Effects
from mfactor.science.estimation.epochs import Epoch, Epochs, Mean
from mfactor.science.estimation.forward import ForwardModel, OpticalModel
from mfactor.science.estimation.growth import SCATTER_SHARE
from mfactor.science.estimation.problem import Problem, StatePrior, modelled
from mfactor.science.estimation.scales import SCALES_WITH_A_MODEL, prior_scales
from mfactor.science.estimation.terms import optical_terms
from mfactor.science.instrument.instrument_model import InstrumentModel
from mfactor.science.instrument.profile import PathName

# A day's thickness may leave the model's by this much, times a scale that its measurements choose. Beyond the record
# it may also drift at a rate that SCIAMACHY's fastest month had, and half of the extrapolated change may be wrong.
SLACK_NM, DRIFT_NM_A_DAY, WRONG_SHARE = 0.5, 0.03, 0.5
# Thicker films interfere, so that the cost has further minima. One is sought below this, and below each double of it.
THICK_NM = 35.0
# First guesses that are closer than this lead to the same minimum.
SAME_GUESS_NM = THICK_NM / 4
# The first guess looks at about so many bins, and so many thicknesses.
SCANNED_BINS, FIRST_GUESS_POINTS = 8, 121
# The median absolute second difference of normal values, in sigma. It takes so many bins to tell a ripple by it.
SECOND_DIFFERENCE_SIGMAS, MIN_RIPPLE_BINS = 1.652, 12


@dataclass(frozen=True, eq=False)
class DayProblem:
    """`starts` are states, the likeliest first. `noise` is what the problem's covariance was made from."""

    problem: Problem
    starts: list[Floats]
    noise: Floats

    def start_without(self, path: PathName) -> Floats:
        """The first start, but with the prior's thickness for each surface that only this path has."""
        profile, start = self.problem.epochs.profile, self.starts[0].copy()
        seen = {r.surface for p in self.problem.epochs.paths if p != path for r in profile.paths[p].reflections}
        start[-len(profile.surfaces) :] *= [surface in seen for surface in profile.surfaces]
        return start

    def with_outlier(self, effect: Effect, variance: Floats) -> Problem:
        """With a further effect, and more variance by bin on the path that sees it."""
        noise = self.noise + variance[:, None, None, None] * np.diag(effect.weights[0, :, 0])
        effects = [*self.problem.covariance.effects, effect]
        return replace(self.problem, covariance=Covariance(noise, self.problem.epochs.present, effects))


class DayProblems:
    """All that does not depend on the day is computed once."""

    def __init__(self, model: ScannerModel, bins: Bins, options: FitOptions, priors: Priors) -> None:
        instrument, self._model, self._bins = model.instrument, model, bins
        self._profile, self._largest_nm = instrument.profile, options.max_thickness_nm
        learned = self.learned = instrument.keydata.instrument_model
        terms = learned.terms if learned else optical_terms(instrument, for_record=False)
        self.optical = OpticalModel.of(self._profile, instrument.table_optics(bins.nodes_nm), terms, bins.centre_nm)
        priors = replace(priors, jitter=max(priors.jitter, learned.jitter)) if learned else priors
        self.effects = Effects(bins, self._profile, priors, learned.discrepancy_at(bins.centre_nm) if learned else None)
        self.scales = SCALES_WITH_A_MODEL if learned else prior_scales(instrument, priors, for_record=False)

    def epochs(self, day: date, ratios: Sequence[Ratio]) -> Epochs:
        means = {(o := r.observation).path: Mean(o.state, o.angles, *self._bins.binned(r)) for r in ratios}
        return Epochs.of([Epoch(day.toordinal(), means)], self._model)

    def of(self, day: date, epochs: Epochs) -> DayProblem:
        forward = ForwardModel(self.optical, epochs.rays)
        if self.learned:
            prior, floor = self._prior_of_model(self.learned, day), self.learned.noise_floor
            starts = [np.zeros(len(prior.effects))]
        else:
            prior, floor = self._prior_of_tables, 0.0
            offsets = (
                2 * (nm - prior.thickness_mean_nm[0]) / self._largest_nm for nm in self._first_guesses_nm(epochs)
            )
            starts = [np.r_[prior.coefficient_mean, offset] for offset in offsets]
        misfit = epochs.value - modelled(epochs, forward, prior, starts[0])
        own = (np.where(epochs.present, epochs.variance, 1.0) + floor**2)[..., None] * np.eye(len(epochs.paths))
        noise = own + self.effects.shared_covariance(epochs, _common_ripple(misfit[:, 0]))
        ageing = self.learned.ageing_on(day.toordinal(), self._bins.centre_nm) if self.learned else None
        covariance = Covariance(noise, epochs.present, self.effects.of(epochs, ageing))
        return DayProblem(Problem(epochs, forward, prior, covariance), starts, noise)

    @cached_property
    def _prior_of_tables(self) -> StatePrior:
        count, surfaces = len(self.optical.modes), len(self._profile.surfaces)
        effects = (*(self.optical.terms[term].effect for term in self.optical.term_of), *["thickness"] * surfaces)
        films = self._largest_nm / 2 * np.eye(surfaces, count + surfaces, count)
        mean_nm = self._profile.reference_nm
        return StatePrior(np.zeros(count), np.eye(count, count + surfaces), mean_nm[None], films[None], effects)

    def _prior_of_model(self, learned: InstrumentModel, day: date) -> StatePrior:
        best, time, surfaces = learned.modes[0], day.toordinal(), len(learned.surfaces)
        mean_nm = learned.on_day(best.thickness_nm, time)
        within = float(np.clip(time, learned.node_days[0], learned.node_days[-1]))
        extrapolated_nm = mean_nm - learned.on_day(best.thickness_nm, within)
        variance = learned.on_day(learned.thickness_sigma_nm, within) ** 2 + (SCATTER_SHARE * mean_nm) ** 2
        variance += (DRIFT_NM_A_DAY * learned.days_beyond(day)) ** 2 + (WRONG_SHARE * extrapolated_nm) ** 2
        films = np.hstack([learned.on_day(learned.thickness_root, time), np.diag(np.sqrt(variance))])
        films = np.hstack([films, SLACK_NM * np.eye(surfaces)])
        own = np.pad(learned.coefficient_root, ((0, 0), (0, 2 * surfaces)))
        effects = (
            *["instrument model"] * learned.coefficient_root.shape[1],
            *["thickness"] * surfaces,
            *["thickness off the model"] * surfaces,
        )
        return StatePrior(best.coefficients, own, np.maximum(mean_nm, 0.0)[None], films[None], effects)

    def _first_guesses_nm(self, epochs: Epochs) -> list[Floats]:
        """From each path alone, with the tables taken as right. Only the Sun's brightness is taken as known."""
        scanner, initial_nm, means = self._scanner, self._profile.reference_nm, epochs.epochs[0].means
        paths = [scanner.path(path, means[path].angles) for path in epochs.paths]
        then = [self._reference_throughput[means[path].state] for path in epochs.paths]
        target, present = epochs.value[self._scanned, 0].T + np.log(then), epochs.present[self._scanned, 0].T
        is_known = epochs.of_source("sun")[0]

        def cost(number: int, trials: Floats) -> Floats:
            misfit = (target[number] - trials)[:, present[number]]
            if not misfit.size:
                return np.arange(len(trials), dtype=float)
            return np.mean(misfit**2, axis=1) if is_known[number] else np.var(misfit, axis=1)

        guesses = [first_guess_nm(paths, cost, initial_nm, self._largest_nm, FIRST_GUESS_POINTS)]
        limits = THICK_NM * 2.0 ** np.arange(np.log2(self._largest_nm / THICK_NM) - 1)
        for limit_nm in limits if guesses[0].max() > THICK_NM or limits.size > 1 else ():
            guess = first_guess_nm(paths, cost, initial_nm, limit_nm, FIRST_GUESS_POINTS)
            guesses += [guess] * all(np.abs(guess - other).max() > SAME_GUESS_NM for other in guesses)
        return guesses

    @cached_property
    def _scanned(self) -> slice:
        return np.s_[:: max(self._bins.counts.size // SCANNED_BINS, 1)]

    @cached_property
    def _scanner(self) -> Scanner:
        return Scanner.at(self._model.instrument, self._bins.centre_nm[self._scanned])

    @cached_property
    def _reference_throughput(self) -> dict[int, Floats]:
        instrument, initial_nm = self._model.instrument, self._profile.reference_nm
        return {
            state: self._scanner.path(self._profile.state(state).path, instrument.angles(m)).throughput(initial_nm)
            for state, m in self._model.references.items()
        }


def _common_ripple(misfit: Floats) -> float:
    """An etalon that is larger than its prior shows as a ripple over the bins, in every path."""
    if len(misfit) < MIN_RIPPLE_BINS:
        return 0.0
    return float(np.median(np.abs(np.diff(misfit, 2, axis=0)), axis=0).min()) / SECOND_DIFFERENCE_SIGMAS

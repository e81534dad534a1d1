"""The whole record as one problem, and the way to its minimum: from several places, and with its noise unknown."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from itertools import count
from typing import NamedTuple

import numpy as np

from mfactor.arrays import Floats, Mask
from mfactor.science import constants as const
from mfactor.science.inference.covariance import Covariance
from mfactor.science.inference.noise import Noise, estimated_noise
from mfactor.science.inference.orders import is_same_minimum
from mfactor.science.inference.posterior import Hypothesis, Limits, Posterior, first_hypothesis, likeliest, solve
from mfactor.science.inference.problem import Constraint, Problem, jacobian
from mfactor.science.instrument.instrument_model import BASE_NM, Quantity
from mfactor.science.instrument.options import FitOptions, Priors
from mfactor.science.model.changes import declared_changes, restarts
from mfactor.science.model.effects import Effects
from mfactor.science.model.epochs import Epoch, Epochs
from mfactor.science.model.forward import ForwardModel, OpticalModel
from mfactor.science.model.scales import LIKELY_FLAWS, Scale, prior_scales
from mfactor.science.model.terms import optical_terms
from mfactor.science.observe.bins import Bins
from mfactor.science.observe.scanner import ScannerModel
from mfactor.science.observe.targets import Target
from mfactor.science.record.earth import EarthConstraint
from mfactor.science.record.growth import Growth, GrowthPrior

# A mode that adds less than this share of the floor is left out.
VISIBLE_SHARE = 0.1
# A step can land on a bound exactly. Rounding must not then decide whether the bound acts.
ON_THE_BOUND = 1e-9
# Their thicknesses on the farthest day, as shares of `fit.max_thickness_nm`, which a user can only guess.
THICKNESS_SHARES = 50 ** (np.arange(-21, 8) / 21)
# For the search, for comparing sizes of the priors, and for the last solution.
SEARCH_LIMITS, TRIAL_LIMITS, LIMITS = Limits(2.0, 20), Limits(2.0, 100), Limits(0.3, 300)
# For the fit that is linear about its start.
LINEAR = TRIAL_LIMITS._replace(iterations=1)


class Solved(NamedTuple):
    first_guess: str
    start: Floats
    posterior: Posterior


class Guess(NamedTuple):
    """Where a fit starts: a state, the sizes of the priors, and each path's noise floor and jitter."""

    state: Floats
    hypothesis: Hypothesis
    floor: Floats | float = const.FIRST_FLOOR
    jitter: Floats | float = 1.0

    @classmethod
    def of(cls, posterior: Posterior, noise: Noise | None = None) -> "Guess":
        return cls(posterior.state, posterior.hypothesis, *((noise.floor, noise.jitter) if noise else ()))


@dataclass(frozen=True, eq=False)
class CoveredBase:
    """A `Constraint` that keeps the element `is_depth` of the state below `most`.

    A base that ends near the film's top would fit the newest noise, with a top whose index nothing has measured. All
    later days would then get that top.
    """

    is_depth: Floats
    most: float
    size = 0

    def misfit(self, state: Floats) -> Floats:
        return self.linearised(state)[0]

    def linearised(self, state: Floats) -> tuple[Floats, Floats]:
        excess = float(self.is_depth @ state) - self.most
        stiffness = (excess > ON_THE_BOUND) / const.DEEPEST_BASE_SLACK
        return np.array([-stiffness * excess]), stiffness * self.is_depth[None]


class RecordProblem:
    """Every subset of the epochs has the same state, so a solution of one can start another."""

    def __init__(
        self,
        all_epochs: Epochs,
        model: ScannerModel,
        bins: Bins,
        options: FitOptions,
        priors: Priors,
        targets: Sequence[Target] = (),
    ) -> None:
        instrument, self.profile = model.instrument, model.instrument.profile
        self.model, self.bins, self.priors, self.largest_nm = model, bins, priors, options.max_thickness_nm
        terms = optical_terms(instrument, priors, for_record=True)
        self.optical = OpticalModel.of(self.profile, instrument.table_optics(bins.nodes_nm), terms, bins.centre_nm)
        self.effects = Effects(bins, self.profile, priors, not instrument.keydata.solar_activity)
        self.scales = prior_scales(instrument, priors)
        can_see_flaws = self.profile.spectral_channels or self.profile.empirical_surfaces
        if can_see_flaws and "contaminant" in instrument.keydata.stand_ins:
            self.scales["flaws"] = LIKELY_FLAWS
        self.growth = Growth.of(
            all_epochs.days, self.profile.reference_day, instrument.breaks, restarts(instrument).values()
        )
        self.changes = [c for c in declared_changes(instrument) if c.first_day <= all_epochs.days.max()]
        self._farthest_day = all_epochs.days[np.abs(all_epochs.ages).argmax(), None]
        self.earth = [
            EarthConstraint.of(target, self.optical, self.prior(target.day), self.changes) for target in targets
        ]

    def prior(self, days: Floats) -> GrowthPrior:
        growth, optical = self.growth, [self.optical.terms[term].effect for term in self.optical.term_of]
        return GrowthPrior(
            (*optical, *growth.effects * len(self.profile.surfaces)), len(optical), self.profile.reference_nm,
            self.largest_nm, growth.courses(days),
        )  # fmt: skip

    def term_basis(self, quantity: Quantity, surface: str | None, age: float, wavelength_nm: Floats) -> Floats:
        """What each optical coefficient adds to the correction of a quantity, by wavelength (ATBD eq. 8)."""
        return np.vstack(
            [
                term.at(wavelength_nm)
                * age**term.age_power
                * (term.quantity == quantity and term.surface in (None, surface) and not term.angle_power)
                for term in self.optical.terms
            ]
        ).T

    @property
    def farthest(self) -> GrowthPrior:
        """Of the day that is farthest from the reference day."""
        return self.prior(self._farthest_day)

    def search(self, epochs: Sequence[Epoch], advance: Callable[[], None]) -> list[Solved]:
        """The minima to which the first guesses lead, the best first. If that has outliers, they are sought again."""
        some = Epochs.of(spread(epochs, const.SEARCH_EPOCHS), self.model, is_record=True)
        minima = self._minima(some, noise := Noise.first(some, const.SEARCH_FLOOR), advance)
        found = estimated_noise(minima[0].posterior, noise).variance_factor
        wider = replace(noise, variance_factor=np.maximum(noise.variance_factor, found))
        return minima if wider.is_like(noise, some) else self._minima(some, wider, advance)

    def _minima(self, some: Epochs, noise: Noise, advance: Callable[[], None]) -> list[Solved]:
        hypothesis, minima = self._search_hypothesis(), list[tuple[Solved, Posterior]]()
        blur = (const.BLURRED_SHARE * some.value / const.SEARCH_FLOOR) ** 2
        blurred = replace(noise, variance_factor=noise.variance_factor + blur)
        coarse, problem = self.problem(some, blurred), self.problem(some, noise)
        farthest, shortest_nm = self.farthest, self.bins.centre_nm.min()
        for name, start in self._first_guesses(coarse):
            near = solve(coarse, self.scales, hypothesis, start, SEARCH_LIMITS)
            # Guesses that have met need not both go on.
            met = (s.posterior for s, other in minima if is_same_minimum(near, other, farthest, shortest_nm))
            solution = next(met, None) or solve(problem, self.scales, hypothesis, near.state, SEARCH_LIMITS)
            minima.append((Solved(name, start, solution), near))
            advance()
        return sorted((solved for solved, _ in minima), key=lambda solved: -solved.posterior.log_probability)

    def with_base(self, epochs: Sequence[Epoch], solved: Solved) -> Guess:
        """The likeliest of some depths of the film's base. It shows as a kink in time, so the cost has many minima.

        Each is tried from the first guess, as a fit that lacks the base has gone far along the valley to mimic it.
        """
        guess = Guess.of(solved.posterior)
        if not (is_depth := self._is_depth).any():
            return guess
        some = Epochs.of(spread(epochs, const.SEARCH_EPOCHS), self.model, is_record=True)
        problem = self.problem(some, Noise.first(some, const.SEARCH_FLOOR), guess.state)
        layered = {**guess.hypothesis, "base of the film": self.scales["base of the film"][-1]}
        depths = self._base_depths(solved.start)
        trials = (self.resolved(problem, Guess(np.where(is_depth, depth, solved.start), layered)) for depth in depths)
        return Guess.of(min(self.resolved(problem, guess), *trials, key=lambda solution: solution.rank))

    def refined(self, epochs: Epochs, guess: Guess) -> tuple[Posterior, Noise]:
        """With the sizes of the priors and the noise that these epochs support."""
        noise, rounds = Noise.first(epochs, guess.floor, guess.jitter), count(1)
        while True:
            *linear, noise = self._linear_fit(epochs, noise, guess)  # In a list, so that its use frees it.
            posterior = likeliest(linear.pop().continued(guess.hypothesis, TRIAL_LIMITS), TRIAL_LIMITS)
            estimated = estimated_noise(posterior, noise)
            if estimated.is_like(noise, epochs) or next(rounds) == const.NOISE_ROUNDS:
                return posterior, noise
            noise, guess = estimated, Guess.of(posterior)
            del posterior  # Its covariance takes as much memory as the next.

    def _linear_fit(self, epochs: Epochs, noise: Noise, guess: Guess) -> tuple[Posterior, Noise]:
        """With the noise widened to its misfit. The solver would bend the optics instead, and leave none to tell by.

        Bands are left alone: what looks like an outlier in one may be a change that only a wider prior explains.
        """
        rounds, most = count(), 0 if self.profile.bands.all() else const.LINEAR_ROUNDS
        while True:
            posterior = self.resolved(self.problem(epochs, noise, guess.state), guess, LINEAR)
            if next(rounds) == most:
                return posterior, noise
            if (wider := noise.at_least(estimated_noise(posterior, noise))).is_like(noise, epochs):
                return posterior, noise
            noise = wider
            del posterior

    def loosened(self, posterior: Posterior) -> Guess:
        """With a prior of the thicknesses' course that is looser than the evidence asks for.

        A real film changes its rate seldom and then by much, which no Gaussian prior expects. One of the likeliest size
        would bend the optics, by darkening for one, to round those kinks off.
        """
        hypothesis = {
            **posterior.hypothesis,
            "roughness": Scale(const.LOOSENING * posterior.hypothesis["roughness"].factor, 1.0),
        }
        return Guess.of(posterior.continued(hypothesis, LIMITS))

    def resolved(self, problem: Problem, guess: Guess, limits: Limits = TRIAL_LIMITS) -> Posterior:
        """A size that the guess has and the scales lack, as after `loosened`, has no alternatives."""
        fixed = {name: (size,) for name, size in guess.hypothesis.items() if size not in self.scales[name]}
        return solve(problem, {**self.scales, **fixed}, guess.hypothesis, guess.state, limits)

    def problem(self, epochs: Epochs, noise: Noise, state: Floats | None = None) -> Problem:
        """With a state, the thicknesses and the stray light may depart from their model, by what that does there.

        The Earth views count only then, as the search does without them.
        """
        forward, prior, scatter = ForwardModel(self.optical, epochs.rays), self.prior(epochs.days), None
        variance, constraints = noise.variance(epochs), list[Constraint]()
        if state is not None:
            used = (views for views in self.earth if views.size and not views.target.state.judges_only)
            constraints += [views.about(state, self.bins.centre_nm) for views in used]
            if self._is_depth.any():
                constraints.append(CoveredBase(self._is_depth.astype(float), max(self._base_depths(state)[-1], 0.0)))
            _, by_terms, by_thickness = jacobian(epochs, forward, prior, state)
            scatter_nm = np.hypot(const.SCATTER_SHARE * prior.thickness_nm(state), const.SCATTER_NM)
            scatter = by_thickness * scatter_nm[:, None]
            share = self.term_basis("stray_light", None, 0.0, self.bins.centre_nm) @ prior.coefficients(state)
            by_share = by_terms[..., [term.quantity == "stray_light" for term in self.optical.terms]].sum(axis=-1)
            variance += (const.STRAY_LIGHT_ERROR * share[:, None, None] * by_share) ** 2
            del by_terms  # It takes as much memory as the covariance.
        diagonal = variance[..., None] * np.eye(len(epochs.paths))
        effects = [
            replace(effect, weights=effect.weights * (noise.jitter * noise.level_factor)[..., None])
            if effect.name == "jitter"
            else effect
            for effect in self.effects.of(epochs, self.changes)
        ]
        effects = [effect.above(VISIBLE_SHARE * noise.floor.min()) for effect in effects]
        covariance = Covariance(diagonal + self.effects.shared_covariance(epochs), epochs.present, effects, scatter)
        return Problem(epochs, forward, prior, covariance, constraints)

    @property
    def _is_depth(self) -> Mask:
        return np.array(self.farthest.effects) == "depth of the base"

    def _base_depths(self, state: Floats) -> Floats:
        """The coefficient of the base's depth, for each of `BASE_SHARES` of the thickest film."""
        thickest_nm = max(float(self.farthest.thickness_nm(state).max()), BASE_NM)
        return np.log(np.multiply(const.BASE_SHARES, thickest_nm / BASE_NM)) / const.BASE_LN_NM

    def _search_hypothesis(self) -> Hypothesis:
        """The search allows for all flaws, so that none of them can lead it astray."""
        return {**first_hypothesis(self.scales), "flaws": max(self.scales["flaws"])}

    def _first_guesses(self, problem: Problem) -> list[tuple[str, Floats]]:
        """Even growth on all surfaces. For each film, the thicknesses at which the cost has a minimum."""
        sizes = problem.sizes({name: scale.factor for name, scale in self._search_hypothesis().items()})
        rate = 1.0 * (np.array(problem.prior.effects) == "thickness")
        age = self.growth.ages(self._farthest_day)[0]
        shares = THICKNESS_SHARES[: max(np.count_nonzero(const.MAX_START_SIGMAS * abs(age) >= THICKNESS_SHARES), 1)]
        guesses = []
        for film in const.FILMS if self.scales["contaminant"][0].factor >= 1 else const.FILMS[:1]:
            states = [self._film_state(*film, rate.size) + rate * share / abs(age) for share in shares]
            with np.errstate(all="ignore"):
                costs = np.nan_to_num([np.inf, *(problem.cost(state, sizes) for state in states), np.inf], nan=np.inf)
            minima = np.flatnonzero((costs[1:-1] <= costs[:-2]) & (costs[1:-1] < costs[2:]))
            for rank, number in enumerate(sorted(minima, key=lambda number: costs[number + 1])):
                name = f"{shares[number] * self.largest_nm:.0f} nm, n - 1 times {np.exp(film[0]):.1f}"
                if shares[number] <= 1 or costs[number + 1] < const.BEYOND_COST * costs.min():
                    guesses.append((rank, costs[number + 1], f"{name}, k times {np.exp(film[1]):.1f}", states[number]))
        return [guess[2:] for guess in sorted(guesses, key=lambda guess: guess[:2])[: const.MAX_STARTS]]

    def _film_state(self, u_n: float, u_k: float, size: int) -> Floats:
        """The likeliest state that corrects the film by about so much at all wavelengths."""
        state = np.zeros(size)
        for number, term in enumerate(self.optical.terms):
            if term.effect == "film":
                members = np.flatnonzero(self.optical.term_of == number)
                modes, wanted = self.optical.modes[members], u_n if term.quantity == "n" else u_k
                normal = modes @ modes.T + const.FILM_GUESS_VARIANCE * np.eye(members.size)
                state[members] = np.linalg.solve(normal, wanted * modes.sum(axis=1))
        return state


def spread(epochs: Sequence[Epoch], stretches: int) -> list[Epoch]:
    """Of each stretch of the record, the epoch with the most paths, and any that it takes to see them all."""
    ordered = sorted(epochs, key=lambda epoch: epoch.day)
    chosen = []
    for part in np.array_split(np.arange(len(ordered)), min(stretches, len(ordered))):
        seen: set[str] = set()
        for epoch in sorted((ordered[number] for number in part), key=lambda epoch: -len(epoch.means)):
            chosen += [epoch] * (not seen >= epoch.means.keys())
            seen |= epoch.means.keys()
    return chosen

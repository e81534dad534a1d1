"""The effects that add to ln(signal) beside the mirrors, each with its prior (ATBD section 4.3).

An effect is a sum of modes with standard normal coefficients. Sizes are 1 sigma, and ageing is that of ten years.
"""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace

import numpy as np

from mfactor.arrays import Floats, Mask
from mfactor.science import constants as const
from mfactor.science.instrument.instrument_model import STATED_NM, InstrumentModel, Step
from mfactor.science.instrument.options import Priors
from mfactor.science.instrument.profile import DAYS_A_DECADE, Profile
from mfactor.science.model.changes import Change, last_of
from mfactor.science.model.epochs import LAMP, Epochs
from mfactor.science.model.kernels import (
    modes_of,
    pinned,
    random_walk,
    solar_shape,
    spectral_covariance,
    spectral_modes,
)
from mfactor.science.model.scales import SCALE_OF
from mfactor.science.model.scan import scan_views
from mfactor.science.observe.bins import Bins

# The parts of the Sun's effect that follow its index, and that are new every day.
BY_INDEX, DAILY = "index", "daily"
# These belong to the instrument, and so to the correction. All others belong to a source.
OF_THE_INSTRUMENT = (
    "bench",
    "aperture",
    "etalon",
    "gain",
    "gain at decontaminations",
    "ice",
    "discrepancy",
    "running mean",
)


@dataclass(frozen=True, eq=False)
class Effect:
    """It adds `weights[e, p, j] * modes[m, b]` for each j and m. A local one has new coefficients in every epoch.

    That is beside its prior `mean`, by bin, epoch and path. `part` tells effects of one name apart: an aperture, or a
    light path. A `detail` names a scale of its own.
    """

    name: str
    weights: Floats
    modes: Floats
    part: str = ""
    is_local: bool = False
    detail: str = ""
    mean: Floats | None = None

    @property
    def scale(self) -> str:
        return f"{SCALE_OF.get(self.name, '')} {self.detail}".strip()

    def with_details_apart(self) -> list["Effect"]:
        """Its first course in time with its broadest modes, the details of its course, and those of its spectrum.

        A record that is sure that the many details are small would otherwise take the whole effect for small.
        """
        first, later, broad = self.weights[..., :1], self.weights[..., 1:], self.modes[: const.BROAD_MODES]
        fine_course = np.concatenate([first, const.FINE_WANDER_SHARE * later], axis=-1)
        return [
            replace(self, weights=first, modes=broad),
            replace(self, weights=later, modes=broad, detail="course", mean=None),
            replace(self, weights=fine_course, modes=self.modes[const.BROAD_MODES :], detail="spectrum", mean=None),
        ]

    def above(self, smallest: float) -> "Effect":
        """Without the modes that are smaller everywhere, at its nominal size. The largest stays."""
        sizes = np.abs(self.weights).max() * np.abs(self.modes).max(axis=1)
        return replace(self, modes=self.modes[sizes >= min(smallest, sizes.max())])

    def visible(self, smallest: float) -> list["Effect"]:
        """As `above`, for each of its courses in time by itself. Only the first always stays."""
        first, *later = (replace(self, weights=self.weights[..., [j]]) for j in range(self.weights.shape[-1]))
        large = (part for part in later if np.abs(part.weights).max() * np.abs(part.modes).max() >= smallest)
        return [first.above(smallest), *(replace(part.above(smallest), mean=None) for part in large)]


class Effects:
    """The effects at the wavelengths of some bins. Their spectra are computed once.

    With an instrument model, the measurements must be without the levels and the Sun that it knows.
    """

    def __init__(
        self, bins: Bins, profile: Profile, priors: Priors, has_own_index: bool, learned: InstrumentModel | None = None
    ) -> None:
        nm, self._priors, self._bins, self._learned = bins.centre_nm, priors, bins, learned
        self._etalon = const.ETALON_LEFT_IN_A_BIN * priors.etalon
        self._has_views, self._min_index_range = bool(scan_views(profile)), const.MIN_OWN_INDEX_RANGE * has_own_index
        fading, solar = STATED_NM / nm, solar_shape(nm)
        self._fading = fading
        wings = sum(np.exp(-(((nm - line.centre_nm) / const.VARIABLE_WINGS_NM) ** 2)) for line in profile.masked_lines)
        self._lines = priors.solar_variability * solar * (const.SOLAR_LINE_SHARE + wings)
        self.grey, self.channels = np.ones((1, nm.size)), 1.0 * (bins.channel == np.unique(bins.channel)[:, None])
        self._loss = np.vstack([spectral_modes(nm, fading, const.LOSS), const.CHANNEL_SHARE * self.channels])
        self._sun = priors.solar_variability * spectral_modes(nm, solar, const.SUN, const.SMALLEST_MODE_OF_THE_SUN)
        window = const.LAMP_WINDOW_SHARE * spectral_modes(nm, fading, const.WINDOW_LOSS)
        self._infrared = self.channels[(self.channels * bins.infrared).any(axis=1)]
        # A filament that cools dims as 1 / wavelength. No record has infrared bins, so a model's lamp is a guess there.
        self._lamp = np.vstack([fading, window, fading[~bins.infrared].min(initial=1.0) * self._infrared])
        smooth_diffuser = 1 + spectral_covariance(nm, fading, const.DIFFUSER_COLOUR)
        self._diffuser = modes_of(smooth_diffuser, const.SMALLEST_MODE_OF_SEASONS)
        size = learned.discrepancy_at(nm) if learned else nominal_discrepancy(nm)
        self._discrepancy = spectral_modes(nm, size, const.DISCREPANCY_SPECTRUM, const.SMALLEST_COARSE_MODE)
        self._outdated = spectral_modes(
            nm, const.OUTDATED * fading, const.DISCREPANCY_SPECTRUM, const.SMALLEST_COARSE_MODE
        )
        self._even_gain = np.vstack([const.GAIN_GREY * self.grey, const.GAIN_CHANNEL * self.channels])
        smooth_gain = spectral_modes(nm, fading, const.GAIN_SMOOTH, const.SMALLEST_COARSE_MODE)
        # A part of a channel may change by itself. A band is a channel.
        of_bins = const.GAIN_BIN * np.eye(nm.size)[~profile.bands[bins.pixels[bins.starts]]]
        self._gain = np.vstack([self._even_gain, smooth_gain, of_bins])
        self._free = np.vstack([const.FREE_BIN * np.eye(nm.size), const.FREE_GREY * self.grey])

    def of(self, epochs: Epochs, changes: Sequence[Change]) -> list[Effect]:
        effects = [
            *self._ageing(epochs),
            *self._of_the_sun(epochs),
            *self._jitter(epochs),
            *self._diffusers(epochs),
            *self._levels(epochs),
            *self._changes(epochs, changes),
            *self._ice(epochs, changes),
        ]
        effects = [part for e in effects for part in (e.with_details_apart() if e.scale == "loss" else [e])]
        # The discrepancy is there to widen the correction at other angles. Without any, the residuals take it up.
        if self._has_views and (epochs.is_record or self._learned):
            effects += self._discrepancies(epochs)
        return [effect for effect in effects if effect.weights.any() and effect.modes.any()]

    def shared_covariance(self, epochs: Epochs) -> Floats:
        """Of what is too fine for modes, and common to the paths of an epoch: the etalon and the Sun's lines."""
        sunlit, seen = epochs.of_source("sun", "unknown"), 1.0 * epochs.measured
        lines = self._lines[:, None, None] * sunlit * _left_by_index(epochs)[:, None]
        ripple = np.maximum(np.abs(epochs.ages), const.MIN_AGE)[:, None] * self._etalon * seen
        shared = lines[..., None] * lines[..., None, :] + ripple[..., None] * ripple[..., None, :]
        return shared * const.TRANSIENT_SHARE**2

    def index_range(self, epochs: Epochs) -> float:
        if self._learned and self._learned.sun:
            return self._learned.sun.index_range
        return max(float(np.ptp(np.r_[epochs.solar_index, 0.0])), self._min_index_range) or 1.0

    def _ageing(self, epochs: Epochs) -> Iterator[Effect]:
        priors, ages, profile, loss = self._priors, epochs.ages, epochs.profile, self._loss
        ageing = _course(ageing_covariance(ages), epochs)
        walk = const.WALK_SHARE * _course(random_walk(ages), epochs)
        every, lamp, (bench_mean, lamp_mean) = (
            epochs.on_paths(*epochs.paths),
            epochs.of_source("lamp"),
            self._expected_ageing(epochs),
        )
        yield Effect("bench", _weights(every, ageing), priors.bench_loss * loss, mean=bench_mean)
        yield Effect("lamp", _weights(lamp, ageing), priors.lamp_ageing * self._lamp, mean=lamp_mean)
        yield Effect("bench", _weights(every, walk), priors.bench_loss * loss[: const.WALKING_MODES], detail="course")
        yield Effect("lamp", _weights(lamp, walk), priors.lamp_ageing * self._lamp[: const.WALKING_MODES])
        yield Effect("etalon", _weights(every, ageing[: _fine_modes(epochs)]), self._etalon * np.eye(self.grey.size))
        apertures = sorted({profile.paths[path].aperture for path in epochs.paths})
        for aperture in apertures if len(apertures) > 1 else ():
            behind = epochs.on_paths(*(path for path in epochs.paths if profile.paths[path].aperture == aperture))
            yield Effect("aperture", _weights(behind, ageing), priors.aperture_loss * loss, aperture)

    def _expected_ageing(self, epochs: Epochs) -> tuple[Floats | None, Floats | None]:
        """The prior means of the bench, with the steps of the gain that are known, and of the lamp."""
        if not (learned := self._learned):
            loss = -const.EXPECTED_LOSS_SHARE * epochs.ages[:, None] * epochs.on_paths(*epochs.paths) * epochs.is_record
            bench = self._priors.bench_loss * self._fading ** const.LOSS[0].power
            lamp = self._priors.lamp_ageing * self._fading
            return np.multiply.outer(bench, loss), np.multiply.outer(lamp, loss * epochs.of_source("lamp"))
        known = [learned.ageing_on(day, self._bins.centre_nm) for day in epochs.days]
        parts = {
            name: np.transpose([ageing[name] for ageing in known])[..., None] * seen
            for name, seen in epochs.ageing_parts.items()
            if name in known[0]
        }
        of_lamp, bench = parts.pop(LAMP, None), sum(parts.values(), np.zeros(epochs.value.shape))
        for step in (step for step in learned.steps if step.state is None):
            course = _since_reference(Change("gain", step.first_day), epochs)
            bench += np.outer(self._bins.means(step.log_signal), course)[..., None]
        return bench, of_lamp

    def _of_the_sun(self, epochs: Epochs) -> Iterator[Effect]:
        sunlit, modes, ages = epochs.of_source("sun", "unknown"), self._sun, epochs.ages
        share, index = _left_by_index(epochs), 2 * epochs.solar_index / self.index_range(epochs)
        if self._learned and (sun := self._learned.sun):
            nm, day = self._bins.centre_nm, self._learned.within(epochs.days.mean())
            sigma = np.interp(nm, sun.wavelength_nm, self._learned.on_day(sun.sigma, day))
            yield Effect("sun", sunlit[..., None], spectral_modes(nm, sigma, const.SUN, const.SMALLEST_COARSE_MODE))
            since = ages * 0 + (day - epochs.profile.reference_day.toordinal()) / DAYS_A_DECADE
            slow, index = const.SOLAR_CYCLE_SHARE**2 * pinned(ages, since, const.WANDER_DECADES), index - index.mean()
            course = _course(np.outer(share, share) * slow + const.LEFT_BY_INDEX**2 * np.outer(index, index), epochs)
            yield Effect("sun", _weights(sunlit, course), modes)
        else:
            # The Sun of the reference day is an offset in every epoch.
            cycle = pinned(ages, 0 * ages, const.WANDER_DECADES)
            slow = const.SOLAR_CYCLE_SHARE**2 * cycle + const.SOLAR_REFERENCE_SHARE**2
            for part, course in (("", _course(np.outer(share, share) * slow, epochs)), (BY_INDEX, index[None])):
                yield Effect("sun", _weights(sunlit, course), modes, part)
                fine = course[: max(_fine_modes(epochs) - 1, 1)]
                yield Effect("solar lines", _weights(sunlit, fine), np.diag(self._lines), part)
        rotation = _weights(sunlit, np.where(share < 1, const.SUN_LEFT_BY_INDEX, const.SOLAR_ROTATION_SHARE)[None])
        yield Effect("sun", rotation, modes[: const.ROTATION_MODES], DAILY, is_local=True)

    def _jitter(self, epochs: Epochs) -> Iterator[Effect]:
        variance = self._priors.jitter**2 / epochs.count
        variance += sum(size**2 * epochs.of_source(source) for source, size in const.BRIGHTNESS.items())
        for path in epochs.paths:
            weights = np.sqrt(variance) * epochs.on_paths(path) * epochs.measured
            yield Effect("jitter", weights[..., None], self.grey, path, is_local=True)

    def _diffusers(self, epochs: Epochs) -> Iterator[Effect]:
        for path in epochs.paths:
            if angle := epochs.profile.paths[path].diffuser_angle:
                angles, seen_by = epochs.angle_deg(path, angle), epochs.on_paths(path)
                broad = modes_of(diffuser_covariance(*angles), const.SMALLEST_MODE_OF_SEASONS)
                fine = modes_of(pinned(*angles, const.RIPPLE_LENGTH_DEG), const.SMALLEST_COARSE_MODE)
                yield Effect("diffuser", _weights(seen_by, broad), self._diffuser, path)
                fine = fine if epochs.is_record else fine[: const.WALKING_MODES]
                yield Effect(
                    "diffuser", _weights(seen_by, fine), const.RIPPLE * np.eye(self.grey.size), path, detail="detail"
                )

    def _levels(self, epochs: Epochs) -> Iterator[Effect]:
        """Each state's level is free if its reference is one of the measurements, or is not of the reference day.

        Else it is the reference's noise and jitter. That noise is half the variance of a ratio. A running mean's is
        never free on the reference day, as the instrument model takes that reference as it is.
        """
        for state, day in epochs.reference_days.items():
            of_state, profile = epochs.state == state, epochs.profile
            variance = np.nan_to_num(np.median(epochs.variance[:, of_state], axis=1), posinf=0.0) / 2
            size = np.hypot(self._priors.jitter, const.BRIGHTNESS.get(profile.state(state).source, 0.0))
            is_single = not profile.state(state).is_running_mean
            if known := [step.sigma for step in self._steps(epochs) if step.state == state]:
                modes = np.vstack([np.diag(np.sqrt(variance)), known[-1] * self.grey])
            elif day != profile.reference_day.toordinal():
                modes = const.FREE_GREY * np.eye(self.grey.size)  # It has all that was lost before it began.
            elif is_single and epochs.present[:, epochs.days == day][:, of_state[epochs.days == day]].any():
                modes = self._free
            else:
                modes = np.vstack([np.diag(np.sqrt(variance)), size * self.grey])
            yield Effect("level", 1.0 * of_state[..., None], modes, str(state))

    def _steps(self, epochs: Epochs) -> list[Step]:
        """Those of the instrument model that have happened."""
        return [step for step in self._learned.steps if step.first_day <= epochs.days.max()] if self._learned else []

    def _changes(self, epochs: Epochs, changes: Sequence[Change]) -> Iterator[Effect]:
        """One that the instrument model knows is estimated again only if there are measurements before it."""
        known = {(step.state, step.first_day) for step in self._steps(epochs) if step.first_day <= epochs.days.min()}
        for change in (c for c in changes if c.kind != "film" and (c.state, c.first_day) not in known):
            if change.state is None:
                weights = _weights(epochs.on_paths(*epochs.paths), _since_reference(change, epochs)[None])
                modes = self._even_gain if change.kind == "decontamination" else self._gain
                name = "gain at decontaminations" if change.kind == "decontamination" else "gain"
                yield Effect(name, weights, modes if change.modes is None else change.modes, change.name)
            elif change.state in epochs.reference_days:
                course = change.course(epochs.days) - change.course(epochs.reference_days[change.state]) * (
                    change.modes is None
                )
                modes = self._free if change.modes is None else change.modes
                yield Effect("source", _weights(epochs.state == change.state, course[None]), modes, change.name)

    def _ice(self, epochs: Epochs, changes: Sequence[Change]) -> Iterator[Effect]:
        """Only a window has infrared bins. The ice starts anew after each decontamination."""
        if not (infrared := self._bins.infrared).any():
            return
        modes = np.vstack([self._infrared, const.ICE_SLOPE_SHARE * np.eye(infrared.size)[infrared]])
        days, cleaned = epochs.days, sorted(c.first_day for c in changes if c.kind == "decontamination")
        start, courses = last_of(cleaned, days, days.min()), []
        for first in np.unique(start):
            since, months = start == first, (days - max(first, days.min())) / 30
            returning = const.ICE * np.exp(-np.divide.outer(days[since] - first, const.ICE_RETURN_DAYS))
            covariance = const.ICE**2 + const.ICE_A_MONTH**2 * np.outer(months, months)
            covariance += const.ICE_WALK**2 * random_walk(months)
            covariance[np.ix_(since, since)] += returning @ returning.T * (first in cleaned)
            courses.append(_course(covariance * np.outer(since, since), epochs))
        yield Effect("ice", _weights(epochs.on_paths(*epochs.paths), np.vstack(courses)), modes)
        for path in epochs.paths:
            yield Effect("ice", epochs.on_paths(path)[..., None], const.ICE_BY_PATH * modes, path)

    def _discrepancies(self, epochs: Epochs) -> Iterator[Effect]:
        """What the model lacks may be another on each path (Kennedy and O'Hagan 2001)."""
        ages = epochs.ages
        wander = const.DISCREPANCY_WANDER_SHARE**2 * pinned(ages, 0 * ages, const.DISCREPANCY_DECADES)
        course = _course(np.outer(ages, ages) + wander, epochs, const.SMALLEST_MODE_OF_DISCREPANCY)
        for path in (path for path in epochs.paths if path not in epochs.profile.tied_paths or self._learned):
            yield Effect("discrepancy", _weights(epochs.on_paths(path), course), self._discrepancy, path)
            if self._learned:
                beyond = (epochs.days - epochs.days.clip(*self._learned.node_days[[0, -1]])) / DAYS_A_DECADE
                yield Effect("discrepancy", _weights(epochs.on_paths(path), beyond[None]), self._outdated, path)


def nominal_discrepancy(wavelength_nm: Floats) -> Floats:
    return const.DISCREPANCY * STATED_NM / wavelength_nm


def ageing_covariance(ages: Floats) -> Floats:
    """ATBD eq. 12."""
    return np.outer(ages, ages) + const.WANDER_SHARE**2 * pinned(ages, 0 * ages, const.WANDER_DECADES)


def diffuser_covariance(angle_deg: Floats, reference_deg: Floats) -> Floats:
    offset_deg, bending = angle_deg - reference_deg, pinned(angle_deg, reference_deg, const.DIFFUSER_LENGTH_DEG)
    return const.DIFFUSER_PER_DEG**2 * np.outer(offset_deg, offset_deg) + const.DIFFUSER_BENDING**2 * bending


def _course(covariance: Floats, epochs: Epochs, smallest: float = const.SMALLEST_MODE_IN_TIME) -> Floats:
    """Modes over the epochs."""
    if epochs.is_record:
        return modes_of(covariance, smallest)
    # A window is short beside its age, so its small modes count too.
    return modes_of(covariance, const.WINDOW_SMALLEST)[: const.WINDOW_MODES]


def _fine_modes(epochs: Epochs) -> int:
    return const.FINE_TIME_MODES if epochs.is_record else 1


def _since_reference(change: Change, epochs: Epochs) -> Floats:
    return change.course(epochs.days) - change.course(epochs.profile.reference_day.toordinal())


def _left_by_index(epochs: Epochs) -> Floats:
    """The share of the Sun's change in each epoch that its index does not tell."""
    return np.where(np.isfinite([epoch.solar_excursion for epoch in epochs.epochs]), const.LEFT_BY_INDEX, 1.0)


def _weights(seen_by: Floats | Mask, course: Floats) -> Floats:
    """From who sees it, by epoch and path, and modes over the epochs."""
    return seen_by[..., None] * course.T[:, None]

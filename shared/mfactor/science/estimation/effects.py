"""The effects that add to ln(signal) beside the mirrors, each with its prior (ATBD section 4.3).

An effect is a sum of modes with standard normal coefficients. Sizes are 1 sigma, and ageing is that of ten years.
"""

from collections.abc import Iterator, Mapping
from dataclasses import dataclass, replace

import numpy as np

from mfactor.arrays import Floats, Mask
from mfactor.science.degradation.options import Priors
from mfactor.science.estimation.bins import Bins
from mfactor.science.estimation.epochs import LAMP, Epochs
from mfactor.science.estimation.kernels import (
    BAND,
    BROAD,
    FINE,
    SUN_LEFT_BY_INDEX,
    Part,
    modes_of,
    pinned,
    random_walk,
    solar_shape,
    spectral_covariance,
    spectral_modes,
)
from mfactor.science.estimation.scales import SCALE_OF
from mfactor.science.estimation.scan import scan_views
from mfactor.science.instrument.instrument_model import STATED_NM
from mfactor.science.instrument.profile import Profile

# The bench's loss fades towards the red as contamination's does. Each channel may also lose this share by itself.
LOSS, CHANNEL_SHARE = (Part(1.0, BROAD, 1.5), Part(0.05, BAND, 1.5)), 0.03
# It is a contaminant's too, and so may have its bands. A record would take them for the film's, and misplace the film.
RECORD_LOSS = (LOSS[0], Part(0.15, BAND, 1.5))
# Optics and lamps lose light and do not gain it. So a record expects a loss of this share of their priors' 1 sigma.
EXPECTED_LOSS_SHARE = 0.6
# A lamp's window darkens as the bench does, by this share of the lamp's ageing.
LAMP_WINDOW_SHARE = 0.1
# An outlier may be off in one channel by this share of what it is off in all.
OUTLIER_CHANNEL_SHARE = 0.25
# A bin spans about a period of the etalon, and keeps this share of it.
ETALON_LEFT_IN_A_BIN = 0.4
# Ageing is linear in time, but for this share, which wanders over so many decades. Something changes even at once.
WANDER_SHARE, WANDER_DECADES, MIN_AGE = 0.25, 0.3, 0.05
# Nor is it smooth, least of all at first. In a record, so many of its broadest spectral modes also walk at random, by
# this share in ten years.
WALKING_MODES, WALK_SHARE = 2, 0.1
# The Sun's change is not smooth in wavelength, and each bin's lines add this share of it.
SUN, SOLAR_LINE_SHARE = (Part(1.0, BROAD), Part(0.3, FINE)), 0.1
# Within this distance of a masked line, a bin varies as much again as the Sun does around it.
VARIABLE_WINGS_NM = 7.0
# Of the Sun's variability: the share of its cycle, that of the reference day, and what an index leaves of each.
SOLAR_CYCLE_SHARE, SOLAR_REFERENCE_SHARE, LEFT_BY_INDEX = 0.65, 0.4, 0.3
# That of an epoch with no index is twice the reference day's, as one at the cycle's maximum must not bend the films.
SOLAR_ROTATION_SHARE = 0.8
# The Sun of one normal point has so many spectral modes. The finer ones are smaller than its lines.
ROTATION_MODES = 10
# In a record, the etalon and the Sun's lines last: they follow so many modes in time. Only this share comes and goes.
FINE_TIME_MODES, TRANSIENT_SHARE = 3, 0.3
# A lamp may be set to another brightness at any time. The Moon's is not known at all.
BRIGHTNESS = {"lamp": 0.03, "unknown": 1.0}
# A diffuser's signal has a slope in the Sun's angle, and bends over some degrees. GOME's changes by 2 % in a year.
DIFFUSER_PER_DEG, DIFFUSER_BENDING, DIFFUSER_LENGTH_DEG = 0.004, 0.002, 3.0
# That change is mostly grey. These are the parts that are not.
DIFFUSER_COLOUR = (Part(0.5, BROAD, 0), Part(0.1, BAND, 0))
# What is left of a diffuser's speckle in a bin, and the turn of the Sun after which it is another.
RIPPLE, RIPPLE_LENGTH_DEG = 5e-4, 1.2
# What the model lacks: its size at `STATED_NM`, its spectrum, and the share of it that wanders over so many decades.
DISCREPANCY, DISCREPANCY_SPECTRUM = 0.002, (Part(0.9, BROAD), Part(0.45, BAND))
DISCREPANCY_WANDER_SHARE, DISCREPANCY_DECADES = 0.5, 0.15  # As `WANDER_SHARE`, but quicker.
# So many spectral modes of a loss are its broad shape, and the others its details.
BROAD_MODES = 3
# The details of its spectrum leave an even course by this share of what eq. 12 allows.
FINE_WANDER_SHARE = 0.3
# Modes below these shares of the largest are left out.
SMALLEST = {"time": 0.02, "sun": 0.005, "diffuser": 0.01, "ripple": 0.05, "discrepancy": 0.05, "its course": 0.1}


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
        first, later, broad = self.weights[..., :1], self.weights[..., 1:], self.modes[:BROAD_MODES]
        fine_course = np.concatenate([first, FINE_WANDER_SHARE * later], axis=-1)
        return [
            replace(self, weights=first, modes=broad),
            replace(self, weights=later, modes=broad, detail="course", mean=None),
            replace(self, weights=fine_course, modes=self.modes[BROAD_MODES:], detail="spectrum", mean=None),
        ]

    def above(self, smallest: float) -> "Effect":
        """Without the modes that are smaller everywhere, at its nominal size. The largest stays."""
        sizes = np.abs(self.weights).max() * np.abs(self.modes).max(axis=1)
        return replace(self, modes=self.modes[sizes >= min(smallest, sizes.max())])


class Effects:
    """The effects at the wavelengths of some bins. Their spectra are computed once."""

    def __init__(self, bins: Bins, profile: Profile, priors: Priors, discrepancy: Floats | None = None) -> None:
        """`discrepancy` is that which a record has shown, by bin. A day has no other."""
        nm, self._priors, self._has_discrepancy = bins.centre_nm, priors, discrepancy is not None
        self._etalon = ETALON_LEFT_IN_A_BIN * priors.etalon
        self._has_views = bool(scan_views(profile))
        fading, solar = STATED_NM / nm, solar_shape(nm)
        self._fading = fading
        wings = sum(np.exp(-(((nm - line.centre_nm) / VARIABLE_WINGS_NM) ** 2)) for line in profile.masked_lines)
        self._lines = priors.solar_variability * solar * (SOLAR_LINE_SHARE + wings)
        channels = 1.0 * (bins.channel == np.unique(bins.channel)[:, None])
        smooth_loss = spectral_modes(nm, fading, LOSS)
        self.grey, self._loss = np.ones((1, nm.size)), np.vstack([smooth_loss, CHANNEL_SHARE * channels])
        self._record_loss = np.vstack([spectral_modes(nm, fading, RECORD_LOSS), CHANNEL_SHARE * channels])
        self.outlier = np.vstack([self.grey, smooth_loss, OUTLIER_CHANNEL_SHARE * channels])
        self._sun = spectral_modes(nm, solar, SUN, SMALLEST["sun"])
        # A filament that cools dims as 1 / wavelength.
        self._lamp = np.vstack([fading, LAMP_WINDOW_SHARE * smooth_loss])
        smooth_diffuser = 1 + spectral_covariance(nm, fading, DIFFUSER_COLOUR)
        self._diffuser = modes_of(smooth_diffuser, SMALLEST["diffuser"])
        size = nominal_discrepancy(nm) if discrepancy is None else discrepancy
        self._discrepancy = spectral_modes(nm, size, DISCREPANCY_SPECTRUM, SMALLEST["discrepancy"])

    def of(self, epochs: Epochs, known_ageing: Mapping[str, Floats] | None = None) -> list[Effect]:
        """`known_ageing` is that of an instrument model on the epochs' day, by bin."""
        found = [
            *self._ageing(epochs, known_ageing or {}),
            *self._of_the_sun(epochs),
            *self._levels(epochs),
            *self._diffusers(epochs),
        ]
        if epochs.is_record:
            found = [part for e in found for part in (e.with_details_apart() if e.scale == "loss" else [e])]
            found += self._of_the_references(epochs)
        # The discrepancy is there to widen the correction at other angles. Without any, the residuals take it up.
        if (epochs.is_record or self._has_discrepancy) and self._has_views:
            found += self._discrepancies(epochs)
        return [effect for effect in found if effect.weights.any() and effect.modes.any()]

    def shared_covariance(self, epochs: Epochs, etalon: float) -> Floats:
        """Of what is too fine for modes, and common to the paths of an epoch: the etalon and the Sun's lines."""
        sunlit, seen = epochs.of_source("sun", "unknown"), 1.0 * epochs.measured
        lines = self._lines[:, None, None] * sunlit * _left_by_index(epochs)[:, None]
        ripple = np.maximum(np.maximum(np.abs(epochs.ages), MIN_AGE) * self._etalon, etalon)[:, None] * seen
        shared = lines[..., None] * lines[..., None, :] + ripple[..., None] * ripple[..., None, :]
        return shared * (1.0 if not epochs.is_record else TRANSIENT_SHARE**2)

    def _ageing(self, epochs: Epochs, known: Mapping[str, Floats]) -> Iterator[Effect]:
        priors, ages, profile = self._priors, epochs.ages, epochs.profile
        wander = WANDER_SHARE**2 * pinned(ages, 0 * ages, WANDER_DECADES)
        ageing = modes_of(np.outer(ages, ages) + wander + MIN_AGE**2, SMALLEST["time"])
        lamp, (bench_mean, lamp_mean) = epochs.of_source("lamp"), self._expected_ageing(epochs, known)
        loss = self._record_loss if epochs.is_record else self._loss
        yield Effect("bench", _weights(epochs.measured, ageing), priors.bench_loss * loss, mean=bench_mean)
        yield Effect("lamp", _weights(lamp, ageing), priors.lamp_ageing * self._lamp, mean=lamp_mean)
        if epochs.is_record:
            walk = WALK_SHARE * modes_of(random_walk(ages), SMALLEST["time"])
            yield Effect(
                "bench", _weights(epochs.measured, walk), priors.bench_loss * loss[:WALKING_MODES], detail="course"
            )
            yield Effect("lamp", _weights(lamp, walk), priors.lamp_ageing * self._lamp[:WALKING_MODES])
            yield Effect(
                "etalon", _weights(epochs.measured, ageing[:FINE_TIME_MODES]), self._etalon * np.eye(self.grey.size)
            )
        apertures = sorted({profile.paths[path].aperture for path in epochs.paths})
        for aperture in apertures if len(apertures) > 1 else ():
            behind = epochs.on_paths(*(path for path in epochs.paths if profile.paths[path].aperture == aperture))
            yield Effect("aperture", _weights(behind, ageing), priors.aperture_loss * loss, aperture)

    def _expected_ageing(self, epochs: Epochs, known: Mapping[str, Floats]) -> tuple[Floats | None, Floats | None]:
        """The prior means of the bench and of the lamp."""
        if epochs.is_record:
            loss = -EXPECTED_LOSS_SHARE * epochs.ages[:, None] * epochs.measured
            bench = self._priors.bench_loss * self._fading ** LOSS[0].power
            lamp = self._priors.lamp_ageing * self._fading
            return np.multiply.outer(bench, loss), np.multiply.outer(lamp, loss * epochs.of_source("lamp"))
        parts = {
            name: np.multiply.outer(known[name], seen) for name, seen in epochs.ageing_parts.items() if name in known
        }
        of_lamp = parts.pop(LAMP, None)
        return np.sum(list(parts.values()), axis=0) if parts else None, of_lamp

    def _of_the_sun(self, epochs: Epochs) -> Iterator[Effect]:
        sunlit, modes = epochs.of_source("sun", "unknown"), self._priors.solar_variability * self._sun
        if not epochs.is_record:
            yield Effect("sun", sunlit[..., None], modes)
            return
        left, ages = _left_by_index(epochs), epochs.ages
        # The Sun of the reference day is an offset in every epoch.
        slow = SOLAR_CYCLE_SHARE**2 * pinned(ages, 0 * ages, WANDER_DECADES) + SOLAR_REFERENCE_SHARE**2
        index = np.nan_to_num([epoch.solar_excursion for epoch in epochs.epochs])
        index *= 2 / (np.ptp(np.r_[index, 0.0]) or 1.0)
        course = modes_of(np.outer(left, left) * slow + np.outer(index, index), SMALLEST["time"])
        yield Effect("sun", _weights(sunlit, course), modes)
        yield Effect("solar lines", _weights(sunlit, course[:FINE_TIME_MODES]), np.diag(self._lines))
        rotation = _weights(sunlit, np.where(left < 1, SUN_LEFT_BY_INDEX, SOLAR_ROTATION_SHARE)[None])
        yield Effect("sun", rotation, modes[:ROTATION_MODES], is_local=True)

    def _levels(self, epochs: Epochs) -> Iterator[Effect]:
        """A single day's level has its reference's jitter too, which a record has among the references' effects."""
        is_day, jitter = not epochs.is_record, self._priors.jitter
        variance = jitter**2 * (is_day + 1 / epochs.count)
        variance += sum(size**2 * epochs.of_source(source) for source, size in BRIGHTNESS.items())
        for path in epochs.paths:
            yield Effect("level", (np.sqrt(variance) * epochs.on_paths(path))[..., None], self.grey, path, not is_day)

    def _diffusers(self, epochs: Epochs) -> Iterator[Effect]:
        for path in epochs.paths:
            if angle := epochs.profile.paths[path].diffuser_angle:
                angles, seen_by = epochs.angle_deg(path, angle), epochs.on_paths(path)
                broad, fine = (
                    modes_of(diffuser_covariance(*angles), SMALLEST["diffuser"]),
                    modes_of(pinned(*angles, RIPPLE_LENGTH_DEG), SMALLEST["ripple"]),
                )
                yield Effect("diffuser", _weights(seen_by, broad), self._diffuser, path)
                # A day cannot tell whether it has both or one.
                detail = "detail" * epochs.is_record
                yield Effect("diffuser", _weights(seen_by, fine), RIPPLE * np.eye(self.grey.size), path, detail=detail)

    def _of_the_references(self, epochs: Epochs) -> Iterator[Effect]:
        """A reference's noise and jitter are the same in every ratio. Its noise is half the variance of one."""
        for state in epochs.reference_angles:
            own = epochs.state == state
            variance = np.nan_to_num(np.median(epochs.variance[:, own], axis=1), posinf=0.0) / 2
            size = np.hypot(self._priors.jitter, BRIGHTNESS.get(epochs.profile.state(state).source, 0.0))
            modes = np.vstack([np.diag(np.sqrt(variance)), size * self.grey])
            yield Effect("references", 1.0 * own[..., None], modes, str(state))

    def _discrepancies(self, epochs: Epochs) -> Iterator[Effect]:
        """What the model lacks may be another on each path (Kennedy and O'Hagan 2001)."""
        ages = epochs.ages
        wander = DISCREPANCY_WANDER_SHARE**2 * pinned(ages, 0 * ages, DISCREPANCY_DECADES)
        course = modes_of(np.outer(ages, ages) + wander, SMALLEST["its course"])
        for path in epochs.paths:
            yield Effect("discrepancy", _weights(epochs.on_paths(path), course), self._discrepancy, path)


def nominal_discrepancy(wavelength_nm: Floats) -> Floats:
    return DISCREPANCY * STATED_NM / wavelength_nm


def diffuser_covariance(angle_deg: Floats, reference_deg: Floats) -> Floats:
    offset_deg, bending = angle_deg - reference_deg, pinned(angle_deg, reference_deg, DIFFUSER_LENGTH_DEG)
    return DIFFUSER_PER_DEG**2 * np.outer(offset_deg, offset_deg) + DIFFUSER_BENDING**2 * bending


def _left_by_index(epochs: Epochs) -> Floats:
    """The share of the Sun's change in each epoch that its index does not tell."""
    return np.where(np.isfinite([epoch.solar_excursion for epoch in epochs.epochs]), LEFT_BY_INDEX, 1.0)


def _weights(seen_by: Floats | Mask, course: Floats) -> Floats:
    """From who sees it, by epoch and path, and modes over the epochs."""
    return seen_by[..., None] * course.T[:, None]

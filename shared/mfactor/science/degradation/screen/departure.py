"""How far a measurement lies from others of its light path, and whether noise, jitter and the Sun explain that."""

from collections.abc import Sequence
from dataclasses import dataclass
from datetime import timedelta
from functools import lru_cache, reduce
from typing import Any, NamedTuple

import numpy as np

from mfactor.arrays import Floats, Integers
from mfactor.science.degradation.model import ScannerModel
from mfactor.science.degradation.observe.observation import Observation
from mfactor.science.degradation.options import Priors
from mfactor.science.estimation.kernels import solar_shape
from mfactor.science.instrument.profile import Profile
from mfactor.science.spectra.preprocess import block_medians

# An angle may leave its course by so much, and by so much more for each day since the nearest measurement. The
# seasons move the Sun's azimuth by up to half that pace.
ANGLE_TOLERANCE_DEG, ANGLE_DEG_A_DAY = 1.5, 0.1
# The level of a sound measurement lies so many times the prior of the jitter outside its neighbours' once in years.
LEVEL_SIGMAS = 4.0
# A lamp's current jitters by up to so many times the pointing.
LAMP_JITTERS = 3.0
# Of thousands of pixels a day, none reaches so many times its noise by chance.
NOISE_SIGMAS = 6.0
# In ln(signal). A smaller departure could not put 0.5 % into a file.
SHAPE_TOLERANCE = 0.003
# The Sun's change within a day, as a share of its variability: it turns in 27 days.
SUN_A_DAY = 0.2
# In ln(signal): what all else departs from a line by within a day, while the loss is small. It grows with ln(m-factor)
# beyond the second number.
CURVATURE_A_DAY, DEEP_LOG_LOSS = 3e-4, 0.5
# With one measurement there is no line, and the trend itself is up to so many times that.
TREND_CURVATURES = 10
# Within about this distance of a masked line's centre, the Sun varies as much as at 240 nm.
LINE_CORE_NM = 3.0
# The relative noise of a pixel where the note's method has not measured it.
USUAL_NOISE = 1e-3
# The share of a pixel's noise that is left by the triangle of nine pixels.
SMOOTHED_NOISE_SHARE = 0.4
# In ln(signal). An m-factor this near a limit counts as clipped.
CLIPPING_MARGIN = 1e-3
# Uncleaned spectra are compared by the medians of blocks that have this share of their pixels.
WHOLE_BLOCK_SHARE = 0.75
# The level is taken from every so-manyth pixel, which is as good and quicker.
LEVEL_STEP_PIXELS = 4


class Departure(NamedTuple):
    """`log_signal` is by pixel, and None for a departure of the angles. `pixels` are those whose shape departs."""

    what: str
    log_signal: Floats | None
    pixels: Integers | None = None


@dataclass(frozen=True, eq=False)
class _LogResponse:
    """NaN where it says nothing. `gaps` is equal for two that have those in the same pixels."""

    values: Floats
    noise: Floats
    gaps: tuple[int, bytes, bool]


class Departures:
    def __init__(self, model: ScannerModel, priors: Priors) -> None:
        self._model, self._profile, self._priors = model, model.instrument.profile, priors
        # The Sun varies most in the depths of its lines.
        sun = solar_shape(model.wavelength_nm) * model.line_contrast
        for line in self._profile.masked_lines:
            sun += np.exp(-(((model.wavelength_nm - line.centre_nm) / LINE_CORE_NM) ** 2))
        self._sun = priors.solar_variability * sun
        # A measurement and its neighbours on both sides.
        self._response = lru_cache(maxsize=8)(self._log_response)
        self._middles: dict[frozenset[object], Integers] = {}

    def of(self, observation: Observation, others: Sequence[Observation], whom: str) -> Departure | None:
        """How `observation` lies outside the range of the others and of the line through them (ATBD eq. 31 and 33)."""
        days = _days_from(observation, others)
        gap = min(map(abs, days))
        if turn_deg(observation, others) > ANGLE_TOLERANCE_DEG + ANGLE_DEG_A_DAY * gap:
            return Departure(
                f"its angles ({observation.angles}) differ from those of {whom} ({others[-1].angles})", None
            )

        own, *theirs = responses = [self._response(found) for found in (observation, *others)]
        if not (middle := self._middle(responses)).size:
            return None
        levels = [_median(other.values[middle] - own.values[middle]) for other in theirs]
        level, source = _outside(0.0, levels), self._profile.state(observation.state).source
        # Running means move by only a share of their noise and of the jitter from one to the next.
        share = np.sqrt(self._profile.state(observation.state).independent_share(timedelta(days=gap)))
        pixels, shape = self._shape(own, theirs, levels, days, min(SUN_A_DAY * gap, 1.0) * (source != "lamp"), share)
        by_pixel = np.where(np.isfinite(own.values), level, np.nan)
        if pixels.size:
            by_pixel[pixels] += shape
            change = np.expm1(shape[np.argmax(np.abs(shape))] + level)
            where = f"in pixels {pixels[0]}-{pixels[-1]}"
            if self._profile.bands[pixels].all():
                where = f"at {', '.join(f'{nm:g}' for nm in self._profile.nominal_wavelength_nm[pixels])} nm"
            return Departure(f"its signal differs from that of {whom} by up to {change:+.1%} {where}", by_pixel, pixels)
        jitter = LEVEL_SIGMAS * self._priors.jitter * {"sun": 1.0, "lamp": LAMP_JITTERS, "unknown": np.inf}[source]
        # The noise of a spectrum's level averages out, and that of a few bands does not.
        noise = NOISE_SIGMAS * own.noise[middle].mean() / np.sqrt(middle.size) * self._profile.bands[middle].all()
        if abs(level) > max(share * np.hypot(jitter, noise), min(jitter, SHAPE_TOLERANCE)):
            what = f"its signal differs from that of {whom} by {np.expm1(level):+.1%} at all wavelengths"
            return Departure(what, by_pixel)
        return None

    def _shape(
        self,
        own: _LogResponse,
        theirs: list[_LogResponse],
        levels: list[float],
        days: list[float],
        sun_share: float,
        noise_share: float,
    ) -> tuple[Integers, Floats]:
        """The pixels that depart by more than is tolerated once the levels are equal, and by how much (ATBD eq. 31)."""
        # Only those can that lie so far from one of the others, and as a rule there are none.
        apart = np.abs(theirs[-1].values - own.values - levels[-1])
        pixels = np.flatnonzero((apart > SHAPE_TOLERANCE) & (apart > NOISE_SIGMAS * noise_share * own.noise))
        if not pixels.size:
            return pixels, np.zeros(0)
        mine, rows = own.values[pixels], np.array([other.values[pixels] for other in theirs])
        course = _course(list(rows - np.array(levels)[:, None]), days)
        shape = mine - np.minimum(np.maximum(mine, reduce(np.minimum, course)), reduce(np.maximum, course))
        # Near a limit of the m-factor, one of them may have been cut off.
        lowest, highest = -np.log(self._profile.mfactor_limits)[::-1]
        margin = max(map(abs, levels)) + CLIPPING_MARGIN
        usable = (rows.min(axis=0) > lowest + margin) & (rows.max(axis=0) < highest - margin)
        curvature = CURVATURE_A_DAY * min(map(abs, days)) * np.maximum(np.abs(mine) / DEEP_LOG_LOSS, 1)
        curvature *= 1 if len(days) > 1 else TREND_CURVATURES
        noise = NOISE_SIGMAS * noise_share * reduce(np.maximum, (found.noise[pixels] for found in (own, *theirs)))
        tolerance = np.sqrt(SHAPE_TOLERANCE**2 + noise**2 + (sun_share * self._sun[pixels]) ** 2 + curvature**2)
        beyond = usable & (np.abs(shape) > tolerance)
        return pixels[beyond], shape[beyond]

    def _middle(self, responses: Sequence[_LogResponse]) -> Integers:
        """The pixels that give the level: those in mid-spectrum, or else all bands."""
        if (key := frozenset[object](found.gaps for found in responses)) not in self._middles:
            usable = np.flatnonzero(np.isfinite(sum(found.values for found in responses)))
            spectral = usable[~self._profile.bands[usable]]
            self._middles[key] = mid_spectrum(spectral)[::LEVEL_STEP_PIXELS] if spectral.size else usable
        return self._middles[key]

    def _log_response(self, observation: Observation) -> _LogResponse:
        """Of a spectrum with its hits and drift left in, only the broad shape counts."""
        assert observation.simple_mfactor is not None
        missing = np.zeros(0, dtype=int) if observation.missing is None else observation.missing
        logs = -np.log(observation.simple_mfactor).astype(float)
        logs[~self._model.cleaned_references[observation.state].lit] = logs[missing] = np.nan
        gaps = observation.state, missing.tobytes(), bool(observation.cleaning)
        values = (
            logs
            if observation.cleaning
            else np.where(self._profile.bands, logs, block_medians(logs, WHOLE_BLOCK_SHARE))
        )
        return _LogResponse(values, noise_of(observation, self._profile), gaps)


def noise_of(observation: Observation, profile: Profile) -> Floats:
    """Of each pixel's m-factor (ATBD eq. 28)."""
    noise = (
        observation.cleaning.noise_by_pixel(profile.pixels)
        if observation.cleaning
        else np.full(profile.pixels, USUAL_NOISE)
    )
    np.multiply(noise, SMOOTHED_NOISE_SHARE, out=noise, where=profile.smoothed)
    noise[profile.bands] = profile.state(observation.state).band_noise
    return noise


def mid_spectrum(pixels: Integers) -> Integers:
    """The second quarter of them, where the mirrors and the ice matter least. Too few to quarter are all kept."""
    _, second, _, last = np.array_split(pixels, 4)
    return second if last.size else pixels


def turn_deg(observation: Observation, others: Sequence[Observation]) -> float:
    """How far its angles lie outside the course of the others'."""
    days, angles = (
        _days_from(observation, others),
        zip(*(found.angles.values for found in (observation, *others)), strict=True),
    )
    return max((abs(_outside(own, _course(theirs, days))) for own, *theirs in angles), default=0.0)


def _days_from(observation: Observation, others: Sequence[Observation]) -> list[float]:
    return [(other.time - observation.time) / timedelta(days=1) for other in others]


def _course(values: list[Any], days: Sequence[float]) -> list[Any]:
    """The values of these days and, if two lie on one side of day 0, where their line leads on that day."""
    if len(days) == 2 and days[0] * days[1] > 0:
        return [*values, values[1] - (values[1] - values[0]) * days[1] / (days[1] - days[0])]
    return values


def _outside(own: float, others: Sequence[float]) -> float:
    return own - min(max(own, min(others)), max(others))


def _median(values: Floats) -> float:
    """On some hundred values, NumPy's takes five times as long."""
    values = np.sort(values)
    return float(values[(values.size - 1) // 2] + values[values.size // 2]) / 2

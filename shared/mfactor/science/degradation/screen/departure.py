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

ANGLE_TOLERANCE_DEG, ANGLE_DEG_A_DAY = 1.5, 0.1
JITTER_SIGMAS, LAMP_JITTERS, NOISE_SIGMAS = 4.0, 3.0, 6.0
SHAPE_TOLERANCE = 0.003
# The Sun's change within a day, as a share of its variability, and that of all else which a line does not follow.
SUN_A_DAY, BENDING_A_DAY = 0.2, 3e-4
LINE_WINGS_NM = 3.0
USUAL_NOISE, SMOOTHED_NOISE = 1e-3, 0.4


class Departure(NamedTuple):
    """`log_signal` is by pixel, and None for a departure of the angles."""

    what: str
    log_signal: Floats | None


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
            sun += np.exp(-(((model.wavelength_nm - line.centre_nm) / LINE_WINGS_NM) ** 2))
        self._sun = priors.solar_variability * sun
        self._response = lru_cache(maxsize=8)(self._log_response)
        self._middles: dict[frozenset[object], Integers] = {}

    def of(self, seen: Observation, others: Sequence[Observation], whom: str) -> Departure | None:
        """How `seen` lies outside the range of the others and of the line through them."""
        days = _days_from(seen, others)
        gap = min(map(abs, days))
        if turn_deg(seen, others) > ANGLE_TOLERANCE_DEG + ANGLE_DEG_A_DAY * gap:
            return Departure(f"its angles ({seen.angles}) differ from those of {whom} ({others[-1].angles})", None)

        own, *theirs = responses = [self._response(found) for found in (seen, *others)]
        if not (middle := self._middle(responses)).size:
            return None
        levels = [_median(other.values[middle] - own.values[middle]) for other in theirs]
        level, source = _outside(0.0, levels), self._profile.state(seen.state).source
        # Running means move by only a share of their noise and of the jitter from one to the next.
        share = np.sqrt(self._profile.state(seen.state).independent_share(timedelta(days=gap)))
        pixels, shape = self._shape(own, theirs, levels, days, min(SUN_A_DAY * gap, 1.0) * (source != "lamp"), share)
        by_pixel = np.where(np.isfinite(own.values), level, np.nan)
        if pixels.size:
            by_pixel[pixels] += shape
            change = np.expm1(shape[np.argmax(np.abs(shape))] + level)
            where = f"in pixels {pixels[0]}-{pixels[-1]}"
            if self._profile.bands[pixels].all():
                where = f"at {', '.join(f'{nm:g}' for nm in self._profile.nominal_wavelength_nm[pixels])} nm"
            return Departure(f"its signal differs from that of {whom} by up to {change:+.1%} {where}", by_pixel)
        jitter = JITTER_SIGMAS * self._priors.jitter * {"sun": 1.0, "lamp": LAMP_JITTERS, "unknown": np.inf}[source]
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
        """The pixels that depart by more than is tolerated once the levels are equal, and by how much."""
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
        margin = max(map(abs, levels)) + 1e-3
        usable = (rows.min(axis=0) > lowest + margin) & (rows.max(axis=0) < highest - margin)
        # With one measurement before it, there is no line, and all change since counts.
        bending = BENDING_A_DAY * min(map(abs, days)) * (1 if len(days) > 1 else 10) * np.maximum(2 * np.abs(mine), 1)
        noise = NOISE_SIGMAS * noise_share * reduce(np.maximum, (found.noise[pixels] for found in (own, *theirs)))
        tolerance = np.sqrt(SHAPE_TOLERANCE**2 + noise**2 + (sun_share * self._sun[pixels]) ** 2 + bending**2)
        beyond = usable & (np.abs(shape) > tolerance)
        return pixels[beyond], shape[beyond]

    def _middle(self, responses: Sequence[_LogResponse]) -> Integers:
        """The level is taken where the mirrors and the ice matter least: in mid-spectrum, or else in all bands."""
        if (key := frozenset[object](found.gaps for found in responses)) not in self._middles:
            usable = np.flatnonzero(np.isfinite(sum(found.values for found in responses)))
            spectral = usable[~self._profile.bands[usable]]
            self._middles[key] = np.array_split(spectral, 4)[1][::4] if spectral.size > 3 else usable
        return self._middles[key]

    def _log_response(self, seen: Observation) -> _LogResponse:
        """Of a spectrum with its hits and drift left in, only the broad shape counts."""
        assert seen.simple_mfactor is not None
        missing = np.zeros(0, dtype=int) if seen.missing is None else seen.missing
        logs = -np.log(seen.simple_mfactor).astype(float)
        logs[~self._model.cleaned_references[seen.state].lit] = logs[missing] = np.nan
        gaps = seen.state, missing.tobytes(), bool(seen.cleaning)
        values = logs if seen.cleaning else np.where(self._profile.bands, logs, block_medians(logs, 0.75))
        return _LogResponse(values, noise_of(seen, self._profile), gaps)


def noise_of(seen: Observation, profile: Profile) -> Floats:
    """Of each pixel's m-factor."""
    noise = seen.cleaning.noise_by_pixel(profile.pixels) if seen.cleaning else np.full(profile.pixels, USUAL_NOISE)
    np.multiply(noise, SMOOTHED_NOISE, out=noise, where=profile.smoothed)
    noise[profile.bands] = profile.state(seen.state).band_noise
    return noise


def turn_deg(seen: Observation, others: Sequence[Observation]) -> float:
    """How far its angles lie outside the course of the others'."""
    days, angles = _days_from(seen, others), zip(*(found.angles.values for found in (seen, *others)), strict=True)
    return max((abs(_outside(own, _course(theirs, days))) for own, *theirs in angles), default=0.0)


def _days_from(seen: Observation, others: Sequence[Observation]) -> list[float]:
    return [(other.time - seen.time) / timedelta(days=1) for other in others]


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

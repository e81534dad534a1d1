"""Judge each measurement beside its state's usual angles and its neighbours in time.

A lone outlier is left out. A change that lasts, or may be the start of one, is kept and named, and so reaches the gate.
"""

from collections.abc import Iterable, Sequence
from dataclasses import dataclass, replace
from datetime import date, timedelta
from functools import lru_cache, partial, reduce
from typing import Literal

import numpy as np

from mfactor.arrays import Floats
from mfactor.science.degradation.day import Observation, ScannerDay
from mfactor.science.degradation.mending import with_lasting_pixels, with_missing_pixels
from mfactor.science.degradation.model import ScannerModel
from mfactor.science.degradation.options import Priors
from mfactor.science.degradation.robust.priors import solar_shape
from mfactor.science.instrument.profile import PathName, Profile
from mfactor.science.spectra.preprocess import block_medians

# Further apart, two measurements say too little about each other. The lamp's may be a fortnight apart.
NEIGHBOUR_GAP = timedelta(days=16)
ANGLE_TOLERANCE_DEG, ANGLE_DEG_A_DAY = 1.5, 0.1
# Where angles run smoothly, a smaller step is named too. A degree moves the ultraviolet by up to 1 %.
SLIGHT_TURN_DEG = 0.4
JITTER_SIGMAS, LAMP_JITTERS, NOISE_SIGMAS = 4.0, 3.0, 6.0
SHAPE_TOLERANCE = 0.003
# The Sun's change within a day, as a share of its variability, and that of all else which a line does not follow.
SUN_A_DAY, BENDING_A_DAY = 0.2, 3e-4
LINE_WINGS_NM = 3.0
USUAL_NOISE, SMOOTHED_NOISE = 1e-3, 0.4


@dataclass(frozen=True)
class Finding:
    """An "outlier" is left out. A "jump" is kept, and so are "angles" that are unusual again and again."""

    kind: Literal["outlier", "jump", "angles"]
    day: date
    path: PathName
    measurement: str
    what: str


@dataclass(frozen=True, eq=False)
class Screened:
    days: list[ScannerDay]
    findings: list[Finding]


def screen(days: Iterable[ScannerDay], model: ScannerModel, priors: Priors) -> Screened:
    """The days without their outliers and the fits that rest on those, and with missing and lasting pixels put back."""
    days, screen = sorted(days, key=lambda day: day.day), _Screen(model, priors)
    kept: dict[tuple[date, PathName], Observation] = {}
    findings: list[Finding] = []
    for path in model.instrument.profile.measured:
        series = [seen for day in days if (seen := day.observation(path))]
        if all(seen.simple_mfactor is not None for seen in series):
            series = screen.sound(series, findings)
        kept |= {(seen.time.date(), path): seen for seen in series}
    screened = []
    for day in days:
        observations = tuple(kept[key] for seen in day.observations if (key := (day.day, seen.path)) in kept)
        is_whole = len(observations) == len(day.observations)
        screened.append(replace(day, observations=observations, fit=day.fit if is_whole else None))
    return Screened(screened, sorted(findings, key=lambda finding: finding.day))


class _Screen:
    def __init__(self, model: ScannerModel, priors: Priors) -> None:
        self._model, self._instrument, self._profile, self._priors = (
            model,
            model.instrument,
            model.instrument.profile,
            priors,
        )
        # The Sun varies most in the depths of its lines.
        self._sun = priors.solar_variability * solar_shape(model.wavelength_nm) * model.line_contrast
        for line in self._profile.masked_lines:
            self._sun += priors.solar_variability * np.exp(
                -(((model.wavelength_nm - line.centre_nm) / LINE_WINGS_NM) ** 2)
            )
        self._noise = lru_cache(maxsize=4)(partial(noise_of, profile=self._profile))
        self._logs: dict[Observation, Floats] = {}

    def sound(self, series: Sequence[Observation], findings: list[Finding]) -> list[Observation]:
        def note(kind: Literal["outlier", "jump", "angles"], seen: Observation, what: str) -> None:
            findings.append(Finding(kind, seen.time.date(), seen.path, seen.name, what))

        series = [with_lasting_pixels(seen, self._beside(series, n), self._profile) for n, seen in enumerate(series)]
        unusual = [self._instrument.unusual_angles(seen.state, seen.angles) for seen in series]
        kept = []
        for number, seen in enumerate(series):
            others = unusual[max(number - 1, 0) : number] + unusual[number + 1 : number + 2]
            if problem := unusual[number]:
                note("angles" if any(others) or not others else "outlier", seen, problem)
            if not problem or any(others) or not others:
                kept.append(seen)
        series, kept = kept, []
        for number, seen in enumerate(series):
            beside = self._beside(series, number)
            if len(beside) == 2 and (problem := self._departure(seen, beside, "its neighbours")):
                note("outlier", seen, problem)
            else:
                kept.append(seen)
        befores = [[o for o in kept[max(n - 2, 0) : n] if self._are_neighbours(o, seen)] for n, seen in enumerate(kept)]
        turns = [_turn(seen, before) if len(before) == 2 else 0.0 for seen, before in zip(kept, befores, strict=True)]
        for number, (seen, before) in enumerate(zip(kept, befores, strict=True)):
            if before and (problem := self._departure(seen, before, "the measurements before it")):
                note("jump", seen, problem)
            elif turns[number] > max(SLIGHT_TURN_DEG, 3 * max(turns[max(number - 5, 0) : number], default=0.0)):
                note(
                    "jump",
                    seen,
                    f"its angles ({seen.angles}) leave the course of those before it ({before[-1].angles})",
                )
        self._logs.clear()
        return [
            with_missing_pixels(seen, self._beside(kept, n), self._profile, self._instrument.keydata.bad_pixels)
            for n, seen in enumerate(kept)
        ]

    def _beside(self, series: Sequence[Observation], number: int) -> list[Observation]:
        others = [*series[max(number - 1, 0) : number], *series[number + 1 : number + 2]]
        return [other for other in others if self._are_neighbours(other, series[number])]

    def _are_neighbours(self, one: Observation, other: Observation) -> bool:
        cycle = self._instrument.ice_cycle
        return abs(one.time - other.time) <= NEIGHBOUR_GAP and cycle(one.orbit) == cycle(other.orbit)

    def _departure(self, seen: Observation, others: Sequence[Observation], whom: str) -> str | None:
        """How `seen` lies outside the range of the others and of the line through them."""
        days = np.array([(other.time - seen.time) / timedelta(days=1) for other in others])
        gap = float(np.abs(days).min())
        if _turn(seen, others) > ANGLE_TOLERANCE_DEG + ANGLE_DEG_A_DAY * gap:
            return f"its angles ({seen.angles}) differ from those of {whom} ({others[-1].angles})"

        own, theirs = self._log_response(seen), np.array([self._log_response(other) for other in others])
        usable = np.isfinite(own + theirs.sum(axis=0))
        if not usable.any():
            return None
        # The level is taken where the mirrors and the ice matter least: in the middle of the spectrum.
        middle = np.array_split(np.flatnonzero(usable), 4)[1 if usable.sum() > 3 else 0][::4]
        levels = np.median(theirs[:, middle] - own[middle], axis=1)
        level, source = (
            float(_outside(np.zeros(1), levels[:, None], days, False)[0]),
            self._profile.state(seen.state).source,
        )
        jitter = JITTER_SIGMAS * self._priors.jitter * {"sun": 1.0, "lamp": LAMP_JITTERS, "unknown": np.inf}[source]
        # Near a limit of the m-factor, one of them may have been cut off.
        lowest, highest = -np.log(self._profile.mfactor_limits)[::-1]
        margin = np.abs(levels).max() + 1e-3
        usable &= (theirs.min(axis=0) > lowest + margin) & (theirs.max(axis=0) < highest - margin)
        shape = np.where(usable, _outside(own, theirs - levels[:, None], days), 0.0)
        sun = SUN_A_DAY * np.sqrt(gap) * self._sun * (source != "lamp")
        # With one measurement before it, there is no line, and all change since counts.
        bending = BENDING_A_DAY * gap * (1 if len(others) > 1 else 10) * np.maximum(np.abs(np.nan_to_num(own)) * 2, 1)
        noise = reduce(np.maximum, map(self._noise, (seen, *others)))
        tolerance = np.sqrt(SHAPE_TOLERANCE**2 + (NOISE_SIGMAS * noise) ** 2 + sun**2 + bending**2)
        if (beyond := np.abs(shape) > tolerance).any():
            worst = int(np.argmax(np.abs(shape) * beyond))
            first, last = np.flatnonzero(beyond)[[0, -1]]
            change = np.expm1(shape[worst] + level)
            return f"its signal differs from that of {whom} by up to {change:+.1%} in pixels {first}-{last}"
        if abs(level) > jitter:
            return f"its signal differs from that of {whom} by {np.expm1(level):+.1%} at all wavelengths"
        return None

    def _log_response(self, seen: Observation) -> Floats:
        """NaN where it says nothing. Of a spectrum with its hits and drift left in, only the broad shape counts."""
        if seen not in self._logs:
            assert seen.simple_mfactor is not None
            mfactor = seen.simple_mfactor
            usable = self._model.cleaned_references[seen.state].lit.copy()
            usable[seen.missing if seen.missing is not None else []] = False
            logs = np.where(usable, -np.log(mfactor), np.nan).astype(float)
            self._logs[seen] = logs if seen.cleaning else block_medians(logs, 0.75)
        return self._logs[seen]


def noise_of(seen: Observation, profile: Profile) -> Floats:
    """Of each pixel's m-factor."""
    smoothing = profile.by_pixel([SMOOTHED_NOISE if channel.smoothed else 1.0 for channel in profile.channels])
    return smoothing * (seen.cleaning.noise_by_pixel(profile.pixels) if seen.cleaning else USUAL_NOISE)


def _turn(seen: Observation, others: Sequence[Observation]) -> float:
    """How far its angles lie outside the course of the others', in degrees."""
    days = np.array([(other.time - seen.time) / timedelta(days=1) for other in others])
    theirs = np.array([other.angles.values for other in others])
    return float(np.abs(_outside(np.array(seen.angles.values), theirs, days)).max(initial=0))


def _outside(own: Floats, others: Floats, days: Floats, with_line: bool = True) -> Floats:
    """How far `own` lies above or below the others. `days` are their times, counted from its own."""
    if with_line and len(days) == 2 and days[0] * days[1] > 0:
        others = np.vstack([others, others[1] - (others[1] - others[0]) * days[1] / (days[1] - days[0])])
    return own - np.minimum(np.maximum(own, others.min(axis=0)), others.max(axis=0))

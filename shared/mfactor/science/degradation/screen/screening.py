"""Judge each measurement beside its state's usual angles and its neighbours in time (ATBD section 10).

A lone outlier is left out, or mended if it is a particle hit. A change that lasts, or may be the start of one, is
kept and named, and so reaches the gate.
"""

from collections.abc import Collection, Iterable, Sequence
from dataclasses import dataclass, field, replace
from datetime import date, timedelta
from typing import Literal

import numpy as np

from mfactor.arrays import Floats
from mfactor.science.degradation.estimate.day import ScannerDay
from mfactor.science.degradation.model import ScannerModel
from mfactor.science.degradation.observe.observation import Observation
from mfactor.science.degradation.options import Priors
from mfactor.science.degradation.screen.departure import Departure, Departures, turn_deg
from mfactor.science.degradation.screen.mending import with_missing_bands, with_missing_pixels, with_persistent_pixels
from mfactor.science.instrument.profile import PathName
from mfactor.science.spectra.hits import WINDOW_PIXELS

# Further apart, two measurements say too little about each other. The lamp's may be a fortnight apart.
NEIGHBOUR_GAP = timedelta(days=16)
# Where angles run smoothly, a smaller step is named too. A degree moves the ultraviolet by up to 1 %.
SLIGHT_TURN_DEG = 0.4
# Angles run smoothly if a step is so many times the largest of so many before it.
SMOOTH_TURNS, TURN_POINTS = 3, 5
# A line is followed for at most so many times the distance of its two points, as it magnifies their noise.
MAX_LEVER = 1.5

Kind = Literal["outlier", "jump", "angles"]


@dataclass(frozen=True)
class Anomaly:
    """An "outlier" is left out. A "jump" is kept, and so are "angles" that are unusual again and again.

    `departure` is how far ln(signal) of each pixel lies from what was expected, unless the angles are at fault.
    `back` is the day on which the series has returned from a jump.
    """

    kind: Kind
    day: date
    path: PathName
    measurement: str
    what: str
    departure: Floats | None = field(default=None, compare=False)
    back: date | None = None


@dataclass(frozen=True, eq=False)
class Screened:
    days: list[ScannerDay]
    findings: list[Anomaly]

    def without(self, names: Collection[str]) -> list[ScannerDay]:
        """The days without these measurements and the fits that rest on them, or without the fits so named."""
        days = []
        for day in self.days:
            kept = tuple(observation for observation in day.observations if observation.name not in names)
            is_whole = len(kept) == len(day.observations) and fit_name(day.day) not in names
            days.append(day if is_whole else replace(day, observations=kept, fit=None))
        return days


def fit_name(day: date) -> str:
    return f"the fit of {day}"


def screen(days: Iterable[ScannerDay], model: ScannerModel, priors: Priors) -> Screened:
    """The days without their outliers and the fits that rest on those, and with missing and lasting pixels put back."""
    days, screen = sorted(days, key=lambda day: day.day), _Screen(model, priors)
    kept: dict[tuple[date, PathName], Observation] = {}
    findings: list[Anomaly] = []
    for path in model.instrument.profile.measured:
        series = [observation for day in days if (observation := day.observation(path))]
        if all(observation.simple_mfactor is not None for observation in series):
            series = screen.sound(series, findings)
        kept |= {(observation.time.date(), path): observation for observation in series}
    screened = []
    for day in days:
        observations = tuple(
            kept[key] for observation in day.observations if (key := (day.day, observation.path)) in kept
        )
        is_whole = len(observations) == len(day.observations)
        screened.append(replace(day, observations=observations, fit=day.fit if is_whole else None))
    return Screened(screened, sorted(findings, key=lambda finding: finding.day))


def _anomaly(kind: Kind, observation: Observation, what: str, departure: Floats | None = None) -> Anomaly:
    return Anomaly(kind, observation.time.date(), observation.path, observation.name, what, departure)


class _Screen:
    def __init__(self, model: ScannerModel, priors: Priors) -> None:
        self._instrument, self._profile = model.instrument, model.instrument.profile
        self._model, self._departure = model, Departures(model, priors).of

    def sound(self, series: Sequence[Observation], findings: list[Anomaly]) -> list[Observation]:
        series = [
            with_persistent_pixels(observation, self._beside(series, n), self._profile)
            for n, observation in enumerate(series)
        ]
        unusual = [self._instrument.unusual_angles(observation.state, observation.angles) for observation in series]
        kept = []
        for number, observation in enumerate(series):
            others = unusual[max(number - 1, 0) : number] + unusual[number + 1 : number + 2]
            if problem := unusual[number]:
                findings.append(_anomaly("angles" if any(others) or not others else "outlier", observation, problem))
            if not problem or any(others) or not others:
                kept.append(observation)
        series, kept = kept, []
        for number, observation in enumerate(series):
            beside = self._beside(series, number)
            departure = self._departure(observation, beside, "its neighbours") if len(beside) == 2 else None
            if not departure:
                kept.append(observation)
            elif mended := self._without_hit(observation, beside, departure):
                kept.append(mended)
            else:
                findings.append(_anomaly("outlier", observation, departure.what, departure.log_signal))
        findings += self._jumps(kept)
        kept = with_missing_bands(kept, self._profile)
        return [self._filled(observation, self._beside(kept, n)) for n, observation in enumerate(kept)]

    def _filled(self, observation: Observation, beside: Sequence[Observation]) -> Observation:
        bad = self._instrument.keydata.bad_pixels.on(observation.time.date())
        lit = self._model.cleaned_references[observation.state].lit
        return with_missing_pixels(observation, beside, self._profile, bad | ~lit)

    def _without_hit(
        self, observation: Observation, beside: Sequence[Observation], departure: Departure
    ) -> Observation | None:
        """A departure as narrow as a particle hit is one that cleaning has missed. It costs only those pixels."""
        profile, pixels, reach = self._profile, departure.pixels, self._profile.smoothing_pixels - 1
        if pixels is None or profile.bands[pixels].any() or pixels[-1] - pixels[0] >= WINDOW_PIXELS // 2 + reach:
            return None
        hit = np.arange(max(pixels[0] - reach, 0), min(pixels[-1] + reach + 1, profile.pixels))
        mended = replace(self._filled(replace(observation, missing=hit), beside), missing=observation.missing)
        return None if self._departure(mended, beside, "") else mended

    def _jumps(self, series: Sequence[Observation]) -> list[Anomaly]:
        """A measurement that returns to the course which the last jump has left is sound, and ends that jump."""
        befores = [self._before(series, number) for number in range(len(series))]
        turns = [turn_deg(s, before) if len(before) == 2 else 0.0 for s, before in zip(series, befores, strict=True)]
        found: list[Anomaly] = []
        jump: tuple[int, int] | None = None
        for number, (observation, before) in enumerate(zip(series, befores, strict=True)):
            departure = self._departure(observation, before, "the measurements before it") if before else None
            if jump and (departure or number == jump[0] + 1) and self._continues(observation, befores[jump[0]]):
                found[jump[1]], jump = replace(found[jump[1]], back=observation.time.date()), None
            elif departure:
                jump = number, len(found)
                found.append(_anomaly("jump", observation, departure.what, departure.log_signal))
            elif turns[number] > max(SLIGHT_TURN_DEG, SMOOTH_TURNS * max(turns[:number][-TURN_POINTS:], default=0.0)):
                what = f"its angles ({observation.angles}) leave the course of those before it ({before[-1].angles})"
                found.append(_anomaly("jump", observation, what))
        return found

    def _continues(self, observation: Observation, earlier: Sequence[Observation]) -> bool:
        return self._are_neighbours(earlier[-1], observation) and not self._departure(observation, earlier, "")

    def _before(self, series: Sequence[Observation], number: int) -> list[Observation]:
        """The last two, but far enough apart that their line does not magnify their noise."""
        observation, near = series[number], []
        for other in reversed(series[:number]):
            if not self._are_neighbours(other, observation):
                break
            near.append(other)
            if len(near) > 1 and MAX_LEVER * (near[0].time - other.time) >= observation.time - near[0].time:
                return [other, near[0]]
        return near[:1]

    def _beside(self, series: Sequence[Observation], number: int) -> list[Observation]:
        others = [*series[max(number - 1, 0) : number], *series[number + 1 : number + 2]]
        return [other for other in others if self._are_neighbours(other, series[number])]

    def _are_neighbours(self, one: Observation, other: Observation) -> bool:
        cycle = self._instrument.ice_cycle
        in_one_cycle = cycle(one.orbit, one.time.date()) == cycle(other.orbit, other.time.date())
        return in_one_cycle and abs(one.time - other.time) <= NEIGHBOUR_GAP

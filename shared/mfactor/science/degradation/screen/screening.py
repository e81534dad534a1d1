"""Judge each measurement beside its state's usual angles and its neighbours in time.

A lone outlier is left out. A change that lasts, or may be the start of one, is kept and named, and so reaches the gate.
"""

from collections.abc import Collection, Iterable, Sequence
from dataclasses import dataclass, field, replace
from datetime import date, timedelta
from typing import Literal

from mfactor.arrays import Floats
from mfactor.science.degradation.estimate.day import ScannerDay
from mfactor.science.degradation.model import ScannerModel
from mfactor.science.degradation.observe.observation import Observation
from mfactor.science.degradation.options import Priors
from mfactor.science.degradation.screen.departure import Departures, turn_deg
from mfactor.science.degradation.screen.mending import with_missing_bands, with_missing_pixels, with_persistent_pixels
from mfactor.science.instrument.profile import PathName

# Further apart, two measurements say too little about each other. The lamp's may be a fortnight apart.
NEIGHBOUR_GAP = timedelta(days=16)
# Where angles run smoothly, a smaller step is named too. A degree moves the ultraviolet by up to 1 %.
SLIGHT_TURN_DEG = 0.4
# A line is followed for at most so many times the distance of its two points.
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
            kept = tuple(seen for seen in day.observations if seen.name not in names)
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


def _anomaly(kind: Kind, seen: Observation, what: str, departure: Floats | None = None) -> Anomaly:
    return Anomaly(kind, seen.time.date(), seen.path, seen.name, what, departure)


class _Screen:
    def __init__(self, model: ScannerModel, priors: Priors) -> None:
        self._instrument, self._profile = model.instrument, model.instrument.profile
        self._departure = Departures(model, priors).of

    def sound(self, series: Sequence[Observation], findings: list[Anomaly]) -> list[Observation]:
        series = [with_persistent_pixels(seen, self._beside(series, n), self._profile) for n, seen in enumerate(series)]
        unusual = [self._instrument.unusual_angles(seen.state, seen.angles) for seen in series]
        kept = []
        for number, seen in enumerate(series):
            others = unusual[max(number - 1, 0) : number] + unusual[number + 1 : number + 2]
            if problem := unusual[number]:
                findings.append(_anomaly("angles" if any(others) or not others else "outlier", seen, problem))
            if not problem or any(others) or not others:
                kept.append(seen)
        series, kept = kept, []
        for number, seen in enumerate(series):
            beside = self._beside(series, number)
            if len(beside) == 2 and (departure := self._departure(seen, beside, "its neighbours")):
                findings.append(_anomaly("outlier", seen, *departure))
            else:
                kept.append(seen)
        findings += self._jumps(kept)
        bad, kept = self._instrument.keydata.bad_pixels, with_missing_bands(kept, self._profile)
        return [
            with_missing_pixels(seen, self._beside(kept, n), self._profile, bad.on(seen.time.date()))
            for n, seen in enumerate(kept)
        ]

    def _jumps(self, series: Sequence[Observation]) -> list[Anomaly]:
        """A measurement that returns to the course which the last jump has left is sound, and ends that jump."""
        befores = [self._before(series, number) for number in range(len(series))]
        turns = [turn_deg(s, before) if len(before) == 2 else 0.0 for s, before in zip(series, befores, strict=True)]
        found: list[Anomaly] = []
        jump: tuple[int, int] | None = None
        for number, (seen, before) in enumerate(zip(series, befores, strict=True)):
            departure = self._departure(seen, before, "the measurements before it") if before else None
            if jump and (departure or number == jump[0] + 1) and self._continues(seen, befores[jump[0]]):
                found[jump[1]], jump = replace(found[jump[1]], back=seen.time.date()), None
            elif departure:
                jump = number, len(found)
                found.append(_anomaly("jump", seen, *departure))
            elif turns[number] > max(SLIGHT_TURN_DEG, 3 * max(turns[max(number - 5, 0) : number], default=0.0)):
                what = f"its angles ({seen.angles}) leave the course of those before it ({before[-1].angles})"
                found.append(_anomaly("jump", seen, what))
        return found

    def _continues(self, seen: Observation, earlier: Sequence[Observation]) -> bool:
        return self._are_neighbours(earlier[-1], seen) and not self._departure(seen, earlier, "")

    def _before(self, series: Sequence[Observation], number: int) -> list[Observation]:
        """The last two, but far enough apart that their line does not magnify their noise."""
        seen, near = series[number], []
        for other in reversed(series[:number]):
            if not self._are_neighbours(other, seen):
                break
            near.append(other)
            if len(near) > 1 and MAX_LEVER * (near[0].time - other.time) >= seen.time - near[0].time:
                return [other, near[0]]
        return near[:1]

    def _beside(self, series: Sequence[Observation], number: int) -> list[Observation]:
        others = [*series[max(number - 1, 0) : number], *series[number + 1 : number + 2]]
        return [other for other in others if self._are_neighbours(other, series[number])]

    def _are_neighbours(self, one: Observation, other: Observation) -> bool:
        cycle = self._instrument.ice_cycle
        in_one_cycle = cycle(one.orbit, one.time.date()) == cycle(other.orbit, other.time.date())
        return in_one_cycle and abs(one.time - other.time) <= NEIGHBOUR_GAP

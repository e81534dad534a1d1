"""Judge each measurement beside its state's usual angles and its neighbours in time.

A lone outlier is left out. A change that lasts, or may be the start of one, is kept and named, and so reaches the gate.
"""

from collections.abc import Collection, Iterable, Sequence
from dataclasses import dataclass, field, replace
from datetime import date, timedelta
from typing import Literal

from mfactor.arrays import Floats
from mfactor.science.degradation.day import Observation, ScannerDay
from mfactor.science.degradation.departure import Departure, Departures, turn_deg
from mfactor.science.degradation.mending import with_lasting_pixels, with_missing_bands, with_missing_pixels
from mfactor.science.degradation.model import ScannerModel
from mfactor.science.degradation.options import Priors
from mfactor.science.instrument.profile import PathName

# Further apart, two measurements say too little about each other. The lamp's may be a fortnight apart.
NEIGHBOUR_GAP = timedelta(days=16)
# Where angles run smoothly, a smaller step is named too. A degree moves the ultraviolet by up to 1 %.
SLIGHT_TURN_DEG = 0.4
# A line is followed for at most so many times the distance of its two points.
MAX_LEVER = 1.5


@dataclass(frozen=True)
class Anomaly:
    """An "outlier" is left out. A "jump" is kept, and so are "angles" that are unusual again and again.

    `departure` is how far ln(signal) of each pixel lies from what was expected, unless the angles are at fault.
    `back` is the day on which the series has returned from a jump.
    """

    kind: Literal["outlier", "jump", "angles"]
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


class _Screen:
    def __init__(self, model: ScannerModel, priors: Priors) -> None:
        self._instrument, self._profile = model.instrument, model.instrument.profile
        self._departure = Departures(model, priors).of

    def sound(self, series: Sequence[Observation], findings: list[Anomaly]) -> list[Observation]:
        def note(kind: Literal["outlier", "jump", "angles"], seen: Observation, found: str | Departure) -> None:
            what, size = (found, None) if isinstance(found, str) else found
            findings.append(Anomaly(kind, seen.time.date(), seen.path, seen.name, what, size))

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
            if len(beside) == 2 and (departure := self._departure(seen, beside, "its neighbours")):
                note("outlier", seen, departure)
            else:
                kept.append(seen)
        befores = [self._before(kept, number) for number in range(len(kept))]
        turns = [
            turn_deg(seen, before) if len(before) == 2 else 0.0 for seen, before in zip(kept, befores, strict=True)
        ]
        left: list[Observation] = []
        for number, (seen, before) in enumerate(zip(kept, befores, strict=True)):
            if before and (departure := self._departure(seen, before, "the measurements before it")):
                # One that returns to the course which the last jump has left is sound.
                is_back = left and self._are_neighbours(left[-1], seen) and not self._departure(seen, left, "")
                left = [] if is_back else before
                if is_back:
                    jump = max(n for n, found in enumerate(findings) if found.kind == "jump")
                    findings[jump] = replace(findings[jump], back=seen.time.date())
                else:
                    note("jump", seen, departure)
            elif turns[number] > max(SLIGHT_TURN_DEG, 3 * max(turns[max(number - 5, 0) : number], default=0.0)):
                note(
                    "jump",
                    seen,
                    f"its angles ({seen.angles}) leave the course of those before it ({before[-1].angles})",
                )
        bad, kept = self._instrument.keydata.bad_pixels, with_missing_bands(kept, self._profile)
        return [
            with_missing_pixels(seen, self._beside(kept, n), self._profile, bad.on(seen.time.date()))
            for n, seen in enumerate(kept)
        ]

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

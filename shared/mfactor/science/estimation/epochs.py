"""The measurements of a fit, as epochs: a day, or a normal point (ATBD eq. 1 and 2)."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import Self

import numpy as np

from mfactor.arrays import Floats, Integers, Mask
from mfactor.science.degradation.model import ScannerModel
from mfactor.science.estimation.forward import Ray
from mfactor.science.instrument.geometry import Angles
from mfactor.science.instrument.profile import DAYS_A_DECADE, PathName, Profile

# The name of the lamp among the parts that age.
LAMP = "lamp"


def aperture_name(aperture: str) -> str:
    return f"{aperture} aperture"


@dataclass(frozen=True, eq=False)
class Mean:
    """Of one state in one epoch. `count` is how many independent measurements it is worth.

    `value` and `variance` are by bin, and the variance is that of one measurement over its reference. `contrast` is
    that of `Bins.contrast`. A day has none, as its stray light has been taken out.
    """

    state: int
    angles: Angles
    value: Floats
    variance: Floats
    count: float = 1.0
    contrast: Floats | tuple[None, None] = (None, None)


@dataclass(frozen=True, eq=False)
class Epoch:
    """`day` counts as `date.toordinal` does. `solar_excursion` is the index less that of the reference day."""

    day: float
    means: Mapping[PathName, Mean]
    solar_excursion: float = np.nan


@dataclass(frozen=True, eq=False)
class Epochs:
    """Arrays by bin, epoch and path, or by the last two. Where a path was not measured, `state` is -1.

    In a record, the references' noise and jitter are effects that the epochs share. A day has them in its own.
    """

    profile: Profile
    epochs: tuple[Epoch, ...]
    paths: tuple[PathName, ...]
    reference_angles: dict[int, Angles]
    state: Integers
    count: Floats
    value: Floats
    variance: Floats
    is_record: bool

    @classmethod
    def of(cls, epochs: Sequence[Epoch], model: ScannerModel, is_record: bool = False) -> Self:
        profile = model.instrument.profile
        paths = tuple(path for path in profile.measured if any(path in epoch.means for epoch in epochs))
        shape = next(iter(epochs[0].means.values())).value.size, len(epochs), len(paths)
        state, count, value, variance = (
            np.full(shape[1:], -1),
            np.ones(shape[1:]),
            np.zeros(shape),
            np.full(shape, np.inf),
        )
        for number, epoch in enumerate(epochs):
            for path, mean in epoch.means.items():
                place = number, paths.index(path)
                state[place], count[place] = mean.state, mean.count
                value[:, *place], variance[:, *place] = mean.value, mean.variance
        angles = {s: model.instrument.angles(m) for s, m in model.references.items() if s in state}
        return cls(profile, tuple(epochs), paths, angles, state, count, value, variance, is_record)

    @cached_property
    def days(self) -> Floats:
        return np.array([epoch.day for epoch in self.epochs])

    @cached_property
    def ages(self) -> Floats:
        return (self.days - self.profile.reference_day.toordinal()) / DAYS_A_DECADE

    @cached_property
    def measured(self) -> Mask:
        return self.state >= 0

    @cached_property
    def present(self) -> Mask:
        return np.isfinite(self.variance)

    @cached_property
    def rays(self) -> list[Ray]:
        """Those of the measurements, in the order of `measured`, and then those of the references."""
        own = [
            Ray(path, epoch.means[path].angles, age, contrast=epoch.means[path].contrast[0])
            for epoch, age in zip(self.epochs, self.ages.tolist(), strict=True)
            for path in self.paths
            if path in epoch.means
        ]
        contrasts = {mean.state: mean.contrast[1] for epoch in self.epochs for mean in epoch.means.values()}
        return own + [
            Ray(self.profile.state(state).path, angles, 0.0, contrast=contrasts[state])
            for state, angles in self.reference_angles.items()
        ]

    def against_references(self, by_ray: Floats) -> Floats:
        """Each measurement's less its reference's, from ray and bin to bin, epoch and path. Further axes stay last."""
        found = np.zeros((by_ray.shape[1], *self.state.shape, *by_ray.shape[2:]))
        change = by_ray[self._reference_of]
        # In place, as a record's Jacobian is large.
        found[:, self.measured] = np.subtract(by_ray[: len(change)], change, out=change).swapaxes(0, 1)
        return found

    @cached_property
    def _reference_of(self) -> Integers:
        """For the ray of each measurement, the number of its reference's."""
        states, references = self.state[self.measured].tolist(), list(self.reference_angles)
        return len(states) + np.array([references.index(state) for state in states])

    def of_source(self, *sources: str) -> Floats:
        """1 for the measurements of these sources."""
        states = (state.id for state in self.profile.states if state.source in sources)
        return sum((1.0 * (self.state == state) for state in states), np.zeros(self.state.shape))

    def on_paths(self, *paths: PathName) -> Floats:
        return self.measured * np.array([1.0 * (path in paths) for path in self.paths])

    @cached_property
    def ageing_parts(self) -> dict[str, Floats]:
        """For the bench behind each aperture, and for the lamp: 1 for the measurements that see it."""
        names = np.array([aperture_name(self.profile.paths[path].aperture) for path in self.paths])
        behind = {str(name): 1.0 * self.measured * (names == name) for name in dict.fromkeys(names)}
        return {**behind, LAMP: self.of_source("lamp")}

    def angle_deg(self, path: PathName, name: str) -> tuple[Floats, Floats]:
        """That of the path's measurement in each epoch and that of its reference, or 0 twice where there is none."""
        means = [epoch.means.get(path) for epoch in self.epochs]
        pairs = [(m.angles.by_name[name], self.reference_angles[m.state].by_name[name]) if m else (0, 0) for m in means]
        return np.array(pairs, dtype=float)[:, 0], np.array(pairs, dtype=float)[:, 1]

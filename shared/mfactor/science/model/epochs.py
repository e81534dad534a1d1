"""The measurements of a fit, as epochs: a day, or a normal point (ATBD eq. 1 and 2)."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Self

import numpy as np

from mfactor.arrays import Floats, Integers, Mask
from mfactor.science.instrument.geometry import Angles
from mfactor.science.instrument.profile import DAYS_A_DECADE, PathName, Profile
from mfactor.science.model.forward import Ray
from mfactor.science.observe.observation import Observation
from mfactor.science.observe.scanner import ScannerModel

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

    An epoch may have no measurement: the effects are estimated there all the same.
    """

    profile: Profile
    epochs: tuple[Epoch, ...]
    paths: tuple[PathName, ...]
    reference_angles: dict[int, Angles]
    reference_days: dict[int, int]
    state: Integers
    count: Floats
    value: Floats
    variance: Floats
    is_record: bool

    @classmethod
    def of(cls, epochs: Sequence[Epoch], model: ScannerModel, is_record: bool = False) -> Self:
        profile = model.instrument.profile
        paths = tuple(path for path in profile.measured if any(path in epoch.means for epoch in epochs))
        shape = next(m for epoch in epochs for m in epoch.means.values()).value.size, len(epochs), len(paths)
        state = np.full(shape[1:], -1)
        count = np.ones(shape[1:])
        value = np.zeros(shape)
        variance = np.full(shape, np.inf)
        for number, epoch in enumerate(epochs):
            for path, mean in epoch.means.items():
                place = number, paths.index(path)
                state[place], count[place] = mean.state, mean.count
                value[:, *place], variance[:, *place] = mean.value, mean.variance
        angles = {s: model.instrument.angles(m) for s, m in model.references.items() if s in state}
        days = {s: model.references[s].time.toordinal() for s in angles}
        for s, day in days.items():
            # A reference over itself shows none of its noise, so it gets that of the others.
            is_reference = (state == s) & np.array([[epoch.day == day] for epoch in epochs])
            if (others := (state == s) & ~is_reference).any():
                usual = np.nan_to_num(variance[:, others].min(axis=1, keepdims=True), posinf=0.0)
                variance[:, is_reference] = np.maximum(variance[:, is_reference], usual)
        return cls(profile, tuple(epochs), paths, angles, days, state, count, value, variance, is_record)

    def place(self, observation: Observation) -> tuple[int, int]:
        """Its epoch and its path, where the epochs are days in order."""
        return int(np.searchsorted(self.days, observation.time.toordinal())), self.paths.index(observation.path)

    def series(self, state: int) -> tuple[Integers, int]:
        """The epochs that have a state, in the order of time, and its path."""
        seen, paths = np.nonzero(self.state == state)
        return seen[np.argsort(self.days[seen])], int(paths[0])

    def without(self, left_out: Mask) -> Self:
        """These values, by epoch and path or by bin as well, then say nothing."""
        return replace(self, variance=np.where(left_out, np.inf, self.variance))

    @cached_property
    def days(self) -> Floats:
        return np.array([epoch.day for epoch in self.epochs])

    @cached_property
    def ages(self) -> Floats:
        return (self.days - self.profile.reference_day.toordinal()) / DAYS_A_DECADE

    @cached_property
    def solar_index(self) -> Floats:
        """0 where it is not known."""
        return np.nan_to_num([epoch.solar_excursion for epoch in self.epochs])

    @cached_property
    def measured(self) -> Mask:
        return self.state >= 0

    @cached_property
    def present(self) -> Mask:
        return np.isfinite(self.variance)

    @cached_property
    def counted(self) -> Mask:
        """By epoch and path: the measurements that say anything."""
        return np.asarray(self.present.any(axis=0))

    @cached_property
    def rays(self) -> list[Ray]:
        """Those of the measurements, in the order of `measured`, and then those of the references."""
        measured = [
            Ray(path, epoch.means[path].angles, age, contrast=epoch.means[path].contrast[0])
            for epoch, age in zip(self.epochs, self.ages.tolist(), strict=True)
            for path in self.paths
            if path in epoch.means
        ]
        contrasts = {mean.state: mean.contrast[1] for epoch in self.epochs for mean in epoch.means.values()}
        return measured + [
            Ray(self.profile.state(state).path, angles, 0.0, contrast=contrasts[state])
            for state, angles in self.reference_angles.items()
        ]

    @cached_property
    def rows(self) -> Integers:
        """Of each ray, in a table that has one for every epoch and path, and then one for each reference."""
        return np.r_[np.flatnonzero(self.measured), self.state.size + np.arange(len(self.reference_angles))]

    def against_references(self, by_row: Floats) -> Floats:
        """Each measurement's less its reference's, from row and bin to bin, epoch and path. Further axes stay last.

        It works in place, as a record's Jacobian is large.
        """
        by_bin, count = by_row.swapaxes(0, 1), self.state.size
        for number, state in enumerate(self.reference_angles, count):
            by_bin[:, np.flatnonzero(self.state == state)] -= by_bin[:, number, None]
        return by_bin[:, :count].reshape(len(by_bin), *self.state.shape, *by_bin.shape[2:])

    def of_source(self, *sources: str) -> Floats:
        """1 for the measurements of these sources."""
        states = (state.id for state in self.profile.states if state.source in sources)
        return sum((1.0 * (self.state == state) for state in states), np.zeros(self.state.shape))

    def on_paths(self, *paths: PathName) -> Floats:
        """1 in every epoch, measured or not."""
        return np.ones(self.state.shape) * [path in paths for path in self.paths]

    @cached_property
    def ageing_parts(self) -> dict[str, Floats]:
        """For the bench behind each aperture, and for the lamp: 1 for the measurements that see it."""
        names = np.array([aperture_name(self.profile.paths[path].aperture) for path in self.paths])
        behind = {str(name): np.ones(self.state.shape) * (names == name) for name in dict.fromkeys(names)}
        return {**behind, LAMP: self.of_source("lamp")}

    def angle_deg(self, path: PathName, name: str) -> tuple[Floats, Floats]:
        """That of the path's measurement in each epoch and that of its reference, or 0 twice where there is none."""
        means = [epoch.means.get(path) for epoch in self.epochs]
        pairs = [(m.angles.by_name[name], self.reference_angles[m.state].by_name[name]) if m else (0, 0) for m in means]
        return np.array(pairs, dtype=float)[:, 0], np.array(pairs, dtype=float)[:, 1]

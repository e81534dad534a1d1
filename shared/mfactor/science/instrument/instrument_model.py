"""The instrument model: what the record fit has learned, as corrections to the tables with their covariance."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from datetime import date
from itertools import accumulate
from typing import Any, Literal

import numpy as np

from mfactor.arrays import Complexes, Floats
from mfactor.optics.fresnel import Layer
from mfactor.science.instrument.optics import SCAN_DEGREE, Optics
from mfactor.science.instrument.orbit import DatedEvent

# Beyond the record, a model's values are extrapolated with their slope over this many days at its end.
SLOPE_DAYS = 90.0
# Sizes that depend on the wavelength are stated here, where contamination is strong and the signal still good.
STATED_NM = 300.0
# A floor on the scale of k's correction, so that a table's k = 0 can be corrected too. It is stated at `STATED_NM`,
# and falls with the square of the wavelength.
SMALLEST_K = 0.01

# "n" corrects ln(n - 1) of the film and "k" its ln k. The others are added to what the tables or the profile say.
# "empirical" is the logarithm of a factor on a reflection. Those of the base correct the logarithms for that layer.
Quantity = Literal[
    "n", "k", "base_n", "base_k", "base_nm", "oxide_nm", "thickness_nm", "footprint_per_deg", "empirical",
    "mu2", "mu3", "linearity", "stray_light",
]  # fmt: skip
# The a priori thickness of a film's base: the first nanometres, which may be of another substance than the rest.
BASE_NM = 6.0


@dataclass(frozen=True, eq=False)
class Term:
    """A correction of one optical quantity: age ** `age_power` times a sum of spectral modes (ATBD eq. 8).

    `modes` has a row for each coefficient, at `wavelength_nm`. A term with no `surface` holds for all. In a
    reflection it is multiplied by `off_centre` ** `angle_power`.
    """

    effect: str
    quantity: Quantity
    surface: str | None
    age_power: int
    wavelength_nm: Floats
    modes: Floats
    angle_power: int = 0

    def at(self, wavelength_nm: Floats) -> Floats:
        return np.array([np.interp(wavelength_nm, self.wavelength_nm, mode) for mode in self.modes])


@dataclass(frozen=True, eq=False)
class Mode:
    """One maximum of the posterior. `coefficients` follow the terms, and `thickness_nm` is by node and surface."""

    probability: float
    coefficients: Floats
    thickness_nm: Floats


@dataclass(frozen=True, eq=False)
class DiffuserSeasons:
    """ln(signal) that the diffuser of a light path adds at the Sun's `angle`, relative to the reference day.

    It is `angle_modes.T @ spectra`, by `angle_deg` and pixel. `sigma` is its uncertainty at each `angle_deg`.
    """

    path: str
    angle: str
    angle_deg: Floats
    angle_modes: Floats
    spectra: Floats
    sigma: Floats

    def at(self, angle_deg: float) -> Floats:
        return np.array([np.interp(angle_deg, self.angle_deg, mode) for mode in self.angle_modes]) @ self.spectra

    def sigma_at(self, angle_deg: float) -> float:
        return float(np.interp(angle_deg, self.angle_deg, self.sigma))


@dataclass(frozen=True, eq=False)
class Ageing:
    """ln(signal) that the lamp adds, or the bench behind one aperture, by node and `wavelength_nm`."""

    name: str
    wavelength_nm: Floats
    by_node: Floats


@dataclass(frozen=True, eq=False)
class Step:
    """ln(signal) that is added from `first_day` on, by pixel: by the source of one `state`, or else by the gain.

    A state's first is its level, which holds at all times. `sigma` is the rms of its 1 sigma.
    """

    state: int | None
    first_day: float
    log_signal: Floats
    sigma: float


@dataclass(frozen=True, eq=False)
class SolarVariation:
    """ln(irradiance) since the reference day: `response` by pixel times the index's excursion, plus a `remainder`.

    The index is the record's own if `is_own_index`, and `index_range` is its range in the record. The remainder is by
    node and `wavelength_nm`, as is `sigma`, the 1 sigma of the sum.
    """

    is_own_index: bool
    index_range: float
    response: Floats
    wavelength_nm: Floats
    remainder: Floats
    sigma: Floats


@dataclass(frozen=True, eq=False)
class InstrumentModel:
    """The result of a record fit, valid only with the profile, references and tables that it was fitted with.

    `modes` has the best solution first, and then those on other interference orders that fit about as well.
    `reference_nm` has the thicknesses of the reference day. Others are linear between `node_days`, which count as
    `date.toordinal` does.

    The posterior of the best solution is its mean plus `coefficient_root @ z` and `thickness_root @ z`, with z standard
    normal, and the independent `thickness_sigma_nm`. `discrepancy` is the relative 1 sigma, at `discrepancy_nm` and for
    an age of ten years, of what the record shows and no effect explains. `noise_floor` is that of a bin,
    and `jitter` that of a measurement's level. `events` are those that the record has shown and nobody had declared.
    """

    first_day: date
    last_day: date
    surfaces: tuple[str, ...]
    reference_nm: Floats
    terms: tuple[Term, ...]
    node_days: Floats
    modes: tuple[Mode, ...]
    coefficient_root: Floats
    thickness_root: Floats
    thickness_sigma_nm: Floats
    seasons: tuple[DiffuserSeasons, ...]
    discrepancy_nm: Floats
    discrepancy: Floats
    jitter: float
    noise_floor: float
    ageing: tuple[Ageing, ...] = ()
    steps: tuple[Step, ...] = ()
    sun: SolarVariation | None = None
    events: tuple[DatedEvent, ...] = ()

    def optics(self, tables: Optics, age: float) -> Optics:
        """The optics of the best solution, `age` decades after the reference day."""
        return corrected_optics(tables, self.surfaces, self.terms, self.modes[0].coefficients, age)

    def stray_light(self, wavelength_nm: Floats) -> Floats:
        """The share of its channel's mean signal that a pixel also gets."""
        return _corrections(self.terms, self.modes[0].coefficients, 0.0, wavelength_nm)("stray_light", None)

    def on_day(self, by_node: Floats, day: float) -> Floats:
        """Values by node, interpolated. Beyond an end they follow the slope of its last `SLOPE_DAYS`, less jumps."""
        nodes, end = self.node_days, self.within(day)
        if day != end:
            inner = self.within(end - np.sign(day - end) * SLOPE_DAYS)
            spans = np.diff(nodes.clip(min(inner, end), max(inner, end))) * (np.diff(nodes) > 1)
            slope = np.tensordot(spans / np.diff(nodes), np.diff(by_node, axis=0), 1) / max(spans.sum(), 1.0)
            return self.on_day(by_node, end) + (day - end) * slope
        after = max(int(np.searchsorted(nodes, day)), 1)
        share = (day - nodes[after - 1]) / (nodes[after] - nodes[after - 1])
        return by_node[after - 1] + share * (by_node[after] - by_node[after - 1])

    def lasting_variances(self, state: int, day: float, wavelength_nm: Floats) -> dict[str, Floats]:
        """By cause, of what it takes out of a state's measurements. Empty if it does not know the state's level."""
        steps = [step for step in self.steps if step.state == state and step.first_day <= day]
        variances = {"level of the reference": np.full(wavelength_nm.size, steps[-1].sigma ** 2)} if steps else {}
        if steps and (sun := self.sun):
            sigma = np.interp(wavelength_nm, sun.wavelength_nm, self.on_day(sun.sigma, self.within(day)))
            variances["variation of the Sun"] = sigma**2
        return variances

    def within(self, day: float) -> float:
        """The nearest day of the record."""
        return float(min(max(day, self.node_days[0]), self.node_days[-1]))

    def ageing_on(self, day: float, wavelength_nm: Floats) -> dict[str, Floats]:
        return {a.name: np.interp(wavelength_nm, a.wavelength_nm, self.on_day(a.by_node, day)) for a in self.ageing}

    def discrepancy_at(self, wavelength_nm: Floats) -> Floats:
        return np.interp(wavelength_nm, self.discrepancy_nm, self.discrepancy)


def index_scales(index: Complexes, wavelength_nm: Floats) -> Floats:
    """What the corrections of n and of k multiply (ATBD eq. 9)."""
    return np.array([index.real - 1, np.hypot(index.imag, SMALLEST_K * (STATED_NM / wavelength_nm) ** 2)])


def corrected_index(index: Complexes, scales: Floats, u_n: Any, u_k: Any) -> Complexes:
    return index + scales[0] * np.expm1(u_n) - 1j * (scales[1] * np.expm1(u_k))


def has_base(terms: Sequence[Term]) -> bool:
    return any(term.quantity == "base_nm" for term in terms)


def corrected_optics(
    tables: Optics, surfaces: Sequence[str], terms: Sequence[Term], coefficients: Floats, age: float
) -> Optics:
    """A correction of the thickness is no part of the optics, and is left out."""
    wavelength_nm, materials = tables.wavelength_nm, []
    total = _corrections(terms, coefficients, age, wavelength_nm)
    for surface, plain in zip(surfaces, tables.materials, strict=True):
        scales = index_scales(plain.contaminant, wavelength_nm)
        u_n, u_k = total("n", surface), total("k", surface)
        index, base = (
            np.where((trial := corrected_index(plain.contaminant, scales, *u)).imag > 0, trial.real, trial)
            for u in ((u_n, u_k), (u_n + total("base_n", surface), u_k + total("base_k", surface)))
        )
        oxide_nm = max(plain.oxide_nm + float(total("oxide_nm", surface)[0]), 0.0)
        layer = Layer(base, BASE_NM * float(np.exp(total("base_nm", surface)[0]))) if has_base(terms) else None
        materials.append(replace(plain, contaminant=index, oxide_nm=oxide_nm, base=layer))
    return Optics(
        tuple(materials),
        tables.polarisation + np.array([total("mu2", None), total("mu3", None), 0 * wavelength_nm]),
        tables.footprint_per_deg + [total("footprint_per_deg", surface)[0] for surface in surfaces],
        tables.linearity + float(total("linearity", None)[0]),
        np.array([[total("footprint_per_deg", s, n)[0] for n in range(1, SCAN_DEGREE)] for s in surfaces]),
        np.array([[total("empirical", s, n + 1) for n in range(SCAN_DEGREE)] for s in surfaces])
        if any(term.quantity == "empirical" for term in terms)
        else None,
    )


def _corrections(
    terms: Sequence[Term], coefficients: Floats, age: float, wavelength_nm: Floats
) -> Callable[..., Floats]:
    """That of a quantity on a surface (ATBD eq. 8)."""
    ends = list(accumulate(len(term.modes) for term in terms))

    def total(quantity: Quantity, surface: str | None, angle_power: int = 0) -> Floats:
        parts = (
            age**t.age_power
            * np.interp(wavelength_nm, t.wavelength_nm, coefficients[end - len(t.modes) : end] @ t.modes)
            for t, end in zip(terms, ends, strict=True)
            if (t.quantity, t.angle_power) == (quantity, angle_power) and t.surface in (None, surface)
        )
        return sum(parts, np.zeros(wavelength_nm.size))

    return total

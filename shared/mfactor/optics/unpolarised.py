"""The signal from unpolarised light, and its derivatives: the scanner model as the fit needs it.

Only the first Mueller column counts here, and all that does not depend on the contaminant's thickness
is computed once. `scanner.py` has the full matrices, against which this is tested.
"""

import math
from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property, lru_cache
from typing import Any, Self

import numpy as np

from mfactor.arrays import Complexes, Floats
from mfactor.optics.fresnel import admittances, interface, medium, phase_rate, with_film
from mfactor.optics.materials import Materials, Substrate

Index = tuple[Any, ...]


@dataclass(frozen=True)
class Surface:
    """A surface at one angle of incidence. `top` and `beneath` hold s in row 0 and p in row 1.

    Where the film has a base, `thin` is the surface that holds up to `base_nm`.
    """

    top: Complexes
    beneath: Complexes
    rate_per_nm: Complexes
    thin: "Surface | None" = None
    base_nm: float = 0.0

    @classmethod
    def at(cls, materials: Materials, incidence_deg: float) -> Self:
        sine, cosine = math.sin(math.radians(incidence_deg)), math.cos(math.radians(incidence_deg))
        film, base = medium(materials.contaminant, sine), materials.base
        inside, rate = admittances(film), phase_rate(film, materials.wavelength_nm)
        top, load = (cosine - inside) / (cosine + inside), _clean_admittances(materials.substrate, sine)
        if not base:
            return cls(top, (inside - load) / (inside + load), rate)
        thin = cls.at(replace(materials, contaminant=np.asarray(base.index), base=None), incidence_deg)
        base_nm, between = float(np.asarray(base.thickness_nm)), np.array(interface(film, medium(base.index, sine)))
        beneath = with_film(between, thin.beneath, np.exp(thin.rate_per_nm * base_nm))
        return cls(top, beneath * np.exp(-rate * base_nm), rate, thin, base_nm)

    def sample(self, index: Index) -> "Surface":
        thin = self.thin and self.thin.sample(index)
        return Surface(self.top[index], self.beneath[index], self.rate_per_nm[index], thin, self.base_nm)

    def amplitudes(self, contaminant_nm: float | Floats) -> Complexes:
        """r_s and r_p, as `with_film` gives them. Working in place keeps a whole detector's arrays in the cache."""
        echo = self.beneath * _exp(self.rate_per_nm, contaminant_nm)
        divisor = self.top * echo
        divisor += 1
        echo += self.top
        echo /= divisor
        return (
            np.where(contaminant_nm < self.base_nm, self.thin.amplitudes(contaminant_nm), echo) if self.thin else echo
        )

    def with_slope(self, contaminant_nm: float) -> tuple[Complexes, Complexes]:
        """r_s and r_p, and their derivatives by the thickness."""
        if self.thin and contaminant_nm < self.base_nm:
            return self.thin.with_slope(contaminant_nm)
        echo = self.beneath * np.exp(self.rate_per_nm * contaminant_nm)
        inverse = 1 / (1 + self.top * echo)
        amplitude = (self.top + echo) * inverse
        return amplitude, self.rate_per_nm * echo * inverse * (1 - self.top * amplitude)


# The film changes from day to day, but neither the mirror under it nor most angles do.
@lru_cache(maxsize=48)
def _clean_admittances(substrate: Substrate, sine: float) -> Complexes:
    """Of the metal under its oxide."""
    oxide = medium(substrate.oxide, sine)
    in_oxide, metal = admittances(oxide), admittances(medium(substrate.metal, sine))
    echo = (in_oxide - metal) * np.exp(phase_rate(oxide, substrate.wavelength_nm) * substrate.oxide_nm)
    return in_oxide * (in_oxide + metal - echo) / (in_oxide + metal + echo)


@dataclass(frozen=True)
class Beam:
    """Light by way of `feed` (None: straight in) and a `last` surface, whose plane is turned by 90 degrees.

    `polarisation` holds the bench's mu2, mu3 and mu4; `turn_deg` is the turn of the feed's plane.
    """

    last: Surface
    polarisation: Floats
    feed: Surface | None = None
    turn_deg: float = 0.0

    def sample(self, index: Index) -> "Beam":
        """The beam with `index` applied to its wavelengths: `np.s_[..., ::16]` keeps every 16th.

        `np.s_[..., None, :]` makes room for thicknesses that are a column of values.
        """
        feed = self.feed.sample(index) if self.feed else None
        return Beam(self.last.sample(index), self.polarisation[index], feed, self.turn_deg)

    def signal(self, thickness_nm: Sequence[float | Floats]) -> Floats:
        """mu K (1, 0, 0, 0), from the thickness at each reflection."""
        feed_nm, last_nm = thickness_nm[0], thickness_nm[-1]
        r = self.last.amplitudes(last_nm)
        seen = self._seen(r, r)
        if self.feed is None:
            return seen[0] + seen[1]
        fed = self.feed.amplitudes(feed_nm)
        return _dot(_product(fed, fed), seen)

    def with_slopes(self, thickness_nm: Sequence[float]) -> tuple[Floats, list[Floats]]:
        """The signal, and its derivative by the thickness at each reflection."""
        feed_nm, last_nm = thickness_nm[0], thickness_nm[-1]
        r, slope = self.last.with_slope(last_nm)
        seen, seen_slope = self._seen(r, r), 2 * self._seen(slope, r)
        if self.feed is None:
            return seen[0] + seen[1], [seen_slope[0] + seen_slope[1]]
        fed, fed_slope = self.feed.with_slope(feed_nm)
        power = _product(fed, fed)
        return _dot(power, seen), [2 * _dot(_product(fed_slope, fed), seen), _dot(power, seen_slope)]

    def _seen(self, a: Complexes, b: Complexes) -> Floats:
        """What the bench sees of the feed's s and of its p light, as a symmetric form in the last amplitudes."""
        gain, cross_gain, cosine = self._gains
        direct = gain * _product(a, b)
        if self.feed is None:
            return direct
        cross = a[0] * b[1].conj()
        mixed = cross_gain * (cross + (cross if a is b else b[0] * a[1].conj()))
        mean, split = (direct[0] + direct[1]) / 2, cosine * (direct[1] - direct[0]) + mixed.real
        return np.array([mean + split, mean - split])

    @cached_property
    def _gains(self) -> tuple[Floats, Complexes, float]:
        """In this frame the last surface's s light is Q = -1."""
        (mu2, mu3, mu4), turn = self.polarisation, math.radians(2 * self.turn_deg)
        cross_gain = np.empty(mu3.shape, dtype=np.complex128)
        cross_gain.real, cross_gain.imag = mu3, mu4
        cross_gain *= -math.sin(turn) / 4
        return 0.5 + np.multiply.outer([-0.5, 0.5], mu2), cross_gain, math.cos(turn) / 2


@dataclass(frozen=True)
class Chain:
    """Any number of reflections, each with the turn of its plane. It takes about twice the time of a `Beam`."""

    surfaces: tuple[Surface, ...]
    turns_deg: tuple[float, ...]
    polarisation: Floats

    def sample(self, index: Index) -> "Chain":
        return Chain(
            tuple(surface.sample(index) for surface in self.surfaces), self.turns_deg, self.polarisation[index]
        )

    def signal(self, thickness_nm: Sequence[float | Floats]) -> Floats:
        amplitudes = [surface.amplitudes(nm) for surface, nm in zip(self.surfaces, thickness_nm, strict=True)]
        return unpolarised_signal(amplitudes, self.turns_deg, self.polarisation)

    def with_slopes(self, thickness_nm: Sequence[float]) -> tuple[Floats, list[Floats]]:
        both = [surface.with_slope(nm) for surface, nm in zip(self.surfaces, thickness_nm, strict=True)]
        plain = [(r, r) for r, _ in both]
        return self._through(plain), [
            2 * self._through([*plain[:n], pair, *plain[n + 1 :]]) for n, pair in enumerate(both)
        ]

    def _through(self, pairs: Sequence[tuple[Complexes, Complexes]]) -> Floats:
        return _symmetric_form(pairs, self.turns_deg, self.polarisation)


def unpolarised_signal(amplitudes: Sequence[Complexes], turns_deg: Sequence[float], polarisation: Floats) -> Floats:
    """mu K (1, 0, 0, 0), from r_s and r_p of each reflection."""
    return _symmetric_form([(r, r) for r in amplitudes], turns_deg, polarisation)


def _symmetric_form(
    pairs: Sequence[tuple[Complexes, Complexes]], turns_deg: Sequence[float], polarisation: Floats
) -> Floats:
    """Each mirror's matrix is a symmetric form in a pair of amplitudes (Krijger et al. 2014, eq. 7 and 25)."""
    i: Any = 1.0
    q, u, v = 0.0 * i, 0.0 * i, 0.0 * i
    for (a, b), turn_deg in zip(pairs, turns_deg, strict=True):
        (s, p), cross = _product(a, b), (a[1] * b[0].conj() + b[1] * a[0].conj()) / 2
        q, u = _turned(q, u, turn_deg)
        i, q = (s * (i + q) + p * (i - q)) / 2, (s * (i + q) - p * (i - q)) / 2
        u, v = cross.real * u + cross.imag * v, cross.real * v - cross.imag * u
        q, u = _turned(q, u, turn_deg)
    return i + polarisation[0] * q + polarisation[1] * u + polarisation[2] * v


def beam_through(surfaces: Sequence[Surface], turns_deg: Sequence[float], polarisation: Floats) -> Beam | Chain:
    if len(surfaces) not in (1, 2):
        return Chain(tuple(surfaces), tuple(turns_deg), polarisation)
    # Any turn of the last plane is one of 90 degrees, in a frame that is turned by the rest.
    if rest_deg := turns_deg[-1] - 90:
        polarisation = np.array([*_turned(polarisation[0], polarisation[1], -rest_deg), polarisation[2]])
    return Beam(surfaces[-1], polarisation, surfaces[0] if len(surfaces) > 1 else None, turns_deg[0] + rest_deg)


def _turned(q: Any, u: Any, turn_deg: float) -> tuple[Any, Any]:
    cosine, sine = math.cos(math.radians(2 * turn_deg)), math.sin(math.radians(2 * turn_deg))
    return cosine * q + sine * u, cosine * u - sine * q


def _exp(rate: Complexes, length: float | Floats) -> Complexes:
    """exp(rate * length), by the tangent of half its phase, which NumPy vectorises where it does not the sine."""
    tangent = np.tan(rate.imag * (length / 2))
    square = tangent * tangent
    size, result = np.exp(rate.real * length) / (1 + square), np.empty(tangent.shape, dtype=np.complex128)
    result.real, result.imag = size * (1 - square), 2 * size * tangent
    return result


def _product(a: Complexes, b: Complexes) -> Floats:
    return (a * b.conj()).real


def _dot(a: Floats, b: Floats) -> Floats:
    return a[0] * b[0] + a[1] * b[1]

"""The signal from unpolarised light, and its derivatives: the scanner model as the fit needs it.

Only the first Mueller column counts here, and all that does not depend on the contaminant's thickness
is computed once. `scanner.py` has the full matrices, against which this is tested.
"""

import math
from dataclasses import dataclass
from functools import cached_property
from typing import Any, Self

import numpy as np

from mfactor.arrays import Complexes, Floats
from mfactor.optics.fresnel import interface, medium, phase_rate, with_film
from mfactor.optics.materials import Materials

Index = tuple[Any, ...]


@dataclass(frozen=True)
class Surface:
    """A surface at one angle of incidence. `top` and `beneath` hold s in row 0 and p in row 1."""

    top: Complexes
    beneath: Complexes
    rate_per_nm: Complexes

    @classmethod
    def at(cls, materials: Materials, incidence_deg: float) -> Self:
        sine = np.sin(np.radians(incidence_deg))
        vacuum, film = medium(1.0, sine), medium(materials.contaminant, sine)
        oxide, metal = medium(materials.oxide, sine), medium(materials.aluminium, sine)
        round_trip = np.exp(phase_rate(oxide, materials.wavelength_nm) * materials.oxide_nm)
        beneath = with_film(np.array(interface(film, oxide)), np.array(interface(oxide, metal)), round_trip)
        return cls(np.array(interface(vacuum, film)), beneath, phase_rate(film, materials.wavelength_nm))

    def sample(self, index: Index) -> "Surface":
        return Surface(self.top[index], self.beneath[index], self.rate_per_nm[index])

    def amplitudes(self, contaminant_nm: float | Floats) -> Complexes:
        """r_s and r_p."""
        return with_film(self.top, self.beneath, np.exp(self.rate_per_nm * contaminant_nm))

    def with_slope(self, contaminant_nm: float) -> tuple[Complexes, Complexes]:
        """r_s and r_p, and their derivatives by the thickness."""
        echo = self.beneath * np.exp(self.rate_per_nm * contaminant_nm)
        inverse = 1 / (1 + self.top * echo)
        amplitude = (self.top + echo) * inverse
        return amplitude, self.rate_per_nm * echo * inverse * (1 - self.top * amplitude)


@dataclass(frozen=True)
class Beam:
    """Light by way of `feed` (None: straight in) and a surface of the ESM, in the historical frame.

    `polarisation` holds the bench's mu2, mu3 and mu4; `turn_deg` is the turn of the feed's plane.
    """

    esm: Surface
    polarisation: Floats
    feed: Surface | None = None
    turn_deg: float = 0.0

    def sample(self, index: Index) -> "Beam":
        """The beam with `index` applied to its wavelengths: `np.s_[..., ::16]` keeps every 16th.

        `np.s_[..., None, :]` makes room for thicknesses that are a column of values.
        """
        feed = self.feed.sample(index) if self.feed else None
        return Beam(self.esm.sample(index), self.polarisation[index], feed, self.turn_deg)

    def signal(self, esm_nm: float | Floats, feed_nm: float | Floats) -> Floats:
        """mu K (1, 0, 0, 0)."""
        r = self.esm.amplitudes(esm_nm)
        seen = self._seen(r, r)
        if self.feed is None:
            return seen[0] + seen[1]
        fed = self.feed.amplitudes(feed_nm)
        return _dot(_product(fed, fed), seen)

    def with_slopes(self, esm_nm: float, feed_nm: float) -> tuple[Floats, Floats, Floats]:
        """The signal, and its derivatives by the two thicknesses."""
        r, slope = self.esm.with_slope(esm_nm)
        seen, seen_slope = self._seen(r, r), 2 * self._seen(slope, r)
        if self.feed is None:
            return seen[0] + seen[1], seen_slope[0] + seen_slope[1], np.zeros(seen.shape[1])
        fed, fed_slope = self.feed.with_slope(feed_nm)
        power = _product(fed, fed)
        return _dot(power, seen), _dot(power, seen_slope), 2 * _dot(_product(fed_slope, fed), seen)

    def _seen(self, a: Complexes, b: Complexes) -> Floats:
        """What the bench sees of the feed's s and of its p light, as a symmetric form in the ESM's amplitudes."""
        gain, cross_gain, cosine = self._gains
        own = gain * _product(a, b)
        if self.feed is None:
            return own
        mixed = cross_gain * (a[0] * b[1].conj() + b[0] * a[1].conj())
        mean, split = (own[0] + own[1]) / 2, cosine * (own[1] - own[0]) + mixed.real
        return np.array([mean + split, mean - split])

    @cached_property
    def _gains(self) -> tuple[Floats, Complexes, float]:
        """In this frame the ESM's s light is Q = -1."""
        (mu2, mu3, mu4), turn = self.polarisation, math.radians(2 * self.turn_deg)
        return np.array([1 - mu2, 1 + mu2]) / 2, -math.sin(turn) / 4 * (mu3 + 1j * mu4), math.cos(turn) / 2


def _product(a: Complexes, b: Complexes) -> Floats:
    return (a * b.conj()).real


def _dot(a: Floats, b: Floats) -> Floats:
    return a[0] * b[0] + a[1] * b[1]

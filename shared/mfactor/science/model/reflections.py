"""Reflections by film, oxide and metal, and light along chains of them, with derivatives (ATBD eq. 3 and 4).

It is the model of `mfactor.optics` for many rays at once. Amplitudes and admittances have s and p as their first axis,
and then the reflection's place in its path.
"""

from dataclasses import dataclass
from typing import Self

import numpy as np

from mfactor.arrays import Complexes, Floats, Mask
from mfactor.optics.fresnel import medium

Stokes = tuple[Floats, Floats, Floats, Floats]


@dataclass(frozen=True, eq=False)
class Substrates:
    """All that does not depend on a film. An ideal mirror pads a path that has fewer reflections than others."""

    sine_squared: Floats
    vacuum: Floats
    phase_per_nm: Complexes
    oxide: Complexes
    metal_reflection: Complexes
    is_ideal: Mask

    @classmethod
    def of(cls, wavelength_nm: Floats, incidence: Floats, oxide: Complexes, metal: Complexes, is_ideal: Mask) -> Self:
        """`incidence` is in radians."""
        sine = np.sin(incidence)
        upper, lower = (_admittances(*medium(index, sine)) for index in (oxide, metal))
        phase_per_nm = np.asarray(-4j * np.pi / wavelength_nm, dtype=complex)
        return cls(sine**2, np.cos(incidence), phase_per_nm, upper, _boundary(upper, lower), is_ideal)


class Films:
    def __init__(self, beneath: Substrates, index: Complexes, film_nm: Floats, oxide_nm: Floats) -> None:
        self._index, self._film_nm, self._is_ideal, permittivity = index, film_nm, beneath.is_ideal, index * index
        # A film's amplitudes do not depend on the branch of the root.
        self._normal_index = np.sqrt(permittivity - beneath.sine_squared)
        self._rate, self._oxide_rate = (q * beneath.phase_per_nm for q in (self._normal_index, beneath.oxide[0]))
        film = _admittances(permittivity, self._normal_index)
        self._oxide_echo = beneath.metal_reflection * np.exp(self._oxide_rate * oxide_nm)
        self._top = _boundary(beneath.vacuum, film)
        self._bottom = _boundary(film * (1 + self._oxide_echo), beneath.oxide * (1 - self._oxide_echo))
        self._round_trip = np.exp(self._rate * film_nm)
        self._echo = self._bottom * self._round_trip
        self._inverse = 1 / (1 + self._top * self._echo)
        self.amplitudes = (self._top + self._echo) * self._inverse
        self.amplitudes[:, self._is_ideal] = 1.0

    def derivatives(self, gain: Complexes) -> tuple[Complexes, Floats, Floats]:
        """Of a quantity that changes by Re(gain d r): by the film's n + ik, by its thickness, and by the oxide's."""
        echo, oxide_echo = self._echo, self._oxide_echo
        gain = gain * self._inverse**2 * (1 - self._top**2)
        gain[:, self._is_ideal] = 0.0
        by_bottom = self._round_trip * (1 - self._bottom**2) / 2
        by_film = (gain * echo).sum(axis=0) * self._rate
        by_admittance = gain * (by_bottom - (1 - echo * echo) / 2)
        by_index = (by_admittance.sum(axis=0) + by_film * self._film_nm) * self._index / self._normal_index**2
        by_oxide = 2 * self._oxide_rate * (gain * by_bottom * oxide_echo / (1 - oxide_echo**2)).sum(axis=0)
        return by_index - 2 * by_admittance[1] / self._index, by_film.real, by_oxide.real


def turns_between(turn: Floats) -> tuple[Floats, Floats]:
    """The cosine and sine that turn the light before each mirror, and after the last. A mirror's turn is in radians.

    It applies before the mirror and again after it, so those of two neighbours add up.
    """
    doubled = np.zeros((len(turn) + 1, *turn.shape[1:]))
    doubled[:-1] += 2 * turn
    doubled[1:] += 2 * turn
    return np.cos(doubled), np.sin(doubled)


class Chain:
    """`turns` are those of `turns_between`. `light` is what reaches the bench."""

    def __init__(
        self, amplitudes: Complexes, turns: tuple[Floats, Floats], source: Floats, mu: tuple[Floats, Floats, Floats]
    ) -> None:
        self._amplitudes, self._turns, self._mu, self._incoming = amplitudes, turns, mu, list[Stokes]()
        self._powers, self._cross = amplitudes.real**2 + amplitudes.imag**2, amplitudes[1] * amplitudes[0].conj()
        light = _turned(tuple(source), turns[0][0], turns[1][0])
        for step, cross in enumerate(self._cross):
            self._incoming.append(light)
            light = _turned(_reflected(light, self._powers[:, step], cross), turns[0][step + 1], turns[1][step + 1])
        self.light, self.signal = light, light[0] + mu[0] * light[1] + mu[1] * light[2] + mu[2] * light[3]

    def gain(self) -> Complexes:
        """The signal changes by Re(gain d r) with each amplitude r. It comes from going back along the path."""
        gain, bench = np.empty_like(self._amplitudes), (np.ones(()), *self._mu)
        for step in reversed(range(len(self._cross))):
            back = self._turns[0][step + 1], -self._turns[1][step + 1]
            seen, (i, q, u, v), (r_s, r_p) = _turned(bench, *back), self._incoming[step], self._amplitudes[:, step]
            mixing = (seen[2] * u + seen[3] * v) - 1j * (seen[2] * v - seen[3] * u)
            gain[0, step] = ((seen[0] + seen[1]) * (i + q) * r_s + r_p * mixing).conj()
            gain[1, step] = (seen[0] - seen[1]) * (i - q) * r_p.conj() + r_s.conj() * mixing
            if step:
                bench = _reflected(seen, self._powers[:, step], self._cross[step].conj())
        return gain


def _admittances(permittivity: Complexes, normal_index: Complexes) -> Complexes:
    return np.array([normal_index, normal_index / permittivity])


def _boundary(upper: Complexes | Floats, lower: Complexes) -> Complexes:
    return (upper - lower) / (upper + lower)


def _turned(light: Stokes, cosine: Floats, sine: Floats) -> Stokes:
    i, q, u, v = light
    return i, cosine * q + sine * u, cosine * u - sine * q, v


def _reflected(light: Stokes, powers: Floats, cross: Complexes) -> Stokes:
    """A mirror's Mueller matrix (Krijger et al. 2014, eq. 7). With the conjugate of `cross`, its transpose."""
    i, q, u, v = light
    s, p = powers[0] * (i + q) / 2, powers[1] * (i - q) / 2
    return s + p, s - p, cross.real * u + cross.imag * v, cross.real * v - cross.imag * u

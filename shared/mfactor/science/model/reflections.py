"""Reflections by film, oxide and metal, and light along chains of them, with derivatives (ATBD eq. 3 and 4).

It is the model of `mfactor.optics` for many rays at once. Amplitudes and admittances have s and p as their first axis,
and then the reflection's place in its path.
"""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Self

import numpy as np

from mfactor.arrays import Complexes, Floats, Mask
from mfactor.optics.fresnel import Medium, admittances, medium

Stokes = tuple[Floats, Floats, Floats, Floats]


@dataclass(frozen=True, eq=False)
class Substrates:
    """All that does not depend on a film. An ideal mirror pads a path that has fewer reflections than others."""

    sine_squared: Floats
    vacuum: Floats
    phase_per_nm: Complexes
    oxide: Complexes
    metal: Complexes
    is_ideal: Mask

    @classmethod
    def of(cls, wavelength_nm: Floats, incidence: Floats, oxide: Complexes, metal: Complexes, is_ideal: Mask) -> Self:
        """`incidence` is in radians."""
        sine = np.sin(incidence)
        upper, lower = (admittances(medium(index, sine)) for index in (oxide, metal))
        phase_per_nm = np.asarray(-4j * np.pi / wavelength_nm, dtype=complex)
        return cls(sine**2, np.cos(incidence), phase_per_nm, upper, lower, is_ideal)


class _Layer:
    """A layer turns the admittance of its `load`, which is all beneath it, into that at its `top`."""

    def __init__(self, admittance: Complexes, phase_per_nm: Complexes, thickness_nm: Floats, load: Complexes) -> None:
        self._admittance, self._rate, self.load = admittance, admittance[0] * phase_per_nm, load
        self._round_trip = np.exp(self._rate * thickness_nm)
        self._direct, self._echo = admittance + load, (admittance - load) * self._round_trip
        self._scale = admittance / (self._direct + self._echo)
        self.top = self._scale * (self._direct - self._echo)

    def derivatives(self, by_top: Complexes) -> tuple[Complexes, Complexes]:
        """By its load, and by its thickness."""
        by_top = by_top * self._scale**2
        by_round_trip = (by_top * self._echo * self._direct / self._admittance).sum(axis=0)
        return 4 * by_top * self._round_trip, -2 * by_round_trip * self._rate


class Films:
    """`layers` has the index and the thickness of each layer of a film, the outermost first."""

    def __init__(self, beneath: Substrates, layers: Sequence[tuple[Complexes, Floats]], oxide_nm: Floats) -> None:
        self._beneath, self._films = beneath, layers
        self._stack = [_Layer(beneath.oxide, beneath.phase_per_nm, oxide_nm, beneath.metal)]
        for index, thickness_nm in reversed(layers):
            # A layer's effect does not depend on the branch of the root.
            admittance = admittances(Medium(square := index * index, np.sqrt(square - beneath.sine_squared)))
            self._stack.insert(0, _Layer(admittance, beneath.phase_per_nm, thickness_nm, self._stack[0].top))
        self.amplitudes = (beneath.vacuum - self._stack[0].top) / (beneath.vacuum + self._stack[0].top)
        self.amplitudes[:, beneath.is_ideal] = 1.0

    def derivatives(self, gain: Complexes) -> tuple[list[tuple[Complexes, Floats]], Floats]:
        """Of a quantity that changes by Re(gain d r): by each layer's n + ik and thickness, and by the oxide's."""
        by_top, derivatives = gain * (1 + self.amplitudes) ** 2 / (-2 * self._beneath.vacuum), []
        by_top[:, self._beneath.is_ideal] = 0.0
        for (index, thickness_nm), layer in zip(self._films, self._stack, strict=False):
            by_load, by_thickness = layer.derivatives(by_top)
            # Its top is homogeneous in its own admittance and its load.
            by_log_admittance, by_top = by_top * layer.top - by_load * layer.load, by_load
            by_log_normal = by_log_admittance.sum(axis=0) + by_thickness * thickness_nm
            by_index = by_log_normal * index / (index * index - self._beneath.sine_squared)
            derivatives.append((by_index - 2 * by_log_admittance[1] / index, by_thickness.real))
        return derivatives, self._stack[-1].derivatives(by_top)[1].real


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


def _turned(light: Stokes, cosine: Floats, sine: Floats) -> Stokes:
    i, q, u, v = light
    return i, cosine * q + sine * u, cosine * u - sine * q, v


def _reflected(light: Stokes, powers: Floats, cross: Complexes) -> Stokes:
    """A mirror's Mueller matrix (Krijger et al. 2014, eq. 7). With the conjugate of `cross`, its transpose."""
    i, q, u, v = light
    s, p = powers[0] * (i + q) / 2, powers[1] * (i - q) / 2
    return s + p, s - p, cross.real * u + cross.imag * v, cross.real * v - cross.imag * u

"""Amplitude reflection coefficients of a layered surface. Equations are those of Krijger et al. (2014)."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from mfactor.arrays import Complexes, Floats
from mfactor.errors import InputError


@dataclass(frozen=True)
class Layer:
    """A film with refractive index n - ik."""

    index: ArrayLike
    thickness_nm: ArrayLike


class Medium(NamedTuple):
    """A medium as one ray sees it: n squared, and n cos(phi)."""

    permittivity: Complexes
    normal_index: Complexes


def medium(index: ArrayLike, sine: ArrayLike) -> Medium:
    """Snell's law (eq. 16 and 22), on the branch where the wave decays. `sine` is the invariant n sin(phi)."""
    permittivity = np.square(np.asarray(index, dtype=np.complex128))
    square = permittivity - np.square(sine)
    # The root of the lower half plane in real arithmetic, which is three times as quick as NumPy's complex one.
    size = np.abs(square) - square.imag + np.finfo(float).tiny
    root, scale = np.empty(square.shape, np.complex128), 0.5 / np.sqrt(size)
    root.real, root.imag = (square.real + size) * scale, (square.real - size) * scale
    return Medium(permittivity, root)


def admittances(layer: Medium) -> Complexes:
    """For s and for p light. A boundary reflects their difference over their sum."""
    return np.array([layer.normal_index, layer.normal_index / layer.permittivity])


def interface(upper: Medium, lower: Medium) -> tuple[Complexes, Complexes]:
    """r_s and r_p of one boundary (eq. 8 and 9). At normal incidence r_p = -r_s."""
    incoming, outgoing = lower.permittivity * upper.normal_index, upper.permittivity * lower.normal_index
    r_s = (upper.normal_index - lower.normal_index) / (upper.normal_index + lower.normal_index)
    return r_s, (incoming - outgoing) / (incoming + outgoing)


def phase_rate(film: Medium, wavelength_nm: Floats) -> Complexes:
    """The exponent -2i delta of a round trip through a film (eq. 21), for each nm of its thickness."""
    return film.normal_index * (-4j * np.pi / wavelength_nm)


def with_film(top: Complexes, beneath: Complexes, round_trip: Complexes) -> Complexes:
    """A boundary's coefficient with all that lies under it (eq. 20)."""
    echo = beneath * round_trip
    return (top + echo) / (1 + top * echo)


def reflection_amplitudes(
    wavelength_nm: ArrayLike,
    incidence_deg: ArrayLike,
    substrate: ArrayLike,
    layers: Sequence[Layer] = (),
    ambient: float = 1.0,
) -> tuple[Complexes, Complexes]:
    """r_s and r_p of a substrate under `layers`, listed in the order that the light meets them."""
    indices = [ambient, *(layer.index for layer in layers), substrate]
    if any(np.any(np.imag(np.asarray(index)) > 0) for index in indices):
        raise InputError(
            "a refractive index has a positive imaginary part; write it as n - ik with k >= 0", code="sign_convention"
        )
    wavelength, incidence = np.broadcast_arrays(np.asarray(wavelength_nm, dtype=float), incidence_deg)
    sine = ambient * np.sin(np.radians(incidence))
    media = [medium(index, sine) for index in indices]
    r_s, r_p = interface(media[-2], media[-1])
    for position in range(len(layers), 0, -1):
        film = media[position]
        round_trip = np.exp(phase_rate(film, wavelength) * np.asarray(layers[position - 1].thickness_nm))
        top_s, top_p = interface(media[position - 1], film)
        r_s, r_p = with_film(top_s, r_s, round_trip), with_film(top_p, r_p, round_trip)
    return r_s, r_p

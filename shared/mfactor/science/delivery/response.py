"""What the detector sees of each Stokes component, and Chebyshev series in the angles that give it quickly."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass
from functools import lru_cache
from itertools import product
from math import ceil
from typing import Any

import numpy as np
from numpy.polynomial import chebyshev
from numpy.typing import NDArray

from mfactor.arrays import Complexes, Floats
from mfactor.optics.unpolarised import Surface
from mfactor.science.instrument.geometry import LightPath
from mfactor.science.instrument.optics import Optics

# A series ends where its next term would be below this share of its value, or of 1.
NEXT_TERM = 5e-7
# The nodes that a thin film needs: so many, and one more for so many degrees. A thick one gets up to `MAX_NODES`.
MIN_NODES, DEG_A_NODE, MAX_NODES = 3, 4.5, 64

# The lowest and the highest value of each angle, in degrees.
Ranges = tuple[tuple[str, float, float], ...]


@dataclass(frozen=True)
class Response:
    """One light path on one day. `thickness_nm` has the surfaces in the order of `optics`."""

    path: LightPath
    optics: Optics
    thickness_nm: tuple[tuple[str, float], ...]

    def __hash__(self) -> int:
        return hash((self.path.reflections, self.optics, self.thickness_nm))

    def at(self, angles: Mapping[str, float]) -> Floats:
        """mu K(d), by Stokes component and pixel: the bench's row taken back through each mirror."""
        optics, surfaces = self.optics, [surface for surface, _ in self.thickness_nm]
        i: Any = np.ones_like(optics.wavelength_nm)
        (q, u, v), gain = optics.polarisation, 1.0
        for reflection in reversed(self.path.reflections):
            number, (incidence_deg, turn_deg) = surfaces.index(reflection.surface), reflection.geometry(angles)
            film_nm = self.thickness_nm[number][1] * optics.film_share(number, incidence_deg)
            gain *= optics.gain(number, incidence_deg)
            s, p, cross = _reflected(optics, number, float(incidence_deg), float(film_nm))
            cosine, sine = np.cos(np.radians(2 * turn_deg)), np.sin(np.radians(2 * turn_deg))
            q, u = cosine * q - sine * u, sine * q + cosine * u
            of_s, of_p = s * (i + q) / 2, p * (i - q) / 2
            i, q, u, v = of_s + of_p, of_s - of_p, cross.real * u - cross.imag * v, cross.imag * u + cross.real * v
            q, u = cosine * q - sine * u, sine * q + cosine * u
        return np.array([i, q, u, v]) * gain


# In a grid of two angles, one mirror sees the same incidence many times.
@lru_cache(maxsize=32)
def _reflected(optics: Optics, surface: int, incidence_deg: float, film_nm: float) -> tuple[Floats, Floats, Complexes]:
    """The s and p reflectances, and r_p r_s*."""
    r_s, r_p = Surface.at(optics.materials[surface], incidence_deg).amplitudes(film_nm)
    return r_s.real**2 + r_s.imag**2, r_p.real**2 + r_p.imag**2, r_p * r_s.conj()


def correction_terms(then: Response, now: Response, angles: Mapping[str, float]) -> Floats:
    """By pixel: f, a_q, a_u, b_q and b_u of the correction f (1 + a . s)^l0 / (1 + b . s)^l, without the residual.

    Here s is (q, u), and l0 and l are the detector's linearity on the reference day and now.
    """
    before, after = _kept(then, tuple(angles.items())), now.at(angles)
    unpolarised = before[0] ** then.optics.linearity / after[0] ** now.optics.linearity
    return np.array([unpolarised, *(before[1:3] / before[0]), *(after[1:3] / after[0])])


# All days have the same reference day and the same nodes.
@lru_cache(maxsize=MAX_NODES)
def _kept(response: Response, angles: tuple[tuple[str, float], ...]) -> Floats:
    return response.at(dict(angles))


def linear_weights(position: Floats, count: int) -> NDArray[np.float32]:
    """By position, from 0 to 1, and row: what interpolates linearly between `count` rows at even steps."""
    return np.maximum(1 - np.abs(position[:, None] * (count - 1) - np.arange(count)), 0).astype(np.float32)


@dataclass(frozen=True, eq=False)
class AngleSeries:
    """A smooth function of the angles. `coefficients` has the terms first, `counts` of them for each angle."""

    ranges: Ranges
    counts: tuple[int, ...]
    coefficients: NDArray[Any]

    def basis(self, angles: Mapping[str, Floats], rows: int) -> Floats:
        """By row and term. Each angle has a value for each row."""
        terms = np.ones((rows, 1))
        for (name, low, high), count in zip(self.ranges, self.counts, strict=True):
            if count > 1:
                x = ((2 * angles[name] - low - high) / (high - low)).clip(-1, 1)
                terms = (terms[:, :, None] * np.cos(np.arccos(x)[:, None, None] * np.arange(count))).reshape(rows, -1)
        return terms

    def at(self, angles: Mapping[str, Floats], rows: int) -> Floats:
        return np.tensordot(self.basis(angles, rows), self.coefficients, 1)


def angle_series(function: Callable[[dict[str, float]], Floats], ranges: Ranges) -> AngleSeries | None:
    """Through Chebyshev nodes, as many as it takes. None for a function that is not smooth enough."""
    counts = [MIN_NODES + ceil((high - low) / DEG_A_NODE) if high > low else 1 for _, low, high in ranges]
    while max(counts, default=1) <= MAX_NODES:
        nodes = [chebyshev.chebpts1(count) for count in counts]
        grid = {name: (a + b + (b - a) * x) / 2 for (name, a, b), x in zip(ranges, nodes, strict=True)}
        values = np.array([function(dict(zip(grid, at, strict=True))) for at in product(*grid.values())])
        terms = values.reshape(*counts, -1)
        for axis, x in enumerate(nodes):
            transform = np.linalg.inv(chebyshev.chebvander(x, x.size - 1))
            terms = np.moveaxis(np.tensordot(transform, terms, (1, axis)), 0, axis)
        rough = [count > 1 and _is_rough(terms, axis, values[0].ravel()) for axis, count in enumerate(counts)]
        if not any(rough):
            return AngleSeries(ranges, tuple(counts), terms.reshape(values.shape))
        counts = [ceil(1.5 * count) if more else count for count, more in zip(counts, rough, strict=True)]
    return None


def series_through_table(angle: str, angles_deg: Floats, table: Floats) -> AngleSeries | None:
    """By least squares, from rows at even steps. None if they are too few to fix it."""
    low, high = float(angles_deg[0]), float(angles_deg[-1])
    if (count := MIN_NODES + ceil((high - low) / DEG_A_NODE)) > angles_deg.size / 2:
        return None
    terms = np.linalg.pinv(chebyshev.chebvander((2 * angles_deg - low - high) / (high - low), count - 1)) @ table
    return None if _is_rough(terms, 0, table[0]) else AngleSeries(((angle, low, high),), (count,), terms)


def _is_rough(terms: Floats, axis: int, size: Floats) -> bool:
    """The terms of a smooth function fall geometrically, so the last two give the next. NaN is not mended by more."""
    before, last = (float(np.max(np.abs(terms.take(n, axis)) / np.maximum(np.abs(size), 1))) for n in (-2, -1))
    return last * last > NEXT_TERM * max(before, last)

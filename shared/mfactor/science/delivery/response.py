"""What the detector sees of each Stokes component, and Chebyshev series in the angles that give it quickly."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass
from functools import cached_property, lru_cache, partial
from itertools import product
from math import ceil, prod
from typing import Any

import numpy as np
from numpy.polynomial import chebyshev
from numpy.typing import DTypeLike, NDArray

from mfactor.arrays import Floats, Integers
from mfactor.optics.mueller import rotation_matrix
from mfactor.optics.unpolarised import Surface
from mfactor.science.instrument.geometry import LightPath, Reflection
from mfactor.science.instrument.optics import Optics

# A series ends where its next term would be below this share of its value, or of 1.
NEXT_TERM = 1e-6
# Most products of two angles' polynomials are tiny. The smallest are left out, up to this share in all.
LEFT_OUT = 2e-6
# The nodes that a thin film needs: so many, and one more for so many degrees. A thick one gets up to `MAX_NODES`.
MIN_NODES, DEG_A_NODE, MAX_NODES = 3, 4.5, 64
# The nodes of all angles together. For a spectrometer, their values take 100 MB.
MAX_GRID = 600

# The lowest and the highest value of each angle, in degrees.
Ranges = tuple[tuple[str, float, float], ...]


@dataclass(frozen=True)
class Response:
    """One light path on one day. `thickness_nm` has the surfaces in the order of `optics`.

    With `ranges` it is for a grid of angles within them. It is then in single precision, and a mirror that two of the
    angles move is a series in its incidence.
    """

    path: LightPath
    optics: Optics
    thickness_nm: tuple[tuple[str, float], ...]
    ranges: Ranges = ()

    def __hash__(self) -> int:
        return hash((self.path.reflections, self.optics, self.thickness_nm, self.ranges))

    def at(self, angles: Mapping[str, float]) -> Floats:
        """mu K(d), by Stokes component and pixel: the bench's row taken back through each mirror."""
        row = np.vstack([np.ones_like(self.optics.wavelength_nm), self.optics.polarisation], dtype=self._kind)
        for reflection, mirror in reversed(self._mirrors):
            incidence_deg, turn_deg = reflection.geometry(angles)
            (loss, m12, m33, m34), turn = mirror(float(incidence_deg)), rotation_matrix(turn_deg).astype(self._kind)
            i, q, u, v = turn @ row
            row = turn @ [i + m12 * q, m12 * i + q, m33 * u - m34 * v, m34 * u + m33 * v] / loss
        return row

    @property
    def _kind(self) -> type[np.floating[Any]]:
        return np.float32 if self.ranges else np.float64

    @cached_property
    def _mirrors(self) -> list[tuple[Reflection, Callable[[float], Floats]]]:
        return [(reflection, self._mirror(reflection)) for reflection in self.path.reflections]

    def _mirror(self, reflection: Reflection) -> Callable[[float], Floats]:
        """Its Mueller elements, by the incidence. In a grid of two angles, it may see the same one many times."""
        number = [surface for surface, _ in self.thickness_nm].index(reflection.surface)
        exact = partial(_mueller_elements, self.optics, number, self.thickness_nm[number][1], self._kind)
        moving = {name: np.linspace(a, b) for name, a, b in self.ranges if a < b and name in reflection.angle_names}
        if len(moving) > 1:
            seen, _ = reflection.geometry(dict(zip(moving, np.meshgrid(*moving.values()), strict=True)))
            if series := angle_series(lambda at: exact(at["incidence"]), (("incidence", seen.min(), seen.max()),)):
                return lambda deg: series.at({"incidence": np.array([deg])}, 1)[0]
        return lru_cache(maxsize=4)(exact)


def _mueller_elements(
    optics: Optics, surface: int, thickness_nm: float, kind: DTypeLike, incidence_deg: float
) -> Floats:
    """1, M12, M33 and M34 of `mirror_matrix` over its M11, by pixel. So their series holds for a dark mirror too."""
    film_nm = thickness_nm * optics.film_share(surface, incidence_deg)
    r_s, r_p = Surface.at(optics.materials[surface], incidence_deg).amplitudes(film_nm)
    s, p, cross = (r_s * r_s.conj()).real / 2, (r_p * r_p.conj()).real / 2, r_p * r_s.conj()
    elements = np.array([np.ones_like(s) / optics.gain(surface, incidence_deg), s - p, cross.real, cross.imag], kind)
    return elements / (s + p).astype(kind)


def correction_terms(then: Response, now: Response, angles: Mapping[str, float]) -> Floats:
    """By pixel: f, a_q, a_u, b_q and b_u of the correction f (1 + a . s)^l0 / (1 + b . s)^l, without the residual.

    Here s is (q, u), and l0 and l are the detector's linearity on the reference day and now.
    """
    before, after = _kept(then, tuple(angles.items())), now.at(angles)
    unpolarised = np.exp(then.optics.linearity * np.log(before[0]) - now.optics.linearity * np.log(after[0]))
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
    """A smooth function of the angles. `degrees` is by term and angle, and `coefficients` has the terms first."""

    ranges: Ranges
    degrees: Integers
    coefficients: NDArray[Any]

    def basis(self, angles: Mapping[str, Floats], rows: int) -> Floats:
        """By row and term, in the coefficients' precision. Each angle has a value for each row."""
        terms = np.ones((rows, len(self.degrees)))
        for (name, low, high), degrees in zip(self.ranges, self.degrees.T, strict=True):
            if high > low:
                x = ((2 * angles[name] - low - high) / (high - low)).clip(-1, 1)
                terms *= np.cos(np.outer(np.arccos(x), degrees))
        return terms.astype(self.coefficients.dtype)

    def at(self, angles: Mapping[str, Floats], rows: int) -> Floats:
        return np.tensordot(self.basis(angles, rows), self.coefficients, 1)


def angle_series(function: Callable[[dict[str, float]], NDArray[Any]], ranges: Ranges) -> AngleSeries | None:
    """Through Chebyshev nodes, as many as it takes, in the function's precision. None if it is not smooth enough."""
    counts = [_first_count(low, high) for _, low, high in ranges]
    while max(counts, default=1) <= MAX_NODES and prod(counts) <= MAX_GRID:
        nodes = [chebyshev.chebpts1(count) for count in counts]
        grid = {name: (a + b + (b - a) * x) / 2 for (name, a, b), x in zip(ranges, nodes, strict=True)}
        values = np.array([function(dict(zip(grid, at, strict=True))) for at in product(*grid.values())])
        transform: Any = np.ones((1, 1))
        for x in nodes:
            transform = np.kron(transform, np.linalg.inv(chebyshev.chebvander(x, x.size - 1)))
        terms = np.tensordot(transform.astype(values.dtype), values, 1)
        sizes, degrees = _sizes(terms, values), np.array(list(np.ndindex(*counts)), int)
        rough = [count > 1 and _is_rough(sizes, degree) for count, degree in zip(counts, degrees.T, strict=True)]
        if not any(rough):
            left_out = LEFT_OUT if prod(counts) > max(counts, default=1) else 0.0
            kept = np.sort(np.argsort(sizes)[~(np.sort(sizes).cumsum() < left_out)])
            return AngleSeries(ranges, degrees[kept], terms[kept])
        counts = [ceil(1.5 * count) if more else count for count, more in zip(counts, rough, strict=True)]
    return None


def series_through_table(angle: str, angles_deg: Floats, table: NDArray[Any]) -> AngleSeries | None:
    """By least squares, from rows at even steps. None if they are too few to fix it."""
    low, high = float(angles_deg[0]), float(angles_deg[-1])
    if (count := _first_count(low, high)) > angles_deg.size / 2:
        return None
    inverse = np.linalg.pinv(chebyshev.chebvander((2 * angles_deg - low - high) / (high - low), count - 1))
    terms, degrees = np.tensordot(inverse.astype(table.dtype), table, 1), np.arange(count)
    is_rough = _is_rough(_sizes(terms, table), degrees)
    return None if is_rough else AngleSeries(((angle, low, high),), degrees[:, None], terms)


def _first_count(low_deg: float, high_deg: float) -> int:
    return MIN_NODES + ceil((high_deg - low_deg) / DEG_A_NODE) if high_deg > low_deg else 1


def _sizes(terms: NDArray[Any], values: NDArray[Any]) -> Floats:
    """The largest share that each term has of a pixel's least value, or of 1."""
    scale = 1 / np.maximum(values.min(axis=0), 1)
    return np.array([np.abs(term * scale).max() for term in terms], float)


def _is_rough(sizes: Floats, degrees: Integers) -> bool:
    """The terms of a smooth function fall geometrically, so the last two give the next. NaN is not mended by more."""
    before, last = (sizes[degrees == degrees.max() - back].max() for back in (1, 0))
    return bool(last * last > NEXT_TERM * max(before, last))

"""The forward model and its Jacobian, for many measurements at once (ATBD eq. 3 to 6 and 8).

Arrays run over reflection, ray, node and bin. The value of a bin is the mean over its nodes.
"""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from functools import cached_property, lru_cache
from typing import Any, NamedTuple, Self, get_args

import numpy as np
from numpy.typing import ArrayLike, NDArray

from mfactor.arrays import Complexes, Floats, Integers, Mask
from mfactor.execution import blocks_of, in_halves
from mfactor.science.instrument.geometry import Angles, Reflection
from mfactor.science.instrument.instrument_model import BASE_NM, Quantity, Term, corrected_index, has_base, index_scales
from mfactor.science.instrument.optics import FOOTPRINT_CENTRE_DEG, Optics, off_centre
from mfactor.science.instrument.profile import PathName, Profile
from mfactor.science.model.reflections import Chain, Films, Substrates, turns_between

QUANTITIES: tuple[Quantity, ...] = get_args(Quantity)
_OF_THE_BENCH = ("mu2", "mu3", "linearity", "stray_light")
# So many rays are evaluated at a time, which keeps their amplitudes in the processor's cache.
BLOCK_RAYS = 64
# With more blocks than these a second thread pays, and their substrates would take too much memory to keep.
MANY_BLOCKS = 10


class Ray(NamedTuple):
    """Light on one path at one time. `age` is in decades since the reference day, and q and u are its polarisation.

    Those may be by bin. `contrast` is by node, of a measurement that still has its stray light: see `Bins.contrast`.
    """

    path: PathName
    angles: Angles
    age: float
    q: Floats | float = 0.0
    u: Floats | float = 0.0
    contrast: Floats | None = None


class Throughput(NamedTuple):
    """ln(signal) by ray and bin, and its derivatives by each term's correction and each surface's thickness."""

    value: Floats
    by_terms: Floats
    by_thickness: Floats


@dataclass(frozen=True, eq=False)
class OpticalModel:
    """The tables at the nodes of some bins, and the terms that may correct them.

    `modes` has a row for each coefficient and a column for each bin, and `term_of` the term of each coefficient.
    Values take the modes at the nodes, and the Jacobian their mean over a bin, which differs in the second order.
    """

    profile: Profile
    tables: Optics
    terms: tuple[Term, ...]
    modes: Floats
    node_modes: Floats
    term_of: Integers

    @classmethod
    def of(cls, profile: Profile, tables: Optics, terms: Sequence[Term], bin_nm: Floats) -> Self:
        node_modes = np.vstack([term.at(tables.wavelength_nm) for term in terms])
        modes = node_modes.reshape(len(node_modes), -1, bin_nm.size).mean(axis=1)
        term_of = np.repeat(np.arange(len(terms)), [len(term.modes) for term in terms])
        return cls(profile, tables, tuple(terms), modes, node_modes, term_of)

    @cached_property
    def indices(self) -> Complexes:
        """Of the film, the oxide and the metal, by surface, node and bin."""
        return self.by_node(
            [[getattr(m, name) for m in self.tables.materials] for name in ("contaminant", "oxide", "aluminium")]
        )

    @cached_property
    def index_scales(self) -> Floats:
        return index_scales(self.indices[0], self.by_node(self.tables.wavelength_nm))

    @cached_property
    def term_layout(self) -> tuple[Floats, Floats, Integers]:
        """1 for each surface that a term corrects, 1 if it is of the bench instead, and its power of the age."""
        of_bench = np.array([float(term.quantity in _OF_THE_BENCH) for term in self.terms])
        applies = [[term.surface in (None, surface) for term in self.terms] for surface in self.profile.surfaces]
        return (1 - of_bench) * np.array(applies), of_bench, np.array([term.age_power for term in self.terms])

    @cached_property
    def terms_of(self) -> dict[Quantity, Integers]:
        """The numbers of those that correct each quantity."""
        return {q: np.flatnonzero([term.quantity == q for term in self.terms]) for q in QUANTITIES}

    @cached_property
    def _members(self) -> Mask:
        return self.term_of == np.arange(len(self.terms))[:, None]

    def corrections(self, coefficients: Floats) -> Floats:
        """By term and node, at an age of 1."""
        return (self._members * coefficients) @ self.node_modes

    def by_node(self, values: ArrayLike) -> NDArray[Any]:
        return (array := np.asarray(values)).reshape(*array.shape[:-1], -1, self.modes.shape[1])


class ForwardModel:
    """ln(signal) by ray and bin. `thickness_nm` is by ray and surface."""

    def __init__(self, model: OpticalModel, rays: Sequence[Ray]) -> None:
        self.model = model
        self._blocks = [(span, Rays(model, rays[span])) for span in blocks_of(slice(0, len(rays)), BLOCK_RAYS)]
        self._latest: tuple[bytes, Signal] | None = None

    def value(self, coefficients: Floats, thickness_nm: Floats, rows: Integers | None = None) -> Floats:
        """`rows` rise, and have each ray's row in the result. The other rows are 0."""
        return self._gathered(lambda signal: [signal.value], [()], coefficients, thickness_nm, rows)[0]

    def linearised(self, coefficients: Floats, thickness_nm: Floats, rows: Integers | None = None) -> Throughput:
        axes = (), (len(self.model.terms),), thickness_nm.shape[1:]
        return Throughput(*self._gathered(Signal.linearised, axes, coefficients, thickness_nm, rows))

    def _gathered(
        self, parts: Callable[["Signal"], Sequence[Floats]], axes: Sequence[tuple[int, ...]], coefficients: Floats,
        thickness_nm: Floats, rows: Integers | None,
    ) -> list[Floats]:  # fmt: skip
        """They lie in memory bin by bin, as the normal equations read them."""
        rows = np.arange(len(thickness_nm)) if rows is None else rows
        arrays = [np.zeros((self.model.modes.shape[1], rows[-1] + 1, *more)).swapaxes(0, 1) for more in axes]

        def fill(blocks: slice) -> None:
            for span, rays in self._blocks[blocks]:
                signal = self._signal(rays, coefficients, thickness_nm[span])
                for array, part in zip(arrays, parts(signal), strict=True):
                    array[rows[span]] = part
                if len(self._blocks) > MANY_BLOCKS:
                    vars(rays).pop("substrates", None)

        in_halves(fill, len(self._blocks), MANY_BLOCKS)
        return arrays

    def _signal(self, rays: "Rays", coefficients: Floats, thickness_nm: Floats) -> "Signal":
        """The latest is kept, as a step that is accepted needs its Jacobian next."""
        latest, key = self._latest, b"%d" % id(rays) + coefficients.tobytes() + thickness_nm.tobytes()
        if not latest or latest[0] != key:
            latest = self._latest = key, Signal(rays, coefficients, thickness_nm)
        return latest[1]


class Rays:
    """All that does not depend on the state is computed once. A short path is padded with ideal mirrors."""

    def __init__(self, model: OpticalModel, rays: Sequence[Ray]) -> None:
        profile, tables, self.model = model.profile, model.tables, model
        reflections = [profile.paths[ray.path].reflections for ray in rays]
        surface = np.full((max(1, *map(len, reflections)), len(rays)), -1)
        geometry = np.zeros((2, *surface.shape))
        for row, ray in enumerate(rays):
            for step, reflection in enumerate(reflections[row]):
                surface[step, row] = profile.surfaces.index(reflection.surface)
                geometry[:, step, row] = _geometry(reflection, ray.angles)
        incidence, turn = np.radians(geometry)[..., None, None]
        self.surface, self.on_surface = surface, 1.0 * (surface[..., None] == np.arange(len(profile.surfaces)))
        self.turns = turns_between(turn)
        self.off_centre_deg = geometry[0, :, :, None, None] - FOOTPRINT_CENTRE_DEG
        self.footprint_per_deg = tables.footprint_per_deg[surface][..., None, None]
        self.source = np.zeros((4, len(rays), 1, np.size(rays[0].q)))
        self.source[0], self.source[1:3, :, 0] = (
            1.0,
            np.reshape([[r.q for r in rays], [r.u for r in rays]], (2, len(rays), -1)),
        )
        self.polarisation, self._incidence = model.by_node(tables.polarisation), incidence
        contrasts = [ray.contrast for ray in rays if ray.contrast is not None]
        self.contrast = model.by_node(contrasts) if contrasts else 0.0
        self.oxide_nm = np.array([materials.oxide_nm for materials in tables.materials])[surface][..., None, None]

        # What multiplies each term's correction, by reflection and ray. The bench goes with the first.
        of_surfaces, of_bench, powers = model.term_layout
        self.weights = self.on_surface @ of_surfaces
        self.weights[0] += of_bench
        self.weights *= np.array([[ray.age] for ray in rays]) ** powers
        self.weights *= off_centre(geometry[0, :, :, None]) ** np.array([term.angle_power for term in model.terms])

    @cached_property
    def substrates(self) -> Substrates:
        model, (oxide, metal) = self.model, self.model.indices[1:, self.surface]
        return Substrates.of(model.by_node(model.tables.wavelength_nm), self._incidence, oxide, metal, self.surface < 0)


@lru_cache(maxsize=BLOCK_RAYS)
def _geometry(reflection: Reflection, angles: Angles) -> tuple[float, float]:
    """The references and the views of a scan have the same every day."""
    return reflection.geometry(angles.by_name)


class Signal:
    """`value` is ln(signal) by ray and bin."""

    def __init__(self, rays: Rays, coefficients: Floats, thickness_nm: Floats) -> None:
        model, self._rays = rays.model, rays
        corrections = model.corrections(coefficients)
        u = {q: model.by_node(rays.weights[..., terms] @ corrections[terms]) for q, terms in model.terms_of.items()}
        self._mean_nm = thickness_nm[np.arange(len(thickness_nm)), rays.surface][..., None, None] + u["thickness_nm"]
        self._share = 1 + (rays.footprint_per_deg + u["footprint_per_deg"]) * rays.off_centre_deg
        # For each layer of the film: the corrections of its n and its k, and its thickness.
        self._layers = [(u["n"], u["k"], film_nm := self._mean_nm * self._share)]
        if has_base(model.terms):
            base_nm = np.minimum(film_nm, BASE_NM * np.exp(u["base_nm"]))
            self._layers = [(u["n"], u["k"], film_nm - base_nm), (u["n"] + u["base_n"], u["k"] + u["base_k"], base_nm)]
        index, self._index_scales = model.indices[0][rays.surface], model.index_scales[:, rays.surface]
        layers = [(corrected_index(index, self._index_scales, n, k), nm) for n, k, nm in self._layers]
        self._oxide_nm = np.maximum(rays.oxide_nm + u["oxide_nm"], 0.0)
        self._films = Films(rays.substrates, layers, self._oxide_nm)
        mu = rays.polarisation[0] + u["mu2"][0], rays.polarisation[1] + u["mu3"][0], rays.polarisation[2]
        self._chain = Chain(self._films.amplitudes, rays.turns, rays.source, mu)
        self._log_signal = np.log(self._chain.signal) + u["empirical"].sum(axis=0)
        self._exponent = model.tables.linearity + u["linearity"][0]
        self._direct_share = 1 - u["stray_light"][0] * rays.contrast
        self.value = _bin_means(self._exponent * self._log_signal - np.log(self._direct_share))

    def linearised(self) -> Throughput:
        rays, scale, light = self._rays, self._exponent / self._chain.signal, self._chain.light
        by_layer, by_oxide = self._films.derivatives(self._chain.gain() * scale)
        (by_n, by_k, by_film), *of_base = (
            (index.real * (self._index_scales[0] * np.exp(n)), index.imag * (self._index_scales[1] * np.exp(k)), by_nm)
            for (index, by_nm), (n, k, _) in zip(by_layer, self._layers, strict=True)
        )
        by_quantity: dict[str, Floats | float] = {}
        for base_n, base_k, by_base in of_base:
            is_covered, base_nm = self._layers[0][2] > 0, self._layers[1][2]
            by_quantity = {"base_n": base_n, "base_k": base_k, "base_nm": (by_base - by_film) * base_nm * is_covered}
            by_n, by_k, by_film = by_n + base_n, by_k + base_k, np.where(is_covered, by_film, by_base)
        by_quantity |= {
            "n": by_n,
            "k": by_k,
            "oxide_nm": by_oxide * (self._oxide_nm > 0),
            "thickness_nm": by_film * self._share,
            "footprint_per_deg": by_film * self._mean_nm * rays.off_centre_deg,
            "empirical": self._exponent,
            "mu2": light[1] * scale,
            "mu3": light[2] * scale,
            "linearity": self._log_signal,
            "stray_light": rays.contrast / self._direct_share,
        }
        by_terms = np.empty((*self.value.shape, len(rays.model.terms)))
        for quantity, terms in rays.model.terms_of.items():
            if terms.size:
                by_node = np.broadcast_to(by_quantity[quantity], by_film.shape)
                by_terms[..., terms] = _summed(by_node, rays.weights[..., terms])
        return Throughput(self.value, by_terms, _summed(by_film * self._share, rays.on_surface))


def _bin_means(by_node: Floats) -> Floats:
    """A bin has one node or two."""
    return (by_node[..., 0, :] + by_node[..., -1, :]) / 2


def _summed(by_node: Floats, weights: Floats) -> Floats:
    """By ray, bin and the last axis of the weights. Both begin with the reflection, and are summed over it."""
    return _bin_means(by_node).transpose(1, 2, 0) @ weights.swapaxes(0, 1)

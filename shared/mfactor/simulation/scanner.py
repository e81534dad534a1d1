"""The true throughput of a simulated instrument's light paths."""

from collections.abc import Callable
from dataclasses import dataclass
from datetime import date
from functools import cached_property, lru_cache, partial

import numpy as np

from mfactor.arrays import Complexes, Floats
from mfactor.optics.unpolarised import unpolarised_signal
from mfactor.science.instrument.geometry import Angles
from mfactor.science.instrument.optics import Optics
from mfactor.science.instrument.profile import PathName
from mfactor.science.observe.scanner import Scanner
from mfactor.simulation.truth import Truth
from mfactor.simulation.unknown_flaws import UnknownFlaw


@dataclass(frozen=True, eq=False)
class TrueScanner:
    """At a set of wavelengths, and without a detector."""

    truth: Truth
    wavelength_nm: Floats

    def throughput(self, path: PathName, angles: Angles, day: date, q: Floats | None = None) -> Floats:
        """Of light that has no q, or this one at the first surface, at the angles that the instrument reports."""
        truth, thickness_nm = self.truth, self.truth.thickness_nm(day)
        if not (truth.flaws or truth.unknown_flaw) and q is None:
            return self._tabulated.path(path, angles).throughput(thickness_nm)
        profile, optics, unknown = truth.instrument.profile, self._optics(day), truth.unknown_flaw or UnknownFlaw()
        amplitudes, turns_deg = [], []
        for reflection in profile.paths[path].reflections:
            surface = profile.surfaces.index(reflection.surface)
            incidence_deg, turn_deg = map(float, reflection.geometry(unknown.true_angles(angles).by_name))
            film_nm = thickness_nm[surface] * (truth.flaws.films[surface].share(incidence_deg) if truth.flaws else 1)
            amplitudes.append(unknown.amplitudes(optics.materials[surface], incidence_deg, film_nm))
            turns_deg.append(turn_deg)
        if q is not None:
            return _polarised_signal(amplitudes, turns_deg, optics.polarisation, q)
        return unpolarised_signal(amplitudes, turns_deg, optics.polarisation)

    @cached_property
    def _tabulated(self) -> Scanner:
        return Scanner.at(self.truth.instrument, self.wavelength_nm)

    @cached_property
    def _optics(self) -> Callable[[date], Optics]:
        flaws, tabulated = self.truth.flaws, self._tabulated.optics
        return lru_cache(maxsize=2)(partial(flaws.optics, tabulated)) if flaws else lambda _: tabulated


def _polarised_signal(amplitudes: list[Complexes], turns_deg: list[float], mu: Floats, q: Floats) -> Floats:
    """That is the mean of s and p light, in the shares that q gives them, with no coherence between the two."""
    (r_s, r_p), *later = amplitudes
    return unpolarised_signal([np.array([r_s * np.sqrt(1 + q), r_p * np.sqrt(1 - q)]), *later], turns_deg, mu)

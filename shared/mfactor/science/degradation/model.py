"""The scanner model of one instrument, tied to its reference measurements."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from functools import cached_property, lru_cache, partial
from typing import Self

import numpy as np

from mfactor.arrays import Floats, Integers
from mfactor.errors import MissingInputError
from mfactor.optics.materials import Materials
from mfactor.optics.scanner import ESM_TURN_DEG, WLS_INCIDENCE_DEG, asm_geometry
from mfactor.optics.unpolarised import Beam, Index, Surface
from mfactor.science.instrument.keydata import Instrument
from mfactor.science.instrument.measurement import Measurement
from mfactor.science.instrument.profile import SURFACES, Angles, PathName, Profile
from mfactor.science.spectra.cleaning import Reference, mended_references
from mfactor.science.spectra.preprocess import masked_line_pixels, preprocess, smooth


@dataclass(frozen=True, eq=False)
class PathModel:
    """One light path at fixed angles, as a function of the four thicknesses."""

    beam: Beam
    esm_surface: int
    feed_surface: int

    def throughput(self, thickness_nm: Floats | Sequence[float | Floats]) -> Floats:
        """mu K(d) for unpolarised light."""
        return self.beam.signal(thickness_nm[self.esm_surface], thickness_nm[self.feed_surface])

    def log_throughput(self, thickness_nm: Floats) -> tuple[Floats, Floats]:
        """ln(mu K(d)), and its derivative by each thickness in a row."""
        signal, by_esm, by_feed = self.beam.with_slopes(thickness_nm[self.esm_surface], thickness_nm[self.feed_surface])
        jacobian = np.zeros((thickness_nm.size, signal.size))
        jacobian[self.esm_surface] = by_esm / signal
        jacobian[self.feed_surface] += by_feed / signal
        return np.log(signal), jacobian

    @property
    def surfaces(self) -> set[int]:
        return {self.esm_surface, self.feed_surface}

    def sample(self, index: Index) -> "PathModel":
        return PathModel(self.beam.sample(index), self.esm_surface, self.feed_surface)


@dataclass(frozen=True, eq=False)
class Scanner:
    """The scanner and the bench's polarisation sensitivity at a set of wavelengths."""

    instrument: Instrument
    materials: Materials
    polarisation: Floats

    @classmethod
    def at(cls, instrument: Instrument, wavelength_nm: Floats) -> Self:
        return cls.of(instrument, instrument.materials(wavelength_nm))

    @classmethod
    def of(cls, instrument: Instrument, materials: Materials) -> Self:
        return cls(instrument, materials, instrument.keydata.polarisation.at(materials.wavelength_nm))

    def path(self, name: PathName, angles: Angles) -> PathModel:
        path = self.instrument.profile.paths[name]
        esm, position = self._surface(angles.esm_deg), SURFACES.index(path.esm_surface)
        if path.feed_surface is None:
            return PathModel(Beam(esm, self.polarisation), position, position)
        if path.feed_surface == "asm_mirror":
            incidence_deg, turn_deg = map(float, asm_geometry(angles.esm_deg, angles.asm_deg))
        else:
            incidence_deg, turn_deg = WLS_INCIDENCE_DEG, ESM_TURN_DEG
        beam = Beam(esm, self.polarisation, self._surface(incidence_deg), turn_deg)
        return PathModel(beam, position, SURFACES.index(path.feed_surface))

    @cached_property
    def _surface(self) -> Callable[[float], Surface]:
        """Most angles are the same every day, so the surfaces at the latest ones are kept."""
        return lru_cache(maxsize=24)(partial(Surface.at, self.materials))


@dataclass(frozen=True, eq=False)
class Anchored:
    """A scanner, and mu K(d(t0)) of each state's reference measurement (Bramstedt 2014, eq. 3.7)."""

    scanner: Scanner
    reference_throughput: dict[int, Floats]

    @classmethod
    def at(cls, scanner: Scanner, references: dict[int, Measurement]) -> Self:
        instrument, profile = scanner.instrument, scanner.instrument.profile
        paths = {s: scanner.path(profile.state(s).path, instrument.angles(m)) for s, m in references.items()}
        return cls(scanner, {s: path.throughput(profile.initial_thickness_nm) for s, path in paths.items()})


@dataclass(frozen=True, eq=False)
class ScannerModel:
    instrument: Instrument
    references: dict[int, Measurement]

    def __post_init__(self) -> None:
        profile = self.instrument.profile
        missing = [
            " or ".join(f"state {state.id} ({state.name})" for state in profile.states_of(path))
            for path in profile.paths
            if not any(state.id in self.references for state in profile.states_of(path))
        ]
        if missing:
            raise MissingInputError(missing_reference(", and of ".join(missing), profile))

    @property
    def wavelength_nm(self) -> Floats:
        return self._solar_reference.wavelength_nm

    @cached_property
    def cleaned_references(self) -> dict[int, Reference]:
        return mended_references(self.references, self.instrument)

    @cached_property
    def detector(self) -> Anchored:
        return self._anchored(self.wavelength_nm)

    @cached_property
    def pmds(self) -> Anchored:
        return self._anchored(self.instrument.keydata.pmd_wavelengths)

    @cached_property
    def fitted(self) -> Anchored:
        return self._anchored(self.wavelength_nm[self.fit_pixels])

    @cached_property
    def fit_pixels(self) -> Integers:
        return np.concatenate([np.arange(first, last + 1) for first, last in self.instrument.profile.fit_pixels])

    @cached_property
    def fit_weight(self) -> Floats:
        """The weight of each fitted pixel: the operator's table, or else the solar signal; 1 on average."""
        profile, sun = self.instrument.profile, self._solar_reference
        if table := self.instrument.keydata.fit_weights:
            weight = table.at(self.wavelength_nm)[0]
        else:
            masked = masked_line_pixels(sun.wavelength_nm, profile)
            weight = preprocess(sun.signal, self.instrument.healthy_pixels(sun), masked, profile)
        weight = np.fmax(weight[self.fit_pixels], 0.0)
        return weight / weight.mean() if weight.any() else weight

    @cached_property
    def line_contrast(self) -> Floats:
        """How many times darker than its surroundings the Sun is in each pixel, from 1 to 4."""
        profile, sun = self.instrument.profile, self._solar_reference
        lit, contrast = self.cleaned_references[sun.state].lit, np.ones(profile.pixels)
        for span in (span for span in map(profile.pixels_of, profile.channels) if lit[span].any()):
            contrast[span] = smooth(sun.signal[span], lit[span], 61) / smooth(
                sun.signal[span], lit[span], profile.smoothing_pixels
            )
        return contrast.clip(1, 4)

    @property
    def _solar_reference(self) -> Measurement:
        states = self.instrument.profile.states_of("calibration")
        return next(self.references[state.id] for state in states if state.id in self.references)

    def _anchored(self, wavelength_nm: Floats) -> Anchored:
        return Anchored.at(Scanner.at(self.instrument, wavelength_nm), self.references)


def missing_reference(states: str, profile: Profile) -> str:
    return (
        f"a reference measurement is missing: supply a mean spectrum of {states} "
        f"from the reference day {profile.reference_day}, as you would any other measurement"
    )

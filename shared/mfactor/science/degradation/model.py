"""The scanner model of one instrument, tied to its reference measurements."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from functools import cached_property, lru_cache, partial
from typing import Self

import numpy as np

from mfactor.arrays import Floats, Integers
from mfactor.errors import MissingInputError
from mfactor.optics.materials import Materials
from mfactor.optics.unpolarised import Beam, Chain, Incidences, Index, Surface, beam_through
from mfactor.science.instrument.geometry import Angles
from mfactor.science.instrument.keydata import Instrument
from mfactor.science.instrument.measurement import Measurement
from mfactor.science.instrument.profile import PathName, Profile
from mfactor.science.spectra.cleaning import Reference, mended_references
from mfactor.science.spectra.preprocess import masked_line_pixels, preprocess, smooth


@dataclass(frozen=True, eq=False)
class PathModel:
    """One light path at fixed angles, as a function of all thicknesses. `surfaces` has the one of each reflection."""

    beam: Beam | Chain
    surfaces: tuple[int, ...]

    def throughput(self, thickness_nm: Floats | Sequence[float | Floats]) -> Floats:
        """mu K(d) for unpolarised light."""
        return self.beam.signal([thickness_nm[surface] for surface in self.surfaces])

    def log_throughput(self, thickness_nm: Floats) -> tuple[Floats, Floats]:
        """ln(mu K(d)), and its derivative by each thickness in a row."""
        signal, slopes = self.beam.with_slopes([thickness_nm[surface] for surface in self.surfaces])
        jacobian = np.zeros((thickness_nm.size, signal.size))
        for surface, slope in zip(self.surfaces, slopes, strict=True):
            jacobian[surface] += slope / signal
        return np.log(signal), jacobian

    def sample(self, index: Index) -> "PathModel":
        return PathModel(self.beam.sample(index), self.surfaces)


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
        return self._path(name, angles, self._surface)

    def daily_path(self, name: PathName, angles: Angles) -> PathModel:
        """The same within 2e-7, and quicker for angles that are a little different every day."""
        return self._path(name, angles, self._daily_surface)

    def _path(self, name: PathName, angles: Angles, surface: Callable[[float], Surface]) -> PathModel:
        profile = self.instrument.profile
        reflections = profile.paths[name].reflections
        incidences, turns = zip(*(reflection.geometry(angles.by_name) for reflection in reflections), strict=True)
        beam = beam_through([surface(float(deg)) for deg in incidences], list(map(float, turns)), self.polarisation)
        return PathModel(beam, tuple(profile.surfaces.index(reflection.surface) for reflection in reflections))

    @cached_property
    def _surface(self) -> Callable[[float], Surface]:
        """Most angles are the same every day, so the surfaces at the latest ones are kept."""
        return lru_cache(maxsize=24)(partial(Surface.at, self.materials))

    @cached_property
    def _daily_surface(self) -> Callable[[float], Surface]:
        return lru_cache(maxsize=6)(Incidences(self.materials).at)


@dataclass(frozen=True, eq=False)
class ReferencedScanner:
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
            for path in profile.measured
            if not profile.paths[path].optional
            and not any(state.id in self.references for state in profile.states_of(path))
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
    def detector(self) -> ReferencedScanner:
        return self._referenced(self.wavelength_nm)

    @cached_property
    def across_scan(self) -> Callable[[PathName, int], list[tuple[PathModel, Floats]]]:
        """A path at so many angles of its scan, each with its throughput on the reference day."""
        profile, scanner = self.instrument.profile, self.detector.scanner

        def models(path: PathName, count: int) -> list[tuple[PathModel, Floats]]:
            found = [scanner.path(path, angles) for angles in profile.scan(path, count)]
            return [(model, model.throughput(profile.initial_thickness_nm)) for model in found]

        return lru_cache(maxsize=4)(models)

    @cached_property
    def pmds(self) -> ReferencedScanner:
        return self._referenced(self.instrument.keydata.pmd_wavelengths)

    @cached_property
    def fitted(self) -> ReferencedScanner:
        return self._referenced(self.wavelength_nm[self.fit_pixels])

    @cached_property
    def fit_pixels(self) -> Integers:
        return self.instrument.profile.note_pixels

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
        states = self.instrument.profile.states_of(self.instrument.profile.residual_paths[0])
        return next(self.references[state.id] for state in states if state.id in self.references)

    def _referenced(self, wavelength_nm: Floats) -> ReferencedScanner:
        return ReferencedScanner.at(Scanner.at(self.instrument, wavelength_nm), self.references)


def missing_reference(states: str, profile: Profile) -> str:
    return (
        f"a reference measurement is missing: supply a mean spectrum of {states} "
        f"from the reference day {profile.reference_day}, as you would any other measurement"
    )

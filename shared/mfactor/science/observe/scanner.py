"""The scanner model of one instrument, tied to its reference measurements."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, replace
from datetime import date, timedelta
from functools import cached_property, lru_cache, partial
from typing import Any, Self

import numpy as np

from mfactor.arrays import Floats, Integers, Mask
from mfactor.optics.unpolarised import Beam, Chain, Index, Surface, beam_through
from mfactor.science.instrument.geometry import Angles
from mfactor.science.instrument.keydata import Instrument
from mfactor.science.instrument.measurement import Measurement
from mfactor.science.instrument.optics import Optics
from mfactor.science.instrument.profile import PathName, Profile
from mfactor.science.spectra.cleaning import Reference, mended_references
from mfactor.science.spectra.preprocess import masked_line_pixels, preprocess

# A first measurement this near the reference day still tells what the path was like then.
ANCHOR_REACH = timedelta(days=31)
# The assumed half width of a PMD's passband, in ln(wavelength).
PMD_HALF_WIDTH = 0.05


@dataclass(frozen=True, eq=False)
class PathModel:
    """One light path at fixed angles, as a function of all thicknesses.

    For each reflection, `surfaces` has the surface's index and `film_shares` the thickness at the beam's footprint
    over the nominal one. `gain` is the empirical factor. The detector's signal is the light to the power `linearity`.
    """

    beam: Beam | Chain
    surfaces: tuple[int, ...]
    film_shares: tuple[float, ...]
    linearity: float
    gain: Floats | float = 1.0

    def throughput(self, thickness_nm: Floats | Sequence[float | Floats]) -> Floats:
        """mu K(d) for unpolarised light, to the power of the detector's linearity."""
        signal = self.beam.signal(self._films(thickness_nm)) * self.gain
        return signal if self.linearity == 1 else signal**self.linearity

    def log_throughput(self, thickness_nm: Floats) -> tuple[Floats, Floats]:
        """ln(throughput), and its Jacobian with a row for each thickness."""
        signal, slopes = self.beam.with_slopes(self._films(thickness_nm))
        jacobian = np.zeros((thickness_nm.size, signal.size))
        for surface, share, slope in zip(self.surfaces, self.film_shares, slopes, strict=True):
            jacobian[surface] += self.linearity * share * slope / signal
        return self.linearity * np.log(signal * self.gain), jacobian

    def sample(self, index: Index) -> "PathModel":
        gain = self.gain if isinstance(self.gain, float) else self.gain[index]
        return replace(self, beam=self.beam.sample(index), gain=gain)

    def _films(self, thickness_nm: Floats | Sequence[float | Floats]) -> list[Any]:
        return [thickness_nm[surface] * share for surface, share in zip(self.surfaces, self.film_shares, strict=True)]


@dataclass(frozen=True, eq=False)
class Scanner:
    """The light paths of an instrument, with the optics of one day."""

    instrument: Instrument
    optics: Optics

    @classmethod
    def at(cls, instrument: Instrument, wavelength_nm: Floats, day: date | None = None) -> Self:
        """On `day`, or else on the reference day."""
        return cls(instrument, instrument.optics(wavelength_nm, day))

    def on(self, day: date) -> "Scanner":
        """With the instrument's optics of that day, at the same wavelengths. It is this one if they never change."""
        return self._on(day) if self.instrument.optics_vary else self

    def path(self, name: PathName, angles: Angles) -> PathModel:
        profile, optics = self.instrument.profile, self.optics
        reflections = profile.paths[name].reflections
        numbers = tuple(profile.surfaces.index(reflection.surface) for reflection in reflections)
        surfaces, turns, shares, gain = [], [], [], 1.0
        for number, reflection in zip(numbers, reflections, strict=True):
            incidence_deg, turn_deg = map(float, reflection.geometry(angles.by_name))
            surfaces.append(self._surfaces[number](incidence_deg))
            turns.append(turn_deg)
            shares.append(float(optics.film_share(number, incidence_deg)))
            gain *= optics.gain(number, incidence_deg)
        beam = beam_through(surfaces, turns, optics.polarisation)
        return PathModel(beam, numbers, tuple(shares), optics.linearity, gain)

    @cached_property
    def _on(self) -> Callable[[date], "Scanner"]:
        """Cached, as interpolating a day also needs the optics of the measured days before and after it."""
        return lru_cache(maxsize=4)(partial(Scanner.at, self.instrument, self.optics.wavelength_nm))

    @cached_property
    def _surfaces(self) -> list[Callable[[float], Surface]]:
        """Most angles are the same every day, so the latest are kept. Surfaces of the same materials share them."""
        caches = {id(stack): lru_cache(maxsize=24)(partial(Surface.at, stack)) for stack in self.optics.materials}
        return [caches[id(materials)] for materials in self.optics.materials]


@dataclass(frozen=True, eq=False)
class ReferencedScanner:
    """The reference day's scanner, and the throughput mu K(d0) of each state's reference (Bramstedt 2014, eq. 3.7)."""

    scanner: Scanner
    reference_throughput: dict[int, Floats]

    @classmethod
    def at(cls, scanner: Scanner, references: dict[int, Measurement]) -> Self:
        instrument, profile = scanner.instrument, scanner.instrument.profile
        paths = {s: scanner.path(profile.state(s).path, instrument.angles(m)) for s, m in references.items()}
        return cls(scanner, {s: path.throughput(profile.reference_nm) for s, path in paths.items()})


@dataclass(frozen=True, eq=False)
class ScannerModel:
    """`adjacent_spectra` are solar spectra from around the reference day, to find particle hits in a reference."""

    instrument: Instrument
    references: dict[int, Measurement]
    adjacent_spectra: tuple[Measurement, ...] = ()

    def __reduce__(self) -> tuple[object, ...]:
        """Without its caches, some of which cannot be pickled."""
        return ScannerModel, (self.instrument, self.references, self.adjacent_spectra)

    @property
    def wavelength_nm(self) -> Floats:
        return self._solar_reference.wavelength_nm

    @property
    def is_simulated(self) -> bool:
        return any(reference.simulated for reference in self.references.values())

    @cached_property
    def cleaned_references(self) -> dict[int, Reference]:
        return mended_references(self.references, self.instrument, self.adjacent_spectra)

    @cached_property
    def detector(self) -> ReferencedScanner:
        return self._referenced(self.wavelength_nm)

    def across_scan(self, path: PathName, count: int, day: date, thickness_nm: Floats) -> Floats:
        """The throughput on the reference day over that on `day`, in a row for each of `count` angles of the scan."""
        models, at_reference = zip(*self._scan_references(path, count), strict=True)
        if self.instrument.optics_vary:
            scanner = self.detector.scanner.on(day)
            models = tuple(scanner.path(path, angles) for angles in self.instrument.profile.scan(path, count))
        return np.array(at_reference) / [model.throughput(thickness_nm) for model in models]

    @cached_property
    def _scan_references(self) -> Callable[[PathName, int], list[tuple[PathModel, Floats]]]:
        """A path of the reference day at `count` angles of its scan, each with its throughput."""
        profile, scanner = self.instrument.profile, self.detector.scanner

        def models(path: PathName, count: int) -> list[tuple[PathModel, Floats]]:
            path_models = [scanner.path(path, angles) for angles in profile.scan(path, count)]
            return [(model, model.throughput(profile.reference_nm)) for model in path_models]

        return lru_cache(maxsize=4)(models)

    @cached_property
    def pmds(self) -> ReferencedScanner:
        return self._referenced(self.instrument.keydata.pmd_wavelengths)

    @cached_property
    def pmd_pixels(self) -> Integers:
        """For each PMD, the nearest pixel that is not blind."""
        seeing_nm = np.where(self.instrument.profile.blind, np.inf, self.wavelength_nm)
        return np.abs(seeing_nm - self.instrument.keydata.pmd_wavelengths[:, None]).argmin(axis=1)

    @cached_property
    def pmd_passbands(self) -> Mask:
        """By PMD and pixel."""
        return np.abs(np.log(self.wavelength_nm / self.instrument.keydata.pmd_wavelengths[:, None])) < PMD_HALF_WIDTH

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

    @property
    def _solar_reference(self) -> Measurement:
        states = self.instrument.profile.states_of(self.instrument.profile.residual_paths[0])
        return next(self.references[state.id] for state in states if state.id in self.references)

    def _referenced(self, wavelength_nm: Floats) -> ReferencedScanner:
        return ReferencedScanner.at(Scanner.at(self.instrument, wavelength_nm), self.references)


def lacking_references(references: Mapping[int, Measurement], profile: Profile, method: str) -> str | None:
    """The paths that give the residuals anchor the correction. The note's method needs every path."""
    near = {s for s, m in references.items() if abs(m.time.date() - profile.reference_day) <= ANCHOR_REACH}
    paths = [
        p
        for p in profile.measured
        if p in profile.residual_paths or (method == "note" and not profile.paths[p].optional)
    ]
    missing = [
        " or ".join(f"state {state.id} ({state.name})" for state in profile.states_of(path))
        for path in paths
        if not any(state.id in near for state in profile.states_of(path))
    ]
    return missing_reference(", and of ".join(missing), profile) if missing else None


def missing_reference(states: str, profile: Profile) -> str:
    measurement = "a mean spectrum" if profile.spectral_channels else "the bands' signals"
    return (
        f"a reference measurement is missing: supply {measurement} of {states} "
        f"from {profile.name}'s reference day {profile.reference_day}, as you would any other measurement"
    )


def unmeasured_path(path: PathName, profile: Profile) -> str:
    states = " or ".join(str(state.id) for state in profile.states_of(path))
    return f"no usable measurement of the {path} light path; supply state {states}"

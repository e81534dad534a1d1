"""What one day's measurements say, taken by themselves."""

from collections.abc import Sequence
from dataclasses import dataclass
from datetime import date, datetime, timedelta
from functools import lru_cache
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from mfactor.arrays import Floats, Integers
from mfactor.errors import InputError
from mfactor.science.degradation.fit import Fit
from mfactor.science.degradation.model import ScannerModel, missing_reference
from mfactor.science.degradation.note_fit import Sample, fit_thicknesses
from mfactor.science.degradation.options import FitOptions, Priors
from mfactor.science.degradation.robust.fit import Ratio, RobustFit
from mfactor.science.instrument.geometry import Angles
from mfactor.science.instrument.measurement import Measurement
from mfactor.science.instrument.plausibility import check_against_reference
from mfactor.science.instrument.profile import PathName
from mfactor.science.spectra.cleaning import CleanRatio
from mfactor.science.spectra.selection import is_preferred, select_monitoring_set
from mfactor.science.spectra.simple import SimpleMfactor, pmd_mfactor, simple_mfactor

WITHIN_AN_ORBIT = timedelta(minutes=30)
NOISE_STEP_PIXELS = 16


@dataclass(frozen=True, eq=False)
class Cleaning:
    """What was done to a spectrum before the division; see `CleanRatio`. `noise` is the largest of every 16 pixels."""

    drift_pixels: Floats
    mended: Integers
    excess: Floats
    noise: NDArray[np.float32]

    def noise_by_pixel(self, pixels: int) -> Floats:
        return np.repeat(self.noise.astype(float), NOISE_STEP_PIXELS)[:pixels]


@dataclass(frozen=True, eq=False)
class Observation:
    """The measurement chosen for a light path. Results of release 1.0 have no m-factors of the lamp."""

    path: PathName
    state: int
    orbit: int
    time: datetime
    angles: Angles
    simple_mfactor: NDArray[np.float32] | None
    pmd_mfactor: Floats | None
    missing: Integers | None = None
    cleaning: Cleaning | None = None

    @property
    def name(self) -> str:
        """Enough of the measurement's id for a command."""
        return f"state{self.state}_{self.time:%Y%m%dT%H%M%S}"


@dataclass(frozen=True, eq=False)
class ScannerDay:
    """`fit` is None unless the set is complete. `refusals` names measurements that could not be used."""

    day: date
    observations: tuple[Observation, ...]
    fit: Fit | None
    refusals: tuple[str, ...]
    missing_references: tuple[int, ...]
    simulated: bool

    @property
    def good_fit(self) -> Fit | None:
        return self.fit if self.fit and not self.fit.failure else None

    def observation(self, path: PathName) -> Observation | None:
        return next((found for found in self.observations if found.path == path), None)


class Divided(NamedTuple):
    """A measurement over its reference. The note's method does not clean it."""

    measurement: Measurement
    simple: SimpleMfactor
    clean: CleanRatio | None


def analyse_day(
    day: date, measurements: Sequence[Measurement], model: ScannerModel, options: FitOptions, priors: Priors = Priors()
) -> ScannerDay:
    instrument, profile = model.instrument, model.instrument.profile
    chosen, refused = divide_by_references(measurements, model, cleaned=options.method == "robust")
    if not profile.is_complete(chosen):
        fit = None
    elif options.method == "robust":
        fit = robust_fit(model, options, priors).fit(ratios_of(chosen, model), profile.decades(day))
    else:
        samples = {path: Sample(m.state, instrument.angles(m), simple) for path, (m, simple, _) in chosen.items()}
        fit = fit_thicknesses(samples, model, options)
    observations = tuple(_observation(path, divided, model) for path, divided in chosen.items())
    missing = {m.state for m in refused if m.state not in model.references and is_preferred(m, profile)}
    simulated = any(divided.measurement.simulated for divided in chosen.values())
    return ScannerDay(day, observations, fit, tuple(refused.values()), tuple(sorted(missing)), simulated)


robust_fit = lru_cache(maxsize=2)(RobustFit)


def ratios_of(chosen: dict[PathName, Divided], model: ScannerModel) -> dict[PathName, Ratio]:
    return {path: Ratio(m.state, model.instrument.angles(m), clean) for path, (m, _, clean) in chosen.items() if clean}


def divide_by_references(
    measurements: Sequence[Measurement], model: ScannerModel, cleaned: bool
) -> tuple[dict[PathName, Divided], dict[Measurement, str]]:
    """The day's set, and why others were refused. A measurement that cannot be divided gives way to the next best."""
    refused = {
        m: f"{m.source} holds only a part of the detector, too little for a fit" for m in measurements if m.partial
    }
    while True:
        chosen = select_monitoring_set((m for m in measurements if m not in refused), model.instrument.profile)
        usable = {}
        for path, measurement in chosen.items():
            try:
                usable[path] = _against_reference(measurement, model, cleaned)
            except InputError as error:
                refused[measurement] = str(error)
        if len(usable) == len(chosen):
            return usable, refused | _twins(measurements, list(chosen.values()))


def _twins(measurements: Sequence[Measurement], chosen: Sequence[Measurement]) -> dict[Measurement, str]:
    """A state runs once in an orbit, so one of two that claim the same has a wrong header."""
    return {
        other: f"{other.source} claims the same state and orbit as {used.source}, which is used; check both headers"
        for used in chosen
        for other in measurements
        if other is not used
        and used.orbit
        and (other.state, other.radiometric) == (used.state, used.radiometric)
        and (other.orbit == used.orbit or abs(other.time - used.time) < WITHIN_AN_ORBIT)
    }


def _against_reference(measurement: Measurement, model: ScannerModel, cleaned: bool) -> Divided:
    if measurement.state not in model.references:
        advice = missing_reference(f"state {measurement.state}", model.instrument.profile)
        raise InputError(f"{measurement.source}: {advice}")
    reference = model.references[measurement.state]
    clean = model.cleaned_references[measurement.state].ratio(measurement) if cleaned else None
    simple = clean.simple if clean else simple_mfactor(measurement, reference, model.instrument)
    # Ingest checks this too, but only once the reference has arrived.
    check_against_reference(measurement, reference, model.instrument)
    return Divided(measurement, simple, clean)


def _observation(path: PathName, divided: Divided, model: ScannerModel) -> Observation:
    (measurement, simple, clean), profile = divided, model.instrument.profile
    starts = np.arange(0, profile.pixels, NOISE_STEP_PIXELS)
    noise = np.maximum.reduceat(np.nan_to_num(clean.noise), starts).astype(np.float32) if clean else None
    return Observation(
        path,
        measurement.state,
        measurement.orbit,
        measurement.time,
        model.instrument.angles(measurement),
        simple.values.astype(np.float32),
        pmd_mfactor(measurement, model.references[measurement.state], profile)
        if path == profile.residual_paths[0]
        else None,
        np.flatnonzero(simple.missing),
        Cleaning(clean.drift_pixels, clean.mended, clean.excess, noise) if clean and noise is not None else None,
    )

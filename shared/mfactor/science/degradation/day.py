"""What one day's measurements say, taken by themselves."""

from collections.abc import Sequence
from dataclasses import dataclass
from datetime import date, datetime

import numpy as np
from numpy.typing import NDArray

from mfactor.arrays import Floats
from mfactor.errors import InputError
from mfactor.science.degradation.fit import Fit, Sample, fit_thicknesses
from mfactor.science.degradation.model import ScannerModel, missing_reference
from mfactor.science.degradation.options import FitOptions
from mfactor.science.instrument.measurement import Measurement
from mfactor.science.instrument.plausibility import check_against_reference
from mfactor.science.instrument.profile import DELIVERED_PATHS, Angles, PathName
from mfactor.science.spectra.selection import is_preferred, select_monitoring_set
from mfactor.science.spectra.simple import SimpleMfactor, pmd_mfactor, simple_mfactor


@dataclass(frozen=True, eq=False)
class Observation:
    """The measurement chosen for a light path. The lamp only serves the fit, and keeps no m-factors."""

    path: PathName
    state: int
    orbit: int
    time: datetime
    angles: Angles
    simple_mfactor: NDArray[np.float32] | None
    pmd_mfactor: Floats | None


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


def analyse_day(day: date, measurements: Sequence[Measurement], model: ScannerModel, options: FitOptions) -> ScannerDay:
    instrument, profile = model.instrument, model.instrument.profile
    chosen, refused = _choose(measurements, model)
    samples = {path: Sample(m.state, instrument.angles(m), simple) for path, (m, simple) in chosen.items()}
    observations = tuple(
        Observation(
            path,
            m.state,
            m.orbit,
            m.time,
            samples[path].angles,
            simple.values.astype(np.float32) if path in DELIVERED_PATHS else None,
            pmd_mfactor(m, model.references[m.state], profile) if path == "calibration" else None,
        )
        for path, (m, simple) in chosen.items()
    )
    fit = fit_thicknesses(samples, model, options) if len(samples) == len(profile.paths) else None
    missing = {m.state for m in refused if m.state not in model.references and is_preferred(m, profile)}
    simulated = any(m.simulated for m, _ in chosen.values())
    return ScannerDay(day, observations, fit, tuple(refused.values()), tuple(sorted(missing)), simulated)


def _choose(
    measurements: Sequence[Measurement], model: ScannerModel
) -> tuple[dict[PathName, tuple[Measurement, SimpleMfactor]], dict[Measurement, str]]:
    """The day's set with its m-factors. A measurement that has none gives way to the next best."""
    refused = {
        m: f"{m.source} holds only a part of the detector, too little for a fit" for m in measurements if m.partial
    }
    while True:
        chosen = select_monitoring_set((m for m in measurements if m not in refused), model.instrument.profile)
        usable = {}
        for path, measurement in chosen.items():
            try:
                usable[path] = measurement, _against_reference(measurement, model)
            except InputError as error:
                refused[measurement] = str(error)
        if len(usable) == len(chosen):
            return usable, refused


def _against_reference(measurement: Measurement, model: ScannerModel) -> SimpleMfactor:
    if measurement.state not in model.references:
        advice = missing_reference(f"state {measurement.state}", model.instrument.profile)
        raise InputError(f"{measurement.source}: {advice}")
    reference = model.references[measurement.state]
    simple = simple_mfactor(measurement, reference, model.instrument)
    # Ingest checks this too, but only once the reference has arrived.
    check_against_reference(measurement, reference, model.instrument)
    return simple

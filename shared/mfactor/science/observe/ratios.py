"""Divide a day's measurements by their references."""

from collections.abc import Sequence
from datetime import timedelta
from typing import NamedTuple

import numpy as np

from mfactor.errors import InputError
from mfactor.science.instrument.measurement import Measurement
from mfactor.science.instrument.plausibility import check_against_reference
from mfactor.science.instrument.profile import PathName
from mfactor.science.observe.observation import NOISE_STEP_PIXELS, Cleaning, Observation, Ratio
from mfactor.science.observe.scanner import ScannerModel, missing_reference
from mfactor.science.spectra.cleaning import CleanRatio
from mfactor.science.spectra.core_to_wing import core_to_wing
from mfactor.science.spectra.selection import select_monitoring_set
from mfactor.science.spectra.simple import SimpleMfactor, pmd_mfactor, simple_mfactor

# Well below the period of any orbit, which is 88 minutes or more.
WITHIN_AN_ORBIT = timedelta(minutes=30)


class Quotient(NamedTuple):
    """A measurement over its reference. The note's method does not clean it."""

    measurement: Measurement
    simple: SimpleMfactor
    clean: CleanRatio | None


def ratios_of(measurements: Sequence[Measurement], model: ScannerModel) -> list[Ratio]:
    """The cleaned ratios of a day."""
    chosen = divide_by_references(measurements, model, cleaned=True)[0]
    return [
        Ratio(observation_of(p, q, model), q.clean.log_response, q.clean.noise) for p, q in chosen.items() if q.clean
    ]


def divide_by_references(
    measurements: Sequence[Measurement], model: ScannerModel, cleaned: bool
) -> tuple[dict[PathName, Quotient], dict[Measurement, str]]:
    """One quotient for each light path, and the refusals. If a measurement is refused, the next best is tried."""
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
            return usable, refused | _duplicate_claims(measurements, list(chosen.values()))


def _duplicate_claims(measurements: Sequence[Measurement], chosen: Sequence[Measurement]) -> dict[Measurement, str]:
    """A state runs once in an orbit, so of two measurements with the same state and orbit, one has a wrong header."""
    return {
        other: f"{other.source} claims the same state and orbit as {used.source}, which is used; check both headers"
        for used in chosen
        for other in measurements
        if other is not used
        and used.orbit
        and (other.state, other.radiometric) == (used.state, used.radiometric)
        and (other.orbit == used.orbit or abs(other.time - used.time) < WITHIN_AN_ORBIT)
    }


def _against_reference(measurement: Measurement, model: ScannerModel, cleaned: bool) -> Quotient:
    if measurement.state not in model.references:
        advice = missing_reference(f"state {measurement.state}", model.instrument.profile)
        raise InputError(f"{measurement.source}: {advice}")
    reference = model.references[measurement.state]
    clean = model.cleaned_references[measurement.state].ratio(measurement) if cleaned else None
    simple = clean.simple if clean else simple_mfactor(measurement, reference, model.instrument)
    # Ingest checks this too, but only once the reference has arrived.
    check_against_reference(measurement, reference, model.instrument)
    return Quotient(measurement, simple, clean)


def observation_of(path: PathName, quotient: Quotient, model: ScannerModel) -> Observation:
    (measurement, simple, clean), profile = quotient, model.instrument.profile
    starts = np.arange(0, profile.pixels, NOISE_STEP_PIXELS)
    noise = np.nan_to_num(np.fmax.reduceat(clean.noise, starts)).astype(np.float32) if clean else None
    gives_index = profile.state(measurement.state).is_solar
    gives_index &= model.references[measurement.state].time.date() == profile.reference_day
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
        Cleaning(clean.shift_pixels, clean.mended, clean.excess, noise) if clean and noise is not None else None,
        core_to_wing(clean.log_response, model.wavelength_nm, profile) if clean and gives_index else None,
    )

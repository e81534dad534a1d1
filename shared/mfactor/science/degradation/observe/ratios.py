"""Divide a day's measurements by their references."""

from collections.abc import Sequence
from dataclasses import replace
from datetime import timedelta
from typing import NamedTuple

import numpy as np

from mfactor.arrays import Floats
from mfactor.errors import InputError
from mfactor.science.degradation.model import ScannerModel, missing_reference
from mfactor.science.degradation.observe.observation import NOISE_STEP_PIXELS, Cleaning, Observation, Ratio
from mfactor.science.instrument.instrument_model import DiffuserSeasons
from mfactor.science.instrument.measurement import Measurement
from mfactor.science.instrument.plausibility import check_against_reference
from mfactor.science.instrument.profile import PathName, Profile
from mfactor.science.spectra.cleaning import CleanRatio
from mfactor.science.spectra.preprocess import masked_line_pixels, preprocess
from mfactor.science.spectra.selection import select_monitoring_set
from mfactor.science.spectra.simple import SimpleMfactor, at_limit, clip_mfactor, pmd_mfactor, simple_mfactor
from mfactor.science.spectra.stray_light import added_by_stray_light, relative_signals

# Well below the period of any orbit, which is 88 minutes or more.
WITHIN_AN_ORBIT = timedelta(minutes=30)
# The assumed half width of a PMD's passband, in ln(wavelength).
PMD_HALF_WIDTH = 0.05
# A smaller share of a channel's mean signal changes no pixel that has any light by more than its noise.
NEGLIGIBLE_STRAY_LIGHT = 1e-6


class Quotient(NamedTuple):
    """A measurement over its reference. The note's method does not clean it."""

    measurement: Measurement
    simple: SimpleMfactor
    clean: CleanRatio | None


def ratios_of(measurements: Sequence[Measurement], model: ScannerModel) -> list[Ratio]:
    """The cleaned ratios of a day, still with their stray light and the diffuser's seasons."""
    return cleaned_ratios(divide_by_references(measurements, model, cleaned=True)[0], model)


def cleaned_ratios(chosen: dict[PathName, Quotient], model: ScannerModel) -> list[Ratio]:
    """Empty for the note's method, which does not clean."""
    return [
        Ratio(observation_of(p, d, model), d.clean.log_response, d.clean.noise) for p, d in chosen.items() if d.clean
    ]


def without_modelled_effects(ratio: Ratio, model: ScannerModel) -> Ratio:
    """Remove what the instrument model knows to be no degradation: stray light, and the diffuser's seasons."""
    learned, observation = model.instrument.keydata.instrument_model, ratio.observation
    if not learned:
        return ratio
    ratio = _without_stray_light(ratio, learned.stray_light(model.wavelength_nm), model)
    for seasons in (seasons for seasons in learned.seasons if seasons.path == observation.path):
        ratio = _without_seasons(ratio, seasons, model)
    return ratio


def _without_stray_light(ratio: Ratio, share: Floats, model: ScannerModel) -> Ratio:
    if np.abs(share).max() < NEGLIGIBLE_STRAY_LIGHT:
        return ratio
    profile, reference = model.instrument.profile, model.references[ratio.observation.state]
    relative = relative_signals(reference.signal, ratio.log_response, profile)
    masked = masked_line_pixels(reference.wavelength_nm, profile) & profile.state(reference.state).is_solar
    smoothed = np.array([preprocess(signal, np.isfinite(signal), masked, profile) for signal in relative])
    return _without(ratio, added_by_stray_light(share, relative), added_by_stray_light(share, smoothed), profile)


def _without_seasons(ratio: Ratio, seasons: DiffuserSeasons, model: ScannerModel) -> Ratio:
    observation = ratio.observation
    reference_deg = model.instrument.angles(model.references[observation.state]).by_name[seasons.angle]
    seasonal = seasons.at(observation.angles.by_name[seasons.angle]) - seasons.at(reference_deg)
    if (pmd := observation.pmd_mfactor) is not None:
        in_pmd = (
            np.abs(np.log(model.wavelength_nm / model.instrument.keydata.pmd_wavelengths[:, None])) < PMD_HALF_WIDTH
        )
        pmd = pmd * np.exp(in_pmd @ seasonal / np.maximum(in_pmd.sum(axis=1), 1))
        ratio = ratio._replace(observation=replace(observation, pmd_mfactor=pmd))
    return _without(ratio, seasonal, seasonal, model.instrument.profile)


def _without(ratio: Ratio, added: Floats, smoothed: Floats, profile: Profile) -> Ratio:
    """`added` is to ln(signal / reference), and `smoothed` the same for the m-factor. One at a limit is left there."""
    assert ratio.observation.simple_mfactor is not None
    mfactor = ratio.observation.simple_mfactor.astype(float)
    mfactor = clip_mfactor(mfactor * np.exp(smoothed * ~at_limit(mfactor, profile)), profile).astype(np.float32)
    return Ratio(replace(ratio.observation, simple_mfactor=mfactor), ratio.log_response - added, ratio.noise)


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

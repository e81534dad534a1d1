"""Take out of a measurement what an instrument model knows to be no degradation (ATBD eq. 20)."""

from collections.abc import Iterable, Mapping, Sequence
from dataclasses import replace
from datetime import date
from statistics import fmean, median_low

import numpy as np

from mfactor.arrays import Floats, Mask
from mfactor.caching import cached
from mfactor.science import constants as const
from mfactor.science.instrument.geometry import Angles
from mfactor.science.instrument.instrument_model import InstrumentModel
from mfactor.science.instrument.keydata import MAX_INDEX_GAP_DAYS, Instrument
from mfactor.science.observe.observation import Observation
from mfactor.science.observe.scanner import ScannerModel
from mfactor.science.spectra.preprocess import masked_line_pixels, preprocess
from mfactor.science.spectra.stray_light import added_by_stray_light, relative_signals

# A smaller share of a channel's mean signal changes no pixel that has any light by more than its noise.
NEGLIGIBLE_STRAY_LIGHT = 1e-6


def own_index(observations: Iterable[Observation]) -> dict[float, float]:
    """By day: the mean of the measurements' core-to-wing indices, without those that were hit."""
    by_day: dict[int, list[float]] = {}
    for observation in observations:
        if observation.solar_index is not None:
            by_day.setdefault(observation.time.toordinal(), []).append(observation.solar_index)
    means, near = {}, range(-const.INDEX_HIT_DAYS, const.INDEX_HIT_DAYS + 1)
    for day, indices in by_day.items():
        usual = median_low(index for shift in near for index in by_day.get(day + shift, ()))
        if sound := [index for index in indices if index - usual < const.INDEX_HIT]:
            means[float(day)] = fmean(sound)
    return means


def solar_excursions(
    days: Sequence[float] | Floats, own_index: Mapping[float, float], instrument: Instrument
) -> tuple[Floats, Mask]:
    """The solar index less that of the reference day, and where it is known. Elsewhere it is interpolated or held.

    It is the table's if there is one, and else that which the measurements of some days have given.
    """
    if activity := instrument.keydata.solar_activity:
        profile, dates = instrument.profile, [date.fromordinal(round(day)) for day in days]
        span = max(state.averaged_days for state in profile.states if state.is_solar or not state.averaged_days)
        index = np.array([activity.mean(day, span) for day in dates]) - activity.mean(profile.reference_day, span)
        return index, np.array(list(map(activity.covers, dates)))
    if not own_index:
        return np.zeros(len(days)), np.zeros(len(days), dtype=bool)
    known, values = np.transpose(sorted(own_index.items()))
    return np.interp(days, known, values), np.abs(np.subtract.outer(days, known)).min(axis=1) <= MAX_INDEX_GAP_DAYS / 2


class KnownEffects:
    """Spectra are ln(signal / reference) by pixel, smoothed as an m-factor is."""

    def __init__(self, model: ScannerModel, learned: InstrumentModel) -> None:
        self._model, self._profile, self._learned = model, model.instrument.profile, learned
        self._stray_light, self._reference = learned.stray_light(model.wavelength_nm), cached(self._smoothed_reference)
        self._to_pmds = model.pmd_passbands / np.maximum(model.pmd_passbands.sum(axis=1, keepdims=True), 1)

    def removed(self, observation: Observation, solar_excursion: float) -> Observation:
        state, day, mfactor = observation.state, observation.time.toordinal(), observation.simple_mfactor
        assert mfactor is not None
        added = self.seasons(state, observation.angles) + self.sun(state, day, solar_excursion)
        added += sum(step.log_signal for step in self._learned.steps if step.state == state and step.first_day <= day)
        pmd = None if observation.pmd_mfactor is None else observation.pmd_mfactor * np.exp(self._to_pmds @ added)
        added += self.stray_light(state, -np.log(mfactor, dtype=float))
        mfactor = np.where(self._profile.blind, 1.0, mfactor * np.exp(added)).astype(np.float32)
        return replace(observation, simple_mfactor=mfactor, pmd_mfactor=pmd)

    def seasons(self, state: int, angles: Angles) -> Floats:
        reference, added = self._model.instrument.angles(self._model.references[state]), np.zeros(self._profile.pixels)
        for seasons in (s for s in self._learned.seasons if s.path == self._profile.state(state).path):
            added += seasons.at(angles.by_name[seasons.angle]) - seasons.at(reference.by_name[seasons.angle])
        return added

    def sun(self, state: int, day: float, excursion: float) -> Floats | float:
        if not (sun := self._learned.sun) or not self._profile.state(state).is_solar:
            return 0.0
        remainder = self._learned.on_day(sun.remainder, self._learned.within(day))
        return sun.response * excursion + np.interp(self._model.wavelength_nm, sun.wavelength_nm, remainder)

    def stray_light(self, state: int, log_response: Floats) -> Floats | float:
        if np.abs(self._stray_light).max() < NEGLIGIBLE_STRAY_LIGHT:
            return 0.0
        lit = np.where(self._profile.blind, np.nan, log_response)
        return added_by_stray_light(self._stray_light, relative_signals(self._reference(state), lit, self._profile))

    def _smoothed_reference(self, state: int) -> Floats:
        reference = self._model.cleaned_references[state]
        masked = masked_line_pixels(self._model.wavelength_nm, self._profile) & self._profile.state(state).is_solar
        return preprocess(reference.measurement.signal, reference.lit, masked, self._profile)

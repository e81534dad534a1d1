"""Take the Sun's own changes out of the m-factors, by an index of its activity.

Each pixel's response to the index is regressed from the 27-day modulation by the Sun's rotation. Over four weeks a
parabola removes the instrument's own change, and leaves that modulation.
"""

from collections.abc import Iterable, Sequence
from dataclasses import dataclass, replace
from datetime import date
from typing import Any

import numpy as np
from numpy.typing import NDArray

from mfactor.arrays import Floats, Mask
from mfactor.science.degradation.estimate.day import ScannerDay
from mfactor.science.degradation.model import ScannerModel
from mfactor.science.degradation.options import Priors
from mfactor.science.estimation.kernels import solar_shape
from mfactor.science.instrument.keydata import SolarActivity
from mfactor.science.spectra.preprocess import BROAD_PIXELS, smooth
from mfactor.science.spectra.simple import at_limit
from mfactor.science.statistics import TINY_VARIANCE

# A block is one rotation of the Sun. The regression uses the six most variable, which bounds the data to read.
BLOCK_DAYS, BLOCKS = 28, 6
# Twice the unknowns of a block's regression. A longer gap also ends a block.
MIN_BLOCK_DAYS = 8
# Within a block, the instrument's own change is a parabola.
DETRENDING_TERMS = 3
# Added to the variance of a block's residuals in ln(m-factor), so that noise-free data get a finite weight.
MIN_RESIDUAL_VARIANCE = 1e-12
# Means over more than half a rotation of the Sun have lost the modulation that gives the response.
MAX_AVERAGED_DAYS = 13
# The Sun's change at the red end, relative to its 3 % over a cycle at 240 nm. The total irradiance
# changes by 0.1 %, half of it in the ultraviolet.
RED_RESPONSE = 0.05 / 3


@dataclass(frozen=True, eq=False)
class SolarResponse:
    """The change of ln(irradiance) in each pixel for a unit of the index, and its 1 sigma."""

    activity: SolarActivity
    reference_day: date
    response: Floats
    sigma: Floats

    def excursion(self, day: date, averaged_days: float = 0.0) -> float:
        return self.activity.mean(day, averaged_days) - self.activity.mean(self.reference_day, averaged_days)

    def removed(self, day: ScannerDay, model: ScannerModel) -> ScannerDay:
        """The same factor serves all paths, so that reflectances do not move (ATBD eq. 37)."""
        profile = model.instrument.profile
        factors = {
            span: np.exp(self.response * self.excursion(day.day, span))
            for span in {state.averaged_days for state in profile.states}
        }

        def without_sun(mfactor: NDArray[Any], state: int) -> NDArray[np.float32]:
            factor = factors[profile.state(state).averaged_days]
            # A value at a limit is clipped, and is left there.
            corrected = np.multiply(
                mfactor, factor, out=mfactor.copy(), where=~(at_limit(mfactor, profile) | profile.blind)
            )
            return np.clip(corrected, *profile.mfactor_limits, out=corrected)

        observations = (
            replace(observation, simple_mfactor=without_sun(observation.simple_mfactor, observation.state))
            if observation.simple_mfactor is not None and profile.state(observation.state).source != "lamp"
            else observation
            for observation in day.observations
        )
        return replace(day, observations=tuple(observations))


def most_variable_blocks(days: Iterable[date], activity: SolarActivity) -> list[list[date]]:
    """The spans of four weeks in which the detrended index varies most. `days` are the measured ones, in order."""
    blocks: list[list[date]] = []
    for day in filter(activity.covers, days):
        if not blocks or (day - blocks[-1][0]).days >= BLOCK_DAYS or (day - blocks[-1][-1]).days > MIN_BLOCK_DAYS:
            blocks.append([])
        blocks[-1].append(day)

    def index_variance(block: list[date]) -> float:
        return float(np.sum(_detrended(block, np.array([activity.at(day) for day in block])) ** 2))

    return sorted(sorted((block for block in blocks if len(block) >= MIN_BLOCK_DAYS), key=index_variance)[-BLOCKS:])


def solar_response(blocks: Sequence[Sequence[ScannerDay]], model: ScannerModel, priors: Priors) -> SolarResponse:
    """ATBD eq. 38."""
    profile, activity = model.instrument.profile, model.instrument.keydata.solar_activity
    assert activity
    lit = np.all([reference.lit for reference in model.cleaned_references.values()], axis=0)
    lit &= profile.smoothed
    # The Sun hardly changes at the red end, so any change there is taken as jitter.
    red, spectral = lit & profile.red_end, ~profile.bands
    total, weight = np.zeros(profile.pixels), np.zeros(profile.pixels)
    for block in blocks:
        for state in (
            state for state in profile.states if state.source == "sun" and state.averaged_days <= MAX_AVERAGED_DAYS
        ):
            series = [(day.day, o.simple_mfactor) for day in block for o in day.observations if o.state == state.id]
            if len(series) < MIN_BLOCK_DAYS:
                continue
            days, logs = [day for day, _ in series], -np.log(np.array([mfactor for _, mfactor in series], dtype=float))
            index = _detrended(days, np.array([activity.mean(day, state.averaged_days) for day in days]))
            jitter = logs[:, red].mean(axis=1, keepdims=True) * spectral if red.any() else 0.0
            signal = _detrended(days, logs - jitter)
            if (index_squares := float(index @ index)) > 0:
                slope = index @ signal / index_squares
                degrees_of_freedom = len(days) - DETRENDING_TERMS - 1
                scatter = np.sum((signal - np.outer(index, slope)) ** 2, axis=0) / degrees_of_freedom
                residual_variance = _broad(scatter, lit, model) + MIN_RESIDUAL_VARIANCE
                # A pixel at a limit of the m-factor is clipped, and carries no information.
                unclipped = ~at_limit(np.exp(-logs), profile).any(axis=0)
                block_weight = unclipped * index_squares / residual_variance / max(state.averaged_days, 1)
                total, weight = total + block_weight * slope, weight + block_weight

    index_range = np.ptp(
        [activity.at(day.day) for block in blocks for day in block] + [activity.at(profile.reference_day)]
    )
    prior_sigma = 2 * priors.solar_variability * solar_shape(model.wavelength_nm) / (index_range + TINY_VARIANCE)
    weight += 1 / (prior_sigma**2 + TINY_VARIANCE)
    estimate, variance = total / weight, 1 / weight
    # Fine structure is kept as far as it exceeds its noise, as by a Wiener filter.
    broad = _broad(estimate, lit, model)
    structure = _broad((estimate - broad) ** 2, lit, model)
    response = broad + (estimate - broad) * np.clip(1 - variance / (structure + TINY_VARIANCE), 0, 1)
    if red.any():
        # Spectra were taken against the red end, whose own response follows from that in the ultraviolet.
        shape = (solar_shape(model.wavelength_nm) - solar_shape(model.wavelength_nm[red]).mean())[lit & spectral]
        response += spectral * RED_RESPONSE * (shape @ broad[lit & spectral]) / (shape @ shape + 1.0)
    return SolarResponse(activity, profile.reference_day, response * profile.smoothed, np.sqrt(variance))


def _detrended(days: Sequence[date], values: Floats) -> Floats:
    basis = np.linalg.qr(np.vander([(day - days[0]).days / BLOCK_DAYS for day in days], DETRENDING_TERMS))[0]
    return values - basis @ (basis.T @ values)


def _broad(values: Floats, lit: Mask, model: ScannerModel) -> Floats:
    profile, broad = model.instrument.profile, values.copy()
    for span in map(profile.pixels_of, profile.channels):
        if lit[span].any():
            broad[span] = smooth(values[span], lit[span], BROAD_PIXELS)
    return broad

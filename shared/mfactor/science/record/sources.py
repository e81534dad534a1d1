"""What a record knows of its sources and its gain, in every pixel: levels, steps and the Sun (ATBD section 6).

The fit has them in its bins. What is finer comes from the postfit residuals of the paths that give the residual
m-factors, by the smoother of each pixel. That also puts a level where the correction is 1 on the reference day.
"""

from collections.abc import Sequence
from dataclasses import replace
from typing import Any

import numpy as np

from mfactor.arrays import Floats
from mfactor.science import constants as const
from mfactor.science.inference.posterior import Posterior
from mfactor.science.inference.smoother import Estimated, Smoother, filled, without_spikes
from mfactor.science.instrument.instrument_model import InstrumentModel, SolarVariation, Step
from mfactor.science.model.changes import Change
from mfactor.science.model.effects import BY_INDEX
from mfactor.science.observe.known import KnownEffects
from mfactor.science.observe.scanner import ScannerModel
from mfactor.science.record.problem import RecordProblem
from mfactor.science.record.residuals import PixelResiduals
from mfactor.science.spectra.preprocess import BROAD_PIXELS, smooth
from mfactor.science.statistics import TINY_VARIANCE

# The Sun's uncertainty is computed for so many epochs.
SIGMA_EPOCHS = 12
_SUN = [(name, part) for name in ("sun", "solar lines") for part in ("", BY_INDEX)]


def with_sources(learned: InstrumentModel, record: RecordProblem, posterior: Posterior) -> InstrumentModel:
    """As the bins have them."""
    return replace(learned, steps=tuple(_steps(record, posterior)), sun=_sun(record, posterior, learned.node_days))


def _steps(record: RecordProblem, posterior: Posterior) -> list[Step]:
    epochs, steps = posterior.problem.epochs, []

    def step(state: int | None, first_day: float, rows: Floats, total: Floats) -> Step:
        sigma = float(np.sqrt(np.mean(posterior.gaussian.effect_sigma(total) ** 2)))
        # The gain and a state that gives no residual are used in bins alone, and get no fine structure to mend an edge.
        is_binned = state is None or record.profile.state(state).path not in record.profile.residual_paths
        to_pixels = record.bins.with_means if is_binned else record.bins.to_pixels
        return Step(state, first_day, to_pixels(rows @ posterior.gaussian.estimates[0]), sigma)

    for state, reference_day in epochs.reference_days.items():
        changes = {c: posterior.amplitude("source", c.name) for c in record.changes if c.state == state}
        level = posterior.amplitude("level", str(state)) - sum(
            c.course(reference_day) * rows for c, rows in changes.items()
        )
        epoch, path = min(np.argwhere(epochs.state == state), key=lambda place: abs(epochs.ages[place[0]]))
        # The Sun of the reference day and the level are known far better in their sum.
        steps.append(
            step(state, 0.0, level, total := level + posterior.problem.covariance.rows(_SUN[::2], epoch, path))
        )
        steps += [step(state, c.first_day, rows, total := total + rows) for c, rows in changes.items() if rows.any()]
    for change in (change for change in record.changes if change.state is None):
        rows = posterior.amplitude("gain", change.name) + posterior.amplitude("gain at decontaminations", change.name)
        steps += [step(None, change.first_day, rows, rows)] if rows.any() else []
    return steps


def _sun(record: RecordProblem, posterior: Posterior, node_days: Floats) -> SolarVariation | None:
    epochs = posterior.problem.epochs
    covariance = posterior.problem.covariance
    order = np.argsort(record.bins.centre_nm)
    sunlit = epochs.of_source("sun", "unknown")
    in_sun = [(e, int(sunlit[e].argmax())) for e in np.argsort(epochs.days).tolist() if sunlit[e].any()]
    if not in_sun or "sun" not in covariance.names:
        return None
    slow = posterior.added("sun", "") + posterior.added("solar lines", "")
    index_range = record.effects.index_range(epochs)
    by_index = posterior.amplitude("sun", BY_INDEX) + posterior.amplitude("solar lines", BY_INDEX)
    at_first = covariance.rows(_SUN, *min(in_sun, key=lambda place: abs(epochs.ages[place[0]])))
    some = [in_sun[n] for n in np.unique(np.linspace(0, len(in_sun) - 1, SIGMA_EPOCHS).round().astype(int))]
    sigma = [posterior.gaussian.effect_sigma(covariance.rows(_SUN, *place) - at_first) for place in some]

    def by_node(places: Sequence[tuple[int, int]], values: Sequence[Floats]) -> Floats:
        days = [epochs.days[epoch] for epoch, _ in places]
        return np.transpose([np.interp(node_days, days, column) for column in np.transpose(values)[order]])

    return SolarVariation(
        not record.model.instrument.keydata.solar_activity,
        index_range,
        record.bins.to_pixels(by_index @ posterior.gaussian.estimates[0]) * 2 / index_range,
        record.bins.centre_nm[order],
        by_node(in_sun, [slow[:, epoch, path] for epoch, path in in_sun]),
        by_node(some, sigma),
    )


def with_fine_structure(learned: InstrumentModel, record: RecordProblem, residuals: PixelResiduals) -> InstrumentModel:
    epochs, profile, steps, responses = residuals.epochs, record.profile, list(learned.steps), []
    known = KnownEffects(record.model, learned)
    for state, day in epochs.reference_days.items():
        if profile.state(state).path not in profile.residual_paths:
            continue
        changes = [change for change in record.changes if change.state in (None, state)]
        pixels, jitter = _smoothers(residuals, known, record, state, changes)
        row = _regressors(np.array([float(day)]), np.zeros(1), changes)[0]
        # The ice changes too fast for a record's means to say more of an infrared pixel than its reference does.
        added = {0.0: (pixels.at(day, row).value + jitter.at(day, row).value) * (profile.smoothed | profile.bands)}
        added[0.0] *= (epochs.state[epochs.days == day] == state).any()  # Else it would be an extrapolation.
        for number, change in enumerate(changes, 2):
            if change.state == state:
                added[change.first_day] = pixels.coefficient(number).value + jitter.coefficient(number).value
                added[0.0] -= change.course(day) * added[change.first_day]
        steps = [replace(s, log_signal=s.log_signal + added[s.first_day]) if s.state == state else s for s in steps]
        if profile.state(state).is_running_mean and day == profile.reference_day.toordinal():
            # A running mean has been outvoted already, by the days that it is made of.
            level = Step(state, 0.0, np.zeros(profile.pixels), profile.state(state).band_noise / np.sqrt(2))
            steps = [level if (s.state, s.first_day) == (state, 0.0) else s for s in steps]
        responses += [pixels.coefficient(1)] * (profile.state(state).source == "sun")
        del pixels  # It takes much memory, and so would two.
    varied = np.var(epochs.solar_index / record.effects.index_range(epochs))
    fine = _fine_response(responses, record.model) * varied / (varied + const.INDEX_ERROR**2)
    sun = learned.sun and replace(learned.sun, response=learned.sun.response + fine)
    return replace(learned, steps=tuple(steps), sun=sun)


def _smoothers(
    residuals: PixelResiduals, known: KnownEffects, record: RecordProblem, state: int, changes: Sequence[Change]
) -> tuple[Smoother, Smoother]:
    """Of each pixel, and of the jitter."""
    epochs, profile, bins = residuals.epochs, record.profile, record.bins
    seen, path = epochs.series(state)
    days, count = epochs.days[seen], (epochs.count * residuals.weight)[seen, path]
    values: Any = np.empty((seen.size, profile.pixels), np.float32)  # As precise as the spectra are.
    for row, epoch in zip(values, seen.tolist(), strict=True):
        seasons = known.seasons(state, epochs.epochs[epoch].means[epochs.paths[path]].angles)
        row[:] = residuals.of(epoch, path) - known.stray_light(state, residuals.measured(epoch, path)) - seasons
    for span in map(profile.pixels_of, profile.channels):
        values[:, span] = without_spikes(filled(days, values[:, span].astype(float)))
    noise = np.nan_to_num(np.median(epochs.variance[:, seen, path], axis=1), posinf=0.0) * np.sqrt(bins.counts) / 2
    regressors = _regressors(days, epochs.solar_index[seen], changes)
    breaks = [change.first_day for change in changes if change.kind == "decontamination"]
    groups = list(map(profile.pixels_of, profile.spectral_channels))
    # The index and the decontaminations are for the pixels alone.
    for_jitter = regressors * [1, 0, *(change.kind != "decontamination" for change in changes)]
    jitter = residuals.jitter[seen, path, None] * (profile.state(state).source == "sun")
    return (
        Smoother(days, values, bins.to_pixels(noise), regressors, groups, breaks, count),
        Smoother(days, jitter, np.array([record.priors.jitter**2]), for_jitter, count=count),
    )


def _regressors(days: Floats, index: Floats, changes: Sequence[Change]) -> Floats:
    return np.column_stack([np.ones(days.size), index, *(change.course(days) for change in changes)])


def _fine_response(responses: Sequence[Estimated], model: ScannerModel) -> Floats:
    """Their weighted mean, as far as it exceeds its noise around each pixel, as by a Wiener filter."""
    profile = model.instrument.profile
    if not (responses := [response for response in responses if response.variance.any()]):
        return np.zeros(profile.pixels)
    weights = [1 / (response.variance + TINY_VARIANCE) for response in responses]
    variance = 1 / np.sum(weights, axis=0)
    estimate, kept = variance * np.sum(np.multiply(weights, [r.value for r in responses]), axis=0), 0 * variance
    for span in (profile.pixels_of(channel) for channel in profile.spectral_channels if channel.smoothed):
        power = smooth(estimate[span] ** 2 / variance[span], ~profile.blind[span], BROAD_PIXELS)
        kept[span] = np.clip(1 - 1 / (power + TINY_VARIANCE), 0, 1)
    return estimate * kept

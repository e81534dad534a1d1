"""Findings of the newest measurements against the whole record."""

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import replace
from datetime import date
from functools import partial

import numpy as np

from mfactor.arrays import Floats
from mfactor.pipeline.gate.evidence import Evidence, worst
from mfactor.science.degradation.estimate.day import ScannerDay
from mfactor.science.degradation.observe.observation import Observation
from mfactor.science.delivery.causes import RELEASE, Cause, Remedy, Topic
from mfactor.science.delivery.correction_check import pixel_ranges
from mfactor.science.delivery.drift import Drift, PathRecord
from mfactor.science.delivery.verdict import Finding
from mfactor.science.instrument.geometry import Angles
from mfactor.science.spectra.distance import distance_factor

# A diffuser's response may change by so much for each degree of the Sun's azimuth; GOME's seasons reach 2 %.
SEASONS_A_DEGREE = 0.01
# What the level differs by from the Sun's distance factor must be less than this share of that factor.
DISTANCE_MATCH = 0.35
# In ln(signal). A smaller distance factor, as near the reference day's anniversary, is lost in the jitter.
MIN_DISTANCE_EFFECT = 0.005


def check_drift(evidence: Evidence, earlier: Sequence[ScannerDay]) -> Iterator[Finding]:
    """`earlier` are a few complete days from months ago."""
    support, profile, instrument = evidence.plan.support, evidence.profile, evidence.instrument
    sun, delivered = support.sun.response, evidence.outlook.days
    known = {day.day: day for day in (*earlier, *support.screened.days) if day.day != profile.reference_day}
    days = [sun.removed(day, support.model) if sun else day for _, day in sorted(known.items())]
    fits = {day.day: day.good_fit.thickness_nm for day in days if day.good_fit and day.day < delivered[0].day}
    fits |= {values.day: tuple(values.thickness.thickness_nm) for values in delivered}
    first, unscreened = max(evidence.accepted_until, min(fits)), {day.day for day in earlier}
    for path in profile.residual_paths:
        series = [
            observation
            for day in days
            if first <= day.day <= delivered[-1].day and (observation := day.observation(path))
        ]
        if not series or profile.state(series[-1].state).averaged_days:
            continue
        cycle = instrument.ice_cycle(series[-1].orbit, newest := series[-1].time.date())
        series = [
            observation
            for observation in series
            if instrument.ice_cycle(observation.orbit, observation.time.date()) == cycle
            and not instrument.is_disturbed(observation.orbit, observation.time.date())
        ]
        cleaned = [last for _, last, _ in instrument.decontaminations if last <= newest]
        record = PathRecord(
            series=[observation for observation in series if observation.time.date() not in unscreened],
            earlier=[observation for observation in series if observation.time.date() in unscreened],
            modelled=partial(_modelled, evidence, fits),
            lit=evidence.processor.lit[evidence.served_by(path)[0]],
            profile=profile,
            priors=support.priors,
            has_index=sun is not None,
            ice_since=max(cleaned, default=profile.launch.date()),
        )
        if found := record.drift():
            yield _drift_finding(evidence, found, series)


def check_distance(evidence: Evidence) -> Iterator[Finding]:
    """Signals that are already at 1 AU get the Sun's distance a second time, and their level then follows it."""
    profile, model, harms = evidence.profile, evidence.plan.support.model, []
    own = next(values for values in evidence.outlook.days if values.day == evidence.plan.day)
    for path in profile.residual_paths if profile.red_end.any() else ():
        series = [
            observation for observation in evidence.series(path) if observation.time.date() != profile.reference_day
        ]
        if not series or not profile.state(series[-1].state).distance_exponent:
            continue
        applied = np.log([
            distance_factor(o.time, model.references[o.state].time, profile.state(o.state).distance_exponent)
            for o in series
        ])  # fmt: skip
        levels = -np.log([np.median(np.asarray(observation.simple_mfactor)[profile.red_end]) for observation in series])
        served = evidence.served_by(path)[0]
        residual = np.log(np.median(own.paths[served].residual[profile.red_end]))
        has_its_size = abs(residual - applied[-1]) < DISTANCE_MATCH * abs(applied[-1])
        if not np.std(levels - applied) < (1 if has_its_size else DISTANCE_MATCH) * np.std(levels):
            return
        harms.append(evidence.harm(served, np.where(profile.red_end, applied[-1], np.nan), evidence.plan.day))
    if (harm := worst(harms)).size > MIN_DISTANCE_EFFECT:
        cause = Cause(
            "configuration", evidence.plan.day, "distance_exponent", "distance", (Remedy("send_as_measured"),)
        )
        what = "the level of every solar path follows the Sun's distance"
        yield Finding("distance", what, harm, cause, lasting=Topic("distance"))


def seasons_cause(evidence: Evidence, observation: Observation, then: Angles, change: float) -> Cause | None:
    """If the diffuser's seasons could make that change between these angles. Every diffuser has them."""
    angle = evidence.profile.paths[observation.path].diffuser_angle
    if not angle or evidence.instrument.keydata.instrument_model:
        return None
    if abs(change) >= SEASONS_A_DEGREE * abs(observation.angles.by_name[angle] - then.by_name[angle]):
        return None
    return Cause("unknown", observation.time.date(), f"{observation.path} path", "seasons", (Remedy("fit_record"),))


def _modelled(
    evidence: Evidence, fits: Mapping[date, Sequence[float]], observation: Observation
) -> tuple[Floats, Floats]:
    day, referenced, times = (
        observation.time.date(),
        evidence.plan.support.model.detector,
        list(map(date.toordinal, fits)),
    )
    thickness_nm = np.array([np.interp(day.toordinal(), times, own) for own in zip(*fits.values(), strict=True)])
    value, slopes = referenced.scanner.daily_path(observation.path, observation.angles, day).log_throughput(
        thickness_nm.clip(0)
    )
    return value - np.log(referenced.reference_throughput[observation.state]), slopes.sum(axis=0)


def _drift_finding(evidence: Evidence, found: Drift, series: Sequence[Observation]) -> Finding:
    newest, then = series[-1], next(observation for observation in series if observation.time.date() == found.since)
    harm = worst(evidence.harm(served, found.log_signal, found.until) for served in evidence.served_by(newest.path))
    largest = np.expm1(found.log_signal[np.nanargmax(np.abs(found.log_signal))])
    what = (
        f"since {found.since} the signal of the {newest.path} path has changed by {largest:+.1%} more than the film, "
        f"the bench and the Sun explain, in pixels {pixel_ranges(np.isfinite(found.log_signal))}"
    )
    seasons = seasons_cause(evidence, newest, then.angles, largest)
    remedies = Remedy("correct_files"), RELEASE
    cause = Cause("instrument", found.until, f"{newest.path} path", "drift", remedies, "", newest.state, found.since)
    if seasons or found.may_be_ice:
        # Both are usual, so they do not hold.
        cause = seasons or replace(cause, code="drift_or_ice", remedies=remedies[:1])
        return Finding("drift", what, replace(harm, limit=None), cause)
    return Finding("drift", what, harm, cause, lasting=Topic("drift", newest.path))

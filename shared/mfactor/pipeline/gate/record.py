"""Findings of the newest measurements against the whole record."""

from collections.abc import Iterator, Sequence
from dataclasses import replace
from datetime import date
from functools import partial

import numpy as np

from mfactor.arrays import Floats
from mfactor.pipeline.gate.evidence import Evidence, worst
from mfactor.science.degradation.estimate.day import ScannerDay
from mfactor.science.degradation.observe.observation import Observation
from mfactor.science.delivery.correction_check import pixel_ranges
from mfactor.science.delivery.drift import Drift, drift
from mfactor.science.delivery.verdict import Cause, Finding
from mfactor.science.instrument.profile import PathName
from mfactor.science.spectra.distance import distance_factor

# A diffuser's response may change by so much for each degree of the Sun's azimuth; GOME's seasons reach 2 %.
SEASONS_A_DEGREE = 0.01
# The level must be within this share of what the Sun's distance gives, and that must be well above the jitter.
DISTANCE_MATCH, MIN_DISTANCE_EFFECT = 0.35, 0.005


def of_drift(evidence: Evidence, earlier: Sequence[ScannerDay], accepted_until: date) -> Iterator[Finding]:
    """`earlier` are a few complete days from months ago. A change up to `accepted_until` is known to be real."""
    support, profile, instrument = evidence.plan.support, evidence.profile, evidence.instrument
    sun, screened = support.sun.response, support.screened.days
    known = {day.day: day for day in (*earlier, *screened) if day.day != profile.reference_day}
    days = [sun.removed(day, support.model) if sun else day for _, day in sorted(known.items())]
    lone = {day.day for day in earlier}
    fits = sorted((day.day.toordinal(), day.good_fit.thickness_nm) for day in days if day.good_fit)
    fits = [fit for fit in fits if fit[0] < evidence.outlook.days[0].day.toordinal()]
    fits += [(values.day.toordinal(), tuple(values.thickness.thickness_nm)) for values in evidence.outlook.days]
    for path in profile.residual_paths:
        series = [seen for day in days if (seen := day.observation(path)) and seen.simple_mfactor is not None]
        newest = [seen for seen in series if seen.time.date() <= evidence.outlook.days[-1].day][-1:]
        if not newest or (state := profile.state(newest[0].state)).averaged_days or state.source == "unknown":
            continue
        cycle = instrument.ice_cycle(newest[0].orbit, newest[0].time.date())
        series = [
            seen
            for seen in series
            if max(accepted_until.toordinal(), fits[0][0]) <= (day := seen.time.date()).toordinal()
            and seen.time <= newest[0].time
            and instrument.ice_cycle(seen.orbit, day) == cycle
            and not instrument.is_disturbed(seen.orbit, day)
        ]
        old = [seen for seen in series if seen.time.date() in lone]
        modelled, lit = partial(_modelled, evidence, fits), evidence.processor.lit[evidence.served_by(path)[0]]
        recent = [seen for seen in series if seen not in old]
        if found := drift(recent, old, modelled, lit, profile, support.priors, sun is not None):
            yield _of_path(evidence, path, found, series)


def of_distance(evidence: Evidence) -> Iterator[Finding]:
    """Signals that are already at 1 AU get the Sun's distance a second time, and their level then follows it."""
    profile, model, harms = evidence.profile, evidence.plan.support.model, []
    own = next(values for values in evidence.outlook.days if values.day == evidence.plan.day)
    for path in profile.residual_paths:
        series = [seen for seen in evidence.series(path) if seen.time.date() != profile.reference_day]
        if not series or not profile.state(series[-1].state).distance_exponent:
            continue
        applied = np.log([
            distance_factor(seen.time, model.references[seen.state].time, profile.state(seen.state).distance_exponent)
            for seen in series
        ])  # fmt: skip
        levels = -np.log([np.median(np.asarray(seen.simple_mfactor)[profile.red_end]) for seen in series])
        served = evidence.served_by(path)[0]
        residual = np.log(np.median(own.paths[served].residual[profile.red_end]))
        is_level = abs(residual - applied[-1]) < DISTANCE_MATCH * abs(applied[-1]) > 0
        follows = np.std(levels - applied) < np.std(levels)
        if not (follows and (is_level or np.std(levels - applied) < DISTANCE_MATCH * np.std(levels))):
            return
        harms.append(evidence.harm(served, np.where(profile.red_end, applied[-1], np.nan), evidence.plan.day))
    if ((harm := worst(harms)).error or 0.0) > MIN_DISTANCE_EFFECT:
        why = "the signals are already at 1 AU, and the profile corrects them for the Sun's distance again"
        remedy = f"send signals as measured, or set distance_exponent = 0 in the profile, then {evidence.redeliver}"
        cause = Cause("configuration", evidence.plan.day, "distance_exponent", why, remedy)
        yield Finding("distance", "the level of every solar path follows the Sun's distance", harm, cause, lasting="AU")


def _modelled(
    evidence: Evidence, fits: Sequence[tuple[int, Sequence[float]]], seen: Observation
) -> tuple[Floats, Floats]:
    times, values = zip(*fits, strict=True)
    day, referenced = seen.time.date(), evidence.plan.support.model.detector
    thickness_nm = np.array([np.interp(day.toordinal(), times, column) for column in np.transpose(values)]).clip(0)
    value, slopes = referenced.scanner.daily_path(seen.path, seen.angles, day).log_throughput(thickness_nm)
    return value - np.log(referenced.reference_throughput[seen.state]), slopes.sum(axis=0)


def _of_path(evidence: Evidence, path: PathName, found: Drift, series: Sequence[Observation]) -> Finding:
    harm = worst(evidence.harm(served, found.log_signal, found.until) for served in evidence.served_by(path))
    largest = np.expm1(found.log_signal[np.nanargmax(np.abs(found.log_signal))])
    what = (
        f"since {found.since} the signal of the {path} path has changed by {largest:+.1%} more than the film, the "
        f"bench and the Sun explain, in pixels {pixel_ranges(np.isfinite(found.log_signal), most=3)}"
    )
    then = next(seen for seen in series if seen.time.date() == found.since)
    if (angle := evidence.profile.paths[path].diffuser_angle) and not evidence.instrument.keydata.instrument_model:
        turn_deg = abs(series[-1].angles.by_name[angle] - then.angles.by_name[angle])
        if abs(largest) < SEASONS_A_DEGREE * turn_deg:
            why = f"the diffuser's seasons could do that to the {path} path, and no instrument model takes them out"
            cause = Cause(
                "unknown", found.until, f"{path} path", why, f"mfactor keydata fit, then {evidence.redeliver}"
            )
            # Every diffuser has them, so they do not hold.
            return Finding("drift", what, replace(harm, limit=None), cause)
    why = f"a drift of the measurements of state {series[-1].state}, or of the instrument, since {found.since}"
    remedy = f"ask what has changed in making these files; correct them, then {evidence.redeliver}"
    cause = Cause("instrument", found.until, f"{path} path", why, f"{remedy}; if it is real, {evidence.release}")
    return Finding("drift", what, harm, cause, lasting=f"drift of the {path} path")

"""Findings about days that are far from a measurement or from a fit."""

from collections.abc import Iterator

from mfactor.pipeline.gate.evidence import Evidence
from mfactor.science.delivery.calendar import WEEK
from mfactor.science.delivery.verdict import HARMLESS, Cause, Finding, Harm
from mfactor.science.instrument.profile import PathName

# Complete days come every three weeks when the lamp is weekly and the sub-solar state every third day. One may be lost.
USUAL_FIT_GAP_DAYS = 42


def check_gaps(evidence: Evidence) -> Iterator[Finding]:
    plan, profile, days, settings = evidence.plan, evidence.profile, evidence.outlook.days, evidence.settings
    unmeasured = {}
    for path, name in profile.delivered.items():
        if (gap := max(day.paths[path].nearest_days for day in days)) > settings.max_gap_days:
            what = f"{name} is up to {gap} days from a measurement, more than the {settings.max_gap_days} allowed"
            yield Finding("gap", what, Harm(None, path=path), _no_measurement(evidence, path))
        elif all(day.paths[path].source != "meas." for day in days if day.day <= plan.day):
            unmeasured[path] = name
    if unmeasured:
        names = ", ".join(unmeasured.values())
        what = f"no measurement this week for {names}: every value there is predicted or interpolated"
        cause = _no_measurement(evidence, next(iter(unmeasured)))
        yield Finding("gap", what, evidence.stated_harm(days, unmeasured), cause)
    gap, allowed = max(day.thickness.nearest_days for day in days), settings.max_fit_gap_days
    what = f"the thicknesses are up to {gap} days from a fit"
    if gap > allowed:
        what += f", more than the {allowed} allowed, so the correction may be wrong at other scan angles"
        yield Finding("gap", what, Harm(None), _no_fit(evidence))
    elif gap > USUAL_FIT_GAP_DAYS:
        yield Finding("gap", what, evidence.scan_harm, _no_fit(evidence))
    if evidence.baseline.day != plan.day - WEEK:
        what = f"the content check compares with {evidence.baseline.day}, which is not the week before"
        yield Finding("gap", what, HARMLESS)


def _no_measurement(evidence: Evidence, path: PathName) -> Cause:
    own = evidence.profile.residual_path(path)
    states = " or ".join(str(state.id) for state in evidence.profile.states_of(own))
    why, remedy = f"no recent measurement of state {states}", f"supply one, then {evidence.redeliver}"
    return Cause("gap", evidence.plan.day, own, why, remedy)


def _no_fit(evidence: Evidence) -> Cause:
    newest = next((day for day in reversed(evidence.plan.support.days) if day.fit), None)
    if newest and newest.fit and newest.fit.failure and newest.day != evidence.profile.reference_day:
        why = f"the newest complete day, {newest.day}, has no usable fit: {newest.fit.failure}"
        return Cause("gap", newest.day, "fit", why, f"mend the measurements or the key data, then {evidence.redeliver}")
    why = "no recent day has a measurement of every light path"
    return Cause("gap", evidence.plan.day, "fit", why, f"supply one, then {evidence.redeliver}")

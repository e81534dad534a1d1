"""Findings about days that are far from a measurement or from a fit."""

from collections.abc import Iterator
from datetime import date
from itertools import takewhile

from mfactor.pipeline.gate.evidence import Evidence
from mfactor.science.delivery.calendar import WEEK
from mfactor.science.delivery.causes import Cause, Remedy
from mfactor.science.delivery.verdict import HARMLESS, Finding, Harm
from mfactor.science.instrument.profile import PathName

# Complete days come every three weeks when the lamp is weekly and the sub-solar state every third day. One may be lost.
USUAL_FIT_GAP_DAYS = 42
# A fault that so many days share lies with what they have in common, which is their reference.
RECURRING = 2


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
        yield Finding("gap", what, evidence.stated_harm(days, unmeasured, "random"), cause)
    gap, allowed = max(day.thickness.nearest_days for day in days), settings.max_fit_gap_days
    what = f"the thicknesses are up to {gap} days from a fit"
    # The running estimate needs no complete day, and states what it lacks as uncertainty.
    gap *= plan.support.method.fit.method == "note"
    if gap > allowed:
        what += f", more than the {allowed} allowed, so the correction may be wrong at other scan angles"
        yield Finding("gap", what, Harm(None), _no_fit(evidence))
    elif gap > USUAL_FIT_GAP_DAYS:
        yield Finding("gap", what, evidence.scan_harm, _no_fit(evidence))
    if evidence.baseline.day != plan.day - WEEK:
        what = f"the content check compares with {evidence.baseline.day}, which is not the week before"
        yield Finding("gap", what, HARMLESS)


def _no_measurement(evidence: Evidence, path: PathName) -> Cause:
    """If some have come and cannot be used, the fault lies with them, or with the reference that refuses them all."""
    own, support = evidence.profile.residual_path(path), evidence.plan.support
    states = [state.id for state in evidence.profile.states_of(own)]
    which = f"state {' or '.join(map(str, states))}"
    newest = max((observation.time.date() for observation in evidence.series(own)), default=date.min)
    refusals = [refusal for day in support.days if day.day > newest for refusal in day.refusals]
    left_out = (found for found in evidence.outlook.anomalies if found.state in states and found.last_day > newest)
    reasons = [f"{found.measurements[-1]} is left out" for found in left_out]
    for state in (state for state in states if state in support.model.references):
        refused = [refusal for refusal in refusals if support.model.references[state].source in refusal]
        reasons += refused
        if len(refused) >= RECURRING:
            reasons.append(f"{len(refused)} do not match the reference {evidence.reference_id(state)}")
    if reasons:
        seen = f"{which} is usable: {reasons[-1]}"
        return Cause("gap", evidence.plan.day, own, "no_usable_measurement", (Remedy("correct_file"),), seen)
    return Cause("gap", evidence.plan.day, own, "no_measurement", (Remedy("send_measurement"),), which)


def _no_fit(evidence: Evidence) -> Cause:
    days = (day for day in reversed(evidence.plan.support.days) if day.day != evidence.profile.reference_day)
    failed = list(takewhile(lambda pair: pair[1].failure, ((day, day.fit) for day in days if day.fit)))
    if not failed:
        return Cause("gap", evidence.plan.day, "fit", "no_complete_day", (Remedy("send_measurement"),))
    newest, fit = failed[0]
    return Cause("gap", newest.day, "fit", "failed_fit", (Remedy("correct_inputs"),), fit.failure or "")

"""Findings about days that are far from a measurement or from a fit."""

from collections.abc import Iterator
from datetime import date
from itertools import takewhile

from mfactor.archive.measurements import Entry
from mfactor.pipeline.gate.checklist import check
from mfactor.pipeline.gate.evidence import Evidence
from mfactor.pipeline.gate.stated import scan_harm, stated_harm
from mfactor.science import constants as const
from mfactor.science.delivery.calendar import WEEK
from mfactor.science.delivery.causes import Cause, Remedy
from mfactor.science.delivery.verdict import HARMLESS, Finding, Harm
from mfactor.science.instrument.measurement import Measurement
from mfactor.science.instrument.profile import PathName

# Complete days come every three weeks when the lamp is weekly and the sub-solar state every third day. One may be lost.
USUAL_FIT_GAP_DAYS = 42
# A fault that so many days share lies with what they have in common, which is their reference.
RECURRING = 2


@check("gaps")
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
        yield Finding("gap", what, stated_harm(evidence, days, unmeasured, "random"), cause)
    # The running estimate needs no complete day, and states what it lacks as uncertainty.
    if plan.support.method.fit.method == "note":
        yield from _check_fit_gap(evidence)
    yield from _check_coming_decontamination(evidence)
    if evidence.baseline.day != plan.day - WEEK:
        what = f"the content check compares with {evidence.baseline.day}, which is not the week before"
        yield Finding("gap", what, HARMLESS)


def _check_coming_decontamination(evidence: Evidence) -> Iterator[Finding]:
    """The ice goes as it begins, and no forecast can tell how much there is."""
    newest = max(observation.time.date() for observation in evidence.observations.values())
    has_ice = not all(channel.smoothed for channel in evidence.profile.spectral_channels)
    for first, _, event in evidence.instrument.decontaminations if has_ice else ():
        if newest < first <= evidence.days[-1].day:
            what = f"the {event} begins on {first}, and the forecast of the infrared channels lacks it"
            yield Finding("gap", what, Harm(const.ICE, day=first))


def _check_fit_gap(evidence: Evidence) -> Iterator[Finding]:
    gap, allowed = max(day.thickness.nearest_days for day in evidence.outlook.days), evidence.settings.max_fit_gap_days
    what = f"the thicknesses are up to {gap} days from a fit"
    if gap > allowed:
        what += f", more than the {allowed} allowed, so the correction may be wrong at other scan angles"
        yield Finding("gap", what, Harm(None), _no_fit(evidence))
    elif gap > USUAL_FIT_GAP_DAYS:
        yield Finding("gap", what, scan_harm(evidence), _no_fit(evidence))


def _no_measurement(evidence: Evidence, path: PathName) -> Cause:
    """If some have come and cannot be used, the fault lies with them, or with the reference that refuses them all."""
    source, day = evidence.profile.residual_path(path), evidence.plan.day
    states = [state.id for state in evidence.profile.states_of(source)]
    which = f"state {' or '.join(map(str, states))}"
    newest = max((observation.time.date() for observation in evidence.series(source)), default=date.min)
    left_out = (
        anomaly for anomaly in evidence.outlook.anomalies if anomaly.state in states and anomaly.last_day > newest
    )
    unusable = [(anomaly.measurements[-1], f"{anomaly.measurements[-1]} is left out") for anomaly in left_out]
    for state in states:
        unusable += (refused := list(_refused(evidence, state, newest)))
        if len(refused) >= RECURRING and state in evidence.plan.support.model.references:
            reference = evidence.reference_id(state)
            unusable.append((reference, f"{len(refused)} are refused; check their reference {reference}"))
    if not unusable:
        return Cause("gap", day, source, "no_measurement", (Remedy("send_measurement"),), which)
    name, why = unusable[-1]
    return Cause(
        "gap", day, source, "no_usable_measurement", (Remedy("correct_file", (name,)),), f"{which} is usable: {why}"
    )


def _refused(evidence: Evidence, state: int, after: date) -> Iterator[tuple[str, str]]:
    """The state's measurements that went into a day and gave its light path nothing, each with that day's refusals."""
    support, described = evidence.plan.support, evidence.profile.state(state)
    inputs = {job.day: job.inputs for job in support.jobs}
    for day in support.days:
        if day.day > after and day.refusals and not day.observation(described.path):
            entries = (Entry(Measurement.instrument, name) for name in inputs[day.day])
            yield from ((entry.slot, "; ".join(day.refusals)) for entry in entries if entry.kind == described.kind)


def _no_fit(evidence: Evidence) -> Cause:
    days = (day for day in reversed(evidence.plan.support.days) if day.day != evidence.profile.reference_day)
    failed = list(takewhile(lambda pair: pair[1].failure, ((day, day.fit) for day in days if day.fit)))
    if not failed:
        return Cause("gap", evidence.plan.day, "fit", "no_complete_day", (Remedy("send_measurement"),))
    newest, fit = failed[0]
    return Cause("gap", newest.day, "fit", "failed_fit", (Remedy("correct_inputs"),), fit.failure or "")

"""Findings of the screening: outliers, steps, ramps, flawed references and frozen feeds. See ATBD section 13."""

from collections.abc import Collection, Iterator
from dataclasses import replace
from datetime import date, timedelta

import numpy as np

from mfactor.archive.measurements import slot_of
from mfactor.arrays import Mask
from mfactor.pipeline.gate.checklist import A_MODEL, check
from mfactor.pipeline.gate.evidence import Evidence, observation_named
from mfactor.pipeline.gate.limits import worst
from mfactor.pipeline.gate.references import reference_cause
from mfactor.pipeline.gate.stated import harm_of_absence, scan_harm, stated_harm
from mfactor.science import constants as const
from mfactor.science.delivery.causes import RELEASE, Cause, CauseCode, Remedy, Topic
from mfactor.science.delivery.correction_check import pixel_names
from mfactor.science.delivery.verdict import HARMLESS, Finding, Harm
from mfactor.science.instrument.instrument_model import InstrumentModel
from mfactor.science.instrument.orbit import DatedEvent
from mfactor.science.instrument.pixels import PixelGrid
from mfactor.science.model.changes import declared_changes
from mfactor.science.track.screening import Anomaly

# A change is "at all wavelengths" if its scatter is less than this share of its mean.
GREY_SHARE = 0.25
DAY = timedelta(days=1)
_CODES: dict[str, CauseCode] = {"gain": "gain_change", "source": "source_change", "film": "film_change"}
_RIVALS = {
    "outlier": "one bad measurement",
    "stretch": "a run of bad measurements",
    "reference": "a flaw in a reference",
    "source": "a change of one source",
    "gain": "a change of the gain",
    "film": "a change of a film",
}


@check("anomalies")
def check_anomalies(evidence: Evidence, told: Collection[Finding] = ()) -> Iterator[Finding]:
    """What is over and was reported before needs no further finding. Nor does a step that is released, once its kind
    has been certain in the findings that the last delivery has `told`.
    """
    for anomaly in evidence.outlook.anomalies:
        is_news = anomaly.is_open or anomaly.last_day > evidence.since
        if anomaly.kind == "reference" or (anomaly.is_left_out and _is_reference(evidence, anomaly)):
            yield _of_a_reference(evidence, anomaly)
        elif anomaly.is_left_out and is_news:
            yield _left_out(evidence, anomaly)
        elif anomaly.kind == "frozen" and is_news:
            yield _frozen(evidence, anomaly)
        elif anomaly.is_ramp or (anomaly.is_step and _is_unsettled(evidence, anomaly, told)):
            yield _lasting(evidence, anomaly)


def _is_unsettled(evidence: Evidence, step: Anomaly, told: Collection[Finding]) -> bool:
    """Whether a step is new, is of a kind that is still open, or was last told of as open or as another kind."""
    causes = [finding.cause for finding in told if finding.check == "change" and finding.cause]
    was_open = any(cause.remedies[0].code != "declare" for cause in causes)
    was_another = any(cause.day == step.first_day and cause.code != _CODES[step.kind] for cause in causes)
    return step.first_day > evidence.accepted_until or step.rival is not None or was_open or was_another


@check("found_events", A_MODEL)
def check_found_events(evidence: Evidence, told: Collection[Finding] = ()) -> Iterator[Finding]:
    """Those that the instrument model has found in the record. It allows for them, so each warns only once.

    `told` has the last delivery's findings.
    """
    learned = evidence.instrument.keydata.instrument_model
    assert learned
    for event in (*learned.events, *_steps_at_decontaminations(evidence, learned)):
        steps = (s for s in learned.steps if (s.state, s.first_day) == (event.state, event.first_day.toordinal()))
        step = next((s.log_signal for s in steps), None) if event.kind != "unavailable" else None
        anomaly = Anomaly("gain", event.state, event.first_day, event.last_day, log_signal=step)
        seen = "" if step is None else description(anomaly, evidence.profile)
        topic = Topic("change", f"{event.kind} {event.first_day:%Y}", event.state or 0)
        is_news = all(finding.lasting != topic for finding in told) and (
            step is None or event.first_day > evidence.accepted_until
        )
        harm = Harm(const.WARNING_ERROR) if step is None else replace(_size(evidence, anomaly), limit=None)
        whose = "gain" if event.state is None else f"state {event.state}"
        code = _CODES["gain" if event.state is None else "source"] if step is not None else "bad_stretch"
        cause = Cause("instrument", event.first_day, whose, code, (Remedy("declare", event=event),), seen, event.state)
        what = (
            f"the record shows an event that nobody has declared, and is fitted with it: {event}"
            + f", by {seen}" * bool(seen)
        )
        yield Finding("change", what, harm if is_news else HARMLESS, cause, lasting=topic)


def _steps_at_decontaminations(evidence: Evidence, learned: InstrumentModel) -> Iterator[DatedEvent]:
    """The fit lets the gain step there. That would also hide wrong references, or wrong files up to that day."""
    changes = declared_changes(evidence.instrument.with_events(learned.events))
    days = {change.first_day for change in changes if change.kind == "decontamination"}
    days -= {change.first_day for change in changes if change.kind == "gain"}
    for step in (step for step in learned.steps if step.state is None and step.first_day in days):
        day = date.fromordinal(int(step.first_day))
        if _size(evidence, Anomaly("gain", None, day, date.max, log_signal=step.log_signal)).is_beyond_limit:
            yield DatedEvent(day, date.max, "gain_change")


def description(anomaly: Anomaly, grid: PixelGrid) -> str:
    """Its size, and where it is."""
    if anomaly.log_signal is None:
        return "its angles are far from the usual ones"
    change = np.where(grid.checked, np.expm1(anomaly.log_signal), np.nan)
    change = change if np.nanmax(np.abs(change)) >= const.WARNING_ERROR else np.expm1(anomaly.log_signal)
    if np.nanstd(change) < GREY_SHARE * abs(np.nanmean(change)):
        return f"{np.nanmedian(change):+.1%} at all wavelengths"
    largest = change[np.nanargmax(np.abs(change))]
    return f"up to {largest:+.1%} in {_place(np.abs(change) > abs(largest) / 2, grid)}"


def _place(pixels: Mask, grid: PixelGrid) -> str:
    """With the channel, if it is a single one of a spectrum."""
    channel, *others = np.unique(grid.channel_number[pixels])
    return pixel_names(pixels, grid) + f" of channel {channel}" * (not others and not grid.bands[pixels].any())


def _is_reference(evidence: Evidence, anomaly: Anomaly) -> bool:
    return anomaly.state is not None and anomaly.measurements == (slot_of(evidence.reference_id(anomaly.state)),)


def _size(evidence: Evidence, anomaly: Anomaly) -> Harm:
    """As the delivered paths would get it. That of a path which serves only the fit has no limit."""
    profile, day = evidence.profile, max(anomaly.first_day, evidence.days[0].day)
    served = evidence.served_by(None if anomaly.state is None else profile.state(anomaly.state).path)
    if anomaly.state is not None and profile.state(anomaly.state).source == "lamp" and not anomaly.rival:
        return HARMLESS  # A lamp may be set anew at any time.
    if anomaly.log_signal is None:
        return Harm(None, path=served[0]) if served else scan_harm(evidence)
    harm = worst(
        evidence.limits.harm(
            path,
            np.where(evidence.processor.lit[path], evidence.limits.above_noise(path, anomaly.log_signal), np.nan),
            day,
        )
        for path in served or [profile.earth_path]
    )
    return harm if served else replace(harm, limit=None)


def _open(anomaly: Anomaly) -> str:
    return f"; the measurements cannot yet tell it from {_RIVALS[anomaly.rival]}" if anomaly.rival else ""


def _left_out(evidence: Evidence, anomaly: Anomaly) -> Finding:
    """The newest measurement of its state may be the first of a change, which the files would then lack."""
    assert anomaly.state is not None
    (name, *more), path = anomaly.measurements, evidence.profile.state(anomaly.state).path
    seen = description(anomaly, evidence.profile)
    if anomaly.log_signal is None:
        observation = observation_named(evidence.plan.support, name)
        seen = evidence.instrument.unusual_angles(observation.state, observation.angles) or seen
    else:
        seen = f"its signal departs from the estimate by {seen}"
    who = f"{name} and the {len(more)} after it are" if more else f"{name} is"
    if anomaly.is_open and evidence.served_by(path):
        cause = Cause(
            "measurement", anomaly.first_day, name, "suspect", (Remedy("exclude", anomaly.measurements), RELEASE), seen
        )
        what = f"{who} left out, but may be the start of a change: {seen}"
        return Finding("suspect", what, _size(evidence, anomaly), cause, lasting=Topic("suspect", name))
    cause = Cause("measurement", anomaly.first_day, name, "outlier", (Remedy("correct_file", anomaly.measurements),))
    return Finding("unused", f"{who} left out: {seen}", harm_of_absence(evidence, anomaly.last_day, path), cause)


def _of_a_reference(evidence: Evidence, anomaly: Anomaly) -> Finding:
    """One that its own state's measurements outvote does no harm. Other light paths can only suggest the flaw."""
    if anomaly.state is None:
        cause = reference_cause(evidence, evidence.series(evidence.profile.residual_paths[0])[-1].state)
        what = (
            f"since the reference day all light paths have changed by {description(anomaly, evidence.profile)} more "
            "than the film and the bench explain, which the correction follows; check the references and the events"
        )
        return Finding("reference", what, _size(evidence, anomaly), cause, lasting=Topic("reference_misfit"))
    cause = reference_cause(evidence, anomaly.state)
    if anomaly.is_left_out:
        what = f"the reference {cause.subject} is outvoted: it is off by {description(anomaly, evidence.profile)}"
        return Finding("reference", what, replace(_size(evidence, replace(anomaly, rival=None)), limit=None), cause)
    what = (
        f"all measurements of state {anomaly.state} depart from the other paths' by "
        f"{description(anomaly, evidence.profile)}, which is taken out of them; check them and their reference"
    )
    topic = Topic("reference_misfit", slot_of(cause.subject))
    return Finding("reference", what + _open(anomaly), _size(evidence, anomaly), cause, lasting=topic)


def _frozen(evidence: Evidence, anomaly: Anomaly) -> Finding:
    """Only a person can start a feed again, so one that is still frozen always warns."""
    assert anomaly.state is not None and anomaly.log_signal is not None
    profile, pixels = evidence.profile, np.isfinite(anomaly.log_signal)
    paths = evidence.served_by(profile.state(anomaly.state).path) or [profile.earth_path]
    harm = stated_harm(evidence, evidence.outlook.days, paths, "random", pixels & profile.checked)
    harm = replace(harm, error=max(harm.size, const.WARNING_ERROR * anomaly.is_open))
    where = "at all wavelengths" if pixels.all() else f"in {_place(pixels, profile)}"
    what = f"state {anomaly.state} has repeated its values {where} since {anomaly.first_day}, and those are left out"
    cause = Cause(
        "measurement", anomaly.first_day, anomaly.measurements[0], "frozen", (Remedy("correct_files"), RELEASE), where,
        anomaly.state,
    )  # fmt: skip
    return Finding("frozen", what, harm, cause, lasting=Topic("frozen", state=anomaly.state))


def _lasting(evidence: Evidence, anomaly: Anomaly) -> Finding:
    profile, day, state, harm = evidence.profile, anomaly.first_day, anomaly.state, _size(evidence, anomaly)
    seen = description(anomaly, profile)
    whose = "the signal of all states" if state is None else f"the signal of state {state}"
    fate = "which the correction follows" if state is None else "which is taken out of its measurements"
    subject = "gain" if state is None else f"state {state}"
    assert anomaly.log_signal is not None
    if (
        anomaly.is_ramp
        and state is None
        and not (profile.smoothed | profile.bands)[np.abs(anomaly.log_signal).argmax()]
    ):
        # Ice may change its pace by itself, so that does not hold.
        cause = Cause("instrument", day, subject, "drift_or_ice", (Remedy("correct_files"),), seen, since=day)
        return Finding("drift", f"since {day} {whose} has drifted by {seen}, {fate}", replace(harm, limit=None), cause)
    if anomaly.is_ramp:
        cause = Cause("instrument", day, subject, "drift", (Remedy("correct_files"), RELEASE), seen, state, day)
        what = f"since {day} {whose} has drifted by {seen} more than the film, the bench and the Sun explain, {fate}"
        return Finding("drift", what + _open(anomaly), harm, cause, lasting=Topic("drift", state=state or 0))
    if anomaly.kind == "film":
        event = DatedEvent(day - DAY, day - DAY, "decontamination")
        what = f"on {day} a film has stepped, by {seen}, {fate}"
    else:
        event = DatedEvent(day, date.max, "gain_change" if state is None else "source_change", state)
        what = f"on {day} {whose} has stepped by {seen}, {fate}"
    # A declaration would settle what only the next measurement of another state can tell.
    remedies = *[Remedy("declare", event=event)] * (not anomaly.rival), Remedy("correct_files"), RELEASE
    cause = Cause("instrument", day, subject, _CODES[anomaly.kind], remedies, seen, state)
    return Finding("change", what + _open(anomaly), harm, cause, lasting=Topic("change", anomaly.kind, state or 0))

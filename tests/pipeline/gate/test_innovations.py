"""What the gate makes of each anomaly that the screening finds: its check, cause, remedies and grade."""

from dataclasses import replace
from datetime import date
from types import SimpleNamespace

import numpy as np
import pytest

from constructed import CHANNEL, RANDOM, RED, Week, at, day, place
from mfactor.archive.measurements import slot_of
from mfactor.pipeline.gate.innovations import check_anomalies, check_found_events, description
from mfactor.science.delivery.causes import Remedy
from mfactor.science.delivery.verdict import judge
from mfactor.science.instrument.orbit import DatedEvent

RAMP = {"is_ramp": True}
STEP_REMEDIES = "declare correct_files release"


def findings(week):
    return judge(check_anomalies(week.evidence)).findings


def codes(found):
    return found.check, found.cause.code, " ".join(remedy.code for remedy in found.cause.remedies)


@pytest.mark.parametrize(("factor", "grade"), [(1.002, "note"), (1 / 1.01, "warning"), (1.02, "hold")])
@pytest.mark.parametrize(
    ("kind", "path", "first", "more", "expected"),
    [
        ("outlier", "limb", 0, {}, ("suspect", "suspect", "exclude release")),
        ("stretch", "limb", -2, {}, ("suspect", "suspect", "exclude release")),
        ("gain", None, -3, {}, ("change", "gain_change", STEP_REMEDIES)),
        ("source", "limb", -3, {}, ("change", "source_change", STEP_REMEDIES)),
        ("film", None, -3, {}, ("change", "film_change", STEP_REMEDIES)),
        ("gain", None, -20, RAMP, ("drift", "drift", "correct_files release")),
        ("source", "limb", -20, RAMP, ("drift", "drift", "correct_files release")),
        ("reference", "limb", -27, {}, ("reference", "reference", "correct_file")),
    ],
)
def test_what_reaches_the_newest_measurement_counts_by_its_size(week, kind, path, first, more, expected, factor, grade):
    week.flag(kind, path, first, factor=at(RED, factor), **more)
    (found,) = findings(week)
    assert (codes(found), found.grade, found.harm.error) == (
        expected,
        grade,
        pytest.approx(max(factor, 1 / factor) - 1),
    )
    assert place(found.harm) == (path or "calibration", 752, max(first, -6))
    assert found.cause.day == (week.profile.reference_day if kind == "reference" else day(first))
    assert judge([found], {found.lasting: found.harm.error}).outcome != "hold"


@pytest.mark.parametrize(
    ("kind", "path", "first", "last", "error"),
    [("outlier", "limb", -2, -2, 2 * RANDOM), ("stretch", "limb", -4, -2, 2 * RANDOM), ("outlier", "wls", 0, 0, 0)],
)
def test_what_is_left_out_for_good_counts_only_by_its_absence(week, kind, path, first, last, error):
    names = week.flag(kind, path, first, last, 1.5).measurements
    (found,) = findings(week)
    assert (found.check, found.cause.code, found.grade, found.harm.error) == ("unused", "outlier", "note", error)
    assert found.cause.remedies == (Remedy("correct_file", names),)


def test_a_newest_measurement_at_unusual_angles_has_no_bound_and_is_the_one_to_exclude(week):
    names = week.flag("outlier", "limb", 0).measurements
    (found,) = findings(week)
    assert (found.grade, found.harm.error, found.cause.exclude) == ("hold", None, names)


@pytest.mark.parametrize(
    ("kind", "path", "event"),
    [
        ("gain", None, DatedEvent(day(-3), date.max, "gain_change")),
        ("source", "limb", DatedEvent(day(-3), date.max, "source_change", 49)),
        ("film", None, DatedEvent(day(-4), day(-4), "decontamination")),
    ],
)
def test_a_step_comes_with_the_event_that_declares_it(week, kind, path, event):
    week.flag(kind, path, -3, factor=0.9)
    assert [found.cause.remedies[0] for found in findings(week)] == [Remedy("declare", event=event)]


def test_a_step_of_the_lamp_goes_into_no_file_and_is_a_note(week):
    week.flag("source", "wls", -3, factor=1.1)
    assert [(f.cause.code, f.cause.state, f.grade) for f in findings(week)] == [("source_change", 61, "note")]


def test_ice_that_changes_its_pace_warns_and_never_holds(week):
    week.flag("gain", None, -20, factor=at(CHANNEL == 5, 1.05), **RAMP)
    assert [(f.cause.code, f.grade, f.harm.error) for f in findings(week)] == [("drift_or_ice", "warning", 0.05)]


def test_one_band_that_ramps_is_named_with_the_day_on_which_it_began():
    week = Week("bands")
    week.flag("gain", None, -20, factor=np.array([1, 1.05, 1]), **RAMP)
    (found,) = findings(week)
    assert (found.cause.code, found.grade, found.harm.wavelength_nm, found.cause.since) == (
        "drift",
        "hold",
        500,
        day(-20),
    )


@pytest.mark.parametrize(("last", "grades"), [(0, ["warning"]), (-13, ["note"]), (-14, [])])
def test_a_frozen_feed_warns_for_as_long_as_it_is_frozen(week, last, grades):
    week.flag("frozen", "limb", -20, last, at(CHANNEL == 4, 1, np.nan))
    assert [(codes(f), f.cause.day, f.cause.state, f.grade) for f in findings(week)] == [
        (("frozen", "frozen", "correct_files release"), day(-20), 49, grade) for grade in grades
    ]


def test_a_change_of_all_paths_since_the_reference_day_names_the_first_paths_reference(week):
    week.flag("reference", None, -27, factor=1.02)
    assert [found.cause.subject for found in findings(week)] == [week.evidence.reference_id(62)]


def test_a_reference_that_its_own_state_outvotes_is_named_and_never_holds(week):
    name, outlier = week.evidence.reference_id(49), week.flag("outlier", "limb", -27, -27, 1.1)
    week.outlook = replace(week.outlook, anomalies=(replace(outlier, measurements=(slot_of(name),)),))
    assert [(f.cause.code, f.cause.subject, f.grade) for f in findings(week)] == [("reference", name, "warning")]


@pytest.mark.parametrize(
    ("kind", "first", "more", "is_found"),
    [("source", -20, {}, False), ("source", -19, {}, True), ("source", -20, RAMP, True), ("angles", -3, {}, False)],
)
def test_a_release_ends_the_reports_of_the_steps_up_to_its_day_but_not_of_a_ramp(week, kind, first, more, is_found):
    week.accepted_until = day(-20)
    week.flag(kind, "limb", first, factor=1.02, **more)
    assert len(findings(week)) == is_found


@pytest.mark.parametrize(
    ("kind", "state", "code"),
    [("gain_change", None, "gain_change"), ("source_change", 49, "source_change"), ("unavailable", 49, "bad_stretch")],
)
def test_an_event_that_the_record_has_found_warns_once(week, kind, state, code):
    offset, grade = -300, "warning"
    event = DatedEvent(day(offset), date.max, kind, state)
    step = SimpleNamespace(state=state, first_day=day(offset).toordinal(), log_signal=at([], 0, 0.1))
    week.with_model(events=(event,), steps=(step,))
    (found,) = judge(check_found_events(week.evidence)).findings
    assert (found.cause.code, found.cause.remedies, found.grade) == (code, (Remedy("declare", event=event),), grade)
    assert [again.grade for again in judge(check_found_events(week.evidence, [found])).findings] == ["note"]


@pytest.mark.parametrize(
    ("size", "is_declared", "is_told"), [(0.1, False, True), (0.1, True, False), (0.004, False, False)]
)
def test_a_large_step_of_the_gain_at_a_decontamination_warns_until_it_is_declared(week, size, is_declared, is_told):
    event = DatedEvent(day(-299), date.max, "gain_change")
    week.with_keydata(dated_events=(DatedEvent(day(-305), day(-300), "decontamination"), *[event] * is_declared))
    step = SimpleNamespace(state=None, first_day=event.first_day.toordinal(), log_signal=at([], 0, size))
    week.with_model(events=(), steps=(step,))
    told = [(found.grade, found.cause.remedies) for found in judge(check_found_events(week.evidence)).findings]
    assert told == [("warning", (Remedy("declare", event=event),))] * is_told


def test_a_released_step_is_told_of_while_its_kind_is_open_and_when_it_turns_out_to_be_another(week):
    def told_of(told=(), released=0, **anomaly):
        outlook = replace(week.evidence.outlook, anomalies=(replace(step, **anomaly),))
        return list(check_anomalies(replace(week.evidence, outlook=outlook, accepted_until=day(released)), told))

    def advice(told=(), **anomaly):
        return [own.cause.remedies[0].code for own in told_of(told, **anomaly)]

    step, gain = week.flag("source", "limb", -9, factor=0.9), {"kind": "gain", "state": None}
    as_gain, as_open = told_of(released=-14, **gain), told_of(rival="source", **gain)
    assert advice() == advice(as_gain, **gain) == []
    assert advice(rival="source", **gain) == ["correct_files"]
    assert advice(as_gain) == advice(as_open) == advice(as_open, **gain) == ["declare"]


@pytest.mark.parametrize(
    ("factor", "expected"),
    [
        (1.02, "+2.0% at all wavelengths"),
        (at(CHANNEL == 4, 1.02), "up to +2.0% in pixels 192-255 of channel 4"),
        (at(CHANNEL > 3, 0.98), "up to -2.0% in pixels 192-319"),
        (at(CHANNEL == 4, 1.02) * at(CHANNEL == 3, 1.008), "up to +2.0% in pixels 192-255 of channel 4"),
        (at(CHANNEL == 4, 1.02) * at(4, 1.1), "up to +2.0% in pixels 192-255 of channel 4"),
        (at(4, 1.1), "up to +10.0% in pixels 4 of channel 1"),
    ],
)
def test_an_anomaly_is_placed_where_it_has_half_its_size_and_by_checked_pixels_first(week, factor, expected):
    assert description(week.flag("gain", None, -3, factor=factor), week.profile) == expected


@pytest.mark.parametrize("more", [{}, RAMP])
def test_the_release_of_one_states_change_covers_no_other_states(week, more):
    for path in ("limb", "calibration", None):
        week.flag("source" if path else "gain", path, -9, factor=1.02, **more)
    assert sorted(found.lasting.state for found in findings(week)) == [0, 49, 62]


def test_events_that_the_record_has_found_are_told_apart_by_their_state(week):
    events = [DatedEvent(day(-300), date.max, "source_change" if s else "gain_change", s) for s in (None, 49, 62)]
    steps = [SimpleNamespace(state=e.state, first_day=day(-300).toordinal(), log_signal=at([], 0, 0.1)) for e in events]
    week.with_model(events=events, steps=steps)
    assert [(found.lasting.state, found.cause.subject) for found in check_found_events(week.evidence)] == [
        (0, "gain"), (49, "state 49"), (62, "state 62"),
    ]  # fmt: skip


def test_a_frozen_feed_is_put_down_to_its_first_repeat_and_harms_its_own_path(week):
    frozen = week.flag("frozen", "limb", -20, 0, at(CHANNEL == 4, 1, np.nan))
    (found,) = findings(week)
    assert (found.cause.subject, found.harm.path) == (frozen.measurements[0], "limb")
    assert 600 <= found.harm.wavelength_nm <= 852

"""What is as wrong this week as last: a reference, the angles, and the Sun's distance."""

import re
from dataclasses import replace
from types import SimpleNamespace

import numpy as np
import pytest

from constructed import CHANNEL, RED, ULTRAVIOLET, Week, at, day
from mfactor.pipeline.gate.checklist import Checklist
from mfactor.pipeline.gate.distance import check_distance
from mfactor.pipeline.gate.references import check_angles, check_levels, check_reference_hits, check_residuals
from mfactor.science.delivery.verdict import Harm
from mfactor.science.instrument.orbit import DatedEvent
from mfactor.science.spectra.distance import distance_factor


def test_unusual_angles_of_a_reference_or_of_a_whole_path_have_no_bound(week):
    week.flag("source", "limb", -3)
    assert list(check_angles(week.evidence)) == []
    wrong = replace(week.model.references[53], angles_deg={"esm_angle": 0.5})
    week.model = replace(week.model, references=week.model.references | {53: wrong})
    week.flag("angles", "limb", -2, -1)
    assert [(f.harm, f.cause.subject[:15], f.cause.day) for f in check_angles(week.evidence)] == [
        (Harm(None, path="nadir"), "state53_2003081", week.profile.reference_day),
        (Harm(None, path="limb"), "angles", day(-1)),
    ]


def test_unusual_angles_are_told_of_a_measurement_that_is_left_out_as_well(week):
    week.flag("angles", "limb", -2, -1), week.flag("outlier", "limb", -1, -1, factor=1.1)
    assert [(f.harm, f.cause.day) for f in check_angles(week.evidence)] == [(Harm(None, path="limb"), day(-1))]


def off(week, path, factor, offsets=range(-6, 8)):
    for offset in offsets:
        week[offset].paths[path].residual[:] *= factor
    return week


def disagreements(week):
    return [(f.harm.path, f.harm.error, f.cause.subject[:13]) for f in check_residuals(week.evidence)]


def test_a_residual_that_differs_from_the_others_on_most_measured_days_blames_its_reference(week):
    off(week, "limb", at(RED, 1.01), range(-2, 8))
    assert disagreements(week) == []
    (found,) = check_residuals(off(week, "limb", at(RED, 1.01), [-6]).evidence)
    assert (found.harm.error, found.cause.subject[:16], found.harm.limit) == (0.01, "state49_20030811", 0.015037)
    assert re.findall(r"pixels ([\d, -]+)", found.what) == ["230"]


@pytest.mark.parametrize("how", ["clipped", "blind", "no number", "no fit", "noise"])
def test_residuals_are_not_compared_where_they_say_nothing(week, how):
    off(week, "limb", at(0, 3.0) if how == "blind" else at(RED, 1.01))
    if how == "clipped":
        week.by_the_note()[0].paths["nadir"].end_to_end[RED] = 4.95
    elif how == "no number":
        off(week, "nadir", at(RED, np.nan))
    elif how == "no fit":
        week.by_the_note().fits.clear()
    for offset in range(-4, 1) if how == "noise" else ():
        week.measure("limb", offset, noise=0.003)
    assert disagreements(week) == []


def test_while_the_ice_returns_only_what_is_narrow_is_compared_in_the_infrared(week):
    profile = week.profile
    ice = 1 - 0.2 * np.exp(-(((profile.nominal_wavelength_nm - 2000) / 300) ** 2))
    assert len(disagreements(off(week, "limb", np.where(profile.smoothed, 1.0, ice)))) == 1
    week.with_keydata(dated_events=(DatedEvent(day(-9), day(-3), "decontamination"),))
    assert disagreements(week) == []
    pixel = np.flatnonzero(profile.checked)[-20]
    (found,) = check_residuals(off(week, "nadir", at(pixel, 1.1)).evidence)
    assert (found.harm.path, re.findall(r"pixels ([\d, -]+)", found.what)) == ("nadir", [str(pixel)])


def test_the_running_estimate_needs_no_fitted_day_for_its_residuals_to_be_compared(week):
    week.fits.clear()
    assert len(Checklist(off(week, "limb", at(RED, 1.01)).evidence).run(check_residuals)) == 1


def test_a_week_with_no_usable_pixel_has_no_disagreement(week):
    assert disagreements(off(week, "limb", np.nan)) == []


@pytest.mark.parametrize("film", ["known", "stand-in", "doubted", "note"])
def test_only_a_film_that_is_known_lets_the_ultraviolet_be_compared_closely(week, film):
    off(week, "limb", at(ULTRAVIOLET, 1.06))[0].paths["nadir"].end_to_end[:64] = 2
    week.with_stand_ins(*["contaminant"] * (film == "stand-in"))
    if film == "doubted":
        week.doubt()
    week.method = "note" if film == "note" else "robust"
    assert len(disagreements(week)) == (film == "known")


@pytest.mark.parametrize(("factor", "is_found"), [(1.019, False), (1.021, True)])
def test_the_apertures_may_differ_by_four_sigma_of_their_loss_so_far(week, factor, is_found):
    """That is 1.55 % at 270 nm after 6.6 years, beside the 0.4 % that any two paths may differ by."""
    assert len(disagreements(off(week, "limb", at(ULTRAVIOLET, factor)))) == is_found


@pytest.mark.parametrize(
    ("kind", "path", "is_blamed"), [("source", "limb", False), ("source", "nadir", True), ("outlier", "limb", True)]
)
def test_a_path_in_which_a_change_was_found_does_not_blame_its_reference(week, kind, path, is_blamed):
    off(week, "limb", at(RED, 1.02)).flag(kind, path, -9, -9)
    assert disagreements(week) == [("limb", 0.02, "state49_20030")] * is_blamed


@pytest.mark.parametrize(
    ("state", "first_day", "factor", "is_named"),
    [
        (49, 0, 1.008, True),
        (49, 0, 1.007, False),
        (49, 0, at(CHANNEL == 4, 1.006), True),
        (49, 0, at(CHANNEL == 4, 1.005), False),
        (61, 0, 1.05, False),
        (49, day(-9).toordinal(), 1.05, False),
    ],
)
def test_a_reference_that_the_record_has_outvoted_is_named_and_does_no_harm(week, state, first_day, factor, is_named):
    """Beyond 3.5 times the jitter in its shape, or in its level that and the noise. A lamp's level says nothing."""
    level = SimpleNamespace(state=state, first_day=first_day, log_signal=np.log(factor * at(0, 1)))
    week.with_model(steps=(level,), jitter=0.0015)
    found = [(f.cause.code, f.cause.subject, f.harm.error) for f in check_levels(week.evidence)]
    assert found == [("reference", week.evidence.reference_id(state), 0)] * is_named


def test_only_the_level_of_a_reference_of_the_reference_day_is_a_flaw_of_it(week):
    """The gain has no reference, and a state that began later has lost light before its own."""
    late = replace(week.model.references[60], time=week.observations[-20, "nadir"].time)
    week.model = replace(week.model, references=week.model.references | {60: late})
    levels = [SimpleNamespace(state=state, first_day=0, log_signal=at(0, 0.05, 0.05)) for state in (None, 60, 49)]
    week.with_model(steps=levels, jitter=0.0015)
    assert [found.cause.subject[:7] for found in check_levels(week.evidence)] == ["state49"]


@pytest.mark.parametrize(("level", "sizes"), [(0.034, []), (0.036, ["-3.5%"])])
def test_a_band_of_a_reference_is_named_beyond_its_own_noise(level, sizes):
    week = Week("bands", ("noise = 1e-9", "noise = 0.01"))
    week.with_model(steps=[SimpleNamespace(state=1, first_day=0, log_signal=np.array([0, level, 0]))], jitter=0.0015)
    assert [re.search(r"[+-][\d.]+%", found.what)[0] for found in check_levels(week.evidence)] == sizes


@pytest.mark.parametrize(
    ("before", "newest", "errors"), [(-0.2, -0.1, [0.020201]), (0.1, -0.1, []), (-0.1, 0.1, []), (None, -0.1, [])]
)
def test_a_pixel_below_a_lone_reference_twice_running_may_be_a_hit_in_that(before, newest, errors):
    week = Week("one mirror")
    week.measure("sun", -1, hits={RED: before} if before else None), week.measure("sun", 0, hits={RED: newest, 9: -1})
    found = list(check_reference_hits(week.evidence))
    # Smoothing leaves a fifth of it.
    assert [(f.harm.error, str(f.cause.remedies[0].day) == "2003-08-12") for f in found] == [(e, True) for e in errors]
    week.drop("sun", range(-27, -1))
    assert len(list(check_reference_hits(week.evidence))) == len(errors)
    week.model = replace(week.model, adjacent_spectra=(week.model.references[1],))
    assert list(check_reference_hits(week.evidence)) == []


def test_a_second_solar_state_has_cleared_the_reference_of_hits(week):
    for offset in (-1, 0):
        week.measure("calibration", offset, hits={RED: -0.1})
    assert list(check_reference_hits(week.evidence)) == []


def at_1_au(week, share=1.0, level=1.0, scatter=0.0, paths=("calibration", "limb", "nadir")):
    for path in paths:
        state = week.profile.states_of(path)[0]
        for offset in range(-27, 1):
            time, then = week.observations[offset, path].time, week.model.references[state.id].time
            factor = distance_factor(time, then, state.distance_exponent) ** share * level
            week.measure(path, offset, np.exp(scatter * state.distance_exponent * (-1) ** offset) / factor)
        week[0].paths[path].residual[:] = factor
    return [found.harm.error for found in check_distance(week.evidence)]


@pytest.mark.parametrize(
    ("how", "is_found"),
    [
        ({}, True),
        ({"share": 0}, False),
        ({"share": 0, "level": 0.966}, False),
        ({"share": -1}, False),
        ({"paths": ("calibration", "limb")}, False),
        ({"level": 1.05}, True),
        ({"scatter": 0.002}, True),
        ({"scatter": 0.002, "level": 1.004}, True),
        ({"scatter": 0.002, "level": 1.008}, False),
    ],
)
def test_signals_at_1_au_follow_the_suns_distance_closely_or_have_its_size_too(week, how, is_found):
    week.measure("limb", (week.profile.reference_day - day(0)).days, 3.0)
    assert at_1_au(week, **how) == pytest.approx([0.034] * is_found, abs=0.002)


def test_the_distance_counts_as_on_the_newest_measurement(week):
    (error,) = at_1_au(week)
    newest = week.observations[0, "calibration"], week.observations[0, "limb"]
    factor = min(distance_factor(own.time, week.model.references[own.state].time, 2) for own in newest)
    assert error == pytest.approx(1 / factor - 1, abs=2e-6)


def test_a_path_that_takes_no_distance_factor_says_nothing_of_it():
    week = Week(
        "four paths",
        (
            'path = "calibration"\nsource = "sun"\ndistance_exponent = 2',
            'path = "calibration"\nsource = "sun"\ndistance_exponent = 0',
        ),
    )
    assert len(at_1_au(week)) == 1
    assert list(check_distance(Week("bands").evidence)) == []


def test_the_reference_that_is_blamed_is_that_of_the_paths_newest_state(week):
    week.measure("nadir", 0, state=60)
    assert [subject for *_, subject in disagreements(off(week, "nadir", at(RED, 1.02)))] == ["state60_20030"]


def test_the_distance_is_judged_at_the_red_end_where_no_film_hides_it(week):
    at_1_au(week)
    for (offset, path), own in week.observations.items():
        week.measure(path, offset, own.simple_mfactor * at(CHANNEL < 4, np.exp(0.02 * offset)))
    for own in week[0].paths.values():
        own.residual[CHANNEL < 4] = 2
    assert [found.harm.error for found in check_distance(week.evidence)] == [pytest.approx(0.034, abs=0.002)]


@pytest.mark.parametrize("factor", [1.02, at(CHANNEL == 4, 1.02)])
def test_a_reference_is_too_dark_by_as_much_as_the_level_of_the_others_is_above_it(week, factor):
    week.with_model(
        steps=(SimpleNamespace(state=49, first_day=0, log_signal=np.log(factor * at(0, 1))),), jitter=0.0015
    )
    assert [re.findall(r"[+-][\d.]+%", found.what) for found in check_levels(week.evidence)] == [["-2.0%"]]


def test_a_path_at_unusual_angles_is_told_by_its_newest_measurement(week):
    usual = week.observations[0, "limb"].angles
    for offset in range(-3, 1):
        week.measure("limb", offset, angles=usual.updated({"esm_angle": 40.0 + offset}))
    names = week.flag("angles", "limb", -3).measurements
    (found,) = check_angles(week.evidence)
    problem = week.model.instrument.unusual_angles(49, week.observations[0, "limb"].angles)
    assert found.what.startswith(names[-1]) and found.what.endswith(problem)

"""Gaps in the data, the key data, and the stated uncertainty."""

from dataclasses import replace

import numpy as np
import pytest

from constructed import RANDOM, RED, SCAN, TOTAL, Week, at, day
from mfactor.archive.report import Baseline
from mfactor.pipeline.gate.gaps import check_gaps
from mfactor.pipeline.gate.key_data import check_misfit, check_record_fit, check_solar_index, check_stand_ins
from mfactor.pipeline.gate.uncertainty import check_uncertainty
from mfactor.science.delivery.causes import RELEASE, Remedy, Topic
from mfactor.science.delivery.verdict import judge
from mfactor.science.instrument.keydata import Origin, SolarActivity
from mfactor.science.instrument.orbit import DatedEvent


@pytest.mark.parametrize(("days", "errors"), [(60, []), (61, [None])])
def test_a_gap_beyond_the_setting_has_no_bound(week, days, errors):
    week[7].paths["nadir"] = replace(week[7].paths["nadir"], nearest_days=days)
    found = [(f.harm.error, f.harm.path, f.cause.detail) for f in check_gaps(week.evidence)]
    assert found == [(error, "nadir", "state 53 or 60") for error in errors]


@pytest.mark.parametrize(("measured", "is_found"), [(-6, False), (0, False), (1, True)])
def test_a_week_without_a_light_path_counts_by_its_uncertainty(week, measured, is_found):
    for offset in range(-6, 8):
        week[offset].paths["limb"] = replace(
            week[offset].paths["limb"], source="meas." if offset == measured else "pred."
        )
    found = [(f.cause.code, f.harm.error, f.harm.path, f.cause.subject) for f in check_gaps(week.evidence)]
    assert found == [("no_measurement", 2 * RANDOM, "limb", "limb")] * is_found


@pytest.mark.parametrize(
    ("outliers", "refused", "blamed"),
    [([], [], None), ([-10], [-11], None), ([-10, -3, -2], [], -2), ([], [-11, -8], -8), ([], [-8, -2], "reference")],
)
def test_a_gap_is_put_down_to_the_measurements_that_have_come_and_are_not_used(week, outliers, refused, blamed):
    week.drop("limb", set(range(-8, 1)) - set(outliers)), week.flag("outlier", "nadir", -1, -1)
    names = {offset: week.flag("outlier", "limb", offset, offset).measurements[0] for offset in outliers}
    names |= {offset: week.refuse("limb", offset) for offset in refused}
    names["reference"] = week.evidence.reference_id(49)
    week.refuse("nadir", -4), week.refuse("nadir", -3)
    week[7].paths["limb"] = replace(week[7].paths["limb"], nearest_days=61)
    (found,) = check_gaps(week.evidence)
    assert (found.cause.code, *found.cause.remedies) == (
        ("no_usable_measurement", Remedy("correct_file", (names[blamed],)))
        if blamed
        else ("no_measurement", Remedy("send_measurement"))
    )


@pytest.mark.parametrize(
    ("kind", "first", "warns"),
    [
        ("four paths", 0, False),
        ("four paths", 1, True),
        ("four paths", 7, True),
        ("four paths", 8, False),
        ("bands", 1, False),
    ],
)
def test_a_decontamination_among_the_predicted_days_warns_where_there_is_ice(kind, first, warns):
    (week := Week(kind)).with_keydata(dated_events=(DatedEvent(day(first), day(first + 10), "decontamination"),))
    found = judge(check_gaps(week.evidence)).findings
    assert [(own.grade, own.harm.day) for own in found] == [("warning", day(first))] * warns


def test_the_running_estimate_needs_no_complete_day(week):
    assert far_from_a_fit(week, 121) == []


def far_from_a_fit(week, days):
    last = replace(week[7], thickness=replace(week[7].thickness, nearest_days=days))
    week.outlook = replace(week.outlook, days=(*week.outlook.days[:-1], last))
    return list(check_gaps(week.evidence))


@pytest.mark.parametrize(("days", "errors"), [(42, []), (43, [2 * SCAN]), (120, [2 * SCAN]), (121, [None])])
def test_six_weeks_without_a_fit_count_across_the_scan_and_more_than_the_setting_has_no_bound(week, days, errors):
    assert [found.harm.error for found in far_from_a_fit(week.by_the_note(), days)] == errors


@pytest.mark.parametrize("failed", [0, -7, "reference", None])
def test_a_gap_in_the_fits_is_put_down_to_the_newest_if_that_has_failed(week, failed):
    if failed in ("reference", None):
        week.fits.clear()
    if failed is not None:
        week.fit((week.profile.reference_day - day(0)).days if failed == "reference" else failed, failure="no minimum")
    assert far_from_a_fit(week.by_the_note(), 50)[0].cause.code == ("failed_fit" if failed == 0 else "no_complete_day")


def test_a_baseline_that_is_not_the_week_before_is_noted(week):
    week.baseline = Baseline(day(-14), "published", "older")
    assert [(f.harm.error, str(day(-14)) in f.what) for f in check_gaps(week.evidence)] == [(0, True)]


def uncertainty(week, path="nadir", total=0.008, scan=0.008):
    week[7].paths[path].uncertainty.total[:], week[7].paths[path].uncertainty.scan[:] = total, scan
    (found,) = judge(check_uncertainty(week.evidence)).findings
    return found


@pytest.mark.parametrize(("sigma", "grade"), [(0.0075, "fact"), (0.0076, "hold")])
def test_the_stated_uncertainty_is_a_fact_until_two_sigma_reach_the_limit(week, sigma, grade):
    found = uncertainty(week, total=sigma)
    assert (found.grade, found.harm.error, found.harm.day) == (grade, 2 * sigma, day(7))


@pytest.mark.parametrize(
    ("path", "scan", "stand_ins", "subject"),
    [
        ("nadir", 0.0039, ["polarisation"], "measurements"),
        ("nadir", 0.0041, ["etalon"], "model"),
        ("nadir", 0.008, ["polarisation"], "polarisation"),
        ("nadir", 0.008, ["contaminant", "polarisation"], "contaminant"),
        ("calibration", 0.008, ["polarisation"], "instrument_model"),
    ],
)
def test_an_uncertainty_is_put_down_to_what_would_lower_it(week, path, scan, stand_ins, subject):
    week.with_stand_ins(*stand_ins)
    cause = uncertainty(week, path, scan=scan).cause
    assert (cause.subject, cause.code == "stand_in") == (subject, subject in stand_ins)


def test_a_surface_that_nothing_measures_is_the_cause_on_the_paths_that_meet_it():
    mirror = '{ surface = "mirror", incidence = "scan_angle" }'
    week = Week(
        "one mirror",
        ("mirror = 0.5", "mirror = 0.5, fold = 0.5"),
        (mirror, mirror + ', { surface = "fold", incidence = 45 }'),
    )
    assert uncertainty(week, "earth").cause.subject == "fold"


def test_the_notes_method_states_no_uncertainty(week):
    week[0].paths["limb"] = replace(week[0].paths["limb"], uncertainty=None)
    assert list(check_uncertainty(week.evidence)) == []


@pytest.mark.parametrize(
    ("suspect", "expected"),
    [
        (None, [("misfit", "model", "warning", "misfit")]),
        ("contaminant", [("misfit", "contaminant", "warning", "table_misfit")]),
        ("polarisation", [("misfit", "polarisation", "fact", "table_misfit")]),
        ("interference order", [("order", "interference order", "fact", "interference_order")]),
    ],
)
def test_the_estimates_doubt_blames_what_it_suspects(week, suspect, expected):
    assert list(check_misfit(week.evidence)) == []
    week.with_stand_ins("polarisation")
    week.doubt(suspect)
    week[7].paths["nadir"].uncertainty.scan[:] = 0.002
    assert [
        (f.check, f.cause.subject, f.grade, f.lasting and f.lasting.code)
        for f in judge(check_misfit(week.evidence)).findings
    ] == expected


@pytest.mark.parametrize("suspect", [None, "polarisation", "interference order"])
@pytest.mark.parametrize(("factor", "grade"), [(1.002, "note"), (1.01, "warning"), (1.02, "hold")])
def test_an_anomaly_that_is_still_in_the_estimate_counts_by_its_size(week, factor, grade, suspect):
    """Also beside a cause that by itself is only a fact."""
    week.with_stand_ins("polarisation")
    week.doubt(suspect, np.log(at(RED, factor)))
    (found,) = judge(check_misfit(week.evidence)).findings
    assert (found.cause.subject, found.grade, found.harm.error) == (
        suspect or "model",
        grade,
        pytest.approx(factor - 1),
    )


def test_a_tables_misfit_is_mended_in_that_table_and_its_release_covers_no_other(week):
    week.doubt("contaminant")
    (found,) = check_misfit(week.evidence)
    assert found.lasting == Topic("table_misfit", "contaminant")
    assert found.cause.remedies == (Remedy("correct_table"), Remedy("fit_record"), RELEASE)


def test_stand_ins_and_missing_pmd_signals_are_facts_and_a_model_set_aside_is_not():
    week = Week("four paths", ("oxide_nm =", "pmd_wavelength_nm = [500]\noxide_nm ="))
    week.with_keydata(origins=(Origin("instrument_model", "none", "", False),))
    assert list(check_stand_ins(week.evidence)) == []
    week.with_keydata(
        origins=(Origin("etalon", "none", "", True), Origin("instrument_model", "none: it is old", "", True))
    )
    week.outlook = replace(week.outlook, pmd_normalisation_day=None)
    assert [(f.check, f.grade, f.what[:9], f.harm.error) for f in judge(check_stand_ins(week.evidence)).findings] == [
        ("model", "note", "it is old", 2 * SCAN),
        ("stand_in", "fact", "stand-in ", 0),
        ("pmd", "fact", "no measur", 0),
    ]


def test_a_failed_record_fit_counts_by_the_uncertainty_that_the_tables_leave(week):
    assert list(check_record_fit(week.evidence, None)) == []
    (found,) = check_record_fit(week.evidence, "it is too short")
    assert (found.cause.code, found.harm.error, found.standing) == ("failed_record_fit", 2 * SCAN, False)
    week.with_model()
    assert list(check_record_fit(week.evidence, "it is too short")) == []


@pytest.mark.parametrize(("last", "days"), [(0, 0), (-3, 3), (-40, 28)])
def test_a_solar_index_that_ends_early_counts_on_the_days_that_lack_it(week, last, days):
    assert list(check_solar_index(week.evidence)) == []
    week.measure("limb", -28)
    covered = np.arange(-60, last + 1) + day(0).toordinal()
    week.with_keydata(solar_activity=SolarActivity(covered, 0 * covered))
    week[1].paths["limb"].uncertainty.total[:] = 0.1
    found = [
        (f"for {days} days from {day(1 - days)} " in f.what, f.cause.day, f.harm.error)
        for f in check_solar_index(week.evidence)
    ]
    assert found == [(True, day(1 - days), 2 * TOTAL)] * bool(days)

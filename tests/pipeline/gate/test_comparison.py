"""A delivery's days against the previous delivery day, and the causes of a move that holds."""

from dataclasses import replace
from types import SimpleNamespace

import numpy as np
import pytest

from constructed import CHANNEL, RED, Week, day, place
from mfactor.archive.report import Baseline
from mfactor.pipeline.gate.causes import check_offset, with_causes, with_root_cause
from mfactor.pipeline.gate.checklist import Checklist
from mfactor.pipeline.gate.comparison import check_thicknesses, compare, move_findings
from mfactor.science.delivery.causes import Cause
from mfactor.science.delivery.verdict import Finding, Harm
from mfactor.science.instrument.orbit import DatedEvent
from support import lacking


def compared(week):
    found = compare(evidence := week.evidence)
    return SimpleNamespace(check=found.content, moves=found.moves, findings=move_findings(Checklist(evidence), found))


@pytest.mark.parametrize(("offset", "ratio"), [(-6, 1.0101), (7, 1 / 1.0101), (7, 1.0099)])
def test_the_content_check_holds_every_day_to_the_printed_limit(week, offset, ratio):
    week[offset].paths["limb"].end_to_end[RED] = ratio
    found = compared(week)
    assert found.check.passed == (found.findings == []) == (ratio == 1.0099)
    for finding in found.findings:
        assert not lacking(finding.what, "channel 4", "M_DL", "1.0101", "1.0100")
        assert finding.harm == Harm(pytest.approx(0.0101), pytest.approx(0.01), "limb", "channel 4")


def test_a_ratio_that_is_no_number_has_no_bound(week):
    week[0].paths["limb"].end_to_end[RED] = np.nan
    (found,) = compared(week).findings
    assert (found.check, found.harm.error, lacking(found.what, "channel 4", "M_DL")) == ("content", None, [])
    assert "nan" not in found.what.split()


@pytest.mark.parametrize(("offset", "factor"), [(-6, 1.016), (7, 1 / 1.016), (7, 1.014)])
def test_the_correction_across_the_scan_is_held_at_one_and_a_half_times_the_limit(week, offset, factor):
    week[offset].paths["nadir"].residual[RED] = factor
    week[0].paths["limb"].residual[20] = 1.05
    found = [(f.check, round(f.harm.error, 4), place(f.harm)) for f in compared(week).findings]
    assert found == [("correction", 0.016, ("nadir", 752, offset))] * (factor != 1.014)


def jumps(week):
    return [found for found in compared(week).findings if found.check == "thickness"]


@pytest.mark.parametrize(("nm", "sigma_nm"), [(1.4, 0), (1.6, 0), (-1.6, 0), (2.9, 0.1), (-3.1, 0.1)])
def test_a_jump_of_a_thickness_is_beyond_its_setting_and_three_sigma(week, nm, sigma_nm):
    for values in (week.before, *week.outlook.days):
        values.thickness.thickness_nm[0] = 10
    week.before.thickness.uncertainty_nm[0], week[2].thickness.uncertainty_nm[0] = 3 * sigma_nm, 4 * sigma_nm
    week[2].thickness.thickness_nm[0] += nm
    said = f"by {day(2)} the thickness on esm_mirror jumps from 10.00 to {10 + nm:.2f} nm"
    assert [found.what for found in jumps(week)] == [said] * (nm not in (1.4, 2.9))


def test_a_jump_of_a_thickness_counts_on_its_worst_day_by_what_it_does_away_from_the_measured_angles(week):
    nm = week.profile.reference_nm
    for values in (week.before, *week.outlook.days):
        values.thickness.thickness_nm[0] = 10
    week[1].thickness.thickness_nm[0], week[2].thickness.thickness_nm[:2] = 12, (4, nm[1] + 1)
    (found,), scanner = jumps(week), week.model.detector.scanner
    new, old = nm + np.array([3.3, 1, 0, 0]), nm + np.array([9.3, 1, 0, 0])
    paths = (scanner.path("nadir", a) for a in (week.profile.scan("nadir")[-1], week.profile.path_angles("nadir")))
    far, measured = (np.log(path.throughput(new) / path.throughput(old)) for path in paths)
    pixel = np.flatnonzero(week.profile.nominal_wavelength_nm == found.harm.wavelength_nm)[0]
    assert (found.harm.path, found.harm.where, found.harm.day) == ("nadir", "ESM 61°", day(2))
    assert found.harm.error == pytest.approx(np.expm1(abs(far - measured))[pixel], abs=1e-5)


@pytest.mark.parametrize("surface", [2, 3])
def test_a_jump_on_a_surface_that_only_a_measured_angle_meets_does_no_harm(week, surface):
    week.measure("calibration", 0, angles=week.profile.path_angles("calibration").updated({"esm_angle": 20}))
    week[2].thickness.thickness_nm[surface] += 8
    assert [found.harm.error for found in jumps(week)] == [0]


def test_the_newest_angles_count_and_a_path_that_is_never_measured_has_its_own():
    week = Week("one mirror", ('scan = { angle = "scan_angle", from_deg = 30, to_deg = 60 }', ""))
    week[2].thickness.thickness_nm[0] += 8
    assert [(found.harm.error > 0.01, found.harm.where) for found in jumps(week)] == [(True, "scan 45°")]
    week = Week()
    week[2].thickness.thickness_nm[0] += 8
    week.measure("nadir", 0, angles=week.profile.scan("nadir")[-1])
    assert jumps(week)[0].harm.where == "ESM 29°"


def test_another_systems_file_has_no_thicknesses_to_jump_from(week):
    week[2].thickness.thickness_nm[0] += 8
    evidence = week.evidence
    for field in ("thickness_nm", "uncertainty_nm"):
        bare = [replace(found, **{field: None}) for found in (evidence.before, *evidence.days)]
        for days, before in [(evidence.days, bare[0]), (bare[1:], evidence.before)]:
            assert list(check_thicknesses(replace(evidence, days=days, before=before))) == []


def held(week, path="limb"):
    week[0].paths[path].end_to_end[RED] = 1.012
    return week


def cause_of(week, *others):
    return next(with_causes(week.evidence, compared(week).findings, others)).cause


def other(check, error, path="limb", limit=0.015, **more):
    return Finding(check, "what", Harm(error, limit, path), Cause("gap", day(0), check, "few_measurements", ()), **more)


def test_a_move_within_its_limit_needs_no_cause(week):
    moves = [Finding("thickness", "what", Harm(0.01, 0.02))] * 2
    assert list(with_causes(week.evidence, moves, [other("basis", 1)])) == moves


@pytest.mark.parametrize(("measured", "kind"), [(2, "instrument"), (1, "unknown")])
def test_a_change_is_real_once_two_measurements_since_the_last_delivery_show_it(week, measured, kind):
    held(week).drop("limb", range(-6, 1 - measured))
    cause = cause_of(week)
    assert (cause.kind, cause.code == "real_change") == (kind, measured == 2)


@pytest.mark.parametrize(("missing", "kind"), [([], "instrument"), ([RED], "unknown")])
def test_a_change_is_not_called_real_where_pixels_were_filled_in(week, missing, kind):
    held(week).measure("limb", -2, missing=np.array(missing, dtype=int))
    assert cause_of(week).kind == kind


@pytest.mark.parametrize(
    ("finding", "lends"),
    [
        (other("drift", 0.0031), True),
        (other("drift", 0.0029), False),
        (other("drift", 0.0016, limit=0.005), True),
        (other("drift", 0.0031, limit=None), True),
        (other("gap", None, None), True),
        (other("drift", 0.1, "nadir"), False),
        (other("basis", 0.1, "nadir"), True),
        (other("uncertainty", 0.1, standing=True), False),
        (other("suspect", 0.1), False),
        (other("unused", 0.1), False),
        (other("change", 0.1), True),
        (replace(other("drift", 0.1), cause=None), False),
    ],
)
def test_a_finding_lends_its_cause_if_it_is_on_that_path_and_three_tenths_of_the_limit(week, finding, lends):
    assert cause_of(held(week), finding).subject == (finding.check if lends else "change of limb")


@pytest.mark.parametrize(("error", "subject"), [(0.0205, "change of limb"), (0.0215, "reference")])
def test_a_small_finding_is_not_the_cause_of_a_change_far_beyond_the_limit(week, error, subject):
    """It must be three tenths of the 7 % by which the change exceeds the limit."""
    week[0].paths["limb"].end_to_end[RED] = 1.08
    assert cause_of(week, other("reference", error)).subject == subject


@pytest.mark.parametrize(("error", "lends"), [(0.0031, True), (0.0029, False)])
def test_a_change_with_no_bound_takes_the_cause_of_a_share_of_its_limit(week, error, lends):
    (found,) = with_causes(
        week.evidence, [Finding("content", "what", Harm(None, 0.01, "limb"))], [other("drift", error)]
    )
    assert (found.cause.subject == "drift") == lends


def test_a_fault_of_the_inputs_goes_before_a_decontamination_and_any_other_cause(week):
    held(week).with_keydata(dated_events=(DatedEvent(day(-2), day(0), "decontamination"),))
    assert cause_of(week, other("drift", 0.1), other("version", 0.1)).subject == "version"


def test_measurements_that_are_left_out_do_not_confirm_a_change(week):
    held(week).flag("stretch", "limb", -5)
    assert cause_of(week).code == "unexplained"


@pytest.mark.parametrize(("first", "last", "named"), [(0, 5, True), (1, 5, False), (-70, -63, True), (-70, -64, False)])
def test_a_decontamination_explains_a_change_until_the_ice_has_settled(week, first, last, named):
    held(week).with_keydata(dated_events=(DatedEvent(day(first), day(last), "decontamination"),))
    assert (cause_of(week, other("drift", 0.1)).subject == "decontamination") == named


@pytest.mark.parametrize(
    ("roots", "symptom", "subject"),
    [
        ([other("basis", 0.004), other("version", 0.031), other("gap", 1)], other("misfit", 0.1), "version"),
        ([other("version", 0.029, limit=0.05)], other("misfit", 0.1), "misfit"),
        ([other("version", 0.031, limit=0.05)], other("misfit", 0.1), "version"),
        ([other("version", 0.029)], other("misfit", 0.1), "version"),
        ([other("distance", 0.0029)], other("misfit", 0.001), "misfit"),
        ([other("basis", 0.014, standing=True)], other("drift", 0.01), "drift"),
        ([other("basis", 0.016, standing=True)], other("drift", 0.01), "basis"),
        ([other("basis", 0.1)], other("uncertainty", 0.01, standing=True), "uncertainty"),
        ([other("basis", 0.1)], other("uncertainty", 0.02, standing=True), "basis"),
    ],
)
def test_a_fault_of_the_inputs_that_is_large_enough_is_the_cause_of_its_symptoms(roots, symptom, subject):
    assert [found.cause.subject for found in with_root_cause([symptom], roots)] == [subject]


@pytest.mark.parametrize(
    ("kind", "offset", "is_found"), [("adopted", -6, True), ("adopted", -9, False), ("published", -7, False)]
)
def test_another_systems_scale_is_told_from_its_file_of_the_same_day(week, kind, offset, is_found):
    week.baseline = Baseline(day(offset), kind, "theirs")
    for values in week.before.paths.values():
        values.end_to_end[CHANNEL < 5] = 1 / 1.01
    found = [(f.check, f.harm.error, f.cause.subject) for f in check_offset(week.evidence)]
    assert found == [("basis", 0.01, "timeline.scaling_day")] * is_found


def test_a_move_of_a_path_that_nothing_measures_is_traced_to_the_one_that_serves_it():
    week = Week("one mirror")
    assert cause_of(held(week, "earth")).subject == "change of sun"

"""The measure of harm that all checks share."""

from dataclasses import replace

import numpy as np
import pytest

from constructed import CHANNEL, INFRARED, PIXEL, RED, SCAN, TOTAL, ULTRAVIOLET, Week, at, day, place
from mfactor.science.delivery.verdict import HARMLESS, Harm


def test_the_place_beyond_its_limit_goes_before_a_larger_error_within_its_own(week):
    within, beyond = (
        week.evidence.harm("limb", at([ULTRAVIOLET, RED], [0.05, -red], 0), day(2), "there") for red in (0.014, 0.016)
    )
    assert within == Harm(0.051271, 0.07593, "limb", "there", 270, day(2))
    assert beyond == Harm(0.016129, 0.015037, "limb", "there", 752, day(2))


def test_no_error_and_no_value_do_no_harm_and_a_vast_one_stays_finite(week):
    assert week.evidence.harm("limb", at(RED, np.nan, 0)) is HARMLESS
    assert 1e3 < week.evidence.harm("limb", at(RED, 1e4, 0)).error < np.inf


def test_an_infrared_pixel_has_no_limit_of_its_own_but_its_block_has(week):
    one, block = (week.evidence.harm("limb", at(pixels, 0.1, 0)) for pixels in (INFRARED, PIXEL >= 288))
    assert (one.limit, one.wavelength_nm, block.is_beyond_limit) == (None, 1984, True)


def test_the_limits_widen_by_six_sigma_of_the_noise_that_most_recent_measurements_have(week):
    plain = week.evidence.limits["limb"]
    for offset in (0, -1):
        week.measure("limb", offset, noise=0.01)
    assert week.evidence.limits["limb"] == pytest.approx(plain)
    week.measure("limb", -4, noise=0.01)
    assert (week.evidence.limits["limb"] - plain)[[RED, INFRARED]] == pytest.approx([0.024, 0.06])
    assert week.evidence.limits["nadir"] == pytest.approx(plain)


def test_running_means_move_by_only_a_share_of_their_noise_in_a_week():
    week = Week("bands", ("noise = 1e-9", "noise = 0.01\naveraged_days = 28"))
    assert week.evidence.noise["earth"] == pytest.approx(2**0.5 * 0.06 / 2)


def test_a_change_within_the_noise_counts_by_its_block_and_one_beyond_it_by_itself(week):
    for offset in range(-4, 1):
        week.measure("limb", offset, noise=0.001)
    change = at([INFRARED, INFRARED + 1], [0.005, -0.007], 0.001)
    assert week.evidence.above_noise("limb", change)[INFRARED : INFRARED + 2] == pytest.approx([0.001, -0.007])


def test_an_uncertainty_counts_as_two_sigma_at_the_ends_of_the_scan_and_in_the_checked_pixels(week):
    stated = week[3].paths["nadir"].uncertainty
    stated.total[-1], stated.scan[0] = 0.005, 0.002
    total, scan = (week.evidence.stated_harm(week.outlook.days, ["nadir"], scan_only) for scan_only in (False, True))
    assert (total.error, total.where, total.day, total.wavelength_nm) == (0.01, "ESM 61°", day(3), 258)
    assert (scan.error, scan.where, week.evidence.scan_harm) == (0.004, "ESM 29°", scan)
    found = week.evidence.stated_harm(week.outlook.days, ["calibration"], pixels=PIXEL == RED)
    assert (found.error, found.where, found.wavelength_nm) == (2 * TOTAL, "end to end", 752)


def test_without_a_stated_uncertainty_the_weeks_change_counts(week):
    week.outlook.week_before.paths["limb"].end_to_end[RED] = 2.0
    week[0].paths["limb"] = replace(week[0].paths["limb"], uncertainty=None, end_to_end=at(RED, 2.02))
    assert week.evidence.stated_harm([week[0]], ["limb"]).error == 0.01


def test_a_missing_measurement_counts_on_its_day_and_path_and_a_missing_lamp_across_the_scan(week):
    limb, lamp, old = (week.evidence.harm_of_absence(day(n), p) for n, p in [(-2, "limb"), (-2, "wls"), (-9, "limb")])
    assert (limb.error, limb.path, limb.day, lamp.error, old) == (2 * TOTAL, "limb", day(-2), 2 * SCAN, HARMLESS)
    assert lamp.day == day(-2)


@pytest.mark.parametrize(("absent", "last"), [(-8, -5), (-7, -5), (-10, None), (-3, -3), (0, 7)])
def test_a_missing_measurement_counts_on_all_days_up_to_the_next_one(week, absent, last):
    week.drop("nadir", [-8, -6, -5])
    week.drop("nadir", [-7] * (absent == -8))
    for offset in range(-6, 8):
        week[offset].paths["nadir"].uncertainty.total[:] = TOTAL * (8 + offset)
    harm = week.evidence.harm_of_absence(day(absent))
    assert (harm.path, harm.day) == (("nadir", day(last)) if last else (None, None))


def test_a_trial_compares_the_same_days_with_and_without(week):
    week.trials[frozenset("a")] = other = week.sound_outlook()
    other.days[8].paths["nadir"].end_to_end[CHANNEL == 4] = 1 / 1.01
    harm = week.evidence.harm_of_using(["a"])
    assert (harm.error, place(harm), week.evidence.harm_of_using(["b"])) == (0.01, ("nadir", 600, 2), HARMLESS)


def test_a_run_reaches_from_a_jump_to_its_return_or_to_the_end(week):
    for back, offsets in [(-2, [-4, -3]), (None, range(-4, 1))]:
        names = [week.observations[offset, "limb"].name for offset in offsets]
        assert week.evidence.run_of(week.flag("limb", -4, back=back)) == names


def test_the_fit_of_the_reference_day_and_one_that_failed_are_no_evidence(week):
    week.fit((week.profile.reference_day - day(0)).days)
    week.fit(-7, failure="no")
    assert [found.day for found, _ in week.evidence.fits] == [day(-21), day(-14), day(0)]


@pytest.mark.parametrize(
    ("named", "jump", "recurring"),
    [
        ([None, "limb", "limb", "limb"], ("limb", None), "limb"),
        (["limb", "contaminant", "contaminant", "contaminant"], None, "contaminant"),
        ([None, None, "contaminant", "contaminant"], None, None),
        (["limb", None, None, "limb"], None, None),
        ([None, "limb", None, "limb"], None, "limb"),
        ([None, "limb", None, "limb"], ("limb", None), None),
        ([None, "limb", None, "limb"], ("limb", -1), "limb"),
        ([None, "limb", None, "limb"], ("nadir", None), "limb"),
    ],
)
def test_a_suspect_recurs_if_all_recent_fits_name_it_or_two_do_on_a_smooth_series(week, named, jump, recurring):
    for offset, suspect in zip(range(-21, 1, 7), named, strict=True):
        week.fit(offset, suspect=suspect)
    week.flag("limb", -9, "outlier")
    if jump:
        week.flag(jump[0], -3, back=jump[1])
    assert week.evidence.recurring_suspect == recurring

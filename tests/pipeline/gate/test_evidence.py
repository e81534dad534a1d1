"""The measure of harm that all checks share."""

from dataclasses import replace

import numpy as np
import pytest

from constructed import INFRARED, PIXEL, RANDOM, RED, TOTAL, ULTRAVIOLET, Week, at, day
from mfactor.pipeline.gate.stated import harm_of_absence, scan_harm, stated_harm
from mfactor.science.delivery.verdict import HARMLESS, Harm
from mfactor.science.instrument.orbit import DatedEvent


def test_the_place_beyond_its_limit_goes_before_a_larger_error_within_its_own(week):
    within, beyond = (
        week.evidence.limits.harm("limb", at([ULTRAVIOLET, RED], [0.05, -red], 0), day(2), "there")
        for red in (0.014, 0.016)
    )
    assert within == Harm(0.051271, 0.07593, "limb", "there", 270, day(2))
    assert beyond == Harm(0.016129, 0.015037, "limb", "there", 752, day(2))


def test_no_error_and_no_value_do_no_harm_and_a_vast_one_stays_finite(week):
    assert week.evidence.limits.harm("limb", at(RED, np.nan, 0)) is HARMLESS
    assert 1e3 < week.evidence.limits.harm("limb", at(RED, 1e4, 0)).error < np.inf


def test_an_infrared_pixel_has_no_limit_of_its_own_but_its_block_has(week):
    one, block = (week.evidence.limits.harm("limb", at(pixels, 0.1, 0)) for pixels in (INFRARED, PIXEL >= 288))
    assert (one.limit, one.wavelength_nm, block.is_beyond_limit) == (None, 1984, True)


def test_the_limits_widen_by_six_sigma_of_the_noise_that_most_recent_measurements_have(week):
    plain = week.evidence.limits.by_path["limb"]
    for offset in (0, -1):
        week.measure("limb", offset, noise=0.01)
    assert week.evidence.limits.by_path["limb"] == pytest.approx(plain)
    week.measure("limb", -4, noise=0.01)
    assert (week.evidence.limits.by_path["limb"] - plain)[[RED, INFRARED]] == pytest.approx([0.024, 0.06])
    assert week.evidence.limits.by_path["nadir"] == pytest.approx(plain)


def test_running_means_move_by_only_a_share_of_their_noise_in_a_week():
    week = Week("bands", ("noise = 1e-9", "noise = 0.01\naveraged_days = 28"))
    assert week.evidence.limits.noise["earth"] == pytest.approx(2**0.5 * 0.06 / 2)


def test_a_change_within_the_noise_counts_by_its_block_and_one_beyond_it_by_itself(week):
    for offset in range(-4, 1):
        week.measure("limb", offset, noise=0.001)
    change = at([INFRARED, INFRARED + 1], [0.005, -0.007], 0.001)
    assert week.evidence.limits.above_noise("limb", change)[INFRARED : INFRARED + 2] == pytest.approx([0.001, -0.007])


def test_an_uncertainty_counts_as_two_sigma_at_the_ends_of_the_scan_and_in_the_checked_pixels(week):
    stated = week[3].paths["nadir"].uncertainty
    stated.total[-1], stated.scan[0] = 0.005, 0.002
    total, scan = (stated_harm(week.evidence, week.outlook.days, ["nadir"], part) for part in ("total", "scan"))
    assert (total.error, total.where, total.day, total.wavelength_nm) == (0.01, "ESM 61°", day(3), 258)
    assert (scan.error, scan.where, scan_harm(week.evidence)) == (0.004, "ESM 29°", scan)
    found = stated_harm(week.evidence, week.outlook.days, ["calibration"], pixels=PIXEL == RED)
    assert (found.error, found.where, found.wavelength_nm) == (2 * TOTAL, "end to end", 752)


def test_without_a_stated_uncertainty_the_weeks_change_counts(week):
    week.outlook.week_before.paths["limb"].end_to_end[RED] = 2.0
    week[0].paths["limb"] = replace(week[0].paths["limb"], uncertainty=None, end_to_end=at(RED, 2.02))
    assert stated_harm(week.evidence, [week[0]], ["limb"]).error == 0.01


def test_a_missing_measurement_counts_by_the_random_error_of_its_day_and_path_and_a_missing_lamp_not_at_all(week):
    limb, lamp, old = (harm_of_absence(week.evidence, day(n), p) for n, p in [(-2, "limb"), (-2, "wls"), (-9, "limb")])
    assert (limb.error, limb.path, limb.day, lamp, old) == (2 * RANDOM, "limb", day(-2), HARMLESS, HARMLESS)


@pytest.mark.parametrize(("absent", "last"), [(-8, -5), (-7, -5), (-10, None), (-3, -3), (0, 7)])
def test_a_missing_measurement_counts_on_all_days_up_to_the_next_one(week, absent, last):
    week.drop("nadir", [-8, -6, -5])
    week.drop("nadir", [-7] * (absent == -8))
    for offset in range(-6, 8):
        week[offset].paths["nadir"].uncertainty.random[:] = RANDOM * (8 + offset)
    harm = harm_of_absence(week.evidence, day(absent))
    assert (harm.path, harm.day) == (("nadir", day(last)) if last else (None, None))


def test_a_series_lacks_what_is_left_out_or_declared_unavailable_and_keeps_a_step(week):
    week.flag("outlier", "limb", -1, -1), week.flag("stretch", "limb", -9, -7), week.flag("source", "limb", -4)
    week.with_keydata(dated_events=(DatedEvent(day(-20), day(-19), "unavailable", 49),))
    limb, nadir = ({own.time.date() for own in week.evidence.series(path)} for path in ("limb", "nadir"))
    assert (len(nadir), nadir - limb) == (28, set(map(day, (-20, -19, -9, -8, -7, -1))))

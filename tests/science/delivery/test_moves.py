"""The limits of each pixel, the moves against them, what clipping takes, and another system's scale."""

import re
from dataclasses import replace
from datetime import date

import numpy as np
import pytest

from constructed import CHANNEL, INFRARED, NOTES_LIMITS, PIXEL, RED, ULTRAVIOLET, at, day, model_of
from mfactor.science.delivery.calendar import delivered_days, delivery_day_on_or_before, validity
from mfactor.science.delivery.check import content_check, ratios
from mfactor.science.delivery.clipping import clipped_loss
from mfactor.science.delivery.correction_check import (
    END_TO_END,
    Move,
    erratic_pixels,
    judged,
    largest_move,
    largest_moves,
    log_changes,
    pixel_limits,
    pixel_names,
    pixel_ranges,
)
from mfactor.science.delivery.offset import constant_offset

LIT = {"limb": PIXEL > 1}


@pytest.fixture(scope="module")
def small():
    return replace(model_of().instrument.profile, mfactor_limits=NOTES_LIMITS)


def test_a_limit_is_the_wider_one_in_an_overlap_and_grows_below_the_first_checked_pixel(small):
    limits = np.exp(pixel_limits(small, 2) / 2)
    assert limits[[ULTRAVIOLET, 70, 100, 140, 150, RED]] == pytest.approx([1.05, 1.05, 1.02, 1.02, 1.01, 1.01])
    assert limits[0] == pytest.approx(1.05 ** (258 / 250) ** 6)


def test_which_pixels_are_checked_and_which_are_judged_by_their_block(small, profile):
    assert pixel_ranges(small.checked & (PIXEL < 60)) == "8-55"
    assert pixel_ranges(erratic_pixels(profile)) == "5120-5225, 5915-8191"


@pytest.mark.parametrize(("known", "block"), [(8, 0.02), (7, 0.0)])
def test_a_block_needs_a_quarter_of_its_pixels(small, known, block):
    change = at(slice(288, 288 + known), 0.02, np.nan)
    change[[RED, 288]] = 0.5
    assert judged(change, small)[[RED, RED + 1, 288, 319]].tolist() == [0.5, 0, block, block]


def test_a_change_says_nothing_where_a_pixel_is_dark_not_finite_or_at_a_limit_on_both_days(small):
    new, old = at([5, 6, 7, 8], [5, 5, 4.8, 0], 2), at([5, 6, 7], [4.95, 4.8, 5])
    found = dict(
        log_changes({("limb", END_TO_END): new, ("limb", "new"): new}, {("limb", END_TO_END): old}, LIT, small)
    )
    assert list(found) == [("limb", END_TO_END)]
    assert np.exp(found["limb", END_TO_END][[1, 4, 5, 6, 7, 8]]) == pytest.approx(
        [np.nan, 2, np.nan, 5 / 4.8, 0.96, np.nan], nan_ok=True
    )


def test_a_move_is_the_change_that_comes_nearest_to_its_limit_on_any_day(small):
    def pair(mfactor):
        return {("limb", END_TO_END): mfactor}, {("limb", END_TO_END): at(0, 1)}

    days = {
        day(0): pair(at(ULTRAVIOLET, 1.03)),
        day(1): pair(at([ULTRAVIOLET, RED], [1.02, 0.9920004])),
        day(2): pair(at(INFRARED, 2)),
    }
    (move,) = largest_moves(days, LIT, {"limb": pixel_limits(small, 1)}, small)
    assert move == Move("limb", END_TO_END, day(1), RED, 752, -0.008, 0.01)
    assert (move.share_of_limit, move.harm.error) == pytest.approx((0.807, 1 / 0.992 - 1), rel=1e-3)
    assert str(largest_move(days, LIT, small)) == "+3.00% (limb, end to end, 270.0 nm)"


@pytest.mark.parametrize(
    ("pixels", "text"),
    [
        ([], ""),
        ([0, 319], "0, 319"),
        ([5, 6, 30], "5-6, 30"),
        ([5, 21, 50, 51, 60], "5-21, 50-60"),
        ([5, 22], "5, 22"),
        ([0, 20, 40, 60], "0, 20, 40, 60"),
        ([0, 20, 40, 60, 80], "0, 20, 40, 60 and more"),
    ],
)
def test_pixels_are_named_by_a_few_ranges(pixels, text):
    assert pixel_ranges(np.isin(PIXEL, pixels)) == text


def test_bands_are_named_by_their_wavelengths(small):
    bands = model_of("bands").instrument.profile
    assert pixel_names(np.array([False, True, False]), bands) == "the band at 500 nm"
    assert pixel_names(np.array([True, False, True]), bands) == "the bands at 400, 600 nm"
    assert pixel_names(PIXEL == 3, small) == "pixels 3"


def test_the_content_check_names_a_band_and_gives_no_mean_of_medians(small):
    bands, moved = model_of("bands").instrument.profile, {"earth": np.array([1, 1.03, 1])}
    assert [c.name for c in content_check(ratios([moved], {"earth": np.ones(3)}), bands) if not c.passed] == [
        "the band at 500 nm"
    ]
    ones = dict.fromkeys(small.delivered, at(0, 1))
    found = content_check(ratios([ones, ones | {"limb": at(CHANNEL == 5, 1.02) * at(RED, 0)}], ones), small)
    assert [(c.name, c.max_ratio["M_DL"], c.mean_ratio["M_DL"]) for c in found[2:]] == [
        ("channel 3", 1, 1),
        ("channel 4", None, None),
        ("channel 5", 1.02, None),
    ]


def test_a_delivery_has_its_week_and_the_next_and_its_last_file_lasts_longer(small):
    rules, monday = small.delivery, date(2012, 3, 19)
    assert [(found - monday).days for found in delivered_days(monday, rules)] == list(range(-6, 8))
    thursdays = replace(rules, weekday=3)
    assert [delivery_day_on_or_before(date(2012, 3, n), thursdays).day for n in (21, 22, 23)] == [15, 22, 22]
    assert [(stop - start).days for start, stop in (validity(monday, last, small) for last in (False, True))] == [2, 28]


@pytest.mark.parametrize(("limit", "sign"), [(5, 1), (0.2, -1)])
def test_clipping_takes_what_the_slope_beside_each_run_would_give(small, limit, sign):
    true = at(0, 1)
    # Two peaks, whose slopes hold for 17 pixels beside them. The first has a dark pixel and a hit there.
    for centre, slope, span in [(96, 0.02, slice(64, 128)), (192, 0.05, slice(192, 215)), (255, 0.01, slice(235, 256))]:
        true[span] = limit * np.exp(sign * slope * (2.001 - np.abs(PIXEL[span] - centre)))
    true[[102, 103]] = 1
    loss = clipped_loss(np.clip(true, 0.2, 5), PIXEL != 102, small)
    assert np.flatnonzero(loss).tolist() == [94, 95, 96, 97, 98, 192, 193, 194, 253, 254, 255]
    assert loss[[94, 96, 192, 194, 255]] == pytest.approx([0.02, 0.06, 0.15, 0.05, 0.03], rel=0.01)


def test_a_channel_that_is_clipped_whole_has_no_slope_to_go_by(small):
    assert not clipped_loss(at(CHANNEL == 2, 5), PIXEL > 1, small).any()


def offset(small, log_ratio, ours=2.0, **others):
    ours = dict.fromkeys(small.delivered, ours * at(0, 1))
    return constant_offset(ours, {path: ours[path] * np.exp(others.get(path, log_ratio)) for path in ours}, small)


@pytest.mark.parametrize(
    ("size", "ripple", "is_offset"),
    [(0.0031, 0, True), (0.0029, 0, False), (-0.01, 0.0038, True), (-0.01, 0.0042, False)],
)
def test_an_offset_is_smooth_and_large_enough_to_matter(small, size, ripple, is_offset):
    assert bool(offset(small, size + ripple * (-1) ** PIXEL + (CHANNEL == 5))) == is_offset


def test_an_offset_is_stated_for_the_first_channel_and_has_one_sign_on_all_paths(small):
    curve = np.where(CHANNEL == 1, 1.0, 3 * ((PIXEL % 64) / 32 - 1) ** 4)
    assert re.findall(r"\S+%", offset(small, 0.01 * curve, nadir=0.02 * curve)) == ["+1.0%", "+2.0%"]
    assert offset(small, 0.01 * curve, nadir=-0.01 * curve) is None


def test_clipped_pixels_take_no_part_in_an_offset(small):
    assert offset(small, at(RED, -1, 0.01), at(RED, 5, 2)) and offset(small, at(RED, np.log(2.5), 0.01))
    assert offset(small, at(RED, np.nan, 0.01))
    assert offset(small, at(PIXEL % 64 < 30, np.nan, 0.01)) is None


@pytest.mark.parametrize(("first", "last", "is_offset"), [(15, 55, True), (16, 55, False), (16, 56, False)])
def test_an_offset_needs_41_checked_pixels_of_a_channel(small, first, last, is_offset):
    """The last checked pixel of channel 1 is 55."""
    assert bool(offset(small, at(slice(first, last + 1), 0.01, np.nan))) == is_offset


def test_an_offset_is_taken_from_the_paths_that_both_have(small):
    ours = dict.fromkeys(small.delivered, 2 * at(0, 1))
    assert constant_offset(ours, {"limb": 1.01 * ours["limb"]}, small)

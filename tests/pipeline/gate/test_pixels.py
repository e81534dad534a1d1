"""Pixels that are filled in, clipped or erratic."""

import numpy as np
import pytest

from constructed import INFRARED, PIXEL, RANDOM, RED, TOTAL, ULTRAVIOLET, Week, at, day, place
from mfactor.config.settings import DeliverySettings
from mfactor.pipeline.gate.pixels import check_clipping, check_missing_pixels, check_unjudged_pixels
from mfactor.pipeline.gate.products import day_products, uncertainty_rows
from mfactor.science.delivery.causes import RELEASE, Remedy, Topic
from mfactor.science.delivery.verdict import judge
from support import lacking

LOST = np.arange(RED, RED + 3)


def test_pixels_that_one_measurement_lacks_count_by_the_uncertainty_there(week):
    week.measure("limb", -14, missing=LOST), week.measure("limb", -3, missing=LOST[:0])
    week.measure("nadir", 0, at(RED + 1, 1.5))
    name = week.measure("limb", -2, missing=LOST).name
    (found,) = check_missing_pixels(week.evidence)
    assert (found.cause.code, lacking(found.what, name, "230-232")) == ("missing_pixels", [])
    assert (found.harm.error, place(found.harm), found.cause.day) == (2 * RANDOM, ("limb", 752, -2), day(-2))
    assert Remedy("list_bad_pixels") in found.cause.remedies
    assert found.lasting == Topic("missing_pixels", "230-232", 49)


def test_pixels_that_several_lack_count_by_what_a_straight_line_would_miss_on_another_path(week):
    name = week.measure("limb", -1, missing=LOST).name
    week.measure("limb", 0, at(RED, 3), missing=LOST), week.measure("nadir", 0, 2 * at([RED + 1, RED + 9], 1.01))
    (found,) = check_missing_pixels(week.evidence)
    assert (found.cause.code, lacking(found.what, name, "1 more", "state 49")) == ("missing_pixels", [])
    assert (found.harm.error, place(found.harm)) == (0.01, ("limb", 756, None))


def test_a_line_is_not_drawn_from_blind_pixels(week):
    for offset in (-1, 0):
        week.measure("limb", offset, missing=np.arange(2, 5))
    week.measure("nadir", 0, at([0, 1], 1, 2))
    assert [found.harm.error for found in check_missing_pixels(week.evidence)] == [2 * RANDOM]


def test_pixels_that_the_lamp_lacks_go_into_no_file(week):
    week.measure("wls", 0, missing=LOST)
    assert [found.harm.error for found in check_missing_pixels(week.evidence)] == [0]


@pytest.mark.parametrize(("known", "error"), [((-13, -3), 0.01), ((-3,), None), ((-13, 0), 2 * RANDOM)])
def test_a_band_that_is_held_may_have_moved_on_at_its_pace(known, error):
    week = Week("bands")
    for offset in range(-27, 1):
        week.measure("sun", offset, missing=np.array([1]))
    for offset, mfactor in zip(known, (2, 2.02), strict=False):
        week.measure("sun", offset, np.array([5, mfactor, 1 / mfactor]))
    (found,) = check_missing_pixels(week.evidence)
    assert (found.harm.error, found.harm.wavelength_nm) == (error, error and 500)
    assert (found.cause.remedies[-1], found.lasting) == (RELEASE, Topic("missing_pixels", "", 1, (500,)))


def sloping(last):
    """ln(m-factor) grows by 2 % a pixel towards the ultraviolet, and reaches 5 in that pixel."""
    return np.where(PIXEL < 64, np.minimum(5 * np.exp(0.02 * (last - PIXEL)), 5), 1)


@pytest.mark.parametrize(("last", "grade"), [(10, "warning"), (17, "hold")])
def test_what_the_notes_limits_clip_counts_by_the_size_of_the_loss_until_it_is_released(week, last, grade):
    assert list(check_clipping(week.by_the_note().evidence)) == []
    for offset, pixel in [(-3, 8), (2, last), (7, 7)]:
        week[offset].paths["limb"].end_to_end[:] = sloping(pixel)
    (found,) = judge(check_clipping(week.evidence)).findings
    assert found.what.endswith(f"pixels 8-{last}")
    assert (found.grade, place(found.harm), found.lasting) == (grade, ("limb", 258, 2), Topic("clipped", "M_DL"))
    assert (found.cause.code, found.cause.remedies) == ("mfactor_limits", (Remedy("widen_limits"),))
    # The slope runs from the clipped pixels' edge, which lies up to a pixel inside them.
    assert found.harm.error == pytest.approx(np.expm1((last + 1 - 8) * 0.02), rel=0.01)
    assert judge([found], {found.lasting: found.harm.error}).outcome == "warn"


def test_the_running_estimate_is_not_clipped_at_the_profiles_limits(week):
    week[2].paths["limb"].end_to_end[:] = sloping(17)
    assert [*check_clipping(week.evidence), *check_unjudged_pixels(week.evidence)] == []


def test_what_clipping_takes_is_part_of_the_uncertainty_that_a_processor_and_the_document_get(week):
    week.by_the_note()[0].paths["nadir"].end_to_end[:] = sloping(17)
    table = day_products(week[0], week.model, DeliverySettings(), week.observations[0, "limb"].time, False, True)
    table = table.written["nc"].tables["nadir"]
    assert (table.uncertainty / table.correction)[0, [8, 18]] == pytest.approx([np.expm1(0.18), TOTAL], rel=0.15)
    rows = [row for row in uncertainty_rows([week[0]], week.model) if row.path == "nadir"]
    assert rows[0].total_percent[:2] == pytest.approx([100 * np.expm1(0.18), 100 * TOTAL], rel=0.15)


def test_an_m_factor_of_a_thousand_holds_where_the_profile_has_no_limits():
    week = Week("one mirror")
    week[0].paths["earth"].end_to_end[ULTRAVIOLET] = 1000
    assert [(f.grade, f.harm.error) for f in judge(check_clipping(week.evidence)).findings] == [("hold", None)]


@pytest.mark.parametrize(
    ("pixel", "before", "grade"),
    [
        (5, 4.8, "fact"),
        (5, 4.4, "hold"),
        (ULTRAVIOLET, 4.8, None),
        (ULTRAVIOLET, 4.4, "hold"),
        (5, 4.95, None),
        (0, 1, None),
    ],
)
def test_only_a_leap_to_a_limit_is_news(week, pixel, before, grade):
    for values in (week.before, *week.outlook.days):
        values.paths["limb"].end_to_end[pixel] = before
    week.by_the_note()[3].paths["limb"].end_to_end[pixel] = 5
    found = judge(check_unjudged_pixels(week.evidence)).findings
    assert [(f.grade, f.standing, f.harm.error) for f in found] == [
        (grade, grade == "fact", pytest.approx(5 / before - 1, abs=1e-6))
    ] * bool(grade)


@pytest.mark.parametrize(
    ("array", "factor", "errors"), [("end_to_end", 1 / 1.5, [0.5]), ("end_to_end", 1.01, []), ("residual", 2, [])]
)
def test_an_infrared_pixel_that_moves_beyond_the_limit_warns(week, array, factor, errors):
    getattr(week[3].paths["limb"], array)[[RED, INFRARED]] = 3, factor
    found = judge(check_unjudged_pixels(week.evidence)).findings
    assert [(f.grade, f.what[-4:], f.harm.error) for f in found] == [("warning", " 300", error) for error in errors]


def test_a_bands_pace_is_that_of_all_its_values():
    week = Week("bands")
    for offset in range(-27, 1):
        week.measure("sun", offset, missing=np.array([1]))
    for offset in (-23, -13, -3):
        week.measure("sun", offset, np.array([1, 1.001**offset, 1]))
    assert [found.harm.error for found in check_missing_pixels(week.evidence)] == [round(1.001**10 - 1, 6)]


def test_every_path_without_limits_is_checked_for_clipping(week):
    for path in ("limb", "nadir"):
        week[0].paths[path].end_to_end[ULTRAVIOLET] = 1000
    assert [found.lasting.subject for found in check_clipping(week.evidence)] == ["M_DL", "M_DN"]

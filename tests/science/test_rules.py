from datetime import UTC, date, datetime, timedelta

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from mfactor.science.delivery.calendar import newest_due_day, validity
from mfactor.science.delivery.check import content_check, ratios
from support import MONDAY


def check(profile, pixels, factor):
    baseline = {path: np.full(8192, 1.5) for path in ("calibration", "limb", "nadir")}
    day = {path: values.copy() for path, values in baseline.items()}
    day["limb"][pixels] *= factor
    return content_check(ratios([baseline, day, baseline], baseline), profile)


def test_the_previous_deliverys_published_time(profile):
    assert validity(date(2012, 3, 12), False, profile)[0] == datetime(2012, 3, 12, 18, 19, 32, tzinfo=UTC)


@given(st.dates(date(2002, 8, 1), date(2030, 1, 1)))
def test_validity_starts_within_an_orbit_after_18_utc_and_leaves_no_gap(profile, day):
    start, stop = validity(day, False, profile)
    assert 0 <= (start - datetime(day.year, day.month, day.day, 18, tzinfo=UTC)).total_seconds() <= 6036
    assert validity(day + timedelta(days=1), False, profile)[0] < stop


def test_orbit_numbers(profile):
    assert profile.orbit.number_at(datetime(2010, 2, 18, 0, 17, 50, tzinfo=UTC)) == pytest.approx(41668, abs=1)
    assert profile.orbit.number_at(datetime(2008, 12, 19, 12, tzinfo=UTC)) == pytest.approx(35574, abs=7)


def test_a_delivery_is_due_at_6_utc_after_its_day(profile):
    due = datetime(2012, 3, 20, 6, tzinfo=UTC)
    assert newest_due_day(due, profile.delivery) == MONDAY
    assert newest_due_day(due - timedelta(seconds=1), profile.delivery) == date(2012, 3, 12)


@pytest.mark.parametrize(
    ("pixels", "factor", "failing"),
    [
        (2131, 1.011, [3]),
        (2943, 1 / 1.011, [3]),
        ([2130, 2944], 3.0, []),
        (2500, 1.009, []),
        (500, 1.049, []),
        (slice(6200, 6600), 2.0, []),
        (slice(6154, 7158), 1.008, [7]),
        (2500, np.nan, [3]),
        (7500, np.nan, [8]),
        (2500, -1.0, [3]),
    ],
)
def test_content_check(profile, pixels, factor, failing):
    assert [channel.channel for channel in check(profile, pixels, factor) if not channel.passed] == failing


def test_the_figure_is_the_largest_of_ratio_and_reciprocal(profile):
    channel = check(profile, slice(197, 785), 0.97)[0]
    assert channel.max_ratio == pytest.approx({"M_CAL": 1, "M_DL": 1 / 0.97, "M_DN": 1})
    assert channel.mean_ratio["M_DL"] == pytest.approx(0.99)

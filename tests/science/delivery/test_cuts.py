"""The days on which the record is cut for a new instrument model."""

from dataclasses import replace
from datetime import date, timedelta

import pytest
from hypothesis import given
from hypothesis import strategies as st

from mfactor.science.delivery.cuts import newest_cut

MONDAY = date(2020, 1, 6)
NUMBERS = st.sets(st.integers(0, 400), max_size=150)


def on(*numbers):
    return [MONDAY + timedelta(days=number) for number in sorted(numbers)]


@given(NUMBERS, NUMBERS, st.integers(0, 450), st.floats(0, 1), st.integers(7, 200), st.integers(0, 6))
def test_a_cut_is_a_delivery_day_that_no_later_day_moves(profile, numbers, others, until, growth, age, weekday):
    rules, (last,) = replace(profile.delivery, weekday=weekday), on(until)
    cut = newest_cut(on(*numbers), last, rules, growth, age)
    changed = on(*(n for n in numbers if n <= until), *(n for n in others if n > until))
    assert newest_cut(changed, last, rules, growth, age) == cut
    if cut:
        assert (cut <= last, cut.weekday()) == (True, weekday)
        assert sum(day <= cut for day in on(*numbers)) >= 4
        assert newest_cut(on(*numbers), cut, rules, growth, age) == cut


@pytest.mark.parametrize(
    ("every_days", "max_age_days", "expected"),
    [(1, 999, [7, 14, 21, 28, 42, 56, 77, 98, 126, 161]), (1, 21, [7, 14, 21, 28, 42, 56, 77, 98, 119, 140, 161]),
     (30, 60, [91, 154]), (200, 60, [])],
)  # fmt: skip
def test_a_cut_comes_when_the_record_has_grown_by_its_share_or_the_last_is_old(
    profile, every_days, max_age_days, expected
):
    days = on(*range(0, 400, every_days))
    cuts = {newest_cut(days, until, profile.delivery, 0.25, max_age_days) for until in on(*range(165))}
    assert sorted(cuts - {None}) == on(*expected)


@pytest.mark.parametrize(("later", "weeks"), [([], 2), ([16], 4)])
def test_age_makes_a_cut_only_if_a_day_has_been_measured_since_the_last(profile, later, weeks):
    monday = date(2012, 3, 5)
    days = [monday + timedelta(days=n) for n in (0, 1, 2, 3, *later)]
    assert newest_cut(days, monday + timedelta(weeks=9), profile.delivery, 0.25, 14) == monday + timedelta(weeks=weeks)

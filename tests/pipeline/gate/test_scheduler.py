"""The scheduler's rules, on a data directory that has only names."""

from datetime import UTC, date, datetime, time, timedelta
from types import SimpleNamespace
from typing import get_args

import pytest

from constructed import day, model_of
from mfactor.archive.decisions import Decisions
from mfactor.archive.deliveries import Deliveries, delivery_name
from mfactor.archive.standing import State, what_stands
from mfactor.config.settings import DeliverySettings
from mfactor.pipeline.schedule import check_day, data_until, next_day, owed_day, requested_day
from support import refused


class Names(Deliveries):
    """`made` has the offset of each delivery's day, its status, and the offset of its last data."""

    def __init__(self, made):
        start = datetime(2020, 1, 1, tzinfo=UTC)
        self._made = {delivery_name(day(own[0]), start + timedelta(hours=n)): own for n, own in enumerate(made)}

    def standing(self):
        stored = {state: [n for n, own in self._made.items() if own[1] == state] for state in get_args(State)}
        return what_stands(Decisions.of([]), stored, self.report, datetime.now(UTC))

    def report(self, name):
        return SimpleNamespace(provenance=SimpleNamespace(data_until=day(self._made[name][-1])))


def workspace(measured, *made, wall=None, hour=19):
    def at(offset):
        return None if offset is None else datetime.combine(day(offset), time(hour), UTC)

    newest = at(max(measured, default=None))
    return SimpleNamespace(
        profile=model_of().instrument.profile,
        clock="data" if wall is None else "wall",
        settings=SimpleNamespace(delivery=DeliverySettings()),
        deliveries=Names(made),
        scanner=SimpleNamespace(instrument="spectrometer"),
        archive=SimpleNamespace(days=lambda _, first, last: [d for d in map(day, measured) if first <= d <= last]),
        data_time=lambda: newest,
        now=lambda: at(wall) or newest,
    )


@pytest.mark.parametrize(
    ("found", "owed", "following"),
    [
        (lambda: workspace([]), None, None),
        (lambda: workspace([0, 1]), 0, 0),
        (lambda: workspace([-7, 1], (-7, "published"), hour=5), None, 0),
        (lambda: workspace([0, 1], (0, "held"), (7, "held")), None, 14),
        (lambda: workspace([0, 1], (7, "published")), None, 14),
        (lambda: workspace([0, 1], (14, "published")), 0, 0),
        (lambda: workspace([-60, 1]), 0, 0),
        (lambda: workspace([-61, 1]), None, 7),
        (lambda: workspace([0, 1], (7, "withdrawn")), None, 14),
        (lambda: workspace([0], wall=20), 14, 14),
        (lambda: workspace([0], wall=64), None, 70),
    ],
)
def test_the_newest_due_day_is_owed_once_unless_a_later_one_is_out_or_a_replay_has_no_data_for_it(
    found, owed, following
):
    assert [when and (when - day(0)).days for when in (owed_day(found()), next_day(found()))] == [owed, following]


@pytest.mark.parametrize(
    ("found", "asked", "answer"),
    [
        (lambda: workspace([6]), None, 0),
        (lambda: workspace([]), None, "no_clock"),
        (lambda: workspace([]), 70, 70),
        (lambda: workspace([1]), 7, 7),
        (lambda: workspace([0]), 7, "not_yet"),
        (lambda: workspace([0], (7, "held")), 7, 7),
        (lambda: workspace([0], wall=0), 7, 7),
        (lambda: workspace([9]), 2, "no_delivery_day"),
        (lambda: workspace([9], (2, "published")), 2, 2),
    ],
)
def test_a_day_can_be_asked_for_if_it_is_a_delivery_day_that_the_data_have_reached(found, asked, answer):
    if isinstance(answer, str):
        with refused(answer):
            requested_day(found(), asked and day(asked))
    else:
        assert requested_day(found(), asked and day(asked)) == day(answer)


@pytest.mark.parametrize("asked", [date(2002, 2, 25), date(2199, 1, 7)])
def test_no_day_before_the_launch_or_in_the_future(asked):
    with refused("outside_mission"):
        check_day(model_of().instrument.profile, Names([]), asked)


@pytest.mark.parametrize(
    ("found", "best", "until"),
    [
        (lambda: workspace([3]), False, 0),
        (lambda: workspace([3]), True, 3),
        (lambda: workspace([-2]), True, 0),
        (lambda: workspace([]), True, 0),
        (lambda: workspace([3], (0, "published", 2), (-7, "published", 3)), False, 2),
        (lambda: workspace([3], (7, "published")), False, 3),
        (lambda: workspace([3], (7, "withdrawn"), (14, "published")), False, 0),
    ],
)
def test_a_delivery_uses_the_data_up_to_its_day_unless_it_replaces_files_that_knew_more(found, best, until):
    assert data_until(*[found(), day(0), best][: 2 + best]) == day(until)


def test_a_day_before_the_reference_day_is_delivered_in_hindsight():
    found = workspace([3])
    assert [data_until(found, date(2003, 8, number)) for number in (4, 11)] == [day(3), date(2003, 8, 11)]


@pytest.mark.parametrize(
    ("statuses", "standing"),
    [
        ([], None),
        (["withdrawn"], 0),
        (["withdrawn", "published"], None),
        (["published", "published", "withdrawn", "held"], 2),
    ],
)
def test_a_withdrawal_stands_until_a_later_delivery_is_published(statuses, standing):
    names = Names([(0, status) for status in statuses])
    assert names.standing().unreplaced.get(day(0)) == (None if standing is None else names.all()[standing])

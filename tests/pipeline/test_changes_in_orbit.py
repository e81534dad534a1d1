"""A radiometer that changes in orbit, with default settings and an operator who follows the advice to the letter."""

from dataclasses import replace
from datetime import date

import numpy as np
import pytest

from life_instruments import DAY, RADIOMETER, WEEK, radiometer_life
from life_product import Product
from measures import rms
from mfactor.formats.source import read_source
from mfactor_deliver import actions
from support import OPERATOR, reference_data

FIRST, SUN, MOON, LAMP = date(2016, 1, 4), 1, 2, 3
LAST = FIRST + 60 * WEEK


class Mission:
    """`change` gives the factor on a measurement, or None if it is not made. The Sun is seen every other day."""

    def __init__(self, home, change, profile=lambda text: text):
        self.life, self.change = radiometer_life(home, 3), change
        (home / "profile.toml").write_text(profile(RADIOMETER.read_text()))
        self.product, self.until = Product(home), FIRST - DAY

    def deliver(self, day):
        simulator, days = self.life.simulator, [self.until + n * DAY for n in range(1, (day - self.until).days + 1)]
        for own in days:
            for state in self.life.profile.states:
                every = 2 if state.id == SUN else state.every_days
                if (own - FIRST).days % every == 0 and (
                    found := self.change(simulator.measure(state, own))
                ) is not None:
                    self.product.receive([found])
        self.until, report = day, self.product.deliver(day, releasing=False)
        assert not self.product.problems
        return report

    def advised(self, report):
        """Declare what the findings advise, redeliver, and release if that is what is left to do."""
        causes = [found.cause for found in report.graded("hold", "warning") if found.cause]
        assert not any(cause.exclude for cause in causes)
        events = {cause.remedies[0].event for cause in causes} - {None}
        for event in events:
            actions.declare(self.product.workspace, event, OPERATOR)
        self.product.workspace.follow()
        return sorted(events), self.product.deliver(report.day)

    def error(self, report, gain=1.0):
        correction, truth = self.product.files(report, report.day).correction, self.life.simulator
        scan = self.life.profile.scan("earth")
        return rms(
            [
                correction.factor("earth", *at.values) * gain / truth.correction("earth", report.day, at) - 1
                for at in scan
            ]
        )


def scaled(factor, first, last=date.max, state=None):
    return lambda m: (
        replace(m, signal=m.signal * factor) if first <= m.time.date() <= last and state in (None, m.state) else m
    )


def later(days, state):
    return lambda m: replace(m, time=m.time + days * DAY) if m.state == state else m


@pytest.mark.parametrize(("factor", "state"), [(0.985, None), (0.9, None), (1.03, SUN)])
def test_a_step_is_named_and_declaring_it_ends_in_a_right_delivery(tmp_path, factor, state):
    mission = Mission(tmp_path, scaled(factor, day := LAST - 12 * DAY, state=state))
    (event,), report = mission.advised(mission.deliver(LAST))
    assert (event.kind, event.state) == ("source_change" if state else "gain_change", state)
    assert abs(event.first_day - day) <= DAY
    assert mission.error(report, 1.0 if state else factor) < 0.004
    assert mission.deliver(LAST + WEEK).verdict == "publish"


@pytest.mark.parametrize(
    "change",
    [later(1, MOON), later(14, MOON), lambda m: None if m.state == MOON and m.time.date() > FIRST + 20 * WEEK else m],
    ids=["the Moon a day after the Sun", "a first Moon after 14 days", "the Moon stops"],
)
def test_the_paths_need_no_day_in_common(tmp_path, change):
    mission = Mission(tmp_path, change)
    report = mission.deliver(LAST)
    assert (report.verdict, mission.error(report) < 0.004) == ("publish", True)


def test_a_second_diffuser_may_start_at_any_time(tmp_path):
    spare = '[[states]]\nid = 4\nname = "Spare"\npath = "spare"\nsource = "sun"\ndistance_exponent = 0\n'
    path = 'spare.reflections = [{ surface = "spare", incidence = 30 }, { surface = "mirror", incidence = 45 }]\n'

    def with_spare(text):
        return (
            text.replace("diffuser = 0 }", "diffuser = 0, spare = 0 }").replace("[paths]\n", f"[paths]\n{path}") + spare
        )

    def change(m):
        is_spare = m.state == SUN and m.time.month >= 7 and m.time.day < 3
        return replace(m, state=4, signal=0.8 * m.signal) if is_spare else m

    mission = Mission(tmp_path, change, with_spare)
    report = mission.deliver(LAST)
    assert (report.verdict, mission.error(report) < 0.004) == ("publish", True)


@pytest.mark.parametrize(
    "change",
    [scaled(1.025, FIRST + 15 * WEEK, FIRST + 41 * WEEK, MOON), scaled(1.03, FIRST + 25 * WEEK, state=SUN)],
    ids=["the Moon is off for half a year", "a spare diffuser"],
)
def test_what_nobody_has_declared_is_found_in_the_record_and_kept_out(tmp_path, change):
    mission = Mission(tmp_path, change)
    report = mission.deliver(LAST)
    assert (report.verdict, mission.error(report) < 0.004) == ("warn", True)
    events, report = mission.advised(report)
    assert len({event.state for event in events}) == 1
    assert (report.verdict, mission.error(report) < 0.004) == ("publish", True)


def test_the_residual_is_carried_between_listed_paths_by_their_angles(tmp_path):
    """The mirror loses 0.1 % a month more at 22° than at 45°, in all bands alike, which no film does."""

    def change(m):
        share = {SUN: 0.0, MOON: 1.0, LAMP: 12 / 23}[m.state]
        return replace(m, signal=m.signal * np.exp(-0.001 * share * (m.time.date() - FIRST).days / 30))

    errors = []
    for name, sources in (("one", '"sun"'), ("two", '["sun", "moon"]')):
        (tmp_path / name).mkdir()
        mission = Mission(
            tmp_path / name, change, lambda text, own=sources: text.replace('from = "sun"', f"from = {own}")
        )
        correction, at = (
            mission.product.files(mission.deliver(LAST), LAST).correction,
            mission.life.profile.scan("earth")[0],
        )
        near, middle = (
            correction.factor("earth", deg) / mission.life.simulator.correction("earth", LAST, at.at([deg]))
            for deg in (22, 45)
        )
        errors.append(rms(np.log(near / middle) - 0.001 * (LAST - FIRST).days / 30))
    assert errors[1] < errors[0] / 2


def test_two_swapped_digits_in_a_reference_are_named_and_outvoted(tmp_path):
    folder, found = reference_data("reported/series"), []
    for name in ("plain.nc", "reference_with_swapped_digits.csv"):
        product = Product(tmp_path / name, folder / "mfactor.toml")
        product.receive(product.workspace.read(read_source(folder / name)).measurements)
        report = product.deliver(day := date(2022, 1, 3))
        found.append((report, product.files(report, day).correction.factor("earth", [20, 55])))
    (plain, right), (report, ours) = found
    assert ours == pytest.approx(right, rel=0.003)
    assert [own.cause.subject[:15] for own in report.findings if own.check == "reference"] == ["state2_20210104"]
    assert not any(own.check == "reference" for own in plain.findings)


@pytest.mark.parametrize(
    ("config", "files", "in_all", "across"),
    [
        ("mfactor.toml", [], 0.008, 0.01),
        ("with_earth_views.toml", ["earth_views.csv.gz"], 0.0035, 0.0015),
    ],
    ids=["without Earth views", "with them"],
)
def test_five_years_by_another_model(tmp_path, config, files, in_all, across):
    case, day = reference_data("case-life"), date(2025, 12, 29)
    product = Product(tmp_path, case / config)
    for name in ("measurements/monitoring.csv", *files):
        product.receive(product.workspace.read(read_source(case / name)).measurements)
    report, rows = product.deliver(day), np.loadtxt(case / "truth/correction.csv", str, delimiter=",", skiprows=1)
    deg, *true = rows[rows[:, 0] == str(day), 1:].astype(float).T
    correction = product.files(report, day).correction
    error = correction.factor("earth", deg) / np.transpose(true) - 1
    assert (report.verdict, rms(error / correction.uncertainty("earth", deg)) < 2) == ("publish", True)
    assert (rms(error) < in_all, rms(error[-1] - error[0]) < across) == (True, True)

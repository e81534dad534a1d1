"""Measurements that are left out, that may be wrong, or that have several versions."""

from dataclasses import replace
from datetime import UTC, datetime

import numpy as np
import pytest
from mfactor.science.degradation.screen.screening import Anomaly

from constructed import CHANNEL, RED, TOTAL, ULTRAVIOLET, Week, at, day, place
from mfactor.archive.measurements import Entry
from mfactor.archive.results import Failure
from mfactor.pipeline.gate.measurements import check_suspect, check_unused, find_suspects
from mfactor.pipeline.gate.versions import check_simulated, check_versions
from mfactor.science.delivery.causes import Remedy


def test_what_is_left_out_is_reported_until_a_delivery_has_done_so(week):
    week.flag("limb", -14, "outlier"), week.flag("limb", -3)
    name = week.flag("limb", -2, "outlier").measurement
    week.refusals = {-14: ("reported",), -13: ("a cause",)}
    week.given_up.append(Failure("scanner", day(-1), "key", 3, True, "a bug", datetime.now(UTC)))
    assert [(f.what, f.harm.error, f.cause.subject) for f in check_unused(week.evidence)] == [
        (f"{name} is left out: it is odd", 2 * TOTAL, name),
        (f"not used on {day(-13)}: a cause", 0, "a file"),
        (f"the measurements of {day(-1)} are left out, as their task was given up: a bug", 2 * TOTAL, "the task"),
    ]


def test_a_failed_fit_counts_across_the_scan_on_the_days_up_to_the_next_good_one(week):
    week.fit(-3, failure="no minimum")
    for offset, sigma in [(-4, 0.004), (-1, 0.002), (0, 0.004)]:
        week[offset].paths["nadir"].uncertainty.scan[:] = sigma
    (found,) = check_unused(week.evidence)
    assert (found.what.endswith("no minimum"), found.harm.error, found.harm.day) == (True, 0.004, day(-1))


def suspects(week, explained=(None,)):
    return [(found.path, (found.day - day(0)).days) for found in find_suspects(week.evidence, 3.0, explained)]


def test_suspects_are_the_recent_jumps_and_what_the_fits_of_other_days_blame(week):
    week.flag("limb", -14), week.flag("limb", -5, "outlier"), week.flag("nadir", 0)
    for offset in (-14, -7, 0):
        week.fit(offset, suspect="wls")
    assert (suspects(week), suspects(week, ["wls"])) == ([("wls", -7), ("nadir", 0)], [("nadir", 0)])


@pytest.mark.parametrize(
    ("earlier", "chi_square", "jumps"),
    [
        ((9, 0.1, 1, 9), 4.1, True),
        ((0.1, 0.1, 1, 1), 3.9, False),
        ((0.5, 0.5, 0.5, 0.5), 2.9, False),
        ((1, 1, 1, 50), 1, False),
    ],
)
def test_a_misfit_that_jumps_to_four_times_the_usual_names_the_fit(week, earlier, chi_square, jumps):
    for offset, own in zip(range(-28, 1, 7), (*earlier, chi_square), strict=True):
        week.fit(offset, own)
    assert suspects(week) == [("", 0)] * jumps


def test_a_first_fit_has_no_usual_misfit(week):
    week.fits.clear()
    week.fit(0, 50)
    assert suspects(week) == []


def with_trial(week, names, factor):
    week.trials[frozenset(names)] = week.sound_outlook()
    week.trials[frozenset(names)].days[-1].paths["limb"].end_to_end[ULTRAVIOLET] = 1 / factor


@pytest.mark.parametrize(("offset", "back", "error"), [(-3, None, 0.05), (-4, None, 0.01), (-3, -1, 0.01)])
def test_a_jump_counts_by_its_size_and_among_the_newest_four_by_the_trend_that_it_starts(week, offset, back, error):
    jump = week.flag("limb", offset, departure=at(RED, -np.log(1.01), np.nan), back=back)
    with_trial(week, week.evidence.run_of(jump), 1.05)
    found = check_suspect(week.evidence, jump)
    assert (found.harm.error, found.cause.subject, found.lasting.subject) == (error, jump.measurement, jump.measurement)


@pytest.mark.parametrize(
    ("sign", "remaining", "back", "error"),
    [
        (1, 1.01, None, 0.01),
        (-1, 1.01, None, 0.01),
        (1, 1.1, None, 0.02),
        (1, 0.9, None, 0),
        (-1, 0.9, None, 0),
        (1, 1.01, -6, 0),
        (1, 1.01, -5, 0.01),
    ],
)
def test_an_earlier_jump_counts_by_what_is_left_of_it_on_the_first_delivered_day(week, sign, remaining, back, error):
    week.measure("limb", -11, 2.0), week.measure("limb", -6, 2 / at(RED, remaining**sign))
    jump = week.flag("limb", -10, departure=at(RED, sign * np.log(1.02), np.nan), back=back)
    assert check_suspect(week.evidence, jump).harm.error == error


@pytest.mark.parametrize(("path", "kind"), [("wls", "measurement"), ("limb", "measurement"), ("", "unknown")])
def test_a_lamp_an_angle_and_a_fit_count_by_a_trial_without_them(week, path, kind):
    departure = at(RED, 0.5, np.nan) if path == "wls" else None
    with_trial(week, ["it"], 1.05)
    found = check_suspect(
        week.evidence, Anomaly("jump", day(-9), path, "it", "odd", departure, day(-8 * (path != "limb")))
    )
    assert (found.harm.error, place(found.harm), found.cause.kind) == (0.05, ("limb", 270, 7), kind)


class Versions:
    """An archive of the measurements that were sent again. The one in use comes first."""

    def __init__(self, week):
        self._week, self._stored = week, {}

    def resend(self, path, offset, *factors, state=None, **of_earlier):
        """The version in use is each of these factors times an earlier one. No `offset` means the reference."""
        state = state or self._week.profile.states_of(path)[0].id
        used = self._week.model.references[state]
        used = used if offset is None else replace(used, time=self._week.observations[offset, path].time)
        earlier = [replace(used, signal=used.signal / factor, **of_earlier) for factor in factors]
        self._stored[f"state{state}", used.time] = [used, *earlier]
        return earlier

    def versions(self, instrument, kind, time):
        return self._stored.get((kind, time), [None])

    def load(self, entry, kind):
        return entry

    def findings(self, is_first=False):
        return list(check_versions(self._week.evidence, self, is_first))


@pytest.fixture
def archive(week):
    return Versions(week)


@pytest.mark.parametrize(("now", "is_trusted"), [(1.0, True), (1.004, True), (1.006, False), (0.9, True)])
def test_a_correction_is_trusted_if_it_is_nearer_to_its_neighbours_than_what_it_replaces(
    week, archive, now, is_trusted
):
    for offset, mfactor in [(-5, 9), (-4, 1.98), (-3, 2 / at(CHANNEL == 4, now)), (-2, 4 / 1.98), (-1, 9)]:
        week.measure("limb", offset, mfactor)
    _, earlier = archive.resend("limb", -3, 1.0001, at(CHANNEL == 4, 1.01))
    (found,), name = archive.findings(), week.observations[-3, "limb"].name
    if is_trusted:
        assert (found.what, found.harm.error) == (f"{name} has an earlier version; the later one is used", 0)
    else:
        assert (found.harm.error, place(found.harm), found.cause.subject) == (0.01, ("limb", 600, -3), name)
        assert found.cause.remedies == (Remedy("exclude_version", (Entry.of(earlier).id,)),)


@pytest.mark.parametrize(("kept", "error"), [([], 0.01), ([-27], 0.01), ([-26], 0), ([6], 0), ([7], 0.01)])
def test_only_a_neighbour_within_sixteen_days_vouches_for_a_correction(week, archive, kept, error):
    week.drop("limb", set(range(-27, 1)) - {-10})
    for offset in kept:
        week.measure("limb", offset)
    archive.resend("limb", -10, 1.01)
    assert [found.harm.error for found in archive.findings()] == [error]


def test_a_recalibration_cancels_only_if_the_reference_has_it_too(week, archive):
    week.drop("limb", range(-27, -1))
    archive.resend("limb", -1, 1.02), archive.resend("limb", 0, 1.01)
    (found,), name = archive.findings(), week.observations[-1, "limb"].name
    assert (found.harm.error, found.what[:60]) == (0.02, f"2 measurements of state 49, such as {name}, differ"[:60])
    archive.resend("limb", -1, 1.01), archive.resend("limb", None, 1.01)
    assert [f.what for f in archive.findings(True)] == [
        f"{name} and 1 more have an earlier version; the later one is used"
    ]


@pytest.mark.parametrize(("offset", "errors"), [(-34, [0.01]), (-35, [0]), (-50, [0]), (-51, [])])
def test_a_version_counts_only_as_far_back_as_the_trend_reaches(week, archive, offset, errors):
    week.drop("limb", range(-27, 0))
    week.measure("limb", offset)
    archive.resend("limb", offset, 1.01)
    assert [found.harm.error for found in archive.findings()] == errors


@pytest.mark.parametrize("kind", [{"radiometric": True}, {"simulated": False}])
def test_an_export_or_a_simulation_is_no_earlier_version(archive, kind):
    archive.resend("limb", 0, 5.0, **kind)
    assert archive.findings() == []


def test_a_pixel_without_a_value_in_either_version_is_no_difference(week, archive):
    week.drop("limb", range(-27, 0))
    archive.resend("limb", 0, at([0, RED, RED + 1], [5, np.nan, -1]))
    assert [found.harm.error for found in archive.findings()] == [0]


def test_two_versions_of_a_reference_are_reported_in_a_first_delivery(week, archive):
    (earlier,) = archive.resend("nadir", None, 1.01)
    (found,), used = archive.findings(is_first=True), Entry.of(week.model.references[53]).id
    assert (found.harm.error, found.harm.day, found.cause.subject, archive.findings()) == (0.01, day(0), used, [])
    assert found.what == f"the reference {used} is used in place of {Entry.of(earlier).id}, which differs"
    assert found.cause.remedies == (Remedy("exclude_version", (Entry.of(earlier).id,)),)


def test_the_rows_of_a_table_have_no_versions_to_doubt():
    table = '[[series]]\nstate = 1\nvalues = "signal"\ncolumns = ["a", "b", "c"]\n[[channels]]'
    archive = Versions(Week("bands", ("[[channels]]", table)))
    archive.resend("sun", 0, 2.0)
    assert archive.findings() == []


def test_simulated_and_real_measurements_together_have_no_bound(week):
    assert list(check_simulated(week.evidence)) == []
    week.simulated = False
    assert [found.harm.error for found in check_simulated(week.evidence)] == [None]


def test_the_versions_of_a_reference_count_for_the_paths_newest_state(week, archive):
    week.measure("nadir", 0, state=60)
    archive.resend("nadir", None, 1.01)
    assert archive.findings(is_first=True) == []
    archive.resend("nadir", None, 1.01, state=60)
    assert [found.cause.subject[:7] for found in archive.findings(is_first=True)] == ["state60"]


def test_a_pixel_that_is_dead_in_the_reference_is_no_difference_between_versions(week, archive):
    week.drop("limb", range(-27, 0))
    archive.resend("limb", 0, at(RED, 1.5))
    dead = replace(week.model.references[49], signal=week.model.references[49].signal * at(RED, 1e-4))
    week.model = replace(week.model, references=week.model.references | {49: dead})
    assert [found.harm.error for found in archive.findings()] == [0]

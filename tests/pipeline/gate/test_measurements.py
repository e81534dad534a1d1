"""Measurements that are refused, or that have several versions."""

from dataclasses import replace
from datetime import UTC, datetime
from types import SimpleNamespace

import numpy as np
import pytest

from constructed import CHANNEL, RANDOM, RED, Week, at, day, place
from mfactor.archive.measurements import Entry
from mfactor.archive.results import Failure
from mfactor.pipeline.gate.measurements import check_damaged, check_unused
from mfactor.pipeline.gate.versions import check_simulated, check_versions
from mfactor.science.delivery.causes import Remedy
from miniature import DAY
from support import lacking


def test_what_is_refused_or_given_up_is_reported_until_a_delivery_has_done_so(week):
    week.refuse("limb", -14), week.refuse("limb", -13), week.refuse("limb", -2)
    week.given_up.append(Failure("scanner", day(-1), "key", 3, True, "a bug", datetime.now(UTC)))
    assert [(f.cause.code, f.cause.day, f.harm.error, *f.cause.remedies) for f in check_unused(week.evidence)] == [
        ("refused", day(-13), 0, Remedy("correct_file")),
        ("refused", day(-2), 2 * RANDOM, Remedy("correct_file")),
        ("given_up", day(-1), 2 * RANDOM, Remedy("reprocess")),
    ]


@pytest.mark.parametrize(
    ("method", "is_newest", "error"), [("note", True, 0.004), ("note", False, 0), ("robust", True, 0)]
)
def test_a_failed_fit_counts_only_for_the_notes_method_and_until_there_is_a_good_one(week, method, is_newest, error):
    week.method = method
    week.fit(-3, failure="no minimum")
    if is_newest:
        del week.fits[0]
    for offset, sigma in [(-4, 0.004), (-1, 0.002)]:
        week[offset].paths["nadir"].uncertainty.total[:] = sigma
    assert [found.harm.error for found in check_unused(week.evidence)] == [error]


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
        return list(map(Entry.of, self._stored.get((kind, time), ())))

    def load(self, entry, kind):
        return next(own for own in self._stored[entry.kind, entry.time] if Entry.of(own) == entry)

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
        assert (found.check, lacking(found.what, name), found.harm.error) == ("version", [], 0)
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
    assert (found.harm.error, lacking(found.what, "2 measurements", "state 49", name)) == (0.02, [])
    archive.resend("limb", -1, 1.01), archive.resend("limb", None, 1.01)
    assert [(f.check, f.harm.error, lacking(f.what, name, "1 more")) for f in archive.findings(True)] == [
        ("version", 0, [])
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
    assert [word for word in found.what.replace(",", "").split() if word.startswith("state")] == [
        used,
        Entry.of(earlier).id,
    ]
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


def test_a_damaged_correction_does_not_bring_back_what_it_replaced_in_silence(mini):
    def grades():
        return [finding.grade for finding in mini.report().findings if finding.check == "unused"]

    wrong = mini.spoil(mini.entries([49], DAY), lambda m: 1.008)
    (corrected,) = mini.resend(wrong, lambda m: 1 / 1.008)
    next(mini.workspace.home.archive.rglob(f"{corrected.id}.avro")).write_bytes(b"damaged")
    assert (grades(), mini.entries([49], DAY)) == (["warning"], wrong)
    mini.resend(wrong, lambda m: 1 / 1.0079)
    assert grades() == []


def test_a_damaged_version_is_no_finding_once_it_is_supplied_again_or_excluded(week, tmp_path):
    entry = Entry.of(replace(week.model.references[49], time=week.observations[-1, "limb"].time))
    (path := tmp_path / f"{entry.id}.avro").touch()
    quarantine = SimpleNamespace(names=lambda: [path.name], path=tmp_path.joinpath)

    def errors(versions, is_excluded=False):
        archive = SimpleNamespace(
            of_slot=lambda _: versions, is_excluded=lambda _: is_excluded, received=lambda _: "2012"
        )
        return [found.harm.error for found in check_damaged(week.evidence, quarantine, archive)]

    assert (errors([entry]), errors(["earlier"]), errors(["earlier"], is_excluded=True)) == ([], [0.003], [])

"""Which published deliveries would come out otherwise today. The archive here has only the names of its records."""

from dataclasses import replace

import pytest

from constructed import RED, Week, at, day
from mfactor import MfactorError
from mfactor.archive.measurements import Entry
from mfactor.pipeline import outdated
from mfactor.pipeline.monitors.history import History
from mfactor.pipeline.outdated import Affected, affected_deliveries, why_not_releasable
from mfactor.science.delivery.correction_check import Move
from support import OPERATOR, lacking


def record(directory, name):
    path = (
        directory.workspace.home.archive
        / f"{directory.workspace.profile.archive}/{Entry('', name).time:%Y/%m/%d}/{name}.avro"
    )
    path.parent.mkdir(parents=True, exist_ok=True)
    return path


def stored(directory, offsets=(0,), week=None):
    """With only the measurements of its last three days."""
    used = directory.sound.report.provenance.measurements[-12:]
    reports = [directory.store(week, offset, measurements=used) for offset in offsets]
    for name in (*reports[0].provenance.measurements, *reports[0].provenance.references):
        record(directory, name).touch()
    return reports


def arrive(directory, *offsets):
    names = [f"state60_{day(offset):%Y%m%d}T120000_{0:016}" for offset in offsets]
    for name in names:
        record(directory, name).touch()
    return names


def causes(directory):
    return [cause for found in affected_deliveries(directory.workspace) for cause in found.causes]


def test_a_late_measurement_outdates_a_delivery_within_the_reach_of_its_trend(directory):
    stored(directory)
    arrive(directory, -29, 1)
    assert causes(directory) == []
    assert [f"{name} has come since" for name in arrive(directory, -28, 0)] == causes(directory)


@pytest.mark.parametrize("count", [6, 7])
def test_many_changes_are_counted_and_the_first_are_named(directory, count):
    (report,) = stored(directory)
    gone, come = sorted(report.provenance.measurements)[:count], arrive(directory, *range(-count, 0))
    for name in gone:
        record(directory, name).unlink()
    assert causes(directory) == [
        *["7 measurements are replaced or gone", "7 measurements have come"] * (count > 6),
        *(f"{name} is damaged or gone" for name in gone[:6]),
        *(f"{name} has come since" for name in come[:6]),
    ]


def test_a_correction_is_one_change_and_only_each_days_newest_delivery_counts(directory):
    older, _, newest = stored(directory, (0, 7, 7))
    name = older.provenance.references[0]
    record(directory, name).rename(record(directory, name[:-16] + "f" * 16))
    found = affected_deliveries(directory.workspace)
    assert [(f.delivery, len(f.causes)) for f in found] == [(newest.name, 1), (older.name, 1)]
    assert [f.day for f in affected_deliveries(directory.workspace, since=day(7))] == [day(7)]
    assert (found[0].is_computed, found[0].largest, bool(found[0].amount)) == (False, None, True)


def test_a_held_delivery_can_be_released_after_a_new_method_or_limit_but_not_after_new_inputs(directory):
    (held,), workspace = stored(directory), directory.workspace

    def why_not(format=3, **changed):
        settings = held.provenance.settings | {name.replace("__", "."): "old" for name in changed}
        report = replace(held, format=format, provenance=replace(held.provenance, settings=settings))
        return why_not_releasable(workspace.setup, workspace.audit, report)

    assert why_not(method=1, delivery__max_gap_days=1) == why_not(format=1, fit__method=1) == []
    assert why_not(2, fit__method=1, delivery__netcdf=1) == ["fit.method has changed", "delivery.netcdf has changed"]
    workspace.audit.append("exclude", name := held.provenance.measurements[0], OPERATOR)
    assert why_not() == [f"{name} is excluded"]


@pytest.fixture
def today(directory, monkeypatch):
    """The week that today's inputs give."""
    week = Week()
    monkeypatch.setattr(History, "plan", lambda *_: week.plan)
    return week


@pytest.mark.parametrize(("factor", "is_doubted"), [(1.0029, False), (0.99, True)])
def test_the_amount_is_stored_with_what_is_newly_in_doubt_if_it_matters(directory, week, today, factor, is_doubted):
    for own in (week, today):
        own.flag("source", "limb", -1, factor=at(RED, 1.012))
        (
            own.flag("outlier", "nadir", -2, -2),
            own[-2].paths["nadir"].uncertainty.random.fill(0.005 + 0.001 * (own is today)),
        )
    stored(directory, week=week), arrive(directory, 0)
    today[7].paths["limb"].end_to_end[RED] = factor
    today.doubt("contaminant"), today[0].paths["nadir"].uncertainty.scan.fill(0.005)
    (name,) = today.flag("outlier", "nadir", 0, factor=at(RED, 1.004)).measurements
    (found,) = affected_deliveries(directory.workspace, compute=1)
    assert (found.largest.change, found.largest.day, found.format) == (round(factor - 1, 6), day(7), 2)
    assert (lacking(found.amount, f"{factor - 1:+.2%}"), name in found.amount) == ([], is_doubted)
    assert (name in (found.doubt or "")) == is_doubted
    assert affected_deliveries(directory.workspace) == [found]


def test_only_so_many_amounts_are_computed_at_once_and_each_once_for_its_inputs(directory, monkeypatch):
    stored(directory, (0, 7, 14)), arrive(directory, 0)
    monkeypatch.setattr(outdated, "_with_amount", lambda _, found: replace(found, problem="tried"))
    for compute, computed in [(0, 0), (1, 1), (2, 3)]:
        assert sum(found.is_computed for found in affected_deliveries(directory.workspace, compute)) == computed
    arrive(directory, -1)
    assert not any(found.is_computed for found in affected_deliveries(directory.workspace))


def test_an_amount_that_cannot_be_computed_says_why(directory, monkeypatch):
    def failing(*_):
        raise MfactorError("no data")

    stored(directory), arrive(directory, 0)
    monkeypatch.setattr(History, "plan", failing)
    found = affected_deliveries(directory.workspace, compute=1)[0]
    assert (found.largest, found.amount, lacking(found.problem, "no data")) == (None, found.problem, [])


def test_no_amount_is_computed_unless_it_is_asked_for(directory, today):
    stored(directory), arrive(directory, 0)
    assert [found.is_computed for found in affected_deliveries(directory.workspace)] == [False]


@pytest.mark.parametrize(("has_grown", "changed"), [(True, ["etalon"]), (False, ["etalon", "solar_activity"])])
def test_a_solar_index_that_has_only_grown_hides_no_other_change(directory, monkeypatch, has_grown, changed):
    origins = directory.workspace.instrument.keydata.origins
    old = tuple(replace(o, sha256="old") if o.name in ("etalon", "solar_activity") else o for o in origins)
    (held,) = stored(directory)
    monkeypatch.setattr(outdated, "has_same_index", lambda *_: has_grown)
    held = replace(held, provenance=replace(held.provenance, key_data=old))
    reasons = why_not_releasable(directory.workspace.setup, directory.workspace.audit, held)
    assert sorted(reasons) == [f"{name} has changed" for name in changed]


@pytest.mark.parametrize(("change", "is_harmless"), [(None, False), (-0.002, True), (-0.004, False)])
def test_an_outdated_delivery_is_harmless_only_if_its_move_is_known_and_small(change, is_harmless):
    move = change and Move("limb", "end to end", day(0), 0, 300.0, change, 0.02)
    assert Affected("name", day(0), (), "key", move).is_harmless == is_harmless

"""Which delivery is made, from what, and what holds it."""

import shutil
from datetime import date, timedelta

import pytest

from mfactor import MfactorError
from mfactor.archive.verify import verify
from mfactor.pipeline.outdated import affected_deliveries
from mfactor.pipeline.schedule import data_until, next_day, owed_day
from mfactor.views.console.listing import state_of
from mfactor_deliver.actions import dry_run, redeliver, release
from mfactor_deliver.issue import issue
from support import MONDAY, OPERATOR, archive, hold_delivery, only, open_workspace, refused

WEEK = timedelta(days=7)


def deliver(workspace, day, change=lambda outlook: outlook):
    plan = workspace.history(compute=True).plan(day, data_until(workspace, day))
    return issue(workspace, plan, change(plan.compute()))


def snapshot(folder):
    return {path: path.read_bytes() for path in folder.rglob("*") if path.is_file()}


def test_the_data_clock(filled, simulator, profile):
    assert (owed_day(filled), next_day(filled)) == (MONDAY - WEEK, MONDAY - WEEK)
    archive(filled, [simulator.measure(profile.state(49), date(2015, 6, 2))])
    assert owed_day(filled) == MONDAY - WEEK
    archive(filled, [simulator.measure(profile.state(49), date(2012, 3, 20))])
    assert (owed_day(filled), data_until(filled, MONDAY), data_until(filled, MONDAY, best=True)) == (
        MONDAY,
        MONDAY,
        date(2012, 3, 20),
    )


def test_a_replay_owes_nothing_for_the_years_before_its_data(tmp_path, simulator):
    workspace = open_workspace(tmp_path)
    archive(workspace, simulator.measurements(date(2012, 2, 21), date(2012, 2, 21)))
    assert workspace.data_time().date() == date(2012, 2, 21)
    assert owed_day(workspace) is None


def test_the_check_is_against_the_published_file_and_old_days_never_replace_measurements_by_predictions(filled):
    earlier, later = deliver(filled, MONDAY - WEEK), deliver(filled, MONDAY)
    assert earlier.days[-1].sources["M_CAL"] == "pred."
    assert (later.check.baseline.kind, later.check.baseline.file) == ("published", earlier.own_day.file)
    assert owed_day(filled) is None
    again = deliver(filled, MONDAY - WEEK)
    assert again.days[-1].sources == later.own_day.sources
    assert again.processing_time > later.processing_time > earlier.processing_time

    (filled.deliveries.folder(again.name) / "v7" / again.own_day.file).write_bytes(b"damaged")
    with refused("changed_file", kind=MfactorError):
        redeliver(filled, MONDAY, OPERATOR)


def test_a_late_measurement_shows_in_a_redelivery_and_nothing_published_changes(home, simulator, profile):
    workspace, before = open_workspace(home), snapshot(home / "deliveries") | snapshot(home / "published")
    first = workspace.deliveries.report(only(home / "deliveries").name)
    assert affected_deliveries(workspace) == []
    (late,) = archive(workspace, [simulator.measure(profile.state(53), date(2012, 3, 15))])
    assert [(a.delivery, a.causes) for a in affected_deliveries(workspace)] == [
        (first.name, (f"{late.id} has come since",))
    ]
    report = redeliver(workspace, MONDAY, OPERATOR)
    assert affected_deliveries(workspace) == []
    assert late.id in report.changes.added_measurements
    change = report.changes.days[2]
    assert (change.sources_before["M_DN"], report.days[2].sources["M_DN"]) == ("interp.", "meas.")
    # All paths are estimated together, so the others move too.
    assert 0 < change.largest_change["M_DN"] < 0.005 and change.largest_change["M_CAL"] < 0.001
    assert before.pop(home / "published/MD5SUMS") in (home / "published/MD5SUMS").read_bytes()
    assert before.items() < (snapshot(home / "deliveries") | snapshot(home / "published")).items()


def test_release_publishes_the_held_files_as_they_are(home, simulator):
    workspace = open_workspace(home)
    held = hold_delivery(workspace, simulator)
    assert (workspace.deliveries.standing().awaiting_decision, len(list(home.glob("published/*/*")))) == (
        [held.name],
        43,
    )
    product = home / "held" / held.name / "v8" / held.days[0].file
    intact = product.read_bytes()
    product.write_bytes(intact[:-1])
    with refused("changed_file"):
        release(workspace, held.name, OPERATOR)
    product.write_bytes(intact)
    released = release(workspace, held.name, OPERATOR)
    assert (released.days, released.hold_reasons) == (held.days, held.hold_reasons)
    assert verify(home / "deliveries" / held.name, home / "published") == []
    assert not list((home / "held").iterdir())
    document = (home / "deliveries" / held.name / "delivery.html").read_text()
    state = state_of(released)
    assert (state.word, state.sentence in document, 'class="banner warn"' in document) == ("Released", True, True)
    assert "base64,iVBOR" in document


def test_another_systems_file_serves_as_the_previous_delivery(filled, tmp_path):
    theirs, expected = deliver(filled, MONDAY - WEEK), dry_run(filled, MONDAY).check
    folder = filled.deliveries.folder(theirs.name).rename(tmp_path / "theirs")
    # A version 8 file is evaluated at our angles of that day, and theirs were predicted.
    for version, tolerance in (("v7", 0), ("v8", 1e-4)):
        previous = shutil.copy(folder / version / theirs.own_day.file, tmp_path / version)
        check = dry_run(workspace := open_workspace(filled.home.root, previous=previous), MONDAY).check
        assert (check.baseline.kind, check.baseline.file) == ("adopted", theirs.own_day.file)
        for ours, channel in zip(check.channels, expected.channels, strict=True):
            assert ours.max_ratio == pytest.approx(channel.max_ratio, abs=tolerance)
    with refused("not_earlier"):
        deliver(workspace, MONDAY - WEEK)


def test_publishing_is_completed_after_a_crash_and_lost_copies_come_back(home):
    deliveries, before = open_workspace(home).deliveries, snapshot(home / "published")
    for path in sorted(before)[5:]:
        path.unlink()
    (home / "state/publishing" / only(home / "deliveries").name).touch()
    deliveries.finish()
    assert snapshot(home / "published") == before
    next(iter(before)).unlink()
    deliveries.restore_published()
    assert snapshot(home / "published") == before


def test_a_change_of_key_data_affects_only_the_days_that_use_it(home, simulated, tmp_path):
    def pending(name, old, new):
        copy = shutil.copytree(simulated, tmp_path / name, ignore=shutil.ignore_patterns("measurements"))
        (copy / name).write_text((copy / name).read_text().replace(old, new, 1))
        return sorted(job.day for job in open_workspace(home, copy / "mfactor.toml").pending_jobs())

    complete = [day.day for day in open_workspace(home).scanner.series() if day.fit]
    assert pending("contaminant.csv", "\n205,1.6", "\n205,1.7") == complete
    assert pending("mfactor.toml", "[keydata]", "[fit]\naperture_weight = 2\n[keydata]") == complete
    assert len(pending("bad_pixels.csv", "pixel\n", "pixel\n700\n")) == 31
    listed = (simulated / "bad_pixels.csv").read_text()
    dated = "pixel,first_day\n700,2012-03-18\n" + "".join(f"{n},\n" for n in listed.split() if n.isdigit())
    shutil.rmtree(tmp_path / "bad_pixels.csv")
    assert [day.day for day in pending("bad_pixels.csv", listed, dated)] == [18, 19, 20]
    assert pending("etalon.csv", "\n0,1", "\n0,2") == pending("wls_burn_in.csv", "\n0,0.9", "\n0,0.8") == []

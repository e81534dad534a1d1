"""What is due, what may be asked for, and what is outdated."""

import re
import shutil
from dataclasses import replace
from datetime import UTC, date, datetime, timedelta

import numpy as np
import pytest

from mfactor import InputError
from mfactor.archive.deliveries import Deliveries
from mfactor.config.loading import load_settings
from mfactor.errors import IncompleteFileError, ReferenceMismatchError
from mfactor.formats.source import Source
from mfactor.formats.spectrum import spectrum_text
from mfactor.pipeline.outdated import affected_deliveries
from mfactor.pipeline.schedule import data_until, next_day, owed_day, requested_day
from mfactor.pipeline.status import read_status
from mfactor.pipeline.workspace import Workspace
from mfactor.runtime.bus import Bus
from mfactor.runtime.metrics import Metrics
from mfactor.science.delivery.clock import data_clock
from mfactor_deliver.actions import redeliver, release, set_excluded, withdraw
from mfactor_deliver.issue import issue
from mfactor_ingest.intake import Intake
from miniature import DAY, WEEK, profile_text
from support import OPERATOR, archive, lacking, naming, open_workspace, refused

ONE, REFERENCE_DAY = timedelta(days=1), date(2003, 8, 11)


def run(workspace, day):
    plan = workspace.history(compute=True).plan(day, data_until(workspace, day))
    return issue(workspace, plan, plan.compute())


def measure(mini, *days):
    return archive(mini.workspace, [mini.simulator.measure(mini.workspace.profile.state(49), day) for day in days])


@pytest.mark.parametrize(
    ("days", "newest"),
    [
        ([], None),
        ([0], None),
        ([0, 8], None),
        ([0, 7], 7),
        ([0, 1, 9], 1),
        ([0, 0, 400, 401], 401),
        ([*range(6), 400, 401], 401),
        ([*range(7), 400, 401], 6),
        ([*range(7), 66, 67], 67),
        ([*range(7), 67, 68], 6),
        ([*range(7), *range(400, 406)], 6),
        ([*range(7), *range(400, 408)], 407),
        ([*range(0, 35, 5), 400, 401], 401),
    ],
)
def test_the_data_clock_follows_only_dates_that_can_be_believed(days, newest):
    start = datetime(2010, 1, 1, tzinfo=UTC)
    assert data_clock(start + day * ONE for day in days[::-1]) == (newest and start + newest * ONE)


def test_files_dated_a_year_ahead_leave_the_clock_and_are_named(mini):
    measure(mini, DAY + 365 * ONE, DAY + 366 * ONE)
    status = read_status(mini.workspace, None)
    assert (status.now.date(), status.next_delivery.day) == (DAY, DAY)
    assert (status.attention[0].code, lacking(status.problems[0], "2 days", "2011-03-22")) == ("misdated", [])


def test_a_week_is_owed_from_the_morning_after_and_once(mini):
    workspace = mini.workspace
    assert (owed_day(workspace), next_day(workspace)) == (None, DAY)
    measure(mini, DAY + ONE)
    assert (owed_day(workspace), next_day(workspace)) == (DAY, DAY)
    assert (data_until(workspace, DAY), data_until(workspace, DAY, best=True)) == (DAY, DAY + ONE)
    assert data_until(workspace, DAY - 2 * WEEK) == data_until(workspace, REFERENCE_DAY - WEEK) == DAY + ONE
    made = redeliver(workspace, DAY, OPERATOR)
    assert (owed_day(workspace), next_day(workspace), data_until(workspace, DAY)) == (None, DAY + WEEK, DAY + ONE)
    assert run(workspace, DAY).name == made.name


def test_a_day_is_refused_unless_it_is_a_delivery_day_that_the_data_have_reached(mini):
    workspace = mini.workspace
    assert requested_day(workspace, None) == requested_day(workspace, DAY) == DAY
    for day, code in [
        (DAY + 2 * ONE, "no_delivery_day"),
        (DAY + WEEK, "not_yet"),
        (date(2002, 2, 25), "outside_mission"),
        (date(2199, 1, 7), "outside_mission"),
    ]:
        with refused(code):
            requested_day(workspace, day)
    assert requested_day(open_workspace(mini.home, clock="wall"), DAY + WEEK) == DAY + WEEK
    measure(mini, DAY + ONE)
    assert (requested_day(workspace, DAY + WEEK), requested_day(workspace, None)) == (DAY + WEEK, DAY)


def test_a_delivery_far_past_the_data_does_not_stop_the_schedule(mini):
    assert run(mini.workspace, DAY + 23 * ONE).day == requested_day(mini.workspace, DAY + 23 * ONE)
    for name in mini.workspace.deliveries.standing().named("held"):
        release(mini.workspace, name, OPERATOR)
    measure(mini, DAY + ONE)
    assert owed_day(mini.workspace) == DAY


def test_only_a_redelivery_replaces_a_withdrawn_delivery(mini):
    workspace, deliveries = mini.workspace, mini.workspace.deliveries
    withdraw(workspace, (first := run(workspace, DAY)).name, OPERATOR)
    (wrong,) = mini.resend(mini.entries([49], DAY), lambda m: 1.05)
    held = redeliver(workspace, DAY, OPERATOR)
    assert (deliveries.standing().awaiting_decision, deliveries.standing().unreplaced) == (
        [held.name],
        {DAY: first.name},
    )
    set_excluded(workspace, [wrong], True, OPERATOR)
    assert ((again := run(workspace, DAY)).name, again.status) == (first.name, "withdrawn")
    with refused("outdated", wrong.id, "excluded"):
        release(workspace, held.name, OPERATOR)
    assert redeliver(workspace, DAY, OPERATOR).name == run(workspace, DAY).name
    assert (deliveries.standing().awaiting_decision, deliveries.standing().unreplaced) == ([], {})
    with refused("superseded"):
        release(workspace, held.name, OPERATOR)


def test_a_clock_that_was_once_in_2036_binds_only_that_delivery(mini, monkeypatch):
    workspace, future = mini.workspace, datetime.now(UTC).replace(microsecond=0) + 3650 * ONE
    with monkeypatch.context() as patched:
        patched.setattr(Deliveries, "next_processing_time", lambda *_: future)
        wrong = run(workspace, DAY)
    assert workspace.deliveries.next_processing_time(DAY) == future + timedelta(seconds=1)
    assert workspace.deliveries.next_processing_time(DAY + WEEK) < datetime.now(UTC) + ONE
    problem = read_status(workspace, None).attention[0]
    assert (problem.code, problem.subject, f"mfactor withdraw {wrong.name}" in problem.text) == (
        "postdated",
        wrong.name,
        True,
    )
    withdraw(workspace, wrong.name, OPERATOR)
    right = redeliver(workspace, DAY, OPERATOR)
    assert right.processing_time < datetime.now(UTC) + ONE
    assert (run(workspace, DAY).name, read_status(workspace, None).problems) == (right.name, ())


@pytest.mark.parametrize(
    ("table", "line", "is_outdated"),
    [
        ("priors", "solar_variability = 0.02", True),
        ("timeline", "horizon_days = 3", True),
        ("delivery", 'originator = "ABC"', True),
        ("delivery", "max_gap_days = 59", False),
    ],
)
def test_a_setting_is_part_of_the_key_and_outdates_what_it_changes(mini, table, line, is_outdated):
    before, name = mini.workspace.history(compute=True).plan(DAY, DAY), f"{table}.{line.split()[0]}"
    mini.configure(f"[{table}]\n{line}\n")
    after = mini.workspace.history(compute=True).plan(DAY, DAY)
    assert after.job.basis != before.job.basis
    assert (after.support.jobs[-1].key != before.support.jobs[-1].key) == (table == "priors")
    status = read_status(mini.workspace, None)
    assert [found.causes for found in status.affected] == [(f"{name} has changed",)] * is_outdated
    assert status.last_delivery_outdated == is_outdated


def test_a_corrected_solar_index_is_a_change_and_one_that_has_grown_is_none(mini):
    path, workspace = mini.home / "solar_activity.csv", mini.workspace
    path.write_text(path.read_text() + "2013-01-01,0.155\n")
    mini.configure()
    assert (affected_deliveries(mini.workspace), len(workspace.audit.actions())) == ([], 1)
    path.write_text(re.sub(r"(2010-03-1[2-5]),(.*)", lambda row: f"{row[1]},{float(row[2]) + 0.005}", path.read_text()))
    mini.configure()
    assert workspace.audit.actions()[-1].reason == "changes keydata.solar_activity"
    assert not affected_deliveries(mini.workspace)[0].is_computed
    (found,) = affected_deliveries(mini.workspace, compute=1)
    assert (found.causes, affected_deliveries(mini.workspace)) == (("solar_activity has changed",), [found])
    assert abs(found.largest.change) > 0.003
    assert mini.report().new_basis.names == ("solar_activity",)


def test_a_late_measurement_outdates_only_the_deliveries_that_could_have_used_it(mini):
    state, until = mini.workspace.profile.state(53), DAY - WEEK
    archive(mini.workspace, [mini.simulator.measure(state, day) for day in (until + 2 * ONE, date(2008, 1, 2))])
    assert affected_deliveries(mini.workspace) == []
    (late,) = archive(mini.workspace, [mini.simulator.measure(state, until)])
    (found,) = affected_deliveries(mini.workspace, compute=1)
    assert (found.causes, found.doubt) == ((f"{late.id} has come since",), None)
    assert found.largest and not lacking(found.amount, found.largest)


def test_a_first_delivery_reads_nothing_after_its_day(mini):
    archive(mini.workspace, mini.simulator.measurements(DAY + ONE, DAY + 2 * WEEK))
    plan = mini.workspace.history(compute=True).plan(DAY, DAY)
    assert max(job.day for job in plan.support.all_jobs) == DAY


def test_a_refused_command_leaves_the_configuration_that_was(mini):
    before, other = mini.workspace.in_force, shutil.copy(mini.home / "mfactor.toml", mini.home / "other.toml")
    (mini.home / "wrong.toml").write_text(profile_text().replace('"Miniature"', '"Wrong"\narchive = "miniature"'))
    other.write_text(re.sub(r"profile = .*", 'profile = "wrong.toml"', other.read_text()))
    workspace = Workspace(load_settings(mini.home, other))
    with (
        naming("refused", "configuration"),
        workspace.configurations.undone_if_refused(workspace.audit),
    ):
        assert "profile" in workspace.prepare()
        raise InputError("refused")
    assert workspace.configurations.in_force() == before
    assert open_workspace(mini.home).profile.name == "Miniature"


def test_files_refused_beside_a_bad_reference_are_taken_once_it_is_mended(mini, tmp_path):
    (bad,) = mini.resend(mini.entries([49], REFERENCE_DAY), lambda m: 1000.0)
    intake, path = Intake(mini.workspace, None), tmp_path / "good.csv"
    path.write_text(spectrum_text(mini.simulator.measure(mini.workspace.profile.state(49), DAY + ONE)))
    with refused("too_dim", "good.csv", kind=ReferenceMismatchError) as refusal:
        intake.read(path)
    intake.refuse(path, refusal.value)
    assert (intake.retry_quarantined(), mini.workspace.quarantine.names()) == ([], ["good.csv"])
    set_excluded(mini.workspace, [bad], True, OPERATOR)
    assert [entry for entry, _ in intake.retry_quarantined()] == mini.entries([49], DAY + ONE) != []
    assert mini.workspace.quarantine.names() == []


@pytest.mark.parametrize(("shift_nm", "kind"), [(0, IncompleteFileError), (50, InputError)])
def test_a_short_file_is_told_from_another_instruments(mini, shift_nm, kind):
    whole = mini.simulator.measure(mini.workspace.profile.state(49), DAY)
    short = replace(whole, wavelength_nm=whole.wavelength_nm[:200] + shift_nm, signal=np.ones(200))
    with naming("short.csv", 200, 384) as raised:
        mini.workspace.read(Source("short.csv", spectrum_text(short).encode()))
    assert raised.type is kind


def test_status_and_the_metrics_have_the_verdict_and_its_size(mini):
    def metrics():
        families = Metrics(mini.workspace, Bus(mini.workspace.settings, mini.workspace.home), ["deliver"]).collect()
        return {(s.name.removeprefix("mfactor_"), *s.labels.values()): s.value for f in families for s in f.samples}

    assert (metrics()["delivery_verdict", "publish"], metrics()["published_error_ratio",]) == (1, 0)
    mini.resend(mini.entries([62], DAY - ONE, DAY), lambda m: np.where(np.arange(384) < 96, 1.02, 1))
    report = run(mini.workspace, DAY)
    last, found = read_status(mini.workspace, None).last_delivery, metrics()
    assert (last.verdict, last.findings, last.error >= 0.02) == ("warn", report.findings, True)
    assert (found["delivery_verdict", "warn"], found["published_error_ratio",]) == (1, last.error)
    assert found["finding_error_ratio", "version", "warning"] == pytest.approx(0.02)
    assert found["delivery_findings", "warning"] == found["delivery_warnings",] == len(report.warnings)
    withdraw(mini.workspace, report.name, OPERATOR)
    assert (found["unreplaced_withdrawals",], metrics()["unreplaced_withdrawals",]) == (0, 1)


def test_only_so_many_differences_are_computed_at_once(mini):
    run(mini.workspace, DAY)
    set_excluded(mini.workspace, mini.entries([49], DAY - WEEK), True, OPERATOR)
    assert [found.is_computed for found in affected_deliveries(mini.workspace, compute=1)] == [True, False]

"""What processors get stays right through an operator's corrections, and the defaults are the safe ones."""

import json
import resource
import shutil
import signal
from contextlib import contextmanager
from datetime import UTC, datetime, timedelta

import pytest
import yaml

from mfactor import MfactorError
from mfactor.archive import files
from mfactor.archive.verify import verify
from mfactor.config.loading import load_settings
from mfactor.pipeline.coverage import crossings
from mfactor.pipeline.schedule import data_until, owed_day
from mfactor.pipeline.status import read_status
from mfactor.pipeline.workspace import Workspace
from mfactor_deliver.actions import redeliver, release, set_excluded, withdraw
from mfactor_deliver.issue import issue
from mfactor_deliver.sending.sender import send_now
from miniature import DAY, WEEK
from sites import is_whole
from support import OPERATOR, ROOT, archive, mfactor, mfactor_json, only, open_workspace, refused

ONE = timedelta(days=1)
NOT_IN_A_BACKUP = shutil.ignore_patterns("results", "published", "state")


def run(workspace, day):
    plan = workspace.history(compute=True).plan(day, data_until(workspace, day))
    return issue(workspace, plan, plan.compute())


def served(home, **settings):
    workspace = Workspace(load_settings(home, **settings))
    workspace.prepare(as_service=True)
    return workspace


def with_site(mini, more="simulated = true"):
    (site := mini.home.parent / "site").mkdir(exist_ok=True)
    mini.configure(f'[[destinations]]\nurl = "file://{site}"\n{more}\n')
    return site


def published_names(mini):
    return {path.name for path in mini.home.glob("published/*/*")}


def file_names(report):
    return {name.partition("/")[2] for name in report.product_files}


def test_services_run_on_the_wall_clock_and_a_dead_feed_owes_nothing(mini):
    assert (mini.workspace.clock, mini.workspace.now().date()) == ("data", DAY)
    service = served(mini.home)
    status = read_status(open_workspace(mini.home), None)
    assert (service.clock, status.clock, status.now.date()) == ("wall", "wall", datetime.now(UTC).date())
    assert ([problem.code for problem in status.attention], owed_day(service)) == (["dead_feed"], None)
    assert served(mini.home, clock="data").clock == open_workspace(mini.home).clock == "data"
    mini.workspace.home.mark_replay()
    assert (served(mini.home).clock, served(mini.home, clock="wall").clock) == ("data", "wall")


def test_nothing_that_is_deployed_has_the_data_clock_or_a_login():
    assert load_settings(ROOT / "none", ROOT / "deploy/config/mfactor.toml").clock is None
    services = yaml.safe_load((ROOT / "docker-compose.yml").read_text())["services"]
    grafana = services["grafana"]["environment"]
    assert (grafana["GF_AUTH_DISABLE_LOGIN_FORM"], grafana["GF_AUTH_BASIC_ENABLED"]) == ("true", "false")
    assert grafana["GF_AUTH_ANONYMOUS_ORG_ROLE"] == "Viewer"


def test_a_simulated_delivery_goes_only_where_it_is_asked_for(mini):
    site, name = with_site(mini, ""), only(mini.home / "deliveries").name
    (backlog,) = send_now(mini.workspace.outboxes, recheck=True)
    assert (backlog.withheld, backlog.waiting, list(site.iterdir())) == ((name,), 0, [])
    mini.configure("simulated = true\n")
    assert (send_now(mini.workspace.outboxes)[0].withheld, is_whole(site / name)) == ((), True)


@pytest.mark.parametrize("kept_in", ["destinations", "state/destinations"])
def test_a_restored_backup_knows_what_was_sent_and_pruned(mini, tmp_path, kept_in):
    site, name = with_site(mini, "simulated = true\ntakes_files = true"), only(mini.home / "deliveries").name
    send_now(mini.workspace.outboxes)
    mini.workspace.deliveries.expire(name)
    shutil.rmtree(site / name)
    if kept_in != "destinations":  # As mfactor 1.2 left it.
        key = mini.workspace.outboxes[0].destination.key
        (mini.home / kept_in).mkdir()
        (mini.home / "destinations" / key).rename(mini.home / kept_in / key)
        (mini.home / "expired").rename(mini.home / "state/expired")
        open_workspace(mini.home)
    restored = Workspace(load_settings(shutil.copytree(mini.home, tmp_path / "restored", ignore=NOT_IN_A_BACKUP)))
    set_excluded(restored, mini.entries([49], DAY - WEEK), True, OPERATOR)
    shutil.rmtree(restored.home.state)
    assert read_status(restored, None, compute=1).affected[0].largest
    send_now(restored.outboxes)
    assert ((site / name).exists(), restored.deliveries.expired()) == (False, [name])


def test_a_withdrawal_does_not_bring_on_the_week_before(mini):
    mini.forget_deliveries()
    report = run(mini.workspace, DAY)
    assert owed_day(mini.workspace) is None
    withdraw(mini.workspace, report.name, OPERATOR)
    assert owed_day(mini.workspace) is None


def test_a_withdrawal_does_not_bring_back_what_was_replaced(mini):
    site, workspace, last_week = with_site(mini), mini.workspace, published_names(mini)
    first = run(workspace, DAY)
    set_excluded(workspace, mini.entries([49], DAY), True, OPERATOR)
    second = redeliver(workspace, DAY, OPERATOR)
    send_now(workspace.outboxes)
    tried = mfactor_json("withdraw", DAY, "--dry-run", "--home", mini.home)
    assert (tried["replaced"], workspace.deliveries.withdrawn()) == ([first.name], [])
    done = withdraw(workspace, second.name, OPERATOR)
    send_now(workspace.outboxes)
    assert list(done.effects) == tried["effects"]
    assert {day.delivery for day in done.days} == {only(mini.home / "deliveries").name, None}
    assert (published_names(mini), list(site.glob(f"{DAY:%Y%m%d}*/*/*"))) == (last_week, [])
    assert [(p.code, p.subject) for p in read_status(workspace, None).attention] == [("withdrawn", second.name)]
    assert json.loads((mini.home / "withdrawn" / first.name / "delivery.json").read_text())["status"] == "withdrawn"


def test_a_held_delivery_that_a_withdrawn_one_has_replaced_cannot_be_released(mini):
    mini.spoil(mini.entries([49], DAY - ONE, DAY), lambda m: 0.95)
    first, second = (redeliver(mini.workspace, DAY, OPERATOR) for _ in range(2))
    withdraw(mini.workspace, release(mini.workspace, second.name, OPERATOR).name, OPERATOR)
    with refused("superseded"):
        release(mini.workspace, first.name, OPERATOR)


def test_last_weeks_redelivery_is_named_where_processors_take_it_and_is_next_weeks_baseline(mini):
    workspace = mini.workspace
    this_week, again = run(workspace, DAY), redeliver(workspace, DAY - WEEK, OPERATOR)
    assert [(span.first, span.delivery, span.is_predicted) for span in read_status(workspace, None).in_force] == [
        (DAY - 6 * ONE, again.name, False),
        (DAY + ONE, this_week.name, True),
    ]
    (said,) = crossings(workspace.deliveries.standing(), again)
    assert (said.startswith(f"{DAY - 6 * ONE} to {DAY}:"), this_week.name in said) == (True, True)
    archive(workspace, mini.simulator.measurements(DAY + ONE, DAY + WEEK))
    assert run(workspace, DAY + WEEK).check.baseline.file == again.days[-1].file


@pytest.mark.parametrize("also_held_for", ["", "[delivery]\nmax_gap_days = 1\n"])
def test_a_release_that_was_corrected_has_no_say_in_the_next_week(mini, also_held_for):
    bad = mini.spoil(mini.entries([49], DAY - ONE, DAY), lambda m: 0.95)
    release(mini.workspace, run(mini.workspace, DAY).name, OPERATOR)
    set_excluded(mini.workspace, bad, True, OPERATOR)
    mini.configure(also_held_for)
    if (again := redeliver(mini.workspace, DAY, OPERATOR)).status == "held":
        release(mini.workspace, again.name, OPERATOR)
    archive(mini.workspace, mini.simulator.measurements(DAY + ONE, DAY + WEEK))
    report = run(mini.workspace, DAY + WEEK)
    assert report.check.baseline.file == again.own_day.file
    assert {found.check for found in report.graded("hold")} == ({"gap"} if also_held_for else set())


@contextmanager
def no_file_can_grow():
    limits, handler = resource.getrlimit(resource.RLIMIT_FSIZE), signal.signal(signal.SIGXFSZ, signal.SIG_IGN)
    resource.setrlimit(resource.RLIMIT_FSIZE, (0, limits[1]))
    try:
        yield
    finally:
        resource.setrlimit(resource.RLIMIT_FSIZE, limits)
        signal.signal(signal.SIGXFSZ, handler)


def test_a_withdrawal_needs_no_free_space(mini):
    site, workspace, last_week = with_site(mini), mini.workspace, published_names(mini)
    report = run(workspace, DAY)
    send_now(workspace.outboxes)
    with refused("not_logged", kind=MfactorError), no_file_can_grow():
        withdraw(workspace, report.name, OPERATOR)
    assert (published_names(mini), workspace.deliveries.report(report.name).status) == (last_week, "withdrawn")
    send_now(workspace.outboxes)
    workspace.deliveries.restore_published()
    assert (list(site.glob(f"{report.name}/*/*")), published_names(mini)) == ([], last_week)
    withdraw(workspace, report.name, OPERATOR)
    assert workspace.deliveries.report(report.name).actions[-1].reason == OPERATOR.reason


def test_the_copies_of_a_withdrawn_delivery_make_the_room_for_its_reason(mini, monkeypatch):
    report, write = run(mini.workspace, DAY), files.write_new

    def while_there_is_room(path, data, synced=True):
        if file_names(report) & published_names(mini):
            raise OSError(28, "No space left on device")
        write(path, data, synced)

    (mini.home / "audit.copy.jsonl").unlink()  # So that the log has a file to write.
    monkeypatch.setattr(files, "write_new", while_there_is_room)
    withdraw(mini.workspace, report.name, OPERATOR)
    assert mini.workspace.audit.actions()[-1].subject == report.name
    assert mini.workspace.deliveries.published_problems() == []


def test_a_withdrawal_stands_once_it_is_logged_and_a_broken_table_does_not_stop_it(mini):
    workspace, before = mini.workspace, only(mini.home / "deliveries").name
    workspace.audit.append("withdraw", (report := run(workspace, DAY)).name, OPERATOR)
    assert (workspace.deliveries.published(), workspace.deliveries.is_finished()) == ([before], False)
    (mini.home / "contaminant.csv").write_text("no table")
    mfactor("withdraw", before, "--reason", "stop", "--home", mini.home)
    assert (published_names(mini), workspace.deliveries.report(report.name).status) == (set(), "withdrawn")


def test_verify_finds_a_manifest_that_a_kill_has_left_short(home):
    folder, manifest = only(home / "deliveries"), home / "published/MD5SUMS"
    manifest.write_text("".join(manifest.read_text().splitlines(keepends=True)[:14]))
    assert [problem.partition(":")[0] for problem in verify(folder, home / "published")] == ["published/MD5SUMS"]

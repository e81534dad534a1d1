"""Trying, withdrawing and pruning."""

import subprocess
from datetime import timedelta

from mfactor.archive.verify import verify
from mfactor.pipeline.plots import COLOURS
from mfactor.pipeline.pruning import prune
from mfactor.pipeline.schedule import owed_day
from mfactor.pipeline.status import read_status
from mfactor_deliver.actions import planned_withdrawal, redeliver, release, withdraw
from support import (
    MONDAY,
    OPERATOR,
    archive,
    colours_in,
    configured,
    lacking,
    mfactor,
    mfactor_json,
    mfactor_refuses,
    only,
    open_workspace,
    refused,
    tool,
)

WEEK = timedelta(weeks=1)


def contents(home, *folders):
    paths = (path for folder in folders for path in (home / folder, *(home / folder).rglob("*")))
    return {path: path.read_bytes() for path in paths if path.is_file()}


def listed_and_present(home):
    subprocess.run([tool("md5sum"), "--quiet", "-c", "MD5SUMS"], cwd=home / "published", check=True)
    return len((home / "published/MD5SUMS").read_text().splitlines()), len(list(home.glob("published/*/*")))


def test_a_dry_run_changes_nothing_and_a_trial_does_not_stick(home, simulated, tmp_path):
    kept = ("deliveries", "held", "published", "config", "audit.jsonl")
    before, trial = contents(home, *kept), configured(simulated, tmp_path, '[fit]\nmethod = "note"\n')
    tried = mfactor_json("redeliver", MONDAY, "--dry-run", "--config", trial, "--home", home)
    assert "fit.method" in tried["new_basis"]["names"]
    assert abs(tried["new_basis"]["largest"]["change"]) > 0.005
    said = mfactor("redeliver", MONDAY, "--dry-run", "--home", home).stdout
    assert mfactor_json("redeliver", MONDAY, "--dry-run", "--home", home)["status"] == "published"
    assert (lacking(said, "published", "held", "fit.method"), contents(home, *kept)) == (["held", "fit.method"], before)
    assert "--dry-run" in mfactor("redeliver", MONDAY, "--home", home, status=2).stderr

    results = len(list(home.glob("results/scanner/*/*/*")))
    pruned = mfactor_json("prune", "--config", trial, "--home", home)
    assert pruned["results"] == results - len(list(home.glob("results/scanner/*/*/*"))) > 20
    assert not list(open_workspace(home).pending_jobs())
    assert "--dry-run --config" in mfactor("reprocess", "--config", trial, "--home", home).stderr


def test_a_withdrawal_says_what_processors_take_instead(home):
    workspace, regular = open_workspace(home), only(home / "deliveries").name
    earlier = redeliver(workspace, MONDAY - WEEK, OPERATOR).name
    assert planned_withdrawal(workspace.deliveries, earlier).effects[-1] == (
        f"2012-03-20 to 2012-04-15: unchanged, as processors already take {regular}"
    )
    assert withdraw(workspace, regular, OPERATOR).effects == (
        f"2012-03-13 to 2012-03-19: unchanged, as processors already take {earlier}",
        f"2012-03-20 to 2012-04-15: processors fall back to the older predicted files of {earlier}",
        "2012-04-16 to 2012-04-22: UNCOVERED, as no published file is valid",
    )
    kept = workspace.deliveries.report(regular)
    assert (kept.status, kept.actions[-1].reason, verify(home / "withdrawn" / regular)) == ("withdrawn", "a test", [])
    assert (listed_and_present(home), owed_day(workspace)) == ((43, 43), None)
    assert [(found.code, found.subject) for found in read_status(workspace, None).attention] == [("withdrawn", regular)]
    for action, code in ((withdraw, "not_published"), (release, "not_held")):
        with refused(code):
            action(workspace, regular, OPERATOR)

    # As if the process had died after the rename.
    (home / "published" / kept.product_files[0]).write_text("still there")
    workspace.deliveries.restore_published()
    assert listed_and_present(home) == (43, 43)


def test_run_does_not_publish_again_what_was_withdrawn(home, simulated):
    withdraw(open_workspace(home), only(home / "deliveries").name, OPERATOR)
    assert "WITHDRAWN" in mfactor("run", simulated / "measurements", "--home", home, status=3).stdout
    assert not list(home.glob("published/*/*"))


def test_expired_copies_go_for_good_and_nothing_else(home, simulator, profile):
    workspace = open_workspace(home)
    old = redeliver(workspace, MONDAY - 2 * WEEK, OPERATOR).name
    redeliver(workspace, MONDAY - WEEK, OPERATOR)
    archive(workspace, [simulator.measure(profile.state(state), MONDAY + 6 * WEEK) for state in (49, 62)])
    before = contents(home, "archive", "deliveries")
    assert (prune(workspace, 90, False).expired, prune(workspace, 0, True).expired) == ((), (old,))
    assert listed_and_present(home) == (129, 129)
    assert prune(workspace, 0, False).freed_bytes > 14e6
    assert (workspace.deliveries.restore_published(), listed_and_present(home)) == ([], (86, 86))
    assert contents(home, "archive", "deliveries") == before
    mfactor("verify", old, "--home", home)


def test_the_days_figure_and_completion(calm_home, tmp_path):
    mfactor("plot", "--day", "2012-03-05", "--out", tmp_path / "day.png", "--home", calm_home)
    # A colour for each of the four light paths that the day's fit has.
    assert colours_in(tmp_path / "day.png") >= set(COLOURS[:4])
    mfactor_refuses("nothing_to_draw", "plot", "--day", "2010-01-01", "--home", calm_home, values=["2010-01-01"])
    variables = {"_MFACTOR_COMPLETE": "complete_bash", "COMP_WORDS": "mfactor with", "COMP_CWORD": "1"}
    assert mfactor(env=variables).stdout.split() == ["withdraw"]

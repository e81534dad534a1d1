"""What we promise a destination, shown with a folder. test_protocols.py has SFTP and S3."""

import json
import os
import re
import shutil
import socket
from dataclasses import replace
from datetime import timedelta
from pathlib import PurePosixPath

import pytest

from mfactor.archive.audit import Action
from mfactor.archive.report import read_report
from mfactor.config.loading import load_settings
from mfactor.errors import MfactorError
from mfactor_deliver.actions import redeliver, withdraw
from mfactor_deliver.sending.local import LocalStore
from mfactor_deliver.sending.sender import send_now, verify_sent
from mfactor_deliver.sending.site import Withdrawal
from mfactor_deliver.sending.transfer import blocking_withdrawal
from running import System, answers, samples
from sites import SECRET, files_at, is_whole, sending_to
from support import (
    MONDAY,
    OPERATOR,
    lacking,
    mfactor,
    mfactor_json,
    mfactor_refuses,
    naming,
    only,
    open_workspace,
    refused,
    wait_for,
)


@pytest.fixture
def site(tmp_path):
    (tmp_path / "the site").mkdir()
    return tmp_path / "the site"


def a_day_passes(home):
    for receipt in home.glob("destinations/*/*"):
        os.utime(receipt, (receipt.stat().st_mtime - 25 * 3600,) * 2)


def test_run_sends_and_withdraw_takes_back(home, simulated, site):
    name = only(home / "deliveries").name
    config = sending_to(home, simulated, {"url": f"file://{site}"}).settings.config
    mfactor("run", simulated / "measurements", "--config", config, "--home", home)
    assert is_whole(site / name)
    assert len(files_at(site)) == 47
    (site / name / "v7/theirs").write_text("not ours to remove")
    said = mfactor("withdraw", MONDAY, "--reason", "wrong key data", "--home", home).stdout
    assert "2012-03-13 to 2012-04-22: UNCOVERED" in said
    assert [path.name for path in files_at(site)] == ["theirs"]
    assert mfactor_json("send", "--home", home)[0]["to_remove"] == []


def test_a_delivery_whose_report_is_damaged_can_be_taken_back_everywhere_and_made_again(home, simulated, site):
    folder = only(home / "deliveries")
    config = sending_to(home, simulated, {"url": f"file://{site}"}).settings.config
    mfactor("run", simulated / "measurements", "--config", config, "--home", home)
    (folder / "delivery.json").write_text("{")
    mfactor_refuses("damaged", "status", "--home", home, status=1)
    assert mfactor_json("withdraw", MONDAY, "--reason", "damaged", "--home", home)["days"] == []
    assert (files_at(site), list((home / "published").glob("*/*"))) == ([], [])
    assert [item["code"] for item in mfactor_json("status", "--home", home)["attention"]] == ["withdrawn"]
    again = mfactor_json("redeliver", MONDAY, "--reason", "again", "--home", home)
    assert again["status"] == "published"
    assert is_whole(site / only(home / "deliveries").name)
    assert mfactor_json("status", "--home", home)["last_delivery"]["name"] == only(home / "deliveries").name


def test_an_interrupted_transfer_has_no_manifest_and_is_resumed(home, simulated, site):
    workspace = sending_to(home, simulated, {"url": f"file://{site}"})
    report = workspace.deliveries.report(only(home / "deliveries").name)
    folder = site / report.name
    obstacle = folder / "v8" / f".{report.days[3].file}.part"
    obstacle.mkdir(parents=True)
    (left,) = send_now(workspace.outboxes)
    assert (left.to_send, left.failure.attempts, (folder / "MD5SUMS").exists()) == ((report.name,), 1, False)
    obstacle.rmdir()
    obstacle.write_text("half a file")
    sound, spoilt = (folder / day.path("v7") for day in report.days[:2])
    spoilt.write_bytes(b"x" * spoilt.stat().st_size)
    before = sound.stat().st_ino
    assert send_now(workspace.outboxes)[0].failure is None
    assert (is_whole(folder), sound.stat().st_ino, list(folder.rglob(".*"))) == (True, before, [])
    shutil.rmtree(home / "destinations" / workspace.outboxes[0].destination.key)
    manifest = (folder / "MD5SUMS").stat().st_ino
    assert (send_now(workspace.outboxes)[0].waiting, (folder / "MD5SUMS").stat().st_ino) == (0, manifest)


def test_a_file_that_arrives_changed_never_gets_its_name(tmp_path):
    class Lossy(LocalStore):
        def _create(self, path, data):
            super()._create(path, data[:-1])

    with refused("read_back", "name/v7/file", kind=MfactorError):
        Lossy(tmp_path).write(PurePosixPath("name/v7/file"), b"content")
    assert [path for path in tmp_path.rglob("*") if path.is_file()] == []


def test_a_damaged_delivery_is_not_sent_and_holds_up_no_other(home, simulated, site):
    workspace, first = sending_to(home, simulated, {"url": f"file://{site}"}), only(home / "deliveries").name
    second = redeliver(workspace, MONDAY, OPERATOR)
    (home / "deliveries" / second.name / second.product_files[0]).write_text("cut")
    (left,) = send_now(workspace.outboxes)
    assert (list(site.glob("2*")), left.to_send) == ([site / first], (second.name,))
    assert not lacking(left.failure.reason, second.product_files[0], "SHA-256")


def test_a_share_that_is_not_mounted_gets_nothing(home, simulated, site, tmp_path):
    workspace, share = sending_to(home, simulated, {"url": f"file://{site}", "name": "centre"}), tmp_path / "share"
    site.rmdir()
    assert (lacking(send_now(workspace.outboxes)[0].failure.reason, site, "mount"), site.exists()) == ([], False)
    site.mkdir()
    assert send_now(workspace.outboxes)[0].failure is None

    site.rename(share)
    site.mkdir()
    shutil.rmtree(home / "destinations" / workspace.outboxes[0].destination.key)  # as in a backup of mfactor 1.2
    unmarked = send_now(workspace.outboxes)[0].failure.reason
    assert not lacking(unmarked, ".mfactor/root.json", "mfactor send --adopt centre")
    assert list(site.iterdir()) == []
    shutil.copytree(share / ".mfactor", site / ".mfactor")
    (site / ".mfactor/root.json").write_text('{"id": "of another share", "format": 1}')
    said = mfactor("send", "--home", home, status=1).stdout
    assert (lacking(said, ".mfactor/root.json", "mfactor send --adopt centre"), unmarked in said) == ([], False)
    assert not lacking(mfactor("send", "--adopt", "center", "--home", home, status=2).stderr, "center", "centre")
    mfactor("send", "--adopt", "centre", "--home", home)
    assert is_whole(site / only(home / "deliveries").name)


def test_what_release_1_1_has_sent_stands_for_the_mark_that_it_did_not_leave(home, simulated, site):
    workspace, delivery = sending_to(home, simulated, {"url": f"file://{site}"}), only(home / "deliveries")
    receipts = home / "state/destinations" / workspace.outboxes[0].destination.key
    receipts.mkdir(parents=True)
    (receipts / f"{delivery.name}.sent").touch()
    workspace.home.create()
    a_day_passes(home)
    assert f"lacks {delivery.name}" in send_now(workspace.outboxes, recheck=True)[0].failure.reason
    assert list(site.iterdir()) == []
    shutil.copytree(delivery, site / delivery.name)
    assert send_now(workspace.outboxes)[0].failure is None
    assert json.loads((site / ".mfactor/root.json").read_text())["id"] == workspace.outboxes[0].root_id()


@pytest.mark.parametrize("takes_files", [False, True])
def test_later_damage_is_found_and_repaired(home, simulated, site, takes_files):
    workspace = sending_to(home, simulated, {"url": f"file://{site}", "name": "centre", "takes_files": takes_files})
    report = workspace.deliveries.report(only(home / "deliveries").name)
    spoilt, taken, later = (site / report.name / file for file in report.product_files[:3])
    send_now(workspace.outboxes)
    right = spoilt.read_bytes()
    spoilt.write_bytes(right[::-1])
    taken.unlink()
    send_now(workspace.outboxes, recheck=True)
    assert spoilt.read_bytes() != right
    a_day_passes(home)
    assert send_now(workspace.outboxes, recheck=True)[0].waiting == 0
    assert (spoilt.read_bytes() == right, taken.exists()) == (True, not takes_files)
    assert workspace.outboxes[0].to_recheck() == []

    later.write_text("cut")
    found = mfactor_json("verify", MONDAY, "--home", home, status=1)
    assert found["problems"] == [f"centre: {report.product_files[2]}: changed"]
    assert send_now(workspace.outboxes)[0].waiting == 0
    assert verify_sent(workspace.outboxes, report.name) == {"centre": []}
    shutil.rmtree(site)
    (problem,) = verify_sent(workspace.outboxes, report.name)["centre"]
    assert not lacking(problem, site, "mount")
    mfactor("verify", MONDAY, "--local", "--home", home)


@pytest.mark.parametrize("with_state", [False, True])
def test_a_restored_backup_does_not_send_a_withdrawn_delivery_again(home, simulated, site, tmp_path, with_state):
    workspace, name = sending_to(home, simulated, {"url": f"file://{site}"}), only(home / "deliveries").name
    send_now(workspace.outboxes)
    backup = shutil.copytree(home, tmp_path / "backup", ignore=None if with_state else shutil.ignore_patterns("state"))
    withdraw(workspace, name, OPERATOR)
    send_now(workspace.outboxes)

    restored = open_workspace(backup, workspace.settings.config)
    a_day_passes(backup)
    (left,) = send_now(restored.outboxes, recheck=True)
    assert (left.blocked, left.to_send, left.waiting, files_at(site)) == ((name,), (), 1, [])
    assert not lacking(left, name, "WITHDRAWN", "redeliver")
    assert OPERATOR.reason in verify_sent(restored.outboxes, name)[left.destination][0]
    withdraw(restored, name, OPERATOR)
    assert (send_now(restored.outboxes)[0].waiting, files_at(site)) == (0, [])
    shutil.rmtree(site / ".mfactor/withdrawn")
    a_day_passes(backup)
    send_now(restored.outboxes, recheck=True)
    assert name in only(site / ".mfactor/withdrawn").read_text()


def test_an_older_backup_does_not_make_the_withdrawn_delivery_anew(calm_delivery):
    report = read_report(calm_delivery)
    before, after = (
        Withdrawal(f"20120319_{day}_000000", report.processing_time, "wrong") for day in (20120320, 99990101)
    )
    by_hand = Action(before.time + timedelta(seconds=1), "tester", "redeliver", report.name, "mended")
    assert blocking_withdrawal(report, [after, before], known=[]) == before
    assert blocking_withdrawal(report, [after, before], known=[before.delivery]) is None
    assert blocking_withdrawal(replace(report, actions=(by_hand,)), [before], known=[]) is None


def test_a_site_that_is_down_delays_nothing_and_no_secret_shows(home, simulated, tmp_path):
    (tmp_path / "known").write_text("")
    with socket.create_server(("127.0.0.1", 0)) as silent:
        url = f"sftp://me:{SECRET.replace('/', '%2F')}@127.0.0.1:{silent.getsockname()[1]}/in"
        sites = (
            {"url": url, "known_hosts": "known", "timeout_seconds": 600},
            {"url": f"file://{tmp_path}/late", "name": "late", "recheck_hours": 1e-4},
        )
        system = System(tmp_path, sending_to(home, simulated, *sites).settings.config)
        try:
            system.fork("serve", "deliver", "--port", system.port)
            wait_for(lambda: samples(system.port)["destination_failures", "late"], "a failure")
            tone, headline = re.search(
                r'(?s)class="hero (\w+)".*?<h1>(.*?)</h1>', answers(system.port, "/").text
            ).groups()
            assert (tone, lacking(headline, "late", "19 Mar 2012")) == ("bad", [])
            (tmp_path / "late").mkdir()
            wait_for(lambda: not samples(system.port)["destination_backlog", "late"], "the next attempt")
            folder = tmp_path / "late" / only(home / "deliveries").name
            assert is_whole(folder)
            min(folder.glob("v8/*")).unlink()
            wait_for(lambda: is_whole(folder), "the timer's repair")
            assert samples(system.port)["destination_backlog", url.replace(":s3cr3t%2Fpw", "")] == 1
            shown = [answers(system.port, path).text for path in ("/", "/metrics", "/api/status")]
        finally:
            system.close()
    stored = [path.read_text() for pattern in ("*.toml", "*.json*", "*.html") for path in home.rglob(pattern)]
    assert not [text for text in (*shown, *stored, system.log.read_text()) if "s3cr3t" in text]
    assert {len(load_settings(home, copy).destinations) for copy in home.glob("config/*.toml")} == {2}


@pytest.mark.parametrize(
    ("lines", "values"),
    [
        ('url = "ftp://me:s3cr3t@host/in"', ["destinations.0", "file:///folder", "form"]),
        ('url = "sftp://me:s3cr3t/x@host/in"', ["destinations.0", "'password'"]),
        ('url = "file://relative/in"', ["destinations.0", "file:///folder", "form"]),
        ('url = "s3://key:s3cr3t@bucket"', ["access_key", "secret_key"]),
        ('url = "file:///in"\npasword = "s3cr3t"', ["destinations.0.pasword", "destinations.0.password"]),
        ('url = "file:///in"\n[[destinations]]\nurl = "file:///in/"', ["'destinations'", "url"]),
    ],
)
def test_a_mistake_is_named_without_its_secret(lines, values, tmp_path):
    (tmp_path / "mfactor.toml").write_text(f"[[destinations]]\n{lines}\n")
    with naming("mfactor.toml", *values) as raised:
        load_settings(tmp_path)
    assert "s3cr3t" not in str(raised.value)

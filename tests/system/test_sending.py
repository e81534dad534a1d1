"""Destinations: a folder, Debian's OpenSSH server and a local S3 server, all on loopback."""

import getpass
import os
import shutil
import socket
import subprocess
import sys
from pathlib import Path

import boto3
import pytest

from mfactor.config.loading import load_settings
from mfactor.errors import InputError
from mfactor_deliver.actions import redeliver, withdraw
from mfactor_deliver.sending.sender import send_now
from mfactor_deliver.sending.sites import Site
from running import System, answers, free_port, samples
from support import MONDAY, OPERATOR, configured, mfactor, mfactor_json, only, open_workspace, tool, wait_for

SECRET = "s3cr3t/pw"


def sending_to(home, simulated, *sites):
    tables = ("[[destinations]]\n" + "".join(f'{key} = "{value}"\n' for key, value in site.items()) for site in sites)
    return open_workspace(home, configured(simulated, home.parent, "".join(tables)))


def is_whole(folder):
    return subprocess.run([tool("md5sum"), "--quiet", "-c", "MD5SUMS"], cwd=folder, capture_output=True).returncode == 0


def is_listening(port):
    with socket.socket() as probe:
        return probe.connect_ex(("127.0.0.1", port)) == 0


def test_run_sends_and_withdraw_takes_back(home, simulated, tmp_path):
    name, site = only(home / "deliveries").name, tmp_path / "the site"
    config = sending_to(home, simulated, {"url": f"file://{site}"}).settings.config
    mfactor("run", simulated / "measurements", "--config", config, "--home", home)
    assert is_whole(site / name)
    assert len([path for path in site.rglob("*") if path.is_file()]) == 32
    (site / name / "v7/theirs").write_text("not ours to remove")
    said = mfactor("withdraw", MONDAY, "--reason", "wrong key data", "--home", home).stdout
    assert "2012-03-13 to 2012-04-22: UNCOVERED" in said
    assert [path.name for path in site.rglob("*") if path.is_file()] == ["theirs"]
    assert mfactor_json("send", "--home", home)[0]["to_remove"] == []


def test_an_interrupted_transfer_has_no_manifest_and_is_resumed(home, simulated, tmp_path):
    workspace = sending_to(home, simulated, {"url": f"file://{tmp_path}/site"})
    report = workspace.deliveries.report(only(home / "deliveries").name)
    folder = tmp_path / "site" / report.name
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
    shutil.rmtree(home / "state/destinations")
    manifest = (folder / "MD5SUMS").stat().st_ino
    assert (send_now(workspace.outboxes)[0].waiting, (folder / "MD5SUMS").stat().st_ino) == (0, manifest)


def test_a_file_that_arrives_changed_never_gets_its_name(tmp_path):
    from fsspec.implementations.local import LocalFileSystem

    class Lossy(LocalFileSystem):
        def pipe_file(self, path, value):
            super().pipe_file(path, value[:-1])

    with pytest.raises(Exception, match="read back with other content"):
        Site(Lossy(), str(tmp_path), "file").put("name", {"v7/file": b"content", "MD5SUMS": b"list"})
    assert [path for path in tmp_path.rglob("*") if path.is_file()] == []


def test_a_damaged_delivery_is_not_sent_and_holds_up_no_other(home, simulated, tmp_path):
    workspace, first = sending_to(home, simulated, {"url": f"file://{tmp_path}/site"}), only(home / "deliveries").name
    second = redeliver(workspace, MONDAY, OPERATOR)
    (home / "deliveries" / second.name / second.product_files[0]).write_text("cut")
    (left,) = send_now(workspace.outboxes)
    assert (only(tmp_path / "site").name, left.to_send) == (first, (second.name,))
    assert "no longer has the SHA-256" in left.failure.reason


def test_sftp_checks_the_hosts_key(home, simulated, system, tmp_path):
    for key in ("host", "other", "user"):
        subprocess.run([tool("ssh-keygen"), "-q", "-t", "ed25519", "-N", "", "-f", tmp_path / key], check=True)
    if os.getuid() == 0:
        Path("/run/sshd").mkdir(exist_ok=True)
    port, name = free_port(), only(home / "deliveries").name
    (tmp_path / "sshd_config").write_text(
        f"ListenAddress 127.0.0.1:{port}\nHostKey {tmp_path}/host\nAuthorizedKeysFile {tmp_path}/user.pub\n"
        "PidFile none\nStrictModes no\nPasswordAuthentication no\nSubsystem sftp internal-sftp\n"
    )
    system.spawn([tool("/usr/sbin/sshd"), "-D", "-e", "-f", tmp_path / "sshd_config"])
    wait_for(lambda: is_listening(port), "sshd")
    url = f"sftp://{getpass.getuser()}@127.0.0.1:{port}{tmp_path}/site/in"
    workspace = sending_to(home, simulated, {"url": url, "key_file": "user", "known_hosts": "known"})
    assert "known is missing" in send_now(workspace.outboxes)[0].failure.reason
    (tmp_path / "known").write_text("")
    assert "not found in known_hosts" in send_now(workspace.outboxes)[0].failure.reason
    (tmp_path / "known").write_text(f"[127.0.0.1]:{port} {(tmp_path / 'other.pub').read_text()}")
    assert "does not match" in send_now(workspace.outboxes)[0].failure.reason
    assert not (tmp_path / "site").exists()
    (tmp_path / "known").write_text(f"[127.0.0.1]:{port} {(tmp_path / 'host.pub').read_text()}")
    assert (send_now(workspace.outboxes)[0].failure, is_whole(tmp_path / "site/in" / name)) == (None, True)
    withdraw(workspace, name, OPERATOR)
    assert (send_now(workspace.outboxes)[0].failure, list((tmp_path / "site/in").iterdir())) == (None, [])


def test_s3(home, simulated, system, tmp_path, monkeypatch):
    monkeypatch.setenv("AWS_EC2_METADATA_DISABLED", "true")
    monkeypatch.setenv("no_proxy", "127.0.0.1")
    port, delivery = free_port(), only(home / "deliveries")
    system.spawn([sys.executable, "-m", "moto.server", "-H", "127.0.0.1", "-p", port])
    wait_for(lambda: is_listening(port), "the S3 server")
    site = {
        "url": "s3://centre/in",
        "endpoint_url": f"http://127.0.0.1:{port}",
        "access_key": "id1",
        "secret_key": SECRET,
    }
    workspace = sending_to(home, simulated, site)
    client = boto3.client(
        "s3", "us-east-1", endpoint_url=site["endpoint_url"], aws_access_key_id="a", aws_secret_access_key="b"
    )
    assert "bucket does not exist" in send_now(workspace.outboxes)[0].failure.reason
    client.create_bucket(Bucket="centre")
    assert send_now(workspace.outboxes)[0].failure is None
    stored = {found["Key"]: found["ETag"].strip('"') for found in client.list_objects_v2(Bucket="centre")["Contents"]}
    sums = workspace.deliveries.report(delivery.name).md5_by_file
    assert (len(stored), {name: stored[f"in/{delivery.name}/{name}"] for name in sums}) == (32, sums)
    withdraw(workspace, delivery.name, OPERATOR)
    assert (send_now(workspace.outboxes)[0].failure, client.list_objects_v2(Bucket="centre")["KeyCount"]) == (None, 0)


def test_a_site_that_is_down_delays_nothing_and_no_secret_shows(home, simulated, tmp_path):
    (tmp_path / "known").write_text("")
    (tmp_path / "late").write_text("a file where a folder should be")
    with socket.create_server(("127.0.0.1", 0)) as silent:
        url = f"sftp://me:{SECRET.replace('/', '%2F')}@127.0.0.1:{silent.getsockname()[1]}/in"
        sites = (
            {"url": url, "known_hosts": "known", "timeout_seconds": 600},
            {"url": f"file://{tmp_path}/late", "name": "late"},
        )
        system = System(tmp_path, sending_to(home, simulated, *sites).settings.config)
        try:
            system.start()
            wait_for(lambda: samples(system.port)["destination_failures", "late"], "a failure")
            assert "Behind:" in answers(system.port, "/").text
            (tmp_path / "late").unlink()
            wait_for(lambda: not samples(system.port)["destination_backlog", "late"], "the next attempt")
            assert is_whole(only(tmp_path / "late"))
            assert samples(system.port)["destination_backlog", url.replace(":s3cr3t%2Fpw", "")] == 1
            shown = [answers(system.port, path).text for path in ("/", "/metrics", "/api/status")]
        finally:
            system.close()
    stored = [path.read_text() for pattern in ("*.toml", "*.json*", "*.html") for path in home.rglob(pattern)]
    assert not [text for text in (*shown, *stored, system.log.read_text()) if "s3cr3t" in text]
    assert {len(load_settings(home, copy).destinations) for copy in home.glob("config/*.toml")} == {2}


@pytest.mark.parametrize(
    ("lines", "message"),
    [
        ('url = "ftp://me:s3cr3t@host/in"', "no known form"),
        ('url = "sftp://me:s3cr3t/x@host/in"', "cannot be read"),
        ('url = "file://relative/in"', "no known form"),
        ('url = "s3://key:s3cr3t@bucket"', "'access_key' and 'secret_key'"),
        ('url = "file:///in"\npasword = "s3cr3t"', "did you mean 'destinations.0.password'"),
        ('url = "file:///in"\n[[destinations]]\nurl = "file:///in/"', "the same url"),
    ],
)
def test_a_mistake_is_named_without_its_secret(lines, message, tmp_path):
    (tmp_path / "mfactor.toml").write_text(f"[[destinations]]\n{lines}\n")
    with pytest.raises(InputError, match=message) as raised:
        load_settings(tmp_path)
    assert "s3cr3t" not in str(raised.value)

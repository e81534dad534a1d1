"""Destinations on Debian's OpenSSH server and on Moto's S3 server, both on loopback."""

import getpass
import os
import shutil
import socket
import subprocess
import threading
from collections import Counter
from contextlib import suppress
from pathlib import Path, PurePosixPath

import boto3
import pytest
from werkzeug import Request, Response
from werkzeug.serving import WSGIRequestHandler, make_server

from mfactor.config.destinations import Destination
from mfactor.errors import MfactorError
from mfactor_deliver.actions import withdraw
from mfactor_deliver.sending import s3, sftp
from mfactor_deliver.sending.sender import send_now, verify_sent
from running import free_port
from sites import SECRET, files_at, is_whole, sending_to
from support import OPERATOR, lacking, naming, only, refused, tool, wait_for


def file_count(home):
    return len(files_at(home / "deliveries"))


def is_listening(port):
    with socket.socket() as probe:
        return probe.connect_ex(("127.0.0.1", port)) == 0


@pytest.fixture
def sshd(system, tmp_path):
    """Starts a server with more lines of configuration, and returns a destination on it."""
    for key, kind in (("host", "ed25519"), ("second", "ecdsa"), ("other", "ed25519"), ("user", "ed25519")):
        subprocess.run([tool("ssh-keygen"), "-q", "-t", kind, "-N", "", "-f", tmp_path / key], check=True)
    if os.getuid() == 0:
        Path("/run/sshd").mkdir(exist_ok=True)
    (tmp_path / "in").mkdir()

    def start(more="", subsystem="internal-sftp"):
        port = free_port()
        (tmp_path / f"sshd{port}").write_text(
            f"ListenAddress 127.0.0.1:{port}\nHostKey {tmp_path}/host\nAuthorizedKeysFile {tmp_path}/user.pub\n"
            f"PidFile none\nStrictModes no\nPasswordAuthentication no\nSubsystem sftp {subsystem}\n{more}\n"
        )
        system.spawn([tool("/usr/sbin/sshd"), "-D", "-e", "-f", tmp_path / f"sshd{port}"])
        wait_for(lambda: is_listening(port), "sshd")
        (tmp_path / "known").write_text(f"[127.0.0.1]:{port} {(tmp_path / 'host.pub').read_text()}")
        url = f"sftp://{getpass.getuser()}@127.0.0.1:{port}{tmp_path}/in"
        return {"url": url, "key_file": str(tmp_path / "user"), "known_hosts": str(tmp_path / "known")}, port

    return start


@pytest.mark.parametrize(("denied", "umask"), [("symlink", 0o002), ("posix-rename,fsync", 0o027)])
def test_sftp_sends_repairs_and_takes_back(home, simulated, sshd, tmp_path, denied, umask):
    workspace = sending_to(home, simulated, sshd(subsystem=f"internal-sftp -P {denied} -u {umask:03o}")[0])
    root, name = tmp_path / "in", only(home / "deliveries").name
    root.rmdir()
    assert (lacking(send_now(workspace.outboxes)[0].failure.reason, root, "mount"), root.exists()) == ([], False)
    root.mkdir()
    assert (send_now(workspace.outboxes)[0].failure, is_whole(root / name)) == (None, True)
    assert {path.stat().st_mode & 0o777 for path in root.rglob("*")} == {0o777 & ~umask, 0o666 & ~umask}
    (root / name / "SHA256SUMS").write_text("spoilt")
    assert list(verify_sent(workspace.outboxes, name).values()) == [["SHA256SUMS: changed"]]
    assert (send_now(workspace.outboxes)[0].failure, len(files_at(root))) == (None, file_count(home))
    assert (root / name / "SHA256SUMS").read_text() == (home / "deliveries" / name / "SHA256SUMS").read_text()
    withdraw(workspace, name, OPERATOR)
    assert (send_now(workspace.outboxes)[0].failure, only(root).name) == (None, ".mfactor")


def test_known_hosts_is_read_as_openssh_reads_it(sshd, tmp_path):
    sign = ["-q", "-s", tmp_path / "other", "-I", "host", "-h", "-n", "127.0.0.1", tmp_path / "host.pub"]
    subprocess.run([tool("ssh-keygen"), *sign], check=True)
    site, port = sshd(f"HostCertificate {tmp_path}/host-cert.pub\nHostKey {tmp_path}/second")
    host, second, other, user = ((tmp_path / f"{key}.pub").read_text() for key in ("host", "second", "other", "user"))
    here, known = f"[127.0.0.1]:{port}", tmp_path / "known"
    subprocess.run([tool("ssh-keygen"), "-H", "-f", known], check=True, capture_output=True)
    ssh = [tool("ssh"), "-F", "none", "-p", str(port), "-i", tmp_path / "user", "-o", f"UserKnownHostsFile={known}"]
    for option in ("BatchMode=yes", "UpdateHostKeys=no", "GlobalKnownHostsFile=none", "IdentityAgent=none"):
        ssh += ["-o", option]

    def is_trusted():
        try:
            with sftp.connect(Destination(**site)):
                return True
        except MfactorError as error:
            assert error.code == "host_key"
            return False

    for lines, trusted in (
        (known.read_text(), True),
        (f"@cert-authority {here} {other}", True),
        (f"@cert-authority {here} {user}", False),
        (f"[127.0.0.*]:{port} {host}", True),
        (f"[127.0.0.*]:{port},!{here} {host}", False),
        (f"{here} {user}{here} {host}", True),
        (f"{here} {host}{here} {user}", True),
        (f"# a remark\n\ntorn-line\n{here} {second}", True),
        (f"{here} {host}@revoked * {host}", False),
        (f"{here} {user}", False),
        ("", False),
    ):
        known.write_text(lines)
        by_openssh = subprocess.run([*ssh, "-s", "127.0.0.1", "sftp"], input=b"", capture_output=True).returncode == 0
        assert (is_trusted(), by_openssh) == (trusted, trusted), lines
    known.write_text(f"{here} {host}", encoding="utf-16", newline="\r\n")  # As PowerShell redirects it.
    assert is_trusted()
    (tmp_path / "user").unlink()
    with naming(tmp_path / "user", kind=MfactorError), sftp.connect(Destination(**site)):
        pass
    known.unlink()
    with refused(None, known, kind=MfactorError), sftp.connect(Destination(**site)):
        pass


def test_an_sftp_server_that_stalls_is_left_and_the_lock_is_free(home, simulated, sshd, tmp_path):
    mute = sshd(subsystem=f"{shutil.which('cat')} >/dev/null; true")[0] | {"timeout_seconds": 2}
    with refused("timeout", "2 s", kind=MfactorError), sftp.connect(Destination(**mute)):
        pass
    # The server blocks as it opens a pipe that nobody writes to.
    pipe = tmp_path / "in/.mfactor/root.json"
    pipe.parent.mkdir()
    os.mkfifo(pipe)
    workspace = sending_to(home, simulated, sshd()[0] | {"timeout_seconds": 2})
    try:
        assert not lacking(send_now(workspace.outboxes)[0].failure.reason, ".mfactor/root.json", "2 s")
    finally:
        with suppress(OSError):
            os.close(os.open(pipe, os.O_WRONLY | os.O_NONBLOCK))
    with workspace.outboxes[0].lock():
        pass


class StrictS3:
    """Moto, behind the rules of a store that demands Content-MD5, for a user with no right to list the bucket."""

    def __init__(self):
        from moto.moto_server.werkzeug_app import create_backend_app

        self.moto, self.requests, self.is_strict, self.hides_md5 = create_backend_app("s3"), Counter(), False, False
        self.is_archived, self.busy_with = False, set()

    @Request.application
    def __call__(self, request):
        self.requests[request.method] += 1
        if request.method in self.busy_with:
            self.busy_with.remove(request.method)
            request.get_data()
            return self.refusal("SlowDown", 503)
        answer = None
        if self.is_strict and request.method == "PUT":
            newer = any("checksum" in name.lower() for name, _ in request.headers)
            answer = self.refusal("InvalidRequest", 400) if newer or "Content-MD5" not in request.headers else None
        answer = answer or Response.from_app(self.moto, request.environ, buffered=True)
        is_absent = answer.status_code == 404 and b"NoSuchBucket" not in answer.data
        if self.is_strict and (is_absent or request.path.strip("/") == "centre"):
            return self.refusal("AccessDenied", 403)
        if self.is_archived and request.method == "GET" and answer.status_code == 200:
            return self.refusal("InvalidObjectState", 403)
        if self.hides_md5:
            answer.headers["ETag"] = '"encrypted"'
        return answer

    @staticmethod
    def refusal(code, status):
        return Response(f"<Error><Code>{code}</Code><Message>refused</Message></Error>", status)


class AtOnce(WSGIRequestHandler):
    disable_nagle_algorithm = True


@pytest.fixture
def store(monkeypatch):
    """boto3 is given its keys and this address, and may look nowhere else."""
    for name in [name for name in os.environ if name.startswith("AWS_")]:
        monkeypatch.delenv(name)
    monkeypatch.setenv("AWS_EC2_METADATA_DISABLED", "true")
    monkeypatch.setenv("AWS_CONFIG_FILE", os.devnull)
    monkeypatch.setenv("AWS_SHARED_CREDENTIALS_FILE", os.devnull)
    monkeypatch.setenv("no_proxy", "127.0.0.1")
    server = make_server("127.0.0.1", 0, strict := StrictS3(), threaded=True, request_handler=AtOnce)
    strict.url = f"http://127.0.0.1:{server.port}"
    threading.Thread(target=server.serve_forever, args=[0.05], daemon=True).start()
    yield strict
    server.shutdown()


def test_s3(home, simulated, store):
    site = {"url": "s3://centre/in[1]", "endpoint_url": store.url, "access_key": "id1", "secret_key": SECRET}
    workspace, name = sending_to(home, simulated, site), only(home / "deliveries").name
    client = boto3.client("s3", "us-east-1", endpoint_url=store.url, aws_access_key_id="a", aws_secret_access_key="b")

    def listed():
        store.is_strict = False
        found = client.list_objects_v2(Bucket="centre")["Contents"]
        store.is_strict = True
        return {entry["Key"].removeprefix("in[1]/"): entry["ETag"].strip('"') for entry in found}

    assert "NoSuchBucket" in send_now(workspace.outboxes)[0].failure.reason
    client.create_bucket(Bucket="centre")
    store.is_strict, store.requests = True, Counter()
    assert send_now(workspace.outboxes)[0].failure is None
    # A look and a PUT for each file; the rest is for the marks.
    assert store.requests == {"HEAD": file_count(home), "PUT": file_count(home) + 2, "GET": 4}
    stored, sums = listed(), workspace.deliveries.report(name).md5_by_file
    assert (len(stored), {file: stored[f"{name}/{file}"] for file in sums}) == (file_count(home) + 2, sums)

    client.delete_object(Bucket="centre", Key=f"in[1]/{name}/{min(sums)}")
    store.hides_md5 = True
    with s3.connect(workspace.outboxes[0].destination) as bucket:
        bucket.write(PurePosixPath(name, max(sums)), b"spoilt")
    (problems,) = verify_sent(workspace.outboxes, name).values()
    assert sorted(problems) == [f"{min(sums)}: missing", f"{max(sums)}: changed"]
    store.hides_md5 = False
    assert (send_now(workspace.outboxes)[0].failure, listed()) == (None, stored)
    withdraw(workspace, name, OPERATOR)
    assert send_now(workspace.outboxes)[0].failure is None
    assert sorted(listed()) == [".mfactor/root.json", ".mfactor/scale.json", ".mfactor/withdrawn/20120319.json"]


def test_s3_that_is_busy_encrypts_and_archives(home, simulated, store):
    site = {"url": "s3://cold/in", "endpoint_url": store.url, "access_key": "id1", "secret_key": SECRET}
    workspace, name = sending_to(home, simulated, site), only(home / "deliveries").name
    client = boto3.client("s3", "us-east-1", endpoint_url=store.url, aws_access_key_id="a", aws_secret_access_key="b")
    client.create_bucket(Bucket="cold")

    def problems():
        store.requests.clear()
        return next(iter(verify_sent(workspace.outboxes, name).values()))

    store.hides_md5, store.busy_with = True, {"PUT", "HEAD"}
    assert (send_now(workspace.outboxes)[0].failure, store.busy_with) == (None, set())
    assert (problems(), store.requests) == ([], {"HEAD": file_count(home), "GET": 2})  # Only the two marks are read.

    # As mfactor 1.2 has left a file, and as another program replaces one.
    kept, replaced = sorted(workspace.deliveries.report(name).md5_by_file)[:2]
    for file in (kept, replaced):
        client.put_object(Bucket="cold", Key=f"in/{name}/{file}", Body=(home / "deliveries" / name / kept).read_bytes())
    assert problems() == [f"{replaced}: changed"]
    store.hides_md5, store.is_archived = False, True
    assert problems() == [f"{replaced}: changed"]
    assert send_now(workspace.outboxes)[0].failure is None
    store.hides_md5 = True
    assert problems() == []

    withdraw(workspace, name, OPERATOR)
    assert (send_now(workspace.outboxes)[0].failure, problems()) == (None, [])
    store.is_archived = False
    assert [entry["Key"].split("/")[1] for entry in client.list_objects_v2(Bucket="cold")["Contents"]] == [
        ".mfactor"
    ] * 3

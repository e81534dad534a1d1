"""A user's own Redis, on loopback: with a password, a database and TLS, shared with others, or too old."""

import json
import re
import shutil
import socket
import subprocess
import threading
from concurrent.futures import ThreadPoolExecutor
from urllib.parse import quote

import redis
from kombu.exceptions import OperationalError

from mfactor.archive.home import Home
from mfactor.config.settings import Settings
from mfactor.runtime.broker import embedded_broker
from mfactor.runtime.bus import MONITOR_QUEUE, Bus
from mfactor.runtime.events import DaysRequested
from mfactor.simulation.gome import FIRST_ORBIT, START, GomeSimulator
from mfactor_fit.reconciler import reconcile_if_due
from running import free_port
from support import MFACTOR, archive, mfactor, naming, open_workspace, tool, wait_for

PASSWORD = "p@ss/word"


def test_password_database_and_certificate(home, system, tmp_path):
    port, certificate, key = free_port(), tmp_path / "cert.pem", tmp_path / "key.pem"
    request = "req -x509 -newkey rsa:2048 -nodes -subj /CN=test -addext subjectAltName=IP:127.0.0.1"
    subprocess.run(
        [tool("openssl"), *request.split(), "-keyout", key, "-out", certificate], check=True, capture_output=True
    )
    system.spawn(
        [tool("redis-server"), "--bind", "127.0.0.1", "--port", 0, "--tls-port", port, "--save", "",
         "--requirepass", PASSWORD, "--tls-cert-file", certificate, "--tls-key-file", key, "--tls-auth-clients", "no"],
        cwd=tmp_path,
    )  # fmt: skip
    untrusted = f"rediss://:{quote(PASSWORD, safe='')}@127.0.0.1:{port}?db=3"
    trusted = f"{untrusted}&ssl_ca_certs={certificate}"

    def reprocess(url, status):
        return mfactor("reprocess", "--force", "--json", "--home", home, status=status, env={"MFACTOR_BROKER_URL": url})

    wait_for(Bus(Settings(broker_url=trusted), Home(home)).is_up, "Redis")
    done, log = reprocess(trusted.replace("word@", "wort@"), 2), (home / "state/batch.log").read_text()
    message = done.stderr.rpartition("error: ")[2].strip()
    assert (done.code, log.count(message), "wort" in done.stderr + log) == ("credentials", 1, False)
    assert [reprocess(url, 2).code for url in (untrusted, f"{trusted}&colour=red")] == ["certificate", "broker_url"]
    with naming("CERTIFICATE_VERIFY_FAILED", kind=OperationalError):
        Bus(Settings(broker_url=untrusted), Home(home)).celery.connection().ensure_connection(max_retries=0)
    assert json.loads(reprocess(trusted, 0).stdout)["up_to_date"] == 0


def test_a_shared_redis_that_allows_us_one_prefix_on_a_system_without_time_zones(home, system, tmp_path):
    port, user = free_port(), ["--user", "us", "on", ">pw", "~team:*", "+@all", "-@dangerous"]
    system.spawn([tool("redis-server"), "--bind", "127.0.0.1", "--port", port, "--save", "", *user], cwd=tmp_path)
    url = f"redis://us:pw@127.0.0.1:{port}"
    wait_for(Bus(Settings(broker_url=url), Home(home)).is_up, "Redis")
    assert (
        "see 'broker_prefix'" in mfactor("reprocess", "--home", home, status=2, env={"MFACTOR_BROKER_URL": url}).stderr
    )
    administrator = redis.Redis("127.0.0.1", port)
    administrator.acl_log_reset()
    shutil.rmtree(home / "results/scanner/2012/03")
    variables = {"MFACTOR_BROKER_URL": url, "MFACTOR_BROKER_PREFIX": "team:", "PYTHONTZPATH": ""}
    # Those of another application on this host, which has the next database.
    others = ("CELERY_BROKER_URL", "CELERY_BROKER_READ_URL", "CELERY_BROKER_WRITE_URL", "CELERY_RESULT_BACKEND")
    variables |= dict.fromkeys(others, f"redis://127.0.0.1:{port}/1") | {"CELERY_CONFIG_MODULE": "their_settings"}
    assert system.spawn([MFACTOR, "reprocess", "--workers", 1, "--home", home], variables).wait(180) == 0
    assert system.count("results/scanner/2012/03/*") >= 19
    assert {denied["object"] for denied in administrator.acl_log()} == {"info"}
    assert {key.partition(b".")[0] for key in administrator.scan_iter()} == {f"team:{Home(home).id}".encode()}
    assert list(administrator.info("keyspace")) == ["db0"]
    assert not administrator.keys("*_kombu*") + administrator.keys("*probe*")


def test_a_redis_before_6_2_is_refused_by_name(system, tmp_path):
    """Debian has no such version, so a relay changes the one that the real server states."""
    port = free_port()
    system.spawn([tool("redis-server"), "--bind", "127.0.0.1", "--port", port, "--save", ""], cwd=tmp_path)
    wait_for(Bus(Settings(broker_url=f"redis://127.0.0.1:{port}"), Home(tmp_path)).is_up, "Redis")

    def relay(source, target):
        while data := source.recv(2**16):
            target.sendall(re.sub(rb"redis_version:\d\.\d", b"redis_version:6.0", data))

    with socket.create_server(("127.0.0.1", 0)) as listener, ThreadPoolExecutor(1) as pool:
        bus = Bus(Settings(broker_url=f"redis://127.0.0.1:{listener.getsockname()[1]}"), Home(tmp_path))
        problem, ends = pool.submit(bus.problem), (listener.accept()[0], socket.create_connection(("127.0.0.1", port)))
        for pair in (ends, ends[::-1]):
            threading.Thread(target=relay, args=pair, daemon=True).start()
        assert re.findall(r"(?<![\d.])\d\.\d", problem.result()) == ["6.0", "6.2"]


def test_a_monitors_missing_days_are_queued_as_soon_as_its_backlog_ends(tmp_path):
    workspace = open_workspace(tmp_path)
    archive(workspace, [GomeSimulator(workspace.setup.gome.profile).orbit(FIRST_ORBIT, START)])
    with embedded_broker(workspace.settings, workspace.home):
        bus = Bus(workspace.settings, workspace.home)
        wait_for(bus.is_up, "the broker")
        bus.send(DaysRequested("gome", ()), MONITOR_QUEUE)
        depths = []
        for _ in range(3):
            reconcile_if_due(workspace, bus)
            depths.append(bus.depth(MONITOR_QUEUE))
            bus.drop(MONITOR_QUEUE)
    # The backlog alone, the missing day, and nothing more within the interval.
    assert depths == [1, 1, 0]

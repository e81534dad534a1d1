"""A user's own Redis, on loopback: with a password, a database and TLS."""

import subprocess
from urllib.parse import quote

import pytest
from kombu.exceptions import OperationalError

from mfactor.archive.home import Home
from mfactor.config.settings import Settings
from mfactor.runtime.broker import embedded_broker
from mfactor.runtime.bus import MONITOR_QUEUE, Bus
from mfactor.runtime.events import DaysRequested
from mfactor.simulation.gome import FIRST_ORBIT, START, GomeSimulator
from mfactor_fit.reconciler import reconcile_if_due
from running import free_port
from support import archive, mfactor, open_workspace, tool, wait_for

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
        return mfactor("reprocess", "--force", "--home", home, status=status, env={"MFACTOR_BROKER_URL": url})

    wait_for(Bus(Settings(broker_url=trusted), Home(home)).is_up, "Redis")
    said = reprocess(trusted.replace("word@", "wort@"), 2).stderr + (home / "state/batch.log").read_text()
    assert (said.count("refuses the user name or password"), "wort" in said) == (2, False)
    assert "certificate is not trusted" in reprocess(untrusted, 2).stderr
    assert "known options" in reprocess(f"{trusted}&colour=red", 2).stderr
    with pytest.raises(OperationalError, match="CERTIFICATE_VERIFY_FAILED"):
        Bus(Settings(broker_url=untrusted), Home(home)).celery.connection().ensure_connection(max_retries=0)
    assert " 0 were up to date" in reprocess(trusted, 0).stdout


def test_a_monitors_missing_days_are_queued_as_soon_as_its_backlog_ends(tmp_path):
    workspace = open_workspace(tmp_path)
    archive(workspace, [GomeSimulator(workspace.gome.profile).orbit(FIRST_ORBIT, START)])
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

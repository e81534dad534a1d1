"""The services as real processes, each set in a process group of its own."""

import json
import os
import shutil
import signal
import socket
import subprocess
from contextlib import suppress

import httpx
import numpy as np
import psutil
from prometheus_client.parser import text_string_to_metric_families

import forked
from mfactor.archive.verify import verify
from support import MFACTOR, numbers, only, wait_for

TOKEN = "correct horse"
# A test that is about several workers asks for them.
QUICK = {
    "MFACTOR_WORKERS": "1",
    "MFACTOR_CLOCK": "data",
    "MFACTOR_INGEST__SETTLE_SECONDS": "0.2",
    "MFACTOR_DELIVERY__QUIET_SECONDS": "1",
}
CLIENT = httpx.Client(trust_env=False, timeout=120, limits=httpx.Limits(max_keepalive_connections=0))


def free_port():
    with socket.create_server(("127.0.0.1", 0)) as probe:
        return probe.getsockname()[1]


def is_alive(process):
    with suppress(psutil.NoSuchProcess):
        return process.status() != psutil.STATUS_ZOMBIE and process.is_running()
    return False


def get(port, path, **options):
    """The response, or None while nothing listens."""
    with suppress(httpx.TransportError):
        return CLIENT.get(f"http://127.0.0.1:{port}{path}", **options)
    return None


def answers(port, path, status=200):
    response = get(port, path)
    return response if response is not None and response.status_code == status else None


def samples(port):
    """Each sample by its name and the values of its labels, sorted by label."""
    families = text_string_to_metric_families(wait_for(lambda: answers(port, "/metrics"), "metrics").text)
    return {
        (s.name.removeprefix("mfactor_"), *(s.labels[k] for k in sorted(s.labels))): s.value
        for f in families
        for s in f.samples
    }


def _environment(variables):
    return QUICK | {f"MFACTOR_{name.upper()}": str(value) for name, value in variables.items()}


class System:
    def __init__(self, folder, config=None):
        self.home, self.log, self.port = folder / "home", folder / "log", free_port()
        self._place = {"home": self.home} | ({"config": config} if config else {})
        self.started, self._has_workers, self._dropped = [], False, set()

    def spawn(self, command, env=None, cwd=None):
        with self.log.open("a") as log:
            environment = os.environ | (env or {})
            process = subprocess.Popen(
                list(map(str, command)), env=environment, cwd=cwd, stdout=log, stderr=log, start_new_session=True
            )
        self.started.append(process)
        return process

    def start(self, *arguments, **variables):
        """The installed script: `mfactor up` on this system's port, unless other arguments are given."""
        return self.spawn([MFACTOR, *self._command(arguments)], _environment(variables))

    def fork(self, *arguments, **variables):
        """The same with its libraries loaded. What it starts in turn loads its own."""
        environment = os.environ | _environment(variables)
        self.started.append(forked.Command(self._command(arguments), environment, None, self.log, self.log))
        return self.started[-1]

    def fork_services(self, **variables):
        """The three services, the broker and the workers, at a quarter of the cost of `up`. No service is restarted."""

        def starts():
            return sum(line["event"] == "started" for line in self.logged()) if self.log.exists() else 0

        before, fit = starts(), self.fork("serve", "fit", **variables)
        wait_for(lambda: starts() > before or fit.poll() is not None, "the configuration to be in force")
        assert fit.poll() is None, self.log.read_text()
        # As `up` starts them, so that deliver's port speaks for all.
        for name in ("ingest", "deliver"):
            self.fork("serve", name, "--within-up", port=self.port, **self._place, **variables)

    def _command(self, arguments):
        self._has_workers |= arguments[:2] not in (("serve", "deliver"), ("serve", "ingest"))
        options = (word for name, value in self._place.items() for word in (f"--{name}", value))
        return [*(arguments or ("up", "--port", self.port)), *options]

    def close(self):
        """Kill all at once, as a power cut does."""
        self.kill_group(*(process for process in self.started if process.poll() is None))

    def kill_group(self, *leaders):
        members = [member for leader in leaders for member in psutil.Process(leader.pid).children(recursive=True)]
        for leader in leaders:
            os.killpg(leader.pid, signal.SIGKILL)
        for leader in leaders:
            leader.wait()
        wait_for(lambda: not any(map(is_alive, members)), "the group to die")

    def service(self, name):
        """The process of a service that was started by itself."""
        (found,) = (process for process in self.started if name in process.args and process.poll() is None)
        return psutil.Process(found.pid)

    def processes(self, words=""):
        """Our own descendants whose command line has these words."""
        found = []
        for process in (process for process in self.started if process.poll() is None):
            for child in psutil.Process(process.pid).children(recursive=True):
                with suppress(psutil.Error):
                    found += [child] if words in " ".join(child.cmdline()) and is_alive(child) else []
        return found

    def drop(self, files):
        (self.home / "inbox").mkdir(parents=True, exist_ok=True)
        for path in files:
            shutil.copy(path, self.home / "inbox")
            self._dropped.add(path.name)

    def count(self, pattern):
        with suppress(FileNotFoundError):
            return len(list(self.home.glob(pattern)))
        return 0

    def wait_until_ready(self):
        """Without workers it never is, and health must do."""
        wait_for(lambda: answers(self.port, "/readyz" if self._has_workers else "/healthz"), "the system to be ready")

    def status(self):
        return wait_for(lambda: answers(self.port, "/api/status"), "the status").json()

    def post(self, path, token=TOKEN, **options):
        headers = {"Authorization": f"Bearer {token}"} if token else {}
        return CLIENT.post(f"http://127.0.0.1:{self.port}{path}", headers=headers, **options)

    def logged(self):
        return [
            json.loads(line) for line in self.log.read_text().splitlines(keepends=True) if line[0] + line[-2:] == "{}\n"
        ]

    def delivery(self):
        wait_for(lambda: self.count("published/*/*") >= 43 and not self.count("state/publishing/*"), "the delivery")
        return only(self.home / "deliveries")

    def assert_as_calm(self, calm_home):
        """Exactly one delivery, with the numbers of an undisturbed run, and every measurement in the archive."""
        folder = self.delivery()
        assert np.array_equal(numbers(folder), numbers(only(calm_home / "deliveries")))
        assert verify(folder, self.home / "published") == []
        assert (self.count("published/*/*"), self.count("held/*"), self.count("inbox/*")) == (43, 0, 0)
        assert self.count("originals/*/*") >= len(self._dropped)
        assert {p.name for p in self.home.glob("archive/**/*.avro")} >= {
            p.name for p in calm_home.glob("archive/**/*.avro")
        }

"""Build the image, and put the Compose file through a first delivery, two kills, a scrape, an alert and a stop.

Run as `check.py ENGINE COMPOSE...` by `make containers`. It works on a copy, with volumes of its own.
"""

import hashlib
import json
import os
import re
import secrets
import shlex
import shutil
import subprocess
import sys
import tempfile
import time
from collections.abc import Callable
from contextlib import suppress
from pathlib import Path
from typing import Any

import httpx
import yaml

ROOT = Path(__file__).parents[2]
PROJECT = "mfactorcheck"
# Debian has no Grafana to stand in.
SERVICES = ("redis", "keys", "ingest", "fit", "deliver", "alertmanager", "prometheus")
DELIVER, PROMETHEUS, ALERTMANAGER = (f"http://127.0.0.1:{port}" for port in (8000, 9090, 9093))
PATIENCE_S = 300
TOKEN = secrets.token_hex(8)
HTTP = httpx.Client(trust_env=False, timeout=60)
# The manual's example, each line without its `docker compose`.
_EXAMPLE = re.findall(r"(?ms)^```console\n(.*?)^```", (ROOT / "docs/deployment.md").read_text())[0]
UP, DEMO, STATUS = (shlex.split(line)[2:] for line in _EXAMPLE.splitlines())


class Stack:
    def __init__(self, engine: str, compose: list[str], folder: Path) -> None:
        self._engine, self._compose, self.folder = engine, compose, folder

    def compose(self, *arguments: str) -> str:
        return self._run(*self._compose, "-p", PROJECT, "-f", "docker-compose.yml", "-f", "check.yml", *arguments)

    def engine(self, *arguments: str) -> str:
        return self._run(self._engine, *arguments)

    def containers(self, service: str) -> list[str]:
        labels = (
            f"--filter=label=com.docker.compose.{label}" for label in (f"project={PROJECT}", f"service={service}")
        )
        return self.engine("ps", "--all", "--format={{.Names}}", *labels).split()

    def python(self, container: str, code: str) -> str:
        return self.engine("exec", container, "python", "-c", code)

    def inspect(self, container: str) -> dict[str, Any]:
        return json.loads(self.engine("inspect", container))[0]

    def remove(self) -> None:
        """podman-compose passes over a container that is restarting."""
        for service in reversed(SERVICES):
            for container in self.containers(service):
                self.engine("rm", "--force", container)
        self.compose("down", "--volumes")

    def _run(self, *command: str) -> str:
        variables = os.environ | {"MFACTOR_API_TOKEN": TOKEN}
        done = subprocess.run(command, cwd=self.folder, env=variables, capture_output=True, text=True)
        if done.returncode:
            raise RuntimeError(f"{' '.join(command)} failed:\n{done.stdout[-3000:]}{done.stderr[-3000:]}")
        return done.stdout


def wait_for(what: str, condition: Callable[[], Any]) -> Any:
    deadline = time.monotonic() + PATIENCE_S
    while time.monotonic() < deadline:
        with suppress(httpx.TransportError, RuntimeError):
            if found := condition():
                return found
        time.sleep(1)
    raise RuntimeError(f"gave up waiting for {what}")


def query(expression: str) -> list[float]:
    answer = HTTP.get(f"{PROMETHEUS}/api/v1/query", params={"query": expression})
    return [float(found["value"][1]) for found in answer.json()["data"]["result"]] if answer.is_success else []


def upload(name: str, data: bytes) -> None:
    headers = {"Authorization": f"Bearer {TOKEN}"}
    HTTP.post(f"{DELIVER}/api/uploads", params={"name": name}, content=data, headers=headers).raise_for_status()


def copy_the_checkout(folder: Path) -> None:
    """Only what git knows or would add, so none of the operator's keys. No alert may leave the machine."""
    listed = subprocess.check_output(["git", "ls-files", "-z", "--cached", "--others", "--exclude-standard"], cwd=ROOT)
    for name in (os.fsdecode(name) for name in listed.split(b"\0") if (ROOT / os.fsdecode(name)).is_file()):
        (folder / name).parent.mkdir(parents=True, exist_ok=True)
        shutil.copy(ROOT / name, folder / name)
    (folder / "deploy/config/mfactor.toml").write_text("")  # The operator's may name real destinations.
    routes = yaml.safe_load((path := folder / "deploy/alertmanager/alertmanager.yml").read_text())
    path.write_text(yaml.safe_dump(routes | {"receivers": [{"name": found["name"]} for found in routes["receivers"]]}))
    subprocess.run(["ssh-keygen", "-q", "-t", "ed25519", "-N", "", "-f", folder / "deploy/keys/id"], check=True)
    (folder / "check.yml").write_text(yaml.safe_dump({"services": {"fit": {"cpus": 1, "scale": 2}}}))


def build_and_start(stack: Stack) -> None:
    stack.compose("build", "ingest")
    stack.compose(*UP, *SERVICES)
    wait_for("/readyz", lambda: HTTP.get(f"{DELIVER}/readyz").is_success)
    described = yaml.safe_load((stack.folder / "docker-compose.yml").read_text())["services"]
    for service in set(SERVICES) - {"keys"}:
        found = stack.containers(service)
        assert len(found) == (2 if service == "fit" else 1), (service, found)
        for command in (["exec", container, *described[service]["healthcheck"]["test"][1:]] for container in found):
            wait_for(f"the health of {service}", lambda command=command: stack.engine(*command) is not None)


def read_a_private_key_as_the_images_user(stack: Stack) -> None:
    assert (stack.folder / "deploy/keys/id").stat().st_mode & 0o077 == 0
    code = "import asyncssh, boto3, os; asyncssh.read_private_key('/keys/id'); print(os.getuid())"
    assert stack.python(*stack.containers("deliver"), code) == "10001\n"


def make_a_newcomers_first_delivery(stack: Stack) -> None:
    assert "/deliveries/20120319_" in stack.compose(DEMO[0], "-T", *DEMO[1:])
    assert [found["status"] for found in HTTP.get(f"{DELIVER}/api/deliveries").json()] == ["published"]
    last = json.loads(stack.compose(STATUS[0], "-T", *STATUS[1:], "--json"))["last_delivery"]
    assert (last["day"], last["status"]) == ("2012-03-19", "published"), last


def upload_a_week_and_kill_a_worker_and_redis(stack: Stack) -> None:
    simulate = ["simulate", "--out", stack.folder / "case", "--end", "2012-03-27"]
    subprocess.run([Path(sys.executable).with_name("mfactor"), *simulate], check=True, capture_output=True)
    days = {path: path.name.split("_")[1][:8] for path in (stack.folder / "case/measurements").iterdir()}
    files = sorted((path for path, day in days.items() if day > "20120320"), key=days.__getitem__)
    kill_worker = (
        "import glob, os, socket; (beat,) = glob.glob(f'/data/state/heartbeats/worker_{socket.gethostname()}_*'); "
        "os.kill(int(beat.rpartition('_')[2]), 9)"
    )
    for number, path in enumerate(files):
        upload(path.name, path.read_bytes())
        if number == len(files) // 3:
            stack.python(stack.containers("fit")[0], kill_worker)
            wait_for("the worker's death", lambda: query("mfactor_worker_restarts_total > 0"))
        if number == 2 * len(files) // 3:
            stack.engine("kill", *stack.containers("redis"))
    wait_for("the loss to show", lambda: "broker does not answer" in HTTP.get(f"{DELIVER}/readyz").text)
    stack.engine("start", *stack.containers("redis"))

    _, second = wait_for(
        "the delivery", lambda: len(found := HTTP.get(f"{DELIVER}/api/deliveries").json()) > 1 and found
    )
    assert (second["day"], second["status"]) == ("2012-03-26", "published"), second
    address = f"{DELIVER}/api/deliveries/{second['name']}"
    listed = [line.split() for line in HTTP.get(f"{address}/files/MD5SUMS").text.splitlines()]
    assert len(listed) == 43
    assert all(hashlib.md5(HTTP.get(f"{address}/files/{file}").content).hexdigest() == md5 for md5, file in listed)
    stack.engine("exec", *stack.containers("deliver"), "mfactor", "verify", second["name"])
    count = "import glob; print(len(glob.glob('/data/archive/**/*.avro', recursive=True)))"
    assert int(stack.python(*stack.containers("deliver"), count)) == len(days), "a measurement is lost or doubled"


def scrape_all_and_follow_an_alert(stack: Stack) -> None:
    upload("notes.txt", b"no\nmeasurement\n")
    # Each fit container is limited to one core, and so starts one worker.
    for expression, value in (
        ("sum(up)", 4),
        ("max(mfactor_workers_consuming)", 2),
        ('max(mfactor_deliveries_total{outcome="published"})', 2),
    ):
        wait_for(f"{expression} = {value}", lambda expression=expression, value=value: query(expression) == [value])
    wait_for("the alert", lambda: "MfactorFileQuarantined" in HTTP.get(f"{ALERTMANAGER}/api/v2/alerts").text)
    assert HTTP.get(f"{PROMETHEUS}/api/v1/status/runtimeinfo").json()["data"]["storageRetention"] == "400d"


def stop_cleanly(stack: Stack) -> None:
    containers = [container for service in SERVICES for container in stack.containers(service)]
    stack.compose("stop")
    states = {name: stack.inspect(name) for name in containers}
    ends = {name: (s["State"]["Running"], s["State"]["ExitCode"], s["RestartCount"]) for name, s in states.items()}
    assert set(ends.values()) == {(False, 0, 0)}, ends


def main(engine: str, *compose: str) -> None:
    with tempfile.TemporaryDirectory() as folder:
        copy_the_checkout(Path(folder))
        stack = Stack(engine, list(compose), Path(folder))
        stack.remove()  # What an interrupted run has left.
        try:
            for step in (
                build_and_start,
                read_a_private_key_as_the_images_user,
                make_a_newcomers_first_delivery,
                upload_a_week_and_kill_a_worker_and_redis,
                scrape_all_and_follow_an_alert,
                stop_cleanly,
            ):
                print(f"{step.__name__.replace('_', ' ')} ...", end="", flush=True)
                started = time.monotonic()
                step(stack)
                print(f" ok, {time.monotonic() - started:.0f} s", flush=True)
        except Exception:
            for container in (container for service in SERVICES for container in stack.containers(service)):
                print(f"\n== {container}", flush=True)
                subprocess.run([engine, "logs", "--tail=15", container], check=False)
            raise
        finally:
            stack.remove()
    print(f"The containers work, under {engine}.")


if __name__ == "__main__":
    main(*sys.argv[1:])

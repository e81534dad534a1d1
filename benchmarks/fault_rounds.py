"""Rounds of random faults against real services, for the campaign and its test. Only our own processes are touched."""

import os
import random
import resource
import shutil
import signal
import subprocess
import sys
import time
from collections import Counter
from collections.abc import Callable, Sequence
from contextlib import suppress
from pathlib import Path

import psutil
import redis

from mfactor.archive.home import Home
from mfactor.archive.report import read_report
from mfactor.archive.verify import verify
from mfactor.runtime.broker import socket_path

MFACTOR = str(Path(sys.executable).with_name("mfactor"))
VARIABLES = {
    "MFACTOR_WORKERS": "2", "MFACTOR_INGEST__SETTLE_SECONDS": "0.2", "MFACTOR_INGEST__POLL_SECONDS": "0.3",
    "MFACTOR_DELIVERY__QUIET_SECONDS": "0.5", "MFACTOR_WORKER__RECONCILE_SECONDS": "2",
    # A kill that happens to strike the same task three times says nothing about that task.
    "MFACTOR_WORKER__MAX_ATTEMPTS": "100",
}  # fmt: skip
ROLES = ("serve ingest", "serve fit", "serve deliver", "mfactor_fit.worker", "valkey-server")
PATIENCE_S = 180


class Round:
    """`calm` is a data directory that took the same files without a fault."""

    def __init__(self, folder: Path, config: Path, calm: Path, port: int, seed: int) -> None:
        self._home, self._calm, self._log, self._random = folder / "home", calm, folder / "log", random.Random(seed)
        self._command = [MFACTOR, "up", "--home", str(self._home), "--config", str(config), "--port", str(port)]
        self._undo: list[tuple[float, Callable[[], object]]] = []
        (self._home / "inbox").mkdir(parents=True)
        Home(self._home).mark_replay()

    def run(self, files: Sequence[Path], faults: int) -> tuple[Counter[str], list[str]]:
        """The faults that struck, and what is wrong afterwards. The files arrive in the first half."""
        struck, waiting = Counter[str](), list(files)
        self._start()
        try:
            while struck.total() < faults:
                for path in waiting[: 2 * len(files) // faults + 1]:
                    shutil.copyfile(waiting.pop(0), self._home / "inbox" / path.name)
                time.sleep(self._random.uniform(0.1, 1.6))
                self._recover(time.monotonic())
                with suppress(psutil.Error, OSError, redis.RedisError, IndexError):
                    struck[self._strike()] += 1
            self._recover(float("inf"))
            # A copy that was damaged last is found when the service next starts, or within the hour.
            self._restart()
            deadline = time.monotonic() + PATIENCE_S
            while (problems := self._problems()) and time.monotonic() < deadline:
                time.sleep(0.5)
            return struck, problems
        finally:
            self._stop()

    def _strike(self) -> str:
        kind = self._random.choices(
            ["kill", "freeze", "full disk", "wipe broker", "power cut", "damage result", "damage copy"],
            [8, 3, 4, 2, 1, 2, 2],
        )[0]
        if kind == "power cut":
            self._restart()
        elif kind == "wipe broker":
            with redis.Redis(unix_socket_path=str(socket_path(Home(self._home))), socket_timeout=1) as broker:
                broker.flushall()
        elif kind.startswith("damage"):
            path = self._random.choice(
                sorted(self._home.glob("results/*/*/*/*" if "result" in kind else "published/*/*"))
            )
            os.truncate(path, self._random.randrange(path.stat().st_size + 1))
        else:
            role = self._random.choice(ROLES[:-1] if kind == "full disk" else ROLES)
            children = psutil.Process(self._process.pid).children(recursive=True)
            process = self._random.choice([child for child in children if role in " ".join(child.cmdline())])
            later = time.monotonic() + self._random.uniform(0.3, 3)
            if kind == "kill":
                process.kill()
            elif kind == "freeze":
                process.suspend()
                self._undo.append((later, process.resume))
            else:
                process.rlimit(
                    resource.RLIMIT_FSIZE, (self._random.choice([0, 20_000, 300_000]), resource.RLIM_INFINITY)
                )
                self._undo.append((later, lambda: self._lift_limits(process)))
        return kind

    def _lift_limits(self, process: psutil.Process) -> None:
        """Those that it started meanwhile have inherited its limit."""
        for member in (process, *process.children(recursive=True)):
            member.rlimit(resource.RLIMIT_FSIZE, (resource.RLIM_INFINITY,) * 2)

    def _recover(self, now: float) -> None:
        for entry in [entry for entry in self._undo if entry[0] <= now]:
            self._undo.remove(entry)
            with suppress(psutil.Error):
                entry[1]()

    def _problems(self) -> list[str]:
        home, expected = self._home, read_report(max(self._calm.glob("deliveries/*")))
        lost = {p.name for p in self._calm.glob("archive/**/*.avro")} - {p.name for p in home.glob("archive/**/*.avro")}
        folders = sorted(home.glob("deliveries/*"))
        days = Counter(folder.name[:8] for folder in folders)
        if lost or not days[f"{expected.day:%Y%m%d}"]:
            return [f"{len(lost)} measurements are not archived, and the deliveries are {list(days)}"]
        problems = [f"{day} was published {count} times" for day, count in days.items() if count > 1]
        problems += [f"{path.name} is left" for pattern in ("inbox/*", "held/*") for path in home.glob(pattern)]
        problems += [problem for folder in folders for problem in verify(folder, home / "published")]
        manifest = home / "published/MD5SUMS"
        if (
            not len(list(home.glob("published/*/*")))
            == 43 * len(folders)
            == (manifest.exists() and manifest.read_text().count("\n"))
        ):
            problems.append("published/ or its manifest has other files than the deliveries")
        for name in (f"v8/{day.file}" for day in expected.days):
            ours, theirs = next(folders[-1].glob(f"v8/*{name[-31:]}")), self._calm / "deliveries" / expected.name / name
            problems += [f"{name} has other numbers"] * (ours.read_bytes()[1247:] != theirs.read_bytes()[1247:])
        return problems

    def _start(self) -> None:
        with self._log.open("a") as log:
            self._process = subprocess.Popen(
                self._command, env=os.environ | VARIABLES, stdout=log, stderr=log, start_new_session=True
            )

    def _stop(self) -> None:
        members = psutil.Process(self._process.pid).children(recursive=True)
        os.killpg(self._process.pid, signal.SIGKILL)
        self._process.wait()
        for member in members:
            with suppress(psutil.Error):
                member.kill()
                while member.status() != psutil.STATUS_ZOMBIE:
                    time.sleep(0.01)

    def _restart(self) -> None:
        self._stop()
        self._start()

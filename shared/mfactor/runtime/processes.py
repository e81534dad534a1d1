"""Child processes that are started again when they die, and that never outlive their parent."""

import gc
import json
import os
import subprocess
import sys
import time
from collections.abc import Callable, Iterable, Mapping, Sequence
from multiprocessing import get_context
from pathlib import Path
from typing import IO

import structlog
from pydantic import SecretStr

from mfactor.config.loading import COPY_OF_CONFIG
from mfactor.config.settings import Settings, setting_names, shared_names, value_of, variable_of
from mfactor.runtime.tether import tie_to

TETHER = Path(__file__).with_name("tether.py")
ONE_THREAD = dict.fromkeys(("OMP_NUM_THREADS", "OPENBLAS_NUM_THREADS", "MKL_NUM_THREADS"), "1")
MAX_RESTART_DELAY_S = 10.0


class _Fork:
    """A function in a copy of this process, with what `Child` needs of a `Popen`."""

    def __init__(self, work: Callable[[], object], output: IO[str] | None) -> None:
        self._process = get_context("fork").Process(target=self._run, args=(work, output, os.getpid()), daemon=True)
        gc.freeze()  # A collection would copy every page that the two share.
        self._process.start()
        self.pid, self.terminate, self.kill = self._process.pid, self._process.terminate, self._process.kill

    def poll(self) -> int | None:
        return self._process.exitcode

    def wait(self, timeout: float | None = None) -> None:
        self._process.join(timeout)
        if timeout is not None and self._process.is_alive():
            raise subprocess.TimeoutExpired(self._process.name, timeout)

    @staticmethod
    def _run(work: Callable[[], object], output: IO[str] | None, parent: int) -> None:
        tie_to(parent)
        os.dup2(os.open(os.devnull, os.O_WRONLY), 1)
        if output:
            os.dup2(output.fileno(), 2)
        work()


class Child:
    """Call `keep_running` from one thread that lives on: Linux ties a child to the thread that started it."""

    def __init__(
        self,
        name: str,
        command: Sequence[str],
        variables: Mapping[str, str],
        output: IO[str] | None = None,
        *,
        own_group: bool = False,
    ) -> None:
        self.name, self._command, self._variables, self._output = name, command, variables, output
        self._group = 0 if own_group else None
        self._process: subprocess.Popen[bytes] | _Fork | None = None
        self.started = 0.0
        self.early_deaths = 0
        self._not_before = 0.0

    @property
    def pid(self) -> int | None:
        return self._process.pid if self._process else None

    def fork(self, work: Callable[[], object]) -> None:
        """Start as a copy of this process, which spares loading the libraries. `work` does what the command does."""
        self.started, self._process = time.monotonic(), _Fork(work, self._output)

    def keep_running(self) -> int | None:
        """Start the process if it is not running. Returns its exit status, once, if it has died."""
        if self._process and (status := self._process.poll()) is not None:
            structlog.get_logger().error("process died", process=self.name, status=status)
            self.early_deaths = self.early_deaths + 1 if time.monotonic() - self.started < 30 else 0
            self._not_before = time.monotonic() + min(0.1 * 2**self.early_deaths, MAX_RESTART_DELAY_S)
            self._process = None
            return status
        if not self._process and time.monotonic() >= self._not_before:
            self.started = time.monotonic()
            self._process = subprocess.Popen(
                [sys.executable, "-IS", str(TETHER), str(os.getpid()), *self._command],
                env={**os.environ, **self._variables},
                stdin=subprocess.DEVNULL,
                stdout=subprocess.DEVNULL,  # Logs go to standard error; this would only add banners.
                stderr=self._output,
                process_group=self._group,
            )
        return None

    def terminate(self) -> None:
        if self._process:
            self._process.terminate()

    def reap(self, deadline: float) -> None:
        if process := self._process:
            try:
                process.wait(max(0.0, deadline - time.monotonic()))
            except subprocess.TimeoutExpired:
                process.kill()
                process.wait()
            self._process = None


def stop(children: Iterable[Child], grace_s: float) -> None:
    """Ask, wait, then kill. All work is safe to kill, so the grace only saves doing it twice."""
    children, deadline = list(children), time.monotonic() + grace_s
    for child in children:
        child.terminate()
    for child in children:
        child.reap(deadline)


def python_module(name: str, *arguments: str) -> list[str]:
    # -P: a folder named like one of our packages in the working directory must not be imported.
    return [sys.executable, "-P", "-m", name, *arguments]


def child_variables(settings: Settings) -> dict[str, str]:
    """What gives a child its parent's own settings. It takes the shared ones from the data directory."""
    values = {name: value_of(settings, name) for name in set(setting_names()) - set(shared_names())}
    values["config"] = settings.home / COPY_OF_CONFIG
    values["destinations"] = json.dumps([site.plain(secrets=True) for site in settings.destinations])
    plain = {
        name: value.get_secret_value() if isinstance(value, SecretStr) else value for name, value in values.items()
    }
    return ONE_THREAD | {variable_of(name): str(value) for name, value in plain.items() if value is not None}

"""Child processes that are started again when they die, and that never outlive their parent."""

import json
import subprocess
import time
from collections.abc import Iterable, Mapping, Sequence
from typing import IO

import structlog
from pydantic import SecretStr

from mfactor.config.loading import COPY_OF_CONFIG
from mfactor.config.settings import Settings, setting_names, shared_names, value_of, variable_of
from mfactor.runtime.tether import start

# The delay before a restart doubles from the first to the second with each early death, so that a process which
# cannot start costs little.
MIN_RESTART_DELAY_S, MAX_RESTART_DELAY_S = 0.1, 10.0
# A process that dies within this time has not got beyond its start.
EARLY_DEATH_S = 30.0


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
        self._process: subprocess.Popen[bytes] | None = None
        self.started = 0.0
        self.early_deaths = 0
        self._not_before = 0.0

    @property
    def pid(self) -> int | None:
        return self._process.pid if self._process else None

    def keep_running(self) -> int | None:
        """Start the process if it is not running. Returns its exit status, once, if it has died."""
        if self._process and (status := self._process.poll()) is not None:
            structlog.get_logger().error("process died", process=self.name, status=status)
            self.early_deaths = self.early_deaths + 1 if time.monotonic() - self.started < EARLY_DEATH_S else 0
            self._not_before = time.monotonic() + min(MIN_RESTART_DELAY_S * 2**self.early_deaths, MAX_RESTART_DELAY_S)
            self._process = None
            return status
        if not self._process and time.monotonic() >= self._not_before:
            self.started = time.monotonic()
            self._process = start(
                self._command,
                self._variables,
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


def child_variables(settings: Settings) -> dict[str, str]:
    """What gives a child its parent's own settings. It takes the shared ones from the data directory."""
    values = {name: value_of(settings, name) for name in set(setting_names()) - set(shared_names())}
    values["config"] = settings.home / COPY_OF_CONFIG
    values["destinations"] = json.dumps([site.plain(secrets=True) for site in settings.destinations])
    plain = {
        name: value.get_secret_value() if isinstance(value, SecretStr) else value for name, value in values.items()
    }
    return {variable_of(name): str(value) for name, value in plain.items() if value is not None}

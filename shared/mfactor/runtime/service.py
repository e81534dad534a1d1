"""The loop that every service runs in."""

import os
import signal
import socket
import sys
import threading
from abc import ABC, abstractmethod
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from typing import ClassVar

import structlog

from mfactor.archive.heartbeat import Heartbeat, healthy_within_s
from mfactor.errors import MfactorError
from mfactor.pipeline.workspace import Workspace
from mfactor.runtime.bus import Bus

# After a round that failed, so that a lasting fault does not take a core.
RETRY_S = 1.0
# A shell's exit status for a signal is this plus the signal's number.
SIGNAL_STATUS = 128


class Service(ABC):
    name: ClassVar[str]

    def __init__(self, workspace: Workspace, stopping: threading.Event) -> None:
        self.workspace, self.stopping = workspace, stopping
        self.bus = Bus(workspace.settings, workspace.home)
        self.heartbeat = Heartbeat(workspace.home, self.name, os.getpid())
        self.log = structlog.get_logger()

    @abstractmethod
    def step(self) -> None:
        """Do a bounded amount of work, or wait a little for some."""

    def close(self) -> None:  # noqa: B027
        """Stop what `step` has started."""

    def problems(self) -> list[str]:
        """Why the service is not healthy."""
        stalled = self.heartbeat.age_s() > healthy_within_s(self.workspace.settings)
        return [f"{self.name} has not completed a round of work lately"] if stalled else []

    def run(self) -> None:
        """No error ends a service: what failed is still to do in the next round."""
        self.log.info("started", home=self.workspace.home.root)
        last_error = None
        try:
            while not self.stopping.is_set():
                try:
                    self.workspace.follow()
                    self.step()
                except Exception as error:
                    self.workspace.counters.count("service_errors", self.name)
                    if str(error) != last_error:
                        expected = isinstance(error, MfactorError | OSError)
                        self.log.error("round failed", reason=str(error), exc_info=not expected)
                    last_error = str(error)
                    self.stopping.wait(RETRY_S)
                else:
                    self.heartbeat.beat()
                    last_error = None
        finally:
            self.close()
            self.heartbeat.remove()
            self.log.info("stopped")


def stop_on_signals() -> threading.Event:
    """An event that Ctrl-C, SIGTERM and a closed terminal set."""
    stopping = threading.Event()
    for number in (signal.SIGINT, signal.SIGTERM, signal.SIGHUP):
        if number != signal.SIGHUP or signal.getsignal(number) != signal.SIG_IGN:  # as nohup leaves it
            # From a thread: the handler may have interrupted a wait that holds the event's lock.
            signal.signal(number, lambda *_: threading.Thread(target=stopping.set).start())
    return stopping


@contextmanager
def exit_on_signals() -> Iterator[Callable[[], None]]:
    """Ctrl-C and SIGTERM end the command by an exception, also where it was started with Ctrl-C ignored.

    Python drops an exception that is raised within a finaliser. So the function that this yields raises it again, as
    does the end of the context.
    """
    received: list[int] = []

    def exit_if_signalled() -> None:
        if received:
            sys.exit(SIGNAL_STATUS + received[0])

    def handle(number: int, _: object) -> None:
        received.append(number)
        exit_if_signalled()

    for number in (signal.SIGINT, signal.SIGTERM):
        signal.signal(number, handle)
    yield exit_if_signalled
    exit_if_signalled()


def listen(host: str, port: int) -> socket.socket:
    try:
        return socket.create_server((host, port), family=socket.AF_INET6 if ":" in host else socket.AF_INET)
    except OSError as error:
        cause = os.strerror(error.errno) if error.errno and error.errno > 0 else error
        raise MfactorError(
            f"cannot listen on {host} port {port}: {cause}; choose another with --port or --host", code="cannot_listen"
        ) from error

"""What each destination has been given. If this is lost, the files there are compared again and not sent twice."""

import json
from contextlib import AbstractContextManager, suppress
from dataclasses import dataclass
from datetime import UTC, datetime

from mfactor.archive.deliveries import Deliveries, day_of
from mfactor.archive.files import names_in
from mfactor.archive.home import Home
from mfactor.config.destinations import Destination
from mfactor.conversion import converter, to_json


@dataclass(frozen=True)
class SendFailure:
    """`attempts` counts those that failed in a row."""

    reason: str
    attempts: int
    time: datetime
    format: int = 1


@dataclass(frozen=True)
class Backlog:
    """Deliveries to send there, and withdrawn ones to remove, newest first."""

    destination: str
    to_send: tuple[str, ...]
    to_remove: tuple[str, ...]
    failure: SendFailure | None

    @property
    def waiting(self) -> int:
        return len(self.to_send) + len(self.to_remove)

    def __str__(self) -> str:
        parts = [f"{len(self.to_send)} deliveries to send"] * bool(self.to_send)
        parts += [f"WITHDRAWN and not yet removed: {', '.join(self.to_remove)}"] * bool(self.to_remove)
        if self.failure:
            parts.append(f"attempt {self.failure.attempts} failed at {self.failure.time:%Y-%m-%d %H:%M} UTC")
            parts[-1] += f": {self.failure.reason}"
        return f"{self.destination}: {'; '.join(parts) or 'up to date'}"


class Outbox:
    def __init__(self, home: Home, destination: Destination) -> None:
        self.destination, self.deliveries = destination, Deliveries(home)
        self._home, self._folder = home, home.state / "destinations" / destination.key

    def lock(self) -> AbstractContextManager[None]:
        """BlockingIOError while another process sends there."""
        return self._home.lock(f"destination-{self.destination.key}", wait=False)

    def backlog(self) -> Backlog:
        done, since = set(names_in(self._folder)), self.destination.since
        unsent = (name for name in self.deliveries.published()[::-1] if f"{name}.sent" not in done)
        to_send = tuple(name for name in unsent if not since or day_of(name) >= since)
        to_remove = tuple(name for name in self.deliveries.withdrawn()[::-1] if f"{name}.removed" not in done)
        return Backlog(self.destination.label, to_send, to_remove, self._failure() if to_send or to_remove else None)

    def note_done(self, name: str, removed: bool) -> None:
        self._home.write(self._folder / f"{name}.{'removed' if removed else 'sent'}", b"")

    def note_failure(self, reason: str) -> SendFailure:
        earlier = self._failure()
        failure = SendFailure(
            reason, 1 + (earlier.attempts if earlier else 0), datetime.now(UTC).replace(microsecond=0)
        )
        with suppress(OSError):
            self._home.write(self._folder / "failure.json", to_json(failure).encode(), power_cut="anything")
        return failure

    def forget_failure(self) -> None:
        (self._folder / "failure.json").unlink(missing_ok=True)

    def _failure(self) -> SendFailure | None:
        try:
            return converter.structure(json.loads((self._folder / "failure.json").read_bytes()), SendFailure)
        except (FileNotFoundError, ValueError, ExceptionGroup):
            return None

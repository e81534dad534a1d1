"""What each destination has been given. If this is lost, the files there are compared again and not sent twice."""

from contextlib import AbstractContextManager, suppress
from dataclasses import dataclass
from datetime import UTC, datetime, timedelta
from functools import lru_cache
from pathlib import Path
from typing import Literal, get_args

from mfactor.archive.deliveries import Deliveries, day_of
from mfactor.archive.files import age_s, names_in, read_json
from mfactor.archive.home import Home
from mfactor.archive.report import read_report
from mfactor.config.destinations import Destination
from mfactor.conversion import to_json
from mfactor.errors import MfactorError

# "damaged" was sent, and found missing or changed later. "blocked" is barred by the destination's mark of a withdrawal.
State = Literal["sent", "damaged", "blocked", "removed"]


@dataclass(frozen=True)
class SendFailure:
    """`attempts` counts those that failed in a row."""

    reason: str
    attempts: int
    time: datetime
    format: int = 1


@dataclass(frozen=True)
class _KnownRoot:
    url: str
    id: str
    format: int = 1


@dataclass(frozen=True)
class Backlog:
    """Deliveries to send there, and withdrawn ones to remove, newest first.

    `blocked` ones are published here, but the destination has the mark of their withdrawal. They wait for an operator.
    `withheld` ones are simulated, and the destination has not asked for those.
    """

    destination: str
    to_send: tuple[str, ...]
    to_remove: tuple[str, ...]
    failure: SendFailure | None
    blocked: tuple[str, ...] = ()
    withheld: tuple[str, ...] = ()

    @property
    def waiting(self) -> int:
        return len(self.to_send) + len(self.to_remove) + len(self.blocked)

    def __str__(self) -> str:
        parts = [f"{len(self.to_send)} deliveries to send"] * bool(self.to_send)
        parts += [f"WITHDRAWN and not yet removed: {', '.join(self.to_remove)}"] * bool(self.to_remove)
        if self.blocked:
            parts.append(
                f"WITHDRAWN there, but published here, as after a restored backup: {', '.join(self.blocked)}; "
                "withdraw it here too, mend the cause and redeliver"
            )
        if self.withheld:
            parts.append(f"{len(self.withheld)} simulated deliveries are not sent, as it lacks `simulated = true`")
        if self.failure:
            parts.append(f"attempt {self.failure.attempts} failed at {self.failure.time:%Y-%m-%d %H:%M} UTC")
            parts[-1] += f": {self.failure.reason}"
        return f"{self.destination}: {'; '.join(parts) or 'up to date'}"


class Outbox:
    def __init__(self, home: Home, destination: Destination) -> None:
        self.destination, self.deliveries = destination, Deliveries(home)
        self._home, self._folder = home, home.destinations / destination.key
        self._root = home.destinations / f"{destination.key}.json"
        self._failure = self._folder / "failure.json"

    def lock(self) -> AbstractContextManager[None]:
        """BlockingIOError while another process sends there."""
        return self._home.lock(f"destination-{self.destination.key}", wait=False)

    def backlog(self) -> Backlog:
        done, since = set(names_in(self._folder)), self.destination.since
        standing = self.deliveries.standing()
        unsent = (name for name in standing.named("published")[::-1] if f"{name}.sent" not in done)
        owed = [name for name in unsent if not since or day_of(name) >= since]
        withheld = tuple(filter(self._is_withheld, owed))
        owed = [name for name in owed if name not in withheld]
        # mfactor 1.2 sent simulated ones unasked, and may have been stopped before its receipt. So all are removed.
        return Backlog(
            self.destination.label,
            to_send=tuple(name for name in owed if f"{name}.blocked" not in done),
            to_remove=tuple(name for name in standing.named("withdrawn")[::-1] if f"{name}.removed" not in done),
            failure=read_json(self._failure, SendFailure),
            blocked=tuple(name for name in owed if f"{name}.blocked" in done),
            withheld=withheld,
        )

    def sent(self) -> list[str]:
        """The published deliveries that have arrived, oldest first."""
        done = set(names_in(self._folder))
        return [name for name in self.deliveries.published() if f"{name}.sent" in done]

    def to_recheck(self) -> list[str]:
        """The deliveries whose last check there is older than `recheck_hours`, newest first, less the pruned ones."""
        done, expired = set(names_in(self._folder)), set(self.deliveries.expired())
        receipts = {name: self._receipt(name, "sent") for name in self.sent() if name not in expired}
        receipts |= {name: self._receipt(name, "removed") for name in self.deliveries.withdrawn()}
        limit_s = timedelta(hours=self.destination.recheck_hours).total_seconds()
        return sorted((n for n, path in receipts.items() if path.name in done and age_s(path) > limit_s), reverse=True)

    def state(self, name: str) -> State | None:
        return next((state for state in get_args(State) if self._receipt(name, state).exists()), None)

    def mark(self, name: str, state: State | None) -> None:
        """A receipt is an empty file, whose time is that of the last look."""
        if state:
            self._home.write(self._receipt(name, state), b"")
        for other in set(get_args(State)) - {state}:
            self._receipt(name, other).unlink(missing_ok=True)

    def root_id(self) -> str | None:
        root = read_json(self._root, _KnownRoot, "check that the destination is mounted, and remove it")
        return root.id if root else None

    def save_root(self, root_id: str) -> None:
        self._home.write(self._root, to_json(_KnownRoot(self.destination.url, root_id)).encode())

    def forget_all(self) -> None:
        self._home.discard(self._folder)
        self._root.unlink(missing_ok=True)

    def save_failure(self, reason: str) -> SendFailure:
        earlier = read_json(self._failure, SendFailure)
        failure = SendFailure(
            reason, 1 + (earlier.attempts if earlier else 0), datetime.now(UTC).replace(microsecond=0)
        )
        with suppress(OSError):
            self._home.write(self._failure, to_json(failure).encode(), guarantee="none")
        return failure

    def forget_failure(self) -> None:
        self._failure.unlink(missing_ok=True)

    def _is_withheld(self, name: str) -> bool:
        """One whose report is damaged counts as owed, and sending it fails with that cause."""
        with suppress(MfactorError):
            return not self.destination.simulated and _is_simulated(self.deliveries.folder(name))
        return False

    def _receipt(self, name: str, state: State) -> Path:
        return self._folder / f"{name}.{state}"


@lru_cache(maxsize=2048)
def _is_simulated(folder: Path) -> bool:
    return read_report(folder).simulated

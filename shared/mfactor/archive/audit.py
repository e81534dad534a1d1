"""The append-only log of what operators did, a JSON line each."""

import getpass
import json
import os
import socket
from collections.abc import Collection, Sequence
from contextlib import suppress
from dataclasses import dataclass
from datetime import UTC, datetime
from pathlib import Path

from mfactor.archive.decisions import Action, Decisions, Verb
from mfactor.archive.files import fresh_status, sync
from mfactor.archive.home import Home
from mfactor.archive.quarantine import Quarantine
from mfactor.conversion import converter, to_json
from mfactor.errors import InputError, MfactorError
from mfactor.science.instrument.orbit import DatedEvent

__all__ = ["PROGRAM", "Action", "AuditLog", "Operator", "Verb", "local_user"]

# The operator of what no person has asked for.
PROGRAM = "mfactor"
# About a page. The whole log is read often, and a reason is shown in full.
MAX_REASON_CHARACTERS = 2000


@dataclass(frozen=True)
class Operator:
    """Who acts, and why."""

    who: str
    reason: str

    def __post_init__(self) -> None:
        if not self.reason.strip() or len(self.reason) > MAX_REASON_CHARACTERS:
            raise InputError(f"the reason goes into the audit log; give one of 1 to {MAX_REASON_CHARACTERS} characters")


def local_user() -> str:
    try:
        user = os.environ.get("SUDO_USER") or getpass.getuser()
    except (KeyError, OSError):
        user = f"uid {os.getuid()}"
    return f"{user}@{socket.gethostname()}"


class AuditLog:
    """A copy is written after each action. It reveals a log that was cut short, and restores it."""

    def __init__(self, home: Home) -> None:
        self._home, self._path, self._copy = home, home.root / "audit.jsonl", home.root / "audit.copy.jsonl"
        self._decisions: tuple[object, Decisions] = (None, Decisions.of([]))

    def append(self, verb: Verb, subject: str, operator: Operator, event: DatedEvent | None = None) -> Action:
        return self.append_all(verb, [subject], operator, event)[0]

    def append_all(
        self, verb: Verb, subjects: Sequence[str], operator: Operator, event: DatedEvent | None = None
    ) -> list[Action]:
        """In one write."""
        reason, now = operator.reason.encode(errors="backslashreplace").decode(), datetime.now(UTC)
        actions = [Action(now.replace(microsecond=0), operator.who, verb, name, reason, event) for name in subjects]
        lines = "".join(to_json(action, indent=None) for action in actions).encode()
        # NFS does not make appends atomic, hence the lock.
        with self._home.lock("audit"):
            content = self._restored()
            with self._path.open("ab") as file:
                file.write(lines)
                file.flush()
                os.fsync(file.fileno())
            sync(self._home.root)
            with suppress(OSError):  # The action stands. The next one brings the copy up to date.
                self._home.write(self._copy, content + lines)
        return actions

    def restore(self) -> None:
        with self._home.lock("audit"):
            self._restored()

    def actions(self) -> list[Action]:
        return self._parsed(self._complete_log())

    def decisions(self) -> Decisions:
        version = _version(self._path) or _version(self._copy)
        if version != self._decisions[0]:
            self._decisions = version, Decisions.of(self.actions())
        return self._decisions[1]

    def excluded(self) -> Collection[str]:
        return self.decisions().excluded.keys()

    def _complete_log(self) -> bytes:
        """The copy is read first, as it is written last."""
        copy, log = _content(self._copy), _content(self._path) or b""
        if copy is not None and copy.startswith(log):
            return copy
        if copy is None and log and not log.endswith(b"\n"):
            raise MfactorError(
                f"{self._path} ends within a line, so actions may be lost; restore it, or remove that line",
                code="cut_line",
            )
        if not log.startswith(copy or b""):
            self._parsed(log)
            raise MfactorError(
                f"{self._path} and {self._copy} differ, so one was changed; remove the one that is wrong",
                code="copies_differ",
            )
        # What follows the last line is a write that a full disk cut short. Its action never took place.
        return log[: log.rfind(b"\n") + 1]

    def _restored(self) -> bytes:
        whole, log = self._complete_log(), _content(self._path)
        if (log or b"") != whole:
            if log is None:
                self._home.write(self._path, b"")
            lost = "was cut short, and is restored from its copy" if len(log or b"") < len(whole) else "had half a line"
            Quarantine(self._home).put(
                self._path, f"{self._path.name} {lost}; this is how it was found", keep_original=True
            )
            self._home.write(self._path, whole)
        if _content(self._copy) != whole:
            self._home.write(self._copy, whole)
        return whole

    def _parsed(self, content: bytes) -> list[Action]:
        actions = []
        for number, line in enumerate(content.split(b"\n")[:-1], 1):
            try:
                actions.append(converter.structure(json.loads(line), Action))
            except (ValueError, ExceptionGroup) as error:
                # Skipping it could bring an excluded measurement back in silence.
                raise MfactorError(
                    f"{self._path}: line {number} is damaged; restore or repair it", code="damaged_line"
                ) from error
        return actions


def _content(path: Path) -> bytes | None:
    try:
        return path.read_bytes()
    except FileNotFoundError:
        return None


def _version(path: Path) -> tuple[int, int] | None:
    try:
        status = fresh_status(path)
    except FileNotFoundError:
        return None
    return status.st_size, status.st_mtime_ns

"""The append-only log of what operators did, a JSON line each. Exclusions are read from it."""

import getpass
import json
import os
import socket
from dataclasses import dataclass
from datetime import UTC, datetime
from typing import Literal

from mfactor.archive.files import fresh_status, sync
from mfactor.archive.home import Home
from mfactor.conversion import converter, to_json
from mfactor.errors import InputError, MfactorError

Verb = Literal["redeliver", "release", "exclude", "include", "import"]

MAX_REASON_CHARACTERS = 2000


@dataclass(frozen=True)
class Operator:
    """Who acts, and why."""

    who: str
    reason: str

    def __post_init__(self) -> None:
        if not self.reason.strip() or len(self.reason) > MAX_REASON_CHARACTERS:
            raise InputError(f"the reason goes into the audit log; give one of 1 to {MAX_REASON_CHARACTERS} characters")


@dataclass(frozen=True)
class Action:
    time: datetime
    who: str
    action: Verb
    subject: str
    reason: str
    format: int = 1


def local_user() -> str:
    try:
        user = os.environ.get("SUDO_USER") or getpass.getuser()
    except (KeyError, OSError):
        user = f"uid {os.getuid()}"
    return f"{user}@{socket.gethostname()}"


class AuditLog:
    def __init__(self, home: Home) -> None:
        self._home, self._path = home, home.root / "audit.jsonl"
        self._excluded: tuple[tuple[int, int], frozenset[str]] = ((-1, -1), frozenset())

    def append(self, verb: Verb, subject: str, operator: Operator) -> Action:
        reason = operator.reason.encode(errors="backslashreplace").decode()
        action = Action(datetime.now(UTC).replace(microsecond=0), operator.who, verb, subject, reason)
        # NFS does not make appends atomic, hence the lock.
        with self._home.lock("audit"), self._path.open("a+b") as file:
            file.seek(0)
            content = file.read()
            if not content.endswith(b"\n"):
                # A write that a full disk cut short. Its action never took place.
                file.truncate(content.rfind(b"\n") + 1)
            file.write(to_json(action, indent=None).encode())
            file.flush()
            os.fsync(file.fileno())
        sync(self._home.root)
        return action

    def actions(self) -> list[Action]:
        lines = self._path.read_bytes().split(b"\n")[:-1] if self._path.exists() else []
        actions = []
        for number, line in enumerate(lines, 1):
            try:
                actions.append(converter.structure(json.loads(line), Action))
            except (ValueError, ExceptionGroup) as error:
                # Skipping it could bring an excluded measurement back in silence.
                raise MfactorError(f"{self._path}: line {number} is damaged; restore or repair it") from error
        return actions

    def excluded(self) -> frozenset[str]:
        try:
            status = fresh_status(self._path)
        except FileNotFoundError:
            return frozenset()
        if (version := (status.st_size, status.st_mtime_ns)) != self._excluded[0]:
            latest = {a.subject: a.action for a in self.actions() if a.action in ("exclude", "include")}
            self._excluded = version, frozenset(name for name, verb in latest.items() if verb == "exclude")
        return self._excluded[1]

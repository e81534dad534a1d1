"""What operators did, and what of it still holds."""

from collections.abc import Iterable, Mapping
from dataclasses import dataclass
from datetime import datetime
from typing import Literal

from mfactor.science.instrument.orbit import DatedEvent

Verb = Literal[
    "redeliver", "release", "withdraw", "exclude", "include", "declare", "undeclare", "import", "fit", "accept",
    "revert", "configure", "prune", "dismiss",
]  # fmt: skip


@dataclass(frozen=True)
class Action:
    """`event` is the one that is declared or undeclared. In format 1 every exclusion is of one version, by its id."""

    time: datetime
    who: str
    action: Verb
    subject: str
    reason: str
    event: DatedEvent | None = None
    format: int = 2


@dataclass(frozen=True)
class Decisions:
    """`excluded` is by a measurement's kind and time, which covers all its versions, or by the id of one version."""

    excluded: Mapping[str, Action]
    declared: tuple[DatedEvent, ...]
    released: frozenset[str]
    withdrawn: Mapping[str, Action]

    @classmethod
    def of(cls, actions: Iterable[Action]) -> "Decisions":
        excluded, declared, released, withdrawn = dict[str, Action](), set[DatedEvent](), set[str](), {}
        for action in actions:
            match action.action:
                case "exclude":
                    excluded[action.subject] = action
                case "include":
                    excluded.pop(action.subject, None)
                case "declare" if action.event:
                    declared.add(action.event)
                case "undeclare" if action.event:
                    declared.discard(action.event)
                case "release":
                    released.add(action.subject)
                case "withdraw":
                    withdrawn[action.subject] = action
        return cls(excluded, tuple(sorted(declared)), frozenset(released), withdrawn)

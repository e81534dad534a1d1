"""The parts of every message to an operator: its tone, its size, and what can be done about it."""

import re
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass, field
from datetime import date, datetime
from math import inf
from typing import Literal
from urllib.parse import urlencode

from mfactor.science.delivery.causes import Cause
from mfactor.science.delivery.verdict import Finding, Grade

# "bad" needs a person now, "warn" needs a look, "good" needs nothing, and "plain" only informs.
Tone = Literal["bad", "warn", "good", "plain"]
TONES: tuple[Tone, ...] = ("bad", "warn", "good", "plain")
GRADE_TONES: dict[Grade, Tone] = {"hold": "bad", "warning": "warn", "note": "plain", "fact": "plain"}
_NAME = re.compile(r"(?<![\w./-])[a-z]+(_[a-z]+)+(?![\w/-]|\.\w)")
_MEASUREMENT = re.compile(
    r"(?P<version>the correction )?(?<![\w./-])state(?P<state>\d+)_(?P<time>\d{8}T\d{6})(_[0-9a-f]{16})?"
    r"( of \d{4}-\d\d-\d\d)?(?![\w/-]|\.\w)"
)


@dataclass(frozen=True)
class Button:
    """It opens the dialog of an action, which says what that will do."""

    text: str
    action: str
    arguments: Mapping[str, object] = field(default_factory=dict)
    is_primary: bool = False

    @property
    def address(self) -> str:
        return f"actions/{self.action}?{urlencode(self.arguments, doseq=True)}"


@dataclass(frozen=True)
class Link:
    """`address` is relative to the console's root."""

    text: str
    address: str


@dataclass(frozen=True)
class Line:
    text: str
    tone: Tone = "plain"


@dataclass(frozen=True)
class Notice:
    """`error` is the relative one that processors could get, with `inf` for any size. `commands` are for a shell.

    `change` is the largest that an action would make to the correction.
    """

    tone: Tone
    title: str
    lines: Sequence[Line] = ()
    error: float | None = None
    causes: Sequence[str] = ()
    buttons: Sequence[Button] = ()
    links: Sequence[Link] = ()
    commands: Sequence[str] = ()
    change: float | None = None


def lines(texts: Iterable[str], most: int = 3) -> list[Line]:
    shown = list(texts)
    if len(shown) > most:
        shown[most - 1 :] = [f"{shown[most - 1]} (and {len(shown) - most:,} more)"]
    return list(map(Line, shown))


def largest_error(findings: Iterable[Finding]) -> float | None:
    """None if they state none, as those of older deliveries do."""
    return max((finding.harm.rank[1] for finding in findings if finding.check != "earlier"), default=None) or None


def day_text(day: date) -> str:
    return f"{day.day} {day:%b %Y}"


def percent(share: float) -> str:
    return f"{100 * share:.2f}\N{NO-BREAK SPACE}%" if share < inf else "any size"


def in_words(text: str) -> str:
    """Ids of measurements, and names like `instrument_model`, as a person would say them. Files keep their names."""

    def spoken(match: re.Match[str]) -> str:
        try:
            time = datetime.fromisoformat(match["time"])
        except ValueError:
            return match[0]
        return "a correction" if match["version"] else f"state {match['state']} of {day_text(time)} at {time:%H:%M}"

    return _NAME.sub(lambda name: name[0].replace("_", " "), _MEASUREMENT.sub(spoken, text))


def cause_text(cause: Cause) -> str:
    """The id of its measurement is in the cause's command."""
    return in_words(cause.explanation)


def label(name: str) -> str:
    """Three letters at the start are an abbreviation."""
    first, *others = name.split("_")
    return " ".join([first.upper() if len(first) == 3 else first, *others])


def counted(count: int, noun: str, plural: str = "") -> str:
    return f"{count:,} {noun if count == 1 else plural or noun + 's'}"

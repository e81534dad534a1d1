"""The one type that every check returns, and the one function that turns findings into a verdict."""

from collections.abc import Hashable, Iterable, Mapping
from dataclasses import dataclass, replace
from datetime import date
from math import inf
from typing import Literal

from mfactor.science import constants as const
from mfactor.science.delivery.causes import Cause, Topic

Outcome = Literal["publish", "warn", "hold"]
Grade = Literal["hold", "warning", "note", "fact"]
GRADES: tuple[Grade, ...] = ("hold", "warning", "note", "fact")


@dataclass(frozen=True)
class Harm:
    """How large a relative error a finding could put into what a processor gets, and where.

    `error` is None if nothing bounds it. `limit` is the channel's at that place, or None in a pixel that has none.
    """

    error: float | None
    limit: float | None = None
    path: str | None = None
    where: str | None = None
    wavelength_nm: float | None = None
    day: date | None = None

    @property
    def is_beyond_limit(self) -> bool:
        return self.error is None or (self.limit is not None and self.error >= self.limit)

    @property
    def size(self) -> float:
        return inf if self.error is None else self.error

    @property
    def rank(self) -> tuple[bool, float]:
        return self.is_beyond_limit, self.size

    def __str__(self) -> str:
        place = (self.path, self.where, self.wavelength_nm and f"{self.wavelength_nm:.1f} nm", self.day)
        size = "any size" if self.error is None else f"{self.error:.2%}"
        return size + (f" ({', '.join(map(str, filter(None, place)))})" if any(place) else "")


# A finding that changes no file, and one whose error nothing bounds.
HARMLESS, UNBOUNDED = Harm(0.0), Harm(None)


@dataclass(frozen=True)
class Finding:
    """`check` names the kind, and `what` says it in words.

    `standing` marks a limit of the set-up, such as a stand-in: a fact, unless it is beyond the channel's limit.
    `lasting` is the topic of a finding that will not go away by itself, and that a release therefore covers.
    `judge` sets `grade`, and `released_error` if such a release applies.
    """

    check: str
    what: str
    harm: Harm
    cause: Cause | None = None
    standing: bool = False
    lasting: Topic | None = None
    grade: Grade = "note"
    released_error: float | None = None

    @property
    def identity(self) -> Hashable:
        """The same for one finding in two drafts, whatever its size and its words."""
        return self.lasting or (self.check, self.harm.path, self.harm.where, self.cause and self.cause.subject)

    def __str__(self) -> str:
        text = "as released before: " * (self.released_error is not None) + self.what
        needs_no_size = not self.harm.error or self.check in _SIZE_IN_WORDS
        return text if needs_no_size else f"{text}; the error could be {self.harm}"


# The findings of these checks state their size themselves.
_SIZE_IN_WORDS = ("content", "correction", "basis", "uncertainty")


CheckInput = Literal[
    "adopted_file",
    "cleaned_spectra",
    "earlier_delivery",
    "earlier_thicknesses",
    "fit",
    "instrument_model",
    "lone_reference",
    "running_estimate",
    "single_files",
    "solar_activity",
    "spectra",
    "stated_uncertainty",
    "three_paths",
    "version_8",
]


@dataclass(frozen=True)
class CheckRun:
    """A check has run, unless it `lacks` an input and was skipped for that."""

    name: str
    lacks: CheckInput | None


@dataclass(frozen=True)
class Verdict:
    """The findings are graded, and the worst comes first."""

    outcome: Outcome
    findings: tuple[Finding, ...]

    def graded(self, grade: Grade) -> tuple[Finding, ...]:
        return tuple(finding for finding in self.findings if finding.grade == grade)

    @property
    def causes(self) -> tuple[Cause, ...]:
        return causes_of(self.graded("hold"))


def causes_of(findings: Iterable[Finding]) -> tuple[Cause, ...]:
    """Each once. One that is known replaces those that are not."""
    causes: dict[str, Cause] = {}
    for cause in filter(None, (finding.cause for finding in findings)):
        causes.setdefault(cause.subject, cause)
    return tuple(cause for cause in causes.values() if cause.kind != "unknown") or tuple(causes.values())


def judge(findings: Iterable[Finding], released: Mapping[Topic, float] | None = None) -> Verdict:
    """`released` has the error of each lasting finding that an operator has released."""
    graded = sorted((_graded(finding, released or {}) for finding in findings), key=_order)
    grades = {finding.grade for finding in graded}
    return Verdict("hold" if "hold" in grades else "warn" if "warning" in grades else "publish", tuple(graded))


def _graded(finding: Finding, released: Mapping[Topic, float]) -> Finding:
    """ATBD eq. 47."""
    harm = finding.harm
    if harm.is_beyond_limit:
        accepted = released.get(finding.lasting) if finding.lasting else None
        if accepted is not None and (harm.error or 0.0) <= const.RELEASE_GROWTH * accepted:
            return replace(finding, grade="warning", released_error=accepted)
        return replace(finding, grade="hold")
    if finding.standing:
        return replace(finding, grade="fact")
    is_large = harm.size >= min(const.WARNING_ERROR, const.WARNING_SHARE * (harm.limit or inf))
    return replace(finding, grade="warning" if is_large else "note")


def _order(finding: Finding) -> tuple[int, float]:
    """Holds keep the order of their checks, which begins with the delivery document's."""
    return GRADES.index(finding.grade), -inf if finding.grade == "hold" else -finding.harm.size

"""What a delivery is today. Every page, and a delivery's own document, takes its state from here."""

from collections.abc import Iterable
from dataclasses import dataclass, replace
from datetime import date, datetime
from typing import NamedTuple

from mfactor.archive.deliveries import Deliveries, day_of, processing_time_of
from mfactor.archive.report import REPORT, Report
from mfactor.errors import MfactorError
from mfactor.pipeline.outdated import Affected
from mfactor.science.delivery.calendar import WEEK
from mfactor.views.console.notice import Tone, cause_text, largest_error, percent


class State(NamedTuple):
    tone: Tone
    word: str
    sentence: str


# By the verdict of a delivery that is published, or else by its status.
_AS_MADE = {
    "publish": State(
        "good", "Published", "All channels are within their limits. The delivery is published and can be used"
    ),
    "warn": State("warn", "Warning", "This delivery is published with a warning"),
    "hold": State("warn", "Released", "This delivery was held, and an operator released it"),
    "held": State("bad", "Held", "This delivery is held and must not be used"),
    "withdrawn": State("bad", "Withdrawn", "This delivery is withdrawn and must not be used"),
}
_OVERTAKEN = {
    "published": State("plain", "Replaced", "This delivery is replaced, and processors no longer take its files"),
    "held": State("plain", "Was held", "This delivery was held and never published. A later one has overtaken it"),
    "withdrawn": _AS_MADE["withdrawn"]._replace(tone="plain"),
}
_DAMAGED = State("bad", "Damaged", f"Its {REPORT} cannot be read")


@dataclass(frozen=True)
class Listed:
    """`report` is None if it is damaged. `remarks` say why it has its state, the most telling first."""

    name: str
    state: State
    report: Report | None = None
    error: float | None = None
    remarks: tuple[str, ...] = ()
    changed_inputs: tuple[str, ...] = ()
    replaced_by: str | None = None

    @property
    def day(self) -> date:
        return day_of(self.name)

    @property
    def processing_time(self) -> datetime:
        return processing_time_of(self.name)

    @property
    def can_be_mended(self) -> bool:
        return self.state not in (*_OVERTAKEN.values(), _AS_MADE["withdrawn"])


def state_of(report: Report) -> State:
    """By the report alone, which cannot know what has come after it."""
    state = _AS_MADE[report.verdict if report.status == "published" else report.status]
    if state is _AS_MADE["warn"] and report.error:
        return state._replace(sentence=f"{state.sentence}: it could be off by {percent(report.error)}")
    return state


def listed(
    deliveries: Deliveries,
    first: date = date.min,
    last: date = date.max,
    most: int | None = None,
    affected: Iterable[Affected] = (),
) -> list[Listed]:
    """Newest first."""
    standing, outdated = deliveries.standing(), {other.delivery: other for other in affected}
    in_use = standing.current
    unanswered = {*standing.awaiting_decision, *standing.unreplaced.values()}

    def today(name: str) -> Listed:
        try:
            row = _as_made(deliveries.report(name))
        except (MfactorError, OSError):
            return Listed(name, _DAMAGED, remarks=(_DAMAGED.sentence,))
        if name == (current := in_use.get(row.day, "")):
            return _outdated(row, outdated[name]) if name in outdated else row
        if name in unanswered:
            return row
        return replace(row, state=_OVERTAKEN[standing.states[name]], replaced_by=current if current > name else None)

    return list(map(today, [name for name in reversed(list(standing.states)) if first <= day_of(name) <= last][:most]))


def doubted(deliveries: Deliveries, first: date, last: date) -> dict[str, str]:
    """What the deliveries around these days have found wrong with single measurements, by their state and time."""
    reports = (row.report for row in listed(deliveries, first, last + 2 * WEEK)[::-1] if row.report)
    return {
        name: finding.what
        for report in reports
        for finding in report.findings
        if finding.cause and finding.cause.code in ("outlier", "suspect", "frozen")
        for name in (finding.cause.subject, *(name for remedy in finding.cause.remedies for name in remedy.subjects))
    }


def _as_made(report: Report) -> Listed:
    findings = report.graded("hold") or report.graded("warning")
    remarks = (
        *(action.reason for action in report.actions[-1:] if action.action != "redeliver"),
        *map(cause_text, report.causes),
        *(finding.what for finding in findings),
    )
    return Listed(report.name, state_of(report), report, largest_error(findings), remarks)


def _outdated(row: Listed, affected: Affected) -> Listed:
    tone: Tone = "plain" if affected.is_harmless and row.state.tone == "good" else "warn"
    sentence = "This delivery is outdated, as its inputs have changed" + f": {affected.amount}" * affected.is_computed
    error = max(row.error or 0, abs(affected.largest.change)) if affected.largest else row.error
    state = State(tone, "Outdated", sentence)
    return replace(row, state=state, error=error, remarks=affected.causes, changed_inputs=affected.causes)

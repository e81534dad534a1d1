"""Deliveries as the rows of a list."""

from collections.abc import Collection, Iterable
from dataclasses import dataclass, replace
from datetime import date, datetime

from mfactor.archive.deliveries import Deliveries, day_of, processing_time_of
from mfactor.archive.report import REPORT, DeliveredDay, Report
from mfactor.errors import MfactorError
from mfactor.pipeline.outdated import Affected
from mfactor.science.delivery.calendar import WEEK
from mfactor.views.console.notice import Tone, cause_text, largest_error

_OVERTAKEN = {
    "published": ("Replaced", "This delivery is replaced, and processors no longer take its files."),
    "held": ("Was held", "This delivery was held and never published. A later one has overtaken it."),
}


@dataclass(frozen=True)
class Listed:
    """`word` is its state. It has a tone only while it matters: not once another has taken its place.

    `since` says what has become of it, where its own verdict no longer tells the truth.
    """

    name: str
    status: str
    tone: Tone
    word: str
    error: float | None = None
    remark: str = ""
    days: tuple[DeliveredDay, ...] = ()
    days_used: frozenset[date] = frozenset()
    since: str = ""

    @property
    def day(self) -> date:
        return day_of(self.name)

    @property
    def processing_time(self) -> datetime:
        return processing_time_of(self.name)


def listed(
    deliveries: Deliveries,
    first: date = date.min,
    last: date = date.max,
    most: int | None = None,
    affected: Iterable[Affected] = (),
) -> list[Listed]:
    """Newest first. One that is damaged is listed as that."""
    standing = deliveries.standing()
    statuses, waiting, in_use = standing.states, set(standing.awaiting_decision), standing.current
    rows, outdated = [], {found.delivery: found for found in affected}
    for name in [name for name in list(statuses)[::-1] if first <= day_of(name) <= last][:most]:
        try:
            row = _row(deliveries.report(name))
        except (MfactorError, OSError):
            row = Listed(name, statuses[name], "bad", "Damaged", remark=f"its {REPORT} cannot be read")
        row = _in_its_place(row, in_use.get(row.day), waiting)
        rows.append(_outdated(row, outdated[name]) if name in outdated and name == in_use.get(row.day) else row)
    return rows


def doubted(deliveries: Deliveries, first: date, last: date) -> dict[str, str]:
    """What the deliveries around these days have found wrong with single measurements, by their state and time."""
    rows = (row for row in listed(deliveries, first, last + 2 * WEEK)[::-1] if row.word != "Damaged")
    findings = (finding for row in rows for finding in deliveries.report(row.name).findings)
    return {
        name: finding.what
        for finding in findings
        if finding.cause and finding.cause.code in ("outlier", "suspect", "frozen")
        for name in (finding.cause.subject, *(name for remedy in finding.cause.remedies for name in remedy.subjects))
    }


def state_of(report: Report) -> tuple[Tone, str]:
    if report.status != "published":
        return "bad", report.status.capitalize()
    states: dict[str, tuple[Tone, str]] = {"hold": ("warn", "Released"), "warn": ("warn", "Warning")}
    return states.get(report.verdict, ("good", "Published"))


def _in_its_place(row: Listed, in_use: str | None, waiting: Collection[str]) -> Listed:
    if row.word == "Damaged" or row.name == in_use or row.name in waiting or (row.status == "withdrawn" and not in_use):
        return row
    if row.status == "withdrawn":
        return replace(row, tone="plain")
    word, since = _OVERTAKEN[row.status]
    return replace(row, tone="plain", word=word, since=since)


def _outdated(row: Listed, affected: Affected) -> Listed:
    tone: Tone = "plain" if affected.is_harmless and row.tone == "good" else "warn"
    error = max(row.error or 0, abs(affected.largest.change)) if affected.largest else row.error
    since = (
        "This delivery is outdated, as its inputs have changed" + f": {affected.amount}" * affected.is_computed + "."
    )
    return replace(row, tone=tone, word="Outdated", error=error, remark=affected.causes[0], since=since)


def _row(report: Report) -> Listed:
    findings = report.graded("hold") or report.graded("warning")
    remarks = [
        *(action.reason for action in report.actions[-1:] if action.action != "redeliver"),
        *map(cause_text, report.causes),
        *(finding.what for finding in findings),
    ]
    used = report.provenance.days
    error, remark = largest_error(findings), "".join(remarks[:1])
    return Listed(report.name, report.status, *state_of(report), error, remark, report.days, used)

"""The gate, for one day of a data set. A week before in the same set takes the place of the previous delivery."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from datetime import date, timedelta

from mfactor.archive.deliveries import Deliveries
from mfactor.archive.measurements import Archive
from mfactor.pipeline.gate import key_data, references, versions
from mfactor.pipeline.gate.checklist import Checklist
from mfactor.pipeline.gate.comparison import compare, move_findings
from mfactor.pipeline.gate.distance import check_distance
from mfactor.pipeline.gate.draft import CHANGE_CHECKS, MOVE_CHECKS, is_accepted_change
from mfactor.pipeline.gate.evidence import Evidence
from mfactor.pipeline.gate.gaps import check_gaps
from mfactor.pipeline.gate.innovations import check_anomalies
from mfactor.pipeline.gate.pixels import check_clipping
from mfactor.pipeline.gate.products import DayProducts, check_finite
from mfactor.pipeline.gate.uncertainty import check_uncertainty
from mfactor.pipeline.gate.version_8 import check_version_8
from mfactor.science import constants as const
from mfactor.science.delivery.calendar import WEEK
from mfactor.science.delivery.causes import Topic
from mfactor.science.delivery.verdict import Finding, Verdict, judge
from mfactor.science.instrument.keydata import Instrument
from mfactor.science.track.screening import Anomaly


@dataclass(frozen=True)
class Accepted:
    """What operators have vouched for: lasting findings up to an error, and spans in which the files may move."""

    released: dict[Topic, float]
    changes: tuple[tuple[date, date, str], ...]

    @classmethod
    def of(cls, instrument: Instrument, deliveries: Deliveries) -> "Accepted":
        settling, released = timedelta(days=const.ICE_SETTLING_DAYS), dict[Topic, float]()
        changes = [(first, last + settling, str(event)) for first, last, event in instrument.decontaminations]
        changes += [(e.first_day,) * 2 + (str(e),) for e in instrument.keydata.dated_events if e.kind == "gain_change"]
        standing = deliveries.standing()
        for report in map(deliveries.report, sorted(standing.decisions.released & {*standing.current.values()})):
            # The release of one step says nothing of another.
            for topic, error in (pair for pair in report.released.items() if pair[0].code not in CHANGE_CHECKS):
                released[topic] = max(error, released.get(topic, 0.0))
            if is_accepted_change(report.findings) or MOVE_CHECKS & {
                finding.check for finding in report.graded("hold")
            }:
                changes.append((report.day - WEEK, report.day, f"release of {report.name}"))
        return cls(released, tuple(changes))

    def change_between(self, before: date, day: date) -> str | None:
        return next((why for first, last, why in self.changes if first <= day and before <= last), None)


def findings_of_inputs(evidence: Evidence, archive: Archive) -> list[Finding]:
    """Of the references, the tables and the measurements as a whole. Any day of a part gives them."""
    return [
        *versions.check_versions(evidence, archive, is_first=False),
        *versions.check_simulated(evidence),
        *check_distance(evidence),
        *references.check_angles(evidence),
        *references.check_residuals(evidence),
        *references.check_reference_hits(evidence),
        *references.check_levels(evidence),
        *references.check_pmds(evidence),
    ]


def day_verdict(evidence: Evidence, products: DayProducts, accepted: Accepted, of_inputs: Sequence[Finding]) -> Verdict:
    day, outlook = evidence.plan.day, evidence.outlook
    findings = [
        *check_finite(evidence, [products]),
        *move_findings(Checklist(evidence), compare(evidence)),
        # The others speak of a week, and their harm is this day's uncertainty.
        *(finding for finding in check_gaps(evidence) if finding.harm.error is None),
        *check_uncertainty(evidence),
        *key_data.check_misfit(evidence),
        *key_data.check_stand_ins(evidence),
        *check_clipping(evidence),
        *(check_version_8(evidence) if "v8" in products.files else ()),
        *(f for f in of_inputs if f.check != "version" or abs((f.harm.day or day) - day) <= WEEK),
    ]
    if anomalies := tuple(anomaly for anomaly in outlook.anomalies if _concerns(anomaly, day)):
        findings += check_anomalies(replace(evidence, outlook=replace(outlook, anomalies=anomalies)))
    if why := accepted.change_between(evidence.before.day, day):
        findings = [_explained(f, why) if f.check in MOVE_CHECKS | CHANGE_CHECKS else f for f in findings]
    return judge(findings, accepted.released)


def _concerns(anomaly: Anomaly, day: date) -> bool:
    """A step concerns the week that it moves against the week before. What follows it is followed by the estimate."""
    if anomaly.kind == "reference":
        return True
    last = anomaly.first_day + WEEK - timedelta(days=1) if anomaly.is_step else anomaly.last_day
    return anomaly.first_day <= day and (day <= last or (anomaly.is_open and not anomaly.is_step))


def _explained(finding: Finding, why: str) -> Finding:
    return replace(finding, what=f"{finding.what}, with the {why}", harm=replace(finding.harm, limit=None))

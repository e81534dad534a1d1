"""The cause of a change that holds a delivery. See ATBD section 13."""

from collections.abc import Iterator, Sequence
from dataclasses import replace
from datetime import date, timedelta
from math import inf

from mfactor.pipeline.gate.checklist import Need, check
from mfactor.pipeline.gate.evidence import Evidence
from mfactor.pipeline.gate.limits import worst
from mfactor.science import constants as const
from mfactor.science.delivery.causes import RELEASE, Cause, Remedy
from mfactor.science.delivery.correction_check import log_changes
from mfactor.science.delivery.offset import constant_offset
from mfactor.science.delivery.verdict import Finding
from mfactor.science.instrument.profile import PathName

# These find a fault of the inputs itself. The others see what one does.
ROOT_CHECKS = ("basis", "version", "distance")


def with_causes(evidence: Evidence, changes: Sequence[Finding], others: Sequence[Finding]) -> Iterator[Finding]:
    """Give the changes that hold their causes. One of the `others` lends its own, if it is large enough."""
    for change in changes:
        if not change.harm.is_beyond_limit:
            yield change
            continue
        path = change.harm.path and evidence.profile.residual_path(change.harm.path)
        related = [finding for finding in others if _accounts_for(finding, change, evidence.served_by(path))]
        cause = (
            next((finding.cause for finding in related if finding.check in ROOT_CHECKS), None)
            or recent_decontamination(evidence)
            or next((finding.cause for finding in related if finding.check not in ("suspect", "unused")), None)
            or change.cause
            or _real_or_unknown(evidence, path)
        )
        yield replace(change, cause=cause)


def with_root_cause(symptoms: Sequence[Finding], others: Sequence[Finding]) -> Iterator[Finding]:
    """A fault of the inputs upsets the fits and the series too. If it is large enough, it is their cause as well.

    A standing fact, such as a model's renewal, is no fault.
    """
    roots = [f for f in others if f.check in ROOT_CHECKS and f.harm.size >= const.WARNING_ERROR and _is_open(f)]
    root = max(roots, key=lambda finding: finding.harm.size, default=None)
    for symptom in symptoms:
        is_explained = root and (root.harm.is_beyond_limit or root.harm.size >= const.BLAMED_SHARE * symptom.harm.size)
        yield replace(symptom, cause=root.cause) if root and is_explained and _is_open(symptom) else symptom


def _is_open(finding: Finding) -> bool:
    return not finding.standing or finding.harm.is_beyond_limit


def _has_adopted_file(evidence: Evidence) -> bool:
    baseline = evidence.baseline
    return baseline.kind == "adopted" and abs(baseline.day - evidence.outlook.week_before.day) <= timedelta(days=1)


@check("offset", Need("adopted_file", _has_adopted_file))
def check_offset(evidence: Evidence) -> Iterator[Finding]:
    """Another system's file, beside our own values of its day."""
    baseline, ours = evidence.baseline, evidence.outlook.week_before
    mfactors = {path: values.end_to_end for path, values in ours.paths.items()}
    if offset := constant_offset(mfactors, evidence.before.mfactors, evidence.profile):
        what, remedies = f"{baseline.file} {offset}", (Remedy("set_scaling_day"), RELEASE)
        cause = Cause("configuration", baseline.day, "timeline.scaling_day", "other_scale", remedies, what)
        computed, limits = evidence.processor.of_values(ours).corrections, evidence.limits
        moves = log_changes(computed, evidence.before.corrections, evidence.processor.lit, evidence.profile)
        harm = worst(
            limits.harm(path, limits.above_noise(path, move), ours.day, where) for (path, where), move in moves
        )
        yield Finding("basis", what, harm, cause)


def _accounts_for(finding: Finding, change: Finding, paths: Sequence[PathName]) -> bool:
    """It must be a share of the change's excess too, or the real loss of a long gap would get its cause."""
    excess = (change.harm.error or 0.0) - (change.harm.limit or 0.0)
    limit = max(min(finding.harm.limit or inf, change.harm.limit or inf), excess)
    is_of_all_paths = finding.cause and finding.cause.subject == "gain"
    is_there = finding.check == "basis" or is_of_all_paths or finding.harm.path in (None, *paths)
    return bool(finding.cause) and not finding.standing and is_there and finding.harm.size >= const.BLAMED_SHARE * limit


def recent_decontamination(evidence: Evidence) -> Cause | None:
    for first, last, event in evidence.instrument.decontaminations:
        if first <= evidence.plan.day and evidence.baseline.day - timedelta(days=const.ICE_SETTLING_DAYS) <= last:
            return Cause("instrument", evidence.plan.day, "decontamination", "decontamination", (RELEASE,), str(event))
    return None


def pmd_cause(name: str, day: date) -> Cause:
    return Cause("measurement", day, name, "pmd", (Remedy("correct_files"), RELEASE))


def _real_or_unknown(evidence: Evidence, path: PathName | None) -> Cause:
    day, since = evidence.plan.day, evidence.baseline.day
    recent = [observation for observation in evidence.series(path or "") if observation.time.date() > since]
    is_measured = all(observation.missing is None or not observation.missing.size for observation in recent)
    if (count := len(recent)) >= const.MIN_CONFIRMATIONS and is_measured:
        seen = f"the {count} measurements of the {path} path"
        return Cause("instrument", day, f"change of {path}", "real_change", (RELEASE,), seen, since=since)
    return Cause("unknown", day, "change", "unexplained", (Remedy("look", day=since), RELEASE))

"""Findings of a delivery's days against the previous delivery day."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass

import numpy as np

from mfactor.archive.report import ContentCheck
from mfactor.arrays import Floats
from mfactor.pipeline.gate.causes import pmd_cause
from mfactor.pipeline.gate.checklist import Checklist, Need, check
from mfactor.pipeline.gate.evidence import Evidence
from mfactor.pipeline.gate.limits import worst
from mfactor.pipeline.gate.processor import Applied
from mfactor.science import constants as const
from mfactor.science.delivery.check import Mfactors, content_check, ratios
from mfactor.science.delivery.correction_check import END_TO_END, PMD, Move, largest_moves, nearest_limit
from mfactor.science.delivery.verdict import Finding, Harm


@dataclass(frozen=True, eq=False)
class Comparison:
    """`ratio` is the content check's, for its plot."""

    ratio: Mfactors
    content: ContentCheck
    moves: tuple[Move, ...]


def compare(evidence: Evidence) -> Comparison:
    days, before = evidence.days, evidence.before
    profile, ratio = evidence.profile, ratios([day.mfactors for day in days], before.mfactors)
    channels = content_check(ratio, profile)
    content = ContentCheck(all(channel.passed for channel in channels), evidence.baseline, channels)
    pairs = {day.day: (day.corrections, before.corrections) for day in days}
    moves = largest_moves(pairs, evidence.processor.lit, evidence.limits.by_path, profile)
    return Comparison(ratio, content, moves)


def move_findings(checklist: Checklist, comparison: Comparison) -> list[Finding]:
    run = checklist.run
    return [*run(check_content, comparison.content), *run(check_correction, comparison.moves), *run(check_thicknesses)]


@check("content")
def check_content(evidence: Evidence, content: ContentCheck) -> Iterator[Finding]:
    for channel in content.channels:
        for path, name in evidence.profile.delivered.items():
            if (ratio := channel.max_ratio[name]) is None or ratio >= channel.limit:
                what = (
                    "the ratio is not a positive finite number"
                    if ratio is None
                    else f"ratio {ratio:.4f} exceeds the limit {channel.limit:.4f}"
                )
                harm = Harm(ratio and ratio - 1, channel.limit - 1, path, channel.name)
                yield Finding("content", f"{channel.name}, {name}: {what}", harm)


@check("correction")
def check_correction(_: Evidence, moves: Sequence[Move]) -> Iterator[Finding]:
    for path in dict.fromkeys(move.path for move in moves):
        move = nearest_limit(move for move in moves if move.path == path)
        if move.harm.is_beyond_limit:
            what = f"on {move.day} the correction moves by {move}, beyond the limit of {move.limit:.2%}"
            cause = pmd_cause(move.where, move.day) if move.where.startswith(PMD) else None
            yield Finding("correction", what, move.harm, cause)


def _has_thicknesses(evidence: Evidence) -> bool:
    return evidence.before.thickness_nm is not None and evidence.before.uncertainty_nm is not None


@check("thickness", Need("earlier_thicknesses", _has_thicknesses))
def check_thicknesses(evidence: Evidence) -> Iterator[Finding]:
    """The residuals make up for a thickness at the measured angles, so its harm is what it does at the others."""
    days, before = evidence.days, evidence.before
    assert before.thickness_nm is not None and before.uncertainty_nm is not None
    for number, surface in enumerate(evidence.profile.surfaces):
        old, jumps = before.thickness_nm[number], []
        for day in days:
            if day.thickness_nm is not None and day.uncertainty_nm is not None:
                sigma = np.hypot(before.uncertainty_nm[number], day.uncertainty_nm[number])
                allowed = evidence.settings.max_thickness_jump_nm + const.THICKNESS_JUMP_SIGMAS * sigma
                if abs(day.thickness_nm[number] - old) > allowed:
                    jumps.append((day, day.thickness_nm))
        if jumps:
            day, new_nm = max(jumps, key=lambda jump: abs(jump[1][number] - old))
            old_nm = np.where(np.arange(new_nm.size) == number, old, new_nm)
            what = f"by {day.day} the thickness on {surface} jumps from {old:.2f} to {new_nm[number]:.2f} nm"
            yield Finding("thickness", what, worst(_across_scan(evidence, day, new_nm, old_nm)))


def _across_scan(evidence: Evidence, day: Applied, new_nm: Floats, old_nm: Floats) -> Iterator[Harm]:
    profile, scanner = evidence.profile, evidence.plan.support.model.detector.scanner.on(day.day)
    for path in profile.delivered:
        source, scan = profile.residual_path(path), profile.scan(path)
        models = [scanner.path(source, evidence.series(source)[-1].angles), *(scanner.path(path, at) for at in scan)]
        measured, *others = (np.log(model.throughput(new_nm) / model.throughput(old_nm)) for model in models)
        for angles, change in zip(scan, others, strict=True) if len(scan) > 1 or path != source else ():
            error = np.where(evidence.processor.lit[path], change - measured, np.nan)
            yield evidence.limits.harm(path, error, day.day, str(angles) or END_TO_END)

"""Findings about measurements of which the archive has more than one version, or of more than one origin."""

from collections.abc import Iterator
from dataclasses import replace
from datetime import timedelta

import numpy as np

from mfactor.archive.measurements import Archive, slot_of
from mfactor.arrays import Floats
from mfactor.pipeline.gate.checklist import Need, check
from mfactor.pipeline.gate.evidence import Evidence
from mfactor.pipeline.gate.limits import worst
from mfactor.science import constants as const
from mfactor.science.delivery.causes import RELEASE, Cause, Remedy, Topic
from mfactor.science.delivery.verdict import HARMLESS, UNBOUNDED, Finding, Harm
from mfactor.science.instrument.measurement import Measurement
from mfactor.science.observe.observation import Observation


# The versions of a table say which corrects which, and each brings its own reference.
@check("versions", Need("single_files", lambda evidence: not evidence.profile.series))
def check_versions(evidence: Evidence, archive: Archive, is_first: bool) -> Iterator[Finding]:
    """A recalibration cancels only if the reference has it too. A correction is trusted if it fits its neighbours."""
    profile, model = evidence.profile, evidence.plan.support.model
    first = evidence.days[0].day - timedelta(days=evidence.plan.support.method.timeline.trend_days)
    reference_versions = {
        state: _difference(evidence, archive, reference) for state, reference in model.references.items()
    }
    for path in profile.measured:
        series = [
            observation
            for observation in evidence.series(path)
            if first - const.NEIGHBOUR_GAP <= observation.time.date()
        ]
        series = [observation for observation in series if observation.time.date() != profile.reference_day]
        differing = {
            observation: pair for observation in series if (pair := _difference(evidence, archive, observation))
        }
        harms = {}
        for observation, (_, difference) in differing.items():
            difference = difference - (reference_versions[observation.state] or ("", 0.0))[1]
            is_open = observation.time.date() >= first and not _fits_better(
                observation, difference, set(series) - differing.keys()
            )
            harms[observation] = _harm(evidence, observation, difference) if is_open else HARMLESS
        if harms:
            yield _state_finding(harms, {observation: other for observation, (other, _) in differing.items()})
        elif is_first and series and (pair := reference_versions[series[-1].state]):
            name = evidence.reference_id(series[-1].state)
            cause = Cause(
                "measurement", profile.reference_day, name, "two_versions", (Remedy("exclude_version", pair[:1]),)
            )
            what = f"the reference {name} is used in place of {pair[0]}, which differs"
            topic = Topic("reference_versions", slot_of(name))
            yield Finding("version", what, _harm(evidence, series[-1], pair[1]), cause, lasting=topic)


@check("simulated")
def check_simulated(evidence: Evidence) -> Iterator[Finding]:
    support = evidence.plan.support
    origins = {day.simulated for day in support.days if day.observations}
    if len(origins | {reference.simulated for reference in support.model.references.values()}) > 1:
        cause = Cause("configuration", evidence.plan.day, "simulated", "simulated", (Remedy("exclude_simulated"),))
        yield Finding("version", "simulated and real measurements are mixed", UNBOUNDED, cause)


def _difference(evidence: Evidence, archive: Archive, used: Observation | Measurement) -> tuple[str, Floats] | None:
    """The id of the version that differs most from the one in use, and ln(that in use / that one) by pixel."""
    versions = archive.versions(Measurement.instrument, f"state{used.state}", used.time)
    if len(versions) < 2:
        return None
    newest, *others = (archive.load(entry, Measurement) for entry in versions)
    lit, ratios = evidence.plan.support.model.cleaned_references[used.state].lit, []
    for entry, other in zip(versions[1:], others, strict=True):
        if (other.radiometric, other.simulated) == (newest.radiometric, newest.simulated):
            usable = lit & evidence.instrument.healthy_pixels(newest) & evidence.instrument.healthy_pixels(other)
            with np.errstate(all="ignore"):
                ratio = np.log(np.where(usable, newest.signal / other.signal, 1.0))
            ratios.append((entry.id, np.nan_to_num(ratio, posinf=0.0, neginf=0.0)))
    return max(ratios, key=lambda pair: np.abs(pair[1]).sum(), default=None)


def _fits_better(observation: Observation, difference: Floats, single: set[Observation]) -> bool:
    """Whether the version in use is the nearer to the measurements beside it that have only one."""
    before = [other for other in single if timedelta(0) < observation.time - other.time <= const.NEIGHBOUR_GAP]
    after = [other for other in single if timedelta(0) < other.time - observation.time <= const.NEIGHBOUR_GAP]
    beside = [min(side, key=lambda other: abs(other.time - observation.time)) for side in (before, after) if side]
    if not beside or observation.simple_mfactor is None:
        return False
    departure = np.log([np.asarray(other.simple_mfactor) for other in beside]).mean(axis=0) - np.log(
        observation.simple_mfactor
    )
    return bool(departure @ difference < difference @ difference / 2)


def _harm(evidence: Evidence, observation: Observation, difference: Floats) -> Harm:
    """A path with no residual of its own acts through the fit, whose own checks judge it."""
    paths, day = evidence.served_by(observation.path), observation.time.date()
    return worst(evidence.limits.harm(path, evidence.limits.above_noise(path, difference), day) for path in paths)


def _state_finding(harms: dict[Observation, Harm], others: dict[Observation, str]) -> Finding:
    observation = max(harms, key=lambda obs: harms[obs].rank)
    if not harms[observation].error:
        who = f" and {len(harms) - 1} more have" if len(harms) > 1 else " has"
        return Finding("version", f"{observation.name}{who} an earlier version; the later one is used", HARMLESS)
    remedies = (Remedy("exclude_version", (others[observation],)),)
    cause = Cause(
        "measurement", observation.time.date(), observation.name, "two_versions", remedies, state=observation.state
    )
    if (count := sum(bool(harm.error) for harm in harms.values())) > 1:
        who = f"{count} measurements of state {observation.state}, such as {observation.name},"
        what = f"{who} differ from their earlier versions"
        cause = replace(cause, code="recalibration", remedies=(Remedy("send_references"), RELEASE))
    else:
        what = f"{observation.name} has two versions that differ; the later is used, and fits its neighbours no better"
    return Finding("version", what, harms[observation], cause, lasting=Topic("versions", state=observation.state))

"""Findings about measurements that cannot be used at all."""

from collections.abc import Iterator
from datetime import UTC, datetime

from mfactor.archive.measurements import Archive, Entry
from mfactor.archive.quarantine import Quarantine
from mfactor.pipeline.gate.checklist import check
from mfactor.pipeline.gate.evidence import Evidence
from mfactor.pipeline.gate.stated import harm_of_absence, stated_harm
from mfactor.science import constants as const
from mfactor.science.delivery.calendar import WEEK
from mfactor.science.delivery.causes import Cause, Remedy
from mfactor.science.delivery.verdict import HARMLESS, Finding, Harm
from mfactor.science.instrument.measurement import Measurement


@check("unused")
def check_unused(evidence: Evidence) -> Iterator[Finding]:
    support = evidence.plan.support
    for day in evidence.recent_days:
        for refusal in day.refusals:
            cause = Cause("measurement", day.day, "a file", "refused", (Remedy("correct_file"),), refusal)
            yield Finding("unused", f"not used on {day.day}: {refusal}", harm_of_absence(evidence, day.day), cause)
        if day.fit and day.fit.failure:
            what = f"the fit of {day.day} failed and is not used: {day.fit.failure}"
            later = [values for values in evidence.outlook.days if day.day <= values.day]
            is_needed = support.method.fit.method == "note" and not any(
                d.good_fit for d in support.days if d.day > day.day
            )
            yield Finding(
                "unused", what, stated_harm(evidence, later, evidence.profile.delivered) if is_needed else HARMLESS
            )
    for failure in support.given_up:
        what = f"the measurements of {failure.day} are left out, as their task was given up: {failure.reason}"
        cause = Cause("measurement", failure.day, "the task", "given_up", (Remedy("reprocess"),))
        yield Finding("unused", what, harm_of_absence(evidence, failure.day), cause)


@check("damaged")
def check_damaged(evidence: Evidence, quarantine: Quarantine, archive: Archive) -> Iterator[Finding]:
    """Those that were found damaged in the archive, and have not been supplied again."""
    for entry in filter(None, (Entry.of_file(Measurement.instrument, name) for name in quarantine.names())):
        if not evidence.days[0].day - WEEK <= (day := entry.time.date()) <= evidence.plan.data_until:
            continue
        versions = archive.of_slot(entry)
        what = f"{entry.id} is left out, as it was found damaged in the archive; supply its file again"
        if not versions:
            yield Finding("unused", what, harm_of_absence(evidence, day))
        elif entry not in versions and not archive.is_excluded(entry):
            written = datetime.fromtimestamp(quarantine.path(f"{entry.id}.avro").stat().st_mtime, UTC)
            # Nothing tells any more how much it had corrected.
            if max(map(archive.received, versions)) < written.isoformat(timespec="microseconds"):
                yield Finding("unused", f"{what}, as an earlier version is used instead", Harm(const.WARNING_ERROR))

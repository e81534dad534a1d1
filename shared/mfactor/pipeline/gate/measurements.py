"""Findings about measurements that cannot be used at all."""

from collections.abc import Iterator

from mfactor.pipeline.gate.evidence import Evidence
from mfactor.science.delivery.causes import Cause, Remedy
from mfactor.science.delivery.verdict import HARMLESS, Finding


def check_unused(evidence: Evidence) -> Iterator[Finding]:
    support = evidence.plan.support
    for day in evidence.recent_days:
        for refusal in day.refusals:
            cause = Cause("measurement", day.day, "a file", "refused", (Remedy("correct_file"),), refusal)
            yield Finding("unused", f"not used on {day.day}: {refusal}", evidence.harm_of_absence(day.day), cause)
        if day.fit and day.fit.failure:
            what = f"the fit of {day.day} failed and is not used: {day.fit.failure}"
            later = [values for values in evidence.outlook.days if day.day <= values.day]
            is_needed = support.method.fit.method == "note" and not any(
                d.good_fit for d in support.days if d.day > day.day
            )
            yield Finding(
                "unused", what, evidence.stated_harm(later, evidence.profile.delivered) if is_needed else HARMLESS
            )
    for failure in support.given_up:
        what = f"the measurements of {failure.day} are left out, as their task was given up: {failure.reason}"
        cause = Cause("measurement", failure.day, "the task", "given_up", (Remedy("reprocess"),))
        yield Finding("unused", what, evidence.harm_of_absence(failure.day), cause)

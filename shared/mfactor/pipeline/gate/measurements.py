"""Findings about single measurements: those that are left out, and those in use that may be wrong."""

from collections.abc import Collection, Iterator
from datetime import date

import numpy as np

from mfactor.arrays import Floats
from mfactor.pipeline.gate.evidence import RECENT_FITS, Evidence, worst
from mfactor.science.degradation.screen.screening import Anomaly, fit_name
from mfactor.science.delivery.causes import RELEASE, Cause, Remedy, Topic
from mfactor.science.delivery.verdict import HARMLESS, Finding

# A fit is out of line if its reduced chi-square is so many times that of the fits before it: twice their misfit.
CHI_SQUARE_JUMP = 4.0
# A step in so few of the newest measurements may be taken for a trend, and grow in the predicted days.
TRENDING_POINTS = 4


def check_unused(evidence: Evidence) -> Iterator[Finding]:
    support = evidence.plan.support

    for found in support.screened.findings:
        if found.kind == "outlier" and found.day > evidence.since:
            what = f"{found.measurement} is left out: {found.what}"
            cause = Cause("measurement", found.day, found.measurement, "outlier", (Remedy("correct_file"),))
            yield Finding("unused", what, evidence.harm_of_absence(found.day, found.path), cause)
    for day in evidence.recent_days:
        for refusal in day.refusals:
            cause = Cause("measurement", day.day, "a file", "refused", (Remedy("correct_file"),), refusal)
            yield Finding("unused", f"not used on {day.day}: {refusal}", evidence.harm_of_absence(day.day), cause)
        if day.fit and day.fit.failure:
            what = f"the fit of {day.day} failed and is not used: {day.fit.failure}"
            until = next((good.day for good, _ in evidence.fits if good.day > day.day), date.max)
            later = [values for values in evidence.outlook.days if day.day <= values.day < until]
            yield Finding("unused", what, evidence.stated_harm(later, evidence.profile.delivered, scan_only=True))
    for failure in support.given_up:
        what = f"the measurements of {failure.day} are left out, as their task was given up: {failure.reason}"
        cause = Cause("measurement", failure.day, "the task", "given_up", (Remedy("reprocess"),))
        yield Finding("unused", what, evidence.harm_of_absence(failure.day), cause)


def find_suspects(evidence: Evidence, max_chi_square: float, explained: Collection[str | None]) -> list[Anomaly]:
    """The measurements in use that screening or their day's fit flags. A fit alone goes by the name of its day.

    A fit sees only a measurement's ratio to its reference. So it blames none of the paths in `explained`, which are
    off on other days too.
    """
    screened, fits = evidence.plan.support.screened, evidence.fits
    found = [anomaly for anomaly in screened.findings if anomaly.kind == "jump" and anomaly.day > evidence.since]
    earlier = [fit.reduced_chi_square for day, fit in fits if day.day <= evidence.baseline.day][-RECENT_FITS:]
    usual = float(np.median(earlier)) if earlier else np.inf
    for day, fit in fits:
        if day.day <= evidence.since or any(anomaly.day == day.day for anomaly in found):
            continue
        if fit.suspect not in explained and (observation := day.observation(fit.suspect or "")):
            found.append(
                Anomaly("jump", day.day, observation.path, observation.name, f"in the fit of {day.day}, {fit.doubt}")
            )
        elif day.day > evidence.baseline.day and fit.reduced_chi_square > max(CHI_SQUARE_JUMP * usual, max_chi_square):
            what = f"the misfit jumps: reduced chi-square is {fit.reduced_chi_square:.1f}, and was {usual:.1f}"
            found.append(Anomaly("jump", day.day, "", fit_name(day.day), what))
    return sorted(found, key=lambda anomaly: anomaly.day)


def check_suspect(evidence: Evidence, suspect: Anomaly) -> Finding:
    """A signal goes straight into its path's files. Anything else acts through the fit, so it is left out on trial."""
    name, paths = suspect.measurement, evidence.served_by(suspect.path)
    if paths and suspect.back and suspect.back <= evidence.days[0].day:
        harm = HARMLESS
    elif paths and suspect.departure is not None:
        remaining = _remaining(evidence, suspect, suspect.departure)
        harm = worst(evidence.harm(path, remaining, suspect.day) for path in paths)
        if not suspect.back and len(run := evidence.run_of(suspect)) <= TRENDING_POINTS:
            harm = worst([harm, evidence.harm_of_using(run)])
    else:
        harm = evidence.harm_of_using([name])
    if not suspect.path:
        cause = Cause("unknown", suspect.day, name, "misfit_of_day", (Remedy("look", day=suspect.day), RELEASE))
        return Finding("suspect", f"on {suspect.day} {suspect.what}", harm, cause, lasting=Topic("suspect", name))
    cause = Cause("measurement", suspect.day, name, "suspect", (Remedy("exclude", (name,)),), suspect.what)
    what = f"{name} is used, but may be wrong or the start of a change: {suspect.what}"
    return Finding("suspect", what, harm, cause, lasting=Topic("suspect", name))


def _remaining(evidence: Evidence, jump: Anomaly, departure: Floats) -> Floats:
    """Of a jump before the delivered days, only what is still there when they begin."""
    series, first = evidence.series(jump.path), evidence.days[0].day
    if jump.day >= first:
        return departure
    *_, before = (
        np.asarray(observation.simple_mfactor) for observation in series if observation.time.date() < jump.day
    )
    *_, since = (np.asarray(observation.simple_mfactor) for observation in series if observation.time.date() <= first)
    return np.asarray(np.clip(np.log(before / since), np.minimum(departure, 0), np.maximum(departure, 0)))

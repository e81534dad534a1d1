"""Findings about single measurements: those that are left out, those in doubt, and their pixels."""

from collections.abc import Iterator
from datetime import date

import numpy as np

from mfactor.arrays import Mask
from mfactor.pipeline.gate.evidence import Evidence, worst
from mfactor.pipeline.gate.references import lasting_suspect
from mfactor.science.degradation.day import Observation, ScannerDay
from mfactor.science.degradation.screening import Anomaly, fit_name
from mfactor.science.delivery.correction_check import END_TO_END, NEAR_LIMIT, erratic_pixels, log_changes, pixel_ranges
from mfactor.science.delivery.verdict import Cause, Finding, Harm
from mfactor.science.instrument.profile import PathName
from mfactor.science.spectra.preprocess import bridge
from mfactor.science.spectra.simple import at_limit

# A fit is out of line if its reduced chi-square is so many times that of the fits before it.
MISFIT_JUMP, USUAL_FITS = 4.0, 3


def of_unused(evidence: Evidence) -> Iterator[Finding]:
    support = evidence.plan.support

    def unused(what: str, day: date, subject: str, remedy: str, path: PathName | None = None) -> Finding:
        cause = Cause("measurement", day, subject, f"{subject} of {day}", f"{remedy}, then {evidence.redeliver}")
        return Finding("unused", what, evidence.harm_of_absence(day, path), cause)

    for found in support.screened.findings:
        if found.kind == "outlier" and found.day > evidence.since:
            what = f"{found.measurement} is left out: {found.what}"
            yield unused(what, found.day, found.measurement, "send its corrected file", found.path)
    for day in (day for day in support.screened.days if day.day > evidence.since):
        for refusal in day.refusals:
            yield unused(f"not used on {day.day}: {refusal}", day.day, "a file", "send its corrected file")
        if day.fit and day.fit.failure:
            what = f"the fit of {day.day} failed and is not used: {day.fit.failure}"
            until = next((good.day for good, _ in evidence.fits if good.day > day.day), date.max)
            later = [values for values in evidence.outlook.days if day.day <= values.day < until]
            yield Finding("unused", what, evidence.stated_harm(later, evidence.served_by(None), scan_only=True))
    for failure in support.given_up:
        what = f"the measurements of {failure.day} are left out, as their task was given up: {failure.reason}"
        yield unused(what, failure.day, "the task", "mfactor reprocess")


def suspects(evidence: Evidence, max_chi_square: float) -> list[Anomaly]:
    """The measurements in use that screening or their day's fit doubts. A fit alone goes by the name of its day."""
    screened, lasting = evidence.plan.support.screened, lasting_suspect(evidence)
    found = [anomaly for anomaly in screened.findings if anomaly.kind == "jump" and anomaly.day > evidence.since]
    fits = evidence.fits
    earlier = [fit.reduced_chi_square for day, fit in fits if day.day <= evidence.baseline.day][-USUAL_FITS:]
    usual = float(np.median(earlier)) if earlier else np.inf
    for day, fit in fits:
        if day.day <= evidence.since or any(anomaly.day == day.day for anomaly in found):
            continue
        if fit.suspect != lasting and (seen := day.observation(fit.suspect or "")):
            found.append(Anomaly("jump", day.day, seen.path, seen.name, f"in the fit of {day.day}, {fit.doubt}"))
        elif day.day > evidence.baseline.day and fit.reduced_chi_square > max(MISFIT_JUMP * usual, max_chi_square):
            what = f"the misfit jumps: reduced chi-square is {fit.reduced_chi_square:.1f}, and was {usual:.1f}"
            found.append(Anomaly("jump", day.day, "", fit_name(day.day), what))
    return sorted(found, key=lambda anomaly: anomaly.day)


def of_suspect(evidence: Evidence, suspect: Anomaly) -> Finding:
    """A signal goes straight into its path's files. Anything else acts through the fit, so it is left out on trial."""
    name, paths = suspect.measurement, evidence.served_by(suspect.path)
    if paths and suspect.departure is not None:
        harm = worst(evidence.harm(path, suspect.departure, suspect.day) for path in paths)
    else:
        harm = evidence.harm_between(zip(evidence.days, evidence.without([name])[1:], strict=True))
    if not suspect.path:
        look = f"mfactor plot --day {suspect.day}; if the day is sound, {evidence.release}"
        cause = Cause("unknown", suspect.day, name, f"no one measurement explains the misfit of {suspect.day}", look)
        return Finding("suspect", f"on {suspect.day} {suspect.what}", harm, cause, lasting=name)
    remedy = f"if it is wrong, mfactor exclude {name} --reason TEXT, then {evidence.redeliver}"
    cause = Cause("measurement", suspect.day, name, f"{name} of {suspect.day}: {suspect.what}", remedy)
    what = f"{name} is used, but may be wrong or the start of a change: {suspect.what}"
    return Finding("suspect", what, harm, cause, lasting=name)


def of_missing_pixels(evidence: Evidence) -> Iterator[Finding]:
    lacking: dict[tuple[int, str], list[Observation]] = {}
    for seen in _recent(evidence.plan.support.screened.days, evidence.since):
        if seen.missing is not None and seen.missing.size:
            lacking.setdefault((seen.state, pixel_ranges(_missing(evidence, seen))), []).append(seen)
    for (state, where), group in lacking.items():
        first, more = group[0], len(group) - 1
        who = (
            f"{first.name} and {more} more of state {state}, or their reference, have" if more else f"{first.name} has"
        )
        remedy = f"send whole files, or list dead pixels in the 'bad_pixels' table, then {evidence.redeliver}"
        cause = Cause("measurement", first.time.date(), first.name, f"the missing pixels of state {state}", remedy)
        what = f"{who} no values in pixels {where}, which are filled in"
        yield Finding("pixels", what, _harm_of_filling(evidence, group), cause, lasting=f"pixels {where} of {state}")


def _harm_of_filling(evidence: Evidence, group: list[Observation]) -> Harm:
    """A neighbour in time lends its shape. Without one they get a straight line, which is tried on another path."""
    profile, last = evidence.profile, group[-1]
    missing, paths = _missing(evidence, last), evidence.served_by(last.path)
    days = [values for values in evidence.outlook.days if values.day in {seen.time.date() for seen in group}]
    harms = [evidence.stated_harm(days, paths, pixels=missing)]
    if len(group) > 1 and not missing.all():
        for other in (evidence.series(path)[-1] for path in profile.residual_paths if path != last.path):
            if other.simple_mfactor is not None:
                logs = np.log(other.simple_mfactor, dtype=float)
                error = np.where(missing, logs - bridge(logs, ~missing & ~profile.blind), np.nan)
                harms += [evidence.harm(path, error) for path in paths]
    return worst(harms)


def of_pixels(evidence: Evidence) -> Iterator[Finding]:
    """Pixels that the limits do not judge: those that have run into a limit of the m-factor, and erratic ones."""
    profile, before, lit = evidence.profile, evidence.before, evidence.processor.lit
    moved = {path: np.zeros(profile.pixels) for path in profile.delivered}
    for day in evidence.days:
        for (path, where), change in log_changes(day.corrections, before.corrections, lit, profile):
            if where == END_TO_END:
                moved[path] = np.fmax(moved[path], np.abs(change))
    for path, name in profile.delivered.items():
        pinned = np.any([at_limit(day.mfactors[path], profile) for day in evidence.days], axis=0)
        pinned &= ~at_limit(before.mfactors[path], profile, NEAR_LIMIT) & lit[path]
        beyond = moved[path] > evidence.limits[path]
        if pinned.any():
            what = f"{name} is newly at a limit, and no longer the full correction, in pixels {pixel_ranges(pinned)}"
            # Steady loss brings ever more pixels to the limit. Only a leap to it is news.
            harm = evidence.harm(path, np.where(pinned, moved[path], np.nan))
            yield Finding("clipped", what, harm, standing=not (pinned & beyond).any())
        if (erratic := beyond & erratic_pixels(profile)).any():
            what = f"{name} moves by more than its limit in infrared pixels {pixel_ranges(erratic)}"
            yield Finding("pixels", what, evidence.harm(path, np.where(erratic, moved[path], np.nan)))


def _missing(evidence: Evidence, seen: Observation) -> Mask:
    return np.isin(np.arange(evidence.profile.pixels), () if seen.missing is None else seen.missing)


def _recent(days: list[ScannerDay], since: date) -> Iterator[Observation]:
    return (seen for day in days if day.day > since for seen in day.observations)

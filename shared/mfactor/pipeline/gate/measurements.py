"""Findings about single measurements: those that are left out, those in doubt, and their pixels."""

from collections.abc import Iterator
from dataclasses import replace
from datetime import date, timedelta

import numpy as np

from mfactor.arrays import Floats, Mask
from mfactor.pipeline.gate.evidence import Evidence, worst
from mfactor.pipeline.gate.references import lasting_suspect
from mfactor.science.degradation.estimate.day import ScannerDay
from mfactor.science.degradation.observe.observation import Observation
from mfactor.science.degradation.screen.screening import Anomaly, fit_name
from mfactor.science.delivery.correction_check import (
    END_TO_END,
    NEAR_LIMIT,
    checked_pixels,
    erratic_pixels,
    log_changes,
    pixel_names,
    pixel_ranges,
)
from mfactor.science.delivery.verdict import HARMLESS, UNBOUNDED, WARNING_ERROR, Cause, Finding, Harm
from mfactor.science.instrument.profile import NO_LIMITS, PathName, Profile
from mfactor.science.spectra.preprocess import bridge
from mfactor.science.spectra.simple import at_limit

# A fit is out of line if its reduced chi-square is so many times that of the fits before it.
MISFIT_JUMP, USUAL_FITS = 4.0, 3
# A step in so few of the newest measurements may be taken for a trend, and grow in the predicted days.
TRENDING_POINTS = 4
# What clipping takes is not known. It is estimated from so many pixels beside it, and is always worth a warning.
SLOPE_PIXELS, MIN_CLIPPING = 16, WARNING_ERROR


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
    if paths and suspect.back and suspect.back <= evidence.days[0].day:
        harm = HARMLESS
    elif paths and suspect.departure is not None:
        harm = worst(evidence.harm(path, _lasting(evidence, suspect, suspect.departure), suspect.day) for path in paths)
        if not suspect.back and len(run := evidence.run_of(suspect)) <= TRENDING_POINTS:
            harm = worst([harm, evidence.harm_between(zip(evidence.days, evidence.without(run)[1:], strict=True))])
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


def _lasting(evidence: Evidence, jump: Anomaly, departure: Floats) -> Floats:
    """Of a jump before the delivered days, only what is still there when they begin."""
    series, first = evidence.series(jump.path), evidence.days[0].day
    before = [seen.simple_mfactor for seen in series if seen.time.date() < jump.day]
    since = [seen.simple_mfactor for seen in series if jump.day <= seen.time.date() <= first]
    if jump.day >= first or before[-1] is None or since[-1] is None:
        return departure
    return np.asarray(np.clip(np.log(before[-1] / since[-1]), np.minimum(departure, 0), np.maximum(departure, 0)))


def of_missing_pixels(evidence: Evidence) -> Iterator[Finding]:
    lacking: dict[tuple[int, str], list[Observation]] = {}
    for seen in _recent(evidence.plan.support.screened.days, evidence.since):
        if seen.missing is not None and seen.missing.size:
            lacking.setdefault((seen.state, pixel_names(_missing(evidence, seen), evidence.profile)), []).append(seen)
    for (state, where), group in lacking.items():
        first, more = group[0], len(group) - 1
        who = (
            f"{first.name} and {more} more of state {state}, or their reference, have" if more else f"{first.name} has"
        )
        remedy = f"send whole files, or list dead pixels in the 'bad_pixels' table, then {evidence.redeliver}"
        if evidence.profile.bands[_missing(evidence, first)].all():
            remedy = f"send the missing values, then {evidence.redeliver}; if the band is lost, {evidence.release}"
        cause = Cause("measurement", first.time.date(), first.name, f"the missing pixels of state {state}", remedy)
        what = f"{who} no values in {where}, which are filled in"
        yield Finding("pixels", what, _harm_of_filling(evidence, group), cause, lasting=f"{where} of {state}")


def _harm_of_filling(evidence: Evidence, group: list[Observation]) -> Harm:
    """A neighbour in time lends its shape. Without one they get a straight line, which is tried on another path."""
    profile, last = evidence.profile, group[-1]
    missing, paths = _missing(evidence, last), evidence.served_by(last.path)
    days = [values for values in evidence.outlook.days if values.day in {seen.time.date() for seen in group}]
    harms = [evidence.stated_harm(days, paths, pixels=missing)]
    harms += [
        _harm_of_holding(evidence, last.path, int(band)) for band in np.flatnonzero(missing & profile.bands) if paths
    ]
    if len(group) > 1 and (missing := missing & ~profile.bands).any() and not missing.all():
        for other in (evidence.series(path)[-1] for path in profile.residual_paths if path != last.path):
            if other.simple_mfactor is not None:
                logs = np.log(other.simple_mfactor, dtype=float)
                error = np.where(missing, logs - bridge(logs, ~missing & ~profile.blind), np.nan)
                harms += [evidence.harm(path, error) for path in paths]
    return worst(harms)


def _harm_of_holding(evidence: Evidence, measured: PathName, band: int) -> Harm:
    """A band that is held at its last value may have moved on at the pace that it had. Without a pace, at any."""
    series = evidence.series(measured)
    known = [
        (s.time, s.simple_mfactor[band])
        for s in series
        if s.simple_mfactor is not None and not _missing(evidence, s)[band]
    ]
    if known and known[-1][0] == series[-1].time:
        return HARMLESS
    if len(known) < 2:
        return UNBOUNDED
    times, mfactors = zip(*known, strict=True)
    pace = np.ptp(np.log(mfactors)) / (times[-1] - times[0]).total_seconds() * timedelta(days=1).total_seconds()
    error = np.where(
        np.arange(evidence.profile.pixels) == band, pace * (evidence.days[-1].day - times[-1].date()).days, np.nan
    )
    return worst(evidence.harm(path, error) for path in evidence.served_by(measured))


def of_clipping(evidence: Evidence) -> Iterator[Finding]:
    """Every checked pixel whose m-factor stands at a limit. The profile has asked for that, so it does not hold."""
    profile = evidence.profile
    for path, name in profile.delivered.items():
        lit = evidence.processor.lit[path]
        by_day = [at_limit(day.mfactors[path], profile) & lit & checked_pixels(profile) for day in evidence.days]
        if (clipped := np.any(by_day, axis=0)).any():
            day = max(zip(by_day, evidence.days, strict=True), key=lambda pair: pair[0].sum())[1]
            lost = np.where(clipped, np.fmax(_beyond_limit(day.mfactors[path], lit, profile), MIN_CLIPPING), np.nan)
            harm, (lowest, highest) = evidence.harm(path, lost, day.day), profile.mfactor_limits
            what = (
                f"{name} is clipped to {lowest:g}-{highest:g} (mfactor_limits), and is not the full correction, in "
                f"{clipped.sum():,} of the checked pixels: {pixel_names(clipped, profile, most=profile.pixels)}"
            )
            is_asked_for = profile.mfactor_limits != NO_LIMITS
            # Once a delivery has warned of it, it is a standing limit.
            was_clipped = at_limit(evidence.before.mfactors[path], profile, NEAR_LIMIT) & lit & checked_pixels(profile)
            is_known = evidence.baseline.kind == "published" and bool(was_clipped.any())
            harm = replace(harm, limit=None) if is_asked_for else UNBOUNDED
            yield Finding("clipped", what, harm, standing=is_known, lasting=f"clipped {name}")


def _beyond_limit(mfactor: Floats, lit: Mask, profile: Profile) -> Floats:
    """How far ln(m-factor) would go on beyond its limit at the slope with which it runs into it."""
    beyond, logs, clipped = np.zeros(profile.pixels), np.log(mfactor), at_limit(mfactor, profile)
    for span in map(profile.pixels_of, profile.spectral_channels):
        free, lost = (span.start + np.flatnonzero((lit & which)[span]) for which in (~clipped, clipped))
        for run in np.split(lost, np.flatnonzero(np.diff(lost) > 1) + 1) if lost.size and free.size > 1 else ():
            distance = np.abs(run[:, None] - free).min(axis=1)
            near = free[np.argsort(np.minimum(np.abs(free - run[0]), np.abs(free - run[-1])))[:SLOPE_PIXELS]]
            steps = np.minimum(np.abs(near - run[0]), np.abs(near - run[-1]))
            beyond[run] = distance * np.median(np.abs(logs[near] - logs[run[0]]) / steps)
    return beyond


def of_pixels(evidence: Evidence) -> Iterator[Finding]:
    """Pixels that the limits do not judge: those that have just run into a limit of the m-factor, and erratic ones."""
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
        if (pinned := pinned & (beyond | ~checked_pixels(profile))).any():
            what = f"{name} is newly at a limit, and no longer the full correction, in {pixel_names(pinned, profile)}"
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

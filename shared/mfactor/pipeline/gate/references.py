"""Findings that are as wrong this week as last, so that no comparison of the two can show them."""

from collections.abc import Iterator, Sequence
from dataclasses import replace
from datetime import timedelta

import numpy as np

from mfactor.archive.measurements import slot_of
from mfactor.arrays import Floats
from mfactor.pipeline.gate.evidence import Evidence, worst
from mfactor.pipeline.gate.record import seasons_cause
from mfactor.science.delivery.agreement import PathResiduals
from mfactor.science.delivery.causes import RELEASE, Cause, Remedy, Topic
from mfactor.science.delivery.correction_check import NEAR_LIMIT, pixel_ranges
from mfactor.science.delivery.jitter import MEDIAN_VARIANCE, jitter_of
from mfactor.science.delivery.verdict import Finding, Harm
from mfactor.science.instrument.profile import PathName
from mfactor.science.spectra.preprocess import preprocess
from mfactor.science.spectra.simple import at_limit

# Of two residuals that disagree, neither can be told to be the wrong one.
MIN_COMPARED_PATHS = 3


def check_angles(evidence: Evidence) -> Iterator[Finding]:
    """The true angles are unknown, so nothing bounds the error."""
    instrument, support = evidence.instrument, evidence.plan.support
    for state in sorted({observation.state for day in support.screened.days for observation in day.observations}):
        if problem := instrument.unusual_angles(state, instrument.angles(support.model.references[state])):
            cause = _reference(evidence, state)
            harm, name = Harm(None, path=evidence.profile.state(state).path), cause.subject
            yield Finding(
                "angles",
                f"the reference {name}: {problem}",
                harm,
                cause,
                lasting=Topic("reference_angles", slot_of(name)),
            )
    for path, found in {f.path: f for f in support.screened.findings if f.kind == "angles"}.items():
        cause = Cause(
            "configuration", found.day, "angles", "table", (Remedy("correct_files"), Remedy("name_usual_angles"))
        )
        what = f"{found.measurement}, and others of its light path: {found.what}"
        yield Finding("angles", what, Harm(None, path=path), cause, lasting=Topic("angles", path))


def check_residuals(evidence: Evidence, drifts: Sequence[Finding]) -> Iterator[Finding]:
    """A reference's flaw is the same on every day, so it is not the cause in a path that has drifted."""
    for finding in _disagreements(evidence):
        drift = next((drift for drift in drifts if drift.harm.path == finding.harm.path), None)
        if drift:
            what = f"the residual of the {finding.harm.path} path differs from the others', and no effect explains it"
            harm = finding.harm if drift.harm.limit else replace(finding.harm, limit=None)
            finding = replace(finding, check="drift", what=what, harm=harm, cause=drift.cause)
        yield finding


def _disagreements(evidence: Evidence) -> Iterator[Finding]:
    """All paths share the bench. One whose residual differs from the others' all week has a flaw in its reference."""
    profile, suspect = evidence.profile, evidence.recurring_suspect
    residuals = _residuals(evidence)
    if suspect in profile.measured:
        if suspect not in profile.residual_paths:
            harm = evidence.scan_harm
        else:
            error = residuals.difference(suspect) if residuals else _misfit(evidence, suspect)
            harm = worst(evidence.harm(path, error) for path in evidence.served_by(suspect))
        cause = _reference(evidence, evidence.series(suspect)[-1].state)
        doubt = next(fit.doubt for _, fit in reversed(evidence.fits) if fit.suspect == suspect)
        topic = Topic("reference_misfit", slot_of(cause.subject))
        yield Finding("reference", f"in recent fits {doubt}", harm, cause, lasting=topic)
    if not residuals:
        return
    sigmas = {path: _level_sigma(evidence, path) for path in profile.delivered if profile.red_end.any()}
    odd_level = residuals.odd_level(sigmas)
    for path in (path for path in profile.delivered if path != suspect):
        error, newest = residuals.odd_shape(path, evidence.noise[path]), evidence.series(path)[-1]
        cause, where = _reference(evidence, newest.state), f"in pixels {pixel_ranges(np.isfinite(error))}"
        seasons = None
        if not np.isfinite(error).any():
            if path not in odd_level or evidence.has_stepped(path):
                continue
            error, where = np.where(residuals.usable, odd_level[path], np.nan), "at all wavelengths"
            then = evidence.instrument.angles(evidence.plan.support.model.references[newest.state])
            seasons = seasons_cause(evidence, newest, then, odd_level[path])
        what = (
            f"the residual of the {path} path differs from the others' {where}; "
            f"check the reference and this week's measurements of state {newest.state}"
        )
        harm = replace(evidence.harm(path, error), limit=None) if seasons else evidence.harm(path, error)
        yield Finding(
            "reference", what, harm, seasons or cause, lasting=Topic("reference_misfit", slot_of(cause.subject))
        )


def _residuals(evidence: Evidence) -> PathResiduals | None:
    """None with too few paths, and before the first fit, when the residuals hold all that the thicknesses lack."""
    profile, paths = evidence.profile, list(evidence.profile.delivered)
    if len(paths) < MIN_COMPARED_PATHS or set(paths) != set(profile.residual_paths) or not evidence.fits:
        return None
    week = [day for day in evidence.outlook.days if day.day <= evidence.plan.day]
    with np.errstate(all="ignore"):
        logs = np.median(np.log([[day.paths[path].residual for path in paths] for day in week]), axis=0)
    mfactors = np.array([week[-1].paths[path].end_to_end for path in paths])
    usable = np.all(list(evidence.processor.lit.values()), axis=0) & np.isfinite(logs).all(axis=0)
    if not (usable := usable & ~at_limit(mfactors, profile, NEAR_LIMIT).any(axis=0)).any():
        return None
    _, fit = evidence.fits[-1]
    is_film_known = bool(fit.attribution) and not fit.doubt and not evidence.optical_stand_ins
    aperture_loss = evidence.plan.support.priors.aperture_loss * abs(profile.decades(evidence.plan.day))
    return PathResiduals(dict(zip(paths, logs, strict=True)), usable, mfactors, aperture_loss, is_film_known, profile)


def _level_sigma(evidence: Evidence, path: PathName) -> float:
    """The jitter of its reference, and that of the median of this week's measurements."""
    series, profile = evidence.series(path), evidence.profile
    levels = np.log([np.median(np.asarray(observation.simple_mfactor)[profile.red_end]) for observation in series])
    jitter = jitter_of([observation.time for observation in series], levels, evidence.plan.support.priors.jitter)
    count = sum(evidence.days[0].day <= observation.time.date() <= evidence.plan.day for observation in series)
    return float(jitter * np.sqrt(1 + MEDIAN_VARIANCE / max(count, 1)))


def _misfit(evidence: Evidence, measured: PathName) -> Floats:
    """By pixel: the post-fit residual of the newest fit that suspects this path."""
    *_, found = (fit.attribution for _, fit in evidence.fits if fit.attribution and fit.suspect == measured)
    order = np.argsort(found.bin_nm)
    misfit = np.nan_to_num(found.misfit[measured])
    return np.interp(evidence.profile.nominal_wavelength_nm, found.bin_nm[order], misfit[order])


def check_reference_hits(evidence: Evidence) -> Iterator[Finding]:
    """Pixels that stand below a lone solar reference day after day have lost response, or the reference was hit."""
    support, profile = evidence.plan.support, evidence.profile
    state, *others = (profile.state(state) for state in support.model.references if profile.state(state).is_solar)
    cleanings = [
        observation.cleaning
        for day in support.days
        if (observation := day.observation(state.path)) and observation.cleaning
    ]
    if others or support.model.adjacent_spectra or len(cleanings) <= 1:
        return
    before, newest = np.zeros(profile.pixels), np.zeros(profile.pixels)
    for drops, cleaning in zip((newest, before), reversed(cleanings), strict=False):
        drops[cleaning.mended] = -cleaning.excess
    if (persistent := (before > 0) & (newest > 0)).any():
        error = preprocess(newest * persistent, ~profile.blind, np.zeros_like(persistent), profile)
        harm = worst(evidence.harm(path, error) for path in evidence.served_by(state.path))
        second = Remedy("send_second_reference", day=profile.reference_day + timedelta(days=1), state=state.id)
        cause = replace(_reference(evidence, state.id), remedies=(second, RELEASE))
        what = (
            f"a particle may have hit the reference in pixels {pixel_ranges(persistent)}; no second spectrum can tell"
        )
        yield Finding("pixels", what, harm, cause, lasting=Topic("reference_hits", slot_of(cause.subject)))


def _reference(evidence: Evidence, state: int) -> Cause:
    name = evidence.reference_id(state)
    return Cause("measurement", evidence.profile.reference_day, name, "reference", (Remedy("correct_file"),))

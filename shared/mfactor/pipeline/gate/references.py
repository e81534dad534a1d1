"""Findings that are as wrong this week as last, so that no comparison of the two can show them."""

from collections.abc import Iterator, Sequence
from dataclasses import replace
from datetime import timedelta

import numpy as np

from mfactor.arrays import Floats
from mfactor.pipeline.gate.evidence import Evidence, worst
from mfactor.science.delivery.correction_check import NEAR_LIMIT, pixel_ranges
from mfactor.science.delivery.verdict import Cause, Finding, Harm
from mfactor.science.instrument.profile import PathName
from mfactor.science.spectra.preprocess import preprocess
from mfactor.science.spectra.simple import at_limit

RECENT_FITS = 3
# What the residuals of two paths may differ by: always, for the apertures, and for a film that is known or is not.
RESIDUALS_AGREE, APERTURE_SIGMAS, KNOWN_FILM_SHARE, FILM_SHARE = 0.004, 4.0, 0.02, 0.5


def lasting_suspect(evidence: Evidence) -> str | None:
    """The light path or the table that every recent fit suspects."""
    named = {fit.suspect for _, fit in evidence.fits[-RECENT_FITS:]}
    return named.pop() if len(named) == 1 else None


def of_angles(evidence: Evidence, references: Sequence[str]) -> Iterator[Finding]:
    """The true angles are unknown, so nothing bounds the error."""
    instrument, support = evidence.instrument, evidence.plan.support
    for state in sorted({seen.state for day in support.screened.days for seen in day.observations}):
        if problem := instrument.unusual_angles(state, instrument.angles(support.model.references[state])):
            cause = _reference(evidence, state, references)
            harm, name = Harm(None, path=evidence.profile.state(state).path), cause.subject
            yield Finding("angles", f"the reference {name}: {problem}", harm, cause, lasting=f"angles of {name}")
    for path, found in {f.path: f for f in support.screened.findings if f.kind == "angles"}.items():
        remedy = (
            f"correct the files, or if they are right name the usual angles in that table, then {evidence.redeliver}"
        )
        cause = Cause("configuration", found.day, "angles", "the 'angles' table", remedy)
        what = f"{found.measurement}, and others of its light path: {found.what}"
        yield Finding("angles", what, Harm(None, path=path), cause, lasting=f"angles of the {path} path")


def of_residuals(evidence: Evidence, references: Sequence[str], drifts: Sequence[Finding]) -> Iterator[Finding]:
    """A reference's flaw is the same on every day, so it is not the cause in a path that has drifted."""
    for finding in _of_residuals(evidence, references):
        drift = next((drift for drift in drifts if drift.harm.path == finding.harm.path), None)
        if drift:
            what = f"the residual of the {finding.harm.path} path differs from the others', and no effect explains it"
            harm = finding.harm if drift.harm.limit else replace(finding.harm, limit=None)
            finding = replace(finding, check="drift", what=what, harm=harm, cause=drift.cause)
        yield finding


def _of_residuals(evidence: Evidence, references: Sequence[str]) -> Iterator[Finding]:
    """All paths share the bench. One whose residual differs from the others' all week has a flaw in its reference."""
    profile, suspect = evidence.profile, lasting_suspect(evidence)
    week = [day for day in evidence.outlook.days if day.day <= evidence.plan.day]
    if len(profile.residual_paths) < 3 or len(profile.residual_paths) < len(profile.delivered):
        if suspect in profile.residual_paths:
            yield _of_doubt(evidence, suspect, _harm_of_misfit(evidence, suspect), references)
        return
    if not evidence.fits:
        return  # The residuals then hold all that the thicknesses lack.
    with np.errstate(all="ignore"):
        logs = np.median(np.log([[day.paths[path].residual for path in profile.delivered] for day in week]), axis=0)
    mfactors = np.array([week[-1].paths[path].end_to_end for path in profile.delivered])
    usable = np.all(list(evidence.processor.lit.values()), axis=0) & np.isfinite(logs).all(axis=0)
    if not (usable := usable & ~at_limit(mfactors, profile, NEAR_LIMIT).any(axis=0)).any():
        return
    levels = np.median((logs - logs[0])[:, usable], axis=1, keepdims=True)
    apart, allowed = logs - levels - np.median(logs - levels, axis=0), _allowed(evidence, mfactors)
    for number, path in enumerate(profile.delivered):
        beyond = usable & (np.abs(apart[number]) > allowed + evidence.noise[path])
        if path == suspect:
            whole = np.where(usable, logs[number] - np.median(logs, axis=0), np.nan)
            yield _of_doubt(evidence, path, evidence.harm(path, whole), references)
        elif beyond.any():
            cause = _reference(evidence, state := evidence.series(path)[-1].state, references)
            what = (
                f"the residual of the {path} path differs from the others' in pixels {pixel_ranges(beyond)}; "
                f"check the reference and this week's measurements of state {state}"
            )
            harm = evidence.harm(path, np.where(beyond, apart[number], np.nan))
            yield Finding("reference", what, harm, cause, lasting=f"misfit of {cause.subject}")


def of_unwitnessed_hits(evidence: Evidence, references: Sequence[str]) -> Iterator[Finding]:
    """Pixels that stand below a lone solar reference day after day have lost response, or the reference was hit."""
    support, profile = evidence.plan.support, evidence.profile
    solar = [profile.state(state) for state in support.model.references if profile.state(state).is_solar]
    if len(solar) > 1 or support.model.adjacent_spectra:
        return
    state = solar[0]
    cleanings = [seen.cleaning for day in support.days if (seen := day.observation(state.path)) and seen.cleaning][-2:]
    drops = np.zeros((2, profile.pixels))
    for row, cleaning in zip(drops, cleanings, strict=False):
        row[cleaning.mended] = -cleaning.excess
    if (lasting := drops.min(axis=0) > 0).any():
        error = preprocess(drops[1] * lasting, ~profile.blind, np.zeros_like(lasting), profile)
        harm = worst(evidence.harm(path, error) for path in evidence.served_by(state.path))
        remedy = (
            f"send state {state.id} of {profile.reference_day + timedelta(days=1)}, then {evidence.redeliver}; "
            f"if the pixels have changed, {evidence.release}"
        )
        cause = replace(_reference(evidence, state.id, references), command=remedy)
        what = f"a particle may have hit the reference in pixels {pixel_ranges(lasting)}; no second spectrum can tell"
        yield Finding("pixels", what, harm, cause, lasting=f"hits in {cause.subject}")


def _of_doubt(evidence: Evidence, path: PathName, harm: Harm, references: Sequence[str]) -> Finding:
    cause = _reference(evidence, evidence.series(path)[-1].state, references)
    doubt = evidence.fits[-1][1].doubt
    return Finding("reference", f"in every recent fit {doubt}", harm, cause, lasting=f"misfit of {cause.subject}")


def _harm_of_misfit(evidence: Evidence, measured: PathName) -> Harm:
    """With too few paths to compare, what the fit leaves of this one."""
    fit = evidence.fits[-1][1]
    assert fit.attribution, "only the robust fit has suspects"
    left = np.nan_to_num(fit.attribution.misfit[measured])
    order = np.argsort(fit.attribution.bin_nm)
    error = np.interp(evidence.profile.nominal_wavelength_nm, fit.attribution.bin_nm[order], left[order])
    return worst(evidence.harm(path, error) for path in evidence.served_by(measured))


def _allowed(evidence: Evidence, mfactors: Floats) -> Floats:
    support, profile = evidence.plan.support, evidence.profile
    fading = (300 / support.model.wavelength_nm) ** 1.5
    aperture = APERTURE_SIGMAS * support.priors.aperture_loss * abs(profile.decades(evidence.plan.day)) * fading
    fits = [fit for _, fit in evidence.fits]
    has_tables = not {"contaminant", "polarisation"} & {*evidence.instrument.keydata.stand_ins}
    is_known = fits and fits[-1].attribution and not fits[-1].doubt and has_tables
    film = (KNOWN_FILM_SHARE if is_known else FILM_SHARE) * np.abs(np.log(mfactors)).max(axis=0)
    return np.asarray(RESIDUALS_AGREE + aperture + film * np.minimum(fading, 1))


def _reference(evidence: Evidence, state: int, references: Sequence[str]) -> Cause:
    stamp = f"state{state}_{evidence.plan.support.model.references[state].time:%Y%m%dT%H%M%S}"
    name = next(name for name in references if name.startswith(stamp))
    why, day = f"the reference measurement {name}, by which every day is divided", evidence.profile.reference_day
    return Cause("measurement", day, name, why, f"send its corrected file, then {evidence.redeliver}")

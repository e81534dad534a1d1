"""Findings that are as wrong this week as last, so that no comparison of the two can show them."""

from collections.abc import Iterator
from dataclasses import replace
from datetime import timedelta

import numpy as np

from mfactor.archive.measurements import slot_of
from mfactor.pipeline.gate.causes import pmd_cause, recent_decontamination
from mfactor.pipeline.gate.checklist import A_MODEL, VERSION_8, Need, check
from mfactor.pipeline.gate.evidence import Evidence, observation_named
from mfactor.pipeline.gate.limits import worst
from mfactor.science import constants as const
from mfactor.science.delivery.agreement import PathResiduals
from mfactor.science.delivery.causes import RELEASE, Cause, Remedy, Topic
from mfactor.science.delivery.correction_check import NEAR_LIMIT, PMD, by_block, pixel_names, pixel_ranges
from mfactor.science.delivery.verdict import HARMLESS, Finding, Harm
from mfactor.science.spectra.preprocess import preprocess
from mfactor.science.spectra.simple import at_limit

# Of two residuals that disagree, neither can be told to be the wrong one.
MIN_COMPARED_PATHS = 3


@check("angles")
def check_angles(evidence: Evidence) -> Iterator[Finding]:
    """The true angles are unknown, so nothing bounds the error."""
    instrument, support = evidence.instrument, evidence.plan.support
    for state in sorted({observation.state for observation in evidence.observations.values()}):
        if problem := instrument.unusual_angles(state, instrument.angles(support.model.references[state])):
            cause = reference_cause(evidence, state)
            harm, name = Harm(None, path=evidence.profile.state(state).path), cause.subject
            yield Finding(
                "angles",
                f"the reference {name}: {problem}",
                harm,
                cause,
                lasting=Topic("reference_angles", slot_of(name)),
            )
    for anomaly in (a for a in evidence.outlook.anomalies if a.kind == "angles"):
        assert anomaly.state is not None
        remedies = (Remedy("correct_files"), Remedy("name_usual_angles"))
        path = evidence.profile.state(anomaly.state).path
        problem = instrument.unusual_angles(anomaly.state, observation_named(support, anomaly.measurements[-1]).angles)
        what = f"{anomaly.measurements[-1]}, and others of its light path: {problem}"
        cause = Cause("configuration", anomaly.last_day, "angles", "table", remedies)
        yield Finding("angles", what, Harm(None, path=path), cause, lasting=Topic("angles", path))


def _has_three_paths(evidence: Evidence) -> bool:
    paths = set(evidence.profile.delivered)
    return len(paths) >= MIN_COMPARED_PATHS and paths == set(evidence.profile.residual_paths)


def _is_fitted(evidence: Evidence) -> bool:
    """Before the note's first fit, the residuals hold all that the thicknesses lack."""
    support = evidence.plan.support
    return support.method.fit.method != "note" or any(day.good_fit for day in support.days)


@check("residuals", Need("three_paths", _has_three_paths), Need("fit", _is_fitted))
def check_residuals(evidence: Evidence) -> Iterator[Finding]:
    """All paths share the bench. One whose residual differs from the others' all week has a flaw in its reference.

    That is not the cause in a path of which the screening has found a change.
    """
    profile, residuals = evidence.profile, _residuals(evidence)
    changed = {
        profile.state(a.state).path for a in evidence.outlook.anomalies if a.state is not None and a.kind == "source"
    }
    for path in (path for path in profile.delivered if path not in changed):
        if residuals and np.isfinite(error := residuals.odd_shape(path, evidence.limits.noise[path])).any():
            cause = reference_cause(evidence, state := evidence.series(path)[-1].state)
            what = (
                f"the residual of the {path} path differs from the others' in pixels "
                f"{pixel_ranges(np.isfinite(error))}; check the reference and this week's measurements of state {state}"
            )
            topic = Topic("reference_misfit", slot_of(cause.subject))
            yield Finding("reference", what, evidence.limits.harm(path, error), cause, lasting=topic)


@check("reference_levels", A_MODEL)
def check_levels(evidence: Evidence) -> Iterator[Finding]:
    """Name a reference that the record has outvoted. What is left of its flaw is in the stated uncertainty."""
    profile, support = evidence.profile, evidence.plan.support
    learned = evidence.instrument.keydata.instrument_model
    assert learned
    for level in (step for step in learned.steps if not step.first_day):
        reference = support.model.references.get(level.state) if level.state is not None else None
        if not reference or reference.time.date() != profile.reference_day:
            continue
        state = profile.state(reference.state)
        flaw = by_block(-level.log_signal) if profile.spectral_channels else -level.log_signal
        shape, grey = flaw - np.median(flaw), np.median(flaw) * (state.source == "sun")
        noise = np.where(profile.bands, state.band_noise / np.sqrt(2), learned.jitter)
        is_off = np.maximum(np.abs(shape) / noise, abs(grey) / np.hypot(learned.jitter, noise)) > const.LEVEL_SIGMAS
        if (is_off := is_off & profile.checked).any():
            cause, sizes = reference_cause(evidence, state.id), np.expm1(shape + grey)[is_off]
            size = f"{sizes[np.abs(sizes).argmax()]:+.1%} in {pixel_names(is_off, profile)}"
            yield Finding(
                "reference", f"the reference {cause.subject} is outvoted: it is off by up to {size}", HARMLESS, cause
            )


@check("pmds", VERSION_8)
def check_pmds(evidence: Evidence) -> Iterator[Finding]:
    """A PMD ages by itself, so only a gross flaw can be told, such as other units or another order."""
    day, model = evidence.outlook.days[-1], evidence.plan.support.model
    since = evidence.outlook.pmd_normalisation_day
    for number, (passband, residual) in enumerate(zip(model.pmd_passbands, day.pmd_residual, strict=True), 1):
        if not 1 / const.MAX_PMD_FACTOR < residual < const.MAX_PMD_FACTOR:
            name, error = f"{PMD} {number}", np.where(passband, np.log(residual), np.nan)
            what = f"the residual of {name} is {residual:.3g}; check its signals of this week and of {since}"
            harm = evidence.limits.harm(evidence.profile.residual_paths[0], error, day.day, name)
            yield Finding("pmd", what, harm, pmd_cause(name, day.day), lasting=Topic("reference_misfit", name))


def _residuals(evidence: Evidence) -> PathResiduals | None:
    """None if no pixel is usable in all paths."""
    profile, paths = evidence.profile, list(evidence.profile.delivered)
    method = evidence.plan.support.method
    week = [day for day in evidence.outlook.days if day.day <= evidence.plan.day]
    with np.errstate(all="ignore"):
        logs = np.median(np.log([[day.paths[path].residual for path in paths] for day in week]), axis=0)
    mfactors = np.array([week[-1].paths[path].end_to_end for path in paths])
    usable = np.all(list(evidence.processor.lit.values()), axis=0) & np.isfinite(logs).all(axis=0)
    if not (usable := usable & ~at_limit(mfactors, profile, NEAR_LIMIT).any(axis=0)).any():
        return None
    is_film_known = method.fit.method != "note" and not evidence.outlook.doubt and not evidence.optical_stand_ins
    aperture_loss = method.priors.aperture_loss * abs(profile.decades(evidence.plan.day))
    by_path, ice_is_changing = dict(zip(paths, logs, strict=True)), bool(recent_decontamination(evidence))
    return PathResiduals(by_path, usable, mfactors, aperture_loss, is_film_known, profile, ice_is_changing)


def _has_lone_reference(evidence: Evidence) -> bool:
    model = evidence.plan.support.model
    return sum(evidence.profile.state(state).is_solar for state in model.references) == 1 and not model.adjacent_spectra


def _has_cleaned_spectra(evidence: Evidence) -> bool:
    return sum(any(obs.cleaning for obs in day.observations) for day in evidence.plan.support.days) > 1


@check("reference_hits", Need("lone_reference", _has_lone_reference), Need("cleaned_spectra", _has_cleaned_spectra))
def check_reference_hits(evidence: Evidence) -> Iterator[Finding]:
    """Pixels that stand below a lone solar reference day after day have lost response, or the reference was hit."""
    support, profile = evidence.plan.support, evidence.profile
    state = next(profile.state(state) for state in support.model.references if profile.state(state).is_solar)
    cleanings = [
        observation.cleaning
        for day in support.days
        if (observation := day.observation(state.path)) and observation.cleaning
    ]
    before, newest = np.zeros(profile.pixels), np.zeros(profile.pixels)
    for drops, cleaning in zip((newest, before), reversed(cleanings), strict=False):
        drops[cleaning.mended] = -cleaning.excess
    if (persistent := (before > 0) & (newest > 0)).any():
        error = preprocess(newest * persistent, ~profile.blind, np.zeros_like(persistent), profile)
        harm = worst(evidence.limits.harm(path, error) for path in evidence.served_by(state.path))
        second = Remedy("send_second_reference", day=profile.reference_day + timedelta(days=1), state=state.id)
        cause = replace(reference_cause(evidence, state.id), remedies=(second, RELEASE))
        what = (
            f"a particle may have hit the reference in pixels {pixel_ranges(persistent)}; no second spectrum can tell"
        )
        yield Finding("pixels", what, harm, cause, lasting=Topic("reference_hits", slot_of(cause.subject)))


def reference_cause(evidence: Evidence, state: int) -> Cause:
    name = evidence.reference_id(state)
    return Cause("measurement", evidence.profile.reference_day, name, "reference", (Remedy("correct_file"),))

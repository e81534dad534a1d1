"""Findings about how well the correction is known: gaps in the data, the tables, and the stated uncertainty."""

from collections.abc import Iterator
from datetime import timedelta

from mfactor.config.settings import INSTRUMENT_MODEL
from mfactor.pipeline.gate.evidence import COVERAGE_SIGMAS, Evidence
from mfactor.pipeline.gate.references import lasting_suspect
from mfactor.pipeline.monitors.history import WEEK
from mfactor.science.degradation.estimate.fit import INTERFERENCE_ORDER
from mfactor.science.delivery.verdict import HARMLESS, Cause, Finding, Harm

# Complete days come every three weeks when the lamp is weekly and the sub-solar state every third day.
USUAL_FIT_GAP_DAYS = 42
OPTICAL_TABLES = ("contaminant", "polarisation")


def of_gaps(evidence: Evidence) -> Iterator[Finding]:
    plan, profile, days, settings = evidence.plan, evidence.profile, evidence.outlook.days, evidence.settings
    unmeasured = {}
    for path, name in profile.delivered.items():
        if (gap := max(day.paths[path].nearest_days for day in days)) > settings.max_gap_days:
            what = f"{name} is up to {gap} days from a measurement, more than the {settings.max_gap_days} allowed"
            yield Finding("gap", what, Harm(None, path=path), _no_measurement(evidence, path))
        elif all(day.paths[path].source != "meas." for day in days if day.day <= plan.day):
            unmeasured[path] = name
    if unmeasured:
        names = ", ".join(unmeasured.values())
        what = f"no measurement this week for {names}: every value there is predicted or interpolated"
        cause = _no_measurement(evidence, next(iter(unmeasured)))
        yield Finding("gap", what, evidence.stated_harm(days[-1:], unmeasured), cause)
    gap, allowed = max(day.thickness.nearest_days for day in days), settings.max_fit_gap_days
    what = f"the thicknesses are up to {gap} days from a fit"
    if gap > allowed:
        what += f", more than the {allowed} allowed, so the correction may be wrong at other scan angles"
        yield Finding("gap", what, Harm(None), _no_fit(evidence))
    elif gap > USUAL_FIT_GAP_DAYS:
        harm = evidence.stated_harm(days[-1:], profile.delivered, scan_only=True)
        yield Finding("gap", what, harm, _no_fit(evidence))
    if evidence.baseline.day != plan.day - WEEK:
        what = f"the content check compares with {evidence.baseline.day}, which is not the week before"
        yield Finding("gap", what, HARMLESS)


def of_uncertainty(evidence: Evidence) -> Iterator[Finding]:
    """It is always there, so it is a fact until it reaches a limit."""
    days, paths = evidence.outlook.days, evidence.profile.delivered
    if not all(values.uncertainty for day in days for values in day.paths.values()):
        return
    harm, scan = (evidence.stated_harm(days, paths, scan_only) for scan_only in (False, True))
    keydata = evidence.instrument.keydata
    stand_ins = [name for name in OPTICAL_TABLES if name in keydata.stand_ins]
    what, release = f"the correction is uncertain by up to {harm}, at {COVERAGE_SIGMAS:g} sigma", evidence.release
    fit = f"mfactor keydata fit, then {evidence.redeliver}; if that is good enough, {release}"
    met = {reflection.surface for reflection in evidence.profile.paths[harm.path].reflections} if harm.path else set()
    if unmeasured := [surface for surface in evidence.profile.unmeasured_surfaces if surface in met]:
        why = f"nothing measures the film on {' and '.join(unmeasured)}, so it is known only by its prior"
        remedy = f"add a state whose light meets it; or {release}"
        cause = Cause("instrument", evidence.plan.day, unmeasured[0], why, remedy)
    elif (scan.error or 0.0) < (harm.error or 0.0) / 2:
        why, remedy = "few or scattered measurements", f"supply more, then {evidence.redeliver}; or {release}"
        cause = Cause("gap", evidence.plan.day, "measurements", why, remedy)
    elif harm.path and evidence.profile.paths[harm.path].diffuser_angle and not keydata.instrument_model:
        why = "the diffuser's seasons, which only an instrument model takes out"
        cause = Cause("configuration", evidence.plan.day, "instrument_model", why, fit)
    elif stand_ins:
        what += f", with a stand-in for {' and '.join(stand_ins)}"
        cause = Cause("configuration", evidence.plan.day, stand_ins[0], f"the stand-in for '{stand_ins[0]}'", fit)
    else:
        cause = Cause("unknown", evidence.plan.day, "model", "the fits leave the other scan angles open", fit)
    yield Finding("uncertainty", what, harm, cause, standing=True, lasting="uncertainty")


def of_misfit(evidence: Evidence) -> Iterator[Finding]:
    """What the newest fit puts down to a table, or to nothing. Its harm is the uncertainty that it leaves."""
    profile, keydata = evidence.profile, evidence.instrument.keydata
    if not evidence.fits:
        return
    day, fit = evidence.fits[-1][0].day, evidence.fits[-1][1]
    if not fit.doubt or fit.suspect in profile.paths:
        return
    remedy = f"mfactor keydata fit, then {evidence.redeliver}; or {evidence.release}"
    harm = evidence.stated_harm(evidence.outlook.days, profile.delivered, scan_only=True)
    if fit.suspect == INTERFERENCE_ORDER:
        cause = Cause("instrument", day, INTERFERENCE_ORDER, "a film so thick that a day has two solutions", remedy)
        yield Finding("order", f"in the fit of {day}, {fit.doubt}", harm, cause, standing=True, lasting="order")
        return
    if not (table := fit.suspect):
        what = f"the fit of {day} is in doubt: {fit.doubt}"
        cause = Cause("unknown", day, "model", "a misfit that no effect explains, which widens the uncertainty", remedy)
        yield Finding("misfit", what, harm, cause, lasting="misfit")
        return
    cause = Cause("configuration", day, table, f"the '{table}' table", f"correct the table, or derive it: {remedy}")
    key = f"misfit of {table} {keydata.digests([table])[table][:16]}" if lasting_suspect(evidence) == table else None
    what = f"the fit of {day} is in doubt: {fit.doubt}"
    yield Finding("misfit", what, harm, cause, standing=table in keydata.stand_ins, lasting=key)


def of_tables(evidence: Evidence) -> Iterator[Finding]:
    plan, profile, keydata = evidence.plan, evidence.profile, evidence.instrument.keydata
    if keydata.stand_ins:
        yield Finding("stand_in", f"stand-in key data: {', '.join(keydata.stand_ins)}", HARMLESS, standing=True)
    for origin in (origin for origin in keydata.origins if origin.name == INSTRUMENT_MODEL and origin.stand_in):
        what, remedy = origin.origin.removeprefix("none: "), f"mfactor keydata fit, then {evidence.redeliver}"
        harm = evidence.stated_harm(evidence.outlook.days, profile.delivered, scan_only=True)
        cause = Cause("configuration", plan.day, INSTRUMENT_MODEL, "a model that no longer holds", remedy)
        yield Finding("model", what, harm, cause, lasting="model set aside")
    if profile.pmd_wavelength_nm and evidence.outlook.pmd_normalisation_day is None:
        what = "no measurement has PMD signals to compare with its reference's, so the PMD residuals are 1"
        yield Finding("pmd", what, HARMLESS, standing=True)
    if not (activity := keydata.solar_activity):
        return
    since = plan.day - timedelta(days=plan.support.options.trend_days)
    if beyond := [day.day for day in plan.support.days if day.day > since and not activity.covers(day.day)]:
        what = (
            f"the 'solar_activity' table has no index for {len(beyond)} days from {beyond[0]} (it ends on "
            f"{activity.last_day}), so the m-factors there include the Sun's changes since its last value"
        )
        harm = evidence.stated_harm([day for day in evidence.outlook.days if day.day in beyond], profile.delivered)
        remedy = f"bring the table up to date, then {evidence.redeliver}"
        yield Finding("solar_index", what, harm, Cause("configuration", beyond[0], "solar_activity", "its end", remedy))
    if not plan.support.sun.blocks:
        what = "the 'solar_activity' table is not used yet, as that needs measurements on 8 days in four weeks"
        yield Finding("solar_index", what, HARMLESS, standing=True)


def _no_measurement(evidence: Evidence, path: str) -> Cause:
    own = evidence.profile.residual_path(path)
    states = " or ".join(str(state.id) for state in evidence.profile.states_of(own))
    why, remedy = f"no recent measurement of state {states}", f"supply one, then {evidence.redeliver}"
    return Cause("gap", evidence.plan.day, own, why, remedy)


def _no_fit(evidence: Evidence) -> Cause:
    tried = [(day.day, day.fit) for day in evidence.plan.support.days if day.fit]
    if tried and tried[-1][0] > evidence.profile.reference_day and (failure := tried[-1][1].failure):
        why = f"the newest complete day, {tried[-1][0]}, has no usable fit: {failure}"
        return Cause(
            "gap", tried[-1][0], "fit", why, f"mend the measurements or the key data, then {evidence.redeliver}"
        )
    why = "no recent day has a measurement of every light path"
    return Cause("gap", evidence.plan.day, "fit", why, f"supply one, then {evidence.redeliver}")

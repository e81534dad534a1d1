"""Findings about the key data: tables that the fits disagree with, that are missing, or that end too early."""

from collections.abc import Iterator
from datetime import timedelta

from mfactor.config.settings import INSTRUMENT_MODEL
from mfactor.pipeline.gate.checklist import Need, check
from mfactor.pipeline.gate.evidence import Evidence
from mfactor.pipeline.gate.limits import worst
from mfactor.pipeline.gate.stated import scan_harm, stated_harm
from mfactor.science.delivery.causes import RELEASE, Cause, Remedy, Topic
from mfactor.science.delivery.verdict import HARMLESS, Finding
from mfactor.science.model.fit import INTERFERENCE_ORDER


@check("misfit", Need("running_estimate", lambda evidence: evidence.plan.support.method.fit.method != "note"))
def check_misfit(evidence: Evidence) -> Iterator[Finding]:
    """What the estimate puts down to a table, or to nothing. Its harm is its size or the uncertainty left."""
    if not (doubt := evidence.outlook.doubt):
        return
    day, harm, table, keydata = evidence.plan.day, scan_harm(evidence), doubt.suspect, evidence.instrument.keydata
    if doubt.log_signal is not None:
        harm = worst([harm, evidence.limits.harm(evidence.profile.earth_path, doubt.log_signal, day)])
    what = f"the estimate is in doubt: {doubt.text}"
    remedies = Remedy("fit_record"), RELEASE
    is_new = doubt.log_signal is not None
    if table == INTERFERENCE_ORDER:
        cause = Cause("instrument", day, INTERFERENCE_ORDER, "interference_order", remedies)
        yield Finding("order", doubt.text, harm, cause, standing=not is_new, lasting=Topic("interference_order"))
    elif table:
        cause = Cause("configuration", day, table, "table", (Remedy("correct_table"), *remedies))
        standing = table in keydata.stand_ins and not is_new
        yield Finding("misfit", what, harm, cause, standing=standing, lasting=Topic("table_misfit", table))
    else:
        cause = Cause("unknown", day, "model", "misfit", remedies)
        yield Finding("misfit", what, harm, cause, lasting=Topic("misfit"))


@check("stand_ins")
def check_stand_ins(evidence: Evidence) -> Iterator[Finding]:
    keydata = evidence.instrument.keydata
    if keydata.stand_ins:
        yield Finding("stand_in", f"stand-in key data: {', '.join(keydata.stand_ins)}", HARMLESS, standing=True)
    for origin in (origin for origin in keydata.origins if origin.name == INSTRUMENT_MODEL and origin.stand_in):
        what = origin.origin.removeprefix("none: ")
        cause = Cause("configuration", evidence.plan.day, INSTRUMENT_MODEL, "model_set_aside", (Remedy("fit_record"),))
        yield Finding("model", what, scan_harm(evidence), cause, lasting=Topic("model_set_aside"))
    if evidence.profile.pmd_wavelength_nm and evidence.outlook.pmd_normalisation_day is None:
        what = "no measurement has PMD signals to compare with its reference's, so the PMD residuals are 1"
        yield Finding("pmd", what, HARMLESS, standing=True)


@check("record_fit")
def check_record_fit(evidence: Evidence, why_failed: str | None) -> Iterator[Finding]:
    """The tables serve alone, though nobody has chosen that. So their uncertainty is no standing limit."""
    if why_failed and not evidence.instrument.keydata.instrument_model:
        what = f"the tables serve alone, as the fit of the record gave no model: {why_failed}"
        remedies = Remedy("fit_record"), RELEASE
        cause = Cause("unknown", evidence.plan.day, INSTRUMENT_MODEL, "failed_record_fit", remedies)
        yield Finding("model", what, scan_harm(evidence), cause, lasting=Topic("uncertainty"))


@check("solar_index", Need("solar_activity", lambda evidence: evidence.instrument.keydata.solar_activity))
def check_solar_index(evidence: Evidence) -> Iterator[Finding]:
    plan, activity = evidence.plan, evidence.instrument.keydata.solar_activity
    assert activity
    since = plan.day - timedelta(days=plan.support.method.timeline.trend_days)
    if beyond := [day.day for day in plan.support.days if day.day > since and not activity.covers(day.day)]:
        what = (
            f"the 'solar_activity' table has no index for {len(beyond)} days from {beyond[0]} (it ends on "
            f"{activity.last_day}), so the m-factors there include the Sun's changes since its last value"
        )
        days = [day for day in evidence.outlook.days if day.day in beyond]
        cause = Cause("configuration", beyond[0], "solar_activity", "table_ends", (Remedy("extend_table"),))
        yield Finding("solar_index", what, stated_harm(evidence, days, evidence.profile.delivered), cause)


@check("configuration")
def check_edit(_: Evidence, why_unusable: str | None) -> Iterator[Finding]:
    if why_unusable:
        what = f"the configuration was edited, and the edit is not used: {why_unusable}"
        yield Finding("configuration", what, HARMLESS)

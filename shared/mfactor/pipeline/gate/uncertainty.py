"""The stated uncertainty as a finding, with what would lower it."""

from collections.abc import Iterator

from mfactor.pipeline.gate.evidence import COVERAGE_SIGMAS, Evidence
from mfactor.science.delivery.verdict import Cause, Finding

# Below this share of the total, the scan is not what limits the correction.
MINOR_SCAN_SHARE = 0.5


def check_uncertainty(evidence: Evidence) -> Iterator[Finding]:
    """It is always there, so it is a fact until it reaches a limit."""
    days, profile, day = evidence.outlook.days, evidence.profile, evidence.plan.day
    if not all(values.uncertainty for delivered in days for values in delivered.paths.values()):
        return
    harm = evidence.stated_harm(days, profile.delivered)
    path = profile.paths[harm.path or profile.earth_path]
    what, release = f"the correction is uncertain by up to {harm}, at {COVERAGE_SIGMAS:g} sigma", evidence.release
    fit = f"mfactor keydata fit, then {evidence.redeliver}; if that is good enough, {release}"
    met = {reflection.surface for reflection in path.reflections}
    if unmeasured := [surface for surface in profile.unmeasured_surfaces if surface in met]:
        why = f"nothing measures the film on {' and '.join(unmeasured)}, so it is known only by its prior"
        cause = Cause("instrument", day, unmeasured[0], why, f"add a state whose light meets it; or {release}")
    elif evidence.scan_harm.size < MINOR_SCAN_SHARE * harm.size:
        why, remedy = "few or scattered measurements", f"supply more, then {evidence.redeliver}; or {release}"
        cause = Cause("gap", day, "measurements", why, remedy)
    elif path.diffuser_angle and not evidence.instrument.keydata.instrument_model:
        why = "the diffuser's seasons, which only an instrument model takes out"
        cause = Cause("configuration", day, "instrument_model", why, fit)
    elif stand_ins := evidence.optical_stand_ins:
        what += f", with a stand-in for {' and '.join(stand_ins)}"
        cause = Cause("configuration", day, stand_ins[0], f"the stand-in for '{stand_ins[0]}'", fit)
    else:
        cause = Cause("unknown", day, "model", "the fits leave the other scan angles open", fit)
    yield Finding("uncertainty", what, harm, cause, standing=True, lasting="uncertainty")

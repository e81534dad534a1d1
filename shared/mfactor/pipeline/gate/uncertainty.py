"""The stated uncertainty as a finding, with what would lower it."""

from collections.abc import Iterator

from mfactor.pipeline.gate.checklist import Need, check
from mfactor.pipeline.gate.evidence import Evidence
from mfactor.pipeline.gate.stated import COVERAGE_SIGMAS, scan_harm, stated_harm
from mfactor.science.delivery.causes import RELEASE, Cause, Remedy, Topic
from mfactor.science.delivery.verdict import Finding

# Below this share of the total, the scan is not what limits the correction.
MINOR_SCAN_SHARE = 0.5


def _is_stated(evidence: Evidence) -> bool:
    return all(values.uncertainty for day in evidence.outlook.days for values in day.paths.values())


@check("uncertainty", Need("stated_uncertainty", _is_stated))
def check_uncertainty(evidence: Evidence) -> Iterator[Finding]:
    """It is always there, so it is a fact until it reaches a limit."""
    days, profile, day = evidence.outlook.days, evidence.profile, evidence.plan.day
    harm = stated_harm(evidence, days, profile.delivered)
    path = profile.paths[harm.path or profile.earth_path]
    what = f"the correction is uncertain by up to {harm}, at {COVERAGE_SIGMAS:g} sigma"
    fit = Remedy("fit_record"), RELEASE
    met = {reflection.surface for reflection in path.reflections}
    if unmeasured := [surface for surface in profile.unmeasured_surfaces if surface in met]:
        remedies = Remedy("add_state"), RELEASE
        cause = Cause("instrument", day, unmeasured[0], "unmeasured_film", remedies, " and ".join(unmeasured))
    elif scan_harm(evidence).size < MINOR_SCAN_SHARE * harm.size:
        cause = Cause("gap", day, "measurements", "few_measurements", (Remedy("send_more"), RELEASE))
    elif path.diffuser_angle and not evidence.instrument.keydata.instrument_model:
        cause = Cause("configuration", day, "instrument_model", "no_model", fit)
    elif stand_ins := evidence.optical_stand_ins:
        what += f", with a stand-in for {' and '.join(stand_ins)}"
        cause = Cause("configuration", day, stand_ins[0], "stand_in", fit)
    else:
        cause = Cause("unknown", day, "model", "open_scan", fit)
    yield Finding("uncertainty", what, harm, cause, standing=True, lasting=Topic("uncertainty"))

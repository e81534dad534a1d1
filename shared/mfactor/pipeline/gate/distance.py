"""Find signals that have been corrected for the Sun's distance already."""

from collections.abc import Iterator

import numpy as np

from mfactor.arrays import Mask
from mfactor.pipeline.gate.checklist import Need, check
from mfactor.pipeline.gate.evidence import Evidence
from mfactor.pipeline.gate.limits import worst
from mfactor.science import constants as const
from mfactor.science.delivery.causes import Cause, Remedy, Topic
from mfactor.science.delivery.verdict import Finding
from mfactor.science.instrument.pixels import PixelGrid
from mfactor.science.spectra.distance import distance_factor


def _red_end(grid: PixelGrid) -> Mask:
    """The reddest pixels short of the infrared detectors. The mirrors, the ice and the Sun change them least.

    Bands are too few to show what all pixels share, so an instrument that has only those has none.
    """
    if not (lit := ~grid.blind & ~grid.bands & grid.smoothed).any():
        return lit
    return lit & (grid.nominal_wavelength_nm >= np.quantile(grid.nominal_wavelength_nm[lit], 1 - const.RED_SHARE))


@check("distance", Need("spectra", lambda evidence: _red_end(evidence.profile).any()))
def check_distance(evidence: Evidence) -> Iterator[Finding]:
    """Signals that are already at 1 AU get the Sun's distance a second time, and their level then follows it."""
    profile, model, harms = evidence.profile, evidence.plan.support.model, []
    today = next(values for values in evidence.outlook.days if values.day == evidence.plan.day)
    red_end, has_its_size, scatter = _red_end(profile), True, np.zeros(2)
    for path in profile.residual_paths:
        series = [
            observation for observation in evidence.series(path) if observation.time.date() != profile.reference_day
        ]
        if not series or not profile.state(series[-1].state).distance_exponent:
            continue
        applied = np.log([
            distance_factor(o.time, model.references[o.state].time, profile.state(o.state).distance_exponent)
            for o in series
        ])  # fmt: skip
        levels = -np.log([np.median(np.asarray(observation.simple_mfactor)[red_end]) for observation in series])
        served = evidence.served_by(path)[0]
        residual = np.log(np.median(today.paths[served].residual[red_end]))
        has_its_size &= bool(abs(residual - applied[-1]) < const.DISTANCE_MATCH * abs(applied[-1]))
        if not np.std(levels - applied) < np.std(levels):
            return
        scatter += np.std([levels - applied, levels], axis=1)
        harms.append(evidence.limits.harm(served, np.where(red_end, applied[-1], np.nan), evidence.plan.day))
    # The paths count together, as one with the exponent 1 has little more than its jitter to show.
    follows = has_its_size or scatter[0] < const.DISTANCE_MATCH * scatter[1]
    if follows and (harm := worst(harms)).size > const.MIN_DISTANCE_EFFECT:
        cause = Cause(
            "configuration", evidence.plan.day, "distance_exponent", "distance", (Remedy("send_as_measured"),)
        )
        what = "the level of every solar path follows the Sun's distance"
        yield Finding("distance", what, harm, cause, lasting=Topic("distance"))

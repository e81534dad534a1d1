"""The harm of what the estimate does not know, which is the uncertainty that it states."""

from collections.abc import Collection, Iterable
from datetime import date
from typing import Literal

import numpy as np

from mfactor.arrays import Mask
from mfactor.pipeline.gate.evidence import Evidence
from mfactor.pipeline.gate.limits import worst
from mfactor.science.delivery.correction_check import (
    END_TO_END,
)
from mfactor.science.delivery.verdict import HARMLESS, Harm
from mfactor.science.instrument.profile import PathName
from mfactor.science.model.scan import SCAN_ANGLES, uncertainty_grid_nm
from mfactor.science.track.values import DayValues

# An uncertainty counts as an error of so many sigma, which covers 95 %.
COVERAGE_SIGMAS = 2.0


def stated_harm(
    evidence: Evidence,
    days: Iterable[DayValues],
    paths: Collection[PathName],
    part: Literal["total", "scan", "random"] = "total",
    pixels: Mask | None = None,
) -> Harm:
    """The stated uncertainty of these days, in the checked pixels unless others are given.

    The note's method states none. There the week's change is what may be missed.
    """
    profile, harms = evidence.profile, []
    grid_nm, pixels = uncertainty_grid_nm(profile), profile.checked if pixels is None else pixels
    for values, path in ((values, path) for values in days for path in paths):
        of_path, scan = values.paths[path], profile.scan(path, SCAN_ANGLES)
        if not of_path.uncertainty:
            with np.errstate(all="ignore"):
                rows = {END_TO_END: np.log(of_path.end_to_end / evidence.outlook.week_before.paths[path].end_to_end)}
        else:
            sigma = getattr(of_path.uncertainty, part)
            rows = {
                str(scan[row]) if len(scan) > 1 else END_TO_END: np.log1p(
                    COVERAGE_SIGMAS * np.interp(profile.nominal_wavelength_nm, grid_nm, sigma[row])
                )
                for row in {0, len(scan) - 1}
            }
        harms += [
            evidence.limits.harm(path, np.where(pixels, row, np.nan), values.day, where) for where, row in rows.items()
        ]
    return worst(harms)


def scan_harm(evidence: Evidence) -> Harm:
    """The part of the delivered days' stated uncertainty that comes from the fits."""
    return stated_harm(evidence, evidence.outlook.days, evidence.profile.delivered, "scan")


def harm_of_absence(evidence: Evidence, day: date, measured: PathName | None = None) -> Harm:
    """Of having to do without a measurement of that day. One of a path that gives no residual is not missed."""
    if not (paths := evidence.served_by(measured)):
        return HARMLESS
    return worst(stated_harm(evidence, _resting_on(evidence, day, path), [path], "random") for path in paths)


def _resting_on(evidence: Evidence, day: date, path: PathName) -> list[DayValues]:
    """The delivered days that no other measurement of the path separates from that day."""
    others = {observation.time.date() for observation in evidence.series(evidence.profile.residual_path(path))} - {day}
    return [
        values
        for values in evidence.outlook.days
        if not any(min(day, values.day) <= other <= max(day, values.day) for other in others)
    ]

"""How far another instrument model would move what is delivered."""

from dataclasses import dataclass, replace
from datetime import date
from typing import NamedTuple

import numpy as np

from mfactor.arrays import Floats
from mfactor.errors import MissingInputError
from mfactor.pipeline.monitors.history import History, SupportingDays
from mfactor.pipeline.monitors.scanner import ScannerMonitor
from mfactor.science.delivery.correction_check import judged, pixel_limits
from mfactor.science.instrument.instrument_model import InstrumentModel
from mfactor.science.instrument.options import TimelineOptions
from mfactor.science.instrument.profile import Profile


@dataclass(frozen=True, eq=False)
class Comparison:
    """One day's estimate with what is in force and with the other model. `thickness_nm` has both, in that order.

    `moves` has the relative change of the correction by pixel, for each path at the ends of its scan.
    """

    day: date
    thickness_nm: dict[str, tuple[float, float]]
    wavelength_nm: Floats
    moves: dict[str, Floats]

    @property
    def largest(self) -> dict[str, float]:
        return {where: float(move[np.nanargmax(np.abs(move))]) for where, move in self.moves.items()}

    def is_within_limits(self, profile: Profile, limit_factor: float) -> bool:
        """Those of the gate's check of the correction."""
        limits = pixel_limits(profile, limit_factor)
        return not any((np.abs(judged(np.log1p(move), profile)) >= limits).any() for move in self.moves.values())


class Estimated(NamedTuple):
    """On the last of the supporting days. The corrections are named as the `moves` are."""

    support: SupportingDays
    thickness_nm: Floats
    corrections: dict[str, Floats]


def compare(model: InstrumentModel, scanner: ScannerMonitor, until: date = date.max) -> Comparison | None:
    """On the newest measured day up to `until`, if there is one. The model must be of the scanner's tables."""
    return compare_with(estimate_in_force(scanner, until), model, scanner)


def estimate_in_force(scanner: ScannerMonitor, until: date = date.max) -> Estimated | None:
    """It can be pickled. With no instrument model it may take ten seconds."""
    if not (newest := next(scanner.jobs(last=until, newest_first=True), None)):
        return None
    try:
        return _estimated(History(scanner, TimelineOptions(), True, {}).support(newest.day, newest.day, newest.day))
    except MissingInputError:
        return None


def compare_with(before: Estimated | None, model: InstrumentModel, scanner: ScannerMonitor) -> Comparison | None:
    if not before:
        return None
    keydata = replace(scanner.configured.keydata, instrument_model=model, model_fitted_with={})
    other, profile = scanner.with_instrument(replace(scanner.configured, keydata=keydata)), scanner.configured.profile
    try:
        after = _estimated(replace(before.support, model=other.model()))
    except MissingInputError:
        return None
    moves = {
        where: np.where(profile.checked, after.corrections[where] / then - 1, np.nan)
        for where, then in before.corrections.items()
    }
    both_nm = zip(before.thickness_nm.tolist(), after.thickness_nm.tolist(), strict=True)
    thickness_nm = dict(zip(profile.surfaces, both_nm, strict=True))
    return Comparison(before.support.last, thickness_nm, before.support.model.wavelength_nm, moves)


def _estimated(support: SupportingDays) -> Estimated:
    values = replace(support).timeline().at(support.last)  # The copy keeps the solution, and is dropped.
    profile = support.model.instrument.profile
    corrections = dict[str, Floats]()
    for path, of_path in values.paths.items():
        rows = support.model.across_scan(path, 2, values.day, values.thickness.thickness_nm) / of_path.residual
        corrections |= {f"{path}, {angles}": row for angles, row in zip(profile.scan(path, 2), rows, strict=True)}
    return Estimated(support, values.thickness.thickness_nm, corrections)

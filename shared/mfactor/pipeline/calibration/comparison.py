"""How far another instrument model would move what is delivered."""

from dataclasses import dataclass, replace
from datetime import date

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


def compare(model: InstrumentModel, scanner: ScannerMonitor, until: date = date.max) -> Comparison | None:
    """On the newest measured day up to `until`, if there is one. The model must be of the scanner's tables."""
    keydata = replace(scanner.configured.keydata, instrument_model=model, model_fitted_with={})
    other, profile = scanner.with_instrument(replace(scanner.configured, keydata=keydata)), scanner.configured.profile
    if not (newest := next(scanner.jobs(last=until, newest_first=True), None)):
        return None
    try:
        support = History(scanner, TimelineOptions(), True, {}).support(newest.day, newest.day, newest.day)
        (then_nm, before), (new_nm, after) = _estimated(support), _estimated(replace(support, model=other.model()))
    except MissingInputError:
        return None
    moves = {where: np.where(profile.checked, after[where] / before[where] - 1, np.nan) for where in before}
    thickness_nm = {
        name: (a, b) for name, a, b in zip(profile.surfaces, then_nm.tolist(), new_nm.tolist(), strict=True)
    }
    return Comparison(newest.day, thickness_nm, support.model.wavelength_nm, moves)


def _estimated(support: SupportingDays) -> tuple[Floats, dict[str, Floats]]:
    values = support.timeline().at(support.last)
    profile = support.model.instrument.profile
    corrections = dict[str, Floats]()
    for path, of_path in values.paths.items():
        rows = support.model.across_scan(path, 2, values.day, values.thickness.thickness_nm) / of_path.residual
        corrections |= {f"{path}, {angles}": row for angles, row in zip(profile.scan(path, 2), rows, strict=True)}
    return values.thickness.thickness_nm, corrections

"""How far another instrument model would move what is delivered."""

from dataclasses import dataclass, replace
from datetime import date
from itertools import islice

import numpy as np

from mfactor.arrays import Floats
from mfactor.pipeline.monitors.scanner import ScannerMonitor
from mfactor.science.instrument.instrument_model import InstrumentModel

# So many complete days are tried, from the newest back, for one that both can fit.
MAX_DAYS = 5


@dataclass(frozen=True, eq=False)
class Comparison:
    """One day, fitted with what is in force and with the other model. `thickness_nm` has both, in that order.

    At the measured angle the residual absorbs any change of model, so only other angles move. `moves` has, for
    each path that scans, the relative change of the correction at one end over that at the other, by pixel.
    """

    day: date
    thickness_nm: dict[str, tuple[float, float]]
    wavelength_nm: Floats
    moves: dict[str, Floats]

    @property
    def largest(self) -> dict[str, float]:
        return {where: float(move[np.nanargmax(np.abs(move))]) for where, move in self.moves.items()}


def compare(model: InstrumentModel, scanner: ScannerMonitor) -> Comparison | None:
    """The model must have been fitted with the scanner's tables. None if no recent day can be fitted both ways."""
    keydata = replace(scanner.configured.keydata, instrument_model=model, model_fitted_with={})
    other, profile = scanner.with_instrument(replace(scanner.configured, keydata=keydata)), scanner.configured.profile
    complete = (job for job in scanner.jobs(newest_first=True) if scanner.may_be_complete(job.inputs))
    for job in islice(complete, MAX_DAYS):
        entries = scanner.archive.entries(scanner.instrument, job.day)
        now = (scanner.stored(job) or scanner.compute(job.day, entries)).good_fit
        if not now or not (new := other.compute(job.day, entries).good_fit):
            continue
        moves = {}
        for path in (path for path in profile.delivered if profile.paths[path].scan):
            before = scanner.model().across_scan(path, 2, job.day, np.asarray(now.thickness_nm))
            after = other.model().across_scan(path, 2, job.day, np.asarray(new.thickness_nm))
            first, last = profile.scan(path, 2)
            change = after[1] / after[0] / (before[1] / before[0]) - 1
            moves[f"{path}, {last} over {first}"] = np.where(profile.checked, change, np.nan)
        pairs = zip(profile.surfaces, map(float, now.thickness_nm), map(float, new.thickness_nm), strict=True)
        return Comparison(job.day, {name: (a, b) for name, a, b in pairs}, scanner.model().wavelength_nm, moves)
    return None

"""What a delivery changes: against the earlier one of its day, and in what it is made from."""

from collections.abc import Mapping, Sequence
from dataclasses import asdict
from datetime import date

import numpy as np

from mfactor.archive.report import Changes, DayChange, DeliveredDay, NewBasis, Provenance, Report
from mfactor.arrays import Floats
from mfactor.errors import MfactorError
from mfactor.pipeline.gate.processor import Applied, Processor
from mfactor.science.degradation.options import FitOptions, Priors
from mfactor.science.delivery.check import Mfactors, content_check, ratios
from mfactor.science.delivery.correction_check import Move, largest_moves
from mfactor.science.instrument.profile import PathName, Profile

# What a delivery that names no such setting was made with.
_FIRST_RELEASE = {f"priors.{name}": str(value) for name, value in asdict(Priors()).items()}
_FIRST_RELEASE |= {"fit.method": "note", "fit.max_chi_square": str(FitOptions.max_chi_square)}
# A solar index that has only grown moves nothing by this much.
UNMOVED = 1e-3


def changed_names(old: Provenance, new: Provenance) -> tuple[tuple[str, ...], tuple[str, ...]]:
    """Of the key data and of the settings."""
    before, settings = {origin.name: origin for origin in old.key_data}, _FIRST_RELEASE | old.settings
    tables = (
        origin.name
        for origin in new.key_data
        if (
            before[origin.name].sha256 != origin.sha256
            if origin.name in before
            else not origin.origin.startswith("none")
        )
    )
    return tuple(tables), tuple(name for name, value in new.settings.items() if settings.get(name, value) != value)


def new_basis(
    last: Report,
    provenance: Provenance,
    applied: Mapping[date, Applied],
    processor: Processor,
    limits: Mapping[PathName, Floats],
    profile: Profile,
) -> tuple[NewBasis, Move | None] | None:
    """With the move that comes closest to its limit. The new basis is applied to a day that `last` has too."""
    tables, settings = changed_names(last.provenance, provenance)
    references = sorted(
        {name.rpartition("_")[0] for name in set(last.provenance.references) ^ set(provenance.references)}
    )
    if not (names := (*tables, *settings, *references)):
        return None
    ours = applied[min(applied, key=lambda day: abs(day - last.day))]
    try:
        pair = {ours.day: (ours.corrections, processor.of_delivery(last, last.own_day).corrections)}
    except MfactorError:
        return NewBasis(last.name, names, None), None
    largest = max(
        largest_moves(pair, processor.lit, dict.fromkeys(limits, np.ones(profile.pixels)), profile),
        key=lambda m: m.share_of_limit,
    )
    if names == ("solar_activity",) and abs(largest.change) < UNMOVED:
        return None
    nearest = max(largest_moves(pair, processor.lit, limits, profile), key=lambda move: move.share_of_limit)
    return NewBasis(last.name, names, largest), nearest


def changes(
    earlier: Report, applied: Mapping[date, Applied], new: Provenance, processor: Processor, profile: Profile
) -> Changes:
    old = earlier.provenance
    old_inputs, new_inputs = ({*p.measurements, *p.references} for p in (old, new))
    days = (
        _day_change(earlier, entry, applied[entry.date], processor, profile)
        for entry in earlier.days
        if entry.date in applied
    )
    added, removed = tuple(sorted(new_inputs - old_inputs)), tuple(sorted(old_inputs - new_inputs))
    return Changes(earlier.name, added, removed, *changed_names(old, new), tuple(days))


def _day_change(earlier: Report, old: DeliveredDay, new: Applied, processor: Processor, profile: Profile) -> DayChange:
    try:
        before = processor.of_delivery(earlier, old)
    except MfactorError:
        # A damaged delivery is a good reason for a redelivery, and must not prevent it.
        return DayChange(old.date, old.sources, dict.fromkeys(profile.delivered.values()), None)
    mfactors: Mfactors = before.mfactors
    channels = content_check(ratios([new.mfactors], mfactors), profile)
    largest = {name: _largest([c.max_ratio[name] for c in channels], minus=1.0) for name in profile.delivered.values()}
    everywhere = dict.fromkeys(profile.delivered, np.ones(profile.pixels))
    moves = largest_moves({old.date: (new.corrections, before.corrections)}, processor.lit, everywhere, profile)
    then = processor.ordered(old.thickness_nm)
    thickness = _largest(np.abs(then - (np.nan if new.thickness_nm is None else new.thickness_nm)).tolist())
    return DayChange(old.date, old.sources, largest, thickness, _largest([abs(move.change) for move in moves]))


def _largest(values: Sequence[float | None], minus: float = 0.0) -> float | None:
    largest = float(np.max(np.array(values, dtype=float)))
    return largest - minus if np.isfinite(largest) else None

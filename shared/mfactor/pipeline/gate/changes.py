"""What a delivery changes: against the earlier one of its day, and in what it is made from."""

from collections.abc import Iterable, Iterator, Mapping, Sequence
from dataclasses import asdict, replace
from datetime import UTC, date, datetime

import numpy as np

from mfactor.archive.configuration import Configurations
from mfactor.archive.report import Changes, DayChange, DeliveredDay, NewBasis, Provenance, Report
from mfactor.config.keydata.stand_ins import is_supplied
from mfactor.config.settings import INSTRUMENT_MODEL, DeliverySettings
from mfactor.errors import MfactorError
from mfactor.pipeline.gate.checklist import Need, check
from mfactor.pipeline.gate.evidence import Evidence
from mfactor.pipeline.gate.limits import worst
from mfactor.pipeline.gate.processor import Applied, Processor
from mfactor.pipeline.gate.products import day_products
from mfactor.pipeline.monitors.history import History, index_digest
from mfactor.science import constants as const
from mfactor.science.delivery.causes import RELEASE, Cause, Remedy
from mfactor.science.delivery.check import Mfactors, content_check, ratios
from mfactor.science.delivery.correction_check import largest_move, largest_moves, log_changes, nearest_limit
from mfactor.science.delivery.verdict import Finding, Harm
from mfactor.science.instrument.keydata import Instrument
from mfactor.science.instrument.options import FitOptions, Priors
from mfactor.science.instrument.profile import Profile
from mfactor.science.observe.scanner import ScannerModel
from mfactor.science.track.values import DayValues

# What a delivery that names no such setting was made with.
_UNNAMED_SETTINGS = {f"priors.{name}": str(value) for name, value in asdict(Priors()).items()}
_UNNAMED_SETTINGS |= {"method": "earlier", "fit.method": "note", "fit.max_chi_square": str(FitOptions.max_chi_square)}


def changed_names(old: Provenance, new: Provenance) -> tuple[tuple[str, ...], tuple[str, ...]]:
    """Of the key data and of the settings."""
    before, settings = {origin.name: origin for origin in old.key_data}, _UNNAMED_SETTINGS | old.settings
    tables = (
        origin.name
        for origin in new.key_data
        if (before[origin.name].sha256 != origin.sha256 if origin.name in before else is_supplied(origin))
    )
    return tuple(tables), tuple(name for name, value in new.settings.items() if settings.get(name, value) != value)


def as_delivered(values: DayValues, model: ScannerModel, processor: Processor, settings: DeliverySettings) -> Applied:
    """Files are written only where they lose something: version 8 cannot hold all of an instrument model."""
    applied, instrument = processor.of_values(values), model.instrument
    if not (instrument.profile.delivery.envisat and instrument.keydata.instrument_model):
        return applied
    products = day_products(values, model, settings, datetime.now(UTC), is_last=False, simulated=False)
    return replace(applied, corrections=processor.of_files(products.written))


def has_same_index(provenance: Provenance, days: Iterable[date], instrument: Instrument) -> bool:
    """Whether the solar index has at most grown. Formats 1 and 2 do not say which values they used."""
    if provenance.solar_index:
        return provenance.solar_index == index_digest(instrument, days)
    was_used = any(o.name == "solar_activity" and is_supplied(o) for o in provenance.key_data)
    return was_used == bool(instrument.keydata.solar_activity)


@check("basis", Need("earlier_delivery", lambda evidence: evidence.last))
def check_basis(
    evidence: Evidence, provenance: Provenance, configurations: Configurations, history: History, is_renewed: bool
) -> Iterator[tuple[NewBasis, Finding]]:
    """What differs from the last published delivery's, and what that does to its days with the data that it had.

    A model that `is_renewed` by the calendar is how the estimate learns, and so a fact until it reaches a limit.
    """
    last = evidence.last
    assert last
    tables, settings = changed_names(last.provenance, provenance)
    if has_same_index(last.provenance, last.provenance.days, evidence.instrument):
        tables = tuple(name for name in tables if name != "solar_activity")
    # The first measurement of a further state changes no other.
    known = {name.partition("_")[0] for name in last.provenance.references}
    differing = set(last.provenance.references) ^ set(provenance.references)
    references = sorted({name.rpartition("_")[0] for name in differing if name.partition("_")[0] in known})
    if not (names := (*tables, *settings, *references)):
        return
    processor, profile, listed = evidence.processor, evidence.profile, ", ".join(names)
    back = way_back(last.provenance, configurations)
    remedies = Remedy("exclude_new_reference") if references else back, RELEASE
    cause = Cause("configuration", evidence.plan.day, listed, "new_basis", remedies, last.name)
    changed = f"changed since {last.name}: {listed}"
    try:
        published = {entry.date: processor.of_delivery(last, entry).corrections for entry in last.days}
        ours = _with_new_basis(evidence, last, provenance, history)
    except MfactorError:
        what = f"{changed}; this moves the correction by an unknown amount, as that delivery is damaged or lacks data"
        yield NewBasis(last.name, names, None), Finding("basis", what, Harm(const.WARNING_ERROR), cause)
        return
    days = {day.day: (day.corrections, published[day.day]) for day in ours if day.day in published}
    nearest = nearest_limit(largest_moves(days, processor.lit, evidence.limits.by_path, profile))
    # Another list of bad pixels moves the very pixels that it takes out of the lit ones.
    pixels = dict.fromkeys(profile.delivered, ~profile.blind) if "bad_pixels" in names else processor.lit
    largest = largest_move(days, pixels, profile)
    if (harm := nearest.harm).is_beyond_limit:
        what = f"the change of {listed} moves the correction by {nearest}, beyond the limit of {nearest.limit:.2%}"
    else:
        # Both have the same data, so no part of the difference is noise.
        harm = worst(
            evidence.limits.harm(path, move, day, where)
            for day, (new, old) in days.items()
            for (path, where), move in log_changes(new, old, pixels, profile)
        )
        what = f"{changed}; this moves the correction by up to {largest if harm.limit else harm}"
    is_fact = is_renewed and names == (INSTRUMENT_MODEL,)
    yield NewBasis(last.name, names, largest), Finding("basis", what, harm, cause, is_fact)


def way_back(earlier: Provenance, configurations: Configurations) -> Remedy:
    """To the configuration that a delivery was made with, which those of format 1 do not name."""
    digest = earlier.configuration
    return Remedy("undo_configuration", (str(configurations.file_of(digest)),) if digest else ())


def _with_new_basis(evidence: Evidence, last: Report, provenance: Provenance, history: History) -> Sequence[Applied]:
    """The days of that delivery, from the data that it had."""
    had, has = ((basis.data_until, basis.measurements) for basis in (last.provenance, provenance))
    if last.day == evidence.plan.day and had == has:
        return evidence.days
    support = history.plan(last.day, last.provenance.data_until).support
    days = map(support.timeline().at, (entry.date for entry in last.days))
    return [as_delivered(values, support.model, evidence.processor, evidence.settings) for values in days]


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
    move = largest_move({old.date: (new.corrections, before.corrections)}, processor.lit, profile)
    then = processor.ordered(old.thickness_nm)
    thickness = _largest(np.abs(then - (np.nan if new.thickness_nm is None else new.thickness_nm)).tolist())
    return DayChange(old.date, old.sources, largest, thickness, abs(move.change))


def _largest(values: Sequence[float | None], minus: float = 0.0) -> float | None:
    largest = float(np.max(np.array(values, dtype=float)))
    return largest - minus if np.isfinite(largest) else None

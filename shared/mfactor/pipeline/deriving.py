"""Choose measurements from across the archive, derive key data from them, and write those as tables."""

from collections.abc import Callable, Collection, Iterable, Iterator, Sequence
from dataclasses import dataclass, field
from datetime import date, timedelta
from itertools import chain
from typing import TypeVar

import numpy as np

from mfactor import __version__
from mfactor.archive.measurements import Archive, Entry
from mfactor.arrays import Floats
from mfactor.config.keydata.tables import READERS, bad_pixel_columns, index_columns
from mfactor.errors import InputError
from mfactor.formats.source import Source
from mfactor.formats.table import table_text
from mfactor.pipeline.monitors.scanner import ScannerMonitor
from mfactor.science.degradation.options import FitOptions
from mfactor.science.derivation import contaminant
from mfactor.science.derivation.contaminant import DerivedContaminant, derive_contaminant
from mfactor.science.instrument.bad_pixels import BadSpell
from mfactor.science.instrument.keydata import Instrument
from mfactor.science.instrument.measurement import Measurement
from mfactor.science.instrument.profile import State
from mfactor.science.spectra import detector

T = TypeVar("T")

TABLES = ("contaminant", "wls_burn_in", "bad_pixels")
STEPS = contaminant.STEPS + 3
MAX_DAYS, SAMPLE_SPECTRA, BURN_SPECTRA = 45, 60, 3
NEAR_BURN = timedelta(days=30)


@dataclass(eq=False)
class Derived:
    """`tables` has the text of each. `skipped` says why a table could not be derived."""

    tables: dict[str, str] = field(default_factory=dict)
    skipped: dict[str, str] = field(default_factory=dict)
    contaminant: DerivedContaminant | None = None
    burn_in: Floats | None = None
    bad_spells: list[BadSpell] | None = None


def derive(
    scanner: ScannerMonitor, options: FitOptions, wanted: Collection[str], advance: Callable[[], None]
) -> Derived:
    """Raises InputError if the contaminant is wanted and the record cannot give it, or if it gives nothing."""
    derived, archive, model = Derived(), scanner.archive, scanner.model()
    by_day = {day: archive.entries(scanner.instrument, day) for day in archive.days(scanner.instrument)}
    advance()
    for name, step in (("bad_pixels", _bad_pixels), ("wls_burn_in", _burn_in)):
        if name in wanted:
            try:
                step(derived, [entry for entries in by_day.values() for entry in entries], archive, model.instrument)
            except InputError as error:
                derived.skipped[name] = str(error)
        advance()
    if "contaminant" in wanted:
        _contaminant(derived, by_day, scanner, options, advance)
    if not derived.tables:
        raise InputError("; ".join(f"{name}: {why}" for name, why in derived.skipped.items()))
    for name, text in derived.tables.items():
        READERS[name](Source(f"the derived {name} table", text.encode()), model.instrument.profile)
    return derived


def _contaminant(
    derived: Derived,
    by_day: dict[date, list[Entry]],
    scanner: ScannerMonitor,
    options: FitOptions,
    advance: Callable[[], None],
) -> None:
    instrument, profile = scanner.spectrometer, scanner.spectrometer.profile
    # Lamp spectra from before its last burn rest on a correction that may be a stand-in.
    since = max(profile.wls_burn_days, default=date.min) if "wls_burn_in" in instrument.keydata.stand_ins else date.min
    complete = [d for d, entries in by_day.items() if d >= since and scanner.may_be_complete([e.id for e in entries])]
    days = {
        day: [scanner.archive.load(entry, Measurement) for entry in by_day[day]] for day in _spread(complete, MAX_DAYS)
    }
    sound = {
        day: found
        for day, found in days.items()
        if not any(
            instrument.is_disturbed(m.orbit, day) or instrument.unusual_angles(m.state, instrument.angles(m))
            for m in found
        )
    }
    result = derived.contaminant = derive_contaminant(sound, scanner.model(), options, scanner.priors, advance)
    first, last = result.fitted_nm
    notes = _notes(
        f"{len(result.used)} complete days", (e for day in (profile.reference_day, *result.used) for e in by_day[day])
    )
    notes.insert(
        1, f"note: the data cover {first:.0f} to {last:.0f} nm; beyond them the values are a smooth continuation"
    )
    derived.tables["contaminant"] = table_text(index_columns(result.table), "\n# ".join(notes))
    if result.uses_reference:
        columns = {
            "surface": profile.surfaces,
            "thickness_nm": np.maximum(result.reference_nm[0], 0),
            "sigma_nm": result.reference_nm[1],
        }
        derived.tables["reference_thickness"] = table_text(columns, notes[0])


def _bad_pixels(derived: Derived, entries: Sequence[Entry], archive: Archive, instrument: Instrument) -> None:
    profile = instrument.profile
    if not detector.spectral_spans(profile):
        raise InputError("no channel has enough pixels to judge one by its neighbours")
    series = {state.id: _of_state(entries, state) for state in profile.states}
    enough = [state for state in profile.states if len(series[state.id]) >= detector.MIN_SPECTRA]
    every = series[max(enough, key=lambda s: (s.source == "lamp", len(series[s.id]))).id] if enough else []
    used: list[Entry] = []

    def sound(chosen: Iterable[Entry]) -> Iterator[Measurement]:
        used.clear()
        for entry in chosen:
            measurement = archive.load(entry, Measurement)
            if not (measurement.partial or instrument.is_disturbed(measurement.orbit, entry.time.date())):
                used.append(entry)
                yield measurement

    if len(sample := list(sound(_spread(every, SAMPLE_SPECTRA)))) < detector.MIN_SPECTRA:
        raise InputError(f"that needs {detector.MIN_SPECTRA} whole measurements of one state")
    found = derived.bad_spells = detector.bad_spells(sample, sound(every), profile)
    # What the operator listed stays: the list may know what the record does not.
    listed: dict[int, list[BadSpell]] = {}
    for spell in instrument.keydata.bad_pixels.spells:
        if spell.kind == "listed":
            listed.setdefault(spell.pixel, []).append(spell)
    new = [spell for spell in found if not any(known.covers(spell) for known in listed.get(spell.pixel, ()))]
    if not (spells := sorted([*new, *chain(*listed.values())])):
        raise InputError(f"none is bad in {len(used)} spectra")
    notes = _notes(f"{len(used)} spectra", used)
    derived.tables["bad_pixels"] = table_text(bad_pixel_columns(spells), "\n# ".join(notes))


def _burn_in(derived: Derived, entries: Sequence[Entry], archive: Archive, instrument: Instrument) -> None:
    profile, steps, used = instrument.profile, [], []
    burns = profile.wls_burn_days
    lamps = [entry for state in profile.states if state.source == "lamp" for entry in _of_state(entries, state)]
    if not burns:
        raise InputError("the profile lists no long burn of a lamp")
    for earlier, burn, later in zip((date.min, *burns), burns, (*burns[1:], date.max), strict=False):
        before = [e for e in lamps if max(earlier, burn - NEAR_BURN) <= e.time.date() < burn][-BURN_SPECTRA:]
        after = [e for e in lamps if burn <= e.time.date() < min(later, burn + NEAR_BURN)][:BURN_SPECTRA]
        if not (before and after):
            raise InputError(
                f"that needs a lamp spectrum within {NEAR_BURN.days} days {'after' if before else 'before'} the "
                f"burn of {burn}"
            )
        sides = [[archive.load(entry, Measurement) for entry in side] for side in (before, after)]
        steps.append(detector.burn_step(sides[0], sides[1], instrument))
        used += before + after
    factors = derived.burn_in = np.cumprod(steps[::-1], axis=0, dtype=float)[::-1]
    columns = {"pixel": np.arange(profile.pixels), "before": factors[0], "between": factors[-1]}
    derived.tables["wls_burn_in"] = table_text(
        columns, "\n# ".join(_notes(f"{len(set(used))} lamp spectra", set(used)))
    )


def _of_state(entries: Sequence[Entry], state: State) -> list[Entry]:
    return sorted((entry for entry in entries if entry.kind == state.kind), key=lambda entry: entry.time)


def _spread(items: Sequence[T], most: int) -> list[T]:
    """Evenly, with the first and the last."""
    return [items[n] for n in np.unique(np.linspace(0, len(items) - 1, min(most, len(items))).round().astype(int))]


def _notes(what: str, entries: Iterable[Entry]) -> list[str]:
    return [
        f"fitted from {what} by mfactor {__version__}",
        *(f"measurement: {e.id}" for e in sorted(entries, key=lambda e: (e.time, e.id))),
    ]

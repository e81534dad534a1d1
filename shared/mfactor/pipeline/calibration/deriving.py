"""Derive key data from the archive: the bad pixels, then the lamp's burn-in, then with both the instrument model."""

from collections.abc import Collection, Iterable, Iterator, Sequence
from dataclasses import dataclass, field, replace
from datetime import date, timedelta
from itertools import chain
from typing import TypeVar

import numpy as np

from mfactor import __version__
from mfactor.archive.audit import Operator
from mfactor.archive.measurements import Archive, Entry
from mfactor.archive.record_fits import Attempt
from mfactor.arrays import Floats
from mfactor.config.keydata.load import origin_of
from mfactor.config.keydata.tables import READERS, bad_pixel_columns
from mfactor.config.settings import INSTRUMENT_MODEL
from mfactor.errors import InputError
from mfactor.execution import Executor, in_turn
from mfactor.formats.source import Source
from mfactor.formats.table import table_text
from mfactor.pipeline.calibration.fitting import Fitted, Progress, attempt_at, fit_model, listing_of
from mfactor.pipeline.calibration.models import is_named_elsewhere
from mfactor.pipeline.workspace import Workspace
from mfactor.science.instrument.bad_pixels import BadInterval
from mfactor.science.instrument.keydata import Instrument
from mfactor.science.instrument.measurement import Measurement
from mfactor.science.instrument.profile import State
from mfactor.science.spectra import detector

T = TypeVar("T")

# So many spectra tell which pixels are ever bad, and so many on each side of a burn give its step.
SAMPLE_SPECTRA, BURN_SPECTRA = 60, 3
# Within this time, the lamp's ageing is small beside a burn's step.
NEAR_BURN = timedelta(days=30)
# The share of the progress bar for each of the two tables that come before the model.
DETECTOR_SHARE = 0.05


@dataclass(eq=False)
class Derived:
    """`tables` has the file of each, and `skipped` says why one could not be derived or is not to be stored.

    `instrument` has the new bad pixels and burn-in, unless the configuration names others.
    """

    instrument: Instrument
    tables: dict[str, str | bytes] = field(default_factory=dict)
    skipped: dict[str, str] = field(default_factory=dict)
    fitted: Fitted | None = None
    attempt: Attempt | None = None
    burn_in: Floats | None = None
    bad_intervals: list[BadInterval] | None = None


def derive(workspace: Workspace, wanted: Collection[str], progress: Progress, executor: Executor = in_turn) -> Derived:
    """Raises InputError if the model is wanted and the record cannot give it, or if it gives nothing."""
    scanner, options = workspace.scanner, workspace.settings.fit
    scanner.model()  # Says which reference is missing.
    derived, listing = Derived(scanner.configured), listing_of(workspace.archive)
    for number, (name, step) in enumerate((("bad_pixels", _bad_pixels), ("wls_burn_in", _burn_in)), 1):
        if name in wanted:
            try:
                text = step(derived, list(chain(*listing.values())), workspace.archive, derived.instrument)
            except InputError as error:
                derived.skipped[name] = str(error)
            else:
                changed = _with_table(derived.instrument, name, text)
                derived.tables[name] = text
                derived.instrument = derived.instrument if is_named_elsewhere(workspace, name) else changed
        progress(number * DETECTOR_SHARE)
    if INSTRUMENT_MODEL in wanted and options.method == "note":
        derived.skipped[INSTRUMENT_MODEL] = "fit.method 'note' uses none"
    elif INSTRUMENT_MODEL in wanted:
        before = 2 * DETECTOR_SHARE
        fitted = derived.fitted = fit_model(
            listing, scanner, derived.instrument, options, lambda done: progress(before + (1 - before) * done), executor
        )
        attempt = attempt_at(listing, scanner, options, derived.instrument)
        derived.attempt = replace(attempt, ended=True, problem=fitted.problem)
        if fitted.problem:
            derived.skipped[INSTRUMENT_MODEL] = fitted.problem
        else:
            derived.tables[INSTRUMENT_MODEL] = fitted.file
    if not derived.tables and not derived.fitted:
        raise InputError("; ".join(f"{name}: {why}" for name, why in derived.skipped.items()))
    return derived


def store(workspace: Workspace, derived: Derived, operator: Operator) -> None:
    """Keep the fit, and put the tables in force as one change."""
    fits, fitted = workspace.record_fits, derived.fitted
    if fitted:
        fits.add(fitted.summary, fitted.report, fitted.file)
    if derived.tables:
        workspace.tables.store(derived.tables, "fit", operator)
        if fitted and fitted.summary.is_better:
            fits.mark_accepted(fitted.summary)
        workspace.follow()
    if derived.attempt:
        fits.save_attempt(derived.attempt)


def _with_table(instrument: Instrument, name: str, text: str) -> Instrument:
    """The instrument with a derived table, read back from its text, so that the fit uses what will be stored."""
    source, keydata = Source(f"the derived {name} table", text.encode()), instrument.keydata
    origins = tuple(origin_of(name, source) if origin.name == name else origin for origin in keydata.origins)
    table = {name: READERS[name](source, instrument.profile)}
    return replace(instrument, keydata=replace(keydata, origins=origins, **table))


def _bad_pixels(derived: Derived, entries: Sequence[Entry], archive: Archive, instrument: Instrument) -> str:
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
    detected = derived.bad_intervals = detector.bad_intervals(sample, sound(every), profile)
    # What the operator listed stays: the list may know what the record does not.
    listed: dict[int, list[BadInterval]] = {}
    for interval in instrument.keydata.bad_pixels.intervals:
        if interval.kind == "listed":
            listed.setdefault(interval.pixel, []).append(interval)
    new = [
        interval for interval in detected if not any(known.covers(interval) for known in listed.get(interval.pixel, ()))
    ]
    if not (intervals := sorted([*new, *chain(*listed.values())])):
        raise InputError(f"none is bad in {len(used)} spectra")
    comments = _comments(f"{len(used)} spectra", used)
    return table_text(bad_pixel_columns(intervals), "\n# ".join(comments))


def _burn_in(derived: Derived, entries: Sequence[Entry], archive: Archive, instrument: Instrument) -> str:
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
    return table_text(columns, "\n# ".join(_comments(f"{len(set(used))} lamp spectra", set(used))))


def _of_state(entries: Sequence[Entry], state: State) -> list[Entry]:
    return sorted((entry for entry in entries if entry.kind == state.kind), key=lambda entry: entry.time)


def _spread(items: Sequence[T], most: int) -> list[T]:
    """Evenly, with the first and the last."""
    return [items[n] for n in np.unique(np.linspace(0, len(items) - 1, min(most, len(items))).round().astype(int))]


def _comments(what: str, entries: Iterable[Entry]) -> list[str]:
    return [
        f"fitted from {what} by mfactor {__version__}",
        *(f"measurement: {e.id}" for e in sorted(entries, key=lambda e: (e.time, e.id))),
    ]

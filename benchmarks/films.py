"""Derive a simulated instrument's film from its record, and try it on a later day."""

from collections.abc import Callable
from dataclasses import replace
from datetime import date, timedelta

from measures import Trial, trial
from mfactor.config.keydata import stand_ins
from mfactor.science.degradation.model import ScannerModel
from mfactor.science.degradation.options import FitOptions, Priors
from mfactor.science.derivation.contaminant import DerivedContaminant, derive_contaminant, with_contaminant
from mfactor.science.derivation.films import SmoothFilm
from mfactor.science.instrument.keydata import Curve, Instrument
from mfactor.simulation.instruments import random_film
from mfactor.simulation.spectrometer import Simulator

LAST = date(2012, 3, 19)


def hard_film(seed: int) -> Curve:
    """Every third absorbs three times as much as the stand-in."""
    return random_film(seed, None if seed % 3 else 0.33)


def derived(
    simulator: Simulator, known: Instrument, count: int = 31, film: Callable = SmoothFilm
) -> DerivedContaminant:
    profile = known.profile
    states = [profile.state(state) for state in (62, 49, 53, 61)]
    days = [LAST - timedelta(days=7 + 3000 * n // (count - 1)) for n in range(count)]
    model = ScannerModel(known, {state.id: simulator.measure(state, profile.reference_day) for state in states})
    record = {day: [simulator.measure(state, day) for state in states] for day in days}
    return derive_contaminant(record, model, FitOptions(), Priors(), film_type=film)


def derived_trial(simulator: Simulator, film: Callable = SmoothFilm, count: int = 31) -> tuple[Trial, Instrument]:
    """With the instrument as it is known beforehand, with the stand-in film."""
    true = simulator.truth.instrument
    known = replace(true, keydata=replace(true.keydata, contaminant=stand_ins.contaminant()))
    found = derived(simulator, known, count, film)
    reference_nm = found.reference_nm[0] if found.uses_reference else None
    return trial(simulator, LAST, known=with_contaminant(known, found.table, reference_nm)), known

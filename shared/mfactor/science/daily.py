"""The analysis of one day by itself: its observations, and the fit of its thicknesses by the chosen method."""

from collections.abc import Sequence
from datetime import date
from functools import lru_cache

from mfactor.science.instrument.measurement import Measurement
from mfactor.science.instrument.options import FitOptions, Priors
from mfactor.science.model.day import ScannerDay
from mfactor.science.note.fit import FitInput, fit_thicknesses
from mfactor.science.observe.ratios import divide_by_references, observation_of
from mfactor.science.observe.scanner import ScannerModel
from mfactor.science.spectra.selection import is_preferred
from mfactor.science.track.day_fit import fit_day
from mfactor.science.track.window import Windows

windows_of = lru_cache(maxsize=2)(Windows)


def analyse_day(
    day: date, measurements: Sequence[Measurement], model: ScannerModel, options: FitOptions, priors: Priors = Priors()
) -> ScannerDay:
    instrument, profile = model.instrument, model.instrument.profile
    chosen, refused = divide_by_references(measurements, model, cleaned=options.method == "robust")
    observations = tuple(observation_of(*pair, model) for pair in chosen.items())
    if not profile.is_complete(chosen):
        fit = None
    elif options.method == "robust":
        fit = fit_day(observations, windows_of(model, options, priors))
    else:
        inputs = {path: FitInput(m.state, instrument.angles(m), simple) for path, (m, simple, _) in chosen.items()}
        fit = fit_thicknesses(inputs, model, options)
    missing = {m.state for m in refused if m.state not in model.references and is_preferred(m, profile)}
    simulated = any(quotient.measurement.simulated for quotient in chosen.values())
    return ScannerDay(day, observations, fit, tuple(refused.values()), tuple(sorted(missing)), simulated)

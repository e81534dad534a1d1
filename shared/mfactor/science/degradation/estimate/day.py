"""The analysis of one day by itself: its observations, and the fit of its thicknesses by the chosen method.

The robust method is the estimator of `science.estimation`, which also fits the whole record. The note's method is
that of Bramstedt (2014).
"""

from collections.abc import Sequence
from dataclasses import dataclass
from datetime import date
from functools import lru_cache

from mfactor.science.degradation.estimate.fit import Fit
from mfactor.science.degradation.estimate.note_fit import FitInput, fit_thicknesses
from mfactor.science.degradation.model import ScannerModel
from mfactor.science.degradation.observe.observation import Observation
from mfactor.science.degradation.observe.ratios import (
    cleaned_ratios,
    divide_by_references,
    observation_of,
    without_modelled_effects,
)
from mfactor.science.degradation.options import FitOptions, Priors
from mfactor.science.estimation.day_fit import DayFitter
from mfactor.science.instrument.measurement import Measurement
from mfactor.science.instrument.profile import PathName
from mfactor.science.spectra.selection import is_preferred

day_fitter = lru_cache(maxsize=2)(DayFitter)


@dataclass(frozen=True, eq=False)
class ScannerDay:
    """`fit` is None unless the day is complete. `refusals` names measurements that could not be used."""

    day: date
    observations: tuple[Observation, ...]
    fit: Fit | None
    refusals: tuple[str, ...]
    missing_references: tuple[int, ...]
    simulated: bool

    @property
    def good_fit(self) -> Fit | None:
        return self.fit if self.fit and not self.fit.failure else None

    def observation(self, path: PathName) -> Observation | None:
        return next((observation for observation in self.observations if observation.path == path), None)


def analyse_day(
    day: date, measurements: Sequence[Measurement], model: ScannerModel, options: FitOptions, priors: Priors = Priors()
) -> ScannerDay:
    instrument, profile = model.instrument, model.instrument.profile
    chosen, refused = divide_by_references(measurements, model, cleaned=options.method == "robust")
    ratios = [without_modelled_effects(ratio, model) for ratio in cleaned_ratios(chosen, model)]
    observations = tuple(ratio.observation for ratio in ratios) or tuple(
        observation_of(*pair, model) for pair in chosen.items()
    )
    if not profile.is_complete(chosen):
        fit = None
    elif options.method == "robust":
        fit = day_fitter(model, options, priors).fit(day, ratios)
    else:
        inputs = {path: FitInput(m.state, instrument.angles(m), simple) for path, (m, simple, _) in chosen.items()}
        fit = fit_thicknesses(inputs, model, options)
    missing = {m.state for m in refused if m.state not in model.references and is_preferred(m, profile)}
    simulated = any(quotient.measurement.simulated for quotient in chosen.values())
    return ScannerDay(day, observations, fit, tuple(refused.values()), tuple(sorted(missing)), simulated)

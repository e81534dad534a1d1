import re
from dataclasses import dataclass, replace

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from mfactor.config.profiles import SCIAMACHY, load_profile
from mfactor.science.daily import analyse_day
from mfactor.science.instrument.options import FitOptions
from mfactor.science.instrument.profile import Profile
from mfactor.science.observe.scanner import ScannerModel, lacking_references
from mfactor.simulation.spectrometer import Simulator
from mfactor.simulation.truth import Truth
from support import MONDAY


@dataclass(frozen=True, eq=False)
class Layers(Truth):
    """These thicknesses on every day but the reference day, behind a perfect bench."""

    now_nm: tuple = ()

    def thickness_nm(self, day):
        return super().thickness_nm(day) if day == self.instrument.profile.reference_day else np.array(self.now_nm)

    def bench(self, path, day):
        return np.ones(8192)


def fit_of(simulator, change=lambda m: m, **options):
    instrument = replace(simulator.truth.instrument, profile=(profile := load_profile(SCIAMACHY, Profile)))
    references = {state.id: simulator.measure(state, profile.reference_day) for state in profile.states}
    measurements = [change(simulator.measure(state, MONDAY)) for state in profile.states]
    return analyse_day(MONDAY, measurements, ScannerModel(instrument, references), FitOptions("note", **options)).fit


@given(st.tuples(st.floats(0, 30), st.floats(0, 10), st.floats(0, 15), st.floats(0, 8)))
def test_any_layers_come_back(instrument, thickness):
    fit = fit_of(Simulator(Layers(instrument, now_nm=thickness), noise=0))
    assert fit.failure is None
    assert fit.thickness_nm == pytest.approx(thickness, abs=0.005)


def test_uncertainties_match_the_scatter(instrument):
    truth = Layers(instrument, now_nm=(20, 5, 9, 2.5))
    fits = [fit_of(Simulator(truth, seed)) for seed in range(40)]
    pulls = np.array([(np.array(fit.thickness_nm) - truth.now_nm) / fit.uncertainty_nm for fit in fits])
    assert 0.8 < np.sqrt(np.mean(pulls**2)) < 1.25


def test_the_aperture_stage_brings_the_residuals_of_an_aperture_together(simulator, model, profile):
    def mismatch(thickness):
        logs = {}
        for state in map(profile.state, (62, 49, 53, 61)):
            angles = simulator.truth.angles(state, MONDAY)
            path = model.fitted.scanner.path(state.path, angles)
            true = (
                path.throughput(simulator.truth.thickness_nm(MONDAY))
                * simulator.truth.bench(state.path, MONDAY)[model.fit_pixels]
            )
            logs[state.id] = np.log(true / path.throughput(np.array(thickness)))
        return np.sum(model.fit_weight * ((logs[49] - logs[53]) ** 2 + (logs[62] - logs[61]) ** 2))

    fit = fit_of(replace(simulator, noise=0))
    assert mismatch(fit.thickness_nm) < mismatch(fit.first_stage_nm)
    assert fit_of(replace(simulator, noise=0), aperture_weight=0).thickness_nm == pytest.approx(fit.first_stage_nm)


@pytest.mark.parametrize(
    ("state", "factor", "options", "failure"),
    [
        (61, 1.1, {}, "unphysical thickness"),
        (49, 1 + 0.5 * np.sin(np.arange(8192) / 20), {}, "misses the measurements"),
        (62, np.where(np.arange(8192) < 3072, 0.01, 1), {}, "pixels are usable"),
        (62, 1, {"max_iterations": 1}, "no convergence"),
    ],
)
def test_a_bad_fit_is_kept_as_failed(simulator, state, factor, options, failure):
    fit = fit_of(simulator, lambda m: replace(m, signal=m.signal * factor) if m.state == state else m, **options)
    assert failure in fit.failure


def test_an_incomplete_set_has_no_fit(simulator, model, profile):
    day = analyse_day(
        MONDAY, [simulator.measure(profile.state(s), MONDAY) for s in (62, 49, 53)], model, FitOptions("note")
    )
    assert day.fit is None
    assert [seen.path for seen in day.observations] == ["calibration", "limb", "nadir"]


def test_only_the_notes_method_needs_a_reference_of_the_lamp_and_says_what_to_supply(model, profile):
    references = {state: m for state, m in model.references.items() if state != 61}
    assert re.search(r"supply .* state 61 .* 2003-08-11", lacking_references(references, profile, "note"))
    assert lacking_references(references, profile, "robust") is None

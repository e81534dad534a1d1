from dataclasses import replace
from datetime import date

import numpy as np
import pytest

from measures import rms, scan_ratio, trial
from mfactor.science.daily import analyse_day
from mfactor.science.instrument.keydata import Curve
from mfactor.science.instrument.options import FitOptions
from mfactor.science.observe.scanner import ScannerModel
from random_instruments import random_simulator
from support import MONDAY

PIXEL = np.arange(8192)


def fit_of(simulator, model, state=None, factor=1.0, day=MONDAY, **options):
    measurements = [simulator.measure(model.instrument.profile.state(number), day) for number in (62, 49, 53, 61)]
    changed = [replace(m, signal=m.signal * factor) if m.state == state else m for m in measurements]
    return analyse_day(day, changed, model, FitOptions(**options)).fit


def scan_error(fit, simulator, model):
    true = scan_ratio(simulator.truth.instrument, simulator.truth.thickness_nm(MONDAY))
    return rms(scan_ratio(model.instrument, np.array(fit.thickness_nm)) / true - 1)


def with_table(model, **tables):
    instrument = model.instrument
    return ScannerModel(replace(instrument, keydata=replace(instrument.keydata, **tables)), model.references)


def test_fifty_instruments(instrument):
    simulators = [random_simulator(instrument, seed) for seed in range(50)]
    trials = [trial(simulator, MONDAY) for simulator in simulators]
    errors = [rms(found.scan_error) for found in trials]
    assert np.median(errors) < 0.001
    assert max(errors) < 0.005
    assert not any(found.failed or found.doubted for found in trials)
    # The sigma also allows for flaws, which these instruments lack. It must still be less than twice their errors.
    for pulls in ([found.thickness_pull for found in trials], [found.scan_pull for found in trials]):
        assert np.mean(np.abs(pulls) < 2) >= 0.9
        assert rms(pulls) > 0.5
    assert np.median([rms(trial(simulator, MONDAY, "note").scan_error) for simulator in simulators[:9]]) > 0.005


def test_the_lamp_and_the_bench_are_told_apart(rough, rough_model, profile):
    told, effects = fit_of(rough, rough_model).attribution, rough.truth.effects
    pixels = np.abs(profile.nominal_wavelength_nm[: 5 * 1024] - told.bin_nm[:, None]).argmin(axis=1)
    loss = -effects.age(MONDAY) * rough.truth.bench_loss * effects.bench_loss["small"]
    for name, true in (("lamp", np.log(effects.lamp(MONDAY))), ("small aperture", loss)):
        found, sigma = told.effects[name]
        assert rms(found - true[pixels]) < 0.3 * rms(true[pixels])
        assert np.mean(np.abs(found - true[pixels]) < 2 * sigma) > 0.9


@pytest.mark.parametrize("factor", [0.99, 1.01, 1.03])
def test_the_lamps_brightness_does_not_matter(rough, rough_model, factor):
    fit = fit_of(rough, rough_model, 61, factor)
    assert (fit.failure, fit.doubt) == (None, None)
    assert fit.thickness_nm[:3] == pytest.approx(fit_of(rough, rough_model).thickness_nm[:3], abs=0.005)


@pytest.mark.parametrize(
    ("state", "factor", "path"),
    [
        (61, 0.7, None),
        (61, 1 + 0.05 * np.sin(PIXEL / 200), "wls"),
        (53, 0.98, "nadir"),
        (49, 1 + 0.5 * np.sin(PIXEL / 20), "limb"),
        (62, 1 + 0.03 * (abs(PIXEL - 2520) < 20), None),
    ],
    ids=["a dim lamp", "a wavy lamp", "a level", "fringes", "one bin"],
)
def test_a_measurement_that_is_off_does_not_cost_the_others(rough, rough_model, state, factor, path):
    fit = fit_of(rough, rough_model, state, factor)
    assert (fit.failure, fit.suspect) == (None, path)
    assert scan_error(fit, rough, rough_model) < 0.002


def test_a_misfit_that_nothing_explains_is_said_and_widens_the_uncertainty(rough, rough_model, profile):
    random, sound = np.random.default_rng(1), fit_of(rough, rough_model)
    measurements = [rough.measure(profile.state(number), MONDAY) for number in (62, 49, 53, 61)]
    wavy = [replace(m, signal=m.signal * (1 + 0.003 * np.sin(PIXEL / random.uniform(15, 40)))) for m in measurements]
    fit = analyse_day(MONDAY, wavy, rough_model, FitOptions()).fit
    assert fit.doubt
    assert fit.uncertainty_nm[0] > 2 * sound.uncertainty_nm[0]


@pytest.mark.parametrize("factor", [0.8, 3])
def test_a_wrong_contaminant_table_is_named_and_its_error_is_covered(rough, rough_model, factor):
    table = rough_model.instrument.keydata.contaminant
    model = with_table(rough_model, contaminant=Curve(table.wavelength_nm, table.values * [[1], [factor]]))
    fit = fit_of(rough, model)
    assert (fit.failure, fit.suspect) == (None, "contaminant")
    found = trial(rough, MONDAY, known=model.instrument)
    assert 0.3 < rms(found.scan_pull) < 2


def test_before_and_on_the_reference_day(rough, rough_model, profile):
    for day in (date(2003, 3, 1), profile.reference_day):
        fit = fit_of(rough, rough_model, day=day)
        assert (fit.failure, fit.doubt) == (None, None)
        assert np.all(np.abs(fit.thickness_nm - rough.truth.thickness_nm(day)) <= 3 * np.array(fit.uncertainty_nm))


@pytest.mark.parametrize(
    ("factor", "options", "failure"),
    [
        (1, {"max_rms": 1e-6}, "misses the measurements"),
        (np.where((PIXEL % 3 == 0) & (PIXEL < 5120), np.nan, 1), {}, "pixels are usable"),
        (1, {"max_thickness_nm": 15}, "unphysical thickness"),
    ],
)
def test_a_bad_fit_is_kept_as_failed(rough, rough_model, factor, options, failure):
    assert failure in fit_of(rough, rough_model, 49, factor, **options).failure

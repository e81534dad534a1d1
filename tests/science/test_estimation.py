"""The estimator's parts against plain implementations, and the record fit on what it must find."""

import re
from dataclasses import replace
from datetime import date, timedelta

import numpy as np
import pytest
import tmm

from life_instruments import AATSR_TABLE, flight_life
from measures import END_DEG, MIDDLE_DEG, checked_pixels, read_truth, rms
from mfactor.config.keydata import stand_ins
from mfactor.config.keydata.load import load_instrument
from mfactor.config.loading import load_settings
from mfactor.formats.readers import read_measurements
from mfactor.formats.source import read_source
from mfactor.science import constants as const
from mfactor.science.daily import analyse_day
from mfactor.science.delivery.equivalent import equivalent_film
from mfactor.science.inference.gaussian import Gaussian, Marginal, Rescaled
from mfactor.science.inference.noise import Noise
from mfactor.science.inference.posterior import Posterior
from mfactor.science.instrument.geometry import Angles
from mfactor.science.instrument.instrument_model import corrected_optics
from mfactor.science.instrument.options import FitOptions, Priors
from mfactor.science.model.epochs import Epochs
from mfactor.science.model.forward import ForwardModel, OpticalModel, Ray
from mfactor.science.model.scales import Scale
from mfactor.science.model.scan import uncertainty_grid_nm
from mfactor.science.model.terms import optical_terms
from mfactor.science.observe.bins import Bins
from mfactor.science.observe.known import KnownEffects
from mfactor.science.observe.scanner import Scanner, ScannerModel
from mfactor.science.record.fit import fit_record
from mfactor.science.record.growth import Growth
from mfactor.science.record.normal_points import normal_points
from mfactor.science.record.problem import RecordProblem
from mfactor.simulation.unknown_flaws import StrayLight
from random_instruments import random_simulator
from series_trials import flight_instrument
from support import MONDAY, lacking, reference_data

NM = np.array([240.0, 330.0, 800.0])
DAY, ENDS = date(2012, 3, 16), [Angles.of({"esm_angle": deg}) for deg in (MIDDLE_DEG, END_DEG)]


def calibrated(instrument, record, true_ratio):
    """The scanner with the record's model, and the scan-angle error of `DAY` with its stated sigma."""
    profile, pixels = instrument.profile, checked_pixels(instrument.profile)
    references = {m.state: m for m in record[profile.reference_day]}
    fit = fit_record(sorted(record), record.get, ScannerModel(instrument, references), FitOptions(), Priors())
    model = ScannerModel(instrument.with_model(fit.model), references)
    day, scanner = analyse_day(DAY, record[DAY], model, FitOptions()).good_fit, model.detector.scanner
    middle, end = (
        scanner.path("nadir", angles).throughput(model.instrument.profile.reference_nm)
        / scanner.on(DAY).path("nadir", angles).throughput(np.maximum(day.thickness_nm, 0))
        for angles in ENDS
    )
    sigma = np.interp(model.wavelength_nm, uncertainty_grid_nm(profile), day.attribution.scan_uncertainty["nadir"][-1])
    return model, (end / middle / true_ratio - 1)[pixels], sigma[pixels]


def random_optics(instrument, seed):
    random, profile = np.random.default_rng(seed), instrument.profile
    terms = [term for term in optical_terms(instrument, Priors(), for_record=True) if term.quantity != "thickness_nm"]
    optical = OpticalModel.of(profile, instrument.table_optics(NM), terms, NM)
    return optical, 0.3 * random.normal(size=len(optical.modes)), random.uniform(0, 60, len(profile.surfaces))


@pytest.mark.parametrize("seed", range(3))
def test_the_forward_model_is_the_mueller_calculus_and_its_jacobian_is_its_slope(rough_model, profile, seed):
    optical, coefficients, film_nm = random_optics(rough_model.instrument, seed)
    contrast = np.array([20.0, 2.0, 0.8])
    rays = [Ray(path, profile.scan(path)[-1], 0.7, 0.2, -0.1, contrast) for path in profile.paths]
    forward, by_ray = ForwardModel(optical, rays), np.tile(film_nm, (len(rays), 1))
    found = forward.linearised(coefficients, by_ray)
    optics = corrected_optics(optical.tables, profile.surfaces, optical.terms, coefficients, 0.7)
    (share,) = optical.corrections(coefficients)[[term.quantity == "stray_light" for term in optical.terms]]
    for ray, value in zip(rays, found.value, strict=True):
        matrix = profile.paths[ray.path].matrix(
            optics, ray.angles.by_name, dict(zip(profile.surfaces, film_nm, strict=True))
        )
        signal = np.einsum("wi,wij,j->w", np.c_[np.ones(3), optics.polarisation.T], matrix, [1, 0.2, -0.1, 0])
        assert value == pytest.approx(optics.linearity * np.log(signal) - np.log(1 - share * contrast), abs=1e-12)

    step, step_nm = (1e-6 * np.random.default_rng(seed).normal(size=a.shape) for a in (coefficients, film_nm))
    above, below = (forward.value(coefficients + s * step, by_ray + s * step_nm) for s in (1, -1))
    slope = (found.by_terms[..., optical.term_of] * optical.modes.T) @ step + found.by_thickness @ step_nm
    assert slope == pytest.approx((above - below) / 2, abs=1e-13)


def test_a_thick_film_agrees_with_tmm(rough_model, profile):
    optical, coefficients, _ = random_optics(rough_model.instrument, 0)
    materials, mu2 = optical.tables.materials[0], optical.tables.polarisation[0]
    ray = Ray("nadir", profile.scan("nadir")[-1], 0.0)
    (ours,) = ForwardModel(optical, [ray]).value(0 * coefficients, np.full((1, 4), 300.0))
    for number, nm in enumerate(NM):
        stack = np.conj([1, materials.contaminant[number], materials.oxide[number], materials.aluminium[number]])
        s, p = (tmm.coh_tmm(light, stack, [np.inf, 300, 4.1, np.inf], np.radians(61), nm)["R"] for light in "sp")
        assert np.exp(ours[number]) == pytest.approx((s + p) / 2 + mu2[number] * (p - s) / 2, rel=1e-10)


@pytest.fixture(params=["as a day", "as a mission"])
def any_size(request, monkeypatch):
    """A mission's epochs are taken in blocks, by two threads."""
    small = ["inference.design.MAX_DENSE_VALUES", "inference.design.BLOCK_EPOCHS", "model.forward.MANY_BLOCKS"]
    small += [f"inference.{m}.{name}_EPOCHS" for m in ("covariance", "problem") for name in ("BLOCK", "THREAD")]
    for name in [*small, "model.forward.BLOCK_RAYS"] * (request.param == "as a mission"):
        monkeypatch.setattr(f"mfactor.science.{name}", 2)


def test_the_algebra_is_that_of_the_dense_equations_widened_by_its_chi_square_and_by_wider_hypotheses(
    rough, rough_model, any_size
):
    """ATBD eq. 13 to 19, written out."""
    days = [date(2005, 1, 1) + timedelta(days=500 * n + day) for n in range(5) for day in range(1 + n % 2)]
    states = [rough_model.instrument.profile.state(state) for state in (62, 49, 53, 61)]
    bins = Bins.of(rough_model)
    points = normal_points(
        days, lambda day: [rough.measure(s, day) for s in states[: 4 - (day.year == 2007)]], rough_model, bins
    )
    # The day in a decontamination is left out.
    assert (points.measurements, len(points.epochs) < len(days)) == (23, True)
    epochs = Epochs.of(points.epochs, rough_model, is_record=True)
    record = RecordProblem(epochs, rough_model, bins, FitOptions(), Priors())
    state = 0.2 * (np.array(record.prior(epochs.days).effects) == "thickness")
    problem = record.problem(epochs, Noise.even(epochs, 1e-3), state)
    covariance, here, present = problem.covariance, problem.linearised(state), epochs.present

    def dense(sizes):
        additive = np.array([covariance.design.times(column)[present] for column in np.diag(sizes.effects)])
        local = np.einsum("bepl,ef->flbep", covariance.whitening @ covariance.local_columns(), np.eye(len(epochs.days)))
        local = local.reshape(-1, *present.shape)[:, present]
        return np.eye(present.sum()) + additive.T @ additive + local.T @ local

    def posterior(sizes):
        total, misfit = dense(sizes), here.misfit[present] + jacobian @ state
        state_covariance = np.linalg.inv(jacobian.T @ np.linalg.solve(total, jacobian) + np.diag(sizes.state**-2.0))
        mean = state_covariance @ jacobian.T @ np.linalg.solve(total, misfit)
        total += jacobian * sizes.state**2 @ jacobian.T
        return mean, state_covariance, -(misfit @ np.linalg.solve(total, misfit) + np.linalg.slogdet(total)[1]) / 2

    jacobian = np.array([here.times(column)[present] for column in np.eye(state.size)]).T
    sizes, wider = problem.sizes({"contaminant": 0.1}), problem.sizes({"contaminant": 0.1, "loss": 3.0})
    found, (mean, state_covariance, evidence), other = Gaussian(here, sizes), posterior(sizes), posterior(wider)
    noise_volume = np.log(np.diagonal(covariance.noise_root, 0, -2, -1)).sum()
    assert found.mean == pytest.approx(mean, abs=1e-5)
    assert found.root @ found.root.T == pytest.approx(state_covariance, abs=1e-6)
    assert found.log_evidence == pytest.approx(evidence - noise_volume, abs=1e-3)
    joint, combinations = found.joint_root(sizes.joint > 0), np.random.default_rng(0).normal(size=(3, sizes.joint.size))
    found.release()
    here.release()
    assert found.combined_root(combinations) == pytest.approx(combinations * sizes.joint @ joint, abs=1e-9)
    rescaled, moved = Rescaled(Marginal(found, problem.scaled["loss"]), 3.0), other[0] - mean
    assert rescaled.log_bayes_factor == pytest.approx(other[2] - evidence, abs=1e-3)
    assert rescaled.change_of_covariance() == pytest.approx(
        other[1] + np.outer(moved, moved) - state_covariance, abs=1e-4
    )
    # These prior probabilities leave the wider size a third as probable as the other.
    own, wide = Scale(1.0, 3 * np.exp(rescaled.log_bayes_factor)), Scale(3.0, 1.0)
    whole = Posterior({"loss": (own, wide)}, {"loss": own}, found, 1, True)
    misfit = here.misfit[present] + jacobian @ state
    chi_square = misfit @ np.linalg.solve(dense(sizes) + jacobian * sizes.state**2 @ jacobian.T, misfit) / misfit.size
    short = const.SHORT_RECORD_WIDENING * epochs.ages.min() / epochs.ages.max()
    mixed = (3 * state_covariance + other[1] + np.outer(moved, moved)) / 4
    assert chi_square > 1.1 and np.abs(mixed - state_covariance).max() > 0.01
    assert whole.covariance / (chi_square * max(short, 1) ** 2) == pytest.approx(mixed, abs=1e-4)


def test_a_thickness_may_jump_at_an_event_and_nowhere_else():
    reference, event = date(2020, 1, 1), date(2021, 3, 1)
    days = reference.toordinal() + np.arange(-200.0, 900)
    growth = Growth.of(days[::10], reference, [event], [])
    steps = np.abs(np.diff(growth.departures(days), axis=0)).max(axis=1)
    assert not growth.departures(days[200:201]).any()
    assert days[1:][steps > 0.01].tolist() == [event.toordinal()]


def test_a_few_weeks_of_record_leave_a_wide_uncertainty_that_is_true(case_named, tmp_path):
    case = case_named("case-harsh")
    instrument, record = load_instrument(load_settings(tmp_path, case / "mfactor.toml")), {}
    for path in (path for pattern in ("*_20030811_*", "*_20120[23]*") for path in case.glob(f"measurements/{pattern}")):
        (measurement,) = read_measurements(read_source(path), instrument.profile)
        record.setdefault(measurement.time.date(), []).append(measurement)
    true_ratio = read_truth(case, DAY)["scan_ratio_61deg"]
    _, error, sigma = calibrated(instrument, record, true_ratio)
    assert 0.003 < rms(sigma) < rms(1 / true_ratio[checked_pixels(instrument.profile)] - 1) / 3
    assert np.mean(np.abs(error) < 2 * sigma) > 0.9


def test_stray_light_is_found_and_leaves_the_correction_and_the_mfactors(rough):
    profile = rough.truth.instrument.profile
    lit = replace(rough, truth=replace(rough.truth, unknown_flaw=StrayLight(0.004)))
    days = [profile.reference_day, *(DAY - timedelta(300 * n) for n in range(7))]
    record = {day: [lit.measure(profile.state(state), day) for state in (62, 49, 53, 61)] for day in days}
    middle, end = (rough.correction("nadir", DAY, angles) for angles in ENDS)
    model, error, _ = calibrated(rough.truth.instrument, record, end / middle)
    assert model.instrument.keydata.instrument_model.stray_light(np.array([260.0])) == pytest.approx(0.004, rel=0.25)
    assert rms(error) < 0.002

    def nadir(simulator, instrument):
        references = {state: simulator.measure(profile.state(state), days[0]) for state in (62, 49, 53, 61)}
        scanner = ScannerModel(instrument, references)
        found = analyse_day(DAY, [simulator.measure(profile.state(53), DAY)], scanner, FitOptions())
        measured, learned = np.log(found.observation("nadir").simple_mfactor), instrument.keydata.instrument_model
        added = KnownEffects(scanner, learned).stray_light(53, -measured) if learned else 0.0
        return (measured + added)[checked_pixels(profile, 1)]

    without = nadir(rough, rough.truth.instrument)
    assert rms(nadir(lit, model.instrument) - without) < rms(nadir(lit, rough.truth.instrument) - without) / 5


def flawed_without_a_film_table(like, seed):
    """Calibrated on a complete day every 150 days."""
    simulator = random_simulator(like, seed, flaws=True)
    instrument, profile = simulator.truth.instrument, like.profile
    origins = tuple(replace(o, stand_in=o.stand_in or o.name == "contaminant") for o in instrument.keydata.origins)
    keydata = replace(instrument.keydata, origins=origins, contaminant=stand_ins.contaminant())
    days = [profile.reference_day, *(DAY - timedelta(150 * n) for n in range(20))]
    record = {day: [simulator.measure(profile.state(state), day) for state in (62, 49, 53, 61)] for day in days}
    middle, end = (simulator.correction("nadir", DAY, angles) for angles in ENDS)
    return calibrated(replace(instrument, keydata=keydata), record, end / middle)


def test_a_narrow_band_in_the_film_does_not_bend_the_correction(rough):
    _, error, _ = flawed_without_a_film_table(rough.truth.instrument, 8025)
    assert rms(error) < 0.003


def test_a_version_8_file_follows_a_model_whose_equivalent_has_false_minima(rough):
    model, _, _ = flawed_without_a_film_table(rough.truth.instrument, 8400)
    instrument, learned = model.instrument, model.instrument.keydata.instrument_model
    angles = {
        path: rough.truth.angles(instrument.profile.states_of(path)[0], DAY) for path in instrument.profile.delivered
    }
    file = equivalent_film(instrument, DAY, learned.modes[0].thickness_nm[-1], angles, model.wavelength_nm)
    assert rms(file.loss_at("nadir", ENDS[1], model.wavelength_nm[checked_pixels(instrument.profile)])) < 0.003


@pytest.mark.parametrize("varies", [True, False])
def test_a_record_without_a_solar_index_makes_its_own(rough, varies):
    instrument, effects = rough.truth.instrument, rough.truth.effects
    sun = effects.activity if varies else replace(effects.activity, response=0 * effects.activity.response)
    simulator = replace(rough, truth=replace(rough.truth, effects=replace(effects, activity=sun)))
    profile, days = instrument.profile, [DAY - timedelta(310 * n) for n in range(7)][::-1]

    def load(day):
        return [simulator.measure(profile.state(state), day) for state in (62, 49, 53, 61)]

    instrument = replace(instrument, keydata=replace(instrument.keydata, solar_activity=None))
    model = ScannerModel(instrument, {m.state: m for m in load(profile.reference_day)})
    epochs = normal_points(days, load, model, Bins.of(model)).epochs
    own, true = np.transpose([(e.solar_excursion, sun.index_on(date.fromordinal(round(e.day)))) for e in epochs])
    assert np.corrcoef(own, true)[0, 1] > 0.99 if varies else np.abs(own).max() < 0.002


def test_a_film_that_is_thicker_than_the_settings_expect_is_found(tmp_path):
    """AATSR's, which has about 250 nm. Below the default's 100 nm there is only a minimum that misses by over 1 %."""
    life = flight_life(tmp_path, reference_data(AATSR_TABLE), 1, 0)
    days = [life.profile.reference_day + timedelta(n) for n in range(0, 3010, 10)]
    model = ScannerModel(load_instrument(load_settings(tmp_path)), {1: life.measured(days[0])[0]})
    fit = fit_record(days, life.measured, model, FitOptions(), Priors())
    assert 200 < fit.model.modes[0].thickness_nm[-1, 0] < 330
    model = replace(model, instrument=model.instrument.with_model(fit.model))
    assert analyse_day(days[-1], life.measured(days[-1]), model, FitOptions()).good_fit


def test_two_orders_that_fit_about_as_well_are_both_named_and_covered(tmp_path):
    """One band sees a known film only once it is thick, and one of another order would reflect the same there."""
    settings, instrument, rows = flight_instrument(tmp_path, ["0.56um"])
    given = tuple(replace(origin, stand_in=False) for origin in instrument.keydata.origins)
    instrument = replace(instrument, keydata=replace(instrument.keydata, origins=given))
    profile, scanner = instrument.profile, Scanner.at(instrument, instrument.profile.nominal_wavelength_nm)
    path, days = (
        scanner.path("calibration", profile.path_angles("calibration")),
        [MONDAY + timedelta(n) for n in range(5)],
    )
    record = {
        day: [replace(rows[0], time=rows[0].time + (day - profile.reference_day), signal=path.throughput([nm]))]
        for day, nm in [(profile.reference_day, 0.0), *((day, 150.0) for day in days)]
    }
    references = {1: record[profile.reference_day][0]}
    fit = fit_record(list(record), record.get, ScannerModel(instrument, references), settings.fit, settings.priors)
    assert not lacking(fit.ambiguity, *profile.surfaces)
    assert list(map(int, re.findall(r"\d+", fit.ambiguity))) == pytest.approx([350, 150], abs=10)
    model = ScannerModel(instrument.with_model(fit.model), references)
    found = analyse_day(MONDAY, record[MONDAY], model, settings.fit, settings.priors).good_fit
    assert found.attribution.ambiguity
    for nm in (150.0, *(mode.thickness_nm[-1, 0] for mode in fit.model.modes)):
        assert abs(found.thickness_nm[0] - nm) < 2 * found.uncertainty_nm[0]

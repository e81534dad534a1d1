"""Each part of the stated uncertainty, on constructed measurements."""

from dataclasses import replace

import numpy as np
import pytest
from mfactor.science.degradation.timeline.prediction import Forecast, GaussianProcesses
from mfactor.science.degradation.timeline.solar import SolarResponse
from mfactor.science.degradation.timeline.uncertainty import Budget

from constructed import PIXEL, Week, at, day
from mfactor.science.instrument.keydata import SolarActivity
from mfactor.science.instrument.options import Priors
from mfactor.science.model.kernels import solar_shape

PRIOR = 0.001
CALM = Priors(solar_variability=0, jitter=PRIOR)


@pytest.fixture(scope="module")
def week():
    return Week()


def variance(week, levels, path="limb", priors=CALM, sun=None, number=-1, **more):
    """`levels` has ln(m-factor) by day."""
    series = [week.observation(path, offset, np.exp(level), **more) for offset, level in levels.items()]
    return Budget(week.model, priors, sun).measurements(series)(number % len(series))


@pytest.mark.parametrize(
    ("levels", "differences"),
    [
        ({0: 0.5}, []),
        ({-1: 0.5, 0: 0.503}, [0.003]),
        ({-16: 0, 0: 0.003}, [0.003]),
        ({-17: 0, 0: 0.003}, []),
        ({-29: 0.004, -28: 0, -27: 0.002, 0: 0.1}, [0.002]),
        ({-3: 0, -2: 0, -1: 0, 0: 0.007}, [0, 0, 0.007]),
        ({-3: 0, -2: 0, -1: 0, 0: -0.0072}, [0, 0]),
        ({-3: 0, -2: 0.01, -1: 0, 0: 0.07}, [0.01, 0.01, 0.07]),
    ],
)
def test_the_jitter_is_that_of_the_last_four_weeks_without_their_steps_and_counts_for_the_reference_too(
    week, levels, differences
):
    jitter = (np.sum(np.square(differences)) / 2 + PRIOR**2) / (len(differences) + 1)
    assert variance(week, levels) == pytest.approx(2 * jitter)


def test_a_measurements_jitter_is_that_of_the_level_and_of_the_days_before_it(week):
    assert variance(week, {-1: 0, 0: at(PIXEL < 60, 0.003, 0)}) == pytest.approx(PRIOR**2)
    assert variance(week, {-1: 0, 0: 0.003}, number=0) == pytest.approx(2 * PRIOR**2)


def test_each_band_has_a_jitter_of_its_own_and_running_means_share_most_of_theirs():
    bands = Week("bands", ("noise = 1e-9", "noise = 0.002\naveraged_days = 4"))
    differences = np.array([0.001, 0, 0.002])
    expected = 4 * differences**2 / 2 + PRIOR**2 + 2 * 0.002**2
    assert variance(bands, {-1: np.zeros(3), 0: differences}, "sun") == pytest.approx(expected)


def test_a_wavelength_has_the_noise_of_its_nearest_checked_pixel(week):
    budget = Budget(week.model, CALM, None)
    assert budget.on_grid(PIXEL)[[0, -1]].tolist() == [8, 319]
    assert budget.on_grid(PIXEL)[np.argmin(np.abs(budget.grid_nm - 900))] == 255
    noise = np.sqrt(variance(week, {0: 0}, noise=0.01) - 2 * PRIOR**2)
    assert noise[[0, -1]] == pytest.approx([0.004, 0.01])


@pytest.mark.parametrize(("last", "sigma"), [(None, None), (-1, None), (0, 0.002)])
def test_the_sun_counts_by_what_an_index_leaves_of_it_on_the_days_that_it_covers(week, last, sigma):
    days = np.array([week.profile.reference_day.toordinal(), day(last or 0).toordinal()])
    sun = SolarResponse(SolarActivity(days, np.array([1.0, 3.0])), week.profile.reference_day, 0, at(0, 0, 0.001))
    found = variance(week, {0: 0}, priors=replace(CALM, solar_variability=0.01), sun=None if last is None else sun)
    whole = 0.01 * solar_shape(Budget(week.model, CALM, None).grid_nm)
    assert np.sqrt(found - 2 * PRIOR**2) == pytest.approx(np.hypot(0.08 * whole, sigma) if sigma else 0.6 * whole)


@pytest.mark.parametrize(("fitted", "moved", "scan"), [(None, None, 0), (3.0, None, 3), (3.0, 4.0, 5)])
def test_the_parts_add_in_quadrature(week, fitted, moved, scan):
    budget = Budget(week.model, CALM, None)
    ones = np.ones((5, budget.grid_nm.size))
    found = budget.combined("nadir", 144 * ones[0], fitted and fitted * ones, moved and moved * ones)
    assert (found.scan, found.total) == (pytest.approx(scan * ones), pytest.approx(np.hypot(scan, 12) * ones))


def test_an_error_of_the_thicknesses_counts_by_what_it_does_away_from_the_measured_angles(week):
    budget, nm, sigma_nm = Budget(week.model, CALM, None), np.array([10.44, 5.44, 0, 0]), np.array([0.02, 0.01, 9, 9])
    scanner, scan = (
        type(week.model.detector.scanner).at(week.model.instrument, budget.grid_nm),
        week.profile.scan("limb", 5),
    )
    measured = scan[0].updated({"asm_angle": 30.44})

    def change(angles, error_nm):
        return np.log(
            scanner.path("limb", angles).throughput(nm + error_nm) / scanner.path("limb", angles).throughput(nm)
        )

    by_surface = [[change(angles, own) - change(measured, own) for angles in scan] for own in np.diag(sigma_nm)]
    found = budget.across_scan("limb", measured, day(0), nm, sigma_nm)
    assert found[:, :10] == pytest.approx(np.linalg.norm(by_surface, axis=0)[:, :10], rel=0.02, abs=2e-7)


def test_a_forecast_is_less_certain_where_its_mixtures_disagree():
    """Its variance is that of the mixture of their normal distributions, which is drawn from here."""
    times, random = np.arange(6.0), np.random.default_rng(2)
    values = np.array([[0, 2, 1, 4, 4, 6.0]]).T
    forecast, filters = Forecast(processes := GaussianProcesses(times), values), processes.filters(19.0)
    chosen = random.choice(forecast._weight.size, 20000, p=forecast._weight)
    means, variances = (
        (filters[0] @ (values[:-1] - values[-1]))[chosen, 0],
        (filters[1] * forecast._scales[:, 0])[chosen],
    )
    assert forecast.variance(filters) == pytest.approx(random.normal(means, np.sqrt(variances)).var(), rel=0.05)
    assert means.var() > 0.2 * variances.mean()

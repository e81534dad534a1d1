"""The smoother against its equations written out, and as a forecast."""

import numpy as np
import pytest

from mfactor.science.inference.smoother import Smoother, filled, without_spikes
from solar_series import SOLAR_SERIES, prediction_errors
from support import reference_data

TIMES = np.arange(-27.0, 1)


def dense(days, values, noise, regressors, count, start, day, row):
    """ATBD eq. 22 and 23 for one column: the mean, and the variance within the processes."""

    def kernel(first, second, walk, trend):
        (t, s), (u, r) = ((x - np.where(x >= start, start, days[0]), x >= start) for x in (first, second))
        t, u = np.maximum(t, 0)[:, None], np.maximum(u, 0)
        low, high = np.minimum(t, u), np.maximum(t, u)
        wandering = (low**2 * (3 * high - low) / 6 + 300 * t * u) / (30**3 / 3 + 300 * 30**2)
        return (walk * low / 30 + trend * wandering) * (s[:, None] == r)

    found, freedom, day = [], days.size - regressors.shape[1] + 3, np.array([day])
    for mixture in (1, 0), (0, 1), (0.1, 1):
        for size in 10.0 ** np.arange(-3, 8):
            total = np.diag(1 / count) + size * kernel(days, days, *mixture)
            inverse, across = np.linalg.inv(total), size * kernel(day, days, *mixture)[0]
            normal = regressors.T @ inverse @ regressors
            left = values - regressors @ (beta := np.linalg.solve(normal, regressors.T @ inverse @ values))
            scale, unknown = (left @ inverse @ left + 3 * noise) / freedom, row - regressors.T @ inverse @ across
            volume = np.linalg.slogdet(total)[1] + np.linalg.slogdet(normal)[1]
            variance = size * kernel(day, day, *mixture).item() - across @ inverse @ across
            variance += unknown @ np.linalg.solve(normal, unknown)
            log_weight = -(volume + freedom * np.log(scale)) / 2 - np.log(max(size, 1))
            found.append((log_weight, row @ beta + across @ inverse @ left, scale * variance))
    log_weights, *moments = np.transpose(found)
    return np.average(moments, axis=1, weights=np.exp(log_weights - log_weights.max()))


@pytest.mark.parametrize("seed", range(4))
def test_it_is_the_dense_gaussian_process_averaged_by_its_restricted_likelihood(seed):
    random = np.random.default_rng(seed)
    days = 730000.0 + np.sort(random.choice(120, 30, replace=False))
    count, start, noise = random.uniform(0.5, 4, 30), days[18] if seed % 2 else np.inf, np.array([1, 4, 0.3]) * 1e-6
    courses = np.c_[0 * days, 1e-4 * (days - days[0]), np.cumsum(random.normal(0, 2e-3, 30))]
    values = 0.1 + courses + 0.02 * (days >= days[18])[:, None] + random.normal(0, 1e-3, (30, 3))
    regressors = np.c_[np.ones(30), days >= days[18]]
    smoother = Smoother(days, values, noise, regressors, breaks=[start], count=count)
    for day in (days[0] - 5, days[7], days[12] + 0.5, days[-1] + 7):
        row = np.array([1.0, day >= days[18]])
        expected = [dense(days, values[:, n], noise[n], regressors, count, start, day, row) for n in range(3)]
        assert np.transpose(smoother.at(day, row)) == pytest.approx(np.array(expected), rel=1e-6)


def plain(values, noise, days=TIMES, groups=()):
    return Smoother(days, values, np.full(values.shape[1], noise**2), np.ones((days.size, 1)), groups)


@pytest.mark.parametrize(
    ("shape", "noise", "share"),
    [
        (np.zeros_like, 1e-3, 0.4),
        (lambda t: 3e-4 * t, 1e-4, 0.1),
        (lambda t: 0.1 * np.exp(-(t + 27) / 10), 1e-4, 0.6),
    ],
    ids=["noise", "slope", "ice"],
)
def test_a_week_ahead_against_holding_the_last_value(shape, noise, share):
    values = shape(TIMES)[:, None] + noise * np.random.default_rng(1).standard_normal((28, 40))
    forecast = plain(values, noise, groups=[slice(None)]).at(7, np.ones(1)).value
    ours, held = (np.abs(found - shape(np.array(7.0))).mean() for found in (forecast, values[-1]))
    assert ours < share * held


@pytest.mark.parametrize(("walk", "slope"), [(0, 0), (3e-4, 0), (0, 1e-4), (2e-3, 1e-4)])
@pytest.mark.parametrize("day", [50, 111])
def test_two_sigma_cover_its_errors(walk, slope, day):
    random, days = np.random.default_rng(2), np.arange(112.0)
    true = np.cumsum(random.normal(0, walk, (112, 1000)) + random.normal(0, slope, 1000), axis=0)
    values = true[:105] + random.normal(0, 1e-3, (105, 1000))
    found = plain(values, 1e-3, days[:105], [slice(None)]).at(day, np.ones(1))
    assert np.mean((found.value - true[day]) ** 2 < 4 * found.variance) > 0.9
    assert np.mean((found.value - true[day]) ** 2 / found.variance) > 0.3


@pytest.mark.parametrize("count", [1, 2, 3])
def test_few_values_give_a_finite_forecast_near_the_last(count):
    values = 1e-3 * np.random.default_rng(1).standard_normal((count, 1000))
    found = plain(values, 1e-3, TIMES[-count:], [slice(None)]).at(7, np.ones(1))
    assert np.std(found.value) < 1.5e-3
    assert np.all((found.variance > 0) & np.isfinite(found.variance))


def test_one_column_that_moves_is_followed_among_many_that_do_not():
    values = np.random.default_rng(3).normal(0, 1e-3, (28, 1000))
    values[:, 0] += 1e-3 * TIMES
    found = plain(values, 1e-3, groups=[slice(None)]).at(0, np.ones(1)).value
    assert abs(found[0]) < 1e-3
    assert found[1:].std() < 1.2e-3 / np.sqrt(28)


def test_a_regressor_that_the_days_cannot_tell_gets_nothing():
    values = 0.5 + np.random.default_rng(1).normal(0, 1e-3, (28, 3))
    smoother = Smoother(TIMES, values, np.full(3, 1e-6), np.c_[np.ones((28, 2)), np.zeros(28)])
    assert not np.any([smoother.coefficient(1), smoother.coefficient(2)])
    assert np.allclose(smoother.at(3, np.ones(3)), plain(values, 1e-3).at(3, np.ones(1)), rtol=1e-9, atol=0)


@pytest.mark.parametrize("spoilt", [3, 26])
def test_a_spike_is_not_followed_and_a_step_is_no_spike(spoilt):
    values = 1e-3 * TIMES[:, None] + 1e-4 * np.random.default_rng(1).standard_normal((28, 1))
    number = np.arange(28)[:, None]
    forecast = plain(without_spikes(values + 0.05 * (number == spoilt)), 1e-4).at(7, np.ones(1))
    assert forecast.value == pytest.approx([7e-3], abs=5e-4)
    assert np.array_equal(without_spikes(stepped := values + 0.05 * (number >= spoilt)), stepped)


def test_a_spike_takes_nothing_from_a_larger_one_beside_it():
    values = np.array([0, 0, 0, -0.01, 1, 0, 0, 0])[:, None]
    assert np.abs(without_spikes(values, np.array([1e-4]))).max() < 1e-3


def test_no_rounding_decides_whether_a_value_is_a_spike():
    values = np.zeros((9, 1001))
    values[4] = np.linspace(0, 10, 1001)
    kept = without_spikes(values, np.ones(1001))[4]
    assert (kept[500], kept[-1]) == (5, 0)
    assert np.abs(np.diff(kept)).max() < 0.08


def test_what_is_missing_is_linear_in_time_and_held_at_the_ends():
    values = np.array([[1, np.nan, 5], [np.nan, 2, np.nan], [np.nan] * 3]).T
    assert filled(np.array([0.0, 1, 4]), values).T.tolist() == [[1, 2, 5], [2, 2, 2], [0, 0, 0]]


def test_no_worse_than_holding_on_the_real_series(instrument):
    found = prediction_errors(reference_data(SOLAR_SERIES), instrument, step=4)
    assert found["smoother"].mean() < found["last value"].mean() < found["note"].mean()

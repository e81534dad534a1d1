import numpy as np
import pytest
from mfactor.science.degradation.timeline.prediction import PlainForecast, SpectralForecast

from mfactor.config.profiles import load_profile
from mfactor.science.instrument.profile import Profile
from solar_series import SOLAR_SERIES, prediction_errors
from support import ROOT, reference_data

TIMES = np.arange(-27.0, 1)


def errors(shape, noise):
    """Mean errors 7 days ahead: ours, and that of holding the last value."""
    values = shape(TIMES)[:, None] + noise * np.random.default_rng(1).standard_normal((28, 40))
    return [np.abs(found - shape(np.array(7.0))).mean() for found in (PlainForecast(TIMES, values).at(7), values[-1])]


@pytest.mark.parametrize(
    ("shape", "noise", "share"),
    [
        (np.zeros_like, 1e-3, 0.4),
        (lambda t: 3e-4 * t, 1e-4, 0.05),
        (lambda t: 0.1 * np.exp(-(t + 27) / 10), 1e-4, 0.6),
        (lambda t: 0.02 * (t > -3), 3e-4, 1.0),
    ],
    ids=["noise", "slope", "ice", "step"],
)
def test_against_holding_the_last_value(shape, noise, share):
    ours, held = errors(shape, noise)
    assert ours < share * held


@pytest.mark.parametrize("spoilt", [3, 26, 27])
def test_an_outlier_is_not_followed(spoilt):
    values = 1e-3 * TIMES + 1e-4 * np.random.default_rng(1).standard_normal(28) + 0.05 * (np.arange(28) == spoilt)
    assert PlainForecast(TIMES, values[:, None]).at(7) == pytest.approx([7e-3], abs=5e-4)


@pytest.mark.parametrize("count", [1, 2, 3])
def test_few_points_give_a_finite_prediction_near_the_last(profile, count):
    values = 1e-3 * np.random.default_rng(1).standard_normal((count, 8192))
    forecast = SpectralForecast(TIMES[-count:], values, profile)
    assert np.std(forecast.at(7)) < 1.5e-3
    assert np.isfinite(forecast.sigma(7)).all()


def test_jitter_hides_no_trend_of_a_channel(profile):
    random, slope = np.random.default_rng(1), np.where(np.arange(8192) < 1024, 1e-4, 0)
    values = np.outer(TIMES, slope) + random.normal(0, 2e-3, (28, 1)) + random.normal(0, 3e-4, (28, 8192))
    predicted = SpectralForecast(TIMES, values, profile).at(7)
    assert np.mean(predicted[100:900] - predicted[3100:3900]) == pytest.approx(7e-4, abs=1e-4)
    assert predicted[3100:3900].std() < 1.5e-4


def test_no_worse_than_holding_on_the_real_series(instrument):
    found = prediction_errors(reference_data(SOLAR_SERIES), instrument, step=4)
    assert found["robust"].mean() < found["last value"].mean() < found["note"].mean()


def test_a_trend_in_most_channels_is_not_taken_for_jitter(profile):
    """With the ice in the infrared, the median of all pixels has a trend that jitter would hide."""
    random, moves = np.random.default_rng(1), (profile.nominal_wavelength_nm < 700) | ~profile.smoothed
    noise = random.normal(0, 2e-3, (28, 1)) + random.normal(0, 3e-4, (28, 8192))
    still, moving = (SpectralForecast(TIMES, noise + np.outer(TIMES, s * moves), profile).at(7) for s in (0, 1e-4))
    assert np.mean((moving - still)[100:900]) == pytest.approx(7e-4, abs=1e-4)


def test_running_means_do_not_count_as_independent():
    """Four bands of 120-day means of noise about a slope, a week ahead."""
    profile = load_profile(ROOT / "examples/aatsr/profile.toml", Profile)
    daily = np.random.default_rng(5).normal(0, 0.02, (3000, 4)) + np.outer(np.arange(3000), [0, 1e-5, 4e-5, 1e-4])
    means = np.lib.stride_tricks.sliding_window_view(daily, 120, axis=0).mean(axis=2)
    covered = {}
    for span in (0, 120):
        forecasts = {
            day: SpectralForecast(TIMES, means[day - 27 : day + 1], profile, span) for day in range(30, 2800, 45)
        }
        covered[span] = np.mean([np.abs(f.at(7) - means[day + 7]) < 2 * f.sigma(7) for day, f in forecasts.items()])
    assert covered[0] < 0.9 < covered[120]

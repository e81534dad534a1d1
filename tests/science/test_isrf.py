from dataclasses import replace
from datetime import date, timedelta

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy.integrate import quad
from scipy.ndimage import gaussian_filter1d
from scipy.optimize import brentq
from scipy.signal import fftconvolve, lfilter

from mfactor.science.isrf.reference import SolarReference
from mfactor.science.isrf.retrieval import IsrfOptions, Line, LineResult, Spectrum, retrieve
from mfactor.science.isrf.shapes import SHAPES
from mfactor.science.isrf.stability import IsrfLimits, change
from mfactor.science.isrf.study import study
from mfactor.science.isrf.windows import fit_window
from support import MONDAY

STEP_NM = 0.002
GRID_NM = np.arange(455, 545, STEP_NM)
LINE = Line(3, (497.0, 503.0), "hyperbolic", 0.44)


def gauss(x, sigma):
    return np.exp(-(x**2) / (2 * sigma**2))


# The paper's equations as printed, with a free scale parameter c and no normalisation.
AS_PRINTED = {
    "gaussian": lambda x, c: gauss(x, np.where(x < 0, c, 1.015 * c)),
    "hyperbolic": lambda x, c: 1 / (x**4 + c**2),
    "compound_hyperbolic": lambda x, c: 1 / (x**2 + c**2) + 3 / (x**4 + c**2),
    "lorentzian": lambda x, c: c / (np.pi * (x**2 + c**2)),
    "voigt": lambda x, c: fftconvolve(gauss(x, c), 1 / (x**2 + (0.6 * c) ** 2), "same"),
    "super_gaussian": lambda x, c: np.exp(-(np.abs(x / c) ** 3.2)),
}


def kernel(shape, fwhm_nm):
    x = np.arange(-20000, 20001) * STEP_NM

    def width(c):
        values = AS_PRINTED[shape](x, c) / AS_PRINTED[shape](x, c).max()
        return np.interp(0.5, values[:19999:-1], x[:19999:-1]) - np.interp(0.5, values[:20001], x[:20001])

    values = AS_PRINTED[shape](x, brentq(lambda c: width(c) - fwhm_nm, 0.005, 1))
    return values / values.sum()


@pytest.fixture(scope="module")
def sun():
    """Fully resolved, with narrow lines."""
    random = np.random.default_rng(2)
    depth = np.zeros(GRID_NM.size)
    depth[random.integers(0, GRID_NM.size, 250)] = random.exponential(30, 250)
    return np.exp(-gaussian_filter1d(depth, 8))


@pytest.fixture(scope="module")
def observe(sun, simulator, profile):
    template = simulator.measure(profile.state(62), MONDAY)

    def measurement(shape="hyperbolic", fwhm_nm=0.47, shift_nm=0.03, seed=0, noise=2e-4):
        seen = fftconvolve(sun - sun.mean(), kernel(shape, fwhm_nm)[::-1], "same") + sun.mean()
        wavelength = template.wavelength_nm
        signal = np.interp(wavelength + shift_nm, GRID_NM, seen) * 40 * wavelength
        return replace(template, signal=signal * np.random.default_rng(seed).normal(1, noise, signal.size))

    return measurement


@pytest.fixture(scope="module")
def fit(sun, instrument):
    def result(measurement, line=LINE, resolution_nm=0.04, stated_nm=None, **options):
        blurred = gaussian_filter1d(sun, resolution_nm / 2.3548 / STEP_NM)
        reference = SolarReference(GRID_NM[::5], blurred[::5], resolution_nm if stated_nm is None else stated_nm)
        return retrieve(measurement, [line], reference, instrument, IsrfOptions(**options))[0].result

    return result


@given(st.sampled_from(sorted(SHAPES)), st.floats(0.1, 2), st.floats(0, 1))
def test_every_shape_has_unit_area_and_the_width_asked_for(name, fwhm_nm, fraction):
    low, high = SHAPES[name].limits or (0, 0)

    def density(x):
        return float(SHAPES[name].density(np.array(x), fwhm_nm, low + fraction * (high - low)))

    assert quad(density, -np.inf, 0)[0] + quad(density, 0, np.inf)[0] == pytest.approx(1, abs=1e-5)
    left, right = (brentq(lambda x: density(x) - density(0) / 2, 0, side * fwhm_nm) for side in (-1, 1))
    assert right - left == pytest.approx(fwhm_nm, rel=3e-4)


@pytest.mark.parametrize("shape", SHAPES)
@pytest.mark.parametrize("fwhm_nm", [0.36, 0.6])
def test_known_widths_come_back(observe, fit, shape, fwhm_nm):
    result = fit(observe(shape, fwhm_nm), replace(LINE, shape=shape))
    assert result.quality == "ok"
    assert result.fwhm_nm == pytest.approx(fwhm_nm, rel=0.01)
    assert result.shift_nm == pytest.approx(0.03, abs=0.006)


def test_the_references_own_resolution_is_allowed_for(observe, fit):
    measurement, line = observe("gaussian"), replace(LINE, shape="gaussian")
    assert fit(measurement, line, resolution_nm=0.2).fwhm_nm == pytest.approx(0.47, rel=0.005)
    assert fit(measurement, line, resolution_nm=0.2, stated_nm=0).fwhm_nm < 0.44


def test_the_local_fit_finds_the_grid_searchs_minimum(observe, fit):
    local, grid = (fit(observe(noise=3e-3), method=method) for method in ("local", "grid"))
    assert local.fwhm_nm == pytest.approx(grid.fwhm_nm, abs=0.0044)
    assert local.shift_nm == pytest.approx(grid.shift_nm, abs=0.006)
    assert local.rms <= grid.rms


def test_uncertainties_match_the_scatter(observe, fit):
    clean, random = observe(noise=0), np.random.default_rng(0)
    results = [fit(replace(clean, signal=clean.signal * random.normal(1, 3e-3, 8192))) for _ in range(40)]
    assert 0.7 < np.sqrt(np.mean([((r.fwhm_nm - 0.47) / r.fwhm_uncertainty_nm) ** 2 for r in results])) < 1.35


def test_the_right_shape_wins_the_comparison(observe, fit):
    rms = {
        shape: fit(observe("hyperbolic"), replace(LINE, shape=shape)).rms
        for shape in ("gaussian", "hyperbolic", "lorentzian")
    }
    assert min(rms, key=rms.get) == "hyperbolic"


@pytest.mark.parametrize("factor", [np.nan, -1, 0, 0.1, 0.7, 3, 100])
def test_a_dead_pixel_is_left_out_even_if_it_is_not_listed(observe, fit, factor):
    measurement = observe()
    pixels = fit(measurement).pixels
    measurement.signal[np.searchsorted(measurement.wavelength_nm[2048:3072], 499) + 2048] *= factor
    result = fit(measurement)
    assert (result.pixels, result.fwhm_nm) == (pixels - 1, pytest.approx(0.47, rel=0.01))


def test_quality_flags(observe, fit):
    good = observe()
    assert fit(good, shift_limit_pixels=0.05).quality == "shift_at_limit"
    assert fit(good, replace(LINE, window_nm=(600.0, 605.0))).quality == "not_covered"
    assert fit(good, replace(LINE, window_nm=(500.0, 501.0))).quality == "too_few_pixels"
    assert fit(replace(good, signal=np.full(8192, np.nan))).quality == "not_measured"
    assert fit(replace(good, signal=np.roll(good.signal, 40))).quality != "ok"


@pytest.mark.parametrize(
    ("factor", "noise", "alert"), [(1, 0.002, False), (0.984, 0.002, True), (1.6, 0.05, True), (1.02, 0.05, False)]
)
def test_steps_like_the_papers_alert_and_noise_does_not(factor, noise, alert):
    widths = 0.25 * np.random.default_rng(0).normal(1, noise, 25)
    widths[20:] *= factor
    assert change(widths[:20], widths[20:], IsrfLimits().step_limit).alert == alert


@pytest.mark.parametrize(("fwhm_nm", "step_nm", "shift_nm"), [(0.12, 0.03, 0.62), (0.55, 0.2, -0.4)])
def test_any_spectrometer_with_a_scale_that_is_off(sun, fwhm_nm, step_nm, shift_nm):
    seen = fftconvolve(sun - sun.mean(), kernel("super_gaussian", fwhm_nm), "same") + sun.mean()
    nm = np.arange(494, 506, step_nm)
    spectrum = Spectrum(nm, np.interp(nm + shift_nm, GRID_NM, seen) * nm, nm > 0)
    reference = SolarReference(GRID_NM[::2], sun[::2], None)
    found = fit_window(spectrum, 1, (497, 503), "super_gaussian", reference, IsrfOptions()).result
    assert (found.fwhm_nm, found.shift_nm, found.shape_parameter) == pytest.approx((fwhm_nm, shift_nm, 3.2), rel=0.02)
    assert found.quality == "unknown_resolution"


def test_the_study_finds_seasons_and_temperature_and_its_confidence_holds():
    days = [date(2004, 1, 1) + timedelta(days=5 * n) for n in range(300)]
    season = np.cos(2 * np.pi * (np.array([day.timetuple().tm_yday for day in days]) - 100) / 365.25)
    kelvin = 255 + np.random.default_rng(0).normal(0, 1, len(days))

    def studied(widths):
        points = [(day, LineResult(3, (1, 2), "gaussian", "ok", 9, nm)) for day, nm in zip(days, widths, strict=True)]
        points.append((days[0], LineResult(3, (1, 2), "gaussian", "poor_fit", 9, 2.0)))
        return study(points, dict(zip(days, kelvin, strict=True))).lines[0]

    def red_noise(seed):
        return lfilter([1], [1, -0.6], np.random.default_rng(seed).normal(0, 0.002, len(days)))

    found = studied(0.44 + 0.01 * season + 0.003 * (kelvin - 255) + red_noise(1))
    assert (found.days, found.flagged, found.widest_day_of_year) == (300, 1, pytest.approx(100, abs=6))
    assert (found.seasonal_amplitude_nm.value, found.nm_per_kelvin.value) == pytest.approx((0.01, 0.003), rel=0.2)
    means = [studied(0.44 + red_noise(seed)).mean_nm for seed in range(200)]
    assert 0.9 < np.mean([abs(mean.value - 0.44) < mean.confidence for mean in means]) < 0.99


@pytest.mark.parametrize("truth", ["gaussian", "hyperbolic"])
def test_the_study_chooses_the_true_shape(observe, fit, truth):
    shapes = "gaussian", "hyperbolic", "voigt", "super_gaussian"
    spectra = {MONDAY + timedelta(days=n): observe(truth, seed=n) for n in range(3)}
    points = [(day, fit(m, replace(LINE, shape=shape))) for day, m in spectra.items() for shape in shapes]
    assert study(points, {}).shapes[0].shape == truth

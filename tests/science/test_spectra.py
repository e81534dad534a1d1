from dataclasses import replace
from datetime import UTC, date, datetime

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from mfactor.config.keydata.load import load_instrument
from mfactor.config.settings import Settings
from mfactor.formats.readers import read_measurements
from mfactor.formats.source import read_source
from mfactor.science.spectra.distance import distance_factor, sun_distance_au
from mfactor.science.spectra.preprocess import masked_line_pixels, preprocess
from mfactor.science.spectra.selection import select_monitoring_set
from mfactor.science.spectra.simple import simple_mfactor
from support import MONDAY, reference_data, refused

FLIGHT = "flight/SCIA_solar_20100218_001750_D0_41668.dat"
NOTHING = np.zeros(8192, dtype=bool)


def test_distance_at_perihelion_and_aphelion():
    assert sun_distance_au(datetime(2012, 1, 5, tzinfo=UTC)) == pytest.approx(0.98328, abs=1e-4)
    assert sun_distance_au(datetime(2012, 7, 5, tzinfo=UTC)) == pytest.approx(1.01668, abs=1e-4)


def test_distance_correction_flattens_the_real_series():
    lines = reference_data("flight/sol_nomfac2002-2012_mfac_NRT_238-282nm.dat").read_text().splitlines()
    rows = [line.split() for line in lines if line.startswith("2007")]
    times = [datetime.fromisoformat(f"{row[0]}T{row[1]}Z") for row in rows]
    raw = np.array([float(row[2]) for row in rows])
    corrected = raw * [distance_factor(time, times[0], 2) for time in times]
    assert raw.std() / raw.mean() == pytest.approx(0.024, abs=0.001)
    assert corrected.std() / corrected.mean() < 0.0006


def test_smoothing_is_a_triangle_of_nine_pixels_in_channels_1_to_5_only(profile):
    spikes = np.zeros(8192)
    spikes[[4500, 5500]] = 25
    result = preprocess(spikes, ~profile.blind, NOTHING, profile)
    assert result[4495:4506] == pytest.approx([0, 1, 2, 3, 4, 5, 4, 3, 2, 1, 0])
    assert list(result[5499:5502]) == [0, 25, 0]


@given(st.sets(st.integers(0, 8191), max_size=200), st.sampled_from([np.nan, np.inf, -1e30]))
def test_nothing_is_drawn_from_bad_pixels_or_other_channels(profile, bad, junk):
    levels = np.repeat(10.0 ** np.arange(8), 1024)
    healthy = ~profile.blind
    healthy[list(bad)] = False
    masked = masked_line_pixels(profile.nominal_wavelength_nm, profile)
    assert np.allclose(preprocess(np.where(healthy, levels, junk), healthy, masked, profile), levels, rtol=1e-12)


@pytest.mark.parametrize(("line_nm", "is_masked"), [(279.9, True), (393.46, True), (293.46, False)])
def test_variable_solar_lines_leave_no_trace(model, instrument, line_nm, is_masked):
    reference = model.references[62]
    flare = replace(reference, signal=reference.signal * (1 + 0.2 * (abs(reference.wavelength_nm - line_nm) < 0.4)))
    assert np.allclose(simple_mfactor(flare, reference, instrument).values, 1) == is_masked


@pytest.mark.parametrize(("method", "expected"), [("note", [2, 5, 0.2, 5]), ("robust", [2, 100, 0.01, 1000])])
def test_limits_and_blind_pixels(model, instrument, method, expected):
    profile = load_instrument(Settings(fit={"method": method})).profile
    reference, instrument = model.references[61], replace(instrument, profile=profile)
    factor = np.repeat([0.5, 0.01, 100, -1, 1, 1, 1, 1], 1024)
    simple = simple_mfactor(replace(reference, signal=reference.signal * factor), reference, instrument)
    assert simple.values[[500, 1500, 2500, 3500]] == pytest.approx(expected)
    assert list(simple.reliable[[0, 500, 1500, 2500, 3500]]) == [False, True, *[method != "note"] * 2, False]
    assert np.all(simple.values[profile.blind] == 1)
    assert profile.blind.sum() == 115


def test_pixels_missing_from_one_spectrum_do_not_print_solar_lines_into_the_ratio(model, instrument):
    reference = model.references[62]
    signal = reference.signal.copy()
    signal[1300:1306] = np.nan
    assert np.allclose(simple_mfactor(replace(reference, signal=signal), reference, instrument).values, 1)


@pytest.mark.parametrize(("state", "exponent"), [(62, 2), (49, 2), (53, 1), (60, 2), (61, 0)])
def test_each_state_has_its_distance_exponent(model, instrument, state, exponent):
    reference = model.references[state]
    winter = replace(reference, time=datetime(2004, 1, 4, tzinfo=UTC))
    expected = (1.01348 / 0.98329) ** exponent
    assert simple_mfactor(winter, reference, instrument).values[2500] == pytest.approx(expected, abs=3e-4)


@pytest.mark.parametrize("day", [date(2003, 6, 16), date(2003, 6, 17), date(2003, 7, 15), date(2003, 7, 16)])
def test_burn_in_of_the_lamp_is_corrected(simulator, model, instrument, profile, day):
    simple = simple_mfactor(simulator.measure(profile.state(61), day), model.references[61], instrument)
    assert np.median(simple.values[2200:2900]) == pytest.approx(1, abs=1e-3)
    assert instrument.keydata.wls_burn_in[:, 2500].max() < 0.996


def test_choice_of_the_days_measurements(simulator, profile):
    def at(state, hour, day=MONDAY, **changes):
        measurement = simulator.measure(profile.state(state), day)
        return replace(measurement, time=measurement.time.replace(hour=hour), **changes)

    def choice(*measurements):
        return {path: (m.state, m.time.hour) for path, m in select_monitoring_set(measurements, profile).items()}

    assert choice(at(49, 20), at(49, 17), at(49, 3), at(62, 19))["limb"] == (49, 17)
    assert choice(at(49, 23), at(49, 21), at(62, 19))["limb"] == (49, 21)
    assert choice(at(61, 2), at(61, 15), at(61, 23)) == {"wls": (61, 15)}
    assert choice(at(60, 19), at(53, 10)) == {"nadir": (53, 10)}
    assert choice(at(60, 10, date(2005, 1, 1)), at(53, 19, date(2005, 1, 1))) == {"nadir": (60, 10)}
    assert choice(at(60, 19, date(2003, 3, 7), orbit=5320)) == {}
    assert choice(at(60, 19, date(2003, 1, 15))) == {}


def test_the_flight_spectrum_gives_finite_results(instrument, profile):
    (flight,) = read_measurements(read_source(reference_data(FLIGHT)), profile)
    masked = masked_line_pixels(flight.wavelength_nm, profile)
    assert (flight.signal < 0).sum() > 100
    assert np.isfinite(preprocess(flight.signal, instrument.healthy_pixels(flight), masked, profile)).all()
    dimmed = simple_mfactor(replace(flight, signal=flight.signal / 2), flight, instrument)
    assert np.isfinite(dimmed.values).all()
    assert np.allclose(dimmed.values[dimmed.reliable], 2)
    assert dimmed.reliable.sum() > 7500


def test_a_mixed_pair_is_refused_by_name(model, instrument, profile):
    calibrated = replace(model.references[62], radiometric=True, source="other.dat")
    for pair in ((calibrated, model.references[62]), (model.references[62], calibrated)):
        with refused("mixed_calibration", model.references[62].source) as raised:
            simple_mfactor(*pair, instrument)
        assert str(raised.value).split()[0] == "other.dat"

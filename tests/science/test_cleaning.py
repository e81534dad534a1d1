from dataclasses import replace
from datetime import date

import numpy as np
import pytest
from scipy.interpolate import CubicSpline

from life_instruments import spectrometer_life
from measures import false_structure
from mfactor.formats.readers import read_measurements
from mfactor.formats.source import read_source
from mfactor.science.spectra.cleaning import Reference, mended_references
from mfactor.science.spectra.simple import simple_mfactor
from support import MONDAY, reference_data

PIXEL = np.arange(8192)


@pytest.mark.parametrize("shift", [-0.3, 0.02, 0.1])
def test_the_shift_of_the_flight_spectrum_is_found_and_leaves_no_structure(instrument, profile, shift):
    source = read_source(reference_data("flight/SCIA_solar_20100218_001750_D0_41668.dat"))
    (flight,) = read_measurements(source, profile)
    moved = replace(flight, signal=CubicSpline(PIXEL, flight.signal)(PIXEL + shift))
    clean = Reference(flight, instrument).ratio(moved)
    assert clean.shift_pixels[:5] == pytest.approx([shift] * 5, rel=0.1)
    unaligned = false_structure(simple_mfactor(moved, flight, instrument).values, np.ones(8192), profile)
    assert false_structure(clean.simple.values, np.ones(8192), profile) < unaligned / 20


@pytest.mark.parametrize("day", [date(2007, 5, 1), MONDAY])
def test_undersampled_lines_give_their_shift(rough, rough_model, profile, day):
    clean = rough_model.cleaned_references[62].ratio(rough.measure(profile.state(62), day))
    true = rough.truth.effects.shift(day).reshape(8, -1).mean(axis=1)
    assert clean.shift_pixels[:4] == pytest.approx(true[:4], abs=0.01)
    assert false_structure(clean.simple.values, rough.end_to_end("calibration", day), profile) < 5e-4


HITS = np.random.default_rng(1).integers([200, 0, 1, 0], [800, 5, 4, 4], (15, 4)).tolist()


@pytest.mark.parametrize(("at", "channel", "width", "factor"), [(*own, [0.5, 1.05, 1.5, 20][n]) for *own, n in HITS])
def test_up_to_three_hit_pixels_in_a_row_are_mended_and_counted(simulator, model, profile, at, channel, width, factor):
    reference, sound = model.cleaned_references[49], simulator.measure(profile.state(49), MONDAY)
    hit = 1024 * channel + at + np.arange(width)
    hit = hit[np.abs(model.wavelength_nm[hit] - 279.9) > 0.5]
    hit = hit[np.abs(model.wavelength_nm[hit] - 393.46) > 0.45]
    clean = reference.ratio(replace(sound, signal=sound.signal * np.where(np.isin(PIXEL, hit), factor, 1)))
    assert clean.mended.tolist() == hit.tolist()
    before = reference.ratio(sound).simple.values
    # With less than a fifth of its light left, a pixel's own noise is larger than that.
    assert np.abs(clean.simple.values / before - 1)[before < 5].max() < 0.002


def test_a_change_of_four_pixels_is_real(simulator, model, profile):
    sound = simulator.measure(profile.state(49), MONDAY)
    changed = replace(sound, signal=sound.signal * np.where((PIXEL >= 2500) & (PIXEL < 2504), 1.03, 1))
    before, after = map(model.cleaned_references[49].ratio, (sound, changed))
    assert not after.mended.size
    assert before.simple.values[2502] / after.simple.values[2502] > 1.015


def test_a_hit_in_a_reference_is_mended_there(simulator, model, instrument, profile):
    hit = replace(model.references[62], signal=model.references[62].signal * np.where(PIXEL == 1300, 1.3, 1))
    for states in (model.references, (62, 49, 61)):
        mended = mended_references({state: model.references[state] for state in states} | {62: hit}, instrument)
        assert mended[62].measurement.signal == pytest.approx(model.references[62].signal, rel=0.003)
        assert mended[49].measurement is model.references[49]
    assert not mended[62].ratio(simulator.measure(profile.state(62), MONDAY)).mended.size


@pytest.mark.parametrize("factor", [50, 700])
def test_a_dropout_of_the_reference_spoils_no_pixel_beside_it(rough, rough_model, profile, factor):
    sound, shifted = rough_model.cleaned_references[49], rough.measure(profile.state(49), MONDAY)
    lost = (PIXEL >= 700) & (PIXEL < 752)
    spoilt = replace(sound.measurement, signal=sound.measurement.signal * np.where(lost, factor, 1))
    before, after = sound.ratio(shifted), Reference(spoilt, sound.instrument).ratio(shifted)
    assert np.array_equal(after.simple.missing, lost)
    assert np.abs(after.simple.values / before.simple.values - 1)[200:1024].max() < 0.004


@pytest.mark.parametrize("fill", [0, -999, -1, 65535, 9.969209968386869e36, np.nan, "dropout"])
def test_fill_values_and_dropouts_are_missing_pixels(simulator, model, profile, fill):
    sound, lost = simulator.measure(profile.state(53), MONDAY), (PIXEL >= 1870) & (PIXEL < 2000)
    junk = np.random.default_rng(1).normal(0, 3, 8192) if fill == "dropout" else fill
    before, after = map(
        model.cleaned_references[53].ratio, (sound, replace(sound, signal=np.where(lost, junk, sound.signal)))
    )
    assert np.array_equal(after.simple.missing, lost)
    assert np.abs(after.simple.values / before.simple.values - 1).max() < 0.01


@pytest.mark.parametrize("end", [slice(None, 3), slice(-3, None)])
def test_a_hit_in_the_last_pixels_of_a_channel_is_mended(simulator, model, profile, end):
    reference, sound = model.cleaned_references[49], simulator.measure(profile.state(49), MONDAY)
    hit = np.flatnonzero(reference.lit & (profile.channel_number == 6))[end]
    clean = reference.ratio(replace(sound, signal=sound.signal * np.where(np.isin(PIXEL, hit), 1.3, 1)))
    assert clean.mended.tolist() == hit.tolist()
    assert clean.simple.values == pytest.approx(reference.ratio(sound).simple.values, rel=0.006)


def test_a_hit_does_not_pull_the_shift_of_a_short_channel(tmp_path):
    simulator = spectrometer_life(tmp_path, 9507, 1).simulator
    instrument, state = simulator.truth.instrument, simulator.truth.instrument.profile.state(53)
    reference = Reference(simulator.measure(state, instrument.profile.reference_day), instrument)
    day = date(2006, 10, 21)
    clean = reference.ratio(simulator.measure(state, day))
    assert {823, 824, 825} <= set(clean.mended.tolist())
    assert np.ptp((clean.simple.values / simulator.end_to_end("nadir", day))[800:830]) < 0.003


def test_the_ends_of_channels_are_missing_with_the_pixels_that_they_are_extrapolated_from(rough, rough_model, profile):
    sound, is_lost = rough.measure(profile.state(49), MONDAY), (PIXEL >= 900) & (PIXEL < 1200)
    reference = rough_model.cleaned_references[49]
    missing = reference.ratio(replace(sound, signal=np.where(is_lost, -1.0, sound.signal))).simple.missing
    ends = ~reference.lit & ~profile.blind & (np.abs(PIXEL - 1024) < 9)
    assert (ends.sum() > 0, missing[ends].all(), missing[~is_lost].any()) == (True, True, False)

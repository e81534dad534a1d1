"""Wrong files in a record, which the fit must neither follow nor be refused for."""

from dataclasses import replace
from datetime import date

import numpy as np
import pytest

from mfactor.science.inference.noise import Noise
from mfactor.science.instrument.options import FitOptions, Priors
from mfactor.science.instrument.orbit import DatedEvent
from mfactor.science.model.epochs import Epochs
from mfactor.science.observe.bins import Bins
from mfactor.science.observe.scanner import ScannerModel
from mfactor.science.record.fit import fit_record
from mfactor.science.record.normal_points import normal_points

DAYS = 24


def record_of(small, wrong=(), state=1, pixels=slice(None), factor=1.0):
    """The days, their loader and the scanner. The measurements of a state, or all, on these days are wrong."""
    factors = np.ones(small.profile.pixels)
    factors[pixels] = factor
    record = {
        day: [
            replace(m, signal=m.signal * factors) if number in wrong and state in (None, m.state) else m
            for m in small.measurements([day])
        ]
        for number, day in enumerate(small.days[:DAYS])
    }
    references = {m.state: m for m in record[small.profile.reference_day]}
    return list(record), record.get, ScannerModel(small.simulator.truth.instrument, references)


def fitted(small, *mistake):
    return fit_record(*record_of(small, *mistake), FitOptions(), Priors())


@pytest.fixture(scope="module")
def sound(small):
    return fitted(small)


def last_nm(fit):
    return fit.model.modes[0].thickness_nm[-1]


@pytest.mark.parametrize(
    "mistake",
    [
        ([9], 1, slice(128), 0.7),
        ([9, 10], 1, slice(128), 0.7),
        (range(8, 14), 1, slice(60, 80), 1.05),
        ([0], 2, slice(128), 1.4),
        ([0], 1, slice(60, 72), 2.0),
    ],
    ids=["one file", "two in a row", "one bin for long", "the lamp's reference", "a part of the Sun's reference"],
)
def test_a_gross_error_does_not_bend_the_film(small, sound, mistake):
    fit = fitted(small, *mistake)
    is_better, mirror_nm = fit.is_better, last_nm(fit)[0]
    assert (is_better, mirror_nm) == (True, pytest.approx(last_nm(sound)[0], rel=0.03))


@pytest.mark.parametrize(("first", "pixels", "factor"), [(12, slice(66, 76), 0.9), (3, slice(150, 160), 1.3)])
def test_pixels_that_step_in_all_states_do_not_bend_the_film(small, sound, first, pixels, factor):
    fit = fitted(small, range(first, DAYS), None, pixels, factor)
    is_better, mirror_nm = fit.is_better, last_nm(fit)[0]
    assert (is_better, mirror_nm) == (True, pytest.approx(last_nm(sound)[0], rel=0.03))


def test_a_declared_step_of_the_gain_may_be_that_of_a_part_of_a_channel(small):
    days, load, model = record_of(small, range(12, DAYS), None, slice(100, 180), 0.9)
    declared = model.instrument.with_events([DatedEvent(days[12], date.max, "gain_change")])
    fit = fit_record(days, load, replace(model, instrument=declared), FitOptions(), Priors())
    (step,), unexplained = (step.log_signal for step in fit.model.steps if step.state is None), fit.unexplained
    assert (np.exp(step[[40, 140, 230]]), unexplained) == (pytest.approx([1, 0.9, 1], abs=0.005), None)


def test_an_outlier_is_no_left_out_day_and_no_season(small, sound):
    days = [other.day for other in sound.left_out]
    fit = fitted(small, [small.days.index(days.pop(2))], 1, slice(40, 90), 1.04)
    left_out, is_better = [other.day for other in fit.left_out], fit.is_better
    assert (left_out, is_better) == (days, True)
    (wrong,), (right,) = fit.model.seasons, sound.model.seasons
    assert max(np.abs(wrong.at(deg) - right.at(deg)).max() for deg in right.angle_deg) < 1e-3


@pytest.mark.parametrize("wrong", [[], [0], [9, 10, 11], [DAYS - 1]])
def test_the_first_noise_widens_the_wrong_values_alone(small, wrong):
    days, load, model = record_of(small, wrong, 1, slice(128), 1.5)
    epochs = Epochs.of(normal_points(days, load, model, bins := Bins.of(model)).epochs, model, is_record=True)
    is_wrong = np.isin(epochs.days, [days[number].toordinal() for number in wrong])[:, None] & (epochs.state == 1)
    expected = (bins.pixels[bins.starts] < 128)[:, None, None] & is_wrong
    assert np.array_equal(Noise.first(epochs, 1e-3).variance_factor > 1e3, expected)

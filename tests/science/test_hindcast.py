"""Months of rough missions, as each week's delivery would have seen it."""

from dataclasses import replace
from datetime import date, timedelta
from itertools import groupby

import numpy as np
import pytest
from mfactor.science.degradation.screen.screening import screen
from mfactor.science.degradation.timeline.solar import most_variable_blocks, solar_response
from mfactor.science.degradation.timeline.timeline import Timeline

from measures import checked_pixels, rms
from mfactor.science.daily import analyse_day
from mfactor.science.instrument.options import FitOptions, Priors, TimelineOptions
from mfactor.science.observe.scanner import ScannerModel
from mfactor.simulation.case import rough_truth
from mfactor.simulation.spectrometer import Simulator
from mfactor.simulation.sun import CYCLE_INDEX

FIRST, LAST, WEEK = date(2005, 6, 1), date(2005, 12, 1), timedelta(days=7)


def analysed(simulator, model, first, last):
    by_day = groupby(simulator.measurements(first, last), key=lambda m: m.time.date())
    return [analyse_day(day, list(found), model, FitOptions()) for day, found in by_day][1:]


def response_of(days, model):
    by_day = {day.day: day for day in days}
    blocks = most_variable_blocks(by_day, model.instrument.keydata.solar_activity)
    return solar_response([[by_day[day] for day in block] for block in blocks], model, Priors())


@pytest.fixture(scope="module")
def days(rough, rough_model):
    return analysed(rough, rough_model, FIRST, LAST)


@pytest.fixture(scope="module")
def screened(days, rough_model):
    return screen(days, rough_model, Priors())


@pytest.fixture(scope="module")
def sun(screened, rough_model):
    return response_of(screened.days, rough_model)


def test_screening_leaves_sound_measurements_alone(screened):
    assert len(screened.findings) < 0.01 * sum(len(day.observations) for day in screened.days)


def test_the_index_takes_the_sun_out_of_all_paths_alike(screened, sun, rough, rough_model, profile):
    plain, freed = (Timeline(screened.days, rough_model, TimelineOptions(), sun=s).at(LAST) for s in (None, sun))
    errors = []
    for values in (plain, freed):
        logs = np.log(values.paths["calibration"].end_to_end / rough.end_to_end("calibration", LAST))
        errors.append(rms(logs[checked_pixels(profile, 1)] - logs[3200:3900].mean()))
    assert errors[1] < errors[0] / 3
    factors = [freed.paths[path].end_to_end / plain.paths[path].end_to_end for path in profile.delivered]
    assert np.allclose(factors[1:], factors[0], rtol=1e-6)
    assert freed.paths["limb"].uncertainty.total[0, 1] < plain.paths["limb"].uncertainty.total[0, 1] / 2


def test_the_response_has_the_suns_own_at_the_red_end(sun, rough, profile):
    true = rough.truth.effects.activity.response[profile.red_end].mean() / CYCLE_INDEX
    assert sun.response[profile.red_end].mean() == pytest.approx(true, rel=0.5)


def prediction_errors(days, simulator, model, sun=None):
    """By channel, 7 days ahead: ours, and that of holding the last value. Nothing sees a later day."""
    profile, errors = model.instrument.profile, []
    for known in range(35, len(days), 7 if sun else 14):
        past = screen(days[max(known - (35 if sun else 84), 0) : known], model, Priors()).days
        day, response = past[-1].day + WEEK, sun or response_of(past, model)
        recent = [response.removed(found, model) for found in past[-35:]]
        values = Timeline(recent, model, TimelineOptions()).at(day)
        for path in profile.delivered:
            last = [seen for found in recent if (seen := found.observation(path))][-1]
            truth = simulator.end_to_end(path, day) * simulator.jitter(profile.state(last.state), profile.reference_day)
            misses = np.abs(np.array([values.paths[path].end_to_end, last.simple_mfactor]) / truth - 1)
            errors.append([np.median(misses[:, slice(*c.check_pixels)], axis=1) for c in profile.channels])
    return np.mean(errors, axis=0).T


def test_predictions_beat_the_last_value_in_every_channel(days, rough, rough_model):
    ours, held = prediction_errors(days, rough, rough_model)
    assert np.all(ours < held)


def test_channel_1_is_predicted_to_a_third_while_the_film_grows(tmp_path, profile):
    """A quarter of 2008 of the rough simulated mission."""
    simulator = Simulator(rough_truth(tmp_path, seed=1), seed=1)
    references = {state.id: simulator.measure(state, profile.reference_day) for state in profile.states}
    model = ScannerModel(simulator.truth.instrument, references)
    sun = response_of(
        screen(analysed(simulator, model, date(2008, 3, 1), date(2008, 5, 31)), model, Priors()).days, model
    )
    ours, held = prediction_errors(
        analysed(simulator, model, date(2008, 6, 1), date(2008, 9, 1)), simulator, model, sun
    )
    assert ours[0] < held[0] / 3


def test_a_narrow_change_that_lasts_is_not_mended(rough, rough_model, profile):
    def calibration(changed_from):
        days = []
        for day in (FIRST + timedelta(days=n) for n in range(4)):
            sound = rough.measure(profile.state(62), day)
            signal = sound.signal * np.where((np.arange(8192) == 5500) & (day >= changed_from), 1.05, 1)
            days.append(analyse_day(day, [replace(sound, signal=signal)], rough_model, FitOptions()))
        return np.array([day.observations[0].simple_mfactor[5500] for day in screen(days, rough_model, Priors()).days])

    sound = calibration(date.max)
    assert sound / calibration(FIRST + timedelta(days=3)) == pytest.approx([1, 1, 1, 1], abs=0.003)
    assert sound / calibration(FIRST + timedelta(days=2)) == pytest.approx([1, 1, 1.05, 1.05], abs=0.003)


@pytest.mark.parametrize(
    ("seed", "state", "first", "last"),
    [(8, 62, "02-15", "02-21"), (1, 53, "03-08", "03-17"), (5, 61, "02-20", "03-05"), (6, 61, "02-20", "03-05")],
)
def test_a_pixel_at_the_threshold_of_a_hit_a_solar_line_and_close_neighbours_raise_no_doubt(
    tmp_path, seed, state, first, last
):
    simulator = Simulator(rough_truth(tmp_path, seed), seed)
    profile, span = simulator.truth.instrument.profile, (date.fromisoformat(f"2012-{day}") for day in (first, last))
    sound = list(simulator.measurements(*span))
    model = ScannerModel(
        simulator.truth.instrument, {m.state: m for m in sound if m.time.date() == profile.reference_day}
    )
    days = [analyse_day(m.time.date(), [m], model, FitOptions()) for m in sound if m.state == state][1:]
    assert (len(days) > 2, screen(days, model, Priors()).findings) == (True, [])

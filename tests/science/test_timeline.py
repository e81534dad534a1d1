from dataclasses import replace
from datetime import date, timedelta
from itertools import groupby

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from mfactor.pipeline.monitors.history import Method, SupportingDays
from mfactor.science.daily import analyse_day
from mfactor.science.instrument.options import FitOptions, Priors, TimelineOptions
from mfactor.science.instrument.orbit import Event
from mfactor.science.model.fit import no_fit
from mfactor.science.note.support import supporting_days
from mfactor.science.note.thickness import ThicknessTrack
from mfactor.science.note.trend import robust_line, spectral_line
from mfactor.science.track.series import Point, Series
from solar_series import SOLAR_SERIES, errors_after_decontaminations
from support import MONDAY, reference_data

OPTIONS = TimelineOptions()
DAY = timedelta(days=1)


def analysed(simulator, model, first, last, method="note"):
    by_day = groupby(simulator.measurements(first, last), key=lambda m: m.time.date())
    return [analyse_day(day, list(found), model, FitOptions(method)) for day, found in by_day]


def timeline_of(days, model, options=OPTIONS, method="note", first=None, last=None, pmd_day=None):
    first, last, method = (
        first or days[1].day,
        last or days[-1].day + 7 * DAY,
        Method(FitOptions(method), Priors(), options),
    )
    return SupportingDays(model, method, first, last, days, [], [], pmd_day).timeline()


def error(values, simulator, path, day, pixels=slice(197, 2943)):
    return np.median(np.abs(values.paths[path].end_to_end / simulator.end_to_end(path, day) - 1)[pixels])


@pytest.fixture(scope="module")
def days(simulator, model):
    return analysed(simulator, model, date(2011, 11, 20), MONDAY)


@pytest.fixture(scope="module", params=["note", "robust"])
def timeline(simulator, model, days, request):
    own = days if request.param == "note" else analysed(simulator, model, date(2012, 1, 20), MONDAY, "robust")[1:]
    return timeline_of(own, model, method=request.param)


def test_sources_gaps_and_accuracy(timeline, simulator):
    values = [timeline.at(date(2012, 3, day)) for day in (14, 15, 17, 18, 26)]
    nadir = [(v.paths["nadir"].source, v.paths["nadir"].gap_days) for v in values]
    assert nadir == [("meas.", 0), ("interp.", 3), ("meas.", 0), ("pred.", 1), ("pred.", 9)]
    assert max(error(v, simulator, path, v.day) for v in values for path in v.paths) < 5e-4


def test_model_times_residual_gives_the_end_to_end_mfactor(timeline, model, instrument, profile):
    for values in map(timeline.at, (date(2012, 3, 14), date(2012, 3, 15), date(2012, 3, 25))):
        for path, state in (("calibration", 62), ("limb", 49), ("nadir", 53)):
            found = values.paths[path]
            throughput = model.detector.scanner.path(path, found.angles).throughput(values.thickness.thickness_nm)
            response = throughput * found.residual / instrument.keydata.etalon
            assert np.allclose(
                (model.detector.reference_throughput[state] / response / found.end_to_end)[~profile.blind], 1
            )


def test_the_notes_own_rule_takes_residuals_from_complete_days_only(days, model):
    timeline = timeline_of(days, model, TimelineOptions(residuals="complete_days"))
    measured = [day.day for day in days if timeline.at(day.day).paths["limb"].source == "meas."]
    assert measured == [day.day for day in days if day.good_fit]


def test_a_failed_fit_is_not_used(days, model):
    last = [day for day in days if day.fit][-1]
    failed = replace(last, fit=replace(last.fit, thickness_nm=(90.0,) * 4, failure="unphysical"))
    thickness = timeline_of([failed if day is last else day for day in days], model, OPTIONS).at(last.day).thickness
    assert thickness.source == "pred."
    assert thickness.thickness_nm == pytest.approx(last.fit.thickness_nm, abs=0.1)


@settings(max_examples=5)
@given(st.integers(0, 70), st.sets(st.integers(1, 120), max_size=40))
def test_the_supporting_days_give_what_all_days_give(days, model, back, dropped):
    kept, day = [found for index, found in enumerate(days) if index not in dropped], MONDAY + (7 - back) * DAY
    later, earlier = (found for found in kept if found.day >= day), (found for found in kept[::-1] if found.day < day)
    few, everything = (
        timeline_of(d, model, first=day, last=day).at(day)
        for d in (supporting_days(day, later, earlier, model, OPTIONS), kept)
    )
    assert np.array_equal(few.thickness.thickness_nm, everything.thickness.thickness_nm)
    assert np.array_equal(few.pmd_residual, everything.pmd_residual)
    assert all(np.array_equal(few.paths[path].residual, everything.paths[path].residual) for path in few.paths)


def test_thicknesses_are_linear_between_fits_never_negative_and_held_beyond_the_horizon(instrument):
    blank = replace(no_fit(4, 0, None), uncertainty_nm=(0.1,) * 4)
    fits = [Point(MONDAY + 10 * n * DAY, 52600, replace(blank, thickness_nm=(3.0 - n, n, -0.1, 1))) for n in range(3)]
    track = ThicknessTrack(fits, instrument, OPTIONS)
    assert track.at(MONDAY + 5 * DAY).thickness_nm == pytest.approx([2.5, 0.5, 0, 1])
    assert track.at(MONDAY + 25 * DAY).thickness_nm == pytest.approx([0.5, 2.5, 0, 1])
    assert track.at(MONDAY + 900 * DAY).thickness_nm == pytest.approx([0, 6.2, 0, 1])
    assert not track.at(date(2002, 9, 1)).thickness_nm.any()


def test_trends_widen_to_three_points_and_shun_decontaminations_and_recoveries(instrument):
    def used(step, *events):
        disturbed = replace(instrument, keydata=replace(instrument.keydata, events=events))
        series = Series([Point(MONDAY + n * DAY, n, None) for n in range(0, 101, step)])
        return [point.orbit for point in series.trend_points(disturbed, 28)]

    assert used(1) == list(range(73, 101))
    assert used(25) == [50, 75, 100]
    assert used(5, Event(70, 86, "decontamination")) == [90, 95, 100]
    assert used(25, Event(70, 86, "decontamination")) == [100]
    assert used(5, Event(88, 92, "recovery")) == [75, 80, 85, 95, 100]
    assert used(5, Event(88, 120, "decontamination")) == [100]


def test_outliers_do_not_bend_a_trend():
    times = np.arange(28.0)
    values = 2 + 0.1 * times
    values[[3, 20, 26, 27]] += 50
    assert robust_line(times, values[:, None]).at(35) == pytest.approx([5.5])


def test_slopes_are_smoothed_where_noise_dominates_and_kept_where_it_does_not(profile):
    times, ripple = np.arange(28.0), np.sin(np.arange(8192) / 3)
    slope = 1e-4 + np.where(np.arange(8192) < 1024, 1e-3 * ripple, 0)
    values = np.outer(times, slope) + 1e-3 * np.random.default_rng(1).standard_normal((28, 8192))
    miss = spectral_line(times, values, profile).slope - slope
    assert miss[20:1000].std() < 4e-5
    assert miss[2100:3000].std() < robust_line(times, values).slope[2100:3000].std() / 3


def test_a_loss_that_levels_off_is_not_overshot(profile):
    times = np.arange(28.0)
    values = (0.1 * np.exp(-times / 10))[:, None] + 5e-4 * np.random.default_rng(1).standard_normal((28, 8192))
    truth = 0.1 * np.exp(-34 / 10)
    assert abs(np.median(spectral_line(times, values, profile).at(34)) - truth) < 0.004
    assert abs(np.median(robust_line(times, values).at(34)) - truth) > 0.015


def test_the_spikes_of_real_decontaminations_do_not_bend_the_trend(instrument):
    ours, plain = errors_after_decontaminations(reference_data(SOLAR_SERIES), instrument)
    assert np.abs(ours).max() < 0.003
    assert np.abs(plain).max() > 0.01


def test_nadir_follows_the_diffuser_before_the_first_sub_solar_measurement(simulator, model):
    timeline = timeline_of(analysed(simulator, model, date(2002, 12, 1), date(2003, 2, 5))[:-2], model)
    early, eve, first = (timeline.at(day).paths for day in (date(2002, 12, 5), date(2003, 1, 15), date(2003, 1, 16)))
    assert (eve["nadir"].source, first["nadir"].source) == ("interp.", "meas.")
    expected = first["nadir"].residual * early["calibration"].residual / first["calibration"].residual
    assert np.allclose(early["nadir"].residual, expected)
    assert abs(np.median((eve["nadir"].residual / first["nadir"].residual)[197:2943]) - 1) < 1e-4


def test_no_jump_where_state_60_gives_way_to_53(simulator, model):
    days = analysed(simulator, model, date(2006, 9, 20), date(2006, 10, 20))
    assert {day.observation("nadir").state for day in days[1:] if day.observation("nadir")} == {53, 60}
    timeline = timeline_of(days, model)
    residuals = np.array([timeline.at(date(2006, 10, day)).paths["nadir"].residual for day in range(1, 12)])
    assert np.abs(np.median(np.diff(residuals[:, 197:2943], axis=0), axis=1)).max() < 1e-4


@pytest.mark.parametrize("method", ["note", "robust"])
def test_pmd_residuals_are_normalised_to_the_first_day_of_the_mission(simulator, model, profile, method):
    # Loss in the bench would bias the thicknesses, and with them the PMDs' residuals.
    simulator, first = replace(simulator, truth=replace(simulator.truth, bench_loss=0)), date(2002, 8, 2)
    days = analysed(simulator, model, date(2012, 2, 20), MONDAY, method)
    timeline = timeline_of(days, model, method=method, pmd_day=analysed(simulator, model, first, first, method)[0])
    assert timeline.pmds.day == first
    expected = simulator.truth.pmd_bench(MONDAY) / simulator.truth.pmd_bench(first)
    assert expected[3] < 0.96
    assert timeline.at(MONDAY).pmd_residual == pytest.approx(expected, abs=2e-3)
    assert timeline_of(days, model).pmds.day == profile.reference_day

"""The running estimate against the truth of small simulated instruments."""

from dataclasses import replace
from datetime import date, timedelta

import numpy as np
import pytest

from measures import rms
from mfactor.science.instrument.orbit import DatedEvent
from mfactor.science.model.scan import SCAN_ANGLES, uncertainty_grid_nm
from support import ROOT
from tracked import DAY, WEEK, Mission, small_simulator, span

LAST, PIXEL, INFRARED = date(2008, 6, 2), np.arange(384), slice(288, 384)
FIRST = LAST - 16 * WEEK


@pytest.fixture(scope="module")
def missions(tmp_path_factory):
    """Each with a model that is three weeks old."""
    simulators = (small_simulator(tmp_path_factory.mktemp("mission"), seed) for seed in (11, 12, 13, 14))
    return [Mission(simulator).calibrated(LAST - 3 * WEEK) for simulator in simulators]


@pytest.fixture(scope="module")
def supports(missions):
    return [mission.support(mission.days(FIRST, LAST), LAST - 8 * WEEK, LAST + 6 * WEEK) for mission in missions]


@pytest.fixture(scope="module")
def mission(missions):
    return missions[0]


@pytest.fixture(scope="module")
def timeline(supports):
    return supports[0].timeline()


def as_measured(mission, days, day, path="calibration"):
    """The error of the newest measurement, taken as the m-factor of that day."""
    seen = next(own for found in days[::-1] if found.day <= day and (own := found.observation(path)))
    return np.log(seen.simple_mfactor / mission.simulator.end_to_end(path, day))


def test_the_jitter_stays_out(missions, supports):
    for mission, support in zip(missions, supports, strict=True):
        timeline, days = support.timeline(), span(LAST - 2 * WEEK, LAST)
        ours = [mission.error(timeline.at(day), "limb")[200:280].mean() for day in days]
        measured = [as_measured(mission, support.days, day, "limb")[200:280].mean() for day in days]
        assert np.std(ours) < np.std(measured) / 5


def test_the_sun_stays_out_with_no_index_given(missions, supports):
    ours, measured = [], []
    for mission, support in zip(missions, supports, strict=True):
        for day in (LAST - 2 * WEEK, LAST - WEEK, LAST):
            errors = mission.error(support.timeline().at(day)), as_measured(mission, support.days, day)
            for found, error in zip((ours, measured), errors, strict=True):
                found.append(error[4:92] - error[200:280].mean())
    assert rms(ours) < rms(measured) / 2


def test_a_week_ahead_it_has_half_the_error_of_the_last_measurement(missions, supports):
    errors = [
        (mission.error(support.timeline().at(LAST + WEEK), path), as_measured(mission, support.days, LAST + WEEK, path))
        for mission, support in zip(missions, supports, strict=True)
        for path in mission.profile.delivered
    ]
    ours, held = np.median(np.reshape(errors, (-1, 2, 4, 96)), axis=-1).swapaxes(0, 1)
    assert rms(ours) < rms(held) / 2


@pytest.mark.parametrize("day", [LAST - 3 * DAY, LAST + WEEK], ids=["calculated", "predicted"])
def test_two_sigma_cover_the_errors_across_the_scan(missions, supports, day):
    pulls = []
    for mission, support in zip(missions, supports, strict=True):
        values, profile, model = support.timeline().at(day), mission.profile, mission.model
        for path, own in values.paths.items():
            ours = model.across_scan(path, SCAN_ANGLES, day, values.thickness.thickness_nm) / own.residual
            true = [mission.simulator.correction(path, day, angles) for angles in profile.scan(path, SCAN_ANGLES)]
            sigma = [np.interp(model.wavelength_nm, uncertainty_grid_nm(profile), row) for row in own.uncertainty.total]
            pulls += (np.log(ours * model.instrument.keydata.etalon / true) / sigma)[:, : INFRARED.start].tolist()
    # These pixels undersample the solar lines, so the wavelengths' drift leaves structure that no sigma states.
    pulls = np.median(np.reshape(pulls, (-1, 12)), axis=1)
    assert np.mean(np.abs(pulls) < 2) > 0.9
    assert rms(pulls) > 0.3


def test_the_parts_of_the_uncertainty_add_up_to_it(timeline):
    for own in timeline.at(LAST + 2 * DAY).paths.values():
        known = own.uncertainty
        assert known.random**2 + np.sum(known.systematic**2, axis=0) == pytest.approx(known.total**2, rel=1e-6)
        assert np.allclose(known.total**2 - known.scan**2, (known.total**2 - known.scan**2)[0], rtol=1e-9, atol=0)


def test_a_forecast_is_less_certain_the_further_it_goes(timeline):
    now, soon, late = (timeline.at(LAST + weeks * WEEK) for weeks in (0, 2, 5))
    own = [day.paths["calibration"].uncertainty.random[0, 0] for day in (now, soon, late)]
    assert own[0] * 1.05 < own[1] < own[2] / 1.05
    assert np.all(late.thickness.uncertainty_nm > now.thickness.uncertainty_nm + 1e-4)
    assert late.paths["nadir"].uncertainty.scan[-1, 0] > 1.001 * now.paths["nadir"].uncertainty.scan[-1, 0]


def test_nothing_follows_a_trend_beyond_the_horizon(mission, supports):
    timeline = mission.support(supports[0].days, LAST, LAST + 30 * DAY, horizon_days=10).timeline()
    before, at, beyond = (timeline.at(LAST + days * DAY) for days in (9, 10, 30))
    for read in (lambda day: day.thickness.thickness_nm, lambda day: day.paths["limb"].end_to_end):
        assert np.allclose(read(beyond), read(at), rtol=1e-9)
        assert not np.allclose(read(before), read(at), rtol=1e-5)


def test_the_order_of_the_days_changes_no_number(mission, supports, timeline):
    support = replace(supports[0], days=supports[0].days[::-1])
    for path, own in support.timeline().at(LAST).paths.items():
        assert np.array_equal(own.residual, timeline.at(LAST).paths[path].residual)


def change_by(mission, timeline, factor, days):
    """What a factor on the signals does to the limb path's m-factor on these days, as a factor on the signal."""
    changed = mission.support(mission.days(FIRST, LAST, factor), LAST - 8 * WEEK, LAST + 6 * WEEK).timeline()
    return np.array([timeline.at(d).paths["limb"].end_to_end / changed.at(d).paths["limb"].end_to_end for d in days])


@pytest.mark.parametrize(("since", "expected"), [(0, 1), (1, 1.05), (30, 1.05)])
def test_a_step_of_one_pixel_gets_through_once_it_is_seen_twice(mission, timeline, since, expected):
    def factor(m):
        return np.where((PIXEL == 310) & ((LAST - m.time.date()).days <= since), 1.05, 1)

    (change,) = change_by(mission, timeline, factor, [LAST])
    assert change == pytest.approx(np.where(PIXEL == 310, expected, 1), abs=0.003)


def test_fringes_that_grow_get_through_and_are_predicted(mission, timeline):
    fringes = 0.01 * np.sin(PIXEL / 8) * (PIXEL >= 192)

    def factor(day):
        return np.exp(fringes * (day - FIRST).days / (LAST - FIRST).days)

    days = [LAST - 4 * WEEK, LAST, LAST + WEEK]
    for day, change in zip(days, change_by(mission, timeline, lambda m: factor(m.time.date()), days), strict=True):
        assert rms(np.log(change / factor(day))[200:]) < 0.1 * rms(fringes[200:])


@pytest.mark.parametrize("days_after", [10, 30])
def test_the_ice_is_followed_and_predicted_as_it_returns_after_a_decontamination(mission, timeline, days_after):
    cleaned = LAST - days_after * DAY
    event = DatedEvent(cleaned - 5 * DAY, cleaned, "decontamination")

    def ice(day):
        age = max((day - cleaned).days, 0) if day >= event.first_day else 1000 + (day - cleaned).days
        return np.where(INFRARED.start <= PIXEL, np.exp(0.16 * np.exp(-age / 12) + 1.4e-4 * (900 - age)), 1)

    iced = Mission(
        mission.simulator, dated_events=(event,), instrument_model=mission.model.instrument.keydata.instrument_model
    )
    support = iced.support(iced.days(FIRST, LAST, lambda m: ice(m.time.date())))
    errors = [iced.error(support.timeline().at(day)) + np.log(ice(day)) for day in (LAST, LAST + WEEK)]
    now, ahead = (abs(np.median(error[INFRARED])) for error in errors)
    assert support.anomalies == []
    assert now < 0.003
    assert ahead < abs(np.log(ice(LAST + WEEK) / ice(LAST))[-1]) / 2
    assert rms((errors[0] - mission.error(timeline.at(LAST)))[: INFRARED.start]) < 0.003


@pytest.mark.parametrize(("kind", "state", "expected"), [("gain_change", None, 0.96), ("source_change", 49, 1)])
def test_a_declared_step_of_the_gain_is_corrected_and_that_of_a_source_is_not(mission, timeline, kind, state, expected):
    day, learned = LAST - 2 * WEEK, mission.model.instrument.keydata.instrument_model
    told = Mission(mission.simulator, dated_events=(DatedEvent(day, day, kind, state),), instrument_model=learned)

    def factor(m):
        return 0.96 if m.time.date() >= day and state in (None, m.state) else 1.0

    before, after = change_by(told, timeline, factor, [day - DAY, LAST])
    assert (before, after) == (pytest.approx(1, abs=0.003), pytest.approx(expected, abs=0.003))


@pytest.mark.parametrize("seed", range(3))
def test_no_layer_is_thinner_than_nothing_on_a_slow_loss_in_six_bands(tmp_path, seed):
    """Swift's UVOT has about these bands. No film gives this loss, which is about the same in all of them."""
    text = (ROOT / "benchmarks/life_radiometer.toml").read_text()
    sound = small_simulator(
        tmp_path, seed, text.replace("310, 325, 340, 380, 440, 550, 670, 770", "193, 225, 260, 347, 439, 547")
    )
    mission = Mission(replace(sound, truth=replace(sound.truth, growth=(0.0,))))
    first, rates = mission.profile.reference_day, np.array([0.012, 0.014, 0.016, 0.011, 0.009, 0.015])
    last = first + timedelta(days=3000)

    def factor(m):
        return np.exp(-rates * (m.time.date() - first).days / 365)

    values = mission.calibrated(last, factor).support(mission.days(last - 16 * WEEK, last, factor)).timeline().at(last)
    optics = mission.model.instrument.optics(mission.model.wavelength_nm, last)
    assert min(materials.oxide_nm for materials in optics.materials) >= 0
    assert min(*values.thickness.thickness_nm, *mission.model.instrument.profile.reference_nm) >= 0
    # With no index, the Sun's own cycle is a part of what the shortest bands show.
    sigma = values.paths["earth"].uncertainty.total[2]
    assert np.all(np.abs(mission.error(values, "earth") - rates * 3000 / 365) < 3 * sigma)


def test_the_lamps_ageing_is_no_step_in_the_infrared_after_years_without_measurements(missions):
    for mission in missions:  # The last also has a particle hit in its lamp's reference.
        days = mission.days(*[mission.profile.reference_day] * 2) + mission.days(LAST - 6 * WEEK, LAST)
        assert mission.support(days).anomalies == []


def test_a_pixel_that_is_left_out_before_a_decontamination_is_not_filled_from_one_without_ice(mission):
    """The reference day is the eve of one. Its value sets the zero of every later day."""
    first = mission.profile.reference_day

    def without_ice(measurement):
        is_warm = mission.model.instrument.is_disturbed(measurement.orbit, measurement.time.date())
        return np.where(INFRARED.start <= PIXEL, 1.2 if is_warm else 1.0, 1.0)

    reference, *later = mission.days(first, first + 7 * WEEK, without_ice)
    lacking = tuple(own.lacking(np.arange(mission.profile.pixels) >= 370) for own in reference.observations)
    values = mission.support([replace(reference, observations=lacking), *later]).timeline().at(later[-1].day)
    assert np.abs(mission.error(values)[360:]).max() < 0.005


def test_the_ice_adds_nothing_to_the_uncertainty_of_the_reference_day(mission):
    first = mission.profile.reference_day
    values = mission.support(mission.days(first, first + 2 * WEEK), first).timeline().at(first)
    assert values.paths["calibration"].uncertainty.total[0, -1] < 0.003


def test_what_lasts_of_the_uncertainty_is_that_of_the_level_and_of_the_sun_in_quadrature(mission, timeline):
    learned, state = mission.model.instrument.keydata.instrument_model, mission.profile.states_of("limb")[0].id
    (level,) = (step for step in learned.steps if step.state == state)
    of_sun = np.interp(uncertainty_grid_nm(mission.profile), learned.sun.wavelength_nm, learned.sun.sigma[-1])
    lasting = timeline.at(LAST).paths["limb"].uncertainty.systematic[-1, 0]
    is_smoothed, both = uncertainty_grid_nm(mission.profile) < 1000, np.hypot(level.sigma, of_sun)
    assert lasting[is_smoothed] == pytest.approx(both[is_smoothed]) and of_sun.max() > level.sigma / 2
    assert lasting[-1] > both[-1]


@pytest.mark.parametrize("shift_pixels", [0.0, 1.0])
def test_the_infrared_pixels_state_their_references_noise_and_their_shift(mission, shift_pixels):
    """The simulated Sun has weak lines there, so it gets those of TSIS-1's rms slope."""
    truth = mission.simulator.truth
    effects = replace(truth.effects, shift_pixels=np.full(mission.profile.pixels, shift_pixels))
    shifted = Mission(replace(mission.simulator, truth=replace(truth, effects=effects)))
    infrared = ~mission.profile.smoothed
    slopes = np.random.default_rng(5).choice([-0.013, 0.013], infrared.size) * infrared

    def lines(measurement):
        is_solar = mission.profile.state(measurement.state).is_solar
        since = effects.shift(measurement.time.date()) - effects.shift(mission.profile.reference_day)
        return np.exp(slopes * since * is_solar)

    shifted.calibrated(LAST - 3 * WEEK, lines)
    values = shifted.support(shifted.days(FIRST, LAST, lines)).timeline().at(LAST)
    model, grid_nm = shifted.model.instrument.keydata.instrument_model, uncertainty_grid_nm(mission.profile)
    of_the_model = sum(model.lasting_variances(49, LAST.toordinal(), grid_nm).values())
    of_each_pixel = np.sqrt(values.paths["limb"].uncertainty.systematic[-1, 0, -1] ** 2 - of_the_model[-1])
    assert of_each_pixel == pytest.approx(np.std(shifted.error(values, "limb")[infrared]), rel=0.25)

"""A light path against its own record, and against the other paths."""

from dataclasses import replace
from datetime import UTC, datetime, timedelta

import numpy as np
import pytest
from mfactor.science.delivery.drift import PathRecord
from mfactor.science.delivery.ice import IceLevel, ice_departure
from mfactor.science.delivery.jitter import jitter_of

from constructed import CHANNEL, PIXEL, RED, ULTRAVIOLET, Week, at, day, model_of
from mfactor.science.delivery.agreement import PathResiduals
from mfactor.science.delivery.overlap import channel_offsets
from mfactor.science.instrument.options import Priors

NOTHING = Priors(bench_loss=0, solar_variability=0, jitter=1e-6)
ZEROS = np.zeros(PIXEL.size)
# What was lost before any of these days.
LOSS = 0.5


@pytest.fixture(scope="module")
def week():
    return Week()


@pytest.fixture(scope="module")
def nm(week):
    return week.profile.nominal_wavelength_nm


def drift(week, series, earlier=None, film=lambda offset: ZEROS, slope=ZEROS, lit=PIXEL > 1, has_index=False, **priors):
    """`series` and `earlier` have ln(response) by day."""
    series, earlier = (
        [week.observation("limb", n, np.exp(-v - LOSS)) for n, v in own.items()] for own in (series, earlier or {})
    )
    modelled = lambda observation: (film((observation.time.date() - day(0)).days), slope)  # noqa: E731
    return PathRecord(
        series, earlier, modelled, lit, week.profile, replace(NOTHING, **priors), has_index, day(-1000)
    ).drift()


def step(change, before=range(-7, -2)):
    return dict.fromkeys(before, 0.0) | dict.fromkeys(range(-2, 1), change)


def apart(change):
    """Two epochs, a tenth of a decade apart. Neither has any jitter."""
    return step(change, range(-368, -363))


def test_a_drift_is_the_largest_change_since_any_epoch_in_the_bins_that_show_it(week):
    found = drift(
        week,
        dict.fromkeys(range(-90, -85), at(PIXEL >= 240, 0.01, 0)) | step(at(PIXEL >= 240, -0.02, 0), range(-40, -35)),
    )
    assert (found.since, found.until, found.may_be_ice) == (day(-88), day(0), False)
    assert found.log_signal == pytest.approx(at(slice(240, 256), -0.03, np.nan), nan_ok=True)


@pytest.mark.parametrize(
    ("before", "newest", "is_found"),
    [
        ((-60, -59, -58), (-2, -1, 0), True),
        ((-74, -66, -58), (-2, -1, 0), True),
        ((-75, -66, -58), (-2, -1, 0), False),
        ((-59, -58), (-2, -1, 0), False),
        ((-60, -59, -58), (0,), True),
        ((), (-1, 0), False),
    ],
)
def test_an_earlier_epoch_needs_three_measurements_within_sixteen_days(week, before, newest, is_found):
    assert bool(drift(week, dict.fromkeys(before, 0.0) | dict.fromkeys(newest, 0.05))) == is_found


@pytest.mark.parametrize(
    ("wrong", "is_found"), [((0,), False), ((0, -2), True), ((-41, -40), False), ((-42, -41, -40), True)]
)
def test_a_minority_of_an_epoch_makes_no_drift(week, wrong, is_found):
    series = apart(0.0) if min(wrong) > -9 else step(0.0, range(-44, -39))
    # Enough calm days that the odd ones count as steps, and not as jitter.
    series = dict.fromkeys(range(-900, -800), 0.0) | series | dict.fromkeys(wrong, 0.05)
    assert bool(drift(week, series)) == is_found


def test_an_epoch_of_four_is_its_last_three(week):
    found = drift(week, step(0.5, range(-43, -39)) | {-43: 0.002, -42: 0.002})
    assert (found.since, found.log_signal[RED]) == (day(-41), pytest.approx(0.5))


@pytest.mark.parametrize(
    ("old", "is_found"), [((0.05, 0, 0), False), ((0.05, -0.05, 0), False), ((-0.05, 0, -0.04), True)]
)
def test_two_unscreened_days_must_agree(week, old, is_found):
    found = drift(week, step(0.0, ()), dict(zip((-300, -200, -100), old, strict=True)))
    assert (found and (found.since, round(found.log_signal[RED], 6))) == ((day(-300), 0.05) if is_found else None)


@pytest.mark.parametrize("share", [0.97, 1.03])
class TestWhatIsAllowed:
    """Each part by itself, just within and just beyond what docs/atbd.md gives."""

    def test_the_jitter_of_two_medians(self, week, share):
        # With four second differences of 0, a third of the prior's variance is left.
        allowed = 4.5 * 0.003 / np.sqrt(3) * np.sqrt(1.35 * (1 / 3 + 1 / 5))
        assert bool(drift(week, apart(share * allowed), jitter=0.003)) == (share > 1)

    @pytest.mark.parametrize(("pixels", "growth"), [(slice(240, 256), 1), (slice(8, 20), (300 / 263.5) ** 3)])
    def test_the_benchs_ageing(self, week, share, pixels, growth):
        assert bool(drift(week, apart(at(pixels, share * 3 * 0.003 * growth, 0)), bench_loss=0.03)) == (share > 1)

    @pytest.mark.parametrize(("has_index", "sun"), [(False, 2), (True, 0.4)])
    def test_the_sun(self, week, share, has_index, sun):
        change = at(slice(8, 20), share * sun * 0.01 * (0.96 * (240 / 263.5) ** 5 + 0.04), 0)
        assert bool(drift(week, apart(change), has_index=has_index, solar_variability=0.01)) == (share > 1)

    def test_an_error_of_the_film_in_its_own_bin(self, week, share):
        film = at(slice(8, 20), -0.1, 0)
        found = drift(week, apart(film * (1 + share * 0.32)), film=lambda offset: film * (1 + (offset > -9)))
        assert (found and round(found.log_signal[10] / share, 6)) == (-0.032 if share > 1 else None)

    def test_an_error_of_the_film_in_another_bin(self, week, share):
        film = at(slice(8, 20), -0.1, 0)
        change = film + at(slice(240, 256), share * 0.002, 0)
        assert bool(drift(week, apart(change), film=lambda offset: film * (offset > -9))) == (share > 1)

    def test_one_channel_beside_those_that_overlap_it(self, week, share):
        change = at(CHANNEL == 2, share * np.hypot(0.003, 0.003), 0)
        found = drift(week, apart(change), bench_loss=0.03, solar_variability=1)
        assert (found and np.flatnonzero(np.isfinite(found.log_signal)).tolist()) == (
            list(range(64, 128)) if share > 1 else None
        )


@pytest.mark.parametrize(("fitted_nm", "true_nm"), [(0, 5), (5, 0), (5, 2), (2, -3), (-2, -6)])
def test_any_growth_of_the_film_is_allowed_whatever_the_fits_say(week, nm, fitted_nm, true_nm):
    slope = -0.01 * (300 / nm) ** 3
    arguments = {"film": lambda offset: slope * fitted_nm * (offset > -9), "slope": slope, "jitter": 0.0005}
    assert drift(week, apart(slope * true_nm), **arguments) is None
    assert drift(week, apart(slope * true_nm + at(CHANNEL == 4, 0.02, 0)), **arguments).log_signal[RED] > 0.01


def test_pixels_that_are_unchecked_dark_or_clipped_make_no_drift(week):
    assert drift(week, apart(at(slice(2, 8), 0.5, 0))) is None
    assert drift(week, apart(at(RED, 0.5, 0)), lit=PIXEL != RED) is None
    assert drift(week, apart(at(RED, -LOSS - np.log(4.95), 0))) is None
    assert drift(week, apart(0.5), lit=PIXEL < 0) is None


def test_the_ice_is_judged_against_the_red_end_and_without_the_film(week):
    def ice(offset, more=0.0):
        return at(CHANNEL == 5, -1e-4 * offset + more, 0) + 0.001 * (offset % 3) + film(offset)

    def film(offset):
        return at(CHANNEL == 5, 0.02 * (offset > -9), 0)

    earlier = {offset: ice(offset) for offset in (-400, -300, -200, -100)}
    for more in (0.0, -0.01):
        found = drift(week, {n: ice(-1, more) + 0.005 for n in (-2, -1, 0)}, earlier, film, jitter=0.01)
        assert bool(found) == bool(more)
    assert (found.may_be_ice, found.since in (day(-200), day(-100))) == (True, True)
    assert found.log_signal == pytest.approx(at(CHANNEL == 5, -0.01, np.nan), nan_ok=True)
    assert drift(week, step(0.0, ()), earlier, lit=CHANNEL != 5, jitter=0.01) is None


def levels(*pairs):
    return [IceLevel(*pair) for pair in pairs]


@pytest.mark.parametrize(
    ("last", "departure"), [(-0.08, None), (-0.0829, None), (-0.0831, -0.0031), (-0.0572, None), (-0.0569, 0.0231)]
)
def test_ice_may_keep_its_pace_or_slow_down_to_the_logarithm_of_its_age(last, departure):
    """From the ages 200 and 400 the line gives -0.08 at 800, and the logarithm -0.06."""
    found = ice_departure(levels((60, -0.006), (200, -0.02), (400, -0.04), (800, last)))
    assert found == (departure and (400, pytest.approx(departure)))


@pytest.mark.parametrize(
    ("earlier", "since"),
    [
        ([(56, 0), (200, 0), (300, 0)], 300),
        ([(55, 0), (200, 0), (300, 0)], None),
        ([(100, 0), (201, 0), (300, 0)], None),
        ([(100, 0), (200, 0), (300, 0.02)], None),
        ([(100, 0.02), (200, 0), (300, 0)], None),
        ([(100, 0), (200, 0), (300, 0), (400, 0.002)], 300),
        ([(60, 0), (100, 0.01), (200, 0), (300, 0)], 300),
    ],
)
def test_ice_has_a_course_only_if_three_settled_levels_lie_on_it_and_span_a_third_of_the_way(earlier, since):
    assert ice_departure(levels(*earlier, (600, 0.05))) == (since and (since, 0.05))


def times(count, every_days=1):
    return [datetime(2010, 1, 1, tzinfo=UTC) + timedelta(days=every_days * number) for number in range(count)]


def test_the_jitter_is_measured_through_a_trend_and_its_steps():
    random, count = np.random.default_rng(1), 4000
    values = random.normal(0, [0.001, 0.003], (count, 2)) + 0.01 * np.arange(count)[:, None]
    assert jitter_of(times(count), values, 0.01) == pytest.approx([0.001, 0.003], rel=0.04)
    values[2000:] += 1
    assert jitter_of(times(count), values, 0.01) == pytest.approx([0.001, 0.003], rel=0.04)


def test_a_short_or_sparse_series_leans_on_the_prior():
    values = np.array([0, 0.006, 0])
    assert jitter_of(times(3, 8), values, 0.002) == pytest.approx(np.sqrt((0.012**2 / 6 + 2 * 0.002**2) / 3))
    assert jitter_of(times(3, 8.5), values, 0.002) == jitter_of(times(2), values[:2], 0.002) == pytest.approx(0.002)


@pytest.mark.parametrize("channel", [1, 2, 3])
def test_an_offset_is_put_on_the_one_channel_that_has_it_whatever_the_spectrum(week, nm, channel):
    offset = at(channel == CHANNEL, 0.01, 0)
    found = channel_offsets(at(7, np.nan, 0) + offset + 30 / nm + 0.1 * (CHANNEL > 3), week.profile)
    assert found == pytest.approx(at(7, np.nan, 0) + offset, abs=1e-5, nan_ok=True)


@pytest.mark.parametrize(("shared", "offset"), [(16, 0.01), (15, 0)])
def test_of_two_channels_the_redder_is_right_and_a_few_pixels_link_none(week, shared, offset):
    values = np.where((CHANNEL < 3) & ~((64 + shared <= PIXEL) & (PIXEL < 88)), at(CHANNEL == 1, 0.01, 0), np.nan)
    assert channel_offsets(values, week.profile)[[ULTRAVIOLET, 100]] == pytest.approx([offset, 0])
    assert channel_offsets(at(CHANNEL == 2, np.nan, 0) + at(CHANNEL == 3, 0.01, 0), week.profile)[140] == 0
    assert np.isnan(channel_offsets(np.nan * ZEROS, week.profile)).all()


def residuals(logs, mfactor=1.0, aperture_loss=0.0, is_film_known=True, usable=PIXEL > 1):
    paths = {path: 0.02 * CHANNEL + 0.001 * PIXEL + own for path, own in zip("abc", logs, strict=True)}
    mfactors = np.array([ZEROS + 1, ZEROS + mfactor, ZEROS + 1])
    return PathResiduals(paths, usable, mfactors, aperture_loss, is_film_known, model_of().instrument.profile)


@pytest.mark.parametrize("share", [0.98, -1.02])
@pytest.mark.parametrize(
    ("pixel", "allowed", "how"),
    [
        (RED, 0.0, {}),
        (RED, 4 * 0.01 * (300 / 752) ** 1.5, {"aperture_loss": 0.01}),
        (RED, 0.02 * (300 / 752) ** 1.5, {"mfactor": 1 / np.e}),
        (ULTRAVIOLET, 0.5, {"mfactor": np.e, "is_film_known": False}),
    ],
)
def test_what_a_paths_shape_may_differ_by(share, pixel, allowed, how):
    difference = at(pixel, share * (0.004 + 0.001 + allowed), 0)
    found = residuals([0.3, difference - 0.1, 0.2], **how)
    expected = np.where(abs(share) > 1, np.where(difference, difference, np.nan), np.nan)
    assert found.odd_shape("b", ZEROS + 0.001) == pytest.approx(expected, nan_ok=True)
    assert np.isnan(found.odd_shape("a", ZEROS + 0.001)).all()


@pytest.mark.parametrize("path", "abc")
def test_an_offset_of_one_channel_shows_however_little_the_film_is_known(path):
    shared = at(CHANNEL == 1, 0.05, 0)
    for offset, expected in [(0.0039, np.nan), (-0.0041, -0.0041)]:
        found = residuals(
            [shared + at(CHANNEL == 2, offset * (path == own), 0) for own in "abc"], 3, is_film_known=False
        )
        assert found.odd_shape(path, ZEROS) == pytest.approx(at(CHANNEL == 2, expected, np.nan), nan_ok=True)


@pytest.mark.parametrize("share", [0.98, -1.02])
@pytest.mark.parametrize("aperture_loss", [0, 0.01])
def test_a_level_is_odd_beyond_four_sigma_of_its_own_jitter_and_of_the_others_mean(nm, share, aperture_loss):
    sigmas, red = {"a": 0.002, "b": 0.001, "c": 0.002}, model_of().instrument.profile.red_end
    apertures = 4 * aperture_loss * np.median((300 / nm[red]) ** 1.5)
    level = share * np.hypot(4 * np.sqrt(0.001**2 + 0.002**2 / 2), apertures)
    found = residuals([0.101, 0.1 + np.where(red, level, 1), 0.099], aperture_loss=aperture_loss)
    assert found.odd_level(sigmas) == ({"b": pytest.approx(level)} if abs(share) > 1 else {})
    assert replace(found, usable=~red).odd_level(sigmas) == {}


def test_a_paths_difference_is_from_the_median_of_all():
    difference = residuals([0.3, 0.1, 0.15]).difference("a")
    assert difference == pytest.approx(at([0, 1], np.nan, 0.15), nan_ok=True)


def test_each_group_of_overlapping_channels_has_its_own_level():
    two_groups = model_of("four paths", ("[1940, 1]", "[800, 1]")).instrument.profile
    offsets = np.array([0, 0, 0.01, 0.02, 0])[CHANNEL - 1]
    assert channel_offsets(offsets + 0.3 * (CHANNEL > 3), two_groups) == pytest.approx(offsets)

"""A light path against the other paths, and a channel against those that overlap it."""

import numpy as np
import pytest

from constructed import CHANNEL, PIXEL, RED, ULTRAVIOLET, at, model_of
from mfactor.science.delivery.agreement import PathResiduals
from mfactor.science.delivery.overlap import channel_offsets

UNCHECKED = int(np.flatnonzero(~model_of().instrument.profile.checked)[-1])
ZEROS = np.zeros(PIXEL.size)


@pytest.fixture(scope="module")
def small():
    return model_of().instrument.profile


@pytest.mark.parametrize("channel", [1, 2, 3])
def test_an_offset_is_put_on_the_one_channel_that_has_it_whatever_the_spectrum(small, channel):
    offset = at(channel == CHANNEL, 0.01, 0)
    found = channel_offsets(at(7, np.nan, 0) + offset + 30 / small.nominal_wavelength_nm + 0.1 * (CHANNEL > 3), small)
    assert found == pytest.approx(at(7, np.nan, 0) + offset, abs=1e-5, nan_ok=True)


@pytest.mark.parametrize(("shared", "offset"), [(16, 0.01), (15, 0)])
def test_of_two_channels_the_redder_is_right_and_a_few_pixels_link_none(small, shared, offset):
    values = np.where((CHANNEL < 3) & ~((64 + shared <= PIXEL) & (PIXEL < 88)), at(CHANNEL == 1, 0.01, 0), np.nan)
    assert channel_offsets(values, small)[[ULTRAVIOLET, 100]] == pytest.approx([offset, 0])
    assert channel_offsets(at(CHANNEL == 2, np.nan, 0) + at(CHANNEL == 3, 0.01, 0), small)[140] == 0
    assert np.isnan(channel_offsets(np.nan * ZEROS, small)).all()


def residuals(logs, mfactor=1.0, aperture_loss=0.0, is_film_known=True, usable=PIXEL > 1):
    paths = {path: 0.02 * CHANNEL + 0.001 * PIXEL + own for path, own in zip("abc", logs, strict=True)}
    mfactors = np.array([ZEROS + 1, ZEROS + mfactor, ZEROS + 1])
    return PathResiduals(paths, usable, mfactors, aperture_loss, is_film_known, model_of().instrument.profile, False)


@pytest.mark.parametrize("share", [0.98, -1.02])
@pytest.mark.parametrize(
    ("pixel", "allowed", "how"),
    [
        (RED, 0.0, {}),
        (UNCHECKED, 0.0, {}),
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


def test_each_group_of_overlapping_channels_has_its_own_level():
    two_groups = model_of("four paths", ("[1940, 1]", "[800, 1]")).instrument.profile
    offsets = np.array([0, 0, 0.01, 0.02, 0])[CHANNEL - 1]
    assert channel_offsets(offsets + 0.3 * (CHANNEL > 3), two_groups) == pytest.approx(offsets)

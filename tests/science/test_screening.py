"""What screening and cleaning must not take from a sound spectrum."""

from dataclasses import replace

import numpy as np
import pytest
from mfactor.science.degradation.screen.screening import screen

from constructed import PIXEL, RED, Week, at
from mfactor.science.spectra.cleaning import Reference


@pytest.mark.parametrize(
    ("pixels", "level", "is_mended"),
    [(slice(RED, RED + 11), 1, True), (slice(317, 320), 1, True), (slice(RED, RED + 12), 1, False), (RED, 1.02, False)],
)
def test_a_hit_that_cleaning_has_missed_costs_its_pixels_and_not_the_spectrum(pixels, level, is_mended):
    week, shape = Week(), 1.5 + 0.1 * np.sin(PIXEL / 3)
    for offset in range(-27, 1):
        week.measure("limb", offset, shape * (level * at(pixels, 0.95) if offset == -7 else 1))
    screened = screen(week.plan.support.days, week.model, week.priors)
    assert [found.kind for found in screened.findings] == ["outlier"] * (not is_mended)
    if is_mended:
        assert screened.days[-8].observation("limb").simple_mfactor[2:] == pytest.approx(shape[2:])
        assert (screened.days[-8].fit, screened.days[-8].observation("limb").missing) == (week.fits[-7], None)


def test_missing_pixels_at_a_channels_end_take_no_level_from_the_unlit_ones_beyond_them():
    week, shape = Week(), 1.5 + 0.002 * PIXEL
    reference = replace(week.model.references[49], signal=week.model.references[49].signal * at(slice(192, 204), 1e-3))
    week.model = replace(week.model, references=week.model.references | {49: reference})
    for offset in range(-27, 0):
        week.measure("limb", offset, shape)
    week.measure("limb", 0, np.where(abs(PIXEL - 210.5) < 19, shape[230], shape), missing=np.arange(204, 230))
    filled = screen(week.plan.support.days, week.model, week.priors).days[-1].observation("limb")
    assert filled.simple_mfactor[204:230] == pytest.approx(shape[204:230])


@pytest.mark.parametrize(("dark", "unlit"), [([300], [300]), ([317, 319], [317, 318, 319])])
def test_a_dead_pixel_near_a_channels_end_takes_no_others_with_it_as_a_dark_end_does(dark, unlit):
    model = Week().model
    reference = replace(model.references[49], signal=model.references[49].signal * at(dark, 1e-3))
    assert np.flatnonzero(~Reference(reference, model.instrument).lit).tolist() == [0, 1, *unlit]

"""The diffuser's seasons, which the record gives in every pixel."""

from dataclasses import replace

import numpy as np
import pytest

from mfactor.science.instrument.options import FitOptions, Priors
from mfactor.science.observe.scanner import ScannerModel
from mfactor.science.record.fit import fit_record


def seasons_of(small, spoilt=(), width=4, factor=1.5):
    """By angle and pixel. On the days that are `spoilt`, some pixels of the Sun are off by this factor."""
    days, instrument = small.days[::3], small.simulator.truth.instrument
    factor = np.where(np.abs(np.arange(small.profile.pixels) - 150.5) < width / 2, factor, 1)
    measured = {
        day: [replace(m, signal=m.signal * factor) if m.state == 1 and n in spoilt else m for m in own]
        for n, day in enumerate(days)
        for own in [small.measurements([day])]
    }
    model = ScannerModel(instrument, {m.state: m for m in measured[days[0]]})
    (seasons,) = fit_record(days, measured.get, model, FitOptions(), Priors()).model.seasons
    return seasons.angle_modes.T @ seasons.spectra


def test_spoilt_pixels_do_not_become_a_season_even_in_the_newest_spectrum(small):
    assert seasons_of(small, spoilt=(7, 16)) == pytest.approx(seasons_of(small), abs=0.003)


def test_a_diffuser_that_is_dark_in_most_pixels_has_the_seasons_of_its_bins(small):
    assert np.isfinite(seasons_of(small, spoilt=range(1, 99), width=200, factor=np.nan)).all()


def test_a_flaw_of_the_reference_does_not_become_a_season(small):
    within = np.s_[:, 148:154]  # The flaw's edges move with the wavelengths.
    spoilt = seasons_of(small, spoilt=(0,), width=10, factor=1.05)
    assert spoilt[within] == pytest.approx(seasons_of(small)[within], abs=0.002)

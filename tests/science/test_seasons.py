"""The diffuser's seasons, which the record gives in every pixel."""

from dataclasses import replace

import numpy as np
import pytest

from mfactor.science.instrument.options import FitOptions, Priors
from mfactor.science.observe.scanner import ScannerModel
from mfactor.science.record.fit import fit_record


def seasons_of(small, spoilt=()):
    """By angle and pixel. On the days that are `spoilt`, four pixels of the Sun are too bright."""
    days, instrument = small.days[::3], small.simulator.truth.instrument
    factor = 1 + 0.5 * (np.abs(np.arange(small.profile.pixels) - 150.5) < 2)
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

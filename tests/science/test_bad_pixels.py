from dataclasses import replace
from datetime import date, timedelta

import numpy as np
from hypothesis import given
from hypothesis import strategies as st

from mfactor.config.keydata.tables import FITTED, bad_pixel_columns, bad_pixels
from mfactor.formats.source import Source
from mfactor.formats.table import table_text
from mfactor.science.instrument.bad_pixels import BadInterval, BadPixels
from mfactor.science.spectra.detector import bad_intervals
from mfactor.science.spectra.simple import simple_mfactor

DAY = timedelta(days=1)


def test_bad_pixels_are_told_and_dated_by_their_behaviour(rough, profile):
    random, spectra = np.random.default_rng(1), []
    days = [date(2004, 1, 1) + timedelta(days=100 * number) for number in range(30)]
    for number, day in enumerate(days):
        lamp = rough.measure(profile.state(61), day)
        lamp.signal[3000] *= 0 if number >= 27 else 1
        lamp.signal[3200] *= 0 if 3 <= number < 7 or 22 <= number < 26 else 1
        lamp.signal[3500] *= random.choice([1, 1.08])
        lamp.signal[4000] *= 1.4 if number == 7 else 1
        lamp.signal[4500] *= 0.8
        lamp.signal[1024:2048] *= np.nan if 10 <= number < 14 else 1
        spectra.append(lamp)
    listed = {s.pixel for s in rough.truth.instrument.keydata.bad_pixels.intervals if not profile.blind[s.pixel]}
    assert set(bad_intervals(spectra[::2], iter(spectra), profile)) == {
        *(BadInterval(pixel, kind="dead") for pixel in listed),
        BadInterval(3000, days[26] + DAY, kind="dead"),
        BadInterval(3200, days[2] + DAY, days[7] - DAY, "dead"),
        BadInterval(3200, days[21] + DAY, days[26] - DAY, "dead"),
        BadInterval(3500, kind="erratic"),
    }


def test_a_pixel_that_dies_in_2009_is_good_in_2005(simulator, model, instrument, profile):
    dated = BadPixels(profile.pixels, (BadInterval(700, date(2009, 1, 1)),))
    instrument = replace(instrument, keydata=replace(instrument.keydata, bad_pixels=dated))
    early, late = (
        simple_mfactor(simulator.measure(profile.state(61), date(year, 6, 1)), model.references[61], instrument)
        for year in (2005, 2009)
    )
    assert (early.reliable[700], late.reliable[700], late.missing[700]) == (True, False, False)


def test_a_table_without_days_holds_for_every_day_whatever_else_it_has(profile):
    read = bad_pixels(Source("old.csv", b"pixel,since,kind\n700,41668,dead\n"), profile)
    assert read.intervals == (BadInterval(700, date.min, date.max, "listed"),)


ends = st.dates(date(2002, 1, 1), date(2012, 1, 1))
intervals = st.builds(
    lambda pixel, days, kind: BadInterval(pixel, min(days), max(days), kind),
    st.integers(0, 8191),
    st.tuples(ends | st.just(date.min), ends | st.just(date.max)),
    st.sampled_from(["listed", "dead", "erratic"]),
)


@given(st.lists(intervals, min_size=1, max_size=8), ends)
def test_a_table_gives_its_spells_back(profile, written, day):
    text = table_text(bad_pixel_columns(written), FITTED.removeprefix("# ") + "a test")
    read = bad_pixels(Source("bad.csv", text.encode()), profile)
    assert list(read.intervals) == written
    assert set(np.flatnonzero(read.on(day))) == {s.pixel for s in written if s.first_day <= day <= s.last_day}

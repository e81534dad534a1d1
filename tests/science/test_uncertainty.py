"""What the stated uncertainty must answer to."""

from dataclasses import replace
from datetime import timedelta

import numpy as np
import pytest

from mfactor.science.degradation.timeline import Timeline
from miniature import DAY, WEEK

ONE = timedelta(days=1)


@pytest.fixture
def support(mini):
    return mini.workspace.history(compute=True).plan(DAY, DAY).support


def test_a_forecast_is_less_certain_the_further_it_goes(support):
    timeline = support.timeline()
    now, soon, late = (timeline.at(DAY + weeks * WEEK) for weeks in (0, 2, 5))
    own = [day.paths["calibration"].uncertainty.total[0, 0] for day in (now, soon, late)]
    assert own[0] * 1.05 < own[1] < own[2] / 1.05


def test_extrapolated_thicknesses_add_to_the_uncertainty_across_the_scan(support):
    timeline = support.timeline()
    now, late = (timeline.at(DAY + weeks * WEEK) for weeks in (0, 5))
    assert late.thickness.uncertainty_nm[0] > 1.05 * now.thickness.uncertainty_nm[0]
    assert late.paths["nadir"].uncertainty.scan[-1, 0] > 1.05 * now.paths["nadir"].uncertainty.scan[-1, 0]
    known = late.paths["nadir"].uncertainty
    assert np.allclose(known.total**2 - known.scan**2, (known.total**2 - known.scan**2)[0])


def test_nothing_follows_a_trend_beyond_the_horizon(support):
    timeline = replace(support, options=replace(support.options, horizon_days=10)).timeline()
    before, at, beyond = (timeline.at(DAY + days * ONE) for days in (9, 10, 30))
    for read in (lambda day: day.thickness.thickness_nm, lambda day: day.paths["limb"].end_to_end):
        assert np.allclose(read(beyond), read(at), rtol=1e-9)
        assert not np.allclose(read(before), read(at), rtol=1e-5)


def test_a_measured_day_has_its_own_and_its_references_jitter_and_the_sun_unless_an_index_takes_it_out(support):
    days, model, priors = support.screened.days, support.model, support.priors
    plain, freed = (
        Timeline(days, model, support.options, priors, sun).at(DAY).paths["calibration"].uncertainty.total[0]
        for sun in (None, support.sun.response)
    )
    levels = np.log(
        [seen.simple_mfactor[100:190].mean() for day in days[-29:] if (seen := day.observation("calibration"))]
    )
    assert plain[-1] == pytest.approx(np.std(np.diff(levels)), rel=0.8)
    assert plain[0] == pytest.approx(0.6 * priors.solar_variability * (240 / 250) ** 5, rel=0.1)
    assert freed[0] < plain[0] / 2

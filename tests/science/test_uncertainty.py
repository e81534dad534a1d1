"""What the stated uncertainty must answer to."""

from dataclasses import replace
from datetime import timedelta

import numpy as np
import pytest
from mfactor.science.degradation.timeline.timeline import Timeline
from mfactor.science.estimation import day_fit

from mfactor.science.daily import analyse_day
from mfactor.science.instrument.options import FitOptions
from miniature import DAY, PIXEL, WEEK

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
    now, late = (timeline.at(DAY + weeks * WEEK) for weeks in (0, 8))
    assert np.all(late.thickness.uncertainty_nm > now.thickness.uncertainty_nm + 1e-4)
    assert late.paths["nadir"].uncertainty.scan[-1, 0] > 1.001 * now.paths["nadir"].uncertainty.scan[-1, 0]
    known = late.paths["nadir"].uncertainty
    assert np.allclose(known.total**2 - known.scan**2, (known.total**2 - known.scan**2)[0])


def test_without_any_fit_the_uncertainty_covers_what_the_scan_angle_does(support):
    unfitted = [replace(day, fit=None) for day in support.screened.days]
    without, fitted = (
        Timeline(days, support.model, support.options, support.priors).at(DAY)
        for days in (unfitted, support.screened.days)
    )
    scanner, profile = support.model.detector.scanner, support.model.instrument.profile
    near, far = (
        scanner.path("nadir", angles).throughput(fitted.thickness.thickness_nm)
        / scanner.path("nadir", angles).throughput(profile.reference_nm)
        for angles in profile.scan("nadir", 2)
    )
    sigma = without.paths["nadir"].uncertainty.scan
    assert 0.5 < sigma[-1, 0] / abs(np.log(far / near)[0]) < 4
    assert sigma[0, 0] < sigma[-1, 0] / 10 and not without.paths["calibration"].uncertainty.scan.any()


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


@pytest.fixture
def posterior(mini, support, monkeypatch):
    """Of a day's fit, whose signals have ripples of this size."""

    def of(ripple):
        found, diagnose = [], day_fit.diagnose
        monkeypatch.setattr(day_fit, "diagnose", lambda day, own, *rest: found.append(own) or diagnose(day, own, *rest))
        sound = [mini.simulator.measure(state, DAY) for state in mini.simulator.states_on(DAY)]
        rippled = [replace(m, signal=m.signal * (1 + ripple * np.sin(PIXEL / 3 + m.state))) for m in sound]
        analyse_day(DAY, rippled, support.model, FitOptions())
        return found[0], np.sum(found[0].gaussian.root ** 2, axis=1)

    return of


def test_a_misfit_widens_the_fit_by_its_chi_square(posterior, monkeypatch):
    found, _ = posterior(0.03)
    chi_square, widened = found.reduced_chi_square, found.covariance
    monkeypatch.setattr(type(found), "reduced_chi_square", 1.0)
    assert chi_square > 1.2
    assert np.diag(widened) == pytest.approx(chi_square * np.diag(replace(found).covariance))


def test_wider_hypotheses_that_the_day_cannot_rule_out_widen_the_fit(posterior):
    found, formal = posterior(0.0)
    assert np.max(np.diag(found.covariance) / formal) > 1.05 * max(found.reduced_chi_square, 1)

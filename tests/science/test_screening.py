"""The innovations against fits with each effect added, and what screening finds and leaves alone."""

import gc
import weakref
from dataclasses import replace
from datetime import date

import numpy as np
import pytest

from mfactor.science import constants as const
from mfactor.science.inference.covariance import Covariance
from mfactor.science.inference.gaussian import Gaussian
from mfactor.science.inference.kalman import filtered
from mfactor.science.inference.posterior import Posterior
from mfactor.science.instrument.options import FitOptions, Priors
from mfactor.science.model.effects import Effect
from mfactor.science.observe.repeats import Repeats
from mfactor.science.track.innovations import Innovations
from mfactor.science.track.window import Windows
from support import ROOT
from tracked import DAY, WEEK, Mission, small_simulator

LAST, PIXEL = date(2019, 3, 4), np.arange(384)
RADIOMETER = (ROOT / "benchmarks/life_radiometer.toml").read_text()


@pytest.fixture(scope="module")
def bands(tmp_path_factory):
    return Mission(small_simulator(tmp_path_factory.mktemp("bands"), 1, RADIOMETER)).calibrated(LAST - 12 * WEEK)


@pytest.fixture(scope="module")
def spectra(tmp_path_factory):
    return Mission(small_simulator(tmp_path_factory.mktemp("spectra"), 1))


def between(first, last, factor, state=None, until=LAST):
    """A factor on the signals from so many days before the last day to so many."""
    return lambda m: factor if first >= (until - m.time.date()).days >= last and state in (None, m.state) else 1.0


def found_in(mission, factor, last=LAST, weeks=15):
    anomalies = mission.support(mission.days(last - weeks * WEEK, last, factor)).anomalies
    return anomalies, [(a.kind, a.state, (last - a.first_day).days) for a in anomalies]


def test_each_bayes_factor_and_size_is_that_of_a_fit_with_the_effect_added(bands):
    windows = Windows(bands.model, FitOptions(), Priors())
    days = bands.days(LAST - 6 * WEEK, LAST, between(10, 0, np.linspace(0.99, 1, 8), 1))
    epochs = windows.epochs(windows.without_known_effects([own for day in days for own in day.observations]))
    found = windows.solutions(epochs)[0]
    problem, old, innovations = found.problem, found.problem.covariance, Innovations(found, windows.bins)
    noise, numbers = old.noise_root @ old.noise_root.swapaxes(-1, -2), np.arange(epochs.days.size)
    ranked = sorted(innovations.candidates(), key=lambda c: c.log_odds)
    ranked += innovations.stretches(next(c for c in ranked[::-1] if c.state == 1 and not c.is_ramp))
    chosen = {(c.kind, c.is_ramp, c.state, len(c.modes)): c for c in ranked if c.kind != "film"}
    assert {key[:2] for key in chosen} >= {(kind, False) for kind in const.LOG_PRIOR.keys() - {"film"}} | {
        ("gain", True)
    }
    for candidate in chosen.values():
        seen = epochs.measured & (candidate.state is None or epochs.state == candidate.state)
        course = 1.0 * ((candidate.first <= numbers) & (numbers <= candidate.last))
        if candidate.is_ramp:
            start = epochs.days[: candidate.first][seen.any(axis=1)[: candidate.first]][-1]
            course *= (epochs.days - start) / (epochs.days[candidate.last] - start)
        added = Effect("added", (seen * course[:, None])[..., None], candidate.modes)
        wider = replace(
            problem, covariance=Covariance(noise, epochs.present, [*old.effects, *old.local_effects, added])
        )
        sizes = wider.sizes({name: scale.factor for name, scale in found.hypothesis.items()})
        again = replace(found, gaussian=Gaussian(wider.linearised(found.state), sizes))
        # One of the nine shapes by itself, but for the grey one, has a ninth of the odds.
        prior = const.LOG_PRIOR[candidate.kind] + const.RAMP_LOG_PRIOR * candidate.is_ramp
        prior -= np.log(9) * (len(candidate.modes) == 1 and not candidate.modes.all())
        gained = again.gaussian.log_evidence - found.gaussian.log_evidence
        assert candidate.log_odds - prior == pytest.approx(gained, abs=1e-4)
        assert candidate.size == pytest.approx(again.amplitude("added", "") @ again.gaussian.estimates[0], abs=1e-7)


def test_an_innovation_is_the_misfit_of_a_fit_to_the_days_before(bands):
    days = bands.days(LAST - 6 * WEEK, LAST, lambda _: 1.0)
    found = bands.support(days).screened.solutions[0]
    problem, old, (innovation, sigma) = found.problem, found.problem.covariance, filtered(found.gaussian)
    noise, epochs = old.noise_root @ old.noise_root.swapaxes(-1, -2), problem.epochs

    def fit_to(present):
        own = replace(problem, covariance=Covariance(noise, present, [*old.effects, *old.local_effects]))
        return replace(found, gaussian=Gaussian(own.linearised(found.state), found.gaussian.sizes))

    for epoch in np.flatnonzero(epochs.counted.any(axis=1))[[5, -1]]:
        before = fit_to(present := epochs.present & (np.arange(epochs.days.size) < epoch)[:, None])
        predicted = problem.optics(before.gaussian.mean) + sum(map(before.added, {e.name for e in old.effects}))
        own = epochs.present[:, epoch]
        assert innovation[:, epoch][own] == pytest.approx((epochs.value - predicted)[:, epoch][own], abs=1e-5)
        # One value more adds its own predictive density to the evidence.
        one, present = (0, epoch, own[0].argmax()), present.copy()
        present[one] = True
        gained = fit_to(present).gaussian.log_evidence - before.gaussian.log_evidence
        assert gained == pytest.approx(-((innovation[one] / sigma[one]) ** 2) / 2 - np.log(sigma[one]), abs=1e-4)


@pytest.mark.parametrize(
    ("factor", "expected"),
    [
        (lambda m: 1.0, []),
        (between(20, 20, 1.02, 1), [("outlier", 1, 20)]),
        (between(0, 0, np.r_[np.ones(7), 0.98], 1), [("outlier", 1, 0)]),
        (between(40, 31, 0.98, 1), [("stretch", 1, 40)]),
        (between(45, 0, np.linspace(0.97, 1.03, 8)), [("gain", None, 45)]),
        (between(45, 0, 0.97), [("gain", None, 45)]),
        (between(45, 0, 0.97, 1), [("source", 1, 45)]),
    ],
    ids=["sound", "outlier", "newest band", "stretch", "coloured gain", "grey gain", "source"],
)
def test_the_kind_the_day_and_the_size_are_named(bands, factor, expected):
    anomalies, found = found_in(bands, factor)
    assert found == expected
    for anomaly in anomalies:
        true = np.log(factor(bands.measurements(anomaly.first_day)[0])) * np.ones(8)
        # Three times the prior jitter.
        assert anomaly.log_signal == pytest.approx(true, abs=0.0045)


def test_a_band_that_ramps_away_is_named(bands):
    def factor(m):
        return 1 - 0.05 / 120 * max(70 - (LAST - m.time.date()).days, 0) * (np.arange(8) == 5)

    (anomaly,), ((kind, _, since),) = found_in(bands, factor)
    assert (kind, anomaly.is_ramp, np.abs(anomaly.log_signal).argmax()) == ("gain", True, 5)
    assert abs(since - 70) <= 7


def test_a_ramp_of_an_infrared_channel_does_not_pass_for_ice(tmp_path):
    """It is found before it reaches 1 %."""

    def factor(m):
        return 1 - 0.05 / 120 * max(21 - (LAST - m.time.date()).days, 0) * (np.arange(384) >= 288)

    (ramp,) = (own for own in found_in(Mission(small_simulator(tmp_path, 11)), factor)[0] if own.is_ramp)
    assert (ramp.kind, np.abs(ramp.log_signal).argmax() >= 288) == ("gain", True)
    assert abs((LAST - ramp.first_day).days - 21) <= 7


@pytest.mark.parametrize(("seed", "last"), [(8, "2012-02-21"), (1, "2012-03-17"), (5, "2005-03-05"), (6, "2008-03-05")])
def test_sound_spectra_are_left_alone(tmp_path, seed, last):
    """Two particle hits on successive days may cost both measurements, which does no harm."""
    anomalies, _ = found_in(Mission(small_simulator(tmp_path, seed)), lambda m: 1.0, date.fromisoformat(last))
    assert all(own.is_left_out for own in anomalies)
    assert sum(len(own.measurements) for own in anomalies) <= 2


def test_a_hit_that_cleaning_has_missed_costs_its_bin_and_not_the_spectrum(spectra):
    last, hit = date(2008, 3, 3), 1 + 0.2 * (abs(PIXEL - 210) < 3)
    sound, spoilt = (
        spectra.support(spectra.days(last - 6 * WEEK, last, between(3, 3, own, 49, last))) for own in (1.0, hit)
    )
    assert spoilt.anomalies == []
    before, after = (own.timeline().at(last - 3 * DAY).paths["limb"] for own in (sound, spoilt))
    assert after.source == "meas."
    assert after.end_to_end == pytest.approx(before.end_to_end, rel=5e-4)


def runs(mission, signals):
    """What `Repeats` says of each of the first state's measurements, if they have these signals."""
    repeats, last = Repeats(mission.model), mission.profile.reference_day + 900 * DAY
    days = mission.days(
        last - (len(signals) - 1) * DAY, last, lambda m: signals[(m.time.date() - last).days - 1] / m.signal
    )
    state = days[0].observation(mission.profile.residual_paths[0]).state
    return np.array([repeats.frozen(own) for day in days for own in day.observations if own.state == state])


def test_a_band_is_frozen_once_chance_would_not_repeat_it_so_often(bands):
    reference = bands.model.references[1].signal
    signals = reference * np.random.default_rng(1).normal(1, 1e-3, (70, 8))
    signals[60:, 2] = signals[59, 2]
    found = runs(bands, signals)
    # After 60 values with no repeat, their chances are 1 in 62, 2 in 63 and so on. Four fall below 1e-5.
    assert found[58:, 2].tolist() == [0, 0, 0, 0, 0, *range(4, 11)]
    assert not np.delete(found, 2, axis=1).any()


def test_a_table_with_few_digits_is_not_frozen(bands):
    rounded = np.random.default_rng(1).normal(1, 1e-3, (200, 8)).round(3)
    assert (np.diff(rounded, axis=0) == 0).mean() > 0.2
    assert not runs(bands, bands.model.references[1].signal * rounded).any()


def test_a_spectrum_that_comes_again_is_frozen_at_once_though_the_suns_distance_changes(spectra):
    day = spectra.profile.reference_day + 890 * DAY
    signals = [spectra.simulator.measure(spectra.profile.state(62), day + min(n, 2) * DAY).signal for n in range(5)]
    assert runs(spectra, signals).T.tolist() == [[0, 0, 0, 1, 2]] * 4


def test_frozen_values_are_named_from_their_first_day_and_not_followed(bands):
    stuck = bands.measurements(LAST - 20 * DAY)[0].signal

    def factor(m):
        return between(20, 0, np.where(np.arange(8) == 0, stuck / m.signal, 1), 1)(m)

    (anomaly,), found = found_in(bands, factor)
    assert (found, anomaly.is_open) == ([("frozen", 1, 19)], True)
    assert np.flatnonzero(np.isfinite(anomaly.log_signal)).tolist() == [0]


def test_a_flaw_that_cannot_be_taken_out_is_told_once_and_hides_no_other(rough):
    """The paths cannot judge each other's reference under the ice, so that flaw stays in every round."""
    last, channel = date(2008, 3, 3), rough.truth.instrument.profile.channel_number
    flaw, step = between(99, 0, 1 + 0.4 * (channel == 7), 49, last), between(4, 0, 1 - 0.01 * (channel == 3), 62, last)
    _, found = found_in(Mission(rough), lambda m: flaw(m) * step(m), last, weeks=3)
    assert found == [("reference", 49, 21), ("source", 62, 4)]


def test_an_estimate_that_is_dropped_is_freed_without_a_collection(bands):
    support = bands.support(bands.days(LAST - 3 * WEEK, LAST))
    (estimate := support.timeline().tracks).uncertainty(path := bands.model.instrument.profile.residual_paths[0], LAST)
    alive = [weakref.ref(estimate), weakref.ref(estimate.responses[path])]
    gc.disable()
    try:
        del support, estimate
        assert [reference() for reference in alive] == [None, None]
    finally:
        gc.enable()


def test_an_anomaly_for_which_no_round_is_left_puts_the_estimate_in_doubt(bands, monkeypatch):
    large, small = between(40, 0, 0.95), between(10, 0, 1.02)
    days = bands.days(LAST - 15 * WEEK, LAST, lambda m: large(m) * small(m))
    support = bands.support(days)
    assert ([(LAST - own.first_day).days for own in support.anomalies], support.doubt) == ([40, 10], None)
    monkeypatch.setattr(const, "SCREENING_ROUNDS", 1)
    support = bands.support(days)
    assert [(LAST - own.first_day).days for own in support.anomalies] == [40]
    assert support.doubt.log_signal == pytest.approx(np.log(1.02), abs=0.004)
    monkeypatch.setattr(Posterior, "suspect_table", "contaminant")
    assert (support.doubt.suspect, support.doubt.log_signal is None) == ("contaminant", False)

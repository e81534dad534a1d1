"""The simulator's flaws: each shows in the measurements, and the truth holds only what is degradation."""

from dataclasses import replace
from datetime import date

import numpy as np
import pytest

from mfactor.science.degradation.model import Scanner
from mfactor.simulation.instruments import random_simulator
from mfactor.simulation.scanner import TrueScanner
from mfactor.simulation.truth import Truth
from mfactor.simulation.unknown_flaws import UNKNOWN_FLAWS
from support import MONDAY, mfactor

ULTRAVIOLET = slice(197, 784)


def quiet(truth, like):
    return replace(like, truth=truth, noise=0.0)


@pytest.mark.parametrize("seed", range(3))
def test_flawed_optics_agree_with_the_scanner_model_where_it_can_hold_them(instrument, profile, seed):
    truth, nm = Truth(instrument).flawed(seed), np.array([240.0, 330.0, 800.0])
    flaws = replace(truth.flaws, linearity=1.0)
    scanner = Scanner(instrument, flaws.optics(instrument.optics(nm), MONDAY))
    for path in profile.paths:
        angles = profile.scan(path)[-1]
        modelled = scanner.path(path, angles).throughput(truth.thickness_nm(MONDAY))
        true = TrueScanner(replace(truth, flaws=flaws), nm).throughput(path, angles, MONDAY)
        tabulated = TrueScanner(Truth(instrument), nm).throughput(path, angles, MONDAY)
        assert true == pytest.approx(modelled, rel=1e-12)
        assert np.abs(true / tabulated - 1).max() > 0.003


def test_the_seasons_are_measured_and_are_not_in_the_truth(simulator, instrument, profile):
    flawed, day = quiet(Truth(instrument).flawed(1), simulator), date(2011, 4, 20)
    even = quiet(replace(flawed.truth, flaws=replace(flawed.truth.flaws, diffusers={})), simulator)
    state, diffuser = profile.state(62), flawed.truth.flaws.diffusers["calibration"]
    ratio = (flawed.measure(state, day).signal / even.measure(state, day).signal)[ULTRAVIOLET]
    assert np.mean(ratio - 1) == pytest.approx(3 * diffuser.per_deg[ULTRAVIOLET].mean(), rel=0.3)
    assert 0.003 < abs(np.mean(ratio - 1)) / 3 < 0.009
    assert np.array_equal(flawed.end_to_end("calibration", day), even.end_to_end("calibration", day))
    assert np.array_equal(flawed.measure(profile.state(49), day).signal, even.measure(profile.state(49), day).signal)


def test_the_command_offers_every_unknown_flaw():
    refusal = mfactor("simulate", "--unknown-flaw", "none", status=2).stderr
    assert [name for name in UNKNOWN_FLAWS if name not in refusal] == []


@pytest.mark.parametrize("name", UNKNOWN_FLAWS)
def test_an_unknown_flaw_changes_the_measured_degradation(instrument, profile, name):
    plain, flawed = (random_simulator(instrument, 3, unknown_flaw=flaw) for flaw in (None, name))
    state, end = profile.state(49), profile.scan("nadir")[-1]
    before, after = (
        s.measure(state, MONDAY).signal / s.measure(state, profile.reference_day).signal for s in (plain, flawed)
    )
    assert np.abs(after / before - 1)[ULTRAVIOLET].max() > 5e-4
    is_same = np.allclose(flawed.correction("nadir", MONDAY, end), plain.correction("nadir", MONDAY, end), rtol=1e-9)
    assert is_same == (name == "stray_light")
    assert np.array_equal(
        flawed.truth.instrument.keydata.contaminant.values, plain.truth.instrument.keydata.contaminant.values
    )

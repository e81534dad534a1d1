"""The simulator's flaws: each shows in the measurements, and the truth holds only what is degradation."""

from dataclasses import replace
from datetime import date, timedelta

import numpy as np
import pytest

from life_instruments import RADIOMETER, radiometer_life
from mfactor.config.keydata.load import load_instrument
from mfactor.config.loading import load_settings
from mfactor.science.observe.scanner import Scanner
from mfactor.simulation.scanner import TrueScanner
from mfactor.simulation.truth import Truth
from mfactor.simulation.unknown_flaws import UNKNOWN_FLAWS
from random_instruments import random_simulator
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


@pytest.mark.parametrize("seed", range(3))
def test_a_gain_is_in_the_correction_at_all_angles_and_a_spare_diffuser_is_not(tmp_path, seed):
    changing = radiometer_life(tmp_path, seed, "declared").simulator
    changes, profile = changing.truth.changes, changing.truth.instrument.profile
    assert load_instrument(load_settings(tmp_path)).keydata.dated_events == changes.events
    changing, steady = quiet(changing.truth, changing), quiet(replace(changing.truth, changes=None), changing)
    first_day, eve = {event.kind: event.first_day for event in changes.events}, timedelta(days=1)

    def measured(state, day):
        return changing.measure(profile.state(state), day).signal / steady.measure(profile.state(state), day).signal

    def corrected(day):
        return np.array([changing.correction("earth", day, a) / steady.correction("earth", day, a) for a in scan])

    scan, gain_day, spare_day = profile.scan("earth"), first_day["gain_change"], first_day["source_change"]
    assert np.abs(np.log(changes.gain)).min() > 0.005
    assert corrected(gain_day - eve) == pytest.approx(1)
    assert corrected(gain_day) * changes.gain == pytest.approx(1)
    assert measured(2, gain_day) == pytest.approx(changes.gain)
    assert corrected(spare_day) == pytest.approx(corrected(spare_day - eve))
    assert measured(2, spare_day) == pytest.approx(measured(2, spare_day - eve))
    # The spare has its own level, and is clean.
    cleaner = measured(1, spare_day) / measured(1, spare_day - eve) / changes.spare_level
    assert cleaner[0] > 1.002
    assert changing.truth.thickness_nm(spare_day) == pytest.approx([steady.truth.thickness_nm(spare_day)[0], 0])


@pytest.mark.parametrize("seed", range(4))
def test_a_changing_radiometer_has_no_complete_day_and_its_lamp_dies(tmp_path, seed):
    life = radiometer_life(tmp_path, seed, "undeclared")
    simulator, first = replace(life.simulator, lost_fraction=0), life.profile.reference_day
    days = [first + timedelta(days=number) for number in range((life.days[0] - first).days)]
    sun, moon, lamp = ({day for day in days if state in simulator.states_on(day)} for state in life.profile.states)
    assert (min(sun), moon & lamp, len(moon) in (60, 61)) == (first, set(), True)
    assert first < min(moon | lamp)
    assert bool(sun & (moon | lamp)) != simulator.truth.changes.is_exclusive
    assert 0 < (simulator.truth.changes.since("unavailable", days[-1]) - max(lamp)).days <= 7
    assert load_instrument(load_settings(tmp_path)).keydata.dated_events == ()


def test_the_command_leaves_the_changes_undeclared_and_writes_their_table(tmp_path):
    span = "--start", "2016-01-04", "--end", "2016-04-04"
    mfactor("simulate", "--changes", "--profile", RADIOMETER, *span, "--out", tmp_path)
    assert load_instrument(load_settings(tmp_path)).keydata.dated_events == ()
    config = tmp_path / "mfactor.toml"
    config.write_text(config.read_text() + 'events = "changes.csv"\n')
    events = {event.kind: event for event in load_instrument(load_settings(tmp_path)).keydata.dated_events}
    assert {kind: e.state for kind, e in events.items()} == {"gain_change": None, "source_change": 1, "unavailable": 3}
    assert max(tmp_path.glob("measurements/state3_*")).name < f"state3_{events['unavailable'].first_day:%Y%m%d}"


def test_an_uneven_film_changes_the_ends_of_the_scan_and_not_its_middle(tmp_path):
    even, uneven = (radiometer_life(tmp_path, 1, is_uneven=is_uneven) for is_uneven in (False, True))
    start, middle, end = (
        uneven.simulator.correction("earth", even.days[0], at) / even.simulator.correction("earth", even.days[0], at)
        for at in even.profile.scan("earth")
    )
    assert middle == pytest.approx(1)
    assert abs(end[0] / start[0] - 1) > 0.002


def test_an_outage_by_days_is_a_gap_and_a_bad_table_leaves_no_folder(tmp_path):
    (events := tmp_path / "mine.csv").write_text(
        "first_day,last_day,kind,state\n2012-03-17,2012-03-18,unavailable,62\n"
    )
    arguments = "--events", events, "--start", "2012-03-16", "--end", MONDAY
    mfactor("simulate", "--out", tmp_path / "sound", *arguments)
    names = [path.name for path in (tmp_path / "sound/measurements").iterdir()]
    days = {state: {name[14:16] for name in names if name.startswith(f"state{state}_2012")} for state in (49, 62)}
    assert days == {49: {"16", "17", "18", "19"}, 62: {"16", "19"}}
    events.write_text(events.read_text().replace("unavailable", "asleep"))
    assert "mine.csv" in mfactor("simulate", "--out", tmp_path / "bad", *arguments, status=2).stderr
    assert not (tmp_path / "bad").exists()

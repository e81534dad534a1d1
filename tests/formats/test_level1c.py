import re
import struct
import subprocess
from dataclasses import replace
from datetime import date
from itertools import groupby

import numpy as np
import pytest

from mfactor.formats.envisat import DataSet, auxiliary_sph, product_bytes, read_product
from mfactor.formats.level1c import layout
from mfactor.formats.level1c.angles import scanner_angles
from mfactor.formats.level1c.reader import read_level1c
from mfactor.formats.readers import read_measurements
from mfactor.formats.source import Source, read_source
from mfactor.simulation.level1c import level1c_bytes
from support import (
    MONDAY,
    coda_environment,
    codacheck,
    delivered,
    lacking,
    mfactor,
    mfactor_json,
    naming,
    only,
    open_workspace,
    refused,
    tool,
)


@pytest.fixture(scope="module")
def originals(simulator, profile):
    return [replace(simulator.measure(profile.state(state), MONDAY), orbit=52584) for state in (49, 62, 53, 60, 61)]


@pytest.fixture(scope="module")
def product(originals, profile):
    return level1c_bytes(originals, profile)


def rebuilt(product, change, name="SCI_NLC_1PNXXX"):
    """The product with its data sets, as {name: [bytes, records]}, changed."""
    sets = {
        n: [bytearray(d.data), d.records] for n, d in read_product(Source("p", product), "SCI_NLC_1P").data_sets.items()
    }
    change(sets)
    data_sets = [DataSet(n, bytes(data), "M", records) for n, (data, records) in sets.items()]
    return Source("orbit.N1", product_bytes(name, (layout.EPOCH,) * 3, auxiliary_sph(""), data_sets, 52584))


def test_one_product_gives_its_measurements_back(product, originals, profile):
    found = read_level1c(Source("p", product), profile)
    assert [(m.state, m.time, m.orbit, m.simulated) for m in found] == [
        (m.state, m.time, 52584, True) for m in originals
    ]
    for ours, original in zip(found, originals, strict=True):
        assert np.allclose(ours.signal, original.signal, rtol=2e-7, atol=0)
        assert np.allclose(ours.wavelength_nm, original.wavelength_nm, rtol=2e-7)
        assert ours.angles_deg == pytest.approx(original.angles_deg, abs=1e-5)
    assert found[0].pmd == pytest.approx(originals[0].pmd, rel=2e-7)


def test_coda_confirms_every_field_that_is_read(product, originals, tmp_path):
    path, environment = tmp_path / "product.N1", coda_environment(tmp_path)
    path.write_bytes(product)
    said = codacheck(path, environment)
    assert re.search("product format: .*SCI_NLC_1P", said)
    assert "ERROR" not in said
    limb, diffuser = originals[:2]
    start = (diffuser.time - layout.EPOCH).total_seconds()
    applied = "mem_effect", "leakage_current", "straylight", "ppg", "etalon", "spectral"
    # Record 4 is the narrow cluster of channel 2.
    expected = {
        "/mph/abs_orbit": 52584, "/instrument_params[0]/alpha0_esm": 340.75, "/instrument_params[0]/alpha0_asm": 315,
        "/instrument_params[0]/ds_n_phases": 12, "/instrument_params[0]/sp_n_phases": 12,
        "/states[1]/dsr_time": start, "/states[1]/state_id": 62, "/states[1]/num_clus": 24, "/states[1]/mds_type": 4,
        "/states[1]/num_dsr": 22, "/states[1]/clus_config[5]/cluster_id": 6, "/states[1]/clus_config[5]/chan_num": 2,
        "/states[1]/clus_config[5]/start_pix": 508, "/states[1]/clus_config[5]/clus_len": 516,
        "/states[1]/clus_config[5]/pet": 0.0625, "/states[1]/clus_config[5]/coadd_factor": 20,
        "/monitoring[4]/dsr_time": start, "/monitoring[4]/state_id": 62, "/monitoring[4]/clus_id": 5,
        "/monitoring[4]/quality_flag": 0, "/monitoring[4]/rad_units_flag": 0, "/monitoring[4]/num_obs": 220,
        "/monitoring[4]/num_pixels": 8, "/monitoring[4]/dsr_length": 32 + 80 + 220 * 84,
        "/monitoring[4]/pixel_ids[0]": 1524, "/monitoring[4]/pixel_wavelength[0]": diffuser.wavelength_nm[1524],
        f"/monitoring[4]/observations[{95 * 8}]": diffuser.signal[1524] / 16,
        f"/monitoring[4]/observations[{96 * 8}]": diffuser.signal[1524] / 8,
        "/monitoring[4]/geo[100]/sol_zen_ang": 112.5,
        "/monitoring[4]/geo[100]/pos_asm": 2 * (diffuser.angles_deg["asm_angle"] - 45),
        "/occultation[4]/num_obs": 1040, f"/occultation[4]/observations[{568 * 8 + 1}]": limb.signal[1525] / 8,
        "/occultation[4]/geo[540]/pos_esm": 2 * (19.25 - 12.7),
        "/occultation[4]/geo[540]/pos_asm": 2 * (limb.angles_deg["asm_angle"] - 45),
        "/occultation_pmd[0]/num_pmd": 7280, f"/occultation_pmd[0]/int_pmd[{540 * 7 + 2}]": limb.pmd[2],
        **{f"/cal_options[0]/{step}_cal_flag": -1 for step in applied},
        "/cal_options[0]/polarisation_cal_flag": 0, "/cal_options[0]/radiance_cal_flag": 0,
    }  # fmt: skip
    for field, value in expected.items():
        done = subprocess.run(
            [tool("codaeval"), f"float({field})", path], env=environment, capture_output=True, text=True
        )
        assert float(done.stdout) == pytest.approx(value, rel=1e-5), field


@pytest.mark.parametrize(
    ("state", "readouts", "mean"), [(62, 220, 100.5), (49, 1040, 552.5), (53, 22, 10.5), (61, 6, 4.5)]
)
def test_the_readouts_are_those_of_table_2_1_at_any_integration_time(originals, profile, state, readouts, mean):
    def number_the_readouts(sets):
        name = "OCCULTATION" if state == 49 else "MONITORING"
        data, at = sets[name][0], 0
        while at < len(data):
            length, (count, pixels) = *struct.unpack_from(">I", data, at + 12), struct.unpack_from(">HH", data, at + 27)
            signal = np.frombuffer(data, ">f4", count * pixels, at + 32 + 10 * pixels).reshape(count, pixels)
            signal[:] = ((np.arange(count) + 0.5) * readouts / count - 0.5)[:, None] * (readouts / count)
            at += length

    product = level1c_bytes([m for m in originals if m.state == state], profile)
    (found,) = read_level1c(rebuilt(product, number_the_readouts), profile)
    exposure_s = {62: 0.125, 49: 0.125, 53: 1, 61: 2}[state]
    assert found.signal[503] * exposure_s == pytest.approx(mean)
    # The wide cluster's readouts are longer. One of state 49 spans the whole window, whose middle it misses.
    assert found.signal[100] * exposure_s == pytest.approx(545.5 if state == 49 else mean)


def cut_short(measurement, profile, share):
    """Each readout holds its own number, and only the first are there."""

    def change(sets):
        data, at, kept = sets["MONITORING"][0], 0, b""
        while at < len(data):
            head, geo = np.frombuffer(data, layout.SPECTRUM_HEAD, 1, at)[0], layout.GEOLOCATION["MONITORING"]
            whole = np.frombuffer(data, layout.spectrum_record(head["readouts"], head["pixels"], geo), 1, at)[0]
            count = max(int(head["readouts"] * share), 1)
            part = np.zeros(1, layout.spectrum_record(count, head["pixels"], geo))[0]
            for name in ("head", "pixel", "wavelength"):
                part[name] = whole[name]
            part["head"]["readouts"], part["head"]["length"], part["geo"] = count, part.nbytes, whole["geo"][:count]
            part["signal"] = np.arange(count)[:, None]
            at, kept = at + int(head["length"]), kept + part.tobytes()
        sets["MONITORING"][0] = kept
        states = np.frombuffer(sets["STATES"][0], layout.STATE)
        states["duration"] = states["duration"] * share

    return read_level1c(rebuilt(level1c_bytes([measurement], profile), change), profile)[0]


def test_a_state_that_was_cut_short_is_not_taken_for_a_longer_integration(originals, profile):
    found = cut_short(originals[4], profile, 0.5)
    assert (found.code, lacking(found, "state 61")) == ("cut_short", [])
    assert cut_short(originals[1], profile, 0.5).signal[503] * 0.125 == pytest.approx(100.5)


def test_angles_follow_nadc_tools(profile):
    def angles(state, pos_esm, pos_asm=0, solar_zenith=0):
        geo = {"pos_esm": pos_esm, "pos_asm": pos_asm, "solar_zenith": solar_zenith}
        return scanner_angles(profile.state(state), {"alpha0_esm": 340.8, "alpha0_asm": 315.0}, geo)

    assert angles(49, 13.0, -30.0) == pytest.approx({"esm_angle": 12.7, "asm_angle": 30})
    assert angles(53, -54.2)["esm_angle"] == pytest.approx(30.5)
    assert angles(61, 59.4)["esm_angle"] == pytest.approx(10.5)
    assert angles(62, 300, 0, 112.5)["esm_angle"] == pytest.approx(11.25)
    with naming(45.0, kind=ValueError):
        angles(62, 150)


@pytest.mark.parametrize("name", ["SCI_NL__1PNXXX", "SCI_NLC_1CNXXX"])
def test_the_names_that_scial1c_and_scia_nl1_write_are_level_1c_too(product, profile, name):
    found = read_measurements(rebuilt(product, lambda sets: sets.pop("INSTRUMENT_PARAMS"), name), profile)
    assert [(m.state, m.angles_deg) for m in found[:2]] == [(49, {}), (62, {})]


@pytest.mark.parametrize(
    ("change", "code", "values"),
    [
        (lambda sets: sets.pop("CAL_OPTIONS"), None, ["CAL_OPTIONS", "level 1b", "--cal=0,1,2,3,4,5"]),
        (lambda sets: sets["CAL_OPTIONS"][0].__setitem__(399, 255), None, ["without", "step 7"]),
        (lambda sets: sets["CAL_OPTIONS"][0].__setitem__(394, 0), None, ["with", "step 4"]),
        (lambda sets: [sets.pop("MONITORING"), sets.pop("OCCULTATION")], "no_states", [49, 62]),
        (lambda sets: sets["MONITORING"].__setitem__(1, 10**5), None, ["64,000"]),
        (lambda sets: sets["MONITORING"][0].__setitem__(slice(27, 31), b"\xff\xff\x04\x00"), "damaged", ["MONITORING"]),
    ],
)
def test_refusals_say_what_to_do(product, profile, change, code, values):
    with refused(code, "orbit.N1", *values):
        read_measurements(rebuilt(product, change), profile)


def test_one_bad_state_does_not_cost_the_others(originals, profile, tmp_path):
    dark = replace(originals[3], signal=np.random.default_rng(0).normal(size=8192))
    reading = open_workspace(tmp_path).read(Source("orbit.N1", level1c_bytes([originals[1], dark], profile)))
    assert [m.state for m in reading.measurements] == [62]
    assert (reading.refusal.code, lacking(reading.refusal, "orbit.N1", "state 60")) == ("only_noise", [])


def test_saturation_is_told_by_the_products_own_level(originals, profile):
    def set_level(sets):
        np.frombuffer(sets["INSTRUMENT_PARAMS"][0], layout.instrument_parameters(12, 12))["saturation"] = 1000

    clipped = replace(originals[1], signal=np.minimum(originals[1].signal, 15700 + np.arange(8192) % 100))
    (found,) = read_level1c(rebuilt(level1c_bytes([clipped], profile), set_level), profile)
    assert (found.code, lacking(found, "1000 BU")) == ("saturated", [])


def test_simulate_writes_level_1c_that_inspect_reads(tmp_path):
    mfactor(
        "simulate", "--out", tmp_path, "--start", date(2003, 8, 11), "--end", date(2003, 8, 11), "--format", "level1c"
    )
    found = [mfactor_json("inspect", path) for path in sorted((tmp_path / "measurements").iterdir())]
    assert [m["state"] for facts in found for m in facts["measurements"]] == [49, 62, 53, 60, 61]


def test_the_shared_case_gives_the_same_mfactors_as_level_1c(case, case_delivery, profile, tmp_path):
    texts = [read_measurements(read_source(path), profile)[0] for path in (case / "measurements").iterdir()]
    for orbit, found in groupby(sorted(texts, key=lambda m: (m.orbit, m.time)), key=lambda m: m.orbit):
        (tmp_path / f"{orbit}.N1").write_bytes(level1c_bytes(list(found), profile))
    mfactor("run", *tmp_path.glob("*.N1"), "--config", case / "mfactor.toml", "--home", tmp_path / "home")
    for version in ("v7", "v8"):
        for ours, theirs in zip(
            *(delivered(d, version) for d in (only(tmp_path / "home/deliveries"), case_delivery)), strict=True
        ):
            for name, values in theirs.arrays().items():
                # Level 1c has no PMD signals for state 62. The grid is rounded to float32, then to four decimals.
                if "PMD" not in name:
                    assert np.allclose(
                        ours.arrays()[name], values, rtol=2e-6, atol=1e-5 if "thickness" in name else 1e-7
                    ), name

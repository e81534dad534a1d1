"""Auxiliary files read back, and no damage to a binary format gets past a named error."""

import tracemalloc
from dataclasses import replace

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from mfactor import InputError
from mfactor.config.keydata.importing import tables_in
from mfactor.errors import IncompleteFileError
from mfactor.formats.auxiliary import read_auxiliary
from mfactor.formats.source import Source, read_source
from mfactor.simulation.level1c import level1c_bytes
from support import MONDAY, mfactor, mfactor_json, open_workspace, ppg_file, refusal, refused


@pytest.fixture(scope="module")
def samples(calm_delivery, simulator, profile, tmp_path_factory):
    """Each format's bytes, with its reader."""
    workspace = open_workspace(tmp_path_factory.mktemp("home"))
    v7, v8 = (min((calm_delivery / version).iterdir()).read_bytes() for version in ("v7", "v8"))
    return {
        "v7": (v7, read_auxiliary),
        "v8": (v8, read_auxiliary),
        "ppg": (ppg_file(np.ones(8192), np.zeros(8192)), lambda source: tables_in(source, profile)),
        "level1c": (
            level1c_bytes([simulator.measure(profile.state(s), MONDAY) for s in (53, 61)], profile),
            workspace.read,
        ),
    }


KINDS = st.sampled_from(["v7", "v8", "ppg", "level1c"])
# Headers and counts lie at the start of these files, and level 1c has its records' heads from about 13,000 on.
PLACES = st.one_of(st.integers(0, 16000), st.integers(1060, 1247), st.integers(1500, 2000), st.integers(0, 140_000))
BYTES = st.one_of(
    st.binary(min_size=1, max_size=4),
    st.sampled_from([b"\xff\xff\xff\xff", b"\x7f\xff\xff\xff", b"9999", b"-", b"\0\0"]),
)


def test_writing_what_was_read_gives_the_same_bytes(samples):
    for data, _ in (samples["v7"], samples["v8"]):
        assert read_auxiliary(Source("file", data)).to_bytes() == data


def test_either_sign_of_the_imaginary_part_is_read(samples):
    file = read_auxiliary(Source("file", samples["v8"][0]))
    flipped = replace(file, materials=replace(file.materials, aluminium=file.materials.aluminium.conj()))
    assert np.array_equal(
        read_auxiliary(Source("file", flipped.to_bytes())).materials.aluminium, file.materials.aluminium
    )


def test_channel_2_in_detector_order_is_turned_round(samples, profile):
    file, order = read_auxiliary(Source("file", samples["v7"][0])), profile.detector_order
    raw = replace(
        file, wavelength_nm=file.wavelength_nm[order], mfactors={p: m[order] for p, m in file.mfactors.items()}
    )
    assert read_auxiliary(Source("file", raw.to_bytes())).to_bytes() == samples["v7"][0]


@given(KINDS, st.floats(0.0001, 0.99999))
def test_a_cut_product_is_told_as_incomplete(samples, kind, fraction):
    data, read = samples[kind]
    assert refusal(read, Source("cut", data[: int(fraction * len(data))])) == (IncompleteFileError, "cut", None)


def test_a_product_that_was_transferred_as_text_is_told_as_that(samples):
    for data, read in samples.values():
        with refused("line_ends", "ftp"):
            read(Source("ftp", data.replace(b"\n", b"\r\n")))


@settings(max_examples=300)
@given(KINDS, st.lists(st.tuples(PLACES, BYTES), min_size=1, max_size=6))
def test_an_altered_product_is_read_or_refused_by_name_in_bounded_memory(samples, kind, edits):
    data, read = samples[kind]
    altered = bytearray(data)
    for place, new in edits:
        altered[place : place + len(new)] = new
    if kind == "level1c":
        tracemalloc.start()
    try:
        read(Source("altered", bytes(altered)))
    except InputError as error:
        assert str(error).startswith("altered")
    finally:
        peak = tracemalloc.get_traced_memory()[1]
        tracemalloc.stop()
    assert peak < 20 * len(data)


def test_inspect_and_compare(calm_delivery):
    v7, v8 = (sorted((calm_delivery / version).iterdir()) for version in ("v7", "v8"))
    facts = mfactor_json("inspect", v8[0])
    assert (facts["version"], facts["validity_start"]) == (8, "2012-03-13T19:23:00Z")
    assert facts["thickness_nm"]["esm_mirror"] == read_auxiliary(read_source(v8[0])).thickness_nm[0]
    assert "M_DN" in mfactor("inspect", v7[0]).stdout
    moved = mfactor_json("compare", v7[0], v7[-1])
    assert not moved["identical"]
    assert 1.005 < moved["largest_ratio"][0]["M_DN"] < 1.02
    assert mfactor_json("compare", v8[0], v8[0])["identical"]

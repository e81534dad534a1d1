"""Text as people save it gives the clean file's result, or a message that names the cause."""

import gzip
import re
from dataclasses import asdict, replace
from datetime import UTC, datetime

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from mfactor import InputError
from mfactor.archive.measurements import Entry
from mfactor.config.keydata import tables
from mfactor.errors import (
    AmbiguousError,
    ForeignFormatError,
    IncompleteFileError,
    NoColumnNamesError,
    ReferenceMismatchError,
    TooLargeError,
)
from mfactor.formats.columns import WAVELENGTH, Column
from mfactor.formats.readers import read_measurements
from mfactor.formats.source import Source, read_source
from mfactor.formats.spectrum import spectrum_text
from mfactor.formats.table import read_table
from mfactor.formats.times import parse_time
from mfactor.science.instrument.plausibility import check_against_reference, check_measurement, check_orbit
from saved_forms import FORMS
from support import MONDAY, archive, naming, open_workspace, reference_data, refusal, refused


@pytest.fixture(scope="module")
def measurement(simulator, profile):
    return simulator.measure(profile.state(49), MONDAY)


@pytest.fixture(scope="module")
def clean(measurement):
    return spectrum_text(measurement)


@pytest.fixture(scope="module")
def workspace(tmp_path_factory, model):
    workspace = open_workspace(tmp_path_factory.mktemp("home"))
    archive(workspace, model.references.values())
    return workspace


@pytest.mark.parametrize("form", FORMS)
def test_saved_forms_of_a_spectrum_and_of_key_data(form, clean, profile, simulated, tmp_path):
    def saved(text):
        (tmp_path / "file").write_bytes(FORMS[form](text))
        return read_source(tmp_path / "file")

    (expected,), (found,) = (
        read_measurements(source, profile) for source in (Source("", clean.encode()), saved(clean))
    )
    assert Entry.of(found) == Entry.of(expected)
    for name in ("contaminant", "polarisation", "bad_pixels"):
        source = read_source(simulated / f"{name}.csv")
        expected, found = (tables.READERS[name](s, profile) for s in (source, saved(source.text)))
        part = "intervals" if name == "bad_pixels" else "values"
        assert np.array_equal(getattr(found, part), getattr(expected, part))


def test_the_shared_case_gives_the_same_inputs_in_all_forms(case, tmp_path):
    """A delivery is a function of these alone."""
    files, forms = [*(case / "measurements").iterdir(), *case.glob("*.csv")], list(FORMS.values())
    (tmp_path / "measurements").mkdir()
    for number, path in enumerate(sorted(files)):
        (tmp_path / path.relative_to(case)).write_bytes(forms[number % len(forms)](read_source(path).text))
    config = "# Schlüsseldaten\r\n" + (case / "mfactor.toml").read_text().replace("[keydata]", "[KeyData]").replace(
        "\n", "\r\n"
    )
    (tmp_path / "mfactor.toml").write_bytes(config.encode("utf-16"))

    def inputs(folder):
        workspace = open_workspace(tmp_path / f"home of {folder.name}", folder / "mfactor.toml")
        readings = (workspace.read(read_source(path)) for path in (folder / "measurements").iterdir())
        keydata = asdict(replace(workspace.instrument.keydata, origins=()))
        return {Entry.of(m) for reading in readings for m in reading.measurements}, keydata

    (found, own_tables), (expected, clean_tables) = inputs(tmp_path), inputs(case)
    assert (found, len(found)) == (expected, len(list((case / "measurements").iterdir())))
    np.testing.assert_equal(own_tables, clean_tables)


@pytest.mark.parametrize(
    "text",
    [
        "2012-03-19T17:40:00Z", "2012-03-19 17:40", "19-MAR-2012 17:40:00.000000", "19-mar-2012 17:40:00",
        "20120319_174000",
        "2012-03-19T18:40:00+01:00", "2012-03-19 12:10:00 -0530", "2012-03-19 18:40:00 CET", "2012-03-19 19:40 UTC+2",
        "19.03.2012 17:40:00", "19/03/2012 17:40", "3/19/2012 5:40:00 PM", "March 19, 2012 17:40 GMT",
    ],
)  # fmt: skip
def test_times(text):
    assert parse_time(text) == datetime(2012, 3, 19, 17, 40, tzinfo=UTC)


@pytest.mark.parametrize(
    ("old", "new", "values"),
    [
        ("2012-03-19T17:40:00Z", "2012-03-19", ["'2012-03-19'", "time of day"]),
        ("2012-03-19T", "2031-03-19T", ["2031-03-19", "future"]),
        ("2012-03-19T", "2011-03-19T", ["2011-03-19", "ingest.max_orbit_offset"]),
        ("# state: 49", "# state: 47", [47, [49, 53, 60, 61, 62]]),
        ("# state: 49", "# state: 49\n# state: 62", ["'state'", "'49'", "'62'"]),
        ("# state: 49\n", "", ["'# state:'"]),
        ("esm_angle", "esm_angel", ["esm_angel", "esm_angle"]),
        ("esm_angle", "esm_angle (rad)", ["esm_angle", "'rad'", "degrees"]),
        ("esm_angle: 12.7", "esm_angle: 127", ["ESM", 127]),
        ("# pmd: ", "# pmd: 1 ", ["pmd", 7]),
        ("wavelength,signal", "wavelength (cm-1),signal", ["'cm_1'", "nm"]),
        ("wavelength,signal", "wavelength (um),signal", ["grid", "channel 1"]),
        ("212.7376,", "212.1,", ["channel 1", "pixel 1"]),
    ],
)
def test_refusals_name_the_file_and_the_cause(workspace, clean, old, new, values):
    assert old in clean
    with naming("my.csv", *values):
        workspace.read(Source("my.csv", clean.replace(old, new, 1).encode()))


@pytest.mark.parametrize(
    ("old", "new", "kind", "line"),
    [
        ("2012-03-19T17:40:00Z", "03/04/2012 17:40", AmbiguousError, None),
        ("17:40:00Z", "17:40:00 IST", AmbiguousError, None),
        ("wavelength,signal", "wavelength,intensity", NoColumnNamesError, None),
        ("212.7376,", "212,7376,", InputError, 10),
        ("212.7376,", "212.7376,x", InputError, 10),
    ],
)
def test_refusals_have_a_kind_and_a_line(workspace, clean, old, new, kind, line):
    assert refusal(workspace.read, Source("my.csv", clean.replace(old, new, 1).encode())) == (kind, "my.csv", line)


@pytest.mark.parametrize(
    ("text", "expected"),
    [
        ("wavelength;x\n200;1,234\n", 1.234),
        ("wavelength\tx\n200,5\t1,234\n", 1.234),
        ("wavelength;x\n200;1.234,5\n", 1234.5),
        ("wavelength x\n200 1.5-101\n", 1.5e-101),
        ("wavelength\tx\n200\t1,234\n", (AmbiguousError, 2)),
        ("wavelength;x\n200;1,5\n201;1.234\n", (AmbiguousError, 3)),
        ("wavelength;x\n200;1,5\n201;2.5\n", (AmbiguousError, 3)),
        ("wavelength;x\n200;2.5\n201;1,5\n", (AmbiguousError, 3)),
        ("wavelength;x\n200;2.5\n201;1.234,5\n", (InputError, 3)),
        ("wavelength,x\n#DIV/0!,1\n201,2\n", (InputError, 2)),
        ("wavelength,x\n# a remark\n200,1 # another\n", 1),
        ("wavelength,x,X\n200,1,2\n", (InputError, None)),
        ("wavelength,x\n(um),(1)\n0.2,1\n", 1),
        ("wavelength;x\nnm;1/s\n200;1,5\n", 1.5),
        ("wavelength,x\n-,K\n200,3\n", 3),
        ("wavelength,x\n# (checked), twice\n200,3\n", 3),
        ("wavelength,x\n# nm, -\n200,2\n", 2),
        ("wavelength/nm,x\num,\n200,1\n", (InputError, None)),
        ("wavelength,x\n[eV],[1]\n200,1\n", (InputError, None)),
        ("wavelength,x\nlOO,1\n200,1\n", (InputError, 2)),
        ("wavelength when x\n200 2012-03-19 5:40 PM UTC 7\n", 7),
    ],
)
def test_decimal_marks_are_never_guessed(text, expected):
    source, columns = Source("t", text.encode()), [WAVELENGTH, Column("x")]
    if isinstance(expected, tuple):
        assert refusal(read_table, source, columns)[::2] == expected
    else:
        assert read_table(source, columns)["x"][0] == expected


@pytest.mark.parametrize(
    ("change", "kind", "code", "values"),
    [
        (lambda m: {"signal": m.signal * 1e-4}, ReferenceMismatchError, "too_dim", []),
        (lambda m: {"signal": np.random.default_rng(0).normal(size=8192)}, InputError, "only_noise", ["channel 1"]),
        (lambda m: {"signal": np.zeros(8192)}, InputError, "no_signal", [0]),
        (lambda m: {"signal": np.minimum(m.signal, 15000)}, InputError, "saturated", [15000]),
        (lambda m: {"signal": np.where(np.arange(8192) % 3, np.nan, m.signal)}, InputError, "missing_values", []),
        (
            lambda m: {"signal": np.where(np.arange(8192) // 1024 == 4, np.inf, m.signal)},
            InputError,
            "missing_channel",
            ["channel 5", 0],
        ),
        (
            lambda m: {"wavelength_nm": m.wavelength_nm + 0.3},
            ReferenceMismatchError,
            "other_wavelengths",
            ["channel 1", "0.3 nm"],
        ),
    ],
)
def test_implausible_measurements(workspace, measurement, change, kind, code, values):
    with refused(code, *values, kind=kind):
        workspace.read(Source("m", spectrum_text(replace(measurement, **change(measurement))).encode()))


@pytest.mark.parametrize(
    ("change", "code"),
    [
        (lambda m: {"state": 7}, "unknown_state"),
        (lambda m: {"time": m.time.replace(year=1999)}, "outside_mission"),
        (lambda m: {"time": m.time.replace(year=2999)}, "outside_mission"),
        (lambda m: {"orbit": m.orbit + 1000}, "other_orbit"),
        (lambda m: {"angles_deg": dict.fromkeys(m.angles_deg, 89.0)}, "other_angles"),
        (lambda m: {"signal": m.signal * 100}, "too_bright"),
    ],
)
def test_a_measurement_that_cannot_be_what_it_claims(measurement, model, instrument, change, code):
    changed = replace(measurement, **change(measurement))
    with refused(code, changed.source):
        check_measurement(changed, instrument, datetime.now(UTC))
        check_orbit(changed, instrument.profile, 10)
        check_against_reference(changed, model.references[changed.state], instrument)


def test_a_few_missing_pixels_are_no_reason(workspace, clean):
    lines = clean.splitlines()
    for row, gap in zip(range(2000, 2600, 100), ["", "NaN", "NA", "#N/A", "inf", "*****"], strict=True):
        lines[row] = f"{lines[row].split(',')[0]},{gap}"
    (found,) = workspace.read(Source("m", "\n".join(lines).encode())).measurements
    assert (~np.isfinite(found.signal)).sum() == 6


@given(st.floats(0, 0.999), st.sampled_from(["utf-8", "utf-16"]), st.booleans())
def test_a_cut_file_is_told_as_incomplete(workspace, clean, tmp_path_factory, fraction, encoding, packed):
    data, path = clean.encode(encoding), tmp_path_factory.getbasetemp() / "cut"
    data = gzip.compress(data, 1) if packed else data
    path.write_bytes(data[: int(fraction * len(data))])
    with pytest.raises(IncompleteFileError):
        workspace.read(read_source(path))


@given(st.lists(st.tuples(st.integers(0, 400), st.text(max_size=6)), min_size=1, max_size=4))
def test_altered_text_is_read_or_refused_by_name(workspace, clean, edits):
    for position, text in edits:
        clean = clean[:position] + text + clean[position + 1 :]
    try:
        (found,) = workspace.read(Source("altered", clean.encode())).measurements
    except InputError as error:
        assert str(error).startswith("altered: ")
    else:
        assert found.signal.size == 8192


@pytest.mark.parametrize("encoding", ["utf-16-le", "utf-16-be", "utf-32"])
def test_an_encoding_that_is_not_read_is_named(workspace, clean, encoding):
    assert refusal(workspace.read, Source("m", clean.encode(encoding))) == (ForeignFormatError, "m", None)


@pytest.mark.parametrize("code_page", ["cp1252", "cp850", "mac-roman"])
def test_a_legacy_code_page_changes_no_value(code_page):
    def read(text):
        return read_table(Source("t", text.encode(code_page)), [WAVELENGTH, Column("x")])["wavelength_nm"][0]

    assert read("wavelength (µm);x\n0,25;1\n") == read("# Größe\nwavelength [Å];x\n2500;1\n") == 250
    with naming("line 2", "UTF-8"):
        read("wavelength;x\n2\N{NO-BREAK SPACE}500;1\n")


def test_limits_on_size(tmp_path, workspace):
    (tmp_path / "bomb").write_bytes(gzip.compress(b"1,2\n" * 2**20, 1) * 40)
    with naming("128 MiB", kind=TooLargeError):
        read_source(tmp_path / "bomb")
    with (tmp_path / "huge").open("wb") as file:
        file.write(b'PRODUCT="')
        file.truncate(2**31)
    with naming("1024 MiB", kind=TooLargeError):
        read_source(tmp_path / "huge")
    with naming("200,000", kind=TooLargeError):
        workspace.read(Source("long", b"wavelength,signal\n" + b"1,2\n" * 300_000))


def test_both_solar_layouts_agree_on_the_real_spectrum(workspace, model):
    newer, older = (
        workspace.read(read_source(reference_data(f"flight/SCIA_solar_20100218_{name}_41668.dat"))).measurements[0]
        for name in ("001750_D0", "001751")
    )
    assert (older.partial, older.radiometric, older.orbit, older.time.second, newer.partial) == (
        True,
        True,
        41668,
        51,
        False,
    )
    present = np.isfinite(older.signal)
    assert list(np.flatnonzero(present)) == list(range(16, 842))
    assert np.allclose(older.wavelength_nm[present], newer.wavelength_nm[present], atol=2e-3)
    assert np.corrcoef(older.signal[present], newer.signal[present])[0, 1] > 0.99
    assert older.error[16] == pytest.approx(4.4339406e11 * 0.058139939)
    (entry,) = archive(workspace, [older])
    day = workspace.scanner.compute(older.time.date(), [entry])
    assert not day.observations
    assert re.search("001751_41668.dat holds only a part of the detector", day.refusals[0])

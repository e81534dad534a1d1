import hashlib
import re
import shutil
from datetime import date

import numpy as np
import pytest

from mfactor import InputError
from mfactor.config.keydata import tables
from mfactor.config.keydata.importing import tables_in
from mfactor.config.keydata.load import load_instrument
from mfactor.config.keydata.tables import READERS
from mfactor.config.loading import load_settings
from mfactor.errors import AmbiguousError, MissingInputError
from mfactor.formats.source import Source, read_source
from mfactor.science.instrument.orbit import DatedEvent
from support import (
    MONDAY,
    ROOT,
    coda_environment,
    codacheck,
    configured,
    mfactor,
    mfactor_json,
    naming,
    open_workspace,
    ppg_file,
    reference_data,
    refusal,
    refused,
)


@pytest.mark.parametrize(
    ("name", "text", "code", "values"),
    [
        ("contaminant", "wavelength_nm,n,k\n240,1.5,0.1\n2500,1.5,0\n", None, (240, 2500, 213.3)),
        ("contaminant", "wavelength_nm,n,k\n0.2,1.5,0.1\n2.5,1.5,0\n", None, (0.2, 2.5, 213.3)),
        ("contaminant", "wavelength_nm,n,k\n200,1.5,-0.1\n2500,1.5,0\n", None, ("200 nm", "k", tables.MAX_K)),
        ("contaminant", "wavelength_nm,n,k\n200,1.5,0\n200,1.6,0\n2500,1.5,0\n", "two_values", ("200 nm",)),
        ("aluminium", "wavelength_nm,n,k\n200,0,2\n2500,3,20\n", None, ("200 nm", "n", tables.MAX_N)),
        ("polarisation", "wavelength_nm,mu2,mu3,mu4\n200,0.9,0.9,0\n2500,0,0,0\n", None, ("200 nm", "mu2", 1)),
        ("bad_pixels", "pixel\n8192\n", None, (8192, 8191)),
        ("bad_pixels", "pixel,first_day,last_day\n7,2009-01-02,2009-01-01\n", "backwards", (7, "2009-01-01")),
        ("events", "first_orbit,last_orbit,kind\n9,5,recovery\n", "backwards", ("recovery", 9, 5)),
        ("etalon", "pixel,etalon\n0,1\n", None, (8191, 1)),
        ("angles", "state,esm_angle,asm_angle\n62,11,30\n49,12,\n53,30,\n60,30,\n61,10,\n", None, (49, "ASM", "nan")),
        ("fit_weights", "wavelength_nm,weight\n200,0\n700,0\n", None, ("200 nm", "weights", 0)),
    ],
)
def test_bad_tables_are_refused(profile, name, text, code, values):
    with refused(code, "table.csv", *values):
        READERS[name](Source("table.csv", text.encode()), profile)


@pytest.mark.parametrize(
    ("name", "text", "kind", "line"),
    [
        ("aluminium", "wavelength_nm,n,k\n200,nan,2\n2500,3,20\n", InputError, 2),
        ("bad_pixels", "pixel,first_day\n7,\n8,soon\n", InputError, 3),
        ("events", "first_orbit,last_orbit,kind\n5,9,decon\n", InputError, 2),
        ("reference_thickness", "surface,thickness\nesm_mirror,1\nASM miror,1\n", InputError, 3),
        ("fit_weights", "wavelength_nm;weight\n200;0.5\n995;1\n1.000;1\n", AmbiguousError, 4),
        ("solar_activity", "date,index\n2003-08-11,1\n08/09/2003,2\n", AmbiguousError, 3),
    ],
)
def test_a_bad_cell_is_refused_by_its_line(profile, name, text, kind, line):
    assert refusal(READERS[name], Source("table.csv", text.encode()), profile) == (kind, "table.csv", line)


def test_micrometres_in_falling_order(profile):
    curve = READERS["contaminant"](
        Source("t", "Wavelength (µm);n;k\n2,5;1,4;0\n0,2;1,63;0,23\n".encode("cp1252")), profile
    )
    assert curve.index_at(np.array([1200.0])) == pytest.approx(1.53 - 0.13j)


def test_the_real_events_are_read(profile):
    events = READERS["events"](read_source(reference_data("flight/instrument_events.csv")), profile)
    assert (
        tuple((e.first_orbit, e.last_orbit) for e in events if e.kind == "decontamination") == profile.decontaminations
    )


def test_import_and_show(calm_delivery, instrument, tmp_path):
    home, v8 = tmp_path / "home", min((calm_delivery / "v8").iterdir())
    etalon, bad = 1 + np.arange(8192) * 1e-6, np.isin(np.arange(8192), [1030, 7000])
    (tmp_path / "ppg").write_bytes(ppg_file(np.where(bad, 0, etalon), bad))
    assert {t["name"] for t in mfactor_json("keydata", "show", "--home", home) if t["stand_in"]} > {
        "contaminant",
        "etalon",
    }
    for path in (v8, tmp_path / "ppg"):
        mfactor("keydata", "import", path, "--home", home)
    shown = {table["name"]: table for table in mfactor_json("keydata", "show", "--home", home)}
    assert not any(shown[name]["stand_in"] for name in ("contaminant", "etalon", "bad_pixels"))
    assert v8.name in shown["contaminant"]["origin"]
    assert shown["etalon"]["sha256"] == hashlib.sha256((home / "keydata/etalon.csv").read_bytes()).hexdigest()

    imported, grid = open_workspace(home).instrument, instrument.profile.nominal_wavelength_nm
    for material in ("contaminant", "oxide", "aluminium"):
        assert np.allclose(
            *(getattr(found.optics(grid).materials[0], material) for found in (imported, instrument)), rtol=2e-6
        )
    # Channel 2 is in detector order in the product.
    assert list(np.flatnonzero(imported.keydata.bad_pixels.on(MONDAY))) == [2041, 7000]
    assert imported.keydata.etalon[[100, 1100, 7000]] == pytest.approx([etalon[100], etalon[1971], 1])


def test_coda_accepts_the_ppg_file_that_is_imported_here(tmp_path):
    (tmp_path / "ppg").write_bytes(ppg_file(np.ones(8192), np.zeros(8192)))
    said = codacheck(tmp_path / "ppg", coda_environment(tmp_path))
    assert re.search("product format: .*SCI_PE1_AX", said)
    assert "ERROR" not in said


def test_what_cannot_be_imported(calm_delivery, profile):
    with refused("version_7"):
        tables_in(read_source(min((calm_delivery / "v7").iterdir())), profile)
    with naming("etalon", "pixel 5", tables.MIN_FACTOR):
        tables_in(Source("ppg", ppg_file(np.zeros(8192), np.zeros(8192))), profile)


@pytest.mark.parametrize(
    ("text", "values"),
    [
        ('[keydata]\ncontaminent = "c.csv"', ("keydata.contaminent", "keydata.contaminant")),
        ('[keydta]\ncontaminant = "c.csv"', ("keydta", "'keydata'")),
        ("[fit]\naperture_wieght = 2", ("fit.aperture_wieght", "fit.aperture_weight")),
        ("trend_days = 14", ("trend_days", "timeline.trend_days")),
        ("[timeline]\ntrend_days = 1", ("timeline.trend_days", 3)),
        ('clock = "wal"', ("clock", "data", "wall")),
        ("[fit]\nmax_rms = 0,1", ("TOML", "line 2")),
    ],
)
def test_wrong_settings(tmp_path, text, values):
    (tmp_path / "my.toml").write_text(text)
    with naming("my.toml", *values):
        load_settings(tmp_path, tmp_path / "my.toml")


def test_flags_beat_variables_which_beat_the_file(tmp_path, monkeypatch):
    (tmp_path / "mfactor.toml").write_text("workers = 7\nport = 7\n[fit]\nmax_rms = 0.7\naperture_weight = 7")
    monkeypatch.setenv("MFACTOR_PORT", "8")
    monkeypatch.setenv("MFACTOR_WORKERS", "8")
    monkeypatch.setenv("MFACTOR_FIT__MAX_RMS", "0.8")
    settings = load_settings(tmp_path, workers=9)
    assert (settings.workers, settings.port, settings.fit.max_rms, settings.fit.aperture_weight) == (9, 8, 0.8, 7)
    monkeypatch.setenv("MFACTOR_BROKERURL", "redis://localhost")
    with naming("MFACTOR_BROKERURL", "MFACTOR_BROKER_URL"):
        load_settings(tmp_path)


def test_a_forgotten_config_does_not_mean_stand_ins(simulated, tmp_path):
    open_workspace(tmp_path / "home", simulated / "mfactor.toml")
    assert "contaminant" not in open_workspace(tmp_path / "home").instrument.keydata.stand_ins
    gone = configured(simulated, tmp_path / "gone", "[timeline]\ntrend_days = 35\n")
    open_workspace(tmp_path / "home", gone)
    gone.unlink()
    workspace = open_workspace(tmp_path / "home")
    assert (workspace.settings.timeline.trend_days, "contaminant" in workspace.instrument.keydata.stand_ins) == (
        35,
        False,
    )

    # mfactor 1.0 kept the path alone.
    shutil.rmtree(tmp_path / "home/config")
    (tmp_path / "home/state/config").write_text(str(tmp_path / "gone.toml"))
    with naming("gone.toml", tmp_path / "home", "--config", kind=MissingInputError):
        load_settings(tmp_path / "home")


@pytest.mark.parametrize(
    "text",
    [
        "date,index\n2003-08-10,0.160\n2003-08-12,0.162\n2003-08-13,\n2003-08-14,-999\n",
        "Date;Mg II\n12.08.2003;0,162\n10.08.2003;0,160\n",
        "; Composite\n;  1  SBUV  50\n  2003.60548 08 10  0.1600  12\n  2003.61096 08 12  0.1620  12\n",
    ],
)
def test_a_solar_index(profile, text):
    activity = READERS["solar_activity"](Source("mg.txt", text.encode()), profile)
    assert (activity.at(date(2003, 8, 11)), activity.last_day) == (pytest.approx(0.161), date(2003, 8, 12))


@pytest.mark.parametrize(
    ("rows", "code", "values"),
    [
        ("2004-01-01,1\n2004-01-02,2", "no_reference_day", ["2003-08-11"]),
        ("2003-08-11,1\n2003-08-11,2", "two_values", ["2003-08-11"]),
        ("2003-08-11,1\n2003-08-12,1", "constant", []),
        (
            "\n".join(f"{date.fromordinal(731400 + n)},{1.6 if n == 70 else 0.16 + n / 1e5}" for n in range(200)),
            "jump",
            [],
        ),
    ],
)
def test_a_solar_index_that_cannot_be_used(profile, rows, code, values):
    with refused(code, "mg.txt", *values):
        READERS["solar_activity"](Source("mg.txt", f"date,index\n{rows}\n".encode()), profile)


def test_bremens_file_has_every_day_once(profile):
    activity = READERS["solar_activity"](read_source(reference_data("sun/GOME_MgII_composite_21Jan15.dat")), profile)
    assert np.array_equal(activity.days, np.arange(date(1978, 11, 7).toordinal(), date(2015, 1, 22).toordinal()))
    assert (activity.index[0], activity.index[-1]) == (0.1640, 0.1589)


def events_of(text, profile):
    return tables.events(Source("events.csv", text.encode()), profile)


def test_events_may_last_and_name_a_state(instrument):
    rows = "2005-05-09,,gain_change,\n2006-09-09,2006-09-09,source_change,62\n2008-01-20,,unavailable,61\n"
    assert events_of("first_day,last_day,kind,state\n" + rows, instrument.profile) == (
        DatedEvent(date(2005, 5, 9), date.max, "gain_change"),
        DatedEvent(date(2006, 9, 9), date.max, "source_change", 62),
        DatedEvent(date(2008, 1, 20), date.max, "unavailable", 61),
    )
    by_orbit = events_of("first_orbit,last_orbit,kind\n52111,,gain_change\n", instrument.profile)
    assert by_orbit == (DatedEvent(date(2012, 2, 15), date.max, "gain_change"),)


@pytest.mark.parametrize(
    "row",
    [",gain_change,62", ",source_change,", ",unavailable,7", ",decontamination,", "2005-06-01,gain_change,"],
)
def test_an_event_that_cannot_have_happened_is_refused(row, instrument):
    with naming("2005-05-09"):
        events_of(f"first_day,last_day,kind,state\n2005-05-09,{row}\n", instrument.profile)


@pytest.mark.parametrize(
    ("bands_nm", "stand_ins"),
    [
        ([193, 225, 260, 547], {"contaminant"}),
        ([133, 140, 280, 283], {"contaminant", "oxide"}),
        ([560, 3700, 10850, 12000], {"contaminant"}),
    ],
    ids=["UVOT", "IRIS", "AATSR"],
)
def test_the_built_in_tables_serve_from_the_far_ultraviolet_to_the_infrared(tmp_path, bands_nm, stand_ins):
    text = re.sub(r"bands_nm = .*", f"bands_nm = {bands_nm}", (ROOT / "examples/aatsr/profile.toml").read_text())
    (tmp_path / "p.toml").write_text(text)
    (tmp_path / "mfactor.toml").write_text('profile = "p.toml"')
    instrument = load_instrument(load_settings(tmp_path))
    assert {origin.name for origin in instrument.keydata.origins if origin.stand_in} - {"polarisation"} == stand_ins
    mirror = instrument.optics(np.array(bands_nm, float)).materials[0]
    clean, covered = (np.mean(np.abs(mirror.amplitudes(45, nm)) ** 2, axis=0) for nm in (0, 2))
    assert ((clean > 0.85) & (clean < 1) & (covered > 0.5 * clean)).all()
    assert (np.diff(covered / clean)[:2] > 0).all() and mirror.contaminant[0].imag < mirror.contaminant[1].imag


@pytest.mark.parametrize("name", ["state_id", "States", "state no"])
def test_an_event_keeps_to_its_state_under_other_names_of_the_column(instrument, name):
    table = Source("t", f"first_day,last_day,kind,{name}\n2011-01-10,2011-02-20,unavailable,49\n".encode())
    assert [event.state for event in tables.events(table, instrument.profile)] == [49]


def test_bad_pixels_that_count_within_their_channel_are_refused(profile):
    with refused("pixel_in_channel", 17, 2048):
        tables.bad_pixels(Source("t", b"channel,pixel\n1,20\n3,17\n"), profile)
    bad = tables.bad_pixels(Source("t", b"channel,pixel\n1a,20\n3,2065\n,30\n"), profile)
    assert sorted(interval.pixel for interval in bad.intervals) == [20, 30, 2065]

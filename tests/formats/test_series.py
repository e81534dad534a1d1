"""A monitoring series as one table: its forms, its bad rows, and its versions in the archive."""

import re
import subprocess
import threading
from dataclasses import replace
from datetime import UTC, date, datetime

import numpy as np
import pytest
import xarray

from mfactor import InputError
from mfactor.config.profiles import load_profile
from mfactor.config.settings import IngestSettings
from mfactor.errors import IncompleteFileError, NoColumnNamesError
from mfactor.formats.readers import read_measurements
from mfactor.formats.source import Source, read_source
from mfactor.science.instrument.measurement import Measurement
from mfactor.science.instrument.plausibility import check_measurement
from mfactor.science.instrument.profile import Profile
from mfactor_ingest.intake import Intake
from mfactor_ingest.service import IngestService
from saved_forms import FORMS
from support import ROOT, lacking, naming, open_workspace, reference_data, refusal, refused, wait_for

EXAMPLE = (ROOT / "examples/aatsr/profile.toml").read_text()
NAMES = ["0.56um", "0.66um", "0.87um", "1.6um"]
VALUES = (1 + np.outer(np.arange(30), [4, 3, 2, 1]) * 1e-4).round(5)
COLUMNS = 'columns = ["0.56um", "0.66um", "0.87um", "1.6um"]'


def profile_with(folder, *changes):
    text = EXAMPLE
    for old, new in changes:
        assert old in text
        text = text.replace(old, new)
    (folder / "profile.toml").write_text(text)
    return load_profile(folder / "profile.toml", Profile)


@pytest.fixture(scope="module")
def bands(tmp_path_factory):
    return profile_with(tmp_path_factory.mktemp("bands"))


def table(values=VALUES, version="1"):
    rows = (f"2002-03-{n + 1:02}T00:00:00Z," + ",".join(f"{v:.5f}" for v in row) for n, row in enumerate(values))
    return "\n".join([f"# Version: {version}", ",".join(["Date", *NAMES]), *rows, ""])


def read(data, profile):
    """The measurements, and the place of each error."""
    found = read_measurements(Source("t", data if isinstance(data, bytes) else data.encode()), profile)
    places = [str(error).partition(":")[0] for error in found if isinstance(error, InputError)]
    return [m for m in found if isinstance(m, Measurement)], places


def assert_is_the_table(found):
    rows, errors = found
    assert errors == []
    assert [row.time for row in rows] == [datetime(2002, 3, day, tzinfo=UTC) for day in range(1, 31)]
    assert np.allclose([1 / row.signal for row in rows], VALUES, rtol=1e-12)


@pytest.mark.parametrize(("said", "expected"), [(None, False), ("no", False), ("yes", True)])
def test_a_table_can_say_that_it_is_simulated(bands, said, expected):
    times = np.arange("2002-03-01", "2002-03-31", dtype="M8[D]").astype("M8[ns]")
    variables = {name: ("Date", column) for name, column in zip(NAMES, VALUES.T, strict=True)}
    netcdf = xarray.Dataset(variables, {"Date": times}, {"Version": "1"} | ({"simulated": said} if said else {}))
    for data in (f"# simulated: {said}\n" * bool(said) + table(), bytes(netcdf.to_netcdf(engine="scipy"))):
        assert {row.simulated for row in read(data, bands)[0]} == {expected}


def test_the_published_table_is_read_as_it_is(bands):
    path = reference_data("flight/AATSR_VIS_DRIFT_V00-17.DAT")
    rows = read_measurements(read_source(path), bands)
    assert np.allclose([1 / row.signal for row in rows], np.loadtxt(path, skiprows=6, usecols=(3, 4, 5, 6)), rtol=1e-12)
    assert (rows[-1].time.date(), rows[-1].table.version) == (date(2010, 7, 31), "00-17")


@pytest.mark.parametrize(
    "form", sorted(FORMS.keys() - {"gzip", "Fortran exponents", "semicolons and decimal commas", "aligned blanks"})
)
def test_a_table_is_read_however_it_was_saved(bands, form):
    assert_is_the_table(read(FORMS[form](table()), bands))


def test_blanks_decimal_commas_and_a_row_of_units(bands):
    head, names, *rows = table().splitlines()
    continental = [row.replace(",", ";").replace(".", ",") for row in rows]
    assert_is_the_table(read("\n".join([head, names.replace(",", ";"), "UTC;1;1;1;1", *continental, ""]), bands))
    assert_is_the_table(read(re.sub(r"2002-03-(\d\d)T", r"\1/03/2002 ", table()), bands))
    spaced = [row.replace(",", "  ").replace("T", " ").replace("Z", " UTC") for row in rows]
    assert_is_the_table(read("\n".join([head, "# " + names.replace(",", " "), *spaced]), bands))


@pytest.mark.parametrize("engine", ["netcdf4", "scipy"])
@pytest.mark.parametrize("is_one_variable", [False, True])
def test_netcdf_in_both_kinds_and_both_shapes(tmp_path, engine, is_one_variable):
    times = np.arange("2002-03-01", "2002-03-31", dtype="M8[D]").astype("M8[ns]")
    variables = {f"band{n + 1}": ("Date", VALUES[:, n]) for n in (2, 0, 3, 1)}
    if is_one_variable:
        wavelength = ("band", [0.56, 0.66, 0.87, 1.6], {"units": "um"})
        variables = {"drift": (("band", "Date"), VALUES.T), "wavelength": wavelength}
    xarray.Dataset(variables, {"Date": times}, {"Version": "1"}).to_netcdf(tmp_path / "t.nc", engine=engine)
    profile = profile_with(tmp_path, (COLUMNS, 'columns = "drift"' if is_one_variable else 'columns = "band{n}"'))
    data = (tmp_path / "t.nc").read_bytes()
    assert_is_the_table(read(data, profile))
    with pytest.raises(IncompleteFileError):
        read(data[: len(data) // 2], profile)


def test_states_angles_and_counted_days_come_from_columns(tmp_path):
    second = '[[states]]\nid = 2\nname = "b"\npath = "calibration"\nsource = "sun"\ndistance_exponent = 0\n'
    layout = 'state = "side"\nangles = { tilt = "aoi" }\ntime_units = "days since 2002-03-01"\nvalues = "signal"'
    profile = profile_with(
        tmp_path,
        ("[delivery]", 'angles = ["tilt"]\n[delivery]'),
        ("[[channels]]", second + "[[channels]]"),
        ('state = 1\nvalues = "mfactor"', layout),
        ('version = "Version"', ""),
        (COLUMNS, 'columns = "{nm} nm"'),
    )
    text = "side,Date,aoi,560 nm,660 nm,870 nm,1600 nm\n1,0.5,15,5,6,7,8\n2,0.5,,1,2,,4\n1.5,1,15,5,6,7,8\n1,2,15,,,,\n"
    (one, two), errors = read(text, profile)
    assert (one.state, one.time.hour, one.angles_deg, one.signal.tolist()) == (1, 12, {"tilt": 15}, [5, 6, 7, 8])
    assert (two.state, two.angles_deg, two.has_value.tolist()) == (2, {}, [True, True, False, True])
    assert errors == ["t, line 4"]
    # With no value of two digits, a first row that is broken is still no row of units.
    assert read(text.replace("0.5,15,5", "0,1,x", 1), profile)[1][0] == "t, line 2"


@pytest.mark.parametrize(
    ("old", "new", "line", "lost"),
    [
        ("1.00400,", "1.0O400,", 13, {11}),
        ("1.00400,", "", 13, {11}),
        ("1.00400,", "-1.00400,", 13, {11}),
        ("03-11T", "03-41T", 13, {11}),
        ("2002-03-11T", "2020-03-11T", 13, {11}),
        ("03-11T", "03-10T", 13, {10, 11}),
        ("1.00580,1.00290\n", "1.00580,1.00", 32, {30}),
    ],
)
def test_a_bad_row_is_named_and_the_others_are_kept(bands, old, new, line, lost):
    rows, errors = read(table().replace(old, new, 1), bands)
    assert (errors, {row.time.day for row in rows}) == ([f"t, line {line}"], set(range(1, 31)) - lost)


@pytest.mark.parametrize(
    ("old", "new", "kind"),
    [
        ("0.66um", "0.67um", NoColumnNamesError),
        ("Date", "Day", NoColumnNamesError),
        ("1.6um", "1.6um,1.6um", InputError),
        ("# Version: 1", "", InputError),
    ],
)
def test_a_table_of_another_layout_is_refused(bands, old, new, kind):
    assert refusal(read, table().replace(old, new, 1), bands) == (kind, "t", None)


BY_WAVELENGTH = table().replace(",".join(NAMES), "b560,b660,b870,b1600")


def without_660_nm(folder, columns):
    return profile_with(folder, ("560, 660, ", "560, "), (COLUMNS, f'columns = "{columns}"'))


@pytest.mark.parametrize("form", ["text", "a variable for each band", "one variable"])
def test_the_column_of_a_band_that_the_profile_no_longer_has_is_left_out_and_named(tmp_path, form):
    times, nm = np.arange("2002-03-01", "2002-03-31", dtype="M8[D]").astype("M8[ns]"), [1600, 870, 660, 560]
    variables = {f"b{own}": ("Date", values) for own, values in zip(nm, VALUES.T[::-1], strict=True)}
    if form == "one variable":
        variables = {"b": (("Date", "band"), VALUES[:, ::-1]), "wavelength": ("band", nm)}
    data = bytes(xarray.Dataset(variables, {"Date": times}, {"Version": "1"}).to_netcdf(engine="scipy"))
    data = BY_WAVELENGTH.replace("1.00030,1.00020", "dead,1.00020") if form == "text" else data
    rows, errors = read(data, without_660_nm(tmp_path, "b" if form == "one variable" else "b{nm}"))
    assert np.allclose([1 / row.signal for row in rows], VALUES[:, [0, 2, 3]], rtol=1e-12)
    assert (errors, re.findall(r"\d+", rows[0].table.left_out)) == ([], ["660"])


@pytest.mark.parametrize(
    ("columns", "names"),
    [("b{n}", "b1,b2,b3,b4"), ("b{nm}", "b560,b560,b870,b1600"), ("b{nm}", "b560,b570,b580,b1600")],
)
def test_but_not_where_the_names_do_not_tell_which_it_is(tmp_path, columns, names):
    without_660_nm(tmp_path, columns)
    text = table().replace(",".join(NAMES), names)
    (tmp_path / "mfactor.toml").write_text('profile = "profile.toml"')
    with pytest.raises(InputError):
        open_workspace(tmp_path / "home", tmp_path / "mfactor.toml").read(Source("t", text.encode()))


def test_the_inbox_takes_such_a_table_and_quarantines_nothing(tmp_path):
    without_660_nm(tmp_path, "b{nm}")
    (tmp_path / "mfactor.toml").write_text('profile = "profile.toml"')
    settings = IngestSettings(settle_seconds=0, poll_seconds=0.01)
    workspace = open_workspace(tmp_path / "home", tmp_path / "mfactor.toml", ingest=settings)
    (path := workspace.home.inbox / "t.csv").write_text(BY_WAVELENGTH)
    service = IngestService(workspace, threading.Event())
    wait_for(lambda: service.step() or not path.exists(), "ingest")
    service.close()
    assert (len(list(workspace.archive.days("spectrometer"))), list(workspace.quarantine.names())) == (30, [])


def test_a_later_version_corrects_and_extends_whenever_the_earlier_one_comes(tmp_path):
    workspace = open_workspace(tmp_path / "home", ROOT / "examples/aatsr/mfactor.toml")
    intake, archive = Intake(workspace, None), workspace.archive

    def take(values, version):
        taken = intake.accept(workspace.read(Source("t", table(values, version).encode())))
        return sum(new for _, new in taken.entries), " ".join(taken.notices)

    def in_force():
        entries = [entry for day in archive.days("spectrometer") for entry in archive.entries("spectrometer", day)]
        return np.array([1 / archive.load(entry, Measurement).signal for entry in entries])

    changed = VALUES + 0.001 * (np.arange(30) >= 15)[:, None]
    assert take(VALUES[:20], "1.8") == (20, "")
    assert take(changed, "1.10") == (15, "")
    new, notice = take(VALUES[:25], "1.9")
    assert (new, re.findall(r"\b\d[\d.]*\b", notice)) == (0, ["1.9", "25", "25", "1.10"])
    assert np.allclose(in_force(), changed)
    assert take(changed, "1.10") == (0, "")

    # A version may go back to values that the archive has already, and may leave a row out.
    new, notice = take(np.where(np.arange(30)[:, None] == 3, np.nan, VALUES), "2")
    assert (new, lacking(notice, 1), set(re.findall(r"state\d_\d{8}", notice))) == (15, [], {"state1_20020304"})
    assert np.allclose(in_force(), VALUES)


def test_a_table_that_always_changes_keeps_three_versions_at_hand_and_loses_none(tmp_path):
    profile_with(tmp_path, ('version = "Version"', ""))
    (tmp_path / "mfactor.toml").write_text('profile = "profile.toml"')
    workspace, start = open_workspace(tmp_path / "home", tmp_path / "mfactor.toml"), datetime.now(UTC)
    intake, archive, day = Intake(workspace, None), workspace.archive, date(2002, 3, 2)

    def take(number):
        taken = intake.accept(workspace.read(Source("t", table(VALUES[:3] + number * 1e-4).encode())))
        intake.put_back(taken.rows)
        assert archive.entries("spectrometer", day) == [taken.rows[1]]
        return taken.rows[1]

    rows = [take(number) for number in range(7)]
    assert archive.versions("spectrometer", "state1", rows[0].time) == [rows[6], rows[5], rows[0]]
    assert len(list(workspace.home.archive.rglob("*.avro"))) == 9
    (why,) = {archive.why_not_in_force(row) for row in rows[:6]}
    assert lacking(why, *(row.id for row in rows)) == [row.id for row in rows[:6]]

    then = archive.as_it_was([rows[2].id], start, date(2002, 3, 1))
    assert (then.entries("spectrometer", day), archive.entries("spectrometer", day)) == ([rows[2]], [rows[6]])
    assert 1 / then.load(rows[2], Measurement).signal == pytest.approx(VALUES[1] + 2e-4)
    for pack in workspace.home.archive.rglob("*.tar.gz"):
        subprocess.run(["tar", "-xf", pack], cwd=workspace.home.root, check=True)
    assert archive.versions("spectrometer", "state1", rows[0].time) == rows[::-1]
    assert take(7) != take(3) == rows[3]


@pytest.mark.parametrize(
    ("change", "code", "value"),
    [
        ({"signal": np.array([1, -2.0, 1, 1])}, "negative", -2),
        ({"wavelength_nm": np.array([560.0, 700, 870, 1600])}, "other_bands", "700 nm"),
    ],
)
def test_an_implausible_band_is_refused(tmp_path, change, code, value):
    workspace = open_workspace(tmp_path, ROOT / "examples/aatsr/mfactor.toml")
    (row, *_) = workspace.read(Source("t", table(VALUES).encode())).measurements
    with refused(code, "660 nm", value):
        check_measurement(replace(row, **change), workspace.instrument, datetime.now(UTC))


def test_more_bands_than_the_limit_are_refused(tmp_path):
    def with_bands(count):
        bands = f"bands_nm = {np.linspace(400, 900, count).tolist()}"
        return profile_with(tmp_path, (re.search("bands_nm = .*", EXAMPLE)[0], bands), (COLUMNS, 'columns = "b{n}"'))

    assert with_bands(1000).pixels == 1000
    with naming("1,001", "1,000"):
        with_bands(1001)


def test_one_decimal_mark_holds_for_all_rows(bands):
    head = "# Version: 1\n" + "\t".join(["Date", *NAMES]) + "\n"
    rows = "2002-03-01\t1,002\t1,001\t1,000\t1,000\n2002-03-02\t1,003\t1,001\t0,999\t1,000\n"
    (first, _), errors = read(head + rows, bands)
    assert (errors, first.signal[0]) == ([], 1 / 1.002)
    thousands = "2002-03-01\t987,5\t990\t990\t990\n2002-03-02\t1.003\t990\t990\t990\n"
    assert read(head + thousands, bands)[1] == ["t, line 4"]
    english = head + thousands.translate(str.maketrans(",.", ".,"))
    assert read(english.replace("\t", ";"), bands)[1] == ["t, line 4"]


def test_a_first_row_of_ones_whose_date_begins_with_its_month_is_data(bands):
    text = "# Version: 1\n" + ";".join(["Date", *NAMES]) + "\nMar 1, 2002;1;1;1;1\nMar 2, 2002;1.01;1;1;1\n"
    assert [row.time.day for row in read(text, bands)[0]] == [1, 2]


def test_times_as_in_the_names_of_envisats_files(bands):
    assert_is_the_table(read(re.sub(r"2002-03-(\d\d)T00:00:00Z", r"200203\1_000000", table()), bands))


@pytest.mark.parametrize(
    ("name", "attributes"),
    [("wavelength", {"units": "micrometers"}), ("band", {"units": "um", "standard_name": "radiation_wavelength"})],
)
def test_bands_are_placed_by_any_wavelength_that_cf_allows(tmp_path, name, attributes):
    times = np.arange("2002-03-01", "2002-03-31", dtype="M8[D]").astype("M8[ns]")
    variables = {"drift": (("Date", "band"), VALUES[:, ::-1]), name: ("band", [1.6, 0.87, 0.66, 0.56], attributes)}
    data = xarray.Dataset(variables, {"Date": times}, {"Version": "1"}).to_netcdf(engine="scipy")
    assert_is_the_table(read(bytes(data), profile_with(tmp_path, (COLUMNS, 'columns = "drift"'))))

"""Rows out of order, dates, and rows of units."""

import gzip
from datetime import UTC, date, datetime, timedelta

import numpy as np
import pytest
import xarray
from hypothesis import given
from hypothesis import strategies as st

from mfactor import InputError
from mfactor.config.keydata.tables import READERS
from mfactor.errors import AmbiguousError, NoColumnNamesError
from mfactor.formats.columns import Column
from mfactor.formats.fields import Fields
from mfactor.formats.optical_constants import read_optical_constants
from mfactor.formats.order import stray_row
from mfactor.formats.readers import read_measurements
from mfactor.formats.solar_activity import read_solar_activity
from mfactor.formats.solar_reference import read_solar_reference
from mfactor.formats.source import Source
from mfactor.formats.spectrum import spectrum_text
from mfactor.formats.table import read_table
from mfactor.formats.times import parse_time
from saved_forms import FORMS
from support import naming, reference_data, refusal


def days_in(*cells):
    table = read_table(Source("t", ",1\n".join(["date", *cells, ""]).encode()), [Column("date", "date")])
    return [date.fromordinal(day) for day in table["date"]]


def test_a_mistyped_wavelength_is_named_by_its_line(profile):
    text = "wavelength_nm,n,k\n" + "".join(f"{343 if nm == 430 else nm},1.6,0.03\n" for nm in range(200, 2500, 5))
    assert refusal(READERS["contaminant"], Source("typo.csv", text.encode()), profile) == (InputError, "typo.csv", 48)


def test_also_in_a_solar_reference_with_prose_above_it():
    lines = gzip.decompress(reference_data("reported/solar_reference_with_prose_header.txt.gz").read_bytes()).split(
        b"\n"
    )
    lines[499] = lines[499].replace(b"27", b"37", 1)
    assert refusal(read_solar_reference, Source("sun", b"\n".join(lines))) == (InputError, "sun", 500)


@pytest.mark.parametrize(
    ("name", "old", "new"),
    [
        ("reported/aluminium_n_then_k.csv", b"\n0.65225,", b"\n0.56225,"),
        ("optics/refractiveindex-info/Al_Rakic.yml", b" 6.5225E-01 ", b" 5.6225E-01 "),
    ],
)
def test_also_in_the_forms_of_refractiveindex_info(name, old, new, profile):
    with naming("t", "n", 0.56225):
        READERS["aluminium"](Source("t", reference_data(name).read_bytes().replace(old, new)), profile)


@pytest.mark.parametrize(
    ("row", "written", "is_read"),
    [(36, 3.6, True), (38, 2.9, True), (11, 1.41, True), (11, 0.55, False), (2, 0.62, False), (8, 10.0, False)],
)
def test_the_sites_own_misprints_are_read_where_they_do_no_harm(row, written, is_read, profile):
    """As in Querry's tables: beyond the instrument's range, or by a row or two where the curve is flat."""
    micrometres = np.arange(2, 42) / 10
    n = 1.5 + 0.002 / micrometres**4
    micrometres[row] = written
    text = "DATA:\n- type: tabulated n\n  data: |\n" + "".join(
        f"   {x} {y}\n" for x, y in zip(micrometres, n, strict=True)
    )
    if is_read:
        assert READERS["oxide"](Source("t", text.encode()), profile).at(np.array([1350.0]))[0] == pytest.approx(
            1.5006, 1e-4
        )
    else:
        with naming(f"row {row + 1}", "n", f"{written:g}"):
            READERS["oxide"](Source("t", text.encode()), profile)


QUERRY = "3.8314 1.685|3.8462 1.684|3.861 1.684|3.8976 1.683|3.8911 1.683|3.9063 1.682|3.9216 1.681|3.937 1.68"
GADRAS = [(0.70021 + n / 2000, 3.702 - n / 1850) for n in range(32)]


@pytest.mark.parametrize(
    "rows",
    [[row.split() for row in QUERRY.split("|")], [*GADRAS[:2], *GADRAS[4:27], *GADRAS[2:4], *GADRAS[27:]]],
    ids=["eight rows of Querry's Al2O3 (CC0)", "two rows moved far, as in Gadras's AlGaAs"],
)
def test_rows_of_the_site_that_are_right_in_their_place_are_put_there(rows):
    text = "DATA:\n- type: tabulated n\n  data: |\n" + "".join(f"   {um} {n}\n" for um, n in rows)
    expected = np.array(sorted((1e3 * float(um), float(n), 0) for um, n in rows))
    assert read_optical_constants(Source("t", text.encode())) == pytest.approx(expected)


def test_the_sites_csv_may_have_thousands_of_rows_of_n_above_its_k():
    rows = [f"{0.2 + n / 1000:.3f}," for n in range(2500)]
    text = "\n".join(["wl,n", *(f"{row}1.5" for row in rows), "", "wl,k", *(f"{row}0.25" for row in rows)])
    found = read_optical_constants(Source("t", text.encode()))
    assert (found.shape, found[-1].tolist()) == ((2500, 3), [2699, 1.5, 0.25])


@given(st.integers(0, 39), st.integers(1, 3), st.integers(-30, 70), st.sampled_from([1, -1]))
def test_rows_moved_past_their_neighbours_are_found(row, length, to, sign):
    values = np.arange(40.0)
    moved = values[row : row + length]
    moved[:] = to + 0.5 + 0.01 * np.arange(moved.size)
    if (np.diff(values) > 0).all():
        assert stray_row(sign * values) is None
    elif not row - length - 2 < to < row + 2 * length + 1 and row > length:
        assert stray_row(sign * values) == row
    else:  # Which of two neighbours is the wrong one cannot be told.
        assert stray_row(sign * values) is not None


def test_other_orders_are_no_mistake(profile):
    by_pixel = profile.nominal_wavelength_nm
    shuffled = np.random.default_rng(1).permutation(by_pixel[:60])
    for values in (by_pixel, by_pixel[::-1], by_pixel[profile.detector_order], shuffled, np.repeat(by_pixel, 2), []):
        assert stray_row(np.array(values)) is None


def test_later_rows_settle_the_order_of_day_and_month():
    days = [date(2003, 1, 1) + timedelta(n) for n in range(400)]
    text = "date,index\n" + "".join(
        f"{day:%d/%m/%Y},{0.16 + 0.002 * np.sin(n / 4):.5f}\n" for n, day in enumerate(days)
    )
    found = read_solar_activity(Source("t", text.encode()), date(2003, 2, 27))
    assert list(found.days) == [day.toordinal() for day in days]
    assert days_in("02/01/2003 10:00", "02/13/2003 10:00") == [date(2003, 2, 1), date(2003, 2, 13)]
    assert refusal(days_in, "02/01/2003", "03/01/2003") == (AmbiguousError, "t", 2)
    assert refusal(days_in, "13/01/2003", "01/14/2003") == (AmbiguousError, "t", 3)


@given(st.datetimes(datetime(1970, 1, 1), datetime(2100, 1, 1), timezones=st.just(UTC)))  # noqa: DTZ001
def test_days_of_the_year_as_strftime_writes_them(time):
    assert parse_time(f"{time:%Y-%jT%H:%M:%S.%fZ}") == parse_time(f"{time:%Y%j %H%M%S.%f}") == time
    assert parse_time(f"{time:%Y-%j}", time_of_day=time.time()) == time


def test_a_spectrum_dated_by_its_day_of_the_year_and_one_day_too_many(simulator, profile):
    head, _, rest = spectrum_text(simulator.measure(profile.state(49), date(2012, 3, 19))).partition("time: 2012-03-19")
    (found,) = read_measurements(Source("t", f"{head}time: 2012-079{rest}".encode()), profile)
    assert found.time == datetime(2012, 3, 19, 17, 40, tzinfo=UTC)
    with naming(2011, 366, kind=ValueError):
        parse_time("2011-366T00:00:00Z")


@pytest.mark.parametrize("row", ['"{:.5f}","{}","{}","{}"', "{:.8E}\t{}\t{}\t{}", "{:.5f},{},{},{},"])
def test_the_composite_without_its_heading_as_a_spreadsheet_saves_it(row):
    text = "\n".join(row.format(2003.6 + day / 365, 8, day, 0.16 + day / 1e4) for day in range(9, 14))
    found = read_solar_activity(Source("t", text.encode()), date(2003, 8, 11))
    assert list(found.days) == [date(2003, 8, day).toordinal() for day in range(9, 14)]


def test_a_reference_without_names_keeps_its_first_row():
    text = "".join(f"{300 + n},{n + 1},\n" for n in range(120)).replace("3", "\N{FULLWIDTH DIGIT THREE}", 1)
    found = read_solar_reference(Source("t", text.encode()))
    assert (found.wavelength_nm[0], found.irradiance.tolist()) == (300, list(range(1, 121)))


@pytest.mark.parametrize("year", ["{0.year}.0", "{1:.1f}", "{1:.5f}"])
def test_the_year_of_the_mg_ii_composite(year):
    days = [date(2002, 6, 1) + timedelta(n) for n in range(600)]
    rows = (
        f"{year.format(day, day.year + (day.timetuple().tm_yday - 0.5) / 365)} {day:%m %d} {0.16 + n * 1e-5:.5f} 1\n"
        for n, day in enumerate(days)
    )
    found = read_solar_activity(Source("t", "".join(rows).encode()), days[300])
    assert list(found.days) == [day.toordinal() for day in days]


@pytest.mark.parametrize("dash", ["-", "--", "\N{EN DASH}", "[-]"])
@pytest.mark.parametrize(
    ("name", "heading", "units", "rows"),
    [
        ("bad_pixels", "pixel", "-", "7\n9\n"),
        ("events", "first_orbit,last_orbit,kind", "-,-,-", "5,9,recovery\n"),
        ("events", "first_orbit,last_orbit,kind", "orbit,orbit,-", "5,9,recovery\n"),
        ("events", "first_orbit,last_orbit,kind", "-,-,", "5,9,recovery\n"),
        ("contaminant", "wavelength_nm,n,k", "-,,-", "200,1.5,0.1\n2500,1.5,0\n"),
        ("polarisation", "wavelength mu2 mu3 mu4", "nm - - -", "200 0.1 0 0\n2500 0 0 0\n"),
        ("solar_activity", "date,index", "-,-", "2003-02-26,0.16\n2003-08-11,0.17\n"),
    ],
)
def test_a_row_of_units_with_dashes(profile, name, heading, units, rows, dash):
    with_units, without = (
        READERS[name](Source("t", f"{heading}\n{row}{rows}".encode()), profile)
        for row in (units.replace("-", dash) + "\n", "")
    )
    np.testing.assert_equal(*(getattr(table, "__dict__", table) for table in (with_units, without)))


def test_a_broken_first_row_is_no_row_of_units(profile):
    source = Source("t", b"first_orbit,last_orbit,kind\n-,-,recovery\n5,9,recovery\n")
    assert refusal(READERS["events"], source, profile) == (InputError, "t", 2)


@pytest.mark.parametrize(
    "text",
    [
        "n,wl\n1.5,0.2\n1.25,2.5\n\nk,wl\n0.5,0.2\n0.25,2.5\n",
        "wl;n;Remarks\n0,2;1,5;ok\n2,5;1,25;ok\n\nwl;k;ok\n0,2;0,5;ok\n2,5;0,25;ok\n",
        "```csv\nwavelength_nm,n,k\n\uff12\uff10\uff10,1.5,0.5\n2500,1.25,0.25\n```",
        "DATA:\n\t- type:\xa0tabulated nk\n\t  data: |\n\t\t\t0.2 1.5 0.5\n\t\t\t2.5 1.25 0.25\n",
    ],
)
def test_an_index_that_was_rearranged_or_pasted(text, profile):
    curve = READERS["oxide"](Source("t", text.encode()), profile)
    assert (curve.wavelength_nm.tolist(), curve.values.tolist()) == ([200, 2500], [[1.5, 1.25], [0.5, 0.25]])


@pytest.mark.parametrize(
    ("name", "text", "kind", "line"),
    [
        ("oxide", "wl,n,kappa\n0.2,1.5,0.5\n2.5,1.25,0.25\n", NoColumnNamesError, None),
        ("oxide", "wl;n;k\n200;1,5;0\n1.000;1,5;0\n2.500;1,5;0\n", AmbiguousError, 3),
        ("solar_activity", "date,index\n37803,0.16\n", AmbiguousError, 2),
        ("events", "first_day,last_day,kind\n03/04/2005,05/04/2005,recovery\n", AmbiguousError, 2),
    ],
)
def test_what_could_mean_two_things_is_refused(name, text, kind, line, profile):
    assert refusal(READERS[name], Source("t", text.encode()), profile) == (kind, "t", line)


@pytest.mark.parametrize("row", ["2124,2.175,recovery,", "2124,,unavailable,inf", "2124,,unavailable,49.5"])
def test_an_events_last_orbit_and_state_are_whole_or_empty(row, profile):
    source = Source("t", f"first_orbit,last_orbit,kind,state\n{row}\n".encode())
    assert refusal(READERS["events"], source, profile) == (InputError, "t", 2)


@pytest.mark.parametrize("form", sorted(FORMS.keys() - {"gzip", "Fortran exponents"}))
def test_events_are_read_however_they_were_saved(form, profile):
    text = (
        "first_day,last_day,kind,state\n2005-05-09,2005-05-09,source_change,62\n2008-01-20,2008-02-03,unavailable,61\n"
    )
    found = READERS["events"](Source("t", FORMS[form](text)), profile)
    assert [(event.first_day, event.last_day, event.kind, event.state) for event in found] == [
        (date(2005, 5, 9), date.max, "source_change", 62),
        (date(2008, 1, 20), date(2008, 2, 3), "unavailable", 61),
    ]


def test_a_solar_reference_as_netcdf_has_the_unit_that_it_states():
    nm = np.linspace(202, 230, 200)
    variables = {
        "irradiance": ("wavelength", np.ones(200)),
        "wavelength": ("wavelength", 10 * nm, {"units": "Angstrom"}),
    }
    data = bytes(xarray.Dataset(variables).to_netcdf(engine="scipy"))
    assert np.allclose(read_solar_reference(Source("sun", data)).wavelength_nm, nm, rtol=1e-12)


@pytest.mark.parametrize(
    "line", ["# esm_angle 12.7", "# ESM angle  12,7", "# esm_angle (deg) 12.7", "# esm_angle 12.7 deg"]
)
def test_an_angle_whose_colon_was_forgotten_counts(line):
    lines = ["# State 49 of 19 March", "# Stage 2", "# state: 49", line]
    fields = Fields(Source("t", b""), lines, ["state", "esm_angle"])
    assert (fields.integer("state"), fields.number("esm_angle")) == (49, 12.7)

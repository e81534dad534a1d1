"""A series as the CF conventions let people write it, and the files that were reported."""

import sys
from concurrent.futures import ThreadPoolExecutor
from dataclasses import replace
from datetime import UTC, datetime, timedelta

import netCDF4
import numpy as np
import pytest
from cf_units import Unit

import oversized
from mfactor import InputError
from mfactor.config.profiles import load_profile
from mfactor.formats.readers import read_measurements
from mfactor.formats.series.layout import counted_times
from mfactor.formats.source import Source, read_source
from mfactor.science.instrument.profile import Profile
from mfactor_ingest.intake import Intake
from support import ROOT, naming, open_workspace, reference_data, refusal

PROFILE = ROOT / "examples/aatsr/profile.toml"
VALUES = 1 + np.arange(24).reshape(6, 4) / 1000


def reported(name, profile="profile.toml"):
    folder = reference_data("reported/series")
    rows = read_measurements(read_source(folder / name), load_profile(folder / profile, Profile))
    return {(row.state, row.time): np.where(row.has_value, row.signal, np.nan) for row in rows}


@pytest.mark.parametrize(
    ("name", "missing"),
    [
        ("packed_with_unwritten_cell.nc", 1),
        ("flag_outside_valid_range.nc", 3),
        ("float32_fill.nc", 1),
        ("days_since_year_1.nc", 0),
        ("epoch_1_1_1.nc", 0),
        ("epoch_with_short_seconds.nc", 0),
        ("epoch_bare_hour.nc", 0),
        ("secs_since.nc", 0),
        ("cdf5.nc", 0),
        ("zstd.nc", 0),
        ("bands_reversed.csv", 0),
    ],
)
def test_a_reported_file_gives_the_plain_rows(name, missing):
    plain, found = reported("plain.nc"), reported(name)
    assert (list(found), len(found), min(found)) == (list(plain), 67, (1, datetime(2021, 1, 4, 12, tzinfo=UTC)))
    difference = np.subtract(list(found.values()), list(plain.values()))
    assert np.isnan(difference).sum() == missing
    assert np.nanmax(np.abs(difference)) < 1.3e-5  # Half a step of the coarsest packing.


def test_a_first_row_of_ones_is_data():
    plain, found = reported("plain.nc"), reported("first_row_of_ones.csv", "first_row_of_ones.toml")
    assert list(found) == list(plain)
    assert all(np.allclose(found[s, t], plain[s, t] / plain[s, min(plain)[1]], atol=1e-5) for s, t in plain)


def test_the_reported_flag_leaves_three_rows_out_and_says_so(tmp_path):
    folder, plain = reference_data("reported/series"), list(reported("plain.nc"))
    assert set(plain) - set(reported("quality_flag.nc")) == set([key for key in plain if key[0] == 1][-3:])
    intake = Intake(open_workspace(tmp_path, folder / "mfactor.toml"), None)
    taken = intake.accept(reading := intake.read(folder / "quality_flag.nc"))
    assert (len(taken.entries), reading.refusal, taken.notices) == (64, None, [])
    assert "15 as 'bad_pointing'" in taken.left_out[0]


@pytest.mark.parametrize(
    "units",
    [
        "seconds since 1992-10-8 15:15:42 -6:00", "seconds since 1992-10-8 15:15:42 +0530", "hours since 2021-01-01 06",
        "hours since 2021-01-01T06Z", "days since 2021-01-01  06:00", "days since 2021-01-01 00:00:00  -06:00",
        "s since 2021-01-01 00:00:00 0:00", "d since 2021-1-1 0:0:0 UTC", "days since 20210101", "min since 2021-01-01",
        "nanoseconds since 2021-01-01", "hours since 2021-01-01 06 UTC", "days since 1-1-1", "days since 1582-10-04",
    ],
)  # fmt: skip
def test_times_agree_with_udunits(units):
    count = Unit("seconds since 2021-03-01").convert(86.0, Unit(units))
    assert counted_times(units)(count) == datetime(2021, 3, 1, tzinfo=UTC) + timedelta(seconds=86)


@pytest.mark.parametrize(
    "units",
    ["months since 2021-01-01", "days since 01-03-2002", "days since 2021-01-01 00:00 IST", "days", "days since x"],
)
def test_units_that_could_mean_two_things_or_nothing_are_refused(units):
    with naming(repr(units), kind=ValueError):
        counted_times(units)


@pytest.fixture
def file(tmp_path):
    """Open for more to be written. The values are one variable, by band and time."""
    return new_file(tmp_path / "t.nc")


def new_file(path, form="NETCDF4"):
    file = netCDF4.Dataset(path, "w", format=form)
    file.Version = "1"
    file.createDimension("t", 6)
    file.createDimension("band", 4)
    add(file, "Date", ("t",), np.arange(6.0), units="days since 2002-03-01")
    add(file, "drift", ("band", "t"), VALUES.T)
    return file


def add(file, name, dimensions, values, **attributes):
    variable = file.createVariable(name, np.asarray(values).dtype, dimensions)
    variable[...] = values
    variable.setncatts(attributes)


def profile_for(**changes):
    profile = load_profile(PROFILE, Profile)
    return replace(profile, series=(replace(profile.series[0], columns="drift", values="signal", **changes),))


def read(file, tmp_path, **changes):
    file.close()
    return read_measurements(read_source(tmp_path / "t.nc", "t"), profile_for(**changes))


@pytest.mark.parametrize(
    ("dimensions", "codes", "attributes", "missing"),
    [
        (("band",), [1, 1, 4, 1], {"flag_values": [1, 4], "flag_meanings": "pass fail"}, np.s_[:, 2]),
        (("t", "band"), np.eye(6, 4, 3, int), {"flag_values": [0, 1], "flag_meanings": "good not_good"}, np.s_[0, 3]),
        (("band", "t"), 6 * np.eye(4, 6, 5, int), {"flag_masks": [2, 4], "flag_meanings": "moon hot"}, np.s_[5, 0]),
        (("band",), [2, 0, 2, 4], {"flag_masks": [2, 4], "flag_meanings": "moon hot"}, np.s_[:, 3]),
        (
            ("band",),
            [1, 2, 1, 1],
            {"flag_masks": [3, 3], "flag_values": [1, 2], "flag_meanings": "nominal standby"},
            np.s_[:, 1],
        ),
        (("t",), [0] * 6, {"standard_name": "quality_flag"}, np.s_[:0]),
        (("t",), [3] * 6, {"standard_name": "number_of_observations"}, np.s_[:0]),
    ],
)
def test_flags_by_value_and_by_bit_on_any_axes(file, tmp_path, dimensions, codes, attributes, missing):
    add(file, "flag", dimensions, codes, **attributes)
    file["drift"].ancillary_variables = "absent flag"
    rows, expected = read(file, tmp_path, usable_flags=("moon",)), VALUES.copy()
    expected[missing] = np.nan
    assert np.array_equal([row.signal for row in rows], expected, equal_nan=True)
    assert bool(rows[0].table.left_out) == np.isnan(expected).any()


@pytest.mark.parametrize(
    ("attributes", "values"),
    [
        ({"standard_name": "quality_flag"}, ["'flag'", "flag_meanings"]),
        ({"flag_values": [0, 2], "flag_meanings": "good bad"}, ["'flag'", "flag_meanings"]),
        ({"flag_values": [0, 1], "flag_meanings": "day night"}, ["'night'", "usable_flags"]),
    ],
)
def test_a_flag_that_cannot_be_understood_is_never_passed_over(file, tmp_path, attributes, values):
    add(file, "flag", ("t",), [0, 1, 0, 0, 0, 0], **attributes)
    file["drift"].ancillary_variables = "flag"
    with naming(*values):
        read(file, tmp_path)


@pytest.mark.filterwarnings("ignore::UserWarning")
@pytest.mark.parametrize("attribute", ["scale_factor", "missing_value", "valid_max"])
def test_nor_is_a_mask_or_scale_that_cannot_be_applied(file, tmp_path, attribute):
    file["drift"].setncattr(attribute, "one")
    with naming("t", "'drift'", "attribute"):
        read(file, tmp_path)


def test_bands_in_any_order_times_as_text_and_radians(file, tmp_path):
    add(file, "wavelength", ("band",), [0.87, 0.56, 1.6, 0.66], units="um")
    file.createDimension("letter", 10)
    add(file, "day", ("t", "letter"), [np.array(list(f"2002-04-0{n + 1}"), "S1") for n in range(6)])
    add(file, "tilt", ("t",), np.ones(6), units="radian")
    rows = read(file, tmp_path, time="day")
    assert np.array_equal([row.signal for row in rows], VALUES[:, [1, 3, 0, 2]])
    assert [(row.time.month, row.time.day) for row in rows] == [(4, day) for day in range(1, 7)]
    with naming("'tilt'", "radians"):
        read_measurements(read_source(tmp_path / "t.nc"), profile_for(angles={"tilt": "tilt"}))


def test_a_missing_or_absurd_time_costs_its_row_alone(file, tmp_path):
    file["Date"][1:3] = np.ma.array([0, 1e30], mask=[True, False])
    assert [isinstance(row, InputError) for row in read(file, tmp_path)] == [False] * 4 + [True] * 2


@pytest.mark.parametrize("form", ["NETCDF3_CLASSIC", "NETCDF3_64BIT_DATA", "NETCDF4"])
def test_a_small_file_is_read_in_many_threads_and_a_cut_one_never(tmp_path, form):
    new_file(tmp_path / "t.nc", form).close()
    data, profile = (tmp_path / "t.nc").read_bytes(), profile_for()
    with ThreadPoolExecutor(4) as threads:
        for rows in threads.map(lambda _: read_measurements(Source("t", data), profile), range(20)):
            assert np.array_equal([row.signal for row in rows], VALUES)
    for size in np.linspace(8, len(data) - 1, 40, dtype=int):
        assert refusal(read_measurements, Source("t", data[:size]), profile)[1] == "t"


@pytest.mark.skipif(sys.platform != "linux", reason="reads /proc")
def test_sizes_are_refused_as_declared_in_little_memory(tmp_path):
    found, peak_mb = oversized.read_under_a_cap(oversized.write_files(tmp_path))
    assert [outcome for outcome, _ in found] == [6, "TooLargeError", "InputError", *["TooLargeError"] * 3]
    assert peak_mb < 300

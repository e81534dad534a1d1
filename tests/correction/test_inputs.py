"""Times, wavelengths and files as processors have them, with one day's file of the example instrument."""

import netCDF4
import numpy as np
import pytest
import xarray as xr

from mfactor import Correction, Corrections
from mfactor.formats.source import read_source
from support import ROOT, mfactor_json, refused

FILE = ROOT / "tests/fixtures/one-mirror-1.1.0.nc.xz"
TIMES = np.array(["2020-02-01T06", "2020-02-01T18"], "M8[us]")


@pytest.fixture(scope="module")
def folder(tmp_path_factory):
    folder = tmp_path_factory.mktemp("published")
    (folder / "one_mirror_20200203_000000_20200201_000000_20200203_000000.nc").write_bytes(read_source(FILE).data)
    return folder


@pytest.fixture(scope="module")
def corrections(folder):
    return Corrections.open(folder)


@pytest.fixture(scope="module")
def day():
    return Correction.read(FILE)


@pytest.fixture
def level1(day):
    radiance = ("time", "pixel"), np.full((2, day.wavelength_nm.size), 2.0)
    return xr.Dataset({"radiance": radiance, "scan_angle": ("time", [30.0, 60.0])}, {"time": TIMES})


@pytest.mark.parametrize("calendar", ["standard", "proleptic_gregorian", None])
def test_times_as_netcdf4_and_h5py_give_them(corrections, level1, calendar):
    times = netCDF4.num2date([6, 18], "hours since 2020-02-01", calendar) if calendar else TIMES.astype("S")
    values, _, _ = corrections.apply_arrays(level1.radiance.values, "earth", time=times, scan_angle=[30, 60])
    assert np.array_equal(values, corrections.apply(level1, "earth").radiance)


def test_times_that_name_no_one_instant_are_refused(corrections, level1):
    with refused("shape", 2):
        corrections.at(TIMES)
    masked = np.ma.masked_array(TIMES, [False, True])
    with refused("missing_values", 1, 2):
        corrections.apply_arrays(level1.radiance.values, "earth", time=masked, scan_angle=30)


def test_shapes_that_do_not_fit_are_named(corrections, day, level1):
    with refused("shape", "q", (2,)):
        day.factor("earth", scan_angle=30, q=[0.1, 0.2])
    with refused("other_wavelengths"):
        corrections.apply_arrays(level1.radiance.values, "earth", time=TIMES, scan_angle=30, wavelength_nm=[[1], [2]])
    assert day.factor("earth", scan_angle=[]).shape == (0, day.wavelength_nm.size)


def test_a_masked_polarisation_gives_no_factor(day):
    q = np.ma.masked_array(np.zeros(size := day.wavelength_nm.size), np.arange(size) == 5)
    assert np.flatnonzero(np.isnan(day.factor("earth", scan_angle=30, q=q))).tolist() == [5]


@pytest.mark.parametrize(
    ("name", "unit", "unit_nm"),
    [("wavelength", "micrometers", 1e3), ("Wavelength", "Angstrom", 0.1), ("wavelengths", "m", 1e9), ("wl", "", 1)],
)
def test_wavelengths_by_other_names_and_units_are_checked(corrections, day, level1, name, unit, unit_nm):
    given = day.wavelength_nm / unit_nm
    corrections.apply(level1.assign({name: ("pixel", given, {"units": unit})}), "earth")
    with refused("other_wavelengths"):
        corrections.apply(level1.assign({name: ("pixel", given[::-1], {"units": unit})}), "earth")


def test_the_command_passes_over_what_it_does_not_need(corrections, folder, level1, tmp_path):
    others = {
        "mission_day": ("time", [120.25, 120.75], {"units": "days since launch"}),
        "processor": "version 1",
        "orbit": 7,
        "mode": ("time", np.array([b"earth", b"sun"])),
    }
    level1.assign(others).to_netcdf(tmp_path / "orbit.nc", unlimited_dims=["time"])
    mfactor_json(
        "apply", tmp_path / "orbit.nc", "--corrections", folder, "--path", "earth", "--out", tmp_path / "out.nc"
    )
    with xr.open_dataset(tmp_path / "out.nc", decode_times=False) as copy:
        assert np.array_equal(copy.radiance, corrections.apply(level1, "earth").radiance)
        assert (copy.mission_day.units, copy.processor, copy.orbit) == ("days since launch", "version 1", 7)
        assert copy["mode"].values.tolist() == [b"earth", b"sun"]


@pytest.mark.parametrize("chunks", [None, {}])
@pytest.mark.parametrize(
    ("kind", "stored", "attributes"),
    [
        ("u2", [0, 1, 65532, 65533], {"valid_range": [1, 65532], "scale_factor": np.float32(0.1)}),
        ("i2", [0, 1, -4, -3], {"valid_range": np.array([1, -4], "i2"), "_Unsigned": "true", "add_offset": 7.0}),
        ("f4", [-999, 0.1, 0.7, 9e9], {"valid_min": np.float32(0.1), "valid_max": np.float32(0.7)}),
    ],
)
def test_values_outside_the_valid_range_are_missing(corrections, level1, tmp_path, kind, stored, attributes, chunks):
    level1["radiance"] = level1.radiance.dims, np.resize(np.array(stored, kind), level1.radiance.shape), attributes
    level1.to_netcdf(file := tmp_path / "level1.nc")
    with xr.open_dataset(file, chunks=chunks) as read, netCDF4.Dataset(file) as independent:
        missing = np.isnan(corrections.apply(read, "earth").radiance.values)
        assert np.array_equal(missing, independent["radiance"][:].mask)
        assert missing[0, :4].tolist() == [True, False, False, True]

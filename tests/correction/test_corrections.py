"""`Corrections` and `mfactor apply`, as a processor uses them."""

import hashlib
import os
import pickle
import shutil
import tracemalloc
from dataclasses import replace
from datetime import UTC, date, datetime, timedelta, timezone
from functools import cache

import dask
import netCDF4
import numpy as np
import pytest
import xarray as xr
from hypothesis import given
from hypothesis import strategies as st

from mfactor import Correction, Corrections
from mfactor.archive.report import read_report
from mfactor.correction.folder import Folder
from mfactor.correction.model import DayModel, read_day
from mfactor.correction.spectra import PathCorrector, Rows
from mfactor.errors import MissingInputError
from mfactor.formats.correction_file import read_correction_file
from mfactor.formats.source import read_source
from mfactor.optics import Layer
from support import ROOT, mfactor_json, mfactor_refuses, naming, refused

START, PIXELS = np.datetime64("2012-03-19T12:00", "ns"), 8192
HOUR = np.timedelta64(1, "h")


@pytest.fixture(scope="module")
def corrections(calm_home):
    return Corrections.open(calm_home / "published")


@pytest.fixture
def published(calm_home, tmp_path):
    """A copy whose files are links, and must be removed before they are changed."""
    return shutil.copytree(calm_home / "published", tmp_path / "published", copy_function=os.link)


def level1(count=12, hours=12, **more):
    random = np.random.default_rng(1)
    variables = {
        "radiance": (("time", "pixel"), random.uniform(-1, 2, (count, PIXELS)), {"units": "W m-2 sr-1"}),
        "esm_angle": ("time", np.linspace(29, 61, count)),
    }
    return xr.Dataset(variables | more, {"time": START + np.arange(count) * np.timedelta64(hours * 3600 // count, "s")})


def exact(corrections, dataset, path):
    spectra = (dataset.isel(time=number) for number in range(dataset.sizes["time"]))
    return np.array(
        [
            one.radiance.values
            * corrections.at(one.time.values).factor(path, **{k: v.values for k, v in one.items() if k != "radiance"})
            for one in spectra
        ]
    )


def rewrite(published, name, **label):
    """As another configuration would have delivered it."""
    old = (published / name).read_bytes()
    file = read_correction_file(read_source(published / name))
    (published / name).unlink()
    (published / name).write_bytes(new := replace(file, label=replace(file.label, **label)).to_bytes())
    sums = (published / "MD5SUMS").read_text().replace(hashlib.md5(old).hexdigest(), hashlib.md5(new).hexdigest())
    (published / "MD5SUMS").unlink()
    (published / "MD5SUMS").write_text(sums)


LIMB = {"esm_angle": ("time", np.linspace(12, 13.4, 12)), "asm_angle": ("time", np.linspace(55, 25, 12))}


@pytest.mark.parametrize(
    ("path", "hours", "more"),
    [
        ("nadir", 12, {}),
        ("nadir", 12, {"q": ("time", np.linspace(-1, 1, 12))}),
        ("limb", 3, LIMB | {"q": 0.4, "u": ("pixel", np.linspace(-0.9, 0.9, PIXELS))}),
        ("limb", 12, LIMB),
        ("calibration", 3, {"esm_angle": 11.25, "asm_angle": ("time", np.linspace(24, 36, 12))}),
    ],
)
def test_it_is_the_exact_factor_of_each_times_file(corrections, path, hours, more):
    dataset = level1(hours=hours, **more)
    before, found = dataset.copy(deep=True), corrections.apply(dataset, path)
    assert np.abs(found.radiance.values / exact(corrections, dataset, path) - 1).max() < 1e-5
    xr.testing.assert_identical(dataset, before)
    last = {name: found[name].values.ravel()[-1] for name in found if name.endswith("_angle")}
    stated = corrections.at(found.time.values[-1]).uncertainty(path, **last) * np.abs(found.radiance.values[-1])
    assert np.allclose(found.radiance_correction_uncertainty[-1], stated, rtol=1e-5) and stated[1400] > 0


def test_what_it_says_agrees_with_the_files_and_the_report(corrections, calm_home, calm_delivery):
    found, report = corrections.apply(level1(), "nadir"), read_report(calm_delivery)
    sunday, monday = (day.path("nc") for day in report.days[5:7])
    assert found.radiance_correction_file.values.tolist() == [sunday] * 8 + [monday] * 4
    assert found.radiance.correction_files == f"{sunday} {monday}"
    with xr.open_dataset(calm_home / "published" / monday) as file:
        sigma = file.correction_absolute_uncertainty.sel(incidence=61) * np.abs(level1().radiance[-1])
        assert np.allclose(found.radiance_correction_uncertainty[-1], sigma, rtol=1e-5)
        assert np.array_equal(found.radiance[:, file.blind.values > 0], level1().radiance[:, file.blind.values > 0])
        assert (file.reference_day, file.day, file.delivery) == ("2003-08-11", "2012-03-19", report.name)
        assert file.validity == f"{file.time_coverage_start}/{file.time_coverage_end}"
    with xr.open_dataset(calm_delivery / report.days[-1].path("nc")) as file:
        assert (file.source_nadir, found.radiance.reference_day) == ("predicted", "2003-08-11")
    one = corrections.at(datetime(2012, 3, 19, 15, 30, tzinfo=timezone(timedelta(hours=-5))))
    assert (one.validity[1], one.reference_day) == (report.own_day.validity_stop, date(2003, 8, 11))


def test_any_layout_gives_the_same(corrections):
    dataset = level1()
    plain = corrections.apply(dataset, "nadir").radiance
    shuffled = dataset.isel(time=np.random.default_rng(1).permutation(12)).transpose()
    xr.testing.assert_allclose(corrections.apply(shuffled, "nadir").radiance.sortby("time"), plain.T, rtol=1e-6)
    xr.testing.assert_allclose(corrections.apply(dataset.isel(time=9), "nadir").radiance, plain[9], rtol=1e-6)
    assert corrections.apply(dataset.isel(time=[]), "nadir").radiance.shape == (0, PIXELS)
    swath = xr.Dataset(
        {"signal": (("scan", "pixel", "time"), np.ones((2, PIXELS, 12), "i2")), "esm_angle": ("scan", [29, 61])},
        {"time": dataset.time},
    )
    found = corrections.apply(swath, "nadir", "signal").signal
    assert (found.dims, found.dtype) == (swath.signal.dims, np.float32)
    assert np.allclose([found[0, :, 0], found[1, :, -1]], (plain / dataset.radiance)[[0, -1]], rtol=1e-6)
    masked = np.ma.masked_less(dataset.radiance.values, 0)
    times = [str(time)[:19] + "Z" for time in dataset.time.values]
    values, _, files = corrections.apply_arrays(masked, "nadir", time=times, esm_angle=dataset.esm_angle.values)
    assert np.array_equal(values.mask, masked.mask) and np.ma.allclose(values, plain.values) and len(files) == 2


def test_dask_arrays_stay_lazy_and_other_processes_can_have_it(corrections):
    dataset = level1(q=("time", np.linspace(0, 0.5, 12)))

    def refuse(*_, **__):
        raise AssertionError("computed")

    with dask.config.set(scheduler=refuse):
        lazy = pickle.loads(pickle.dumps(corrections)).apply(dataset.chunk(time=5, pixel=3000), "nadir")
    assert lazy.radiance.chunks == lazy.radiance_correction_uncertainty.chunks == ((5, 5, 2), (PIXELS,))
    xr.testing.assert_allclose(lazy.compute(), corrections.apply(dataset, "nadir"), rtol=1e-6)
    with refused("radians", "esm_angle"):
        corrections.apply(dataset.assign(esm_angle=np.radians(dataset.esm_angle)).chunk(time=5), "nadir").compute()


def test_memory_beyond_input_and_output_does_not_grow(corrections):
    def extra_mb(count):
        dataset = level1(count, 6, q=("time", np.zeros(count))).transpose()
        tracemalloc.start()
        found = corrections.apply(dataset, "nadir")
        peak = tracemalloc.get_traced_memory()[1]
        tracemalloc.stop()
        return (peak - found.radiance.nbytes - found.radiance_correction_uncertainty.nbytes) / 1e6

    extra_mb(12)
    assert extra_mb(360) < extra_mb(36) + 0.5


@pytest.mark.parametrize(
    ("spoil", "code", "values"),
    [
        (lambda d: d.assign_coords(time=d.time - 160 * HOUR), "uncovered", ["2012-03-13T19:23:00Z"]),
        (lambda d: d.assign_coords(time=d.time + 1000 * HOUR), "uncovered", ["2012-04-23T18:06:05Z"]),
        (lambda d: d.assign_coords(time=d.time.where(d.time > START)), "missing_values", ["time", 1, 12]),
        (lambda d: d.assign_coords(time=np.arange(12.0)), "bare_time", []),
        (lambda d: d.drop_vars("time"), "no_variable", ["'time'", "radiance"]),
        (lambda d: d.drop_vars("esm_angle"), "no_variable", ["'esm_angle'", "radiance"]),
        (lambda d: d.assign(esm_angle=d.esm_angle + 0.5), "outside_scan", ["esm_angle", 61.5, 29, 61]),
        (lambda d: d.assign(esm_angle=np.radians(d.esm_angle)), "radians", ["esm_angle"]),
        (lambda d: d.assign(esm_angle=d.esm_angle.where(d.time > START)), "missing_values", ["esm_angle", 1, 12]),
        (lambda d: d.isel(pixel=slice(4096)), None, ["4,096", "8,192"]),
        (lambda d: d.assign_coords(pixel=np.arange(PIXELS)[::-1]), "pixel_order", ["pixel"]),
        (lambda d: d.assign(q=0.8, u=0.8), "polarisation", []),
        (lambda d: d.assign(q=("state", [0.1, 0.2])), None, ["q", "state", "radiance"]),
        (lambda d: d.assign(radiance=d.radiance.assign_attrs(scale_factor=2)), None, ["radiance", "scale_factor"]),
    ],
)
def test_bad_input_is_named(corrections, spoil, code, values):
    with refused(code, *values):
        corrections.apply(spoil(level1()), "nadir")


def test_the_wavelengths_and_the_other_guards(corrections):
    own_nm, dataset = corrections.at(START).wavelength_nm, level1()
    done = corrections.apply(dataset.assign(wavelength=("pixel", (own_nm + 0.02) / 1e3, {"units": "um"})), "nadir")
    one_row_off = np.tile(own_nm, (12, 1)) + 0.3 * (np.arange(12) == 11)[:, None]
    for wrong in (("pixel", np.roll(own_nm, 1)), ("pixel", own_nm[::-1]), (("time", "pixel"), one_row_off)):
        with refused("other_wavelengths"):
            corrections.apply(dataset.assign(wavelength=wrong), "nadir")
    with refused("corrected", "radiance"):
        corrections.apply(done, "nadir")
    with naming("'Nadir'", "nadir", "limb"):
        corrections.apply(dataset, "Nadir")
    with refused("other_angles", "limb", "asm_angle"):
        corrections.apply_arrays(own_nm, "limb", time=START, esm_angle=12.7)
    with refused("radians", "esm_angle", 0.22):
        corrections.apply_arrays(own_nm, "limb", time=START, esm_angle=0.22, asm_angle=30)
    with naming("q", (2,), (PIXELS,)):
        corrections.apply_arrays(own_nm, "nadir", time=START, esm_angle=30, q=[0, 0])
    with naming("03/04/2012", "ISO 8601"):
        corrections.at("03/04/2012")
    with refused("radians", "esm_angle"):
        corrections.at(START).factor("nadir", np.radians(45))


@pytest.mark.parametrize("field", ["reference_day", "scaling_day"])
def test_files_of_two_scales_are_refused_within_a_call_and_across_calls(published, calm_delivery, field):
    rewrite(published, read_report(calm_delivery).own_day.path("nc"), **{field: date(2002, 8, 2)})
    with refused("other_scale", field, "2003-08-11", "2002-08-02"):
        Corrections.open(published).apply(level1(), "nadir")
    corrections = Corrections.open(published)
    corrections.at(START)
    with refused("other_scale", field):
        corrections.at(START + 11 * HOUR)


def test_only_whole_files_of_a_published_delivery_serve(published, calm_delivery, tmp_path):
    report = read_report(calm_delivery)
    sunday = published / report.days[5].path("nc")
    stranger = sunday.with_name(sunday.name.replace(f"{report.processing_time:%Y}", "2099", 1))
    stranger.write_bytes(b"withdrawn, or still being copied")
    assert Corrections.open(published / "nc").apply_arrays(
        np.ones(PIXELS), "nadir", time=START, esm_angle=30
    ).files == (report.days[5].path("nc"),)
    data = bytearray(sunday.read_bytes())
    data[len(data) // 2] ^= 1
    sunday.unlink()
    with naming(sunday.name, kind=MissingInputError):
        Corrections.open(published).at(START)
    sunday.write_bytes(data)
    with refused("changed_file", "MD5SUMS"):
        Corrections.open(published).at(START)
    assert Corrections.open(calm_delivery).at(START).validity[0].date() == date(2012, 3, 18)
    (published / "delivery.json").write_text('{"status": "held"}')
    with naming(published, "held"):
        Corrections.open(published)
    with refused("no_files", tmp_path):
        Corrections.open(tmp_path)
    with refused(None, tmp_path / "typo", kind=MissingInputError):
        Corrections.open(tmp_path / "typo")


@given(st.lists(st.tuples(st.integers(0, 9), st.integers(1, 6), st.integers(0, 3)), min_size=1, max_size=8), st.data())
def test_the_newest_of_the_valid_files_that_start_last_serves(tmp_path_factory, files, data):
    folder, zero = tmp_path_factory.mktemp("names"), datetime(2020, 1, 1, tzinfo=UTC)
    names = {
        (start, made, start + days): "_".join(
            f"{zero + timedelta(n):%Y%m%d_%H%M%S}" for n in (made, start, start + days)
        )
        for start, days, made in files
    }
    for name in names.values():
        (folder / f"my_radiometer_{name}.nc").touch()
    day, opened = data.draw(st.integers(-2, 32)) / 2, Folder(folder)
    time = np.array(np.datetime64("2020-01-01", "us") + int(24 * day) * HOUR)
    if valid := [key for key in names if key[0] <= day < key[2]]:
        assert opened.files[opened.select(time)].name == f"my_radiometer_{names[max(valid)]}.nc"
    else:
        with refused("uncovered"):
            opened.select(time)


def test_version_8_finds_its_table_and_refuses_another(published, corrections, calm_delivery, simulated, tmp_path):
    report = read_report(calm_delivery)
    file, table = published / report.days[5].path("v8"), published / report.tables[0].file
    given = Correction.read(file, polarisation=simulated / "polarisation.csv").factor("nadir", 61)
    assert np.array_equal(Correction.read(file).factor("nadir", 61), given)
    shutil.rmtree(published / "nc")
    found = Corrections.open(published).apply(level1().isel(time=[0]).assign(esm_angle=61), "nadir")
    assert np.allclose(found.radiance, level1().radiance[0] * given, rtol=1e-5, atol=0)
    assert np.isnan(found.radiance_correction_uncertainty[0, 1400])

    (other := tmp_path / "other.csv").write_text("wavelength_nm,mu2,mu3,mu4\n200,0.1,0,0\n2500,0.1,0,0\n")
    for wrong in (None, other):
        with refused("other_table", table.name):
            Correction.read(file, polarisation=wrong)
    (tmp_path / "alone").mkdir()
    alone = shutil.copy(file, tmp_path / "alone")
    with refused("no_table", table.name):
        Correction.read(alone)
    shutil.copy(table, tmp_path / "alone")
    assert np.array_equal(Correction.read(alone).factor("nadir", 61), given)
    (tmp_path / "alone" / table.name).write_text(
        table.read_text().replace(f"{report.processing_time:%Y%m%d}_", "2000_")
    )
    with refused("other_delivery", table.name):
        Correction.read(alone)
    table.unlink()
    shutil.copy(other, table)
    with refused("changed_file", "MD5SUMS"):
        Correction.read(file)


@given(st.floats(0, 600), st.floats(0.97, 1.03), st.floats(0.97, 1.03), st.floats(-0.7, 0.7), st.floats(-0.7, 0.7))
def test_the_series_holds_for_thick_films_and_a_detector_that_is_not_linear(nm, then, now, q, u):
    day = _few_pixels()
    file = replace(day.file, thickness_nm=np.array([nm, 1.0]), tables={})
    day = replace(
        day, file=file, optics=replace(day.optics, linearity=now), reference_optics=replace(day.optics, linearity=then)
    )
    angles, size = {"scan_angle": np.linspace(20, 70, 23)}, day.blind.size
    out = np.empty((23, size)), np.empty((23, size), "f4")
    light = [Rows(np.array([part]), (23,)) for part in (q, u)]
    PathCorrector(day, "earth").correct(np.arange(23), Rows(np.ones(size), (23,)), angles, light, out)
    assert np.abs(out[0] / Correction(day).factor("earth", q=q, u=u, **angles) - 1).max() < 1e-5


@pytest.mark.parametrize("film_nm", [150, 600])
def test_the_series_holds_for_thick_films_on_two_moving_mirrors(corrections, film_nm):
    day = corrections.day(0)
    day = replace(day, file=replace(day.file, thickness_nm=np.full(4, float(film_nm))))
    angles, rows = {name: values for name, (_, values) in LIMB.items()}, np.arange(12)
    out, light = (np.empty((12, PIXELS)), np.empty((12, PIXELS), "f4")), [Rows(np.array([0.6]), (12,))] * 2
    PathCorrector(day, "limb").correct(rows, Rows(np.ones(PIXELS), (12,)), angles, light, out)
    some = {name: values[::4] for name, values in angles.items()}
    assert np.abs(out[0][::4] / Correction(day).factor("limb", q=0.6, u=0.6, **some) - 1).max() < 1e-5


def test_a_file_keeps_the_base_of_each_film(calm_delivery, tmp_path):
    day = read_day(min(calm_delivery.glob("nc/*")))
    materials = [replace(m, base=Layer(m.contaminant - 0.1j * n, 2.0 + n)) for n, m in enumerate(day.optics.materials)]
    optics = replace(day.optics, materials=tuple(materials))
    (tmp_path / "day.nc").write_bytes(replace(day.file, optics=optics).to_bytes())
    ours, plain, layered = (
        correction.factor("limb", 12.7, 40, q=0.3)
        for correction in (
            Correction.read(tmp_path / "day.nc"),
            Correction(day),
            Correction(replace(day, optics=optics)),
        )
    )
    assert np.allclose(ours, layered, rtol=1e-12, atol=0) and np.abs(ours / plain - 1).max() > 1e-3


@cache
def _few_pixels() -> DayModel:
    day, some = read_day(ROOT / "tests/fixtures/one-mirror-1.1.0.nc.xz"), np.s_[::200]
    old = day.optics.materials[0]
    materials = type(old)(old.wavelength_nm[some], old.contaminant[some], old.oxide[some], old.aluminium[some])
    optics = replace(day.optics, materials=(materials,) * 2, polarisation=day.optics.polarisation[:, some] + 0.1)
    file = replace(day.file, optics=optics, residuals={"earth": day.file.residuals["earth"][some]})
    return replace(day, file=file, optics=optics, blind=day.blind[some])


def test_the_command_copies_all_else_and_leaves_nothing_half_done(corrections, calm_home, tmp_path):
    dataset = level1(600, 20, note=("time", ["a"] * 600)).assign_attrs(title="mine")
    dataset["radiance"][3, 700] = np.nan
    packing = {"dtype": "i2", "scale_factor": 2 / 32000, "_FillValue": -32768}
    dataset.to_netcdf(tmp_path / "orbit.nc", encoding={"radiance": packing})
    with netCDF4.Dataset(tmp_path / "orbit.nc", "a") as file:
        file.createGroup("geo").createVariable("flag", "u1", ("time",))[:] = 7
    arguments = "apply", tmp_path / "orbit.nc", "--corrections", calm_home / "published", "--out", tmp_path / "out"
    mfactor_refuses("no_variable", *arguments, "--path", "limb", values=["'asm_angle'"])
    assert list((tmp_path / "out").iterdir()) == []
    (said,) = mfactor_json(*arguments, "--path", "nadir")["files"]
    with xr.open_dataset(said["file"]) as found, xr.open_dataset(tmp_path / "orbit.nc") as stored:
        expected = corrections.apply(stored, "nadir")
        xr.testing.assert_allclose(found, expected, rtol=1e-6)
        assert (found.title, found.radiance.attrs) == ("mine", expected.radiance.attrs)
        assert float(found.radiance.max()) > 4 and np.isnan(found.radiance[3, 700])
        assert said["corrections"] == expected.radiance.correction_files.split()
    with xr.open_dataset(said["file"], group="geo") as group:
        assert (group.flag == 7).all()
    mfactor_refuses("exists", *arguments, "--path", "nadir", values=[said["file"]])

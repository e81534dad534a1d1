"""reprocess, export, plot and the Python API."""

import csv
import shutil
from datetime import date

import numpy as np
import pytest
import xarray as xr
from matplotlib.image import imread

from mfactor import Correction, Corrections, optics
from mfactor.pipeline.long_timeline import PART_DAYS
from support import (
    MONDAY,
    archive,
    delivered,
    lacking,
    mfactor,
    mfactor_json,
    mfactor_refuses,
    naming,
    open_workspace,
    refused,
    wait_for,
)


def test_reprocess_after_a_change_of_key_data(home, simulated, tmp_path):
    def thickness():
        return [
            day.good_fit.thickness_nm[0] for day in open_workspace(home).scanner.series(date(2012, 1, 1)) if day.fit
        ]

    published = {
        path: path.read_bytes()
        for folder in ("deliveries", "published")
        for path in home.glob(f"{folder}/**/*")
        if path.is_file()
    }
    before = thickness()
    (tmp_path / "new.toml").write_text(
        (simulated / "mfactor.toml").read_text().replace("contaminant =", "# ").replace('= "', f'= "{simulated}/')
    )
    done = mfactor_json("reprocess", "--home", home, "--config", tmp_path / "new.toml")
    assert (done["computed"], done["up_to_date"]) == (len(before) + 1, 30 - len(before))
    assert np.all(np.abs(np.subtract(thickness(), before)) > 0.05)
    assert mfactor_json("reprocess", "--home", home)["computed"] == 0
    assert all(path.read_bytes() == data for path, data in published.items())


def test_a_forced_reprocess_goes_on_after_a_kill(home, system, simulator):
    archive(open_workspace(home), simulator.measurements(date(2011, 12, 1), date(2012, 2, 19)))
    process = system.fork("reprocess", "--force")
    wait_for(
        lambda: (home / "state/reprocessing").exists() and system.count("results/scanner/*/*/*") > 3, "some results"
    )
    (worker,) = system.processes("mfactor_fit.worker")
    worker.kill()
    wait_for(lambda: system.processes("mfactor_fit.worker"), "a worker in its place")
    system.kill_group(process)
    kept = {path: path.stat().st_mtime_ns for path in home.glob("results/scanner/**/*.avro")}
    done = mfactor_json("reprocess", "--force", "--home", home)
    assert (done["up_to_date"], done["computed"]) == (len(kept), 112 - len(kept))
    assert all(path.stat().st_mtime_ns == time for path, time in kept.items())
    assert not (home / "state/reprocessing").exists()


def assert_same_estimate(one, other, profile):
    """Two windows smooth over other days, so they agree only within a part of the stated 0.1 %."""
    difference = np.abs(np.asarray(one) / other - 1)[profile.checked & profile.smoothed]
    assert np.median(difference) < 3e-4 and difference.max() < 2e-3


def test_export(calm_home, calm_delivery, profile, tmp_path):
    mfactor("export", "--home", calm_home, "--out", tmp_path / "all.nc")
    v7, v8 = (delivered(calm_delivery, version)[1] for version in ("v7", "v8"))
    with xr.open_dataset(tmp_path / "all.nc") as record:
        assert record.attrs["Conventions"].startswith("CF-")
        assert "simulated" in record.attrs["comment"]
        assert {**record.mfactor.sizes, **record.thickness.sizes} == {
            "time": 30,
            "surface": 4,
            "path": 3,
            "pixel": 8192,
        }
        assert record.pmd_residual.shape == (30, 7)
        assert all(
            {"units", "flag_meanings"} & {*v.attrs, *v.encoding} and v.long_name for v in record.data_vars.values()
        )
        day = record.sel(time="2012-03-14", path="nadir")
        assert_same_estimate(day.mfactor, v7.mfactors["nadir"], profile)
        # The residual makes up for the thicknesses, which agree only within their own uncertainty.
        path = open_workspace(calm_home).scanner.model().detector.scanner.path("nadir", profile.path_angles("nadir"))
        of_films = path.throughput(day.thickness.values) / path.throughput(v8.thickness_nm)
        assert_same_estimate(day.residual * of_films, v8.residuals["nadir"], profile)
        assert np.all(np.abs(day.thickness - np.array(v8.thickness_nm)) < day.thickness_uncertainty)
        assert (day.thickness_uncertainty > 0).all()
        nadir = record.sel(time=slice("2012-03-14", "2012-03-18"), path="nadir")
        assert (nadir.source.values.tolist(), nadir.gap.values.tolist()) == ([0, 1, 1, 0, 1], [0, 3, 3, 0, 3])

    span = "--start", "2012-03-13", "--end", "2012-03-14", "--home", calm_home
    mfactor("export", "--out", tmp_path / "thickness.csv", *span)
    with (tmp_path / "thickness.csv").open() as file:
        rows = list(csv.DictReader(file))
    assert [(row["date"], row["source"]) for row in rows] == [("2012-03-13", "interp."), ("2012-03-14", "interp.")]
    assert float(rows[1]["esm_mirror_nm"]) == pytest.approx(v8.thickness_nm[0], abs=0.05)

    assert not lacking(mfactor("export", "--out", tmp_path / "aux", *span).stderr, "mfactor dataset")
    exported = delivered(tmp_path / "aux", "v7")[1]
    assert exported.name.validity == v7.name.validity
    assert_same_estimate(exported.mfactors["limb"], v7.mfactors["limb"], profile)
    assert sorted(path.name for path in (tmp_path / "aux").glob("v*/*"))[0].startswith("unchecked_2012")
    with refused("no_files", tmp_path / "aux"):
        Corrections.open(tmp_path / "aux")
    mfactor_refuses("guarded_folder", "export", "--out", calm_home / "published", *span)


def test_a_long_export_in_parts_has_the_numbers_of_one_timeline(home, simulator, tmp_path):
    workspace, last = open_workspace(home), date(2012, 3, 20)
    archive(workspace, (m for m in simulator.measurements(date(2011, 6, 1), last) if m.time.toordinal() % 6 == 1))
    mfactor("export", "--home", home, "--out", tmp_path / "all.nc")
    with xr.open_dataset(tmp_path / "all.nc") as record:
        days = record.time.dt.date.values
        assert len(days) > PART_DAYS
        timeline = workspace.history(compute=True).support(days[0], last, last).timeline()
        for number in range(0, len(days), 29):
            whole = timeline.at(days[number]).paths["limb"].end_to_end
            assert_same_estimate(record.mfactor.sel(path="limb")[number], whole, workspace.profile)
        assert record.mended_pixels.count() == len(list(workspace.scanner.jobs(days[0])))


def test_plot(calm_home, tmp_path):
    mfactor("plot", "--home", calm_home, "--out", tmp_path, "--start", "2012-03-01")
    by_path = [f"{kind}_{path}" for kind in ("throughput", "residual") for path in ("calibration", "limb", "nadir")]
    assert {path.stem for path in tmp_path.iterdir()} == {
        "thicknesses",
        "pmds",
        "gaps",
        "indices",
        "weights",
        "corrections",
        "ageing_of_the_lamp",
        "change_of_the_sun",
        "change_of_the_bench_large_aperture",
        "change_of_the_bench_small_aperture",
        "wavelength_drift",
        "mended_pixels",
        *by_path,
    }
    for path in tmp_path.iterdir():
        assert (np.ptp(imread(path)[..., :3], axis=-1) > 0.2).mean() > 0.0005, f"{path.name} shows no data"


def test_the_operators_commands(home, simulated):
    file, why = (
        simulated / "measurements/state49_20120316_174000.csv.gz",
        ("--home", home, "--reason", "[bold]\x1b[2J odd"),
    )
    assert "state49_20120316T174000" in mfactor("exclude", file, *why).stdout
    assert [name[:23] for name in open_workspace(home).audit.excluded()] == ["state49_20120316T174000"]
    said = mfactor("redeliver", MONDAY, *why).stdout
    assert "M_DL meas. > interp." in said
    assert "state49_20120316T174000" in said
    said = mfactor_refuses("not_one_measurement", "include", "state53_20120316", *why, values=["2012-03-16"]).stderr
    assert "state49_20120316T174000" in said
    mfactor("include", "state49_20120316", *why)
    mfactor_refuses("not_held", "release", MONDAY, *why, values=["published"])
    assert not lacking(mfactor("redeliver", "2012-03-14", *why, status=2).stderr, "2012-03-14", MONDAY)
    log = mfactor("audit", "--home", home).stdout
    assert log.count(r"[bold]\x1b[2J odd") == 3
    shutil.rmtree(home)
    assert not lacking(mfactor("redeliver", MONDAY, *why, status=2).stderr, home, "--home")


def test_the_correction_api(calm_delivery, simulated, instrument, profile):
    path = min((calm_delivery / "v8").iterdir())
    correction = Correction.read(path, polarisation=simulated / "polarisation.csv")
    materials, now = instrument.optics(correction.wavelength_nm).materials[0], correction.thickness_nm
    matrix = optics.limb_matrix(materials, 12, 40, now["esm_mirror"], now["asm_mirror"])
    assert np.allclose(correction.mueller("limb", 12, 40), matrix, atol=1e-6)

    bench = np.vstack([np.ones(8192), instrument.keydata.polarisation.at(correction.wavelength_nm)]).T
    light = np.array([1, 0.5, -0.3, 0.1])
    signal = correction.residual("limb") * np.sum(bench * (matrix @ light), axis=1)
    clean = np.sum(bench * (optics.limb_matrix(materials, 12, 40, 0.7, 0.35) @ light), axis=1)
    corrected = signal * correction.factor("limb", 12, 40, q=0.5, u=-0.3, v=0.1)
    assert np.allclose(corrected[~profile.blind], clean[~profile.blind], rtol=1e-5)
    assert correction.factor("nadir", [29, 45], q=np.zeros(8192)).shape == (2, 8192)

    with naming("limb", "asm_deg"):
        correction.factor("limb", 12)
    with naming("ESM", 95):
        correction.mueller("nadir", [30, 95])
    with naming("'Nadir'", "nadir", "limb"):
        correction.factor("Nadir", 30)
    with refused("polarisation"):
        correction.factor("nadir", 30, q=30)
    with refused("version_7", path.name):
        Correction.read(calm_delivery / "v7" / path.name, polarisation=None)

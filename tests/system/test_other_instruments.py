"""Instruments that have a profile, and no code of their own."""

import shutil
import subprocess
from datetime import date, timedelta

import numpy as np
import pytest
import xarray as xr

from measures import rms
from mfactor import Correction
from mfactor.archive.report import read_report
from mfactor.archive.verify import verify
from mfactor.config.profiles import SCIAMACHY
from mfactor.pipeline.plots import COLOURS
from mfactor.simulation.case import rough_truth
from mfactor.simulation.spectrometer import Simulator
from mfactor_deliver.actions import redeliver
from running import System, answers, samples
from support import (
    MONDAY,
    OPERATOR,
    ROOT,
    archive,
    coda_environment,
    codacheck,
    colours_in,
    configured,
    mfactor,
    mfactor_json,
    naming,
    only,
    open_workspace,
    tool,
    wait_for,
)

ONE_MIRROR = ROOT / "examples/one-mirror/profile.toml"


@pytest.fixture(scope="session")
def one_mirror(once, case_named):
    case = case_named("case-one-mirror")

    def build(home):
        home.mkdir()
        tables = "".join(f'{name} = "{case / name}.csv"\n' for name in ("contaminant", "polarisation"))
        (home / "mfactor.toml").write_text(f'profile = "{ONE_MIRROR}"\n[keydata]\n{tables}')
        mfactor("run", case / "measurements", "--home", home)

    return once("one-mirror", build)


@pytest.mark.parametrize("day", ["2024-06-09", "2024-06-20"])
def test_xarray_alone_gives_the_one_mirror_correction(one_mirror, case_named, day):
    truth = np.genfromtxt(case_named("case-one-mirror") / f"truth/correction_{day}.csv.gz", delimiter=",", names=True)
    (path,) = one_mirror.glob(f"published/nc/one_mirror_*_*_{day.replace('-', '')}_000000_*_000000.nc")
    with xr.open_dataset(path) as file:
        assert (file.time_coverage_start, file.correction.dims) == (f"{day}T00:00:00Z", ("incidence", "pixel"))
        assert file.wavelength[[0, 599, 600, 2423]].values == pytest.approx([240, 315, 311, 600])
        for angle in (20, 45, 70):
            error = file.correction.interp(incidence=angle) - truth[f"earth_{angle}deg"]
            assert rms(error / truth[f"earth_{angle}deg"]) < 0.003
            assert np.mean(np.abs(error) < 2 * file.correction_absolute_uncertainty.interp(incidence=angle)) > 0.9
        exact = Correction.read(path).factor("earth", scan_angle=68.5)
        assert np.abs(file.correction.interp(incidence=68.5) / exact - 1).max() < 3e-4


def test_the_one_mirror_delivery_and_its_commands(one_mirror, tmp_path):
    folder = only(one_mirror / "deliveries")
    report = read_report(folder)
    assert (report.day, report.warnings, report.days[0].sources) == (date(2024, 6, 13), (), {"M_EARTH": "meas."})
    assert sorted(path.name for path in (one_mirror / "published").iterdir()) == ["MD5SUMS", "nc"]
    done = subprocess.run([tool("md5sum"), "-c", "MD5SUMS"], cwd=folder, capture_output=True, text=True)
    assert (done.stdout.count(": OK"), verify(folder, one_mirror / "published")) == (14, [])
    assert not {"SCIAMACHY", "ESM", "PMD"} & set((folder / "delivery.html").read_text().split())

    file = min((folder / "nc").iterdir())
    assert list(mfactor_json("inspect", file, "--home", one_mirror)["thickness_nm"]) == ["scan_mirror", "diffuser"]
    correction = Correction.read(file)
    assert np.array_equal(correction.factor("earth", 30, q=0.3), correction.factor("earth", scan_angle=30, q=0.3))
    with naming("earth", "scan_angle"):
        correction.factor("earth")
    mfactor("export", "--home", one_mirror, "--out", tmp_path / "record.nc", "--start", "2024-06-01")
    with xr.open_dataset(tmp_path / "record.nc") as record:
        assert (record.mfactor.shape, "pmd" in record.dims) == ((13, 1, 2424), False)
        assert record.scan_scan_angle.values.tolist() == [[20, 32.5, 45, 57.5, 70]]
    drawn = mfactor_json("plot", "--home", one_mirror, "--out", tmp_path, "--start", "2024-06-01")["files"]
    assert str(tmp_path / "residual_earth.png") in drawn
    assert colours_in(tmp_path / "thicknesses.png") >= set(COLOURS[:2])  # A line for each surface.


def test_the_services_follow_the_profile(one_mirror, tmp_path):
    shutil.copytree(one_mirror, tmp_path / "home")
    system = System(tmp_path)
    try:
        system.fork("serve", "deliver", "--port", system.port)
        assert 'data-path="moon"' in wait_for(lambda: answers(system.port, "/"), "the page").text
        assert samples(system.port)["content_check_ratio", "3", "M_EARTH"] < 1.01
    finally:
        system.close()


def six_surfaces_truth(folder):
    text = SCIAMACHY.read_text().replace(
        "wls_mirror = 0.35", "wls_mirror = 0.35, asm_diffuser = 0.35, extra_mirror = 0.35"
    )
    folder.mkdir(exist_ok=True)
    (folder / "six.toml").write_text(text + (ROOT / "examples/six-surfaces/additions.toml").read_text())
    return rough_truth(folder / "case", 1, profile=folder / "six.toml")


@pytest.fixture(scope="session")
def six_surfaces(once):
    """A data directory with one delivery."""

    def build(folder):
        simulator, day = Simulator(six_surfaces_truth(folder), 1, lost_fraction=0), MONDAY - timedelta(weeks=104)
        workspace = open_workspace(folder / "home", configured(folder / "case", folder))
        archive(workspace, simulator.measurements(day - timedelta(days=44), day))
        redeliver(workspace, day, OPERATOR)

    return once("six-surfaces", build) / "home"


def test_sciamachy_with_six_surfaces_and_netcdf(six_surfaces, tmp_path):
    folder, truth = only(six_surfaces / "deliveries"), six_surfaces_truth(tmp_path)
    report = read_report(folder)
    assert (report.status, len(report.product_files), verify(folder, six_surfaces / "published")) == (
        "published",
        43,
        [],
    )

    true = dict(zip(truth.instrument.profile.surfaces, truth.thickness_nm(report.day), strict=True))
    v8 = Correction.read(folder / report.own_day.path("v8"), polarisation=tmp_path / "case/polarisation.csv")
    assert len(true) == 6
    assert v8.thickness_nm == pytest.approx(report.own_day.thickness_nm, abs=1e-5)
    for surface in ("esm_mirror", "asm_diffuser", "extra_mirror"):
        assert abs(v8.thickness_nm[surface] - true[surface]) < min(0.5, 3 * report.own_day.uncertainty_nm[surface])
    own = Correction.read(folder / report.own_day.path("nc"))
    assert np.allclose(own.factor("limb", 12, 40, q=0.2), v8.factor("limb", 12, 40, q=0.2), rtol=1e-5)


def test_coda_reads_a_file_with_six_surfaces(six_surfaces, tmp_path):
    assert "ERROR" not in codacheck(min((six_surfaces / "published/v8").iterdir()), coda_environment(tmp_path))

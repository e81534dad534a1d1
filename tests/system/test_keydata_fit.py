"""A team with measurements and no table."""

import re
import shutil
from base64 import b64decode
from datetime import date, timedelta
from io import BytesIO
from pathlib import Path

import numpy as np
import pytest
import xarray as xr

from measures import checked_pixels, read_truth, rms, scan_angle_error
from mfactor import Correction
from mfactor.formats.source import read_source
from mfactor.formats.table import table_text
from mfactor.pipeline.calibration import deriving
from mfactor.pipeline.calibration.renewal import due_attempt
from mfactor.pipeline.plots import COLOURS
from mfactor.science.model.scan import uncertainty_grid_nm
from mfactor.science.record.fit import MIN_DAYS
from mfactor_deliver.actions import redeliver
from requirements import has_reference_data
from support import (
    MONDAY,
    OPERATOR,
    ROOT,
    archive,
    colours_in,
    configured,
    lacking,
    mfactor,
    mfactor_json,
    mfactor_refuses,
    only,
    open_workspace,
)


def test_from_the_stand_in_to_a_model_and_back(rough_case, rough_home, profile, tmp_path):
    unwanted = shutil.ignore_patterns("SCI_MF1*", "MD5SUMS", "20120319_*")
    home = shutil.copytree(rough_home, tmp_path / "home", ignore=unwanted)
    assert mfactor_json("keydata", "revert", "--home", home) == ["instrument_model"]
    first = redeliver(open_workspace(home, configured(rough_case, tmp_path, without="contaminant")), MONDAY, OPERATOR)
    (stated,) = (found for found in first.findings if found.check == "uncertainty")
    assert (stated.harm.path, stated.harm.where, lacking(stated.what, "contaminant")) == ("nadir", "ESM 61°", [])
    assert "contaminant" in first.stand_ins
    assert "`mfactor keydata fit`" in mfactor("status", "--home", home).stdout

    done = mfactor("keydata", "fit", "--home", home)
    assert any(not lacking(line, tmp_path / "other.toml", "bad_pixels") for line in done.stderr.splitlines())
    assert re.search(r"wls_mirror on the reference day: .* which the record does not determine", done.stdout)
    assert "wls_burn_in: not derived: that needs a lamp spectrum" in done.stdout
    assert "# measurement: state61_20120316T201000_" in (home / "keydata/bad_pixels.csv").read_text()
    found, listed = (
        re.findall(r"^\d+", (f / "bad_pixels.csv").read_text(), re.MULTILINE) for f in (home / "keydata", rough_case)
    )
    assert found == listed

    report = redeliver(workspace := open_workspace(home), MONDAY, OPERATOR)
    assert (report.status, report.new_basis.names, "contaminant" in report.stand_ins) == (
        "published",
        ("instrument_model",),
        False,
    )
    file, truth = home / "published/v8" / report.days[3].file, read_truth(rough_case, "2012-03-16")
    error = scan_angle_error(
        Correction.read(file, polarisation=rough_case / "polarisation.csv"), truth["scan_ratio_61deg"], profile
    )
    stated = next(workspace.scanner.series(date(2012, 3, 16))).fit.attribution.scan_uncertainty["nadir"][-1]
    sigma = np.interp(profile.nominal_wavelength_nm[checked_pixels(profile)], uncertainty_grid_nm(profile), stated)
    assert rms(error) < 0.0025
    # One instrument's errors go together in all pixels, so this holds for this case, and not for every stand-in.
    if has_reference_data("case-rough"):
        assert np.mean(np.abs(error) < 2 * sigma) > 0.9
    assert rms(sigma) < 0.004

    model = (home / "keydata/instrument_model.npz").read_bytes()
    assert mfactor_json("keydata", "revert", "--home", home) == ["bad_pixels", "instrument_model"]
    assert "contaminant" in open_workspace(home).instrument.keydata.stand_ins
    assert (max((home / "keydata/reverted").iterdir()) / "instrument_model.npz").read_bytes() == model
    mfactor_refuses("no_earlier_tables", "keydata", "revert", "--home", home)


def test_the_report_and_the_diffusers_table_with_a_pixel_that_dies(small, tmp_path):
    workspace, measurements = small.workspace(tmp_path, []), small.measurements(small.days)
    for measurement in measurements:
        measurement.signal[100] *= measurement.time.date() < small.days[30]
    archive(workspace, measurements)
    home, page = workspace.home.root, tmp_path / "<b>.html"
    done = mfactor_json(
        "keydata", "fit", "--table", "instrument_model", "--table", "bad_pixels", "--report", page, "--home", home
    )
    assert f"\n100,{small.days[29] + timedelta(days=1)},,dead\n" in Path(done["stored"]["bad_pixels"]).read_text()
    assert set(done["stored"]) == {"instrument_model", "bad_pixels"}
    assert set(done) == {"stored", "skipped", "model", "largest_move", "report", "diffuser"}
    assert sum(day["new"] - day["in_force"] for day in done["model"]["left_out"]) > 0
    assert all(0 <= group["degrees_of_freedom"] <= group["coefficients"] for group in done["model"]["determined"])
    assert done["model"]["scales"]["diffuser"] >= 1 and set(done["model"]["noise"]) == {"sun", "lamp"}
    assert all(noise["floor"] < 5e-4 and noise["jitter_factor"] < 2 for noise in done["model"]["noise"].values())
    for words in ("Simulated data", "Error budget: earth path", "Thickness: mirror", "Misfit of lamp", "Bad pixels"):
        assert words in page.read_text()
    assert re.search(r"mirror on the reference day: [^<]* which the record does not determine", page.read_text())
    assert not due_attempt(open_workspace(home))

    mfactor("export", "--out", tmp_path / "seasons.csv", "--table", "diffuser", "--home", home)
    assert (tmp_path / "seasons.csv").read_text() == Path(done["diffuser"]).read_text()
    table = np.genfromtxt(done["diffuser"], delimiter=",", names=True, skip_header=1).reshape(-1, small.profile.pixels)
    truth, state = small.simulator.truth, small.profile.state(1)
    then = truth.angles(state, small.profile.reference_day)
    true = [truth.seasons("sun", then.at([deg])) / truth.seasons("sun", then) for deg in table["angle_deg"][:, 0]]
    assert rms(table["factor"] / true - 1) < rms(np.log(true)) / 3
    mfactor("export", "--out", tmp_path / "all.nc", "--start", small.days[-1], "--home", home)
    with xr.open_dataset(tmp_path / "all.nc") as exported:
        assert exported.diffuser_factor[-1].values == pytest.approx(table["factor"][-1], abs=2e-6)


def test_four_bands_on_one_path(case_named, tmp_path):
    rows = case_named("flight/AATSR_VIS_DRIFT_V00-17.DAT")
    workspace = open_workspace(tmp_path, ROOT / "examples/aatsr/mfactor.toml")
    archive(workspace, workspace.read(read_source(rows)).measurements[::30])
    done = mfactor("keydata", "fit", "--home", tmp_path)
    assert "bad_pixels: not derived: no channel has enough pixels" in done.stdout
    assert 'alt="Record of calibration, and the optical model"' in only(tmp_path / "keydata/reports").read_text()
    mfactor_refuses("no_seasons", "export", "--out", tmp_path / "s.csv", "--table", "diffuser", "--home", tmp_path)


def test_a_table_that_release_1_1_derived_stays_in_use_under_a_model(small, tmp_path):
    workspace = small.workspace(tmp_path, small.days[::3])
    grid, (n, k) = (film := small.simulator.truth.instrument.keydata.contaminant).wavelength_nm, film.values
    columns = {
        "wavelength_nm": grid,
        "n": n,
        "k": k,
        "n_sigma": n / 50,
        "k_sigma": k / 10,
        "dn_1": n / 50,
        "dk_1": k / 10,
    }
    text = table_text(columns, "fitted from 20 complete days by mfactor 1.1.0")
    workspace.tables.store({"contaminant": text}, "fit", OPERATOR)
    workspace = open_workspace(workspace.home.root)
    deriving.store(workspace, deriving.derive(workspace, ["instrument_model"], lambda _: None), OPERATOR)
    origins = {origin.name: origin.origin for origin in workspace.instrument.keydata.origins}
    assert ("by mfactor 1.1.0" in origins["contaminant"], "from the record" in origins["instrument_model"]) == (
        True,
        True,
    )
    assert next(workspace.scanner.jobs(newest_first=True)).basis.keys() >= {"contaminant", "instrument_model"}
    assert workspace.scanner.run(next(workspace.scanner.jobs(newest_first=True))).good_fit


def test_the_burn_in_a_dry_run_and_a_refusal(rough, profile, tmp_path):
    workspace = open_workspace(tmp_path)
    lamps = [date(2003, 6, 2), date(2003, 6, 9), date(2003, 6, 23), date(2003, 7, 7), date(2003, 7, 21)]
    archive(workspace, [rough.measure(state, profile.reference_day) for state in profile.states])
    assert not lacking(mfactor("keydata", "fit", "--home", tmp_path, status=2).stderr, "0 days", MIN_DAYS)
    archive(workspace, [rough.measure(profile.state(61), day) for day in lamps])
    done = mfactor_json("keydata", "fit", "--table", "wls_burn_in", "--dry-run", "--home", tmp_path)
    assert (done["stored"], list(tmp_path.glob("keydata/*.csv"))) == ({}, [])
    (picture,) = re.findall(r'data:image/png;base64,([^"]+)', Path(done["report"]).read_text())
    assert colours_in(BytesIO(b64decode(picture))) >= set(COLOURS[:2])  # The lamp before each of its burns.
    mfactor("keydata", "fit", "--table", "wls_burn_in", "--home", tmp_path)
    found, true = (
        i.keydata.wls_burn_in[:, checked_pixels(profile, 5)]
        for i in (open_workspace(tmp_path).instrument, rough.truth.instrument)
    )
    assert rms(found - true) < rms(true - 1) / 3


def test_other_thicknesses_of_the_reference_day_travel_in_the_file(filled, simulated, tmp_path):
    (tmp_path / "d0.csv").write_text(
        "surface,thickness_nm\nesm_mirror,2\nasm_mirror,1\nesm_diffuser,0.35\nwls_mirror,0.35\n"
    )
    workspace = open_workspace(filled.home.root, configured(simulated, tmp_path, 'reference_thickness = "d0.csv"\n'))
    plan = workspace.history(compute=True).plan(MONDAY, MONDAY)
    report, nadir = redeliver(workspace, MONDAY, OPERATOR), plan.compute().days[1].paths["nadir"]
    correction = Correction.read(
        workspace.deliveries.folder(report.name) / "v8" / report.days[1].file,
        polarisation=simulated / "polarisation.csv",
    )
    ours = correction.factor("nadir", *nadir.angles.values) * workspace.instrument.keydata.etalon
    assert ours[1200:1800] == pytest.approx(nadir.end_to_end[1200:1800], rel=2e-3)

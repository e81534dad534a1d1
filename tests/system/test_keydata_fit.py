"""A team with measurements and no table."""

import re
import shutil
from datetime import date
from pathlib import Path

import numpy as np
import pytest

from measures import checked_pixels, read_truth, rms, scan_angle_error
from mfactor import Correction
from mfactor.science.estimation.scan import uncertainty_grid_nm
from mfactor_deliver.actions import redeliver
from support import MONDAY, OPERATOR, archive, configured, mfactor, mfactor_json, only, open_workspace


def test_from_the_stand_in_to_a_derived_film_and_back(rough_case, rough_home, profile, tmp_path):
    unwanted = shutil.ignore_patterns("SCI_MF1*", "MD5SUMS", "20120319_*")
    home = shutil.copytree(rough_home, tmp_path / "home", ignore=unwanted)
    first = redeliver(open_workspace(home, configured(rough_case, tmp_path, without="contaminant")), MONDAY, OPERATOR)
    assert re.search(
        r"uncertain by up to .*nadir, ESM 61°.* stand-in for contaminant", " ".join(map(str, first.findings))
    )
    assert "`mfactor keydata fit` derives it" in mfactor("status", "--home", home).stdout

    done = mfactor("keydata", "fit", "--home", home)
    assert "names another 'bad_pixels' table, which wins" in done.stderr
    assert re.search(r"wls_mirror: .* which the record does not determine", done.stdout)
    assert "wls_burn_in: not derived: that needs a lamp spectrum" in done.stdout
    assert only(home / "keydata/reports").read_text().count("data:image/png") == 4
    assert "# measurement: state61_20120316T201000_" in (home / "keydata/contaminant.csv").read_text()
    found, listed = (
        re.findall(r"^\d+", (f / "bad_pixels.csv").read_text(), re.MULTILINE) for f in (home / "keydata", rough_case)
    )
    assert found == listed

    report = redeliver(workspace := open_workspace(home), MONDAY, OPERATOR)
    assert (report.status, report.new_basis.names, "contaminant" in report.stand_ins) == (
        "published",
        ("contaminant",),
        False,
    )
    file, truth = home / "published/v8" / report.days[3].file, read_truth(rough_case, "2012-03-16")
    error = scan_angle_error(file, rough_case / "polarisation.csv", truth["scan_ratio_61deg"], profile)
    stated = next(workspace.scanner.series(date(2012, 3, 16))).fit.attribution.scan_uncertainty["nadir"][-1]
    sigma = np.interp(profile.nominal_wavelength_nm[checked_pixels(profile)], uncertainty_grid_nm(profile), stated)
    assert rms(error) < 0.0025
    assert np.mean(np.abs(error) < 2 * sigma) > 0.9
    assert rms(sigma) < 0.004

    assert mfactor_json("keydata", "revert", "--home", home) == ["bad_pixels", "contaminant"]
    assert "contaminant" in open_workspace(home).instrument.keydata.stand_ins
    assert (only(home / "keydata/reverted") / "contaminant.csv").is_file()
    assert "no earlier tables" in mfactor("keydata", "revert", "--home", home, status=2).stderr


def test_the_burn_in_a_dry_run_and_a_refusal(rough, profile, tmp_path):
    workspace = open_workspace(tmp_path)
    lamps = [date(2003, 6, 2), date(2003, 6, 9), date(2003, 6, 23), date(2003, 7, 7), date(2003, 7, 21)]
    archive(workspace, [rough.measure(state, profile.reference_day) for state in profile.states])
    archive(workspace, [rough.measure(profile.state(61), day) for day in lamps])
    assert "too short: it has 0 complete days" in mfactor("keydata", "fit", "--home", tmp_path, status=2).stderr
    done = mfactor_json("keydata", "fit", "--table", "wls_burn_in", "--dry-run", "--home", tmp_path)
    assert (done["stored"], Path(done["report"]).is_file(), list(tmp_path.glob("keydata/*.csv"))) == ({}, True, [])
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

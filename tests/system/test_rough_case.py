"""The independently simulated case with a Sun that varies, a lamp that ages and a bench that fades."""

import shutil
from datetime import date

import numpy as np
import pytest
import xarray as xr

from measures import checked_pixels, false_structure, read_truth, rms, scan_angle_error
from mfactor import Correction
from mfactor.archive.report import read_report
from mfactor_deliver.actions import redeliver
from stand_in_cases import solar_index
from support import MONDAY, OPERATOR, configured, delivered, lacking, mfactor, only, open_workspace, reference_data


def redelivered(rough_home, tmp_path, config):
    home = tmp_path / "home"
    shutil.copytree(rough_home, home, ignore=shutil.ignore_patterns("SCI_MF1*", "20120319_*"))
    workspace = open_workspace(home, config)
    report = redeliver(workspace, MONDAY, OPERATOR)
    return report, workspace.deliveries.folder(report.name)


@pytest.mark.parametrize("day", [16, 26])
def test_scan_angle_error_and_false_structure(rough_case, rough_home, profile, day):
    folder, truth = only(rough_home / "deliveries"), read_truth(rough_case, f"2012-03-{day}")
    file = sorted((folder / "v8").iterdir())[day - 13]
    assert (
        rms(
            scan_angle_error(
                Correction.read(file, polarisation=rough_case / "polarisation.csv"), truth["scan_ratio_61deg"], profile
            )
        )
        < 0.001
    )
    assert false_structure(delivered(folder, "v7")[day - 13].mfactors["calibration"], truth["M_CAL"], profile) < 5e-4


def test_the_delivery_states_uncertainties_that_cover_the_truth(rough_case, rough_home, profile):
    folder = only(rough_home / "deliveries")
    report = read_report(folder)
    assert (report.status, report.day, report.warnings) == ("published", MONDAY, ())
    rows = np.loadtxt(rough_case / "truth/thickness_nm.csv", dtype=str, delimiter=",", skiprows=1)
    true = {date.fromisoformat(row[0]): row[1:].astype(float) for row in rows}
    for fit in report.provenance.fits:
        sigma = np.array(list(fit.uncertainty_nm.values()))
        assert np.all(np.abs(list(fit.thickness_nm.values()) - true[fit.date]) < 2 * sigma)
        assert np.all(sigma < [0.3, 0.1, 0.5, 1])
    (end,) = (row for row in report.uncertainty if (row.date, row.path) == (MONDAY, "nadir") and "61" in row.angles)
    assert 0 < end.scan_percent[1] < min(end.total_percent[1], 0.2) and end.total_percent[1] < 0.6
    error = delivered(folder, "v7")[3].arrays()["M_DN"] / read_truth(rough_case, "2012-03-16")["M_DN"] - 1
    for number in (1, 2, 3):
        assert rms(error[checked_pixels(profile, number)]) < 2 * end.total_percent[number - 1] / 100
    assert f"{end.total_percent[0]:.2f}" in (folder / "delivery.html").read_text().partition('id="uncertainty"')[2]


@pytest.mark.parametrize("has_index", [False, True])
def test_the_suns_share_falls(rough_case, rough_home, profile, tmp_path, has_index):
    """To a third of what the day's measurement has with an index, and to a half without."""
    home, truth = rough_home, read_truth(rough_case, "2012-03-16")
    if has_index:
        home = tmp_path / "home"
        shutil.copytree(rough_home / "archive", home / "archive")
        config = configured(rough_case, tmp_path, f'solar_activity = "{solar_index(rough_case)}"\n')
        mfactor("run", min((rough_case / "measurements").iterdir()), "--config", config, "--home", home)
    folder, day = only(home / "deliveries"), next(open_workspace(home).scanner.series(date(2012, 3, 16)))
    for seen in (seen for seen in day.observations if seen.path in profile.delivered):
        name = profile.delivered[seen.path]
        logs = [np.log(own / truth[name]) for own in (seen.simple_mfactor, delivered(folder, "v7")[3].arrays()[name])]
        before, after = (rms(log[checked_pixels(profile, 1)] - log[3200:3900].mean()) for log in logs)
        assert after < before / (3 if has_index else 2)
    assert read_report(folder).verdict == "publish"


def test_an_index_that_ends_early_is_a_warning(mini):
    table = mini.home / "solar_activity.csv"
    table.write_text(table.read_text().partition("2010-03-18")[0])
    mini.configure()
    mini.forget_deliveries()
    report = mini.report()
    assert report.status == "published"
    assert any(not lacking(warning, "5 days", "2010-03-18", "2010-03-17") for warning in report.warnings)


def test_the_notes_method_gives_the_thicknesses_of_the_first_release(rough_home, tmp_path):
    rough_case = reference_data("case-rough")
    report, _ = redelivered(rough_home, tmp_path, configured(rough_case, tmp_path, '[fit]\nmethod = "note"\n'))
    # As mfactor 1.0 delivered them.
    assert list(report.days[3].thickness_nm.values()) == pytest.approx(
        [17.461999, 0.939791, 13.438810, 14.501671], abs=1e-6
    )
    assert (report.status, report.uncertainty) == ("held", ())


def test_the_export_has_the_effects_that_the_cases_authors_put_in(rough_home, tmp_path):
    reference_data("case-rough")
    mfactor("export", "--home", rough_home, "--out", tmp_path / "record.nc", "--start", "2011-12-20")
    with xr.open_dataset(tmp_path / "record.nc") as record:
        day = record.sel(time="2012-03-16").interp(coarse_wavelength=300)
        assert 0.965 < day.bench_change_large < 0.985
        assert day.bench_change_small < day.bench_change_large
        assert 0.85 < day.lamp_change < 0.93
        assert np.all((day.drift[:5] > 0.04) & (day.drift[:5] < 0.08))
        assert day.mended_pixels == 3
        nadir = day.sel(path="nadir")
        assert nadir.scan_esm_angle.values.tolist() == [29, 37, 45, 53, 61]
        assert np.all(np.diff(nadir.scan_uncertainty[1:]) > 0)
        assert np.all(nadir.correction_relative_uncertainty > nadir.scan_uncertainty)
        assert np.isnan(record.lamp_change.sel(time="2012-03-15")).all()

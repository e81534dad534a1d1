"""The case that breaks the scanner model's assumptions, with no contaminant table."""

import numpy as np

from measures import checked_pixels, false_structure, read_truth, rms, scan_angle_error
from mfactor import Correction
from mfactor.archive.report import read_report
from mfactor.formats.readers import read_measurements
from mfactor.formats.source import read_source
from requirements import has_reference_data
from stand_in_cases import solar_index
from support import MONDAY, configured, delivered, mfactor, only, open_workspace


def test_it_is_held_until_its_record_is_fitted_and_is_then_right(case_named, profile, tmp_path):
    case, home = case_named("case-harsh"), tmp_path / "home"
    config = configured(case, tmp_path, f'solar_activity = "{solar_index(case)}"\n')
    mfactor("run", case / "measurements", "--config", config, "--home", home, status=3)
    # In the stand-in, another film would already explain most of the misfit.
    lacking = "instrument_model" if has_reference_data("case-harsh") else "contaminant"
    assert [cause.subject for cause in read_report(only(home / "held")).causes] == [lacking]

    mfactor("keydata", "fit", "--table", "instrument_model", "--home", home)
    mfactor("redeliver", MONDAY, "--reason", "fitted", "--home", home)
    folder, truth = only(home / "deliveries"), read_truth(case, "2012-03-16")
    report, mfactors = read_report(folder), delivered(folder, "v7")[3].mfactors
    file, table = folder / report.days[3].path("v8"), case / "polarisation.csv"
    assert rms(scan_angle_error(Correction.read(file, polarisation=table), truth["scan_ratio_61deg"], profile)) < 0.002
    assert false_structure(mfactors["calibration"], truth["M_CAL"], profile) < 4e-4
    assert rms((mfactors["calibration"] / truth["M_CAL"] - 1)[checked_pixels(profile)]) < 0.003
    # At the measured angle, the file's own index and residual give the measurement back.
    (measured,) = read_measurements(read_source(next(case.glob("measurements/state53_20120316_*"))), profile)
    at_measured = Correction.read(file, polarisation=table).factor("nadir", **measured.angles_deg)
    at_measured *= open_workspace(home).instrument.keydata.etalon
    assert np.allclose(at_measured[checked_pixels(profile)], mfactors["nadir"][checked_pixels(profile)], rtol=2e-3)
    assert any("version 8 has one index" in finding.what for finding in report.findings)

"""The case that breaks the scanner model's assumptions, with no contaminant table."""

import numpy as np

from measures import checked_pixels, false_structure, read_truth, rms, scan_angle_error
from mfactor import Correction
from mfactor.archive.report import read_report
from mfactor.formats.products import read_product_file
from mfactor.formats.readers import read_measurements
from mfactor.formats.source import read_source
from stand_in_cases import solar_index
from support import configured, delivered, mfactor, only, open_workspace


def test_one_run_fits_its_record_and_is_right(case_named, profile, tmp_path):
    case, home = case_named("case-harsh"), tmp_path / "home"
    config = configured(case, tmp_path, f'solar_activity = "{solar_index(case)}"\n')
    mfactor("run", case / "measurements", "--config", config, "--home", home)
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
    # The equivalent film's loss is far from the model's, and the PMDs' residuals must make up for that as well.
    v8, full = delivered(folder, "v8")[3], read_product_file(read_source(netcdf := folder / report.days[3].path("nc")))
    pixels = open_workspace(home).scanner.model().pmd_pixels
    for path in ("calibration", "nadir"):
        angles = profile.path_angles(path).by_name
        of_pmds = (Correction.read(file).factor(path, **angles) * v8.residuals[path])[pixels] / v8.pmd_residuals[path]
        assert np.allclose(
            of_pmds, (Correction.read(netcdf).factor(path, **angles) * full.residuals[path])[pixels], 3e-3
        )
    assert any(finding.check == "version_8" for finding in report.findings)

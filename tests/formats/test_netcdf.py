"""The NetCDF files that we write, before the IOOS Compliance Checker and a program in Fortran."""

import lzma
import subprocess
from dataclasses import replace
from datetime import timedelta
from pathlib import Path

import numpy as np
import pytest
import xarray as xr

from conformance import cf_complaints
from mfactor.config.settings import DeliverySettings
from mfactor.formats.correction_file import read_correction_file
from mfactor.formats.source import Source
from mfactor.pipeline.gate.products import day_products
from support import MONDAY, ROOT, mfactor, open_workspace, tool


@pytest.fixture(scope="module")
def in_fortran(tmp_path_factory):
    program = tmp_path_factory.mktemp("fortran") / "read_netcdf"
    flags = subprocess.check_output([tool("nf-config"), "--fflags", "--flibs"], text=True).split()
    wanted = [flag for flag in flags if flag.startswith(("-I", "-L", "-lnetcdf"))]
    subprocess.run([tool("gfortran"), Path(__file__).with_name("read_netcdf.f90"), "-o", program, *wanted], check=True)

    def read(path):
        said = subprocess.run([program, path], capture_output=True, text=True, check=True).stdout
        return {key: value.strip("\0 ") for key, _, value in (line.partition("=") for line in said.splitlines())}

    return read


def test_a_delivered_file_and_the_export(home, in_fortran, tmp_path):
    workspace, delivered, exported = open_workspace(home), tmp_path / "day.nc", tmp_path / "record.nc"
    day = workspace.history(compute=True).support(MONDAY, MONDAY, MONDAY + timedelta(1)).timeline().at(MONDAY)
    time = workspace.deliveries.next_processing_time()
    data = day_products(day, workspace.scanner.model(), DeliverySettings(netcdf=True), time, False, True).files["nc"]
    ours = replace(read_correction_file(Source("day.nc", data)), instrument="Ångström-1")
    delivered.write_bytes(ours.to_bytes())
    mfactor("export", "--home", home, "--out", exported, "--start", MONDAY)
    assert cf_complaints(delivered) + cf_complaints(exported) == []

    read = in_fortran(delivered)
    assert (read[":instrument"], read["wavelength:units"], read["surface(1)"]) == ("Ångström-1", "nm", "esm_mirror")
    assert read_correction_file(Source("day.nc", delivered.read_bytes())).instrument == "Ångström-1"
    assert float(read["incidence"]) == ours.incidence_deg[-1]
    assert float(read["thickness"]) == day.thickness.thickness_nm[-1]
    read = in_fortran(exported)
    assert (read["path(3)"], read["time:units"][:21]) == ("nadir", "days since 2012-03-19")

    with xr.open_dataset(delivered) as file, xr.open_dataset(exported) as record:
        assert file.correction.ancillary_variables == "correction_absolute_uncertainty"
        relative = record.correction_relative_uncertainty.sel(path="nadir", time=str(MONDAY))[0]
        at_300_nm = file.isel(incidence=0, pixel=np.abs(file.wavelength.values - 300).argmin())
        assert at_300_nm.correction > 1.2
        assert float(at_300_nm.correction_absolute_uncertainty / at_300_nm.correction) == pytest.approx(
            float(relative.interp(coarse_wavelength=300)), rel=0.05
        )


def test_both_judges_refuse_the_file_of_release_1_1(in_fortran, tmp_path):
    (tmp_path / "old.nc").write_bytes(lzma.decompress((ROOT / "tests/fixtures/one-mirror-1.1.0.nc.xz").read_bytes()))
    assert cf_complaints(tmp_path / "old.nc")
    with pytest.raises(subprocess.CalledProcessError):
        in_fortran(tmp_path / "old.nc")

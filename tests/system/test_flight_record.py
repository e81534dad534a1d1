"""AATSR's published drift table, through the broker and the three services, with nothing but the example's profile."""

import subprocess
from datetime import date
from pathlib import Path

import numpy as np
import pytest
import xarray as xr

from manual import arguments_of, console_line
from mfactor.archive.report import read_report
from mfactor.archive.verify import verify
from running import TOKEN, System
from support import ROOT, mfactor, only, open_workspace, reference_data, tool, wait_for

CONFIG = ROOT / "examples/aatsr/mfactor.toml"
FIRST_DAY, MONDAY = date(2002, 3, 1), date(2010, 7, 26)
TABLE, HEADER_LINES = "flight/AATSR_VIS_DRIFT_V00-{}.DAT", 6
# The table's values are means of 120 days, so every tenth row shows all that it has. A delivery needs the last weeks.
EVERY_DAYS, WHOLE_FROM = 10, date(2010, 6, 1)


@pytest.fixture(scope="session")
def drift(case_named):
    return np.loadtxt(case_named(TABLE.format(17)), skiprows=HEADER_LINES, usecols=(3, 4, 5, 6))


@pytest.fixture(scope="session")
def flight_home(once, case_named):
    lines = case_named(TABLE.format(17)).read_bytes().splitlines(keepends=True)

    def build(folder):
        whole = HEADER_LINES + (WHOLE_FROM - FIRST_DAY).days
        folder.mkdir()
        (folder / "examples").symlink_to(ROOT / "examples")
        (folder / Path(TABLE.format(17)).name).write_bytes(
            b"".join(lines[:HEADER_LINES] + lines[HEADER_LINES:whole:EVERY_DAYS] + lines[whole:])
        )
        mfactor(*arguments_of(console_line("docs/profiles.md", "mfactor run AATSR")), cwd=folder)

    return once("flight", build) / "data"


def test_the_delivered_mfactors_are_the_tables_drift(flight_home, drift):
    folder = only(flight_home / "deliveries")
    report = read_report(folder)
    assert (report.status, len(report.days), verify(folder, flight_home / "published")) == ("published", 14, [])
    assert report.day == MONDAY
    for day in report.days:
        with xr.open_dataset(folder / day.path("nc")) as file:
            assert file.wavelength.values.tolist() == [560, 660, 870, 1600]
            # The table goes on for five of the predicted days, which the delivery has not seen.
            row = drift[min((day.date - FIRST_DAY).days, len(drift) - 1)]
            # The estimate smooths the rows, which scatter by 0.05 % from day to day.
            assert file.mfactor.values[0] == pytest.approx(row, rel=0.002 if day.date <= MONDAY else 0.005)


def test_one_film_that_grows_without_jumps_explains_the_record(flight_home, drift):
    reference_data(TABLE.format(17))
    model = open_workspace(flight_home, CONFIG).scanner.model()
    learned, days = model.instrument.keydata.instrument_model, FIRST_DAY.toordinal() + np.arange(len(drift))
    film_nm = np.array([learned.on_day(learned.modes[0].thickness_nm, day) for day in days])
    assert 200 < film_nm[-1, 0] < 400
    assert np.abs(np.diff(film_nm, axis=0)).max() < 2

    some = zip(days[::EVERY_DAYS].tolist(), film_nm[::EVERY_DAYS], strict=True)
    modelled = [model.across_scan("calibration", 1, date.fromordinal(day), nm)[0] for day, nm in some]
    assert np.sqrt(np.mean((np.array(modelled) / drift[::EVERY_DAYS] - 1) ** 2)) < 0.015


def test_a_later_version_by_the_api_outdates_what_the_inbox_brought(case_named, tmp_path):
    def first_rows(version, count):
        return b"".join(
            case_named(TABLE.format(version)).read_bytes().splitlines(keepends=True)[: HEADER_LINES + count]
        )

    # To Friday 10 May 2002, and to the Monday after it, whose row has a misprint.
    (tmp_path / "V00-13.DAT").write_bytes(first_rows(13, 71))
    later = first_rows(17, 74).replace(b"13-MAY", b"13-MAI")
    system = System(tmp_path, CONFIG)
    try:
        system.drop([tmp_path / "V00-13.DAT"])
        system.fork_services(api_token=TOKEN)
        wait_for(lambda: system.count("published/nc/*") == 14, "the delivery")
        assert system.status()["affected"] == []
        assert system.post("/api/uploads", params={"name": "V00-17.DAT"}, content=later).status_code == 202
        (reason,) = wait_for(lambda: list(system.home.glob("quarantine/*.reason*")), "the quarantine")
        assert "line 80: '13-MAI-2002 00:00:00'" in reason.read_text()
        assert system.count("archive/aatsr/2002/05/1[23]") == 1
        assert [affected["day"] for affected in system.status()["affected"]] == ["2002-05-06"]
    finally:
        system.close()


def test_no_code_knows_the_instrument():
    found = subprocess.run([tool("grep"), "-rIil", "aatsr", "shared", "services", "cli"], cwd=ROOT, capture_output=True)
    assert found.stdout == b""

"""Tables of Earth views, from the file to the archive, and `residual_from` as a list."""

from datetime import date, timedelta

import numpy as np
import pytest
import xarray as xr

from life_earth import TARGET
from life_instruments import RADIOMETER
from mfactor.config.profiles import load_profile
from mfactor.formats.source import Source, read_source
from mfactor.pipeline.calibration.fitting import listing_of
from mfactor.science.instrument.earth_views import EarthViews
from mfactor.science.instrument.profile import Profile
from mfactor.views.console.grid import grid
from mfactor.views.day import day_view
from mfactor_deliver.actions import exclude_named, set_excluded
from mfactor_ingest.intake import Intake
from support import OPERATOR, mfactor, naming, open_workspace

SERIES = '[[series]]\nstate = 4\nvalues = "signal"\ncolumns = "r{nm}"\nq = "q{nm}"\nangles = { scan_angle = "deg" }\n'
PROFILE = RADIOMETER.read_text().replace("310, 325, 340, 380, 440, 550, 670, 770", "340, 550") + TARGET + SERIES
TABLE = """time,deg,r550,r340,q340,q550
2016-02-01T12:00Z,70,0.31,0.32,0.27,0.13
2016-02-01T12:00Z,20,0.33,0.34,0.03,0.01
2016-02-02T12:00Z,20,0.35,-999,0.03,0.01
"""


def workspace_with(folder, profile=PROFILE):
    (folder / "profile.toml").write_text(profile)
    (folder / "mfactor.toml").write_text('profile = "profile.toml"\n')
    return open_workspace(folder)


def assert_as_in_the_table(first, second):
    assert (first.scan_deg.tolist(), first.signal.tolist()) == ([20, 70], [[0.34, 0.33], [0.32, 0.31]])
    assert (first.q.tolist(), first.u) == ([[0.03, 0.01], [0.27, 0.13]], None)
    assert np.array_equal(second.signal, [[np.nan, 0.35]], equal_nan=True)


def test_the_rows_of_a_time_are_one_record_which_can_be_corrected_and_excluded(tmp_path):
    workspace = workspace_with(tmp_path)
    intake, archive = Intake(workspace, None), workspace.archive

    def send(text):
        return [is_new for _, is_new in intake.accept(workspace.read(Source("views", text.encode()))).entries]

    def in_force():
        return [archive.load(entry, EarthViews) for own in listing_of(archive).values() for entry in own]

    assert (send(TABLE), send(TABLE)) == ([True, True], [False, False])
    assert_as_in_the_table(*in_force())
    assert send(TABLE.replace("0.35", "0.36")) == [False, True]
    assert in_force()[1].signal[0, 1] == 0.36
    set_excluded(workspace, archive.find("state4_20160201"), True, OPERATOR)
    assert [own.time.day for own in in_force()] == [2]

    first, second = grid(workspace, date(2016, 2, 2), date(2016, 2, 2)).paths[workspace.profile.state(4).name][:2]
    versions = day_view(workspace.scanner, date(2016, 2, 2), compute=False).measurements
    assert (first.mark, second.mark) == ("measured", "none")
    assert {own.draw()[0].graphs[0].y[1]: bool(own.standing) for own in versions} == {0.35: True, 0.36: False}


def test_netcdf_gives_the_same(tmp_path):
    names, *rows = (line.split(",") for line in TABLE.splitlines())
    times, *columns = zip(*rows, strict=True)
    variables = {name: ("row", np.array(own, dtype=float)) for name, own in zip(names[1:], columns, strict=True)}
    variables["time"] = "row", np.array([own[:-1] for own in times], "datetime64[ns]")
    xr.Dataset(variables).to_netcdf(tmp_path / "views.nc")
    assert_as_in_the_table(
        *workspace_with(tmp_path).read(Source("nc", (tmp_path / "views.nc").read_bytes())).measurements
    )


@pytest.mark.parametrize(
    ("old", "new", "line"), [(",70,", ",1.22,", 2), ("0.27", "27", 2), (",70,", ",,", 2), (",70,", ",20,", 3)]
)
def test_a_bad_row_is_named_and_the_others_are_kept(tmp_path, old, new, line):
    reading = workspace_with(tmp_path).read(Source("views", TABLE.replace(old, new).encode()))
    assert str(reading.refusal).startswith(f"views, line {line}: ")
    assert sum(own.scan_deg.size for own in reading.measurements) == 4 - line


@pytest.mark.parametrize(
    ("old", "new", "key"),
    [
        ('path = "earth"', 'path = "moon"', "state 4"),
        ("id = 4", "id = 3", "state 3"),
        ("state = 4", "state = 1", "series[0].q"),
        ('residual_from = "sun"', 'residual_from = ["sun", "earth"]', "paths.earth.residual_from"),
    ],
)
def test_a_profile_that_cannot_work_is_refused(tmp_path, old, new, key):
    (tmp_path / "profile.toml").write_text(PROFILE.replace(old, new))
    with naming(f"profile.toml: {key}"):
        load_profile(tmp_path / "profile.toml", Profile)


def test_the_simulator_writes_a_table_that_is_read(tmp_path):
    workspace = workspace_with(tmp_path)
    first = workspace.profile.reference_day
    span = "--start", first, "--end", first + timedelta(days=9)
    mfactor("simulate", "--profile", tmp_path / "profile.toml", "--out", tmp_path / "case", *span)
    views = workspace.read(read_source(tmp_path / "case/measurements/earth_views_4.csv.gz"))
    assert [(own.signal.shape, own.simulated, own.q[-1, 0]) for own in views.measurements] == [
        ((6, 2), True, 0.27)
    ] * 10


def test_excluding_a_grown_table_takes_back_only_what_it_has_brought(tmp_path):
    workspace, grown = workspace_with(tmp_path), tmp_path / "grown.csv"
    grown.write_text(TABLE.replace("0.35", "0.36") + "2016-02-03T12:00Z,20,0.35,0.34,0.03,0.01\n")
    intake = Intake(workspace, None)
    intake.accept(workspace.read(Source("views", TABLE.encode())))
    before = listing_of(workspace.archive)
    intake.accept(intake.read(grown))
    exclude_named(workspace, [str(grown)], True, OPERATOR)
    assert {day: entries for day, entries in listing_of(workspace.archive).items() if entries} == before

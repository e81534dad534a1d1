"""`mfactor dataset`, and the series of a trend study."""

import json
import pickle
import re
import subprocess
from dataclasses import replace
from datetime import date, timedelta
from functools import partial

import numpy as np
import pandas as pd
import pytest
import xarray as xr

from mfactor import Correction, Corrections
from mfactor.archive.counters import Key
from mfactor.archive.report import read_report
from mfactor.errors import MfactorError
from mfactor.formats import products
from mfactor.formats.correction_file import CorrectionFile
from mfactor.formats.foreign import HDF5_MAGIC
from mfactor.formats.source import read_source
from mfactor.pipeline.dataset.making import Request, make_dataset
from mfactor.pipeline.dataset.staging import Staging
from mfactor.runtime.parallel import in_parallel
from mfactor.views.dataset import document
from mfactor_cli import output
from miniature import DAY, Miniature
from support import (
    MONDAY,
    archive,
    mfactor,
    mfactor_refuses,
    naming,
    open_workspace,
    reference_data,
    refused,
    tool,
)

ONE = timedelta(days=1)


@pytest.fixture
def small_home(miniature_home, tmp_path):
    built, simulator = miniature_home
    own = Miniature.copied(built, tmp_path / "home", simulator)
    own.forget_deliveries()
    return own


def made(home, out, first=DAY - 3 * ONE, last=DAY, executor=in_parallel):
    return make_dataset(home.workspace, Request(out, "01.00", first, last), executor, document, output)


def test_the_command_gives_a_checked_set_that_a_processor_can_use(home, calm_delivery, tmp_path):
    out, report = tmp_path / "set", read_report(calm_delivery)
    for result in home.glob("results/scanner/2012/03/18_*"):
        result.unlink()
    arguments = "dataset", "--out", out, "--version", "01.00", "--start", MONDAY - ONE, "--home", home, "--envisat"
    counters, by_workers = open_workspace(home).counters, Key("fit_duration_seconds_bucket", ("scanner", "inf"))
    before = counters.totals()[by_workers]
    done = mfactor(*arguments, "--json")
    assert counters.totals()[by_workers] == before + 1
    assert re.search("^dataset.* 3/3$", done.stderr, re.MULTILINE)
    assert (json.loads(done.stdout)["days"], json.loads(done.stdout)["left_out"]) == (3, [])
    checked = subprocess.run([tool("md5sum"), "-c", "MD5SUMS"], cwd=out, capture_output=True, text=True, check=True)
    assert checked.stdout.count(": OK") == len([path for path in out.rglob("*") if path.is_file()]) - 1 == 12
    assert sorted(path.name for path in tmp_path.iterdir()) == ["home", "set"]

    ours, delivered = (Corrections.open(folder).at("2012-03-19T21:00") for folder in (out, calm_delivery))
    stated = json.loads((out / "dataset.json").read_text())["days"][1]["difference"]
    assert stated["delivery"] == report.name
    assert (
        np.abs(ours.factor("nadir", 61) / delivered.factor("nadir", 61) - 1)[1200:1800].max()
        <= abs(stated["largest"]) + 1e-6
    )
    assert np.allclose(
        Correction.read(sorted(out.glob("v8/*"))[1]).factor("nadir", 45), ours.factor("nadir", 45), rtol=0.01
    )
    with xr.open_dataset(min(out.glob("nc/*"))) as file:
        assert (file.delivery, file.day) == ("data set 01.00", "2012-03-18")
    assert report.name in (out / "dataset.html").read_text()

    mfactor_refuses("exists", *arguments, values=[out])
    for wrong in (("--out", home / "published/set", "--version", "1"), ("--out", tmp_path / "b", "--version", "../1")):
        mfactor("dataset", *wrong, "--home", home, status=2)


def test_days_in_a_long_gap_are_listed_and_left_out_and_no_other_file_serves_them(small_home, tmp_path):
    small_home.configure("[delivery]\nmax_gap_days = 4\n")
    small_home.remove(small_home.entries({62}, DAY - 16 * ONE, DAY - 6 * ONE))
    contents = made(small_home, tmp_path / "set", DAY - 14 * ONE, DAY - 8 * ONE)
    assert contents.left_out == (DAY - 12 * ONE, DAY - 11 * ONE, DAY - 10 * ONE)
    assert {r.check for day in contents.days if not day.md5 for r in day.remarks if r.grade == "hold"} == {"gap"}
    assert (62, DAY - 14 * ONE, DAY - 8 * ONE) in [(gap.state, gap.first_day, gap.last_day) for gap in contents.gaps]
    assert (
        len(list(tmp_path.glob("set/nc/*"))) == 4 and str(DAY - 12 * ONE) in (tmp_path / "set/dataset.html").read_text()
    )
    corrections = Corrections.open(tmp_path / "set")
    corrections.at(f"{DAY - 13 * ONE}T23:00")
    with refused("uncovered", f"{DAY - 12 * ONE}T23:00:00Z"):
        corrections.at(f"{DAY - 12 * ONE}T23:00")
    with refused("no_day", DAY - 11 * ONE, kind=MfactorError):
        made(small_home, tmp_path / "none", DAY - 11 * ONE, DAY - 11 * ONE)
    assert not (tmp_path / "none").exists()


def test_a_step_fails_the_gate_unless_it_is_declared(small_home, tmp_path):
    step = DAY - 12 * ONE
    small_home.spoil(small_home.entries({49, 53, 60, 61, 62}, step, DAY), lambda _: 0.96)
    contents = made(small_home, tmp_path / "first", step - 4 * ONE, step + 2 * ONE)
    assert {step + ONE, step + 2 * ONE} <= {*contents.left_out} and step - 4 * ONE not in contents.left_out
    (small_home.home / "events.csv").write_text(f"first_day,last_day,kind\n{step},,gain_change\n")
    small_home.configure('events = "events.csv"\n', without="events")
    contents = made(small_home, tmp_path / "second", step - 4 * ONE, step + 2 * ONE)
    assert (contents.left_out, f"gain_change from {step}" in contents.events) == ((), True)
    assert ("content", "warning") in [(remark.check, remark.grade) for remark in contents.days[-1].remarks]


def test_an_interrupted_one_is_not_there_and_goes_on_unless_its_inputs_have_changed(small_home, tmp_path, monkeypatch):
    add_day, added, out = Staging.add_day, [], tmp_path / "set"

    def interrupted_after(count):
        def add(staging, day, files):
            if len(added) == count:
                raise KeyboardInterrupt
            added.append(day.date)
            add_day(staging, day, files)

        added.clear()
        monkeypatch.setattr(Staging, "add_day", add)
        return pytest.raises(KeyboardInterrupt)

    with interrupted_after(3):
        made(small_home, out)
    assert not out.exists()
    with Staging(out).held(), refused("busy", out):
        made(small_home, out)
    small_home.resend(small_home.entries({62}, DAY - 2 * ONE, DAY), lambda _: 1.0001)
    with interrupted_after(3):
        made(small_home, out)
    assert added == [DAY - 3 * ONE, DAY - 2 * ONE, DAY - ONE]

    min(Staging(out).root.glob("files/nc/*")).write_bytes(b"cut by a loss of power")
    archive(small_home.workspace, small_home.simulator.measurements(DAY + ONE, DAY + 2 * ONE))
    interrupted_after(9)
    contents = made(small_home, out)
    assert (added, contents.order.data_until) == ([DAY - 3 * ONE, DAY], DAY)
    assert Corrections.open(out).at(f"{DAY - 3 * ONE}T23:00") and not Staging(out).root.exists()


def test_a_life_with_changes_in_orbit_is_true_on_every_date_of_its_truth(tmp_path, monkeypatch):
    case, home, mark = reference_data("case-life"), tmp_path / "home", HDF5_MAGIC + b"pickled"
    mfactor("run", case / "measurements", "--config", case / "mfactor.toml", "--home", home)
    # The truth is of Mondays. The other days pass the same gate, and are spared the encoding, which is half the time.
    to_bytes, read = CorrectionFile.to_bytes, products.read_correction_file
    monkeypatch.setattr(
        CorrectionFile, "to_bytes", lambda f: mark + pickle.dumps(f) if f.label.day.weekday() else to_bytes(f)
    )
    monkeypatch.setattr(
        products,
        "read_correction_file",
        lambda s: pickle.loads(s.data.removeprefix(mark)) if s.data.startswith(mark) else read(s),
    )
    request = Request(tmp_path / "set", "01.00", end=date(2026, 1, 5))
    contents = make_dataset(open_workspace(home), request, partial(in_parallel, most=1), document, output)
    assert (len(contents.days), contents.left_out, len(contents.events)) == (1828, (), 3)
    # Only the week after the declared step of the gain moves by more than the limit.
    assert {day.date for day in contents.days if day.remarks} <= {date(2022, 5, 9) + n * ONE for n in range(7)}

    truth = pd.read_csv(case / "truth/correction.csv", parse_dates=["date"])
    true, times, angles = truth.filter(like="b").values, truth.date.values, truth.scan_angle.values
    found, sigma, files = Corrections.open(request.out).apply_arrays(true**0, "earth", time=times, scan_angle=angles)
    assert len(files) == truth.date.nunique() == 262

    def rms_by_date(values):
        return np.sqrt(np.mean(values.reshape(len(files), -1) ** 2, axis=1))

    assert rms_by_date(found / true - 1).max() < 0.008 < 0.05 < rms_by_date(true - 1).max()
    assert rms_by_date((found - true) / sigma).max() < 2


def test_a_series_states_what_its_parts_put_into_a_trend(small_home, tmp_path):
    made(small_home, out := tmp_path / "set", DAY - 9 * ONE)
    corrections, times = Corrections.open(out), np.datetime64(f"{DAY}T23:00") - np.arange(10) * np.timedelta64(1, "D")
    wanted = {"time": times, "wavelength_nm": corrections.at(times[0]).wavelength_nm[[40, 140]], "esm_angle": 61}
    series = corrections.series("nadir", **wanted)
    random, *modes = (series[name].values for name in series.correction.unc_comps)
    whole = corrections.apply_arrays(np.ones((10, 384)), "nadir", time=times, esm_angle=61)
    assert np.allclose(series.correction, whole.values[:, [40, 140]], rtol=1e-6)
    total = np.sqrt(random**2 + np.sum(np.square(modes), axis=0))
    assert np.allclose(total, 100 * (whole.uncertainty / whole.values)[:, [40, 140]], rtol=0.02) and random.min() > 0

    draw, years = np.random.default_rng(1), -np.arange(10) / 365.25
    daily = draw.multivariate_normal(np.zeros(10), series.err_corr_random_time, 20_000)[..., None]
    errors = daily * random + np.tensordot(draw.normal(size=(20_000, len(modes))), modes, 1)
    slopes = [np.polyfit(years, errors[..., band].T, 1)[0].std() for band in range(2)]
    assert series.trend_uncertainty.values == pytest.approx(slopes, rel=0.02)

    with naming("1500 nm"):
        corrections.series("nadir", **wanted | {"wavelength_nm": [1500]})
    file = products.read_correction_file(read_source(last := max(out.glob("nc/*"))))
    last.write_bytes(replace(file, uncertainties=replace(file.uncertainties, error_model="another")).to_bytes())
    (out / "MD5SUMS").unlink()
    with refused("other_model", last.name):
        Corrections.open(out).series("nadir", **wanted)

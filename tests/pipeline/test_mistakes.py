"""Operators' mistakes, on the independently simulated case of March 2012."""

import os
import re
import shutil
from dataclasses import replace
from datetime import date, timedelta

import numpy as np
import pytest

from mfactor.formats.source import Source
from mfactor.formats.spectrum import spectrum_text
from mfactor.pipeline.gate.draft import draft
from mfactor.science.instrument.measurement import Measurement
from support import MONDAY, archive, configured, lacking, naming, open_workspace

PIXEL = np.arange(8192)


@pytest.fixture
def fresh(case_home, tmp_path):
    """The case's data directory before its delivery."""
    unwanted = shutil.ignore_patterns("SCI_MF1*", "MD5SUMS", "20120319_*", "locks", "audit*")
    return open_workspace(shutil.copytree(case_home, tmp_path / "home", copy_function=os.link, ignore=unwanted))


def spoil(workspace, name, change):
    """Returns the spoilt measurement, which is then the only version in the archive."""
    (entry,) = workspace.archive.find(name)
    sound = workspace.archive.load(entry, Measurement)
    source = Source("spoilt.csv", spectrum_text(replace(sound, **change(sound))).encode())
    (spoilt,) = workspace.read(source).measurements
    next(workspace.home.archive.rglob(f"{entry.id}.avro")).unlink()
    return archive(workspace, [spoilt])[0]


def drafted(workspace):
    plan = workspace.history(compute=True).plan(MONDAY, MONDAY)
    return draft(workspace, plan, plan.compute())


def error_of(made, case, profile):
    """The largest at any angle or checked pixel of channels 1-3 on Monday, against the truth."""
    truth, found = np.genfromtxt(case / "truth/mfactors_2012-03-19.csv.gz", delimiter=",", names=True), made.applied[6]
    pairs = [(found.corrections["nadir", f"ESM {angle}°"], truth[f"nadir_{angle}deg"]) for angle in (29, 45, 61)]
    pairs += [(found.mfactors[path], truth[name]) for path, name in profile.delivered.items()]
    return max(
        np.abs(ours / true - 1)[slice(*c.check_pixels)].max() for ours, true in pairs for c in profile.channels[:3]
    )


@pytest.mark.parametrize(
    ("name", "change", "check"),
    [
        ("state53_20120316", lambda m: {"angles_deg": {"esm_angle": m.angles_deg["esm_angle"] + 4}}, "unused"),
        ("state49_20120318", lambda m: {"signal": m.signal * (1 + 0.03 * (abs(PIXEL - 2520) < 20))}, "unused"),
        # The newest of its state may be the start of a change.
        ("state53_20120319", lambda m: {"angles_deg": {"esm_angle": 61.6}}, "suspect"),
    ],
)
def test_a_lone_outlier_is_left_out_and_named_and_the_week_is_right(fresh, case, profile, name, change, check):
    entry, made = spoil(fresh, name, change), drafted(fresh)
    assert [(own.check, own.cause and own.cause.subject) for own in made.report.graded("hold", "warning", "note")] == [
        (check, entry.slot)
    ]
    assert made.report.status == {"unused": "published", "suspect": "held"}[check]
    assert error_of(made, case, profile) < 0.003


def test_lamps_at_nine_tenths_do_no_harm(fresh, case, profile):
    for name in ("state61_20120309", "state61_20120316"):
        spoil(fresh, name, lambda m: {"signal": 0.9 * m.signal})
    made = drafted(fresh)
    assert made.report.verdict == "publish"
    assert error_of(made, case, profile) < 0.003


def test_zeroed_pixels_are_missing_pixels(fresh, case):
    lost = (PIXEL >= 1870) & (PIXEL < 2000) | (PIXEL >= 7400) & (PIXEL < 7700)
    entry, made = spoil(fresh, "state62_20120319", lambda m: {"signal": np.where(lost, 0, m.signal)}), drafted(fresh)
    said = f"{entry.slot} has no values in pixels 1870-1999, 740.-769."
    assert (made.report.status, any(re.match(said, found.what) for found in made.report.findings)) == (
        "published",
        True,
    )
    truth = np.genfromtxt(case / "truth/mfactors_2012-03-19.csv.gz", delimiter=",", names=True)
    assert np.abs(made.applied[6].mfactors["calibration"] / truth["M_CAL"] - 1)[lost].max() < 0.004


def test_fill_values_are_missing_pixels(fresh, case):
    lost = (PIXEL >= 7600) & (PIXEL < 7610)
    filled, made = (
        spoil(fresh, "state53_20120319", lambda m: {"signal": np.where(lost, -999, m.signal)}),
        drafted(fresh),
    )
    assert any(
        found.check == "pixels" and filled.slot in found.what and found.lasting.subject.startswith("76")
        for found in made.report.findings
    )
    truth = np.genfromtxt(case / "truth/mfactors_2012-03-19.csv.gz", delimiter=",", names=True)
    assert made.report.status == "published"
    assert made.applied[6].mfactors["nadir"][lost] == pytest.approx(truth["M_DN"][lost], abs=0.01)


def test_a_time_six_days_off_its_orbit_is_refused(fresh):
    with naming("spoilt.csv", "2012-03-25", "6.1 days", "earlier", "ingest.max_orbit_offset"):
        spoil(fresh, "state62_20120319", lambda m: {"time": m.time + timedelta(days=6)})


def test_a_wrong_reference_holds_the_first_delivery(fresh):
    entry, report = spoil(fresh, "state49_20030811", lambda m: {"signal": 1.03 * m.signal}), drafted(fresh).report
    held = report.graded("hold")
    assert {found.check for found in held} == {"reference"}
    assert [found.harm.error for found in held] == pytest.approx([0.03] * len(held), abs=0.003)
    assert (report.causes[0].subject, report.causes[0].day) == (entry.id, date(2003, 8, 11))


def test_a_flaw_of_a_reference_outside_the_fit_is_named(fresh):
    spoil(fresh, "state49_20030811", lambda m: {"signal": m.signal * (1 + 0.02 * (abs(PIXEL - 6500) < 50))})
    (found,) = drafted(fresh).report.graded("hold", "warning")
    assert re.search(r"\b645\d-654\d\b", found.what)
    assert (found.cause.code, lacking(found.what, "limb", "state 49")) == ("reference", [])
    assert (found.grade, found.harm.error) == ("hold", pytest.approx(0.02, abs=0.003))


def with_k(case, folder, factor):
    table = np.loadtxt(case / "contaminant.csv", delimiter=",", skiprows=1) * [1, 1, factor]
    config = configured(case, folder, 'contaminant = "k.csv"\n', without="contaminant")
    np.savetxt(folder / "k.csv", table, delimiter=",", header="wavelength_nm,n,k", comments="")
    return config


def test_a_wrong_contaminant_holds_even_a_first_delivery(fresh, case, tmp_path):
    report = drafted(open_workspace(fresh.home.root, with_k(case, tmp_path, 0))).report
    assert report.status == "held"
    assert "'contaminant' table" in " ".join(report.hold_reasons)

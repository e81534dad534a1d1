"""What a version promises: its data, its public names, and a manual that is true."""

import json
import os
import re
import shlex
import shutil
import subprocess
import sys
import tarfile
import tomllib
from datetime import date
from pathlib import Path

import numpy as np
import pytest

import mfactor as library
from manual import console_line, in_shell, installed_checkout
from mfactor import optics
from mfactor.archive.avro import decode
from mfactor.archive.counters import Key
from mfactor.archive.home import Home
from mfactor.archive.measurements import Entry
from mfactor.archive.verify import verify
from mfactor.config.profiles import SCIAMACHY, load_profile
from mfactor.config.settings import Settings, setting_names
from mfactor.pipeline.monitors.gome import GomeDay
from mfactor.pipeline.monitors.history import Outlook
from mfactor.pipeline.monitors.isrf import IsrfDay
from mfactor.pipeline.plots import COLOURS
from mfactor.pipeline.status import read_status
from mfactor.science.gome.orbit import GomeOrbit
from mfactor.science.instrument.measurement import Measurement
from mfactor.science.instrument.options import FitOptions
from mfactor.science.instrument.profile import Profile
from mfactor.science.model.day import ScannerDay
from mfactor.simulation.case import rough_truth
from mfactor.simulation.spectrometer import Simulator
from mfactor_deliver.actions import redeliver
from support import (
    MFACTOR,
    MONDAY,
    OPERATOR,
    PAGES,
    ROOT,
    colours_in,
    delivered,
    examples,
    mfactor,
    mfactor_json,
    mfactor_refuses,
    numbers,
    only,
    open_workspace,
)


def run_example(language, code, folder):
    """Plain calls of the command are forked. Whatever needs a shell gets one, and the installed script."""
    if re.fullmatch(r'(mfactor [\w "./=-]+\n)+', code):
        return [mfactor(*shlex.split(line)[1:], cwd=folder) for line in code.splitlines()]
    environment = os.environ | {"PATH": f"{Path(MFACTOR).parent}{os.pathsep}{os.environ['PATH']}"}
    command = ["sh", "-ec", code] if language == "sh" else [sys.executable, "-c", code]
    done = subprocess.run(command, cwd=folder, env=environment, capture_output=True, text=True, timeout=300)
    assert done.returncode == 0, code + done.stderr
    return [done]


@pytest.fixture(scope="session")
def demo(once):
    def build(folder):
        done = in_shell(console_line("README.md", "make demo"), cwd=installed_checkout(folder))
        (folder / "said").write_text(done.stderr + done.stdout)

    return once("demo", build)


@pytest.mark.parametrize("fixture", sorted((ROOT / "tests/fixtures").glob("home-*.tar.xz")), ids=lambda path: path.name)
def test_the_data_directory_of_every_version_opens_whole(fixture, tmp_path):
    with tarfile.open(fixture) as packed:
        packed.extractall(tmp_path, filter="data")
    kinds = (Measurement, GomeOrbit, ScannerDay, Outlook, IsrfDay, GomeDay)
    assert {type(decode(path.read_bytes(), kinds, path.name).datum) for path in tmp_path.rglob("*.avro")} == set(kinds)
    workspace = open_workspace(tmp_path)
    first, released = workspace.deliveries.published()
    # mfactor 1.0 could not withdraw.
    withdrawn = [workspace.deliveries.report(name).actions[-1].action for name in workspace.deliveries.withdrawn()]
    assert withdrawn == ["withdraw"] * (fixture.name != "home-1.0.0.tar.xz")
    for name in workspace.deliveries.all():
        assert verify(workspace.deliveries.folder(name), workspace.home.published) == []
    assert [action.action for action in workspace.deliveries.report(released).actions] == ["redeliver", "release"]
    assert workspace.counters.totals() == {Key("measurements", ("state62", "accepted")): 1}
    status = read_status(workspace, None)
    assert [len(found) for found in (status.held, status.quarantined, status.given_up)] == [1] * 3
    excluded = (workspace.archive.load(Entry("spectrometer", name), Measurement) for name in status.excluded)
    assert {found.time.date() for found in excluded} == {date(2003, 8, 12)}
    assert workspace.archive.entries("spectrometer", date(2003, 8, 12)) == []
    assert status.quarantined[0].reason == "notes.txt: an example"
    stored = [
        entry
        for day in workspace.archive.days("spectrometer")
        for entry in workspace.archive.entries("spectrometer", day)
    ]
    assert stored and all(Entry.of(workspace.archive.load(entry, Measurement)).id == entry.id for entry in stored)
    made_by = workspace.deliveries.report(first).provenance.settings.get("fit.method", "note")
    again = redeliver(open_workspace(tmp_path, fit=FitOptions(made_by)), date(2003, 8, 11), OPERATOR)
    folders = [workspace.deliveries.folder(name) for name in (first, again.name)]
    if made_by == "note":
        assert np.allclose(*map(numbers, folders), rtol=1e-5)
    else:
        # The estimator has changed since. It agrees on the measured day, and elsewhere within what it states.
        mfactors = ([list(file.mfactors.values()) for file in delivered(folder, "v7")] for folder in folders)
        files = (sorted((folder / "v8").iterdir()) for folder in folders)
        factors = ([library.Correction.read(f, polarisation=None).factor("nadir", 61) for f in own] for own in files)
        sigma = max(max(row.total_percent) for row in again.uncertainty) / 100
        for old, new in (mfactors, factors):
            assert np.allclose(old[6], new[6], rtol=1e-5) and np.allclose(old, new, rtol=sigma)


@pytest.mark.parametrize("fixture", sorted((ROOT / "tests/fixtures").glob("calibrated-*")), ids=lambda path: path.name)
def test_the_instrument_model_of_every_version_stays_in_force(fixture, tmp_path):
    with tarfile.open(fixture) as packed:
        packed.extractall(tmp_path, filter="data")
    workspace = open_workspace(tmp_path)
    (first,) = workspace.deliveries.published()
    assert verify(workspace.deliveries.folder(first), workspace.home.published) == []
    shown = mfactor_json("keydata", "report", "--home", tmp_path)
    assert (shown["standing"], shown["model"]["fit"]["last_day"]) == ("in force", "2013-11-07")
    again = redeliver(workspace, workspace.deliveries.report(first).day, OPERATOR)
    assert (again.status, bool(workspace.scanner.model().instrument.keydata.instrument_model)) == ("published", True)
    files = (sorted(workspace.deliveries.folder(name).glob("nc/*"))[6] for name in (first, again.name))
    # A later method may move the correction by a part of its uncertainty.
    stated = workspace.deliveries.report(first).uncertainty
    sigma = max(max(row.total_percent) for row in stated if (row.date, row.path) == (again.day, "earth")) / 100
    assert np.allclose(*(library.Correction.read(file).factor("earth", 55) for file in files), rtol=sigma / 2)


def test_the_first_delivery_after_an_upgrade_names_the_new_method(tmp_path):
    with tarfile.open(ROOT / "tests/fixtures/home-1.0.0.tar.xz") as packed:
        packed.extractall(tmp_path, filter="data")
    report = redeliver(open_workspace(tmp_path), date(2003, 8, 11), OPERATOR)
    assert "fit.method" in report.new_basis.names
    assert "fit.method" in next(found.cause.subject for found in report.findings if found.check == "basis").split(", ")


def test_the_public_names_stay():
    assert {"Correction", "Corrections", "Corrected", "InputError", "MfactorError", "__version__"} <= set(
        library.__all__
    )
    documented = re.search(r"\| `mfactor.optics` \|(.*)", (ROOT / "docs/python-api.md").read_text())[1]
    assert set(re.findall(r"`(\w+)`", documented)) == set(optics.__all__)


def test_the_demo(demo, tmp_path):
    said, document = (demo / "said").read_text(), only(demo / "mfactor-demo/deliveries") / "delivery.html"
    for words in (
        "simulated",
        "Celery workers on the embedded broker",
        "ingest: files",
        "fit: days",
        "20120326_180605_20120423_180605",
        "mfactor-demo/scan_error.png",
        "mfactor up --home mfactor-demo",
    ):
        assert words in said
    assert said.splitlines()[-1] == f"Document: {document}"
    assert colours_in(demo / "mfactor-demo/scan_error.png") >= set(COLOURS[:2])  # Ours, and version 7.
    home = Home(shutil.copytree(demo / "mfactor-demo", tmp_path / "replay", ignore=shutil.ignore_patterns("*_AX*")))
    home.mark_services(None)
    assert home.clock() == "data"
    mfactor_refuses("not_empty", "demo", "--home", demo, values=[demo])


def test_the_readmes_two_lines_need_nothing_but_published(demo, tmp_path, monkeypatch):
    shutil.copytree(demo / "mfactor-demo/published", tmp_path / "mfactor-demo/published")
    monkeypatch.chdir(tmp_path)
    exec(examples(ROOT / "README.md", "python")[0][1], found := {})
    corrected, profile = found["corrected"], load_profile(SCIAMACHY, Profile)
    simulator = Simulator(rough_truth(tmp_path / "truth", seed=1), seed=1)
    for number, deg in enumerate(corrected.esm_angle.values):
        true = simulator.correction("nadir", MONDAY, profile.path_angles("nadir").at([deg]))
        error = (corrected.radiance[number].values * simulator.truth.instrument.keydata.etalon / true - 1)[
            profile.checked
        ]
        assert np.sqrt(np.mean(error**2)) < 0.003 < 0.1 < np.std(true)


def assert_shown(shown, printed):
    """Each line was printed. "..." stands for any text, and a number with decimals may differ by a tenth."""
    decimal = r"(\d+\.\d+)"
    for line in filter(None, shown.splitlines()):
        parts = re.split(decimal, line)
        pattern = decimal.join(re.escape(part).replace(re.escape("..."), ".*") for part in parts[::2])
        found = re.search(rf"^{pattern} *$", printed, re.MULTILINE)
        assert found, f"{line}\nis not in\n{printed}"
        assert list(map(float, parts[1::2])) == pytest.approx(list(map(float, found.groups())), rel=0.1), found[0]


@pytest.mark.parametrize("page", [page for page in PAGES if examples(page, "sh|python")], ids=lambda page: page.name)
def test_the_examples_run_and_print_what_is_shown(page, request, tmp_path):
    if "mfactor-demo" in page.read_text():
        shutil.copytree(request.getfixturevalue("demo") / "mfactor-demo", tmp_path / "mfactor-demo")
    printed = ""
    for language, code in examples(page, "sh|python|output"):
        if language == "output":
            assert_shown(code, printed)
        else:
            printed = "".join(done.stderr + done.stdout for done in run_example(language, code, tmp_path))


def test_every_setting_is_documented_and_the_example_is_valid():
    page = ROOT / "docs/configuration.md"
    text = page.read_text() + (ROOT / "docs/formats.md").read_text()
    assert [name for name in setting_names() if f"`{name.removeprefix('keydata.')}`" not in text] == []
    assert Settings(**tomllib.loads(examples(page, "toml")[0][1])).timeline.horizon_days == 35


def test_the_table_of_constants_is_that_of_the_code_and_has_all_that_the_atbd_names():
    made = subprocess.run([sys.executable, ROOT / "docs/constants.py"], capture_output=True, text=True, check=True)
    assert made.stdout == (ROOT / "docs/constants.md").read_text(), "run make docs"
    named = set(re.findall(r"`([A-Z][A-Z_]+)`", (ROOT / "docs/atbd.md").read_text()))
    assert named and named <= set(re.findall(r"^\| `(\w+)`", made.stdout, re.MULTILINE))


def test_links_and_the_table_of_sections_lead_somewhere():
    for page in PAGES:
        for target, anchor in re.findall(r"\]\(([\w./-]*)#?([\w-]*)\)", page.read_text()):
            target = target or page.name
            assert (page.parent / target).exists(), f"{page.name}: {target}"
            headings = re.findall(r"^#+ (.*)", (page.parent / target).read_text(), re.MULTILINE) if anchor else [""]
            assert anchor in [re.sub(r"[^\w -]", "", heading).lower().replace(" ", "-") for heading in headings]
    rows = re.findall(r"`(\S+)` \| `(\S+)::(\w+)`", (ROOT / "docs/sources.md").read_text())
    assert len(rows) > 30
    for code, file, test in rows:
        assert (ROOT / "shared/mfactor" / code).exists() or (ROOT / "services/deliver" / code).exists()
        assert f"def {test}(" in (ROOT / "tests" / file).read_text()


def test_the_demo_warns_of_nothing_and_clips_nothing(demo):
    report = json.loads((only(demo / "mfactor-demo/deliveries") / "delivery.json").read_text())
    assert (report["verdict"], "clipped" in {finding["check"] for finding in report["findings"]}) == ("publish", False)

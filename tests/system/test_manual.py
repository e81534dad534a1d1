"""The manual's `console` examples that no other test runs, and those that are parts of a file.

`test_release.py` runs the `sh` and `python` blocks.
"""

import ast
import re
import runpy
import tomllib
from datetime import UTC, date, datetime

import numpy as np
import pytest
import typer

from manual import arguments_of, checkout, console_line, console_lines, in_shell, installed_checkout, words_of
from measures import checked_pixels, rms
from mfactor import Correction, __version__
from mfactor.archive.report import read_report
from mfactor.config.keydata.tables import READERS
from mfactor.config.profiles import load_profile
from mfactor.config.settings import Settings
from mfactor.formats.readers import read_measurements
from mfactor.formats.source import Source
from mfactor.formats.spectrum import spectrum_text
from mfactor.science.instrument.orbit import DatedEvent
from mfactor.science.instrument.profile import Profile
from mfactor_cli.main import app
from support import MONDAY, PAGES, ROOT, delivered, examples, mfactor, only

# What the suite cannot run, with the reason. A test below ties each to the script that does run it.
RUN_ELSEWHERE = {
    ("README.md", "make test"): "it is this suite; .ci/run runs it",
    ("docs/deployment.md", "docker compose up"): "it needs a container engine; `make containers` runs it",
    ("docs/deployment.md", "docker compose exec ingest"): "it needs those containers",
    ("docs/deployment.md", "docker compose exec deliver"): "it needs those containers",
}


def shown(language):
    return [code for page in PAGES for _, code in examples(page, language)]


def text_with(start):
    return next(code for code in shown("text") if code.startswith(start))


def claims_in(path):
    calls = (node for node in ast.walk(ast.parse(path.read_text())) if isinstance(node, ast.Call))
    given = (call.args for call in calls if getattr(call.func, "id", None) == "console_line")
    return {tuple(word.value for word in words) for words in given if isinstance(words[0], ast.Constant)}


def test_every_line_of_a_console_example_is_claimed_by_a_test():
    files = (path for path in (ROOT / "tests").rglob("test_*.py") if "console_line" in path.read_text())
    run, excused = (
        {(page, console_line(page, start)) for page, start in claims}
        for claims in (set().union(*map(claims_in, files)), RUN_ELSEWHERE)
    )
    pages = [str(page.relative_to(ROOT)) for page in PAGES]
    assert sorted([*run, *excused]) == sorted((page, line) for page in pages for line in console_lines(page))
    fences = re.findall(r"(?m)^.*(?:```|~~~) *console.*", "".join(page.read_text() for page in PAGES))
    assert fences == ["```console"] * len(shown("console"))


def test_ci_runs_make_test_and_with_it_the_installation_which_needs_a_package_index(tmp_path):
    (line,) = (console_line(*claim) for claim in RUN_ELSEWHERE if claim[0] == "README.md")
    assert line in (ROOT / ".ci/run").read_text().splitlines()
    install, demo, test = (
        in_shell(f"{command} --dry-run", cwd=checkout(tmp_path)).stdout.splitlines()
        for command in ("make install", "make demo", line)
    )
    assert any(step.endswith("--editable .") for step in install)
    assert install == demo[:-1] == test[: len(install)]


def test_the_check_of_the_containers_takes_its_commands_from_the_page():
    check = runpy.run_path(str(ROOT / ".ci/containers/check.py"))
    lines = [words_of(console_line(*claim)) for claim in RUN_ELSEWHERE if claim[0] == "docs/deployment.md"]
    assert [["docker", "compose", *check[name]] for name in ("UP", "DEMO", "STATUS")] == lines
    program, name, *words = check["STATUS"][2:]
    assert (program, typer.main.get_command(app).commands[name].make_context(name, words).args) == ("mfactor", [])


def test_the_tutorial_starts_in_a_folder_of_its_own_with_the_command_at_hand(tmp_path):
    """The packages are there already, so make has nothing to fetch."""
    lines = (
        console_line("docs/tutorial.md", "make install"),
        console_line("docs/tutorial.md", ". .venv"),
        console_line("docs/tutorial.md", "mkdir"),
    )
    project, variables = installed_checkout(tmp_path / "project"), {"HOME": str(tmp_path)}
    done = in_shell(*lines, "pwd", "command -v mfactor", "mfactor --version", cwd=project, env=variables)
    expected = tmp_path / "mfactor-tutorial", project / ".venv/bin/mfactor", f"mfactor {__version__}"
    assert done.stdout.splitlines()[-3:] == list(map(str, expected))


def test_a_trial_of_a_profile_delivers_its_truth(tmp_path):
    """The six simulated weeks would end today. They are given here, so that the test is the same every day."""
    (tmp_path / "examples").symlink_to(ROOT / "examples")
    span = "--start", "2024-05-03", "--end", "2024-06-13"
    mfactor(*arguments_of(console_line("docs/profiles.md", "mfactor simulate")), *span, cwd=tmp_path)
    mfactor(*arguments_of(console_line("docs/profiles.md", "mfactor run trial")), cwd=tmp_path)
    report = read_report(folder := only(tmp_path / "trial-data/deliveries"))
    assert (report.day, report.status, report.simulated) == (date(2024, 6, 13), "published", True)
    truth = np.genfromtxt(
        tmp_path / f"trial/truth/correction_{report.day}.csv.gz", delimiter=",", names=True, skip_header=1
    )
    correction = Correction.read(folder / report.own_day.path("nc"))
    for deg in (20, 45, 70):
        true = truth[f"earth_{deg}deg"]
        assert rms(correction.factor("earth", deg) / true - 1) < 0.005 < 0.05 < rms(true - 1)


def test_a_simulated_mission_has_its_outage_and_delivers_its_truth(profile, tmp_path):
    """A week stands for the ten years. That is too little to bound the uncertainty, so its delivery is held."""
    first, last = (profile.orbit.number_at(datetime(2012, 3, day, tzinfo=UTC)) for day in (15, 16))
    (tmp_path / "events.csv").write_text(f"first_orbit,last_orbit,kind\n{first},{last},unavailable\n")
    week = {"2002-08-02": "2012-03-13", "2012-04-07": MONDAY}
    mfactor(*arguments_of(console_line("docs/record.md", "mfactor simulate"), week), cwd=tmp_path)
    measured = {path.name[14:16] for path in tmp_path.glob("mission/measurements/*_201203*")}
    assert sorted(map(int, measured)) == [13, 14, 16, 17, 18, 19]
    mfactor(*arguments_of(console_line("docs/record.md", "mfactor run")), cwd=tmp_path, status=3)
    report = read_report(folder := only(tmp_path / "mission-data/held"))
    assert (report.day, [found.check for found in report.graded("hold", "warning")]) == (MONDAY, ["uncertainty"])
    truth = np.genfromtxt(
        tmp_path / f"mission/truth/correction_{MONDAY}.csv.gz", delimiter=",", names=True, skip_header=1
    )
    found, pixels = delivered(folder, "v7")[6].mfactors, checked_pixels(profile)
    for path, product in profile.delivered.items():
        true = truth[product][pixels]
        assert rms(found[path][pixels] / true - 1) < 0.003 < 0.1 < rms(true - 1)


@pytest.mark.parametrize("code", shown("toml"), ids=lambda code: code.split()[0])
def test_a_configuration_is_valid(code, tmp_path):
    values = tomllib.loads(code)
    if coatings := values.pop("coatings", None):
        whole = (ROOT / "examples/two-sided-mirror/profile.toml").read_text()
        line = re.search("(?m)^side_a = {.*", code)[0]
        (tmp_path / "p.toml").write_text(re.sub("(?m)^side_a = {.*", line, whole))
        coating = load_profile(tmp_path / "p.toml", Profile).coatings["side_a"]
        assert (vars(coating), {coating.metal, coating.overcoat}) == (coatings["side_a"], {*values["materials"]})
    assert Settings(**values).model_fields_set >= values.keys()


def test_the_head_of_a_spectrum(simulator, profile):
    names = "wavelength,signal\n"
    rows = spectrum_text(simulator.measure(profile.state(49), MONDAY)).partition(names)[2]
    text = text_with("# state:").partition(names)[0] + names + rows
    (found,) = read_measurements(Source("shown", text.encode()), profile)
    assert (found.state, found.time.date(), found.pmd.size, [*found.angles_deg]) == (49, MONDAY, 7, [*profile.angles])


def test_a_calibration_orbit(profile):
    (found,) = read_measurements(Source("shown", text_with("# instrument: GOME").encode()), profile)
    assert (found.orbit, found.pixel.tolist(), found.signal_bu.tolist()) == (965, [314], [148.2])


def test_a_table_of_events(profile):
    assert READERS["events"](Source("shown", text_with("first_day,").encode()), profile) == (
        DatedEvent(date(2009, 3, 2), date.max, "gain_change", None),
        DatedEvent(date(2010, 7, 1), date.max, "source_change", 62),
        DatedEvent(date(2011, 1, 10), date(2011, 2, 20), "unavailable", 49),
    )

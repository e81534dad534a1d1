"""The manual's examples that cannot run as they stand: they need a server, a user's files, or are parts of a file.

`test_release.py` runs the others.
"""

import re
import shlex
import tomllib
from datetime import date

import pytest
import typer

from mfactor.config.keydata.tables import READERS
from mfactor.config.profiles import load_profile
from mfactor.config.settings import Settings
from mfactor.formats.readers import read_measurements
from mfactor.formats.source import Source
from mfactor.formats.spectrum import spectrum_text
from mfactor.science.instrument.orbit import DatedEvent
from mfactor.science.instrument.profile import Profile
from mfactor_cli.main import app
from support import MONDAY, PAGES, ROOT, examples


def shown(language):
    return [code for page in PAGES for _, code in examples(page, language)]


def text_with(start):
    return next(code for code in shown("text") if code.startswith(start))


@pytest.mark.parametrize("line", re.findall(r"(?m)(?:^| )mfactor (.*)", "".join(shown("console"))))
def test_a_command_takes_the_arguments_that_are_shown(line):
    command, words = typer.main.get_command(app), shlex.split(line, comments=True)
    while hasattr(command, "commands"):
        command = command.commands[words.pop(0)]
    assert command.make_context(command.name, words).args == []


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

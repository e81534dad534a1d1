"""What tests share: the command, data directories, and the reading of deliveries."""

import json
import os
import re
import subprocess
import sys
import time
import zipfile
from contextlib import contextmanager
from dataclasses import replace
from datetime import UTC, date, datetime
from pathlib import Path

import numpy as np
import pytest

import forked
from mfactor.archive.audit import Operator
from mfactor.config.loading import load_settings
from mfactor.errors import InputError
from mfactor.formats.auxiliary import read_auxiliary
from mfactor.formats.envisat import DataSet, auxiliary_sph, product_bytes
from mfactor.formats.source import Source, read_source
from mfactor.pipeline.plots import COLOURS
from mfactor.pipeline.workspace import Workspace
from mfactor_deliver.actions import redeliver
from requirements import reference_data, tool

ROOT = Path(__file__).parents[1]
PAGES = [ROOT / "README.md", *sorted((ROOT / "docs").glob("*.md"))]
MFACTOR = str(Path(sys.executable).with_name("mfactor"))
MONDAY = date(2012, 3, 19)
OPERATOR = Operator("tester", "a test")
# For the top of a configuration, where the record fit is beside the point.
NO_RECORD_FIT = "record_fit.derive_missing = false\nrecord_fit.offer = false\n"


def examples(page, languages):
    return re.findall(rf"^```({languages})\n(.*?)^```", page.read_text(), re.MULTILINE | re.DOTALL)


def mfactor(*arguments, status=0, env=None, cwd=None):
    """Run the real command, with one worker unless it asks for more. No failure may be a traceback."""
    done = forked.run(arguments, os.environ | {"MFACTOR_WORKERS": "1"} | (env or {}), cwd, timeout=300)
    assert "Traceback" not in done.stderr, done.stderr
    assert done.returncode == status, done.stdout + done.stderr
    return done


def mfactor_json(*arguments, **options):
    return json.loads(mfactor(*arguments, "--json", **options).stdout)


def mfactor_refuses(code, *arguments, values=(), status=2, **options):
    """The command ends with the error of this code, and gives the user these values."""
    done = mfactor(*arguments, status=status, **options)
    assert (done.code, lacking(done.stderr, *values)) == (code, []), done.stderr
    return done


def lacking(text, *values):
    """The values that the text does not have whole, as it has no 5 in 0.5."""
    return [v for v in values if not re.search(rf"(?<![\w.]){re.escape(str(v))}(?!\w|\.\d)", str(text))]


@contextmanager
def naming(*values, kind=InputError):
    """An error that gives the user these values, in whatever words."""
    with pytest.raises(kind) as raised:
        yield raised
    assert not lacking(raised.value, *values), raised.value


@contextmanager
def refused(code, *values, kind=InputError):
    with naming(*values, kind=kind) as raised:
        yield raised
    assert raised.value.code == code, raised.value


def wait_for(condition, what, seconds=90):
    """The limit only ends a test that hangs. It is no measure of speed."""
    deadline, asked = time.monotonic() + seconds, time.monotonic()
    while not (result := condition()):
        assert time.monotonic() < deadline, f"gave up waiting for {what}"
        # Asking must leave most of a core to the processes that are waited for.
        time.sleep(min(0.01 + 6 * (time.monotonic() - asked), 1))
        asked = time.monotonic()
    return result


def open_workspace(home, config=None, **settings):
    workspace = Workspace(load_settings(home, config, **settings))
    workspace.prepare()
    return workspace


def configured(case, folder, more="", without=None):
    """A copy of a case's configuration, with more lines at its end or without one table."""
    text = (case / "mfactor.toml").read_text().replace('= "', f'= "{case}/')
    folder.mkdir(exist_ok=True)
    (folder / "other.toml").write_text((text.replace(f"{without} =", "# ") if without else text) + more)
    return folder / "other.toml"


def archive(workspace, measurements):
    return [workspace.archive.add(m, Source(m.source, b""))[0] for m in measurements]


def refusal(read, *arguments):
    """The type of the InputError that this raises, the file that it names, and the line."""
    with pytest.raises(InputError) as raised:
        read(*arguments)
    return raised.type, raised.value.file, raised.value.line


def only(folder):
    (child,) = folder.iterdir()
    return child


def delivered(folder, version):
    return [read_auxiliary(read_source(path)) for path in sorted((folder / version).iterdir())]


def numbers(folder):
    """Every number of a delivery, without its processing time."""
    files = delivered(folder, "v7") + delivered(folder, "v8")
    return np.concatenate([values for file in files for values in file.arrays().values()])


def coda_environment(folder):
    definitions = reference_data("envisat-formats")
    with zipfile.ZipFile(folder / "ENVISAT_SCIAMACHY-20180102.codadef", "w") as packed:
        for path in definitions.rglob("*.xml"):
            packed.write(path, path.relative_to(definitions))
    return os.environ | {"CODA_DEFINITION": str(folder)}


def codacheck(path, environment):
    done = subprocess.run([tool("codacheck"), "-V", path], env=environment, capture_output=True, text=True)
    return done.stdout + done.stderr


def ppg_file(etalon, bad):
    """An SCI_PE1_AX file, with its arrays in detector order."""
    record = np.array([np.full(8192, 2), etalon, np.full(8192, 3), np.full(8192, 4)], ">f4").tobytes() + bytes(
        bad.astype("u1")
    )
    name, time = "SCI_PE1_AXVD-P20090925_221405_20030811_170334_20990101_000000", datetime(2003, 8, 11, tzinfo=UTC)
    return product_bytes(name, (time,) * 3, auxiliary_sph("PPG_ETALON_FILE"), [DataSet("PPG_ETALON", record)])


def with_step(measurement):
    """3 % more signal in 40 pixels of channel 3."""
    return replace(measurement, signal=measurement.signal * np.where(abs(np.arange(8192) - 2520) <= 20, 1.03, 1))


def hold_delivery(workspace, simulator):
    """Correct the newest diffuser measurement, of Tuesday, for the worse, and redeliver."""
    archive(workspace, [with_step(simulator.measure(workspace.profile.state(62), date(2012, 3, 20)))])
    report = redeliver(workspace, MONDAY, OPERATOR)
    assert report.status == "held"
    return report


def step_in(held):
    return next(name for name in held.changes.added_measurements if name.startswith("state62_20120320"))


def colours_in(picture):
    """Those of the graphs that a PNG file shows. Thin lines are smoothed, and so a little paler."""
    from matplotlib.colors import to_rgb
    from matplotlib.image import imread

    pixels = imread(picture)[..., :3]
    return {colour for colour in COLOURS[:6] if (np.abs(pixels - to_rgb(colour)).max(axis=-1) < 0.1).any()}

"""What a series costs: with many bands, and as a cumulative table whose values all change each time."""

import common  # isort: split

import os
import sys
import tempfile
import time
from collections.abc import Iterator
from contextlib import contextmanager
from datetime import date, timedelta
from pathlib import Path

import numpy as np

from mfactor.config.loading import load_settings
from mfactor.formats.source import Source
from mfactor.formats.table import table_text
from mfactor.pipeline.workspace import Workspace
from mfactor_ingest.intake import Intake

PROFILE = """
name = "Radiometer"
launch = 2020-12-01T00:00:00Z
reference_day = 2021-01-04
reference_thickness_nm = {{ mirror = 0 }}
delivery = {{ weekday = 0 }}
paths.sun = {{ product = "M_SUN", reflections = [{{ surface = "mirror", incidence = 45 }}] }}
states = [{{ id = 1, name = "Sun", path = "sun", source = "sun", distance_exponent = 0, noise = 0.001 }}]
channels = [{{ bands_nm = {bands_nm}, check_limit = 1.02 }}]
series = [{{ state = 1, time = "date", values = "signal", columns = "b{{nm}}" }}]
"""
FIRST_DAY = date(2021, 1, 4)


@contextmanager
def home_for(bands_nm: np.ndarray) -> Iterator[Path]:
    with tempfile.TemporaryDirectory() as folder:
        Path(folder, "profile.toml").write_text(PROFILE.format(bands_nm=bands_nm.tolist()))
        Path(folder, "mfactor.toml").write_text('profile = "profile.toml"\n')
        yield Path(folder)


def table(bands_nm: np.ndarray, days: np.ndarray, seed: int) -> bytes:
    """A simulated loss that falls with the wavelength, and new noise for each seed."""
    loss = 5e-5 * np.outer(np.exp(-(bands_nm - 340) / 150), days)
    values = 1 - loss + np.random.default_rng(seed).normal(0, 1e-3, loss.shape)
    columns = {f"b{nm}": row.tolist() for nm, row in zip(bands_nm, values, strict=True)}
    return table_text({"date": [FIRST_DAY + timedelta(int(day)) for day in days], **columns}, "simulated: yes").encode()


def many_bands(count: int) -> None:
    with home_for(bands_nm := np.linspace(340, 900, count).round(3)) as home:
        (home / "t.csv").write_bytes(table(bands_nm, np.arange(0, 365, 7), 0))
        before = sum(os.times()[2:4])
        seconds, peak_mb = common.command("run", home / "t.csv", "--home", home, "--workers", 1, may_hold=True)
    cost = f"{seconds:.0f} s, {sum(os.times()[2:4]) - before:.1f} s of CPU, {peak_mb:.0f} MB in the largest process"
    print(f"{count:,} bands, 53 rows, to the first delivery: {cost}")


def cumulative(rows: int = 365) -> None:
    with home_for(bands_nm := np.linspace(340, 900, 8)) as home:
        (workspace := Workspace(load_settings(home))).prepare()
        for number in range(1, 31):
            source, start = Source("t", table(bands_nm, np.arange(rows), number)), time.process_time()
            Intake(workspace, None).accept(workspace.read(source))
            for day in workspace.archive.days("spectrometer"):  # As the reconciler and a delivery do.
                workspace.archive.entries("spectrometer", day)
            seconds = time.process_time() - start
            if number in (1, 5, 30):
                files = [path.stat() for path in workspace.home.archive.rglob("*") if path.is_file()]
                size_mb = sum(file.st_blocks for file in files) * 512 / 1e6
                print(f"table {number} of {rows} rows: {seconds:.2f} s of CPU; {len(files):,} files, {size_mb:.1f} MB")


if __name__ == "__main__":
    if not sys.argv[1:]:
        cumulative()
    for bands in map(int, sys.argv[1:]):
        many_bands(bands)

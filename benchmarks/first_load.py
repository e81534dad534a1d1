"""A simulated record from `run` to the delivery, and its `reprocess`, beside numpy.loadtxt.

The record has two years, unless a first day is given.
"""

import common  # isort: split

import argparse
import os
import shutil
import tempfile
from pathlib import Path

import numpy as np


def parse(files: list[Path]) -> None:
    for path in files:
        np.loadtxt(path, delimiter=",", skiprows=skipped(path))


def skipped(path: Path) -> int:
    with np.lib.npyio.DataSource().open(str(path), "rt") as file:
        return next(number for number, line in enumerate(file, 1) if not line.startswith("#"))


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("first_day", nargs="?", default="2010-03-20")
    parser.add_argument("--rounds", type=int, default=2)
    given = parser.parse_args()
    with tempfile.TemporaryDirectory() as folder:
        case, home = Path(folder, "case"), Path(folder, "home")
        common.command("simulate", "--out", case, "--start", given.first_day, "--end", "2012-03-19")
        files = sorted((case / "measurements").iterdir())
        load = "run", case / "measurements", "--config", case / "mfactor.toml", "--home", home
        for _ in range(given.rounds):
            before = os.times()
            bare = common.seconds(lambda: parse(files))
            parsed = os.times()
            took, _ = common.command(*load)
            bare_cpu, cpu = sum(parsed[:2]) - sum(before[:2]), sum(os.times()[2:4]) - sum(parsed[2:4])
            again, _ = common.command("reprocess", "--force", "--home", home)
            print(
                f"{len(files)} files: loadtxt {bare:.1f} s, run {took:.1f} s, {took / bare:.1f} times; "
                f"in CPU time {bare_cpu:.1f} s, {cpu:.1f} s, {cpu / bare_cpu:.1f} times; reprocess {again:.1f} s",
                flush=True,
            )
            shutil.rmtree(home)


if __name__ == "__main__":
    main()

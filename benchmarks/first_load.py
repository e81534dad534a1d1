"""A simulated record from `run` to the delivery, and its `reprocess`, beside numpy.loadtxt.

An argument is its first day. By default it has two years.
"""

import common  # isort: split

import shutil
import sys
import tempfile
from pathlib import Path

import numpy as np

ROUNDS = 2


def parse(files: list[Path]) -> None:
    for path in files:
        np.loadtxt(path, delimiter=",", skiprows=skipped(path))


def skipped(path: Path) -> int:
    with np.lib.npyio.DataSource().open(str(path), "rt") as file:
        return next(number for number, line in enumerate(file, 1) if not line.startswith("#"))


def main() -> None:
    with tempfile.TemporaryDirectory() as folder:
        case, home, first_day = Path(folder, "case"), Path(folder, "home"), [*sys.argv, "2010-03-20"][1]
        common.command("simulate", "--out", case, "--start", first_day, "--end", "2012-03-19")
        files = sorted((case / "measurements").iterdir())
        load = "run", case / "measurements", "--config", case / "mfactor.toml", "--home", home
        for _ in range(ROUNDS):
            bare = common.seconds(lambda: parse(files))
            took, _ = common.command(*load)
            again, _ = common.command("reprocess", "--force", "--home", home)
            print(
                f"{len(files)} files: loadtxt {bare:.1f} s, run {took:.1f} s, {took / bare:.1f} times; "
                f"reprocess {again:.1f} s",
                flush=True,
            )
            shutil.rmtree(home)


if __name__ == "__main__":
    main()

"""Two simulated years from `run` to the delivery, beside the time that numpy.loadtxt needs to parse them."""

import common  # isort: split

import statistics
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
    with tempfile.TemporaryDirectory() as folder:
        case = Path(folder, "case")
        common.command("simulate", "--out", case, "--start", "2010-03-20", "--end", "2012-03-19")
        files, ratios = sorted((case / "measurements").iterdir()), []
        for round_number in range(3):
            home = Path(folder, str(round_number))
            bare = common.seconds(lambda: parse(files))
            took, _ = common.command("run", case / "measurements", "--config", case / "mfactor.toml", "--home", home)
            ratios.append(took / bare)
            print(f"{len(files)} files: loadtxt {bare:.1f} s, run {took:.1f} s, {ratios[-1]:.1f} times", flush=True)
        print(f"median {statistics.median(ratios):.1f} times")


if __name__ == "__main__":
    main()

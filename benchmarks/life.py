"""A mission's life: each Monday is delivered from only the data that had arrived, with default settings.

The product has the on-ground polarisation table and no other, and an operator who releases whatever is held. A run
writes one JSON-lines file for each seed into FOLDER, and sums up all that are there; with no seeds it only sums up.
`MFACTOR_*` variables change settings as usual, and the summary names them. docs/validation.md has the method.
"""

import common  # isort: split

import argparse
import json
import os
import tempfile
from collections.abc import Iterator
from pathlib import Path

import numpy as np

import life_summary
from life_instruments import SPECTROMETERS, flawed_life
from life_product import Product
from life_summary import Row
from life_weeks import weeks
from mfactor import __version__


def run(seed: int, options: argparse.Namespace) -> Iterator[Row]:
    with tempfile.TemporaryDirectory() as folder:
        life = flawed_life(Path(folder), seed, options.weeks, options.spectrometer)
        yield from weeks(life, Product(Path(folder)))


def write(path: Path, heading: Row, rows: Iterator[Row]) -> None:
    with path.open("w", buffering=1) as file:
        print(json.dumps(heading), file=file)
        for row in rows:
            print(json.dumps(row, default=lambda x: x.tolist() if isinstance(x, np.ndarray) else str(x)), file=file)


def summarise(folder: Path) -> Iterator[str]:
    """Runs that differ in more than their seed are summed up apart."""
    groups: dict[str, dict[int, list[Row]]] = {}
    for path in sorted(folder.glob("*.jsonl")):
        heading, *rows = map(json.loads, path.read_text().splitlines())
        if rows:
            seed = heading.pop("seed")
            groups.setdefault(json.dumps(heading), {})[seed] = rows
    for heading, runs in groups.items():
        yield heading
        for part in (life_summary.accuracy, life_summary.forecast, life_summary.verdicts, life_summary.cost):
            yield from part(runs)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter)
    parser.add_argument("folder", type=Path)
    parser.add_argument("first_seed", type=int, nargs="?")
    parser.add_argument("count", type=int, nargs="?", default=1)
    parser.add_argument("--weeks", type=int, default=26)
    parser.add_argument("--spectrometer", choices=SPECTROMETERS, default=SPECTROMETERS[0])
    options = parser.parse_args()
    options.folder.mkdir(parents=True, exist_ok=True)
    settings = {name: value for name, value in sorted(os.environ.items()) if name.startswith("MFACTOR_")}
    heading = {"mode": "weeks", "spectrometer": options.spectrometer, "mfactor": __version__, "settings": settings}
    for seed in range(options.first_seed, options.first_seed + options.count) if options.first_seed is not None else ():
        write(
            options.folder / f"weeks_{options.spectrometer}_{seed}.jsonl", heading | {"seed": seed}, run(seed, options)
        )
    print(*summarise(options.folder), sep="\n")


if __name__ == "__main__":
    common.configure_logs("benchmark", "critical")
    main()

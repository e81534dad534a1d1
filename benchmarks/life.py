"""A mission's life: each Monday is delivered from only the data that had arrived, with default settings.

The product has the on-ground polarisation table and no other, and an operator who releases whatever is held. A run
writes one JSON-lines file for each seed into FOLDER, and sums up all that are there; with no seeds it only sums up.
`MFACTOR_*` variables change settings as usual, and the summary names them. docs/validation.md has the method.

  weeks       half a year of a flawed spectrometer, at an age that the seed draws
  clean       four weeks of one, far from any decontamination
  hindcast    its whole mission, with the real outages
  mistakes    operators' mistakes in 20 such weeks, or of another --instrument; on AATSR, only those of a feed
  flight      the last three years of AATSR's record with seed 0, or others by seed
  unchanged   the last day of a radiometer that never changes, and has complete days
  declared    that of the same one with a gain step, a spare diffuser and a dead lamp, and no complete day
  undeclared  the weeks around each of those events, declared and not
  earth       the last day of a declared one with an uneven film and a further flaw: with Earth views and without
"""

import common  # isort: split

import argparse
import json
import os
import tempfile
from collections.abc import Iterator
from pathlib import Path

import numpy as np

import life_changes
import life_earth
import life_flight
import life_mistakes
import life_weeks
from life_instruments import (
    AATSR_TABLE,
    OTHER_PROFILES,
    Life,
    flight_life,
    radiometer_life,
    spectrometer_life,
    weekly_life,
)
from life_product import Product
from life_summary import Row, accuracy, cost, forecast, verdicts
from mfactor import __version__
from mfactor.simulation.unknown_flaws import UNKNOWN_FLAWS

SUMMARIES = {
    **dict.fromkeys(("weeks", "clean", "hindcast"), (accuracy, forecast, verdicts, cost)),
    "mistakes": (life_mistakes.figures,),
    "flight": (life_flight.figures, verdicts, cost),
    **dict.fromkeys(("unchanged", "declared"), (life_changes.last_day, verdicts)),
    "earth": (life_earth.figures,),
    "undeclared": (life_changes.last_day, life_changes.steps, verdicts, cost),
}
WEEKS = {"weeks": 26, "clean": 4, "mistakes": 20, "flight": 157}
RADIOMETER_MODES = ("unchanged", "declared", "undeclared", "earth")


def life_of(home: Path, seed: int, options: argparse.Namespace) -> Life:
    mode, weeks = options.mode, options.weeks or WEEKS.get(options.mode)
    if options.instrument == "aatsr":
        return flight_life(home, common.reference_data(AATSR_TABLE), weeks, seed)
    if options.instrument in OTHER_PROFILES and mode == "mistakes":
        return weekly_life(home, seed, weeks, OTHER_PROFILES[options.instrument])
    if options.instrument == "radiometer":
        return radiometer_life(home, seed, mode, options.uneven)
    ages = {"weeks": "any", "hindcast": "all"}.get(mode, "settled")
    outages = common.reference_data("flight/instrument_events.csv") if mode == "hindcast" else None
    return spectrometer_life(home, seed, weeks, options.instrument == "small", ages, options.unknown_flaw, outages)


def run(folder: Path, seed: int, options: argparse.Namespace) -> Iterator[Row]:
    if options.mode == "undeclared":
        return life_changes.undeclared(folder, seed, options.uneven)
    if options.mode == "earth":
        return life_earth.compared(folder, seed, options.unknown_flaw)
    (home := folder / "home").mkdir()
    life = life_of(home, seed, options)
    if options.mode == "mistakes":
        campaign, numbers = life_mistakes.Campaign(life, home), range(options.trials)
        return ({"trial": n} | campaign.trial(np.random.default_rng([seed, n]), options.kind) for n in numbers)
    if options.mode in RADIOMETER_MODES:
        return life_changes.deliveries(life, home)
    return (life_flight if options.mode == "flight" else life_weeks).weeks(life, Product(home))


def write(path: Path, heading: Row, rows: Iterator[Row]) -> None:
    with path.open("w", buffering=1) as file:
        print(json.dumps(heading), file=file)
        for row in rows:
            print(json.dumps(row, default=lambda x: x.tolist() if hasattr(x, "tolist") else str(x)), file=file)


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
        for part in SUMMARIES[json.loads(heading)["mode"]]:
            yield from part(runs)


def parsed_options() -> argparse.Namespace:
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter)
    parser.add_argument("folder", type=Path)
    parser.add_argument("first_seed", type=int, nargs="?")
    parser.add_argument("count", type=int, nargs="?", default=1)
    parser.add_argument("--mode", choices=SUMMARIES, default="weeks")
    parser.add_argument("--weeks", type=int, help="how many deliveries; a radiometer's follow its events")
    parser.add_argument("--instrument", choices=("small", "sciamachy", "aatsr", *OTHER_PROFILES), default="small")
    parser.add_argument(
        "--unknown-flaw", choices=UNKNOWN_FLAWS, help="a further flaw of the spectrometer, or in mode earth"
    )
    parser.add_argument("--uneven", action="store_true", help="the radiometer's film is uneven across the scan")
    parser.add_argument("--trials", type=int, default=100, help="mistakes for each seed")
    parser.add_argument("--kind", choices=life_mistakes.KINDS, help="only these mistakes")
    options = parser.parse_args()
    if options.instrument == "aatsr" and (
        options.mode not in ("flight", "mistakes") or options.kind not in (None, *life_mistakes.FEED_KINDS)
    ):
        parser.error("AATSR has the mode flight, and the mistakes of a feed")
    if options.instrument in OTHER_PROFILES and options.mode != "mistakes":
        parser.error(f"--instrument {options.instrument} goes with --mode mistakes")
    if options.mode in ("flight", *RADIOMETER_MODES):
        options.instrument = "aatsr" if options.mode == "flight" else "radiometer"
    return options


def main() -> None:
    options = parsed_options()
    options.folder.mkdir(parents=True, exist_ok=True)
    variant = filter(None, (options.unknown_flaw, options.uneven and "uneven", options.kind))
    name = "_".join((options.mode, options.instrument, *variant))
    settings = {variable: value for variable, value in sorted(os.environ.items()) if variable.startswith("MFACTOR_")}
    heading = {"mode": options.mode, "run": name, "mfactor": __version__, "settings": settings}
    for seed in range(options.first_seed, options.first_seed + options.count) if options.first_seed is not None else ():
        with tempfile.TemporaryDirectory() as folder:
            write(options.folder / f"{name}_{seed}.jsonl", heading | {"seed": seed}, run(Path(folder), seed, options))
    print(*summarise(options.folder), sep="\n")


if __name__ == "__main__":
    main()

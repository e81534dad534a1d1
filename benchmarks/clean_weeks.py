"""Deliveries of sound simulated instruments: how many carry a warning, and does a hold blame a measurement?

Each seed is another instrument, at another time of the mission, with four deliveries in a row. The product has its
true tables and no instrument model, and for every second seed no solar index.
"""

import common  # isort: split

import sys
import tempfile
from collections import Counter
from collections.abc import Iterator
from datetime import date, timedelta
from pathlib import Path

import numpy as np

from mfactor.archive.report import Report
from mfactor.config.loading import HOME_CONFIG
from mfactor.simulation.case import rough_truth
from mfactor.simulation.spectrometer import Simulator
from mistake_trials import WEEK, deliver, open_home, record_of
from parsing_once import parsing_once

WEEKS = 4
# Mondays that are half a year and more from a decontamination.
SPANS = (date(2005, 9, 5), date(2008, 11, 3)), (date(2009, 7, 6), date(2012, 3, 5))


def deliveries(seed: int) -> Iterator[Report]:
    random = np.random.default_rng([seed, 14])
    first, last = SPANS[random.integers(len(SPANS))]
    start = int(random.integers((last - first) // WEEK))
    days = [first + (start + number) * WEEK for number in range(WEEKS)]
    with tempfile.TemporaryDirectory() as folder:
        simulator, config = Simulator(rough_truth(Path(folder), seed), seed), Path(folder, HOME_CONFIG)
        if seed % 2:
            config.write_text(config.read_text().replace("solar_activity =", "# solar_activity ="))
        workspace = open_home(Path(folder))
        common.fill(workspace, record_of(simulator, days[0] - timedelta(days=41), days[-1]))
        yield from (deliver(workspace, day).report for day in days)


def main() -> None:
    weeks, first = int([*sys.argv, 200][1]), int([*sys.argv, 0, 0][2])
    counts, clipping = Counter[str](), [0.0]
    for seed in range(first, first + weeks // WEEKS):
        for report in deliveries(seed):
            blames = any(cause.kind == "measurement" for cause in report.causes)
            counts.update(weeks=1, warned=bool(report.warnings), held=report.verdict == "hold", blamed=blames)
            counts.update(noted=any(found.check != "gap" for found in report.graded("note")))
            # What the profile's limits take from checked pixels is no warning, and a true error all the same.
            clipped = [found.harm.size for found in report.graded("fact") if found.check == "clipped" and found.cause]
            counts.update(clipped=bool(clipped))
            clipping += clipped
            for line in (*report.hold_reasons, *report.warnings):
                print(f"seed {seed}, {report.day}: {line}", flush=True)
    print(dict(counts), f"clipping takes up to {max(clipping):.1%}")
    sys.exit(counts["warned"] > 0.02 * counts["weeks"] or counts["blamed"] > 0)


if __name__ == "__main__":
    with parsing_once():
        main()

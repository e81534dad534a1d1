"""A seeded campaign of operators' mistakes: is any published over 0.5 % wrong without a word that names it?

Each trial spoils one file of a rough simulated record, takes it in as ingest does, and drafts the delivery.
"""

import common  # isort: split

import os
import shutil
import sys
import tempfile
from collections import Counter
from concurrent.futures import ProcessPoolExecutor
from functools import partial
from pathlib import Path

from mistake_trials import Campaign, Outcome


def run(folder: Path, seeds: range) -> list[Outcome]:
    campaign = Campaign(folder / str(os.getpid()))
    outcomes = [campaign.trial(seed) for seed in seeds]
    shutil.rmtree(folder / str(os.getpid()))
    return outcomes


def main() -> None:
    count, first = int([*sys.argv, 500][1]), int([*sys.argv, 0, 0][2])
    with tempfile.TemporaryDirectory() as folder, ProcessPoolExecutor(2) as pool:
        halves = [range(first + half, first + count, 2) for half in (0, 1)]
        outcomes = [outcome for found in pool.map(partial(run, Path(folder)), halves) for outcome in found]
    for kind in sorted({outcome.kind for outcome in outcomes}):
        print(f"{kind:<12}", dict(Counter(outcome.verdict for outcome in outcomes if outcome.kind == kind)))
    print(f"{'all':<12}", dict(Counter(outcome.verdict for outcome in outcomes)))
    holds = [outcome for outcome in outcomes if outcome.verdict == "held"]
    print(f"holds that name the mistake: {sum(outcome.named for outcome in holds)} of {len(holds)}")
    unnamed = [outcome.error for outcome in outcomes if outcome.verdict != "held" and not outcome.named]
    print(f"largest error published without a word: {max(unnamed, default=0):.2%}")
    for outcome in outcomes:
        if outcome.verdict == "SILENT" or (outcome.verdict == "held" and not outcome.named):
            print(
                f"{outcome.verdict} {outcome.seed}: {outcome.mistake}: {outcome.error:.2%}; said: {outcome.said[:400]}"
            )
    sys.exit(any(outcome.verdict == "SILENT" for outcome in outcomes))


if __name__ == "__main__":
    common.configure_logs("benchmark", "critical")
    main()

"""A seeded campaign of operators' mistakes: is any published over 0.5 % wrong in silence, and is its cause right?

A trial spoils a file, a table, a batch or weeks of a rough simulated record and drafts the delivery, or sends a wrong
file amid a sequence of commands. Every 100 seeds have another instrument. The product has its true tables and no
instrument model. Arguments: the number of trials, the first seed, and optionally one kind.
"""

import common  # isort: split

import sys
import tempfile
from collections import Counter
from collections.abc import Iterator
from itertools import count, groupby
from pathlib import Path

from mistake_trials import Campaign, Outcome
from parsing_once import parsing_once


def trials(seeds: range, kind: str | None) -> Iterator[Outcome]:
    for block, own in groupby(seeds, key=lambda seed: seed // 100):
        with tempfile.TemporaryDirectory() as folder:
            campaigns = (Campaign(Path(folder, str(n)), 10 * block + n) for n in count())
            campaign = next(campaign for campaign in campaigns if campaign.is_clean)
            yield from (campaign.trial(seed, kind) for seed in own)


def main() -> None:
    number, first, outcomes = int([*sys.argv, 500][1]), int([*sys.argv, 0, 0][2]), []
    for outcome in trials(range(first, first + number), next(iter(sys.argv[3:]), None)):
        outcomes.append(outcome)
        seed, kind, mistake, verdict, error, is_right, _ = outcome
        line = f"{seed} {kind} {verdict} cause={is_right} {error:.2%} {mistake}"
        print(line + f"; said: {outcome.said[:700]}" * (outcome.named is False), flush=True)
    for kind in sorted({outcome.kind for outcome in outcomes}):
        print(f"{kind:<12}", dict(Counter(outcome.verdict for outcome in outcomes if outcome.kind == kind)))
    print(f"{'all':<12}", dict(Counter(outcome.verdict for outcome in outcomes)))
    named = [outcome.named for outcome in outcomes if outcome.named is not None]
    print(f"named causes that are right: {sum(named)} of {len(named)}")
    silent = [outcome.error for outcome in outcomes if outcome.verdict in ("right", "SILENT")]
    print(f"largest error published in silence: {max(silent, default=0):.2%}")
    sys.exit(any(outcome.verdict == "SILENT" for outcome in outcomes) or sum(named) < 0.9 * len(named))


if __name__ == "__main__":
    common.configure_logs("benchmark", "critical")
    with parsing_once():
        main()

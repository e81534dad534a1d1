"""Counters in the data directory, so that they add up over processes and hosts and survive a restart."""

import json
from collections import Counter
from collections.abc import Mapping
from contextlib import suppress
from typing import NamedTuple

from mfactor.archive.home import Home

# The upper edges of the histogram of tasks: from an incomplete day to an outlook on a busy host.
DURATION_BUCKETS_S = (0.005, 0.01, 0.025, 0.05, 0.1, 0.25, 0.5, 1.0, 2.5, 10.0, float("inf"))


class Key(NamedTuple):
    name: str
    labels: tuple[str, ...] = ()


class Counters:
    def __init__(self, home: Home) -> None:
        self._home, self._path = home, home.state / "counters.json"

    def add(self, amounts: Mapping[Key, float]) -> None:
        """Counting never stops the work: on a full disk the counts are dropped."""
        with suppress(OSError), self._home.lock("counters"):
            totals = self.totals()
            for key, amount in amounts.items():
                totals[key] = totals.get(key, 0) + amount
            rows = [[key.name, key.labels, total] for key, total in totals.items()]
            self._home.write(self._path, json.dumps({"format": 1, "counters": rows}).encode(), guarantee="none")

    def count(self, name: str, *labels: str) -> None:
        self.add({Key(name, labels): 1})

    def totals(self) -> dict[Key, float]:
        """After a power cut the file may be empty. Prometheus takes that as the reset that it is."""
        try:
            rows = json.loads(self._path.read_bytes())["counters"]
            return {Key(name, tuple(labels)): total for name, labels, total in rows}
        except (FileNotFoundError, ValueError, KeyError, TypeError):
            return {}


def duration(name: str, label: str, seconds: float) -> Counter[Key]:
    """The amounts that one observation adds to a histogram."""
    amounts = {Key(f"{name}_bucket", (label, str(top))): 1.0 for top in DURATION_BUCKETS_S if seconds <= top}
    return Counter(amounts | {Key(f"{name}_sum", (label,)): seconds})

"""The monitors' notices about new measurements, less those that the delivery's warnings already give."""

import re
from collections.abc import Iterable, Iterator, Sequence
from typing import Any

from mfactor.archive.measurements import Entry
from mfactor.archive.report import Report
from mfactor.pipeline.monitors.base import Monitor

# More notices that differ only in their numbers would bury the others.
MAX_ALIKE = 10


def notices_of(monitors: Iterable[Monitor[Any]], entries: Sequence[Entry], report: Report | None) -> Iterator[str]:
    for monitor in monitors:
        days = sorted({entry.time.date() for entry in entries if monitor.wants(entry)})
        told = [finding.what for finding in report.graded("hold", "warning")] if report else []
        alike: dict[str, list[str]] = {}
        for result in (result for day in days for result in monitor.series(day, day)):
            for notice in (notice for notice in monitor.notices(result) if not any(what in notice for what in told)):
                alike.setdefault(re.sub(r"\d+", "", notice), []).append(notice)
        for notices in alike.values():
            more = f" (the last of {len(notices):,} such warnings)"
            yield from notices if len(notices) <= MAX_ALIKE else [notices[-1] + more]

"""How many cores this process may use, which in a container or under `taskset` is fewer than the machine has."""

import math
import os
from collections.abc import Iterator
from contextlib import suppress
from pathlib import Path, PurePosixPath


def usable_cores(root: Path = Path("/")) -> int:
    allowed = len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1
    return min([allowed, *map(math.ceil, _quotas(root))])


def _quotas(root: Path) -> Iterator[float]:
    """In cores, of our control group and of each above it. A container may see its own group as the topmost."""
    try:
        memberships = [line.split(":", 2) for line in (root / "proc/self/cgroup").read_text().splitlines()]
    except OSError:
        return
    for _, controllers, group in memberships:
        if controllers and "cpu" not in controllers.split(","):
            continue
        # Version 1 names its controllers, and version 2 does not.
        top, files = ("cpu", ["cpu.cfs_quota_us", "cpu.cfs_period_us"]) if controllers else ("", ["cpu.max"])
        cgroup = PurePosixPath(group.lstrip("/"))
        for folder in (root / "sys/fs/cgroup" / top / path for path in (cgroup, *cgroup.parents)):
            with suppress(OSError, ValueError):  # No limit is written "max", or -1.
                quota_us, period_us = map(int, " ".join((folder / file).read_text() for file in files).split())
                if quota_us > 0:
                    yield quota_us / period_us

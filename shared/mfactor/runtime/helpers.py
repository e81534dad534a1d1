"""Spread the work of one command over the cores."""

import gc
import os
import sys
import threading
from collections import deque
from collections.abc import Callable, Iterator, Sequence
from concurrent.futures import BrokenExecutor, Future, ProcessPoolExecutor
from contextlib import contextmanager, suppress
from itertools import islice, repeat
from multiprocessing import get_context
from typing import Any, TypeVar

from mfactor.config.cores import usable_cores
from mfactor.runtime.tether import tie_to

MAX_HELPERS = 4

T = TypeVar("T")


def may_fork() -> bool:
    """A fork has all loaded already. But it would copy the locks of other threads, and is unsafe on macOS."""
    return sys.platform == "linux" and threading.active_count() == 1


@contextmanager
def in_helpers(
    work: Callable[..., T], tasks: Sequence[tuple[Any, ...]], least: int, ahead: int = 1
) -> Iterator[Iterator[T | None]]:
    """Each task's result, in order, from processes that work so many tasks ahead of their own number.

    None leaves a task to the caller, who then meets any error at first hand. So do fewer than `least` tasks.
    """
    count = min(usable_cores(), MAX_HELPERS, len(tasks))
    if count < 2 or len(tasks) < least:
        yield repeat(None, len(tasks))
        return
    gc.freeze()  # A collection would copy every page that forks share.
    pool = ProcessPoolExecutor(count, get_context("fork" if may_fork() else "spawn"), tie_to, (os.getpid(),))
    waiting, begun = iter(tasks), deque[Future[T]]()

    def begin(number: int) -> None:
        with suppress(BrokenExecutor):
            begun.extend(pool.submit(work, *task) for task in islice(waiting, number))

    def result() -> T | None:
        if not begun:
            return None
        failed = (oldest := begun.popleft()).exception()
        begin(1)
        return None if failed else oldest.result()

    try:
        begin(count + ahead)
        yield (result() for _ in tasks)
    finally:
        pool.shutdown(cancel_futures=True)

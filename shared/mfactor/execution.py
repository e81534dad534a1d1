"""How a long computation hands out its parts, without knowing what runs them."""

from collections.abc import Callable, Iterator, Sequence
from concurrent.futures import ThreadPoolExecutor
from contextlib import AbstractContextManager, nullcontext
from itertools import starmap
from typing import Any, Protocol, TypeVar

import numpy as np

T = TypeVar("T")


class Executor(Protocol):
    """It gives `work(*task)` for each task, in order. `runtime.parallel.in_parallel` is one, and pickles both."""

    def __call__(self, work: Callable[..., T], tasks: Sequence[tuple[Any, ...]]) -> AbstractContextManager[Iterator[T]]:
        pass


def in_turn(work: Callable[..., T], tasks: Sequence[tuple[Any, ...]]) -> AbstractContextManager[Iterator[T]]:
    """The `Executor` of this process alone."""
    return nullcontext(starmap(work, tasks))


def in_halves(work: Callable[[slice], T], count: int, least: int) -> list[T]:
    """`work` on each half of `count` items, in two threads, or on all of them if they are no more than `least`.

    It pays where NumPy takes the time. The halves do not depend on the cores, and so neither does the rounding.
    """
    if count <= least:
        return [work(slice(0, count))]
    errors = np.geterr()

    def second() -> T:
        with np.errstate(**errors):  # A thread starts with NumPy's defaults.
            return work(slice(count // 2, count))

    with ThreadPoolExecutor(1) as pool:
        other = pool.submit(second)
        return [work(slice(0, count // 2)), other.result()]


def blocks_of(part: slice, most: int) -> list[slice]:
    return [slice(start, min(start + most, part.stop)) for start in range(part.start, part.stop, most)]

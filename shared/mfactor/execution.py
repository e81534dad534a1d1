"""How a long computation hands out its parts, without knowing what runs them."""

from collections.abc import Callable, Iterator, Sequence
from contextlib import AbstractContextManager, nullcontext
from itertools import starmap
from typing import Any, Protocol, TypeVar

T = TypeVar("T")


class Executor(Protocol):
    """It gives `work(*task)` for each task, in order. `runtime.parallel.in_parallel` is one, and pickles both."""

    def __call__(self, work: Callable[..., T], tasks: Sequence[tuple[Any, ...]]) -> AbstractContextManager[Iterator[T]]:
        pass


def in_turn(work: Callable[..., T], tasks: Sequence[tuple[Any, ...]]) -> AbstractContextManager[Iterator[T]]:
    """The `Executor` of this process alone."""
    return nullcontext(starmap(work, tasks))

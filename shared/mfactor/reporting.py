"""How long work tells its caller what it is doing, without knowing about terminals or pages."""

from collections.abc import Callable, Iterator, Sequence
from contextlib import AbstractContextManager, contextmanager
from typing import Protocol, TypeVar

T = TypeVar("T")


class Reporter(Protocol):
    def tell(self, text: str) -> None: ...

    def warn(self, text: str) -> None: ...

    def progress(self, what: str, total: int) -> AbstractContextManager[Callable[[int], None]]:
        """Yields a function that takes the count done."""


def tracked(items: Sequence[T], what: str, reporter: Reporter) -> Iterator[T]:
    """The items, each of which counts as done when the next is asked for."""
    if items:
        with reporter.progress(what, len(items)) as advance:
            for done, item in enumerate(items, 1):
                yield item
                advance(done)


@contextmanager
def in_percent(what: str, reporter: Reporter) -> Iterator[Callable[[float], None]]:
    """Yields a function that takes the share done."""
    with reporter.progress(f"{what} (%)", 100) as advance:
        yield lambda share: advance(int(100 * share))

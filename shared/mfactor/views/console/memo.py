"""Keep what a page has worked out, under a key that changes with its inputs."""

import threading
from collections.abc import Callable, Hashable
from contextlib import suppress
from typing import Generic, TypeVar

T = TypeVar("T")


class Memo(Generic[T]):
    """It computes one value at a time, so that many visitors cost no more cores than one."""

    def __init__(self, size: int) -> None:
        self._size, self._computing, self._kept = size, threading.Lock(), dict[Hashable, T]()

    def get(self, key: Hashable, compute: Callable[[], T]) -> T:
        with suppress(KeyError):
            return self._kept[key]
        with self._computing:
            if key not in self._kept:
                self._kept = dict([*self._kept.items(), (key, compute())][-self._size :])
            return self._kept[key]

"""A method's results, kept for as long as its object lives."""

import weakref
from collections.abc import Callable
from functools import lru_cache, partial
from types import MethodType
from typing import TypeVar

T = TypeVar("T")


def cached(method: Callable[..., T], most: int | None = None) -> Callable[..., T]:
    """For the object to hold. `lru_cache(method)` would be a cycle, and keep large arrays until a full collection."""
    assert isinstance(method, MethodType)
    return lru_cache(most)(partial(method.__func__, weakref.proxy(method.__self__)))

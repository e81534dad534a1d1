"""Tests open the same data directory hundreds of times. Each content of its tables is parsed once."""

from collections.abc import Callable, Iterator
from contextlib import ExitStack, contextmanager
from pathlib import Path
from typing import Any
from unittest.mock import patch

from mfactor.config.profiles import load_profile
from mfactor.formats.solar_activity import read_solar_activity


def _once_a_content(read: Callable[..., Any], content_of: Callable[[Any], bytes]) -> Callable[..., Any]:
    known = {}

    def reading(file: Any, *more: Any) -> Any:
        if (key := (content_of(file), *more)) not in known:
            known[key] = read(file, *more)
        return known[key]

    return reading


_PROFILE = _once_a_content(load_profile, Path.read_bytes)
_READERS = {
    "mfactor.pipeline.setup.load_profile": _PROFILE,
    "mfactor.config.keydata.load.load_profile": _PROFILE,
    "mfactor.config.keydata.tables.read_solar_activity": _once_a_content(read_solar_activity, lambda found: found.data),
}


@contextmanager
def parsing_once() -> Iterator[None]:
    with ExitStack() as stack:
        for name, reader in _READERS.items():
            stack.enter_context(patch(name, reader))
        yield

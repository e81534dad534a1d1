"""Give a loaded module another source text, so that all who have imported from it get the new behaviour."""

import inspect
import sys
from functools import cached_property
from importlib import import_module
from types import FunctionType
from typing import Any

from mfactor.pipeline.gate.checklist import Check, Need


def swap_in(name: str, text: str) -> None:
    """Functions and classes keep their identity and get the new code. A constant is bound anew wherever it went."""
    old, new = vars(module := import_module(name)), {"__name__": name}
    exec(compile(text, module.__file__, "exec"), new)
    ours = [vars(found) for key, found in sys.modules.items() if key.startswith("mfactor") and found is not module]
    classes = {key: value for key, value in old.items() if inspect.isclass(value) and value.__module__ == name}
    for key, value in new.items():
        before = old[key]
        if key in classes:
            for member, own in vars(value).items():
                _swap_code(vars(before).get(member), own)
        elif type(value).__name__ == Need.__name__:
            _swap_code(before.is_there, value.is_there)
        elif callable(value):
            _swap_code(before, value)
        elif not key.startswith("__") and repr(value) != repr(before):
            value = classes[type(value).__name__](**vars(value)) if type(value).__name__ in classes else value
            for namespace in (old, *ours):
                if namespace.get(key) is before:
                    namespace[key] = value


def _swap_code(old: Any, new: Any) -> None:
    old, new = _function_of(old), _function_of(new)
    if isinstance(old, FunctionType) and old is not new and old.__code__.co_freevars == new.__code__.co_freevars:
        old.__code__, old.__defaults__, old.__kwdefaults__ = new.__code__, new.__defaults__, new.__kwdefaults__


def _function_of(member: Any) -> Any:
    if isinstance(member, Check):
        return member.find
    if isinstance(member, property | cached_property):
        return member.fget if isinstance(member, property) else member.func
    return inspect.unwrap(member) if callable(member) else member

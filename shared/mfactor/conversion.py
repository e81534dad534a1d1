"""Dataclasses to and from the plain values that TOML, JSON and Avro hold."""

import json
from datetime import date, datetime, time
from typing import Any, Literal, get_args, get_origin

import cattrs
import numpy as np
from numpy.typing import NDArray


def to_json(value: object, indent: int | None = 2) -> str:
    return json.dumps(converter.unstructure(value), indent=indent, default=_iso, allow_nan=False) + "\n"


def _iso(value: date | time) -> str:
    return value.isoformat().replace("+00:00", "Z")


def _temporal(value: Any, kind: Any) -> Any:
    return value if isinstance(value, kind) else kind.fromisoformat(value)


def _number_or_name(value: Any, _: Any) -> float | str | None:
    return value if value is None or isinstance(value, str) else float(value)


def _one_or_several(value: Any, _: Any) -> tuple[str, ...] | str:
    return value if isinstance(value, str) else tuple(map(str, value))


def _is_choice(kind: Any) -> bool:
    return get_origin(kind) is Literal


def _choice(value: Any, kind: Any) -> Any:
    if value not in get_args(kind):
        raise ValueError(f"{value!r} is none of {', '.join(map(str, get_args(kind)))}")
    return value


def is_array(kind: Any) -> bool:
    return kind is np.ndarray or get_origin(kind) in (np.ndarray, NDArray)


def _pack(array: NDArray[Any]) -> dict[str, Any]:
    little = array.astype(array.dtype.newbyteorder("<"), copy=False)
    return {"dtype": little.dtype.str, "shape": list(array.shape), "data": little.tobytes()}


def _unpack(packed: dict[str, Any], _: Any) -> NDArray[Any]:
    return np.frombuffer(packed["data"], dtype=packed["dtype"]).reshape(packed["shape"])


def new_converter(forbid_extra_keys: bool = False) -> cattrs.Converter:
    """For further hooks. `Converter.copy` would lose those of the unions."""
    made = cattrs.Converter(unstruct_collection_overrides={tuple: list}, forbid_extra_keys=forbid_extra_keys)
    for temporal in (date, datetime, time):
        made.register_structure_hook(temporal, _temporal)
    made.register_structure_hook(float | str | None, _number_or_name)
    made.register_structure_hook(int | str, lambda value, _: value if isinstance(value, str) else int(value))
    made.register_structure_hook(tuple[str, ...] | str, _one_or_several)
    made.register_structure_hook(
        tuple[str, ...] | str | None, lambda value, kind: value and _one_or_several(value, kind)
    )
    made.register_structure_hook_func(_is_choice, _choice)
    made.register_unstructure_hook_func(is_array, _pack)
    made.register_structure_hook_func(is_array, _unpack)
    return made


converter = new_converter()

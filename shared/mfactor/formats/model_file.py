"""The files of an instrument model and of its fit's report: NumPy's .npz, with one member of JSON.

`content.json` has the kind, the format and the fields. An array stands there as {"array": MEMBER}. Equal contents give
equal bytes. A later format may only add fields that have defaults, or it needs a migration here.
"""

import json
import zipfile
import zlib
from collections.abc import Callable
from dataclasses import dataclass
from datetime import date
from io import BytesIO
from typing import Any, TypeVar

import numpy as np

from mfactor import __version__
from mfactor.conversion import converter
from mfactor.errors import InputError
from mfactor.formats.source import MAX_PRODUCT_BYTES, Source
from mfactor.science.instrument.instrument_model import InstrumentModel
from mfactor.science.record.report import RecordFit

T = TypeVar("T")

# Format 2 adds the ageing of the bench and the lamp to a model, and the scales and the noise to a report.
# Format 3 adds a term for stray light, and format 4 the levels, the steps, the Sun and the terms in the angle.
FORMAT = 4
_CONTENT = "content.json"
_MODEL, _REPORT = "instrument model", "report of a record fit"


@dataclass(frozen=True, eq=False)
class FittedModel:
    """`fitted_with` has a digest of each thing that the model's numbers refer to."""

    model: InstrumentModel
    fitted_with: dict[str, str]


def model_bytes(fitted: FittedModel) -> bytes:
    return _packed(fitted, _MODEL)


def read_model(source: Source) -> FittedModel:
    fitted = _unpacked(source, FittedModel, _MODEL)
    _replacing(converter.unstructure(fitted), _is_array, lambda packed: _require_finite(packed, source))
    return fitted


def report_bytes(fit: RecordFit) -> bytes:
    return _packed(fit, _REPORT)


def read_fit_report(source: Source) -> RecordFit:
    return _unpacked(source, RecordFit, _REPORT)


def _packed(value: object, kind: str) -> bytes:
    members: dict[str, bytes] = {}

    def set_apart(packed: dict[str, Any]) -> dict[str, str]:
        name, buffer = f"{len(members)}.npy", BytesIO()
        np.save(buffer, converter.structure(packed, np.ndarray), allow_pickle=False)
        members[name] = buffer.getvalue()
        return {"array": name}

    fields = _replacing(converter.unstructure(value), _is_array, set_apart)
    content = {"kind": kind, "format": FORMAT, "software": __version__, "fields": fields}
    buffer = BytesIO()
    with zipfile.ZipFile(buffer, "w") as file:
        for name, data in {_CONTENT: json.dumps(content, indent=1, default=_plain).encode(), **members}.items():
            file.writestr(zipfile.ZipInfo(name), data, zipfile.ZIP_DEFLATED)
    return buffer.getvalue()


def _unpacked(source: Source, of_type: type[T], kind: str) -> T:
    if not source.data.startswith(b"PK"):
        raise source.error(f"is no {kind}; `mfactor keydata fit` writes one", code="other_kind")
    try:
        with zipfile.ZipFile(BytesIO(source.data)) as file:
            if sum(member.file_size for member in file.infolist()) > MAX_PRODUCT_BYTES:
                raise source.error(f"is too large, unpacked, for the {kind} that it should be")
            content = json.loads(file.read(_CONTENT)) if _CONTENT in file.namelist() else {}
            if content.get("kind") != kind:
                raise source.error(f"is no {kind}; `mfactor keydata fit` writes one", code="other_kind")
            if content["format"] > FORMAT:
                raise source.error(
                    f"has format {content['format']}, from mfactor {content['software']}; upgrade", code="newer_format"
                )

            def array(link: dict[str, str]) -> Any:
                return converter.unstructure(np.load(BytesIO(file.read(link["array"])), allow_pickle=False))

            fields = _replacing(content["fields"], lambda node: node.keys() == {"array"}, array)
        return converter.structure(fields, of_type)
    except InputError:
        raise
    except (zipfile.BadZipFile, zlib.error, EOFError, KeyError, ValueError, RuntimeError, ExceptionGroup) as error:
        raise source.error(f"the {kind} is damaged or cut off ({error})", code="damaged") from error


def _replacing(value: Any, is_wanted: Callable[[dict[str, Any]], bool], change: Callable[[Any], Any]) -> Any:
    """Nested lists and dictionaries, with `change` applied to the wanted dictionaries."""
    if isinstance(value, dict):
        return change(value) if is_wanted(value) else {k: _replacing(v, is_wanted, change) for k, v in value.items()}
    return [_replacing(item, is_wanted, change) for item in value] if isinstance(value, list | tuple) else value


def _is_array(node: dict[str, Any]) -> bool:
    return isinstance(node.get("data"), bytes)


def _require_finite(packed: dict[str, Any], source: Source) -> None:
    if not np.isfinite(converter.structure(packed, np.ndarray)).all():
        raise source.error("the instrument model has values that are not finite")


def _plain(value: date | np.generic) -> Any:
    return value.isoformat() if isinstance(value, date) else value.item()

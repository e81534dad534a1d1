"""The files of an instrument model and of its fit's report: NumPy's .npz, with one member of JSON.

`content.json` has the kind, the format and the fields. An array stands there as {"array": MEMBER}. Equal contents give
equal bytes. A later format may only add fields that have defaults, or it needs a migration here.
"""

import json
import zipfile
import zlib
from dataclasses import dataclass
from datetime import date
from io import BytesIO
from typing import Any, TypeVar

import numpy as np

from mfactor import __version__
from mfactor.conversion import is_array, new_converter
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
# It leaves arrays as they are, for JSON's own hooks to set apart and to put back.
_with_arrays = new_converter()
_with_arrays.register_unstructure_hook_func(is_array, lambda array: array)
_with_arrays.register_structure_hook_func(is_array, lambda array, _: array.view())


@dataclass(frozen=True, eq=False)
class FittedModel:
    """`fitted_with` has a digest of each thing that the model's numbers refer to."""

    model: InstrumentModel
    fitted_with: dict[str, str]


def model_bytes(fitted: FittedModel) -> bytes:
    return _packed(fitted, _MODEL)


def read_model(source: Source) -> FittedModel:
    return _unpacked(source, FittedModel, _MODEL)


def report_bytes(fit: RecordFit) -> bytes:
    return _packed(fit, _REPORT)


def read_fit_report(source: Source) -> RecordFit:
    return _unpacked(source, RecordFit, _REPORT)


def _packed(value: object, kind: str) -> bytes:
    members: dict[str, bytes] = {}

    def plain(item: date | np.generic | np.ndarray) -> Any:
        if not isinstance(item, np.ndarray):
            return item.isoformat() if isinstance(item, date) else item.item()
        name, buffer = f"{len(members)}.npy", BytesIO()
        np.save(buffer, np.asarray(item, item.dtype.newbyteorder("<"), order="C"), allow_pickle=False)
        members[name] = buffer.getvalue()
        return {"array": name}

    content = {"kind": kind, "format": FORMAT, "software": __version__, "fields": _with_arrays.unstructure(value)}
    buffer = BytesIO()
    with zipfile.ZipFile(buffer, "w") as file:
        for name, data in {_CONTENT: json.dumps(content, indent=1, default=plain).encode(), **members}.items():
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

            def linked(node: dict[str, Any]) -> Any:
                if node.keys() != {"array"}:
                    return node
                array = np.load(BytesIO(file.read(node["array"])), allow_pickle=False)
                if kind == _MODEL and not np.isfinite(array).all():
                    raise source.error("the instrument model has values that are not finite")
                array.flags.writeable = False
                return array

            return _with_arrays.structure(json.loads(file.read(_CONTENT), object_hook=linked)["fields"], of_type)
    except InputError:
        raise
    except (zipfile.BadZipFile, zlib.error, EOFError, KeyError, ValueError, RuntimeError, ExceptionGroup) as error:
        raise source.error(f"the {kind} is damaged or cut off ({error})", code="damaged") from error

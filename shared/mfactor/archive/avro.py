"""The one way to store a datum or send an event: a frozen dataclass in an Avro container file.

A class `X` has the schema `schemas/mfactor.v<N>.X.avsc`, and the highest N is written. Older ones
are read through Avro's schema resolution, if the later schema only adds fields that have defaults, and
else through `migrations.py`.
The file's metadata hold a SHA-256 of the whole file, taken with that digest set to zeros.
"""

import hashlib
import json
from dataclasses import dataclass
from functools import cache
from io import BytesIO
from pathlib import Path
from typing import Any, Generic, TypeVar

import fastavro
from fastavro.schema import load_schema

from mfactor import __version__
from mfactor.archive.migrations import MIGRATIONS, as_first_format
from mfactor.conversion import converter
from mfactor.errors import MfactorError

T = TypeVar("T")

SCHEMAS = Path(__file__).with_name("schemas")
_CHECKSUM_KEY = "mfactor.sha256"
# A SHA-256 in hexadecimal.
_CHECKSUM_DIGITS = 64
_BLANK_CHECKSUM = "0" * _CHECKSUM_DIGITS


class DamagedFileError(MfactorError):
    """An Avro file whose bytes are not those that were written."""


@dataclass(frozen=True, eq=False)
class Stored(Generic[T]):
    """`origin` says where the datum came from, and is no part of its content."""

    datum: T
    origin: dict[str, Any]


def encode(datum: object, origin: dict[str, Any] | None = None) -> bytes:
    version, schema = _schema(type(datum).__name__)
    metadata = {
        _CHECKSUM_KEY: _BLANK_CHECKSUM,
        "mfactor.format": str(version),
        "mfactor.software": __version__,
        "mfactor.notes": json.dumps(origin or {}),
    }
    buffer = BytesIO()
    fastavro.writer(buffer, schema, [converter.unstructure(datum)], metadata=metadata)
    data = buffer.getvalue()
    at = _checksum_position(data)
    return b"".join([data[:at], hashlib.sha256(data).hexdigest().encode(), data[at + _CHECKSUM_DIGITS :]])


def decode(data: bytes, kinds: tuple[type[T], ...], name: str) -> Stored[T]:
    """Read a datum of one of these classes. `name` stands for it in messages."""
    at = _checksum_position(data)
    digest = hashlib.sha256(data[:at] + _BLANK_CHECKSUM.encode())
    digest.update(memoryview(data)[at + _CHECKSUM_DIGITS :])
    if digest.hexdigest().encode() != data[at : at + _CHECKSUM_DIGITS]:
        raise DamagedFileError(f"{name}: the file is damaged (its checksum does not match)")
    reader: Any = fastavro.reader(BytesIO(data))
    written_as, written_version = reader.writer_schema["name"].split(".")[-1], int(reader.metadata["mfactor.format"])
    kind = next((kind for kind in kinds if kind.__name__ == written_as), None)
    if kind is None or written_version > _schema(written_as)[0]:
        raise MfactorError(
            f"{name}: a {written_as} of format {written_version}, from mfactor "
            f"{reader.metadata['mfactor.software']}, which {__version__} cannot use here; upgrade",
            code="newer_format",
        )
    version, schema = _schema(written_as)
    if migrate := MIGRATIONS.get((written_as, written_version)):
        datum = migrate(next(reader))
    else:
        reader = fastavro.reader(BytesIO(data), schema) if written_version < version else reader
        datum = next(reader)
    return Stored(converter.structure(datum, kind), json.loads(reader.metadata["mfactor.notes"]))


def content_digest(datum: object) -> str:
    """Equal for equal contents, whatever file they came from."""
    buffer, name, plain = BytesIO(), type(datum).__name__, converter.unstructure(datum)
    first = as_first_format(name, plain)
    fastavro.schemaless_writer(buffer, _schema(name, 1 if first else None)[1], first or plain)
    return hashlib.sha256(buffer.getvalue()).hexdigest()


def _checksum_position(data: bytes) -> int:
    # The value follows its key and two bytes of length.
    return data.find(_CHECKSUM_KEY.encode()) + len(_CHECKSUM_KEY) + 2


@cache
def _schema(name: str, version: int | None = None) -> tuple[int, Any]:
    version = version or max(int(path.name.split(".")[1][1:]) for path in SCHEMAS.glob(f"mfactor.v*.{name}.avsc"))
    return version, load_schema(str(SCHEMAS / f"mfactor.v{version}.{name}.avsc"))

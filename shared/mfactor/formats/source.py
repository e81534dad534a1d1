"""A file's bytes: unpacked, bounded in size, and decoded if they are text."""

import bz2
import codecs
import gzip
import hashlib
import io
import lzma
import re
import stat
import zlib
from dataclasses import dataclass
from functools import cached_property
from pathlib import Path
from typing import IO, Any

from mfactor.errors import IncompleteFileError, InputError, MissingInputError
from mfactor.formats.foreign import foreign_format, is_archive
from mfactor.formats.streams import JoinedStreams

MIB = 2**20
# Files are read into memory. An orbit's level 1 product, or an archive, may be large; no table comes near its limit.
MAX_PRODUCT_BYTES = 1024 * MIB
MAX_OTHER_BYTES = 128 * MIB
# The start of a file, by which its format is told. It holds an Envisat header, or the lines above a table.
HEAD_BYTES = 16384
# UTF-16 with no mark is told by its zero bytes: in Latin text, nearly every second byte is one.
UTF16_SAMPLE_BYTES, UTF16_ZERO_SHARE = 200, 0.8
MAX_QUOTED_CHARACTERS = 60
ENVISAT_MAGIC = b'PRODUCT="'

_PACKERS: dict[str, tuple[bytes, Any]] = {
    "gzip": (rb"\x1f\x8b", gzip.open),
    "bzip2": (rb"BZh[1-9](1AY&SY|\x17rE8P)", lambda file: io.BufferedReader(JoinedStreams(bz2.BZ2Decompressor, file))),
    "xz": (rb"\xfd7zXZ\0", lambda file: io.BufferedReader(JoinedStreams(lzma.LZMADecompressor, file))),
}
_BYTE_ORDER_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
)


@dataclass(frozen=True, eq=False)
class Source:
    name: str
    data: bytes

    def error(self, problem: str) -> InputError:
        return InputError(f"{self.name}: {problem}")

    def incomplete(self, problem: str) -> IncompleteFileError:
        return IncompleteFileError(f"{self.name}: {problem}; the transfer may be incomplete")

    @cached_property
    def sha256(self) -> str:
        return hashlib.sha256(self.data).hexdigest()

    @cached_property
    def head(self) -> str:
        """The start as text, good enough to tell the format."""
        return _unix_lines(self.data[:HEAD_BYTES].decode(self._wide_encoding or "utf-8", errors="replace"))

    @cached_property
    def text(self) -> str:
        if what := foreign_format(self.data):
            raise self.error(f"is {what}")
        # A table's names and numbers are ASCII in every code page, so a wrong guess changes no value of it.
        text = self.data.decode("cp1252", errors="replace") if self._unicode is None else self._unicode
        text = _without_fence(_unix_lines(text).rstrip("\x1a"))
        if "\0" in text:
            if "\0" not in text.rstrip("\0"):
                raise self.incomplete("it ends in zero bytes")
            raise self.error("holds binary data where text was expected")
        return text

    @property
    def has_code_page(self) -> bool:
        """It is no Unicode, so `text` may have the wrong letters wherever it goes beyond ASCII."""
        return self._unicode is None

    @cached_property
    def _unicode(self) -> str | None:
        try:
            return self.data.decode(self._wide_encoding or "utf-8")
        except UnicodeDecodeError as error:
            if self._wide_encoding:
                raise self.incomplete(f"its {self._wide_encoding.upper()} breaks at byte {error.start}") from error
            return None

    @cached_property
    def _wide_encoding(self) -> str | None:
        for mark, encoding in _BYTE_ORDER_MARKS:
            if self.data.startswith(mark):
                return encoding
        even, odd = self.data[0:UTF16_SAMPLE_BYTES:2], self.data[1:UTF16_SAMPLE_BYTES:2]
        for zeros, letters, encoding in ((odd, even, "utf-16-le"), (even, odd, "utf-16-be")):
            if zeros.count(0) > UTF16_ZERO_SHARE * len(zeros) and 0 not in letters:
                return encoding
        return None


def read_source(path: Path, name: str | None = None) -> Source:
    """Read a file, through gzip, bzip2 or xz if it is packed. `name` stands for it in messages."""
    name = printable(name or str(path))
    try:
        status = path.stat()
        if not stat.S_ISREG(status.st_mode):
            raise InputError(f"{name}: not a regular file")
        with path.open("rb") as file:
            return read_stream(file, status.st_size, name)
    except FileNotFoundError as error:
        raise MissingInputError(f"{name}: no such file") from error
    except (PermissionError, NotADirectoryError) as error:
        raise InputError(f"{name}: cannot be read ({error.strerror})") from error


def read_stream(file: IO[bytes], stored_bytes: int, name: str) -> Source:
    start = file.read(10)
    file.seek(0)
    packer = next((packer for packer, (magic, _) in _PACKERS.items() if re.match(magic, start)), None)
    if not packer:
        return Source(name, _bounded(file, stored_bytes, name))
    try:
        return Source(name, _bounded(_PACKERS[packer][1](file), stored_bytes, name))
    except EOFError as error:
        raise IncompleteFileError(f"{name}: the {packer} stream is cut off; the transfer may be incomplete") from error
    except (OSError, zlib.error, lzma.LZMAError) as error:
        if getattr(error, "errno", None):  # The disk's fault, and not the file's.
            raise
        raise InputError(f"{name}: the {packer} stream is damaged ({error})") from error


def printable(text: str) -> str:
    """Text that is safe in a terminal and in UTF-8, whatever bytes a file name or a cell had."""
    if text.isprintable():
        return text
    return "".join(c if c.isprintable() else c.encode("unicode_escape").decode() for c in text)


def quoted(text: str) -> str:
    """A user's text, short enough for a message."""
    return repr(text if len(text) <= MAX_QUOTED_CHARACTERS else text[: MAX_QUOTED_CHARACTERS - 3] + "...")


def _bounded(stream: IO[bytes], stored_bytes: int, name: str) -> bytes:
    chunks = [stream.read(HEAD_BYTES)]
    limit = MAX_PRODUCT_BYTES if chunks[0].startswith(ENVISAT_MAGIC) or is_archive(chunks[0]) else MAX_OTHER_BYTES
    size = len(chunks[0])
    while max(size, stored_bytes) <= limit:
        if not (chunk := stream.read(MIB)):
            return b"".join(chunks)
        chunks.append(chunk)
        size += len(chunk)
    raise InputError(f"{name}: larger than the limit of {limit // MIB} MiB for a file of its kind, packed or unpacked")


def _without_fence(text: str) -> str:
    """Text that was copied from a Markdown page may stand between lines of ```. The lines keep their numbers."""
    return re.sub(r"(?m)^```\w* *$", "", text) if text.startswith("```") else text


def _unix_lines(text: str) -> str:
    text = text.lstrip("\ufeff")
    return text.replace("\r\n", "\n").replace("\r", "\n") if "\r" in text else text

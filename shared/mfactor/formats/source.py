"""A file's bytes: unpacked, bounded in size, and decoded if they are text."""

import bz2
import gzip
import hashlib
import io
import lzma
import re
import stat
import zlib
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from dataclasses import dataclass
from functools import cached_property, partial
from pathlib import Path
from typing import IO, Any

import webencodings

from mfactor.errors import ForeignFormatError, IncompleteFileError, InputError, MissingInputError, TooLargeError
from mfactor.formats.foreign import foreign_format, is_archive

MIB = 2**20
# Files are read into memory. An orbit's level 1 product, or an archive, may be large; no table comes near its limit.
MAX_PRODUCT_BYTES = 1024 * MIB
MAX_OTHER_BYTES = 128 * MIB
# The start of a file, by which its format is told. It holds an Envisat header, or the lines above a table.
HEAD_BYTES = 16384
# A file with so many in a row and no line end is refused before it is decoded.
MAX_LINE_BYTES = 16 * MIB
# What a byte becomes that is no UTF-8. Names and numbers are ASCII in every code page, so no value is changed by it.
UNREADABLE = "\N{REPLACEMENT CHARACTER}"
MAX_QUOTED_CHARACTERS = 60
ENVISAT_MAGIC = b'PRODUCT="'

_PACKERS: dict[str, tuple[bytes, Callable[[IO[bytes]], Iterator[bytes]]]] = {
    "gzip": (rb"\x1f\x8b", lambda file: iter(partial(gzip.GzipFile(fileobj=file).read, MIB), b"")),
    "bzip2": (rb"BZh[1-9](1AY&SY|\x17rE8P)", lambda file: _all_streams(bz2.BZ2Decompressor, file)),
    "xz": (rb"\xfd7zXZ\0", lambda file: _all_streams(lzma.LZMADecompressor, file)),
}


@dataclass(frozen=True, eq=False)
class Source:
    name: str
    data: bytes

    def error(
        self, problem: str, kind: type[InputError] = InputError, line: int | None = None, code: str | None = None
    ) -> InputError:
        error = kind(f"{self.name}: line {line}: {problem}" if line else f"{self.name}: {problem}", code=code)
        error.file, error.line = self.name, line
        return error

    def incomplete(self, problem: str) -> InputError:
        return self.error(f"{problem}; the transfer may be incomplete", IncompleteFileError)

    @contextmanager
    def naming(self, subject: str = "", line: int | None = None) -> Iterator[None]:
        """A bad value in the block, whose error names no file yet, becomes this file's error, after `subject`."""
        try:
            yield
        except (ValueError, OverflowError) as error:
            if isinstance(error, InputError) and error.file:
                raise
            kind = type(error) if isinstance(error, InputError) else InputError
            raise self.error(f"{subject}{error}", kind, line, getattr(error, "code", None)) from error

    @cached_property
    def sha256(self) -> str:
        return hashlib.sha256(self.data).hexdigest()

    @cached_property
    def head(self) -> str:
        """The start as text, good enough to tell the format."""
        return _decoded(self.data[:HEAD_BYTES])

    @cached_property
    def text(self) -> str:
        if what := foreign_format(self.data):
            raise self.error(f"is {what}", ForeignFormatError)
        for start in range(0, len(self.data) - MAX_LINE_BYTES, MAX_LINE_BYTES // 4):
            if all(self.data.find(end, start, start + MAX_LINE_BYTES) < 0 for end in b"\n\r"):
                raise self.error(f"has a line beyond the limit of {MAX_LINE_BYTES // MIB} MiB", TooLargeError)
        text = _decoded(self.data).rstrip("\x1a" + UNREADABLE)
        if "\0" in text.rstrip("\0"):
            raise self.error("is binary, UTF-32, or UTF-16 with no byte-order mark; use UTF-8", ForeignFormatError)
        if "\0" in text:
            raise self.incomplete("it ends in zero bytes")
        # Text that was copied from a Markdown page may stand between lines of ```. The lines keep their numbers.
        return re.sub(r"(?m)^```\w* *$", "", text) if text.startswith("```") else text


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
        return Source(name, _bounded(iter(partial(file.read, MIB), b""), stored_bytes, name))
    try:
        return Source(name, _bounded(_PACKERS[packer][1](file), stored_bytes, name))
    except EOFError as error:
        raise IncompleteFileError(f"{name}: the {packer} stream is cut off; the transfer may be incomplete") from error
    except (OSError, zlib.error, lzma.LZMAError) as error:
        if getattr(error, "errno", None):  # The disk's fault, and not the file's.
            raise
        raise InputError(f"{name}: the {packer} stream is damaged ({error})", code="damaged") from error


def printable(text: str) -> str:
    """Text that is safe in a terminal and in UTF-8, whatever bytes a file name or a cell had."""
    return "".join(c if c.isprintable() else c.encode("unicode_escape").decode() for c in text)


def quoted(text: str) -> str:
    """A user's text, short enough for a message."""
    short = repr(text if len(text) <= MAX_QUOTED_CHARACTERS else text[: MAX_QUOTED_CHARACTERS - 3] + "...")
    return short + " (which is no UTF-8; save the file as UTF-8)" * (UNREADABLE in text)


def _all_streams(new_decompressor: Callable[[], Any], file: IO[bytes]) -> Iterator[bytes]:
    """bz2.open and lzma.open stop in silence at a later stream that is damaged, or at the zeros that xz allows."""
    rest = b""
    while rest or (rest := file.read(HEAD_BYTES)):
        if rest := rest.lstrip(b"\0"):
            yield (stream := new_decompressor()).decompress(rest, MIB)
            while not stream.eof:
                rest = file.read(HEAD_BYTES) if stream.needs_input else b""
                if stream.needs_input and not rest:
                    raise EOFError
                yield stream.decompress(rest, MIB)
            rest = stream.unused_data


def _bounded(chunks: Iterator[bytes], stored_bytes: int, name: str) -> bytes:
    whole, head = io.BytesIO(), b""
    for chunk in chunks:
        whole.write(chunk)
        head += chunk[: HEAD_BYTES - len(head)]
        limit = MAX_PRODUCT_BYTES if head.startswith(ENVISAT_MAGIC) or is_archive(head) else MAX_OTHER_BYTES
        if len(head) == HEAD_BYTES and max(whole.tell(), stored_bytes) > limit:
            raise TooLargeError(f"{name}: larger than the limit of {limit // MIB} MiB for its kind, packed or unpacked")
    return whole.getvalue()


def _decoded(data: bytes) -> str:
    """UTF-8, or UTF-16 after its byte-order mark, with any line ends."""
    return webencodings.decode(data, "utf-8")[0].lstrip("\ufeff").replace("\r\n", "\n").replace("\r", "\n")

"""A file's bytes: unpacked, bounded in size, and decoded if they are text."""

import codecs
import gzip
import hashlib
import stat
import zlib
from dataclasses import dataclass
from functools import cached_property
from io import BufferedIOBase
from pathlib import Path

from mfactor.errors import IncompleteFileError, InputError, MissingInputError

MIB = 2**20
MAX_PRODUCT_BYTES = 1024 * MIB
MAX_OTHER_BYTES = 128 * MIB
HEAD_BYTES = 16384
HDF5_MAGIC = b"\x89HDF\r\n\x1a\n"
ENVISAT_MAGIC = b'PRODUCT="'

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
        try:
            text = self.data.decode(self._wide_encoding or "utf-8")
        except UnicodeDecodeError as error:
            if self._wide_encoding:
                raise self.incomplete(f"its {self._wide_encoding.upper()} breaks at byte {error.start}") from error
            # Keys and numbers are ASCII in every code page, so a wrong guess here changes no value.
            text = self.data.decode("cp1252", errors="replace")
        text = _unix_lines(text).rstrip("\x1a")
        if "\0" in text:
            if "\0" not in text.rstrip("\0"):
                raise self.incomplete("it ends in zero bytes")
            raise self.error("holds binary data where text was expected")
        return text

    @cached_property
    def _wide_encoding(self) -> str | None:
        for mark, encoding in _BYTE_ORDER_MARKS:
            if self.data.startswith(mark):
                return encoding
        even, odd = self.data[0:200:2], self.data[1:200:2]
        for zeros, letters, encoding in ((odd, even, "utf-16-le"), (even, odd, "utf-16-be")):
            if zeros.count(0) > 0.8 * len(zeros) and 0 not in letters:
                return encoding
        return None


def read_source(path: Path, name: str | None = None) -> Source:
    """Read a file, through gzip if it is packed. `name` stands for it in messages."""
    name = printable(name or str(path))
    try:
        status = path.stat()
        if not stat.S_ISREG(status.st_mode):
            raise InputError(f"{name}: not a regular file")
        with path.open("rb") as file:
            packed = file.read(2) == b"\x1f\x8b"
            file.seek(0)
            data = _bounded(gzip.GzipFile(fileobj=file) if packed else file, status.st_size, name)
    except FileNotFoundError as error:
        raise MissingInputError(f"{name}: no such file") from error
    except EOFError as error:
        raise IncompleteFileError(f"{name}: the gzip stream is cut off; the transfer may be incomplete") from error
    except (gzip.BadGzipFile, zlib.error) as error:
        raise InputError(f"{name}: the gzip stream is damaged ({error})") from error
    except (PermissionError, NotADirectoryError) as error:
        raise InputError(f"{name}: cannot be read ({error.strerror})") from error
    return Source(name, data)


def printable(text: str) -> str:
    """Text that is safe in a terminal and in UTF-8, whatever bytes a file name or a cell had."""
    return "".join(c if c.isprintable() else c.encode("unicode_escape").decode() for c in text)


def quoted(text: str) -> str:
    """A user's text, short enough for a message."""
    return repr(text if len(text) <= 60 else text[:57] + "...")


def _bounded(stream: BufferedIOBase, stored_bytes: int, name: str) -> bytes:
    chunks = [stream.read(HEAD_BYTES)]
    limit = MAX_PRODUCT_BYTES if chunks[0].startswith(ENVISAT_MAGIC) else MAX_OTHER_BYTES
    size = len(chunks[0])
    while max(size, stored_bytes) <= limit:
        if not (chunk := stream.read(MIB)):
            return b"".join(chunks)
        chunks.append(chunk)
        size += len(chunk)
    raise InputError(f"{name}: larger than the limit of {limit // MIB} MiB for a file of its kind, packed or unpacked")


def _unix_lines(text: str) -> str:
    text = text.lstrip("\ufeff")
    return text.replace("\r\n", "\n").replace("\r", "\n") if "\r" in text else text

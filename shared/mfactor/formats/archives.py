"""The files in a zip or tar archive. They are read in memory, so no name in one ever becomes a path."""

import re
import tarfile
import zipfile
from collections.abc import Callable, Iterator
from functools import partial
from io import BytesIO
from itertools import islice
from pathlib import PurePosixPath
from typing import IO, Any, NamedTuple

from mfactor.errors import InputError, TooLargeError
from mfactor.formats.foreign import ZIP_MAGIC, is_archive, is_clutter
from mfactor.formats.source import MAX_OTHER_BYTES, MAX_PRODUCT_BYTES, MIB, Source, printable, read_stream

# A whole mission has some 9,000 measurement files. The limits end an archive that unpacks without end.
MAX_MEMBERS = 10_000
MAX_UNPACKED_BYTES = 4 * MAX_PRODUCT_BYTES
_NOT_ZERO = re.compile(rb"[^\0]")
_ZIP_END, _ZIP_END_BYTES = b"PK\x05\x06", 22


class _Member(NamedTuple):
    """`open` is None for a link or a device."""

    time: Any
    name: str
    size: int
    open: Callable[[], IO[bytes] | None] | None


def members(source: Source) -> Iterator[Source | InputError]:
    """Oldest first, so that a correction wins. Hidden files are passed over, as in a folder."""
    try:
        listed = list(islice((_zipped if source.data.startswith(ZIP_MAGIC) else _tarred)(source), MAX_MEMBERS + 1))
    except Exception as error:  # For damage, the two libraries pass on errors of many kinds.
        raise source.incomplete(f"the archive cannot be opened ({error})") from error
    if len(listed) > MAX_MEMBERS:
        raise source.error(f"holds more than the limit of {MAX_MEMBERS:,} files; split it, or unpack it")
    shown = [m for m in listed if not any(is_clutter(p) and p != ".." for p in PurePosixPath(m.name).parts)]
    if not shown:
        raise source.error("is an archive with no file in it")
    room = MAX_UNPACKED_BYTES
    for member in sorted(shown, key=lambda packed: packed[:2]):
        name = f"{source.name}/{printable(member.name.removeprefix('./'))}"
        if room < 0:
            limit = MAX_UNPACKED_BYTES // MIB
            yield source.error(f"unpacks to more than {limit} MiB; the rest, from {name}, is left out", TooLargeError)
            return
        try:
            if not (stream := member.open and member.open()):
                raise InputError(f"{name}: is a link or a device, and not a file")
            room -= len((unpacked := read_stream(stream, member.size, name)).data)
            if is_archive(unpacked.data):
                raise unpacked.error("is an archive within an archive; unpack the outer one", code="nested_archive")
        except InputError as error:
            # A file that was refused for its size has cost its time all the same.
            room -= MAX_OTHER_BYTES * isinstance(error, TooLargeError)
            yield type(error)(str(error), code=error.code)  # Without the traceback, which holds its bytes.
        except Exception as error:
            yield InputError(f"{name}: cannot be unpacked ({error}); unpack the archive, or pack it with plain Deflate")
        else:
            yield unpacked


def _zipped(source: Source) -> Iterator[_Member]:
    """Of several that were joined, zipfile opens the last, and takes what stands before it for a program."""
    data, joined = source.data, list[zipfile.ZipFile]()
    while data and len(joined) <= MAX_MEMBERS:
        joined.append(packed := zipfile.ZipFile(BytesIO(data)))
        if data[data.rfind(_ZIP_END) + _ZIP_END_BYTES + len(packed.comment) :].strip(b"\0"):
            raise EOFError("something else follows its end")
        data = data[: min((info.header_offset for info in packed.infolist()), default=packed.start_dir)]
        if len(joined) * len(data) > MAX_UNPACKED_BYTES:  # Each keeps a copy of all before it.
            raise source.error("is too many zip archives in one file; give them one by one")
    for packed in reversed(joined):
        for member in packed.infolist():
            if not (name := member.filename.replace("\\", "/")).endswith("/"):
                yield _Member(member.date_time, name, member.file_size, partial(packed.open, member))


def _tarred(source: Source) -> Iterator[_Member]:
    """tarfile ends at the first block of zeros, though another archive may follow, and at a damaged header."""
    if not source.data.endswith(bytes(2 * tarfile.BLOCKSIZE)):
        raise EOFError("it lacks its end")
    stream, start = BytesIO(source.data), 0
    while more := _NOT_ZERO.search(source.data, start):
        stream.seek(start := more.start() - more.start() % tarfile.BLOCKSIZE)
        packed = tarfile.TarFile(fileobj=stream)
        for info in (member for member in packed if not member.isdir()):
            opener = partial(packed.extractfile, info) if info.isfile() else None
            yield _Member(info.mtime, info.name, info.size, opener)
        if packed.offset <= start:
            raise EOFError(f"a header at byte {start:,} is damaged")
        start = packed.offset

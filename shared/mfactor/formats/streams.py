"""Unpack bzip2 and xz. Python's own readers stop in silence at padding, or at anything else between two streams."""

import io
from collections.abc import Callable
from typing import IO, Any

# Of packed data at a time.
READ_BYTES = 2**16


class JoinedStreams(io.RawIOBase):
    """All streams of a file, one after the other. Zero bytes may follow each, as xz allows and tapes leave."""

    def __init__(self, new_decompressor: Callable[[], Any], file: IO[bytes]) -> None:
        self._new, self._file, self._decompressor = new_decompressor, file, new_decompressor()

    def readable(self) -> bool:
        return True

    def readinto(self, buffer: Any) -> int:
        while True:
            if self._decompressor.eof:
                if not (packed := self._after_padding()):
                    return 0
                self._decompressor = self._new()
            elif not self._decompressor.needs_input:
                packed = b""
            elif not (packed := self._file.read(READ_BYTES)):
                raise EOFError
            if data := self._decompressor.decompress(packed, len(buffer)):
                buffer[: len(data)] = data
                return len(data)

    def _after_padding(self) -> bytes:
        rest = self._decompressor.unused_data.lstrip(b"\0")
        while not rest and (more := self._file.read(READ_BYTES)):
            rest = more.lstrip(b"\0")
        return rest

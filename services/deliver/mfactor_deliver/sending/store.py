"""What a protocol must offer to be a destination. Paths are relative to the destination's root."""

from abc import ABC, abstractmethod
from collections.abc import Iterable
from contextlib import suppress
from pathlib import PurePosixPath

from mfactor.archive.files import md5_of
from mfactor.errors import MfactorError


class Store(ABC):
    @abstractmethod
    def read(self, path: PurePosixPath) -> bytes | None:
        """None if there is no such file."""

    @abstractmethod
    def write(self, path: PurePosixPath, data: bytes) -> None:
        """The file appears whole and right, or not at all."""

    @abstractmethod
    def remove(self, paths: Iterable[PurePosixPath]) -> None:
        """In this order. A file that is not there is no error."""

    def holds(self, path: PurePosixPath, md5: str) -> bool | None:
        """Whether the file has this checksum. None if there is no such file."""
        data = self.read(path)
        return None if data is None else md5_of(data) == md5


class FolderStore(Store):
    """A file system: it has folders, and a file is seen while it is written. The root is never made."""

    def write(self, path: PurePosixPath, data: bytes) -> None:
        temporary = _temporary(path)
        try:
            self._create(temporary, data)
        except FileNotFoundError:
            for folder in reversed(path.parents[:-1]):
                self._make_folder(folder)
            self._create(temporary, data)
        if self.read(temporary) != data:
            self._unlink(temporary)
            raise MfactorError(f"{path} was read back with other content than was sent", code="read_back")
        self._replace(temporary, path)

    def remove(self, paths: Iterable[PurePosixPath]) -> None:
        paths = list(paths)
        for path in (*paths, *map(_temporary, paths)):
            with suppress(FileNotFoundError):
                self._unlink(path)
        for folder in sorted({folder for path in paths for folder in path.parents[:-1]}, reverse=True):
            self._remove_if_empty(folder)

    @abstractmethod
    def _create(self, path: PurePosixPath, data: bytes) -> None: ...

    @abstractmethod
    def _replace(self, source: PurePosixPath, target: PurePosixPath) -> None: ...

    @abstractmethod
    def _unlink(self, path: PurePosixPath) -> None: ...

    @abstractmethod
    def _make_folder(self, path: PurePosixPath) -> None:
        """One level, unless it is there."""

    @abstractmethod
    def _remove_if_empty(self, folder: PurePosixPath) -> None: ...


def _temporary(path: PurePosixPath) -> PurePosixPath:
    return path.with_name(f".{path.name}.part")

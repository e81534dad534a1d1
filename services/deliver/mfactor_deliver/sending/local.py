"""file://, a folder on this machine or on a mounted share."""

from collections.abc import Iterator
from contextlib import contextmanager, suppress
from pathlib import Path, PurePosixPath

from mfactor.archive.files import sync
from mfactor.config.destinations import Destination
from mfactor.errors import MfactorError
from mfactor_deliver.sending.store import FolderStore, Store


class LocalStore(FolderStore):
    def __init__(self, root: Path) -> None:
        self._root = root

    def read(self, path: PurePosixPath) -> bytes | None:
        try:
            return (self._root / path).read_bytes()
        except FileNotFoundError:
            return None

    def _create(self, path: PurePosixPath, data: bytes) -> None:
        (self._root / path).write_bytes(data)
        sync(self._root / path)

    def _replace(self, source: PurePosixPath, target: PurePosixPath) -> None:
        (self._root / source).replace(self._root / target)
        sync(self._root / target.parent)

    def _unlink(self, path: PurePosixPath) -> None:
        (self._root / path).unlink()
        sync(self._root / path.parent)

    def _make_folder(self, path: PurePosixPath) -> None:
        (self._root / path).mkdir(exist_ok=True)
        sync(self._root / path.parent)

    def _remove_if_empty(self, folder: PurePosixPath) -> None:
        with suppress(OSError):
            (self._root / folder).rmdir()


@contextmanager
def connect(destination: Destination) -> Iterator[Store]:
    if not (root := Path(destination.root)).is_dir():
        raise MfactorError(f"the folder {root} is not there; mount its share, or make it if it is new")
    yield LocalStore(root)

"""What we keep at a destination, whatever its protocol: a folder for each delivery, and our marks."""

import secrets
from collections.abc import Iterator, Mapping, Sequence
from contextlib import contextmanager
from dataclasses import dataclass
from datetime import date, datetime
from importlib import import_module
from pathlib import PurePosixPath
from typing import TypeVar
from urllib.parse import urlsplit

from mfactor.archive.deliveries import day_of
from mfactor.archive.files import from_json, md5_of
from mfactor.archive.published import MANIFEST
from mfactor.archive.report import Scale
from mfactor.config.destinations import Destination
from mfactor.conversion import to_json
from mfactor.errors import MfactorError
from mfactor_deliver.sending.store import Store

MARKS = PurePosixPath(".mfactor")
ROOT_MARK, SCALE_MARK = MARKS / "root.json", MARKS / "scale.json"
_MODULES = {"file": "local", "sftp": "sftp", "s3": "s3"}


@dataclass(frozen=True)
class RootMark:
    """Tells the root from an empty mount point, and from another share in its place."""

    id: str
    format: int = 1


@dataclass(frozen=True)
class Withdrawal:
    delivery: str
    time: datetime
    reason: str


@dataclass(frozen=True)
class WithdrawalMark:
    """Those of one delivery day. It outlasts a data directory that is restored from before them."""

    withdrawals: tuple[Withdrawal, ...]
    format: int = 1


@dataclass(frozen=True)
class ScaleMark:
    """The scale of the deliveries here, and the first that was sent on it."""

    scale: Scale
    delivery: str
    format: int = 1


Mark = TypeVar("Mark", RootMark, WithdrawalMark, ScaleMark)


class Site:
    """A delivery's folder is whole once it has its manifest."""

    def __init__(self, store: Store) -> None:
        self._store = store

    def root_id(self) -> str | None:
        mark = self._read_mark(ROOT_MARK, RootMark)
        return mark.id if mark else None

    def mark_root(self, root_id: str | None) -> str:
        mark = RootMark(root_id or secrets.token_hex(8))
        self._store.write(ROOT_MARK, to_json(mark).encode())
        if self.root_id() != mark.id:
            raise MfactorError(f"{ROOT_MARK} cannot be read back; we need the right to read what we write there")
        return mark.id

    def scale_mark(self) -> ScaleMark | None:
        return self._read_mark(SCALE_MARK, ScaleMark)

    def mark_scale(self, mark: ScaleMark) -> None:
        self._store.write(SCALE_MARK, to_json(mark).encode())

    def faults(self, name: str, md5_by_file: Mapping[str, str]) -> dict[str, str]:
        """The files that are "missing" or "changed"."""
        held = {file: self._store.holds(PurePosixPath(name, file), md5) for file, md5 in md5_by_file.items()}
        return {file: "missing" if holds is None else "changed" for file, holds in held.items() if not holds}

    def put(self, name: str, files: Mapping[str, bytes], only_changed: bool = False) -> None:
        """What is there and right is kept. With `only_changed`, what the site has taken away is not sent again."""
        faults = self.faults(name, {file: md5_of(data) for file, data in files.items()})
        wanted = [file for file, fault in faults.items() if fault == "changed" or not only_changed]
        if wanted and not only_changed:
            if faults.get(MANIFEST) != "missing":
                self._store.remove([PurePosixPath(name, MANIFEST)])
            wanted.append(MANIFEST)
        for file in sorted(set(wanted), key=lambda file: (file == MANIFEST, file)):
            self._store.write(PurePosixPath(name, file), files[file])

    def withdraw(self, withdrawal: Withdrawal, files: Sequence[str]) -> None:
        """Remove only what we have put there, the manifest first. The mark comes last, as the disk may be full."""
        ordered = sorted(files, key=lambda file: file != MANIFEST)
        self._store.remove(PurePosixPath(withdrawal.delivery, file) for file in ordered)
        day = day_of(withdrawal.delivery)
        others = [other for other in self.withdrawals(day) if other.delivery != withdrawal.delivery]
        self._store.write(_withdrawal_path(day), to_json(WithdrawalMark((*others, withdrawal))).encode())

    def withdrawals(self, day: date) -> tuple[Withdrawal, ...]:
        mark = self._read_mark(_withdrawal_path(day), WithdrawalMark)
        return mark.withdrawals if mark else ()

    def _read_mark(self, path: PurePosixPath, kind: type[Mark]) -> Mark | None:
        data = self._store.read(path)
        return None if data is None else from_json(data, kind, f"{path} there", "have it restored or removed")


def _withdrawal_path(day: date) -> PurePosixPath:
    return MARKS / "withdrawn" / f"{day:%Y%m%d}.json"


@contextmanager
def connected(destination: Destination) -> Iterator[Site]:
    scheme = urlsplit(destination.url).scheme
    try:
        protocol = import_module(f"{__package__}.{_MODULES[scheme]}")
    except ImportError as error:
        raise MfactorError(f"this needs an extra: pip install 'mfactor[{scheme}]'") from error
    with protocol.connect(destination) as store:
        yield Site(store)

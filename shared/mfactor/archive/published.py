"""published/: a flat copy of every published file, and a manifest of those that are whole."""

import re
from collections.abc import Mapping, Sequence
from functools import lru_cache
from pathlib import Path

from mfactor.archive.files import make_directory, md5_of, write_all_atomically
from mfactor.archive.home import Home
from mfactor.archive.quarantine import Quarantine
from mfactor.archive.report import Scale, read_report
from mfactor.errors import MfactorError

MANIFEST = "MD5SUMS"
_MANIFEST_LINE = r"([0-9a-f]{32})  (\w+/[^/\n]+)\n"
# Reading every copy of a mission would take minutes. Only this many newest deliveries are read, and any modified copy.
FULLY_CHECKED_DELIVERIES = 2


def manifest(by_file: Mapping[str, str]) -> bytes:
    return "".join(f"{digest}  {file}\n" for file, digest in by_file.items()).encode()


class Published:
    """Each folder is a delivery's. Changes need the deliveries' lock."""

    def __init__(self, home: Home) -> None:
        self._home, self._root = home, home.published

    def add(self, folder: Path, only: Sequence[str] | None = None) -> None:
        """All copies are written before the first appears, so a full disk leaves no part of a delivery here."""
        sums, files = md5_by_file(folder), {}
        for name in [name for name in sums if not (self._root / name).exists()] if only is None else only:
            if not _is_intact(folder / name, sums[name]):
                raise MfactorError(
                    f"{folder / name} is missing or no longer has the checksum that it was delivered with"
                )
            files[self._root / name] = (folder / name).read_bytes()
        make_directory(self._home.scratch)
        write_all_atomically(files, self._home.scratch)

    def of(self, folder: Path) -> list[Path]:
        return [self._root / name for name in md5_by_file(folder) if (self._root / name).exists()]

    def write_manifest(self, folders: Sequence[Path]) -> None:
        text = b"".join(manifest(md5_by_file(folder)) for folder in folders if not self._truncated(folder))
        path = self._root / MANIFEST
        if (path.read_bytes() if path.is_file() else b"") != text:
            self._home.write(path, text)

    def restore(self, folders: Sequence[Path]) -> list[str]:
        """A damaged copy goes to the quarantine, even if its original cannot replace it."""
        path, told = self._root / MANIFEST, []
        since = path.stat().st_mtime_ns if path.exists() else 0
        damaged = {
            folder: self._damaged(folder, 0 if folder in folders[-FULLY_CHECKED_DELIVERIES:] else since)
            for folder in folders
        }
        for name in (name for names in damaged.values() for name in names if (self._root / name).exists()):
            Quarantine(self._home).put(
                self._root / name, f"published/{name} was damaged, and is copied anew from its delivery"
            )
        try:
            for folder, names in damaged.items():
                try:
                    if names:
                        self.write_manifest(folders)
                        self.add(folder, names)
                        told.append(
                            f"{len(names)} files of {folder.name} were missing or damaged in published/, and "
                            "are restored"
                        )
                except MfactorError as error:
                    told.append(f"published/ lacks files of {folder.name}: {error}; redeliver that day")
        finally:
            self.write_manifest(folders)
        return told

    def problems(self, folders: Sequence[Path]) -> list[str]:
        path = self._root / MANIFEST
        listed, problems = path.read_text(errors="replace") if path.is_file() else "", []
        for folder in folders:
            if short := self._truncated(folder):
                problems.append(
                    f"published/ lacks {len(short)} of the {len(md5_by_file(folder))} files of {folder.name}, or has "
                    "them cut short"
                )
            elif any(name not in listed for name in md5_by_file(folder)):
                problems.append(f"published/{MANIFEST} does not list {folder.name}")
        return problems

    def _truncated(self, folder: Path) -> list[str]:
        return [
            name
            for name in md5_by_file(folder)
            if not _size(self._root / name) or _size(self._root / name) < _size(folder / name)
        ]

    def _damaged(self, folder: Path, written_since_ns: int) -> list[str]:
        def is_sound(name: str, md5: str) -> bool:
            copy = self._root / name
            untouched = (
                _size(copy) and _size(copy) == _size(folder / name) and copy.stat().st_mtime_ns <= written_since_ns
            )
            return bool(untouched) or _is_intact(copy, md5)

        return [name for name, md5 in md5_by_file(folder).items() if not is_sound(name, md5)]


@lru_cache(maxsize=2048)
def _summary(folder: Path) -> tuple[dict[str, str], Scale]:
    """A delivery never changes, so each is read once."""
    report = read_report(folder)
    return report.md5_by_file, report.provenance.scale


def md5_by_file(folder: Path) -> dict[str, str]:
    """If the report is damaged its manifest serves, so that one old delivery does not stop all the others."""
    try:
        return _summary(folder)[0]
    except MfactorError:
        text = (folder / MANIFEST).read_text(errors="replace") if (folder / MANIFEST).is_file() else ""
        if not re.fullmatch(f"(?:{_MANIFEST_LINE})+", text):
            raise
        return {file: md5 for md5, file in re.findall(_MANIFEST_LINE, text)}


def scale_of(folder: Path) -> Scale:
    return _summary(folder)[1]


def _size(path: Path) -> int:
    try:
        return path.stat().st_size
    except FileNotFoundError:
        return 0


def _is_intact(path: Path, md5: str) -> bool:
    return path.is_file() and md5_of(path.read_bytes()) == md5

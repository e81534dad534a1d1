"""Files that were refused or found damaged, each beside a `.reason.json`."""

import filecmp
import os
import re
import shutil
from contextlib import suppress
from dataclasses import dataclass, replace
from datetime import UTC, datetime
from itertools import count
from pathlib import Path

from mfactor.archive.files import make_directory, names_in, read_json, sync
from mfactor.archive.home import Home
from mfactor.archive.uploads import given_name
from mfactor.conversion import to_json
from mfactor.errors import NotFoundError
from mfactor.formats.source import printable, quoted

REASON_SUFFIX = ".reason.json"
# Where the files go that need no further look. No quarantined file has a name that begins with a dot.
DISMISSED = ".dismissed"
# A file's name may have 255, and needs room for a number and the suffix.
MAX_NAME_BYTES = 200


@dataclass(frozen=True)
class Quarantined:
    """`awaits_reference`: it disagreed with a reference, and is tried again when the references change."""

    file: str
    reason: str
    time: datetime
    awaits_reference: bool = False
    format: int = 2


def short_name(path: Path) -> str:
    return printable(path.name).lstrip(".").encode()[-MAX_NAME_BYTES:].decode(errors="ignore")


class Quarantine:
    def __init__(self, home: Home) -> None:
        self._home = home

    def put(self, path: Path, reason: str, keep_original: bool = False, awaits_reference: bool = False) -> Path:
        """The reason is written first, so that no file is ever here without one."""
        with self._home.lock("quarantine"):
            target = self._place_for(path)
            entry = Quarantined(target.name, reason, datetime.now(UTC).replace(microsecond=0), awaits_reference)
            self._home.write(target.with_name(target.name + REASON_SUFFIX), to_json(entry).encode())
            if keep_original:
                copy = self._home.temporary_path()
                shutil.copyfile(path, copy)
                sync(copy)
                path = copy
            shutil.move(path, target)
            sync(self._home.quarantine)
        return target

    def remove(self, name: str) -> None:
        with self._home.lock("quarantine"):
            for file in (name, name + REASON_SUFFIX):
                (self._home.quarantine / file).unlink(missing_ok=True)

    def path(self, name: str) -> Path:
        path = self._home.quarantine / name
        if Path(name).name != name or not (os.path.lexists(path) and os.path.lexists(f"{path}{REASON_SUFFIX}")):
            raise NotFoundError(f"the quarantine has no file {quoted(name)}")
        return path

    def dismiss(self, name: str) -> None:
        """It is kept with its reason, but no longer listed."""
        with self._home.lock("quarantine"), suppress(FileNotFoundError):
            make_directory(folder := self._home.quarantine / DISMISSED / f"{datetime.now(UTC):%Y%m%d_%H%M%S}")
            for file in (name, name + REASON_SUFFIX):
                (self._home.quarantine / file).rename(folder / file)

    def namesakes(self, name: str) -> list[str]:
        """The files that came under this name, by whatever way."""
        wanted = given_name(name)
        return [stored for stored in self.names() if wanted in (given_name(stored), re.sub(r"^\d{1,3}_", "", stored))]

    def names(self) -> list[str]:
        """A file that an operator has removed or moved back to the inbox is no longer listed."""
        present = set(names_in(self._home.quarantine))
        return sorted(name for name in present if name + REASON_SUFFIX in present)

    def entries(self) -> list[Quarantined]:
        """Newest first. Within one second, that is by the times of the files themselves."""
        entries = {}
        for name in self.names():
            with suppress(FileNotFoundError):
                entry = self._entry(name)
                entries[entry] = entry.time, (self._home.quarantine / name).lstat().st_mtime_ns
        return sorted(entries, key=entries.__getitem__, reverse=True)

    def _entry(self, name: str) -> Quarantined:
        path = self._home.quarantine / (name + REASON_SUFFIX)
        if not (entry := read_json(path, Quarantined)):
            return Quarantined(name, "its reason file is damaged", datetime.fromtimestamp(path.stat().st_mtime, UTC))
        # Format 1 has only the words.
        return replace(entry, awaits_reference="(the reference is " in entry.reason) if entry.format == 1 else entry

    def _place_for(self, path: Path) -> Path:
        name = short_name(path).replace(REASON_SUFFIX, "_reason")
        for number in count(1):
            target = self._home.quarantine / (name if name and number == 1 else f"{number}_{name}")
            with suppress(OSError):
                if not os.path.lexists(target) or filecmp.cmp(path, target, shallow=False):
                    break
        return target

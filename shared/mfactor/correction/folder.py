"""The files of published/, a delivery or a data set, and which of them serves a time."""

import json
import re
from dataclasses import dataclass
from datetime import datetime
from pathlib import Path

import numpy as np
from numpy.typing import NDArray

from mfactor.archive.files import md5_of, names_in
from mfactor.archive.published import MANIFEST
from mfactor.archive.report import REPORT
from mfactor.arrays import Integers
from mfactor.errors import InputError, MissingInputError
from mfactor.formats.auxiliary import PRODUCT_TYPE
from mfactor.formats.source import Source, read_source

Times = NDArray[np.datetime64]
# Of times, which holds any year and is finer than any readout.
TIME_UNIT = "datetime64[us]"

_STAMP = r"(\d{8}_\d{6})"
_PRODUCT = re.compile(
    rf"(?:(?:nc/)?[^/.][^/]*(?=.{{47}}\.nc$)|(?:v8/)?{PRODUCT_TYPE}.{{4}}){_STAMP}_{_STAMP}_{_STAMP}(\.nc)?"
)
_LINE = re.compile(r"^([0-9a-f]{32}) [ *](.+?)\r?$", re.MULTILINE)


@dataclass(frozen=True, order=True)
class Listed:
    """A file as its name describes it. Of those that are valid at a time, the last in this order serves."""

    start: datetime
    processing_time: datetime
    is_netcdf: bool
    stop: datetime
    name: str


def manifest_of(root: Path) -> dict[str, str] | None:
    """The MD5 of each file, by its name."""
    if not (root / MANIFEST).is_file():
        return None
    return {name: md5 for md5, name in _LINE.findall((root / MANIFEST).read_text("utf-8", "replace"))}


def read_listed(root: Path, name: str, md5: str | None) -> Source:
    try:
        source = read_source(root / name)
    except MissingInputError as error:
        raise MissingInputError(
            f"{root / name}: no such file; if it was withdrawn, open the folder again, and else copy it anew"
        ) from error
    if md5 and md5_of(source.data) != md5:
        raise source.error(
            f"is not the file that was delivered, as its checksum differs from {MANIFEST}; copy it anew",
            code="changed_file",
        )
    return source


class Folder:
    """As it was when it was opened. With a manifest, only what that names counts: the rest may be withdrawn."""

    def __init__(self, folder: Path) -> None:
        if not folder.is_dir():
            raise MissingInputError(f"{folder}: no such folder; name published/, a delivery or a data set")
        folder = folder.absolute()
        self.root = folder.parent if folder.name in ("nc", "v8") else folder
        _require_published(self.root)
        self.md5 = manifest_of(self.root)
        present = _listed([*names_in(self.root), *(f"{v}/{n}" for v in ("nc", "v8") for n in names_in(self.root / v))])
        named = present if self.md5 is None else _listed(list(self.md5))
        # Whoever takes version 8 alone may bring the whole manifest.
        has_netcdf = any(file.is_netcdf for file in present)
        self.files = [file for file in named if has_netcdf or not file.is_netcdf] if present else []
        self._unlisted = sorted({*present} - {*named})
        if not self.files:
            why = f"none that its {MANIFEST} names" if present else "name published/, a delivery or a data set"
            raise MissingInputError(f"{folder}: has no NetCDF or version 8 file of mfactor; {why}", code="no_files")
        self._starts, self._stops = np.array([(file.start, file.stop) for file in self.files], TIME_UNIT).T
        # Between two edges the same file serves, or none does.
        self._edges = np.unique([self._starts, self._stops])
        self._serving = np.full(self._edges.size + 1, -1)
        for number, (first, last) in enumerate(np.searchsorted(self._edges, [self._starts, self._stops]).T):
            self._serving[first + 1 : last + 1] = number

    def select(self, times: Times) -> Integers:
        """The number of the file that serves each time."""
        if missing := np.count_nonzero(np.isnat(times)):
            raise InputError(
                f"the time is missing in {missing:,} of {times.size:,} values; leave those spectra out",
                code="missing_values",
            )
        numbers = np.asarray(self._serving[np.searchsorted(self._edges, times, "right")])
        if (numbers < 0).any():
            uncovered = times[numbers < 0]
            others = f", nor at {uncovered.size - 1:,} later times" * (uncovered.size > 1)
            first = uncovered.min()
            raise InputError(
                f"{self.root}: no file is valid at {_text(first)}{others}; {self._why_none(first)}", code="uncovered"
            )
        return numbers

    def read(self, file: Listed) -> Source:
        return read_listed(self.root, file.name, self.md5[file.name] if self.md5 else None)

    def _why_none(self, time: np.datetime64) -> str:
        if unlisted := [
            file for file in self._unlisted if np.datetime64(file.start) <= time < np.datetime64(file.stop)
        ]:
            return f"{unlisted[-1].name} would be, but {MANIFEST} does not name it"
        expired, later = self._stops[self._stops <= time], self._starts[self._starts > time]
        return ", and ".join(
            [f"the one before expired at {_text(stop)}" for stop in np.sort(expired)[-1:]]
            + [f"the next starts at {_text(start)}" for start in later[:1]]
        )


def _listed(names: list[str]) -> list[Listed]:
    files = []
    for match in filter(None, map(_PRODUCT.fullmatch, names)):
        try:
            made, start, stop = (datetime.fromisoformat(stamp.replace("_", "T")) for stamp in match.groups()[:3])
        except ValueError:
            continue
        files.append(Listed(start, made, bool(match[4]), stop, match[0]))
    return sorted(files)


def _require_published(root: Path) -> None:
    if (root / REPORT).is_file():
        try:
            status = json.loads((root / REPORT).read_bytes())["status"]
        except (ValueError, LookupError, TypeError) as error:
            raise InputError(f"{root / REPORT} is damaged; copy it anew") from error
        if status != "published":
            raise InputError(f"{root}: this delivery is {status}, and must not be used; open published/ instead")


def _text(time: np.datetime64) -> str:
    return f"{np.datetime_as_string(time, 's')}Z"

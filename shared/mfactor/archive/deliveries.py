"""Deliveries on disk. One comes into being by a single rename of its finished folder."""

import hashlib
import re
import shutil
from collections.abc import Mapping, Sequence
from contextlib import AbstractContextManager, suppress
from datetime import UTC, date, datetime, timedelta
from itertools import takewhile
from pathlib import Path

from mfactor.archive.files import age_s, names_in, sync, write_new
from mfactor.archive.home import Home
from mfactor.archive.published import Published
from mfactor.archive.report import Report, read_report
from mfactor.errors import MfactorError, NotFoundError
from mfactor.formats.source import quoted

# Copying a delivery to published/ takes a moment. One that is unfinished after this is a problem.
COPYING_S = 10.0
# The clocks of two hosts may differ by so much, as by a wrong time zone.
CLOCK_SKEW = timedelta(days=1)

_NAME = re.compile(r"\d{8}_\d{8}_\d{6}", re.ASCII)


def delivery_name(day: date, processing_time: datetime) -> str:
    return f"{day:%Y%m%d}_{processing_time:%Y%m%d_%H%M%S}"


def day_of(name: str) -> date:
    return date.fromisoformat(name[:8])


def processing_time_of(name: str) -> datetime:
    return datetime.fromisoformat(f"{name[9:17]}T{name[18:]}Z")


def is_postdated(name: str) -> bool:
    return processing_time_of(name) > datetime.now(UTC) + CLOCK_SKEW


class Deliveries:
    """Names sort by delivery day, then by processing time. Changes need `lock`."""

    def __init__(self, home: Home) -> None:
        self._home, self._copies = home, Published(home)

    def lock(self) -> AbstractContextManager[None]:
        return self._home.lock("deliveries")

    def published(self) -> list[str]:
        withdrawn = set(self.withdrawn())
        return [name for name in names_in(self._home.deliveries) if _NAME.fullmatch(name) and name not in withdrawn]

    def withdrawn(self) -> list[str]:
        return [name for name in names_in(self._home.withdrawn) if _NAME.fullmatch(name)]

    def held(self) -> list[str]:
        decided = {*self.published(), *self.withdrawn()}
        return [name for name in names_in(self._home.held) if _NAME.fullmatch(name) and name not in decided]

    def all(self) -> list[str]:
        return list(self.statuses())

    def statuses(self) -> dict[str, str]:
        groups = {"held": self.held(), "published": self.published(), "withdrawn": self.withdrawn()}
        found = {name: status for status, names in groups.items() for name in names}
        # A postdated one that is withdrawn comes before what has replaced it.
        order = sorted(found, key=lambda name: name[:8] if found[name] == "withdrawn" and is_postdated(name) else name)
        return {name: found[name] for name in order}

    def awaiting_decision(self) -> list[str]:
        """Held deliveries that no published one of the same or a later day has overtaken."""
        waiting = takewhile(lambda pair: pair[1] == "held", reversed(self.statuses().items()))
        return [name for name, _ in waiting][::-1]

    def of_day(self, day: date) -> list[str]:
        return [name for name in self.all() if name.startswith(f"{day:%Y%m%d}")]

    def folder(self, name: str) -> Path:
        for parent in (self._home.withdrawn, self._home.deliveries, self._home.held):
            if _NAME.fullmatch(name) and (parent / name).is_dir():
                return parent / name
        known = ", ".join(self.all()[-3:])
        hint = f"the newest are {known}" if known else "it has none"
        raise NotFoundError(f"no delivery {quoted(name)} in {self._home.root}; {hint}")

    def resolve(self, given: str, among: Sequence[str] = ()) -> str:
        """A delivery's name from its name, its folder, or a day, which means its newest, if possible `among` these."""
        if re.fullmatch(r"\d{4}-?\d\d-?\d\d", given):
            of_day = (name for name in self.all() if name.startswith(given.replace("-", "")))
            given = max(of_day, key=lambda name: (name in among, name), default=given)
        return self.folder(Path(given).name).name

    def report(self, name: str) -> Report:
        return read_report(self.folder(name))

    def next_processing_time(self, day: date | None = None) -> datetime:
        """Now, or later if need be: processors tell a redelivery by a strictly later time.

        A postdated delivery, from a wrongly set clock, counts only for its own day, and only until it is withdrawn.
        """
        now, void = datetime.now(UTC).replace(microsecond=0), set(self.withdrawn())
        binding = (name for name in self.all() if not is_postdated(name) or (day_of(name) == day and name not in void))
        return max([now, *(processing_time_of(name) + timedelta(seconds=1) for name in binding)])

    def commit(self, report: Report, files: Mapping[str, bytes]) -> None:
        home = self._home
        parent = {"published": home.deliveries, "held": home.held, "withdrawn": home.withdrawn}[report.status]
        staging = self._home.temporary_path()
        try:
            for relative, data in files.items():
                (staging / relative).parent.mkdir(parents=True, exist_ok=True)
                write_new(staging / relative, data)
            for folder in {(staging / relative).parent for relative in files}:
                sync(folder)
            if report.status != "held":
                self._home.write(self._unfinished / report.name, b"")
            staging.rename(parent / report.name)
        finally:
            shutil.rmtree(staging, ignore_errors=True)
        sync(parent)
        self.finish()

    def finish(self) -> None:
        """Complete what follows the rename, also for a process that was killed there."""
        for name in names_in(self._unfinished):
            if (self._home.withdrawn / name).is_dir():
                self._take_out(self._home.withdrawn / name)
                self._home.discard(self._home.deliveries / name)
            elif (self._home.deliveries / name).is_dir():
                self._copies.add(self._home.deliveries / name)
                self._home.discard(self._home.held / name)
                self._copies.write_manifest(self._folders())
            (self._unfinished / name).unlink()

    def is_finished(self) -> bool:
        return not names_in(self._unfinished)

    def restore_published(self) -> list[str]:
        """Put back any file that published/ has lost or that is damaged there. Returns what was restored."""
        self.finish()
        for name in self.withdrawn():
            self._take_out(self._home.withdrawn / name)
        return self._copies.restore(self._folders())

    def expired(self) -> list[str]:
        """Those whose copies in published/ were pruned."""
        return names_in(self._home.state / "expired")

    def expire(self, name: str) -> None:
        self._home.write(self._home.state / "expired" / name, b"")
        self._take_out(self._home.deliveries / name)

    def published_problems(self) -> list[str]:
        """Why processors may not have the newest deliveries whole. It costs the same however many there are."""
        late = [name for name in names_in(self._unfinished) if age_s(self._unfinished / name) > COPYING_S]
        busy = set(names_in(self._unfinished)) - set(late)
        lingering = [name for name in late if (self._home.withdrawn / name).is_dir()]
        return [
            f"published/ may still hold files of the withdrawn {name}" for name in lingering
        ] + self._copies.problems([folder for folder in self._folders()[-2:] if folder.name not in busy])

    @property
    def _unfinished(self) -> Path:
        return self._home.state / "publishing"

    def _folders(self) -> list[Path]:
        expired = set(self.expired())
        return [self._home.deliveries / name for name in self.published() if name not in expired]

    def _take_out(self, folder: Path) -> None:
        """The manifest first, so that it never lists a file that is gone."""
        if copies := self._copies.of(folder):
            # On a full disk, removing the copies is what makes room for the manifest.
            with suppress(OSError):
                self._copies.write_manifest(self._folders())
            for path in copies:
                path.unlink()
            for parent in {path.parent for path in copies}:
                sync(parent)
            self._copies.write_manifest(self._folders())


def intact_bytes(path: Path, sha256: str) -> bytes:
    data = path.read_bytes() if path.is_file() else b""
    if hashlib.sha256(data).hexdigest() != sha256:
        raise MfactorError(f"{path} is missing or no longer has the SHA-256 that it was delivered with")
    return data

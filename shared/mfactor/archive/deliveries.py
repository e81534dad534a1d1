"""Deliveries on disk. One comes into being by a single rename of its finished folder."""

import hashlib
import re
from collections.abc import Iterable, Iterator, Mapping, Sequence
from contextlib import AbstractContextManager, suppress
from dataclasses import replace
from datetime import UTC, date, datetime, timedelta
from functools import lru_cache
from pathlib import Path

from mfactor.archive.audit import Action, AuditLog, Operator
from mfactor.archive.files import age_s, names_in, sync
from mfactor.archive.home import Home
from mfactor.archive.published import MANIFEST, Published, scale_of
from mfactor.archive.report import REPORT, Report, Scale, read_report
from mfactor.archive.standing import Standing, State, day_of, delivery_name, processing_time_of, what_stands
from mfactor.errors import MfactorError, NotFoundError
from mfactor.formats.source import quoted

__all__ = ["Deliveries", "day_of", "delivery_name", "intact_bytes", "processing_time_of"]

# Copying a delivery to published/ takes a moment. One that is unfinished after this is a problem.
COPYING_S = 10.0

_NAME = re.compile(r"\d{8}_\d{8}_\d{6}", re.ASCII)


class Deliveries:
    """Names sort by delivery day, then by processing time. Changes need `lock`."""

    def __init__(self, home: Home) -> None:
        self._home, self._copies, self._audit = home, Published(home), AuditLog(home)

    def lock(self) -> AbstractContextManager[None]:
        return self._home.lock("deliveries")

    def standing(self) -> Standing:
        # A delivery only ever moves on in this order, so none is missed between two listings.
        folders = self._folders_by_state
        stored = {state: list(filter(_NAME.fullmatch, names_in(folder))) for state, folder in folders.items()}
        return what_stands(self._audit.decisions(), stored, self.report, datetime.now(UTC))

    def published(self) -> list[str]:
        return self.standing().named("published")

    def withdrawn(self) -> list[str]:
        return self.standing().named("withdrawn")

    def all(self) -> list[str]:
        return list(self.standing().states)

    def of_day(self, day: date) -> list[str]:
        return self.standing().named("published", "held", "withdrawn", day=day)

    def on_other_scale(self, scale: Scale) -> list[str]:
        """The published ones. All are read only if the oldest or the newest is such. A damaged one is passed over."""

        def differs(name: str) -> bool:
            with suppress(MfactorError):
                return scale_of(self.folder(name)) != scale
            return False

        names = self.published()
        return list(filter(differs, names)) if any(map(differs, names[:1] + names[-1:])) else []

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
        """A withdrawal stands before the delivery's own report says so."""
        folder, action = self.folder(name), self._audit.decisions().withdrawn.get(name)
        try:
            status = (folder / REPORT).stat()
            report = _report_in(folder, (status.st_ino, status.st_size, status.st_mtime_ns))
        except FileNotFoundError:
            report = read_report(self.folder(name))
        if report.status != "withdrawn" and (action or folder.parent == self._home.withdrawn):
            unlogged = Action(datetime.now(UTC), "unknown", "withdraw", name, "the disk had no room for the reason")
            return replace(report, status="withdrawn", actions=(*report.actions, action or unlogged))
        return report

    def readable(self, names: Iterable[str]) -> Iterator[Report]:
        """For what must go on beside a damaged report, such as its own withdrawal and the redelivery after that."""
        for name in names:
            with suppress(MfactorError):
                yield self.report(name)

    def next_processing_time(self, day: date | None = None) -> datetime:
        """Now, or later if need be: processors tell a redelivery by a strictly later time.

        A postdated delivery, from a wrongly set clock, counts only for its own day, and only until it is withdrawn.
        """
        now, standing = datetime.now(UTC).replace(microsecond=0), self.standing()
        binding = (
            name
            for name, state in standing.states.items()
            if name not in standing.postdated or (day_of(name) == day and state != "withdrawn")
        )
        return max([now, *(processing_time_of(name) + timedelta(seconds=1) for name in binding)])

    def commit(self, report: Report, files: Mapping[str, bytes]) -> None:
        if report.status == "published" and (others := self.on_other_scale(report.provenance.scale)):
            raise MfactorError(
                f"{report.name} cannot be published beside {others[-1]}, which is on another scale", code="other_scale"
            )
        parent = self._folders_by_state[report.status]
        with self._home.staged(files) as staging:
            if report.status != "held":
                self._home.write(self._unfinished / report.name, b"")
            staging.rename(parent / report.name)
        sync(parent)
        self.finish()

    def withdraw(self, names: Sequence[str], operator: Operator) -> None:
        """The emergency stop. It needs no free space: if the log has none, removing the copies makes it.

        OSError means that they are withdrawn, and that the log does not say so.
        """
        try:
            self._log_withdrawals(names, operator)
        except OSError:
            self._take_out(names)
            for name in filter(lambda name: (self._home.deliveries / name).is_dir(), names):
                self._shelve(name)
            self._log_withdrawals(names, operator)
        self._finish_withdrawals()

    def finish(self) -> None:
        """Complete what follows a rename or a line in the log, also for a process that was killed there."""
        self._finish_withdrawals()
        for name in names_in(self._unfinished):
            if (self._home.deliveries / name).is_dir():
                self._copies.add(self._home.deliveries / name)
                self._home.discard(self._home.held / name)
                self._copies.write_manifest(self._folders())
            (self._unfinished / name).unlink()

    def is_finished(self) -> bool:
        return not names_in(self._unfinished) and not self._half_withdrawn()

    def restore_published(self) -> list[str]:
        """Put back any file that published/ has lost or that is damaged there. Returns what was restored."""
        self.finish()
        self._take_out(self.withdrawn())
        return self._copies.restore(self._folders())

    def expired(self) -> list[str]:
        """Those whose copies in published/ were pruned."""
        return names_in(self._home.expired)

    def expire(self, name: str) -> None:
        self._home.write(self._home.expired / name, b"")
        self._take_out([name])

    def published_problems(self) -> list[str]:
        """Why processors may not have the newest deliveries whole. It costs the same however many there are."""
        busy = [name for name in names_in(self._unfinished) if age_s(self._unfinished / name) <= COPYING_S]
        withdrawals, since = self._audit.decisions().withdrawn, datetime.now(UTC) - timedelta(seconds=COPYING_S)
        lingering = [n for n in self._half_withdrawn() if n not in withdrawals or withdrawals[n].time < since]
        return [
            f"published/ may still hold files of the withdrawn {name}" for name in lingering
        ] + self._copies.problems([folder for folder in self._folders()[-2:] if folder.name not in busy])

    @property
    def _folders_by_state(self) -> dict[State, Path]:
        return {"held": self._home.held, "published": self._home.deliveries, "withdrawn": self._home.withdrawn}

    @property
    def _unfinished(self) -> Path:
        return self._home.state / "publishing"

    def _folders(self) -> list[Path]:
        expired = set(self.expired())
        return [self._home.deliveries / name for name in self.published() if name not in expired]

    def _log_withdrawals(self, names: Sequence[str], operator: Operator) -> None:
        self._audit.append_all("withdraw", [n for n in names if n not in self._audit.decisions().withdrawn], operator)

    def _half_withdrawn(self) -> list[str]:
        return sorted({*self.withdrawn()} & {*names_in(self._home.deliveries)})

    def _finish_withdrawals(self) -> None:
        self._take_out(names := self._half_withdrawn())
        for name in names:
            self._shelve(name)

    def _shelve(self, name: str) -> None:
        if (self._home.withdrawn / name).is_dir():  # mfactor 1.2 made a copy there.
            self._home.discard(self._home.deliveries / name)
        else:
            (self._home.deliveries / name).rename(self._home.withdrawn / name)
            sync(self._home.withdrawn)

    def _take_out(self, names: Sequence[str]) -> None:
        """The manifest first, so that it never lists a file that is gone. On a full disk there is none for a moment."""
        if copies := [path for name in names for path in self._copies.of(self.folder(name))]:
            staying = [folder for folder in self._folders() if folder.name not in names]
            try:
                self._copies.write_manifest(staying)
            except OSError:
                (self._home.published / MANIFEST).unlink(missing_ok=True)
            for path in copies:
                path.unlink()
            for parent in {path.parent for path in copies}:
                sync(parent)
            with suppress(OSError):  # `published_problems` tells, and `restore_published` writes it.
                self._copies.write_manifest(staying)


# More than a year of weekly deliveries, which one page lists.
@lru_cache(maxsize=96)
def _report_in(folder: Path, _version: object) -> Report:
    return read_report(folder)


def intact_bytes(path: Path, sha256: str) -> bytes:
    data = path.read_bytes() if path.is_file() else b""
    if hashlib.sha256(data).hexdigest() != sha256:
        raise MfactorError(
            f"{path} is missing or no longer has the SHA-256 that it was delivered with", code="changed_file"
        )
    return data

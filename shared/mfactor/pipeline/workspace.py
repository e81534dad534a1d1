"""One data directory: its stores, its clock, and the set-up that this process computes with."""

from collections.abc import Iterator, Mapping, Sequence
from contextlib import contextmanager
from dataclasses import replace
from datetime import UTC, date, datetime
from typing import Any

import structlog

from mfactor.archive.audit import AuditLog
from mfactor.archive.configuration import Configurations, InForce
from mfactor.archive.counters import Counters
from mfactor.archive.deliveries import Deliveries
from mfactor.archive.files import make_directory
from mfactor.archive.home import Home
from mfactor.archive.measurements import Archive
from mfactor.archive.outbox import Outbox
from mfactor.archive.quarantine import Quarantine
from mfactor.archive.record_fits import RecordFits
from mfactor.archive.results import Job, Results
from mfactor.archive.tables import StoredTables
from mfactor.config.loading import overrides_of
from mfactor.config.settings import Settings
from mfactor.errors import InputError
from mfactor.formats.source import Source
from mfactor.pipeline.acceptance import AcceptedFile, accepted_file
from mfactor.pipeline.monitors.base import Monitor
from mfactor.pipeline.monitors.history import History
from mfactor.pipeline.monitors.scanner import ScannerMonitor
from mfactor.pipeline.setup import Setup
from mfactor.reporting import Reporter
from mfactor.science.instrument.keydata import Instrument
from mfactor.science.instrument.measurement import AnyMeasurement
from mfactor.science.instrument.profile import Profile


class Workspace:
    """It starts with the settings given. `prepare` puts those in force, and `follow` switches to the ones in force.

    A switch replaces `setup` in one step, as other threads may be reading. Its parts are offered as properties, which
    are always those of the newest. Work that must not see a switch holds on to `setup` itself.
    """

    def __init__(
        self, settings: Settings, known_as: Mapping[str, str] | None = None, audit: AuditLog | None = None
    ) -> None:
        self.home = home = Home(settings.home)
        self.audit = audit or AuditLog(home)
        self.quarantine, self.counters, self.record_fits = Quarantine(home), Counters(home), RecordFits(home)
        self.results, self.tables = Results(home, settings.worker.max_attempts), StoredTables(home, settings)
        self.deliveries, self.configurations = Deliveries(home), Configurations(home)
        self.outboxes = [Outbox(home, destination) for destination in settings.destinations]
        self.setup = Setup.of(settings, known_as, home, self.audit, self.results)
        self.has_passing_variables = False
        self.unusable_edit: str | None = None
        self._refused_stamp: str | None = None

    @classmethod
    def following(cls, settings: Settings) -> "Workspace":
        """With the configuration in force, whatever its files say by now."""
        configurations = Configurations(Home(settings.home))
        if not (in_force := configurations.in_force()):
            return cls(settings)
        workspace = cls(configurations.applied(settings, in_force), in_force.files)
        workspace.setup = replace(workspace.setup, in_force=in_force)
        return workspace

    @property
    def settings(self) -> Settings:
        return self.setup.settings

    @property
    def in_force(self) -> InForce | None:
        return self.setup.in_force

    @property
    def profile(self) -> Profile:
        return self.setup.profile

    @property
    def instrument(self) -> Instrument:
        return self.setup.instrument

    @property
    def archive(self) -> Archive:
        return self.setup.archive

    @property
    def scanner(self) -> ScannerMonitor:
        return self.setup.scanner

    @property
    def monitors(self) -> dict[str, Monitor[Any]]:
        return self.setup.monitors

    def prepare(self, as_service: bool = False) -> list[str]:
        """Make the data directory ready for work, and put this configuration in force. Returns what that changes."""
        self.home.create()
        self.home.sweep()
        for version in ("v7", "v8", "nc") if self.profile.delivery.envisat else ("nc",):
            make_directory(self.home.published / version)
        self.audit.restore()
        with self.deliveries.lock():
            in_force, changed = self.configurations.adopt(self.settings, self.audit, as_service)
        if as_service:
            self.home.mark_services(self.settings.clock)
        if any(self.setup.tables.get(name, digest) != digest for name, digest in in_force.tables.items()):
            self._switch(in_force)  # A file changed between the two readings.
        else:
            self.setup = replace(self.setup, in_force=in_force)
        return changed

    @contextmanager
    def put_in_force(self, reporter: Reporter) -> Iterator[None]:
        """`prepare` for a command, which is undone if the command is refused."""
        kept = self.configurations
        with kept.variables_for_a_while(self.settings, self.audit), kept.undone_if_refused(self.audit):
            if changed := self.prepare():
                passing = [name for name in changed if name in overrides_of(self.settings)]
                if lasting := [name for name in changed if name not in passing]:
                    reporter.warn(
                        f"the configuration in force in {self.home.root} changes from now on, in: "
                        f"{', '.join(lasting)}. Every later delivery uses it. To try one without that: "
                        "mfactor redeliver DAY --dry-run --config FILE"
                    )
                if passing:
                    self.has_passing_variables = True
                    reporter.warn(f"for this command alone, its variables change: {', '.join(passing)}")
            yield

    def restore_published(self, reporter: Reporter) -> None:
        with self.deliveries.lock():
            for restored in self.deliveries.restore_published():
                reporter.warn(restored)

    def follow(self) -> bool:
        """Switch to the configuration and the declared events in force. Returns whether they had changed.

        Settings that are only tried stay as they are.
        """
        setup, stored = self.setup, self.configurations.in_force()
        in_force = stored if setup.in_force else None
        is_other = bool(in_force and setup.in_force and in_force.digest != setup.in_force.digest)
        if is_other or self.audit.decisions().declared != setup.declared:
            self._switch(in_force)
            structlog.get_logger().info("configuration followed", configuration=in_force and in_force.digest)
            return True
        if in_force != setup.in_force:
            self.setup = replace(setup, in_force=in_force)
        return False

    def adopt_edits(self) -> None:
        """Put the files of the configuration in force again if they were edited, unless they cannot be used."""
        if self.in_force and (stamp := self.configurations.edited(self.in_force)) and stamp != self._refused_stamp:
            try:
                edited = self.configurations.as_edited(self.settings, self.in_force)
                Setup.of(edited, None, self.home, self.audit, self.results)  # Reads all that a switch will read.
                with self.deliveries.lock():
                    if self.configurations.in_force() == self.in_force:
                        self.configurations.adopt(edited, self.audit, overrides=self.in_force.overrides)
                self.unusable_edit = None
            except InputError as error:
                self._refused_stamp, self.unusable_edit = stamp, str(error)
                structlog.get_logger().error("edited configuration refused", reason=str(error))
        elif not self.in_force or not stamp:
            self.unusable_edit = None
        self.follow()

    def _switch(self, in_force: InForce | None) -> None:
        settings = self.configurations.applied(self.settings, in_force) if in_force else self.settings
        setup = Setup.of(settings, in_force.files if in_force else None, self.home, self.audit, self.results)
        self.setup = replace(setup, in_force=in_force)
        self.unusable_edit = self._refused_stamp = None

    def read(self, source: Source, parsed: Sequence[AnyMeasurement | InputError] | None = None) -> AcceptedFile:
        return accepted_file(source, self.setup, parsed)

    def history(self, compute: bool) -> History:
        return self.setup.history(compute)

    def pending_jobs(self, first: date = date.min) -> Iterator[Job]:
        for monitor in self.monitors.values():
            yield from filter(self.results.is_pending, monitor.jobs(first))

    @property
    def clock(self) -> str:
        return self.settings.clock or self.home.clock()

    def now(self) -> datetime | None:
        """The time on the configured clock. The data clock has none before its second measurement."""
        return datetime.now(UTC) if self.clock == "wall" else self.data_time()

    def data_time(self) -> datetime | None:
        return self.setup.data_time()

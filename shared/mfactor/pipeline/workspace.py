"""One data directory with its settings, instruments, stores and monitors."""

from collections.abc import Iterator, Mapping, Sequence
from contextlib import contextmanager
from copy import copy
from dataclasses import asdict, dataclass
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
from mfactor.archive.report import Report
from mfactor.archive.results import Job, Results
from mfactor.archive.tables import StoredTables
from mfactor.config.keydata.declared import with_declared
from mfactor.config.keydata.load import load_instrument
from mfactor.config.loading import overrides_of
from mfactor.config.profiles import SCIAMACHY, load_profile
from mfactor.config.settings import PER_PROCESS_SETTINGS, Settings
from mfactor.errors import InputError, ReferenceMismatchError
from mfactor.formats.envisat import product_type
from mfactor.formats.foreign import foreign_format
from mfactor.formats.readers import read_measurements
from mfactor.formats.source import Source
from mfactor.pipeline.monitors.base import Monitor, digest_of
from mfactor.pipeline.monitors.gome import GomeMonitor
from mfactor.pipeline.monitors.history import TIMELINE_VERSION, History
from mfactor.pipeline.monitors.isrf import IsrfMonitor
from mfactor.pipeline.monitors.scanner import METHOD_VERSION, ScannerMonitor
from mfactor.reporting import Reporter
from mfactor.science.delivery.clock import data_clock
from mfactor.science.gome.orbit import GomeOrbit, GomeProfile
from mfactor.science.instrument.earth_views import EarthViews
from mfactor.science.instrument.keydata import Instrument, Origin
from mfactor.science.instrument.measurement import AnyMeasurement, Measurement
from mfactor.science.instrument.plausibility import check_orbit, check_time
from mfactor.science.instrument.profile import Profile

MEASUREMENT_TYPES: tuple[type[Any], ...] = (Measurement, EarthViews, GomeOrbit)
# A table may have thousands of bad rows. Its message names this many.
MAX_REFUSALS = 50


@dataclass(frozen=True, eq=False)
class AcceptedFile:
    """`refusal` tells of further measurements in the file that are not fit for the archive."""

    source: Source
    measurements: Sequence[AnyMeasurement]
    refusal: InputError | None

    @property
    def may_be_cut(self) -> bool:
        """Text that stops within a line can be valid and still lack its end."""
        is_binary = product_type(self.source) or foreign_format(self.source.data)
        return not is_binary and not self.source.text.endswith("\n")


class Workspace:
    """It starts with the settings given. `prepare` puts those in force, and `follow` switches to the ones in force."""

    has_passing_variables = False

    def __init__(
        self, settings: Settings, known_as: Mapping[str, str] | None = None, audit: AuditLog | None = None
    ) -> None:
        self.settings = settings
        instrument = load_instrument(settings, known_as)
        self.profile = instrument.profile
        self.home = Home(settings.home)
        self.audit = audit or AuditLog(self.home)
        self.quarantine, self.counters = Quarantine(self.home), Counters(self.home)
        self._tables = {origin.name: origin.sha256 for origin in instrument.keydata.origins}
        self._declared = self.audit.decisions().declared
        instrument = with_declared(instrument, self._declared)
        self.archive = Archive(self.home, self.audit, {own.instrument: own for own in MEASUREMENT_TYPES}, self.profile)
        self.results = Results(self.home, settings.worker.max_attempts)
        self.deliveries, self.configurations = Deliveries(self.home), Configurations(self.home)
        self.outboxes = [Outbox(self.home, destination) for destination in settings.destinations]
        self.tables, self.record_fits = StoredTables(self.home, settings), RecordFits(self.home)
        self.scanner = ScannerMonitor(self.archive, self.results, instrument, settings.fit, settings.priors)
        self.isrf = IsrfMonitor(self.archive, self.results, instrument, settings)
        self.gome = GomeMonitor(self.archive, self.results, load_profile(settings.gome_profile, GomeProfile))
        monitors: list[Monitor[Any]] = [self.scanner, self.isrf, self.gome]
        self.monitors = {monitor.name: monitor for monitor in monitors}
        self.in_force: InForce | None = None
        self.unusable_edit: str | None = None
        self._refused_stamp: str | None = None

    @property
    def instrument(self) -> Instrument:
        return self.scanner.spectrometer

    @classmethod
    def following(cls, settings: Settings) -> "Workspace":
        """With the configuration in force, whatever its files say by now."""
        configurations = Configurations(Home(settings.home))
        if not (in_force := configurations.in_force()):
            return cls(settings)
        workspace = cls(configurations.applied(settings, in_force), in_force.files)
        workspace.in_force = in_force
        return workspace

    def prepare(self, as_service: bool = False) -> list[str]:
        """Make the data directory ready for work, and put this configuration in force. Returns what that changes."""
        self.home.create()
        self.home.sweep()
        for version in ("v7", "v8", "nc") if self.profile.delivery.envisat else ("nc",):
            make_directory(self.home.published / version)
        self.audit.restore()
        with self.deliveries.lock():
            self.in_force, changed = self.configurations.adopt(self.settings, self.audit, as_service)
        if as_service:
            self.home.mark_services(self.settings.clock)
        if any(self._tables.get(name, digest) != digest for name, digest in self.in_force.tables.items()):
            self._become(Workspace.following(self.settings))  # A file changed between the two readings.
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
        """Switch to the configuration and the declared events in force. Returns whether they had changed."""
        found, has_new_events = self.configurations.in_force(), self.audit.decisions().declared != self._declared
        if not found or not self.in_force:
            self.in_force = None
            if has_new_events:
                self._become(Workspace(self.settings))
            return has_new_events
        if found.digest == self.in_force.digest and not has_new_events:
            self.in_force = found
            return False
        self._become(Workspace.following(self.settings))
        structlog.get_logger().info("configuration followed", configuration=found.digest)
        return True

    def adopt_edits(self) -> None:
        """Put the files of the configuration in force again if they were edited, unless they cannot be used."""
        if self.in_force and (stamp := self.configurations.edited(self.in_force)) and stamp != self._refused_stamp:
            try:
                edited = self.configurations.as_edited(self.settings, self.in_force)
                load_instrument(edited)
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

    def _become(self, other: "Workspace") -> None:
        """In one step, as other threads may be reading."""
        self.__dict__.update(other.__dict__)

    def read(self, source: Source, parsed: Sequence[AnyMeasurement | InputError] | None = None) -> AcceptedFile:
        """The file's measurements that are fit for the archive. Raises InputError if none is."""
        accepted, refusals, kind = [], [], InputError
        for found in parsed or read_measurements(source, self.profile):
            try:
                if isinstance(found, InputError):
                    raise found
                for monitor in self.monitors.values():
                    if monitor.instrument == found.instrument:
                        monitor.check(found, datetime.now(UTC))
                if isinstance(found, Measurement):
                    check_orbit(found, self.profile, self.settings.ingest.max_orbit_offset)
                    self._check_origin(found)
                if isinstance(found, EarthViews):
                    check_time(found, self.profile.launch, datetime.now(UTC))
                    self._check_origin(found)
                accepted.append(found)
            except InputError as error:
                refusals.append(str(error))
                kind = ReferenceMismatchError if isinstance(error, ReferenceMismatchError) else kind
        if len(refusals) > MAX_REFUSALS:
            refusals[MAX_REFUSALS:] = [f"and {len(refusals) - MAX_REFUSALS} more"]
        if not accepted:
            raise kind("; ".join(refusals))
        return AcceptedFile(source, accepted, kind("; ".join(refusals)) if refusals else None)

    def _check_origin(self, measurement: Measurement | EarthViews) -> None:
        if measurement.simulated and not self.scanner.off_reason() and not self.scanner.model().is_simulated:
            raise InputError(
                f"{measurement.source}: is simulated, and {self.home.root} holds a real instrument's references; "
                "give simulated files a data directory of their own"
            )

    def key_data(self) -> list[Origin]:
        return [origin for monitor in self.monitors.values() for origin in monitor.key_data()]

    def method_settings(self) -> dict[str, str]:
        """The settings that decide the files of a delivery or its verdict."""
        tables = {name: asdict(getattr(self.settings, name)) for name in ("fit", "priors", "timeline")}
        named = {f"{table}.{name}": str(value) for table, values in tables.items() for name, value in values.items()}
        named |= self._delivery_settings() | {"method": f"{METHOD_VERSION}.{TIMELINE_VERSION}"}
        is_own = self.settings.profile != SCIAMACHY
        return named | {
            "profile": digest_of(load_profile(self.settings.profile, Profile))[:16] if is_own else "built in"
        }

    def _delivery_settings(self) -> dict[str, str]:
        named = {f"delivery.{name}": str(value) for name, value in self.settings.delivery}
        return {name: value for name, value in named.items() if name not in PER_PROCESS_SETTINGS}

    def history(self, compute: bool, as_for: Report | None = None) -> History:
        """`as_for` gives it the measurements that this delivery had, with today's key data and references."""
        scanner = copy(self.scanner) if as_for else self.scanner
        if as_for:
            used, time = (*as_for.provenance.measurements, *as_for.provenance.references), as_for.processing_time
            scanner.archive = self.archive.as_it_was(used, time, self.profile.reference_day)
        return History(scanner, self.settings.timeline, compute, self._delivery_settings())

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
        """The time of the newest measurement whose date can be believed."""
        instrument = self.scanner.instrument
        times = (
            time
            for day in self.archive.days(instrument, newest_first=True)
            for time in sorted((entry.time for entry in self.archive.entries(instrument, day)), reverse=True)
        )
        return data_clock(times)

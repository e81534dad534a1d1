"""All that follows from one configuration and the declared events. It never changes: a workspace takes another."""

from collections.abc import Mapping
from copy import copy
from dataclasses import asdict, dataclass
from datetime import datetime
from typing import Any

from mfactor.archive.audit import AuditLog
from mfactor.archive.configuration import InForce
from mfactor.archive.home import Home
from mfactor.archive.measurements import Archive
from mfactor.archive.report import Report
from mfactor.archive.results import Results
from mfactor.config.keydata.declared import with_declared
from mfactor.config.keydata.load import load_instrument
from mfactor.config.profiles import SCIAMACHY, load_profile
from mfactor.config.settings import PER_PROCESS_SETTINGS, Settings
from mfactor.pipeline.monitors.base import Monitor, digest_of
from mfactor.pipeline.monitors.gome import GomeMonitor
from mfactor.pipeline.monitors.history import TIMELINE_VERSION, History
from mfactor.pipeline.monitors.isrf import IsrfMonitor
from mfactor.pipeline.monitors.scanner import METHOD_VERSION, ScannerMonitor
from mfactor.science.delivery.clock import data_clock
from mfactor.science.gome.orbit import GomeOrbit, GomeProfile
from mfactor.science.instrument.earth_views import EarthViews
from mfactor.science.instrument.keydata import Instrument, Origin
from mfactor.science.instrument.measurement import Measurement
from mfactor.science.instrument.orbit import DatedEvent
from mfactor.science.instrument.profile import Profile

MEASUREMENT_TYPES: tuple[type[Any], ...] = (Measurement, EarthViews, GomeOrbit)


@dataclass(frozen=True, eq=False)
class Setup:
    """`tables` has the digest of each table as it was read. `in_force` is None for settings that are only tried."""

    settings: Settings
    tables: Mapping[str, str]
    declared: tuple[DatedEvent, ...]
    archive: Archive
    scanner: ScannerMonitor
    isrf: IsrfMonitor
    gome: GomeMonitor
    in_force: InForce | None = None

    @classmethod
    def of(
        cls, settings: Settings, known_as: Mapping[str, str] | None, home: Home, audit: AuditLog, results: Results
    ) -> "Setup":
        """`known_as` has the user's file of each setting that names a copy in the data directory."""
        instrument, declared = load_instrument(settings, known_as), audit.decisions().declared
        tables = {origin.name: origin.sha256 for origin in instrument.keydata.origins}
        instrument = with_declared(instrument, declared)
        archive = Archive(home, audit, {kind.instrument: kind for kind in MEASUREMENT_TYPES}, instrument.profile)
        scanner = ScannerMonitor(archive, results, instrument, settings.fit, settings.priors)
        isrf = IsrfMonitor(archive, results, instrument, settings)
        gome = GomeMonitor(archive, results, load_profile(settings.gome_profile, GomeProfile))
        return cls(settings, tables, declared, archive, scanner, isrf, gome)

    @property
    def profile(self) -> Profile:
        return self.scanner.configured.profile

    @property
    def instrument(self) -> Instrument:
        return self.scanner.spectrometer

    @property
    def monitors(self) -> dict[str, Monitor[Any]]:
        monitors: list[Monitor[Any]] = [self.scanner, self.isrf, self.gome]
        return {monitor.name: monitor for monitor in monitors}

    def history(self, compute: bool, as_for: Report | None = None) -> History:
        """`as_for` gives it the measurements that this delivery had, with today's key data and references."""
        scanner = copy(self.scanner) if as_for else self.scanner
        if as_for:
            used, time = (*as_for.provenance.measurements, *as_for.provenance.references), as_for.processing_time
            scanner.archive = self.archive.as_it_was(used, time, self.profile.reference_day)
        return History(scanner, self.settings.timeline, compute, self.delivery_settings())

    def data_time(self) -> datetime | None:
        """The time of the newest measurement whose date can be believed."""
        instrument = self.scanner.instrument
        return data_clock(
            time
            for day in self.archive.days(instrument, newest_first=True)
            for time in sorted((entry.time for entry in self.archive.entries(instrument, day)), reverse=True)
        )

    def key_data(self) -> list[Origin]:
        return [origin for monitor in self.monitors.values() for origin in monitor.key_data()]

    def method_settings(self) -> dict[str, str]:
        """The settings that decide the files of a delivery or its verdict."""
        tables = {name: asdict(getattr(self.settings, name)) for name in ("fit", "priors", "timeline")}
        named = {f"{table}.{name}": str(value) for table, values in tables.items() for name, value in values.items()}
        named |= self.delivery_settings() | {"method": f"{METHOD_VERSION}.{TIMELINE_VERSION}"}
        is_own = self.settings.profile != SCIAMACHY
        return named | {
            "profile": digest_of(load_profile(self.settings.profile, Profile))[:16] if is_own else "built in"
        }

    def delivery_settings(self) -> dict[str, str]:
        named = {f"delivery.{name}": str(value) for name, value in self.settings.delivery}
        return {name: value for name, value in named.items() if name not in PER_PROCESS_SETTINGS}

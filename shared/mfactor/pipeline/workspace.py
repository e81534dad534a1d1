"""One data directory with its settings, instruments, stores and monitors."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from datetime import UTC, date, datetime, timedelta
from itertools import pairwise
from typing import Any

from mfactor.archive.audit import AuditLog
from mfactor.archive.counters import Counters
from mfactor.archive.deliveries import Deliveries
from mfactor.archive.home import Home
from mfactor.archive.measurements import Archive
from mfactor.archive.quarantine import Quarantine
from mfactor.archive.results import Job, Results
from mfactor.config.keydata.load import load_instrument
from mfactor.config.profiles import load_profile
from mfactor.config.settings import Settings
from mfactor.errors import InputError
from mfactor.formats.envisat import product_type
from mfactor.formats.readers import read_measurements
from mfactor.formats.source import Source
from mfactor.pipeline.monitors.base import Monitor
from mfactor.pipeline.monitors.gome import GomeMonitor
from mfactor.pipeline.monitors.history import History
from mfactor.pipeline.monitors.isrf import IsrfMonitor
from mfactor.pipeline.monitors.scanner import ScannerMonitor
from mfactor.science.gome.orbit import GomeOrbit, GomeProfile
from mfactor.science.instrument.keydata import Origin
from mfactor.science.instrument.measurement import AnyMeasurement, Measurement

MEASUREMENT_TYPES: tuple[type[Any], ...] = (Measurement, GomeOrbit)
# A measurement moves the data clock only if another was taken this shortly before it.
CLOCK_WITNESS = timedelta(days=7)


@dataclass(frozen=True, eq=False)
class Reading:
    """`refusal` tells of further measurements in the file that are not fit for the archive."""

    source: Source
    measurements: Sequence[AnyMeasurement]
    refusal: InputError | None

    @property
    def may_be_cut(self) -> bool:
        """Text that stops within a line can be valid and still lack its end."""
        return not product_type(self.source) and not self.source.text.endswith("\n")


class Workspace:
    def __init__(self, settings: Settings) -> None:
        self.settings = settings
        self.instrument = load_instrument(settings)
        self.profile = self.instrument.profile
        self.home = Home(settings.home)
        self.audit, self.quarantine, self.counters = (AuditLog(self.home), Quarantine(self.home), Counters(self.home))
        self.archive = Archive(self.home, self.audit, {kind.instrument: kind for kind in MEASUREMENT_TYPES})
        self.results = Results(self.home, settings.worker.max_attempts)
        self.deliveries = Deliveries(self.home)
        self.scanner = ScannerMonitor(self.archive, self.results, self.instrument, settings.fit, settings.priors)
        self.isrf = IsrfMonitor(self.archive, self.results, self.instrument, settings)
        self.gome = GomeMonitor(self.archive, self.results, load_profile(settings.gome_profile, GomeProfile))
        monitors: list[Monitor[Any]] = [self.scanner, self.isrf, self.gome]
        self.monitors = {monitor.name: monitor for monitor in monitors}

    def prepare(self) -> None:
        """Make the data directory ready for work, and tie it to this configuration."""
        self.home.create()
        self.home.remember(self.settings.config)
        self.home.sweep()

    def read(self, source: Source) -> Reading:
        """The file's measurements that are fit for the archive. Raises InputError if none is."""
        accepted, refusals = [], []
        for found in read_measurements(source, self.profile):
            try:
                if isinstance(found, InputError):
                    raise found
                for monitor in self.monitors.values():
                    if monitor.instrument == found.instrument:
                        monitor.check(found, datetime.now(UTC))
                accepted.append(found)
            except InputError as error:
                refusals.append(str(error))
        if not accepted:
            raise InputError("; ".join(refusals))
        return Reading(source, accepted, InputError("; ".join(refusals)) if refusals else None)

    def key_data(self) -> list[Origin]:
        return [origin for monitor in self.monitors.values() for origin in monitor.key_data()]

    def history(self, compute: bool) -> History:
        return History(self.scanner, self.settings.timeline, compute)

    def pending_jobs(self, first: date = date.min) -> Iterator[Job]:
        """Those that deliveries wait for come first, newest first."""
        for monitor in self.monitors.values():
            yield from filter(self.results.is_pending, monitor.jobs(first, newest_first=True))

    def now(self) -> datetime | None:
        """The time on the configured clock. The data clock has none before its second measurement."""
        return datetime.now(UTC) if self.settings.clock == "wall" else self.data_time()

    def data_time(self) -> datetime | None:
        """The time of the newest measurement that does not stand alone, as a misdated one does."""
        instrument = self.scanner.instrument
        times = (
            time
            for day in self.archive.days(instrument, newest_first=True)
            for time in sorted((entry.time for entry in self.archive.entries(instrument, day)), reverse=True)
        )
        return next((time for time, earlier in pairwise(times) if time - earlier <= CLOCK_WITNESS), None)

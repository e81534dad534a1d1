"""Which measurements of a file are fit for the archive."""

from collections.abc import Sequence
from dataclasses import dataclass
from datetime import UTC, datetime

from mfactor.errors import InputError, ReferenceMismatchError
from mfactor.formats.envisat import product_type
from mfactor.formats.foreign import foreign_format
from mfactor.formats.readers import read_measurements
from mfactor.formats.source import Source
from mfactor.pipeline.setup import Setup
from mfactor.science.instrument.earth_views import EarthViews
from mfactor.science.instrument.measurement import AnyMeasurement, Measurement
from mfactor.science.instrument.plausibility import check_orbit, check_time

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


def accepted_file(
    source: Source, setup: Setup, parsed: Sequence[AnyMeasurement | InputError] | None = None
) -> AcceptedFile:
    """The file's measurements that are fit for the archive. Raises InputError if none is.

    Refusals that all have one code keep it.
    """
    accepted, refusals, codes, kind = [], [], set(), InputError
    for measurement in parsed or read_measurements(source, setup.profile):
        try:
            if isinstance(measurement, InputError):
                raise measurement
            for monitor in setup.monitors.values():
                if monitor.instrument == measurement.instrument:
                    monitor.check(measurement, datetime.now(UTC))
            if isinstance(measurement, Measurement):
                check_orbit(measurement, setup.profile, setup.settings.ingest.max_orbit_offset)
                _check_origin(measurement, setup)
            if isinstance(measurement, EarthViews):
                check_time(measurement, setup.profile.launch, datetime.now(UTC))
                _check_origin(measurement, setup)
            accepted.append(measurement)
        except InputError as error:
            refusals.append(str(error))
            codes.add(error.code)
            kind = ReferenceMismatchError if isinstance(error, ReferenceMismatchError) else kind
    if len(refusals) > MAX_REFUSALS:
        refusals[MAX_REFUSALS:] = [f"and {len(refusals) - MAX_REFUSALS} more"]
    refusal = kind("; ".join(refusals), code=codes.pop() if len(codes) == 1 else None)
    if not accepted:
        raise refusal
    return AcceptedFile(source, accepted, refusal if refusals else None)


def _check_origin(measurement: Measurement | EarthViews, setup: Setup) -> None:
    if measurement.simulated and not setup.scanner.off_reason() and not setup.scanner.model().is_simulated:
        raise InputError(
            f"{measurement.source}: is simulated, and {setup.settings.home} holds a real instrument's references; "
            "give simulated files a data directory of their own"
        )

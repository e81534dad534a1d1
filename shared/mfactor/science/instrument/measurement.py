"""The interface of any measurement, and the mean spectrum of one monitoring state."""

from dataclasses import dataclass, field
from datetime import datetime
from functools import cached_property
from typing import ClassVar, NamedTuple, Protocol

import numpy as np

from mfactor.arrays import Floats, Mask

# What programs write for "no value". NetCDF's own fill and the largest floats lie above the limit.
FILL_VALUES, FILL_LIMIT = (0.0, -999.0, -9999.0, -99999.0, -999.9, -999.99, -32767.0, -32768.0), 1e19
_FILLS = np.array(FILL_VALUES)[:, None]
# Relative. As float32, or packed, -999.9 is not quite that.
FILL_ROUNDING = 1e-6
# A run of this many equal values is a fill value too, if both its neighbours differ from it by more than this share.
FILL_RUN_PIXELS, FILL_CONTRAST = 3, 0.2


def is_value(values: Floats) -> Mask:
    """False where one is not finite, or is one of the usual fill values."""
    is_valid, low = np.abs(values) < FILL_LIMIT, values <= _FILLS.max()
    is_valid[low] &= (np.abs(values[low] - _FILLS) > FILL_ROUNDING * np.abs(_FILLS)).all(axis=0)
    return is_valid


class AnyMeasurement(Protocol):
    """A frozen dataclass with an Avro schema. `kind` is a word of letters and digits, of a bounded set."""

    instrument: ClassVar[str]

    @property
    def kind(self) -> str: ...
    @property
    def time(self) -> datetime: ...
    @property
    def orbit(self) -> int: ...
    @property
    def source(self) -> str: ...


class TableVersion(NamedTuple):
    """The table of a monitoring series that a measurement is a row of. `version` is empty if it states none.

    `left_out` tells of the values that the table's own flags mark as bad, if there are any.
    """

    sha256: str
    version: str
    left_out: str = ""


@dataclass(frozen=True, eq=False)
class Measurement:
    """All detector pixels, in the profile's order, with NaN where a pixel is missing.

    `radiometric` marks a signal with radiometric calibration, and `partial` one that holds only a
    part of the detector. `source` names the file for messages, and like `table` is no part of the content.
    `orbit` is 0 for an instrument that counts none.
    """

    instrument: ClassVar[str] = "spectrometer"

    state: int
    orbit: int
    time: datetime
    wavelength_nm: Floats
    signal: Floats
    error: Floats | None = None
    angles_deg: dict[str, float] = field(default_factory=dict)
    pmd: Floats | None = None
    radiometric: bool = False
    partial: bool = False
    simulated: bool = False
    source: str = ""
    table: TableVersion | None = None

    @property
    def kind(self) -> str:
        return f"state{self.state}"

    @cached_property
    def has_value(self) -> Mask:
        return is_value(self.signal)

    @cached_property
    def present(self) -> Mask:
        """As `has_value`, and also false in a run of equal values, which in a spectrum is some other fill value."""
        signal, present = self.signal, self.has_value.copy()
        repeats = np.concatenate([[False], signal[1:] == signal[:-1], [False]])
        edges = np.flatnonzero(repeats[1:] != repeats[:-1]).reshape(-1, 2)
        for first, last in edges[edges[:, 1] - edges[:, 0] + 1 >= FILL_RUN_PIXELS]:
            beside = signal[[pixel for pixel in (first - 1, last + 1) if 0 <= pixel < signal.size]]
            if present[first] and not np.any(np.abs(beside - signal[first]) <= FILL_CONTRAST * abs(signal[first])):
                present[first : last + 1] = False
        return present

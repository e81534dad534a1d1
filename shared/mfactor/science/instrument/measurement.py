"""Measurements: what the services know of any, and the mean spectrum of one SCIAMACHY state."""

from dataclasses import dataclass
from datetime import datetime
from typing import ClassVar, Protocol

from mfactor.arrays import Floats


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


@dataclass(frozen=True, eq=False)
class Measurement:
    """All detector pixels, each channel in rising wavelength, with NaN where a pixel is missing.

    `radiometric` marks a signal with radiometric calibration, and `partial` one that holds only a
    part of the detector. `source` names the file for messages and is no part of the content.
    """

    instrument: ClassVar[str] = "sciamachy"

    state: int
    orbit: int
    time: datetime
    wavelength_nm: Floats
    signal: Floats
    error: Floats | None = None
    esm_deg: float | None = None
    asm_deg: float | None = None
    pmd: Floats | None = None
    radiometric: bool = False
    partial: bool = False
    simulated: bool = False
    source: str = ""

    @property
    def kind(self) -> str:
        return f"state{self.state}"

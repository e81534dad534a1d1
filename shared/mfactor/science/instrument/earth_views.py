"""The mean reflectance of a target on the Earth, at the scan angles at which it was seen at one time."""

from dataclasses import dataclass
from datetime import datetime
from typing import ClassVar

from mfactor.arrays import Floats
from mfactor.science.instrument.measurement import Measurement, TableVersion


@dataclass(frozen=True, eq=False)
class EarthViews:
    """`signal` is by view and pixel, with NaN where it is missing. So are q and u, where they are known.

    q is 1 for light that is s-polarised at the path's first surface. `source` and `table` are no part of the content.
    """

    instrument: ClassVar[str] = "earth_views"

    state: int
    orbit: int
    time: datetime
    scan_deg: Floats
    signal: Floats
    q: Floats | None = None
    u: Floats | None = None
    simulated: bool = False
    source: str = ""
    table: TableVersion | None = None

    @property
    def kind(self) -> str:
        return f"state{self.state}"


# What a row of a table becomes.
TableRow = Measurement | EarthViews

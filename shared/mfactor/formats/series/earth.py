"""From a table's rows of one target to its Earth views: the rows of one time differ by their scan angle."""

from collections import defaultdict
from collections.abc import Iterator, Sequence
from dataclasses import replace
from datetime import datetime

import numpy as np

from mfactor.arrays import Floats
from mfactor.formats.series.layout import BadRow, Row
from mfactor.science.instrument.earth_views import EarthViews
from mfactor.science.instrument.measurement import is_value
from mfactor.science.instrument.profile import Profile, SeriesLayout

# An angle may lie so far beyond the end of the scan.
MARGIN_DEG = 2.0


def earth_views(
    like: EarthViews, rows: Sequence[Row], layout: SeriesLayout, profile: Profile, bad: list[BadRow]
) -> Iterator[EarthViews]:
    """`like` has the state and the origin. The rows' pixels must be in the profile's order."""
    scan = profile.paths[profile.state(like.state).path].scan
    assert scan
    by_time = defaultdict[datetime, dict[float, Row | None]](dict)
    for row in rows:
        deg = row.numbers[layout.angles[scan.angle]] if scan.angle in layout.angles else np.nan
        if not scan.from_deg - MARGIN_DEG <= deg <= scan.to_deg + MARGIN_DEG:
            span = f"{scan.from_deg:g} to {scan.to_deg:g} degrees"
            bad.append(BadRow(row.place, f"an Earth view needs a {scan.angle} of {span}, not {deg:g}"))
        elif np.any(sum((np.nan_to_num(own).clip(-2, 2) ** 2 for own in row.stokes.values()), 0.0) > 1):
            bad.append(BadRow(row.place, "the degree of polarisation exceeds 1; give q and u as fractions"))
        elif (first := by_time[row.time].setdefault(deg, row)) and not np.array_equal(first.values, row.values, True):
            bad.append(BadRow(row.place, f"has the time and angle of {first.place}, and other values; neither is used"))
            by_time[row.time][deg] = None
    for time, by_angle in by_time.items():
        if views := {deg: row for deg, row in sorted(by_angle.items()) if row}:
            own = list(views.values())
            signal = np.array([np.where(is_value(row.values) & (row.values > 0), row.values, np.nan) for row in own])
            yield replace(
                like, orbit=profile.orbit_at(time), time=time, scan_deg=np.array(list(views)), signal=signal,
                q=_stokes("q", own), u=_stokes("u", own), source=f"{like.source}, {own[0].place}",
            )  # fmt: skip


def _stokes(name: str, rows: Sequence[Row]) -> Floats | None:
    return np.array([row.stokes[name] for row in rows]) if name in rows[0].stokes else None

"""Replay predictions on the real solar series, for the benchmark that reports them and the test that bounds them."""

from datetime import UTC, datetime
from pathlib import Path

import numpy as np

from mfactor.science.degradation.series import Point, Series, times_of
from mfactor.science.degradation.trend import robust_line
from mfactor.science.instrument.keydata import Instrument
from mfactor.science.spectra.distance import sun_distance_au

SOLAR_SERIES = "flight/sol_nomfac2002-2012_mfac_NRT_238-282nm.dat"


def errors_after_decontaminations(path: Path, instrument: Instrument) -> tuple[list[float], list[float]]:
    """Relative errors 7 days ahead: of our trend, and of a least-squares line over 28 days."""
    profile, points = instrument.profile, []
    for row in map(str.split, path.read_text().splitlines()):
        time = datetime.fromisoformat(row[0]).replace(hour=19, tzinfo=UTC)
        points.append(
            Point(time.date(), profile.orbit.number_at(time), np.log([float(row[2]) * sun_distance_au(time) ** 2]))
        )
    ours, plain = [], []
    for _, last_orbit in profile.decontaminations[3:]:
        end = sum(point.orbit <= last_orbit for point in points)
        for count in range(end + 7, end + 28):
            known, target = points[:count], points[count - 1].day.toordinal() + 7
            truth = np.median([point.value for point in points[count + 4 : count + 9]])
            used = Series(known).trend_points(instrument, 28)
            ours.append(robust_line(times_of(used), np.array([point.value for point in used])).at(target)[0] - truth)
            line = np.polyfit(times_of(known[-28:]), [point.value[0] for point in known[-28:]], 1)
            plain.append(np.polyval(line, target) - truth)
    return ours, plain

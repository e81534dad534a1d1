"""The Sun-Earth distance. Equations are those of Bramstedt (2014)."""

import math
from datetime import UTC, datetime, timedelta

J2000 = datetime(2000, 1, 1, 12, tzinfo=UTC)


def sun_distance_au(time: datetime) -> float:
    """Eq. 2.2."""
    centuries = (time - J2000) / timedelta(days=36525)
    anomaly = 6.24 + 628.302 * centuries
    return 1.000140 - (0.016708 - 0.000042 * centuries) * math.cos(anomaly) - 0.000141 * math.cos(2 * anomaly)


def distance_factor(time: datetime, reference_time: datetime, exponent: int) -> float:
    """C(t), which brings a signal to the distance of the reference (eq. 2.3 and 2.4)."""
    return (sun_distance_au(time) / sun_distance_au(reference_time)) ** exponent

"""The Sun-Earth distance. Equations are those of Bramstedt (2014)."""

import math
from datetime import UTC, datetime, timedelta

from mfactor.science.units import DAYS_A_YEAR

# The epoch of eq. 2.2.
J2000 = datetime(2000, 1, 1, 12, tzinfo=UTC)
# The unit of time in eq. 2.2.
JULIAN_CENTURY = timedelta(days=100 * DAYS_A_YEAR)
# The Earth's mean anomaly at the epoch, and its rate.
ANOMALY_RAD, ANOMALY_RAD_A_CENTURY = 6.24, 628.302
# The eccentricity of its orbit, and the rate of that.
ECCENTRICITY, ECCENTRICITY_A_CENTURY = 0.016708, -0.000042
# The terms of second order in the eccentricity.
MEAN_DISTANCE_AU, SECOND_HARMONIC_AU = 1.000140, 0.000141


def sun_distance_au(time: datetime) -> float:
    """Eq. 2.2 of the note, and ATBD eq. 35."""
    centuries = (time - J2000) / JULIAN_CENTURY
    anomaly = ANOMALY_RAD + ANOMALY_RAD_A_CENTURY * centuries
    eccentricity = ECCENTRICITY + ECCENTRICITY_A_CENTURY * centuries
    return MEAN_DISTANCE_AU - eccentricity * math.cos(anomaly) - SECOND_HARMONIC_AU * math.cos(2 * anomaly)


def distance_factor(time: datetime, reference_time: datetime, exponent: int) -> float:
    """C(t), which brings a signal to the distance of the reference (eq. 2.3 and 2.4)."""
    return (sun_distance_au(time) / sun_distance_au(reference_time)) ** exponent

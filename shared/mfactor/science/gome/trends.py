"""The trends over a series of orbits: table 1 of Dehn (2003), and the diffuser's stability."""

from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from datetime import datetime, timedelta

import numpy as np

from mfactor.arrays import Floats, Mask
from mfactor.science.gome.analysis import OrbitResult
from mfactor.science.gome.orbit import GomeProfile
from mfactor.science.statistics import robust_sigma, theil_sen_slope
from mfactor.science.units import DAYS_A_YEAR

YEAR = timedelta(days=DAYS_A_YEAR)
# A yearly rate needs a line with one degree of freedom, over more than a month.
MIN_TREND_ORBITS, MIN_SPAN_YEARS = 3, 0.1
# The chance of a trend that is called significant where there is none; 3 sigma for a long series.
SIGNIFICANCE = 0.0027
# The half width of the running median that separates a lone outlier from a lasting change.
NEIGHBOUR_ORBITS = 10
# An outlier's ln(reflectivity) is off the line by this many sigma, and by twice the lamp's usual scatter of 1 %.
OUTLIER_SIGMAS, MIN_OUTLIER = 5.0, 0.02
# A lamp below this share of its trend is failing: a healthy one is steady to about a per cent.
DIM_LAMP = 0.93
# Fewer orbits give no robust line to find outliers by.
MIN_SCREENED_ORBITS = 5
# A floor on the scatter, so that rounding errors in a constant series are no significant trend.
MIN_RELATIVE_SCATTER = 1e-9


@dataclass(frozen=True)
class YearlyRate:
    """`start` is the fitted value at the series' start. The rate is in per cent of it a year, with 1 sigma."""

    start: float
    percent_per_year: float
    uncertainty: float
    significant: bool


@dataclass(frozen=True)
class ChannelTrends:
    """`reflectivity` is the mean of the series. A trend is None without three orbits over some weeks."""

    channel: int
    leakage: YearlyRate | None
    leakage_noise: YearlyRate | None
    offset: YearlyRate | None
    offset_noise: YearlyRate | None
    diffuser: YearlyRate | None
    reflectivity: float | None


@dataclass(frozen=True)
class GomeSeries:
    orbits: tuple[OrbitResult, ...]
    channels: tuple[ChannelTrends, ...]

    @property
    def description(self) -> str:
        if not self.orbits:
            return "no calibration orbit yet"
        kind = "simulated" if any(orbit.simulated for orbit in self.orbits) else "calibration"
        return f"{len(self.orbits)} {kind} orbits, {self.orbits[0].time.date()} to {self.orbits[-1].time.date()}"


QUANTITIES = {
    "leakage_bu_per_s": ("Leakage current", "BU/s"),
    "leakage_noise_bu_per_s": ("Noise of the leakage current", "BU/s"),
    "offset_bu": ("Fixed-pattern offset", "BU"),
    "offset_noise_bu": ("Noise of the offset", "BU"),
    "reflectivity": ("Diffuser reflectivity", "1"),
}


def analyse_series(results: Iterable[OrbitResult], profile: GomeProfile) -> GomeSeries:
    orbits = sorted(results, key=lambda result: (result.time, result.orbit))
    if not orbits:
        return GomeSeries((), ())
    years = years_since(orbits[0].time, orbits)
    failed = _outlying_lamp_failures(years, values_of(orbits, "reflectivity"), values_of(orbits, "lamp_bu_per_s"))
    orbits = [
        o.with_lamp_failure("its ratio stands out from the series") if bad else o
        for o, bad in zip(orbits, failed, strict=True)
    ]
    table = {name: values_of(orbits, name) for name in QUANTITIES}
    channels = []
    for column, channel in enumerate(profile.channels):
        leakage, leakage_noise, offset, offset_noise, diffuser = (
            linear_trend(years, v[:, column]) for v in table.values()
        )
        known = table["reflectivity"][:, column][np.isfinite(table["reflectivity"][:, column])]
        mean = float(known.mean()) if known.size else None
        channels.append(ChannelTrends(channel.number, leakage, leakage_noise, offset, offset_noise, diffuser, mean))
    return GomeSeries(tuple(orbits), tuple(channels))


def years_since(start: datetime, orbits: Sequence[OrbitResult]) -> Floats:
    return np.array([(orbit.time - start) / YEAR for orbit in orbits])


def values_of(orbits: Sequence[OrbitResult], quantity: str) -> Floats:
    """A row for each orbit and a column for each channel, with NaN for no number."""
    return np.array([[getattr(channel, quantity) for channel in orbit.channels] for orbit in orbits], dtype=float)


def linear_trend(years: Floats, values: Floats) -> YearlyRate | None:
    from scipy.special import stdtrit

    years, values = years[np.isfinite(values)], values[np.isfinite(values)]
    if values.size < MIN_TREND_ORBITS or np.ptp(years) < MIN_SPAN_YEARS:
        return None
    (slope, start), covariance = np.polyfit(years, values, 1, cov="unscaled")
    if not start > 0:
        return None
    covariance = covariance * max(
        np.sum((values - start - slope * years) ** 2) / (values.size - 2), (MIN_RELATIVE_SCATTER * start) ** 2
    )
    gradient = np.array([1 / start, -slope / start**2])
    significant = abs(slope) > stdtrit(values.size - 2, 1 - SIGNIFICANCE / 2) * np.sqrt(covariance[0, 0])
    return YearlyRate(
        float(start),
        float(100 * slope / start),
        float(100 * np.sqrt(gradient @ covariance @ gradient)),
        bool(significant),
    )


def _outlying_lamp_failures(years: Floats, reflectivity: Floats, lamp: Floats) -> Mask:
    """Orbits off the series' line that stand alone, or whose lamp is dim.

    A run of orbits that are off the line under a lamp as bright as ever is a change of the diffuser, and stays.
    """
    votes, voters = np.zeros(len(years)), np.isfinite(reflectivity).sum(axis=1)
    for ratios, rates in zip(reflectivity.T, lamp.T, strict=True):
        known = np.flatnonzero((ratios > 0) & (rates > 0))
        if np.unique(years[known]).size < max(known.size, MIN_SCREENED_ORBITS):
            continue
        residual, lamp_residual = (_detrended(years[known], np.log(values[known])) for values in (ratios, rates))
        limit = max(OUTLIER_SIGMAS * robust_sigma(residual), MIN_OUTLIER)
        running_median = np.array(
            [np.median(residual[max(i - NEIGHBOUR_ORBITS, 0) : i + NEIGHBOUR_ORBITS + 1]) for i in range(known.size)]
        )
        votes[known] += (np.abs(residual) > limit) & (
            (np.abs(residual - running_median) > limit) | (lamp_residual < np.log(DIM_LAMP))
        )
    return (votes > 0) & (2 * votes >= voters)


def _detrended(years: Floats, values: Floats) -> Floats:
    detrended = values - theil_sen_slope(years, values[:, None])[0] * years
    return detrended - np.median(detrended)

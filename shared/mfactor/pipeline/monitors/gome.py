"""The GOME monitor: the dark signal and the diffuser of each calibration orbit, and their trends."""

from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from datetime import date, datetime

import numpy as np

from mfactor.archive.measurements import Archive, Entry
from mfactor.archive.results import Results
from mfactor.errors import InputError
from mfactor.pipeline.monitors.base import Monitor, digest_of
from mfactor.pipeline.monitors.summary import Gauge, Summary, listed
from mfactor.pipeline.plots import Plot, in_time
from mfactor.science.gome.analysis import OrbitResult, analyse_orbit
from mfactor.science.gome.orbit import GomeOrbit, GomeProfile
from mfactor.science.gome.trends import QUANTITIES, GomeSeries, YearlyRate, analyse_series, values_of
from mfactor.science.instrument.measurement import AnyMeasurement
from mfactor.science.instrument.plausibility import check_time

METHOD_VERSION = "1"
# The status has the notices of this many newest orbits: some months of calibrations.
NOTICED_ORBITS = 10
# Far beyond what GOME can do, so that only a wrong unit or column is refused.
MIN_INTEGRATION_S, MAX_INTEGRATION_S, MAX_SIGNAL_BU = 1e-3, 3600, 1e9


@dataclass(frozen=True)
class GomeDay:
    day: date
    orbits: tuple[OrbitResult, ...]


class GomeMonitor(Monitor[GomeDay]):
    name = "gome"
    instrument = GomeOrbit.instrument
    result_type = GomeDay

    def __init__(self, archive: Archive, results: Results, profile: GomeProfile) -> None:
        super().__init__(archive, results)
        self.profile, self._basis = profile, {"method": METHOD_VERSION, "profile": digest_of(profile)}

    def check(self, measurement: AnyMeasurement, now: datetime) -> None:
        assert isinstance(measurement, GomeOrbit)
        check_time(measurement, self.profile.launch, now)
        numbers = [channel.number for channel in self.profile.channels]
        rules = {
            f"channels are {numbers}": np.isin(measurement.channel, numbers),
            f"pixels are 0 to {self.profile.channel_pixels - 1} within the channel": measurement.pixel
            < self.profile.channel_pixels,
            "integration times lie between 1 ms and an hour": (measurement.integration_s >= MIN_INTEGRATION_S)
            & (measurement.integration_s <= MAX_INTEGRATION_S),
            "signals are in BU": ~(np.abs(measurement.signal_bu) > MAX_SIGNAL_BU),
        }
        for rule, holds in rules.items():
            if not holds.all():
                raise InputError(f"{measurement.source}: {np.sum(~holds):,} rows break the rule that {rule}")
        if np.isfinite(measurement.signal_bu).mean() < 0.5:
            raise InputError(f"{measurement.source}: the signal is mostly not finite")

    def basis(self, day: date, entries: Sequence[Entry]) -> dict[str, str]:
        return self._basis

    def compute(self, day: date, entries: Sequence[Entry]) -> GomeDay:
        return GomeDay(
            day, tuple(analyse_orbit(self.archive.load(entry, GomeOrbit), self.profile) for entry in entries)
        )

    def outcome(self, result: GomeDay) -> str:
        return "with_gaps" if self.notices(result) else "analysed"

    def notices(self, result: GomeDay) -> list[str]:
        return [notice for orbit in result.orbits for notice in orbit.notices()]

    def analysed(self, results: Iterable[GomeDay]) -> GomeSeries:
        return analyse_series((orbit for day in results for orbit in day.orbits), self.profile)

    def charts(self, results: Iterable[GomeDay]) -> tuple[Plot, ...]:
        return series_charts(self.analysed(results))

    def summary(self, today: date) -> Summary:
        """All orbits, whatever the clock says, as it is another instrument's. There are some 400 in seven years."""
        series = self.analysed(self.series())
        facts = [
            f"channel {c.channel}: leakage {_rate(c.leakage)}, offset {_rate(c.offset)}, reflectivity "
            f"{f'{c.reflectivity:.3e}' if c.reflectivity else 'unknown'}, {_rate(c.diffuser)}"
            for c in series.channels
        ]
        alerts = [
            f"the diffuser's trend in channel {c.channel} is significant"
            for c in series.channels
            if c.diffuser and c.diffuser.significant
        ]
        return Summary(
            "GOME dark signal and diffuser",
            facts=(series.description, *facts),
            alerts=(*alerts, *(notice for orbit in series.orbits[-NOTICED_ORBITS:] for notice in orbit.notices())),
            gauges=_gauges(series),
            charts=listed(series_charts(series)[::2]),
        )


def series_charts(series: GomeSeries) -> tuple[Plot, ...]:
    """The five figures of Dehn (2003)."""
    days, charts = np.array([orbit.time.date() for orbit in series.orbits]), []
    for quantity, (title, unit) in QUANTITIES.items() if series.orbits else ():
        scale, unit = (1e4, "times 10,000") if unit == "1" else (1.0, unit)
        traces = (
            in_time(f"channel {channel.channel}", days[np.isfinite(values)], scale * values[np.isfinite(values)])
            for channel, values in zip(series.channels, values_of(series.orbits, quantity).T, strict=True)
        )
        charts.append(Plot(title, "", unit, tuple(traces)))
    return tuple(charts)


def _rate(trend: YearlyRate | None) -> str:
    return f"{trend.percent_per_year:+.2f} ± {trend.uncertainty:.2f} % a year" if trend else "no trend yet"


def _gauges(series: GomeSeries) -> tuple[Gauge, ...]:
    def newest(quantity: str) -> dict[tuple[str], float]:
        values = ((c.channel, getattr(c, quantity)) for orbit in series.orbits for c in orbit.channels)
        return {(str(channel),): value for channel, value in values if value is not None}

    names = ("leakage", "leakage_noise", "offset", "offset_noise", "diffuser")
    trends = {(str(c.channel), name): trend for c in series.channels for name in names if (trend := getattr(c, name))}
    labels = ("channel", "quantity")
    return (
        *(
            Gauge(f"gome_{name}", f"{title} in the newest orbit with one.", labels[:1], newest(name))
            for name, (title, _) in QUANTITIES.items()
        ),
        Gauge(
            "gome_trend_percent_per_year",
            "The trend, relative to its fitted value at the first orbit.",
            labels,
            {k: t.percent_per_year for k, t in trends.items()},
        ),
        Gauge(
            "gome_trend_significant",
            "1 if the trend is beyond 3 sigma.",
            labels,
            {k: t.significant for k, t in trends.items()},
        ),
        Gauge("gome_orbits", "Calibration orbits analysed.", (), {(): len(series.orbits)}),
        Gauge(
            "gome_lamp_failures",
            "Calibration orbits with a lamp failure.",
            (),
            {(): sum(bool(o.lamp_failure) for o in series.orbits)},
        ),
    )

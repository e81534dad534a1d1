"""The slit-function monitor: a retrieval for each undisturbed measurement of the Sun over the diffuser."""

from collections.abc import Iterable, Sequence
from dataclasses import dataclass, replace
from datetime import date
from functools import cached_property
from itertools import islice

from mfactor.archive.measurements import Archive, Entry
from mfactor.archive.results import Results
from mfactor.config.keydata.load import origin_of, read_key_data_file
from mfactor.config.profiles import load_profile
from mfactor.config.settings import Settings
from mfactor.errors import InputError, MissingInputError
from mfactor.formats.solar_reference import read_solar_reference
from mfactor.pipeline.monitors.base import Monitor, digest_of
from mfactor.pipeline.monitors.summary import Gauge, Summary, listed
from mfactor.pipeline.plots import Plot, in_time
from mfactor.science.instrument.keydata import Instrument, Origin
from mfactor.science.instrument.measurement import Measurement
from mfactor.science.isrf.reference import SolarReference
from mfactor.science.isrf.retrieval import IsrfProfile, Line, LineResult, Retrieval, retrieve
from mfactor.science.isrf.stability import BASELINE, BEFORE, NEWEST, Change, change

METHOD_VERSION = "2"
TABLE = "solar_reference"
# The status reads this far back, so that its cost does not grow with the archive.
SUMMARY_DAYS = 90
QUALITY_WORDS = {
    "shift_at_limit": "not used, as the line has shifted further than the fit allows",
    "width_at_limit": "not used, as the width is at a bound of the fit",
    "uncertain": "not used, as the width is too uncertain",
    "poor_fit": "not used, as the model does not match the line",
    "unknown_resolution": "perhaps too low, as the solar reference does not state its resolution",
}
HOW_TO_TURN_ON = f'name a solar reference (SAO2010 or TSIS-1) as {TABLE} = "FILE" under [keydata] to turn it on'


@dataclass(frozen=True)
class IsrfDay:
    """Empty where the day's measurements lie in a decontamination or an anomaly."""

    day: date
    retrievals: tuple[Retrieval, ...]


ByLine = dict[tuple[str, str], list[tuple[date, LineResult]]]


class IsrfMonitor(Monitor[IsrfDay]):
    name = "isrf"
    instrument = Measurement.instrument
    result_type = IsrfDay

    def __init__(self, archive: Archive, results: Results, spectrometer: Instrument, settings: Settings) -> None:
        super().__init__(archive, results)
        self._spectrometer, self._settings = spectrometer, settings
        self._kinds = {state.kind for state in spectrometer.profile.states_of(spectrometer.profile.residual_paths[0])}

    @cached_property
    def profile(self) -> IsrfProfile:
        return load_profile(self._settings.profile, IsrfProfile, "isrf")

    def wants(self, entry: Entry) -> bool:
        return super().wants(entry) and entry.kind in self._kinds

    def key_data(self) -> list[Origin]:
        return [Origin(TABLE, self._loaded, "", False) if isinstance(self._loaded, str) else self._loaded[1]]

    def basis(self, day: date, entries: Sequence[Entry]) -> dict[str, str]:
        if isinstance(self._loaded, str):
            raise MissingInputError(self._loaded)
        return self._loaded[2] | {"bad_pixels": self._spectrometer.keydata.bad_pixels.digest_on(day)}

    def compute(self, day: date, entries: Sequence[Entry]) -> IsrfDay:
        assert not isinstance(self._loaded, str)
        retrievals = []
        for measurement in (self.archive.load(entry, Measurement) for entry in entries):
            if not self._spectrometer.is_disturbed(measurement.orbit, day):
                fits = retrieve(
                    measurement, self.profile.lines, self._loaded[0], self._spectrometer, self._settings.isrf
                )
                retrievals.append(Retrieval(measurement.orbit, measurement.time, tuple(fit.result for fit in fits)))
        return IsrfDay(day, tuple(retrievals))

    def outcome(self, result: IsrfDay) -> str:
        return "retrieved" if result.retrievals else "disturbed"

    def charts(self, results: Iterable[IsrfDay]) -> tuple[Plot, ...]:
        lines = _by_line(results)
        return _overview(lines) + width_charts(lines, self.profile.lines) if lines else ()

    def summary(self, today: date) -> Summary:
        recent = list(islice(self.series(last=today, newest_first=True), SUMMARY_DAYS))[::-1]
        lines = _by_line(recent)
        first = _by_line(islice((d for d in self.series(last=today) if d.retrievals), BASELINE))
        changes = {
            (*line, kind): change
            for line, series in lines.items()
            for kind, change in self._changes(series, first.get(line, [])).items()
            if change
        }
        retrievals = [retrieval for day in recent for retrieval in day.retrievals]
        last = max((series[-1][0] for series in lines.values()), default=today)
        newest = {(str(r.channel), r.label): r for retrieval in retrievals for r in retrieval.lines if r.fwhm_nm}
        good = {(str(r.channel), r.label): r.quality == "ok" for last in retrievals[-1:] for r in last.lines}
        broken = self._settings.keydata.solar_reference is not None and self.off_reason() is not None
        labels = ("channel", "line")
        return Summary(
            "Slit function (ISRF)",
            self.off_reason(),
            facts=(
                f"newest retrieval {retrievals[-1].time.date()}: {sum(good.values())} of {len(good)} lines are ok"
                if retrievals
                else "no retrieval yet",
                *(
                    f"channel {c}, {label} nm: FWHM {r.fwhm_nm:.4f} nm ({QUALITY_WORDS.get(r.quality, r.quality)})"
                    for (c, label), r in newest.items()
                ),
            ),
            alerts=tuple(
                f"{kind} of {change.ratio:+.1%} in the width in channel {channel} at {label} nm"
                for (channel, label, kind), change in changes.items()
                if change.alert
            ),
            gauges=(
                Gauge(
                    "isrf_fwhm_nm",
                    "The slit function's newest FWHM.",
                    labels,
                    {k: r.fwhm_nm or 0.0 for k, r in newest.items()},
                ),
                Gauge(
                    "isrf_shift_nm",
                    "The newest wavelength shift.",
                    labels,
                    {k: r.shift_nm or 0.0 for k, r in newest.items()},
                ),
                Gauge("isrf_line_ok", "1 if the newest fit has no flag.", labels, good),
                Gauge(
                    "isrf_change_ratio",
                    "Relative drift or step of the FWHM.",
                    (*labels, "kind"),
                    {k: c.ratio for k, c in changes.items()},
                ),
                Gauge(
                    "isrf_alert",
                    "1 if the drift or step is beyond its limit.",
                    (*labels, "kind"),
                    {k: c.alert for k, c in changes.items()},
                ),
                Gauge("isrf_reference_unusable", "1 if the configured reference cannot be read.", (), {(): broken}),
            ),
            charts=listed(_overview(_by_line(d for d in recent if (last - d.day).days <= 2 * SUMMARY_DAYS))),
        )

    def _changes(
        self, series: list[tuple[date, LineResult]], first: list[tuple[date, LineResult]]
    ) -> dict[str, Change | None]:
        newest, limits = series[-NEWEST:], self._settings.isrf_alerts
        baseline = [point for point in first if point[0] < newest[0][0]]
        return {
            "drift": change(_widths(baseline), _widths(newest), limits.drift_limit),
            "step": change(_widths(series[-NEWEST - BEFORE : -NEWEST]), _widths(newest), limits.step_limit),
        }

    @cached_property
    def _loaded(self) -> tuple[SolarReference, Origin, dict[str, str]] | str:
        """The reference with the results' basis, or why there is none. A bad one stops only this monitor."""
        if not (path := self._settings.keydata.solar_reference):
            return f"no solar reference; {HOW_TO_TURN_ON}"
        try:
            source, options = read_key_data_file(TABLE, path), self._settings.isrf
            reference = read_solar_reference(source, options.reference_resolution_nm)
            basis = {"method": METHOD_VERSION, TABLE: source.sha256, "isrf": repr(options)}
            basis["profile"] = digest_of((self.profile, self._spectrometer.profile))
        except InputError as error:
            return str(error)
        return reference, origin_of(TABLE, source), basis | self._spectrometer.keydata.digests(["events"])


def _by_line(days: Iterable[IsrfDay]) -> ByLine:
    """Without the fits that are flagged."""
    series: ByLine = {}
    for day in days:
        for result in (result for retrieval in day.retrievals for result in retrieval.lines if result.is_comparable):
            series.setdefault((str(result.channel), result.label), []).append((day.day, result))
    return series


def _overview(lines: ByLine) -> tuple[Plot, ...]:
    graphs = [
        in_time(f"ch. {channel}, {label} nm", (day for day, _ in points), (100 * (nm / widths[0] - 1) for nm in widths))
        for (channel, label), points in lines.items()
        for widths in [_widths(points)]
    ]
    return (Plot("Width of the slit function", "", "change from the first shown (%)", graphs),) if graphs else ()


def width_charts(series: ByLine, lines: Sequence[Line]) -> tuple[Plot, ...]:
    """For each channel, in nm with 1 sigma, beside the width that was measured on the ground."""
    charts = []
    for channel in sorted({channel for channel, _ in series}, key=int):
        traces = [
            in_time(
                f"{label} nm",
                tuple(day for day, _ in points),
                tuple(_widths(points)),
                tuple(r.fwhm_uncertainty_nm or 0.0 for _, r in points),
            )
            for (number, label), points in series.items()
            if number == channel
        ]
        ends = min(trace.x[0] for trace in traces), max(trace.x[-1] for trace in traces)
        on_ground = sorted({line.ground_fwhm_nm for line in lines if str(line.channel) == channel})
        traces += [replace(in_time("on the ground", ends, (nm, nm)), dashed=True) for nm in on_ground]
        charts.append(Plot(f"Width of the slit function, channel {channel}", "", "FWHM (nm)", tuple(traces)))
    return tuple(charts)


def _widths(points: Sequence[tuple[date, LineResult]]) -> list[float]:
    return [result.fwhm_nm for _, result in points if result.fwhm_nm]

"""`mfactor gome` on files."""

from collections.abc import Callable, Sequence
from pathlib import Path
from typing import Any

from mfactor.archive.files import write_atomically
from mfactor.errors import InputError
from mfactor.formats.source import Source, read_source
from mfactor.pipeline.monitors.gome import series_charts
from mfactor.pipeline.workspace import AcceptedFile
from mfactor.science.gome.analysis import OrbitResult, analyse_orbit
from mfactor.science.gome.orbit import GomeOrbit, GomeProfile
from mfactor.science.gome.trends import ChannelTrends, GomeSeries, YearlyRate, analyse_series
from mfactor_cli.output import fixed, print_table, progress, say, warn

# In the order of the note's table 1.
DARK_TRENDS = {
    "offset": "offset (FPRN)",
    "offset_noise": "its noise",
    "leakage": "leakage (LC)",
    "leakage_noise": "its noise",
}


def analyse_files(
    read: Callable[[Source], AcceptedFile], profile: GomeProfile, files: Sequence[Path]
) -> tuple[GomeSeries, list[str]]:
    """The series, and the refusals. Of two files of the same orbit and time, the later in the list counts."""
    results: dict[object, OrbitResult] = {}
    refusals = []
    with progress("gome: files", len(files)) as advance:
        for done, path in enumerate(files, 1):
            try:
                for orbit in read(read_source(path)).measurements:
                    if not isinstance(orbit, GomeOrbit):
                        raise InputError(f"{path}: is no GOME calibration orbit")
                    results[orbit.orbit, orbit.time] = analyse_orbit(orbit, profile)
            except InputError as error:
                refusals.append(str(error))
            advance(done)
    if not results:
        raise InputError("; ".join(refusals[:3]) or "no file was found there")
    for refusal in refusals:
        warn(f"left out {refusal}")
    return analyse_series(results.values(), profile), refusals


def as_facts(series: GomeSeries, refusals: list[str]) -> dict[str, Any]:
    return {
        "channels": [_channel_facts(channel) for channel in series.channels],
        "lamp_failures": [orbit.orbit for orbit in series.orbits if orbit.lamp_failure],
        "notices": _notices(series),
        "refused": refusals,
        "orbits": series.orbits,
    }


def print_series(series: GomeSeries) -> None:
    say(series.description, "bold")
    say("Trends in per cent a year of the fitted value at the start, with 1 sigma:")
    print_table(*_table(series))
    for notice in _notices(series):
        say(notice, "yellow")


def write_report(series: GomeSeries, refusals: list[str], path: Path) -> None:
    from mfactor.views.figures import chart_png
    from mfactor.views.pages import render

    headers, rows = _table(series)
    figures = [(chart.title, chart_png(chart)) for chart in series_charts(series)]
    left_out = _notices(series) + refusals
    page = render(
        "mfactor_cli",
        "gome.html",
        summary=series.description,
        headers=headers,
        rows=rows,
        figures=figures,
        left_out=left_out,
    )
    write_atomically(path, page.encode())


def _channel_facts(channel: ChannelTrends) -> dict[str, Any]:
    facts: dict[str, Any] = {"channel": channel.channel}
    for name in (*DARK_TRENDS, "diffuser"):
        trend = getattr(channel, name)
        facts[f"{name}_percent_per_year"] = trend and trend.percent_per_year
        facts[f"{name}_uncertainty_percent_per_year"] = trend and trend.uncertainty
        facts[f"{name}_at_start"] = trend and trend.start
    facts["diffuser_trend_significant"] = channel.diffuser and channel.diffuser.significant
    return facts | {"diffuser_reflectivity": channel.reflectivity}


def _table(series: GomeSeries) -> tuple[list[str], list[list[object]]]:
    def rate(trend: YearlyRate | None) -> str | None:
        digits = 3 if trend and trend.uncertainty < 0.05 else 2
        return f"{trend.percent_per_year:+.{digits}f} ± {trend.uncertainty:.{digits}f}" if trend else None

    rows: list[list[object]] = [
        [
            c.channel,
            *(rate(getattr(c, name)) for name in DARK_TRENDS),
            fixed(c.reflectivity, ".3e"),
            rate(c.diffuser),
            c.diffuser and ("yes" if c.diffuser.significant else "no"),
        ]
        for c in series.channels
    ]
    return ["ch.", *DARK_TRENDS.values(), "reflectivity", "its trend", "significant"], rows


def _notices(series: GomeSeries) -> list[str]:
    return [notice for orbit in series.orbits for notice in orbit.notices()]

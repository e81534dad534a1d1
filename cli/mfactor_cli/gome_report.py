"""What `mfactor gome` prints and writes."""

from pathlib import Path
from typing import Any

from mfactor.archive.files import write_atomically
from mfactor.pipeline.monitors.gome import series_charts
from mfactor.science.gome.trends import ChannelTrends, GomeSeries, YearlyRate
from mfactor_cli.output import fixed, print_table, say

# In the order of table 1 in Dehn (2003).
DARK_TRENDS = {
    "offset": "offset (FPRN)",
    "offset_noise": "its noise",
    "leakage": "leakage (LC)",
    "leakage_noise": "its noise",
}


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

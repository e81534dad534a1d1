"""Plots as plain data, which Plotly draws on a page and Matplotlib into a file."""

import html
from collections.abc import Sequence
from dataclasses import dataclass
from datetime import date
from typing import Any, Literal

import numpy as np

from mfactor.arrays import Floats
from mfactor.pipeline.monitors.summary import Chart
from mfactor.science.instrument.profile import Profile

# Okabe and Ito's colours, which stay apart for colour-blind readers.
COLOURS = ("#0072b2", "#d55e00", "#009e73", "#cc79a7", "#e69f00", "#56b4e9", "#000000", "#999999")
WAVELENGTH = "wavelength (nm)"
WAVELENGTH_TICKS = (200, 250, 300, 400, 500, 700, 1000, 1500, 2000)


@dataclass(frozen=True, eq=False)
class Graph:
    """NaN breaks the line. `errors` are 1 sigma, and `colour` is a place in `COLOURS`."""

    label: str
    x: Floats | Sequence[date]
    y: Floats | Sequence[float]
    style: Literal["lines", "markers", "lines+markers"] = "lines"
    errors: Sequence[float] = ()
    colour: int | None = None


@dataclass(frozen=True, eq=False)
class Plot:
    title: str
    x_label: str
    y_label: str
    graphs: Sequence[Graph]

    @classmethod
    def of(cls, chart: Chart) -> "Plot":
        graphs = [Graph(t.label, t.days, t.values, "lines+markers", t.errors) for t in chart.traces]
        return cls(chart.title, "", chart.unit, graphs)

    def coloured(self) -> list[tuple[Graph, str]]:
        return [(c, COLOURS[(n if c.colour is None else c.colour) % len(COLOURS)]) for n, c in enumerate(self.graphs)]

    def for_plotly(self) -> dict[str, Any]:
        """Plotly reads some HTML in labels, so they are escaped."""
        data = [
            {
                "name": html.escape(graph.label, quote=False),
                "x": _plain(graph.x),
                "y": _plain(graph.y),
                "mode": graph.style,
                "line": {"color": colour, "width": 1.2},
                "marker": {"color": colour, "size": 4},
                "error_y": {"array": _plain(graph.errors), "visible": bool(graph.errors), "width": 0, "thickness": 1},
            }
            for graph, colour in self.coloured()
        ]
        x_axis: dict[str, Any] = {"title": {"text": html.escape(self.x_label, quote=False)}}
        x_axis |= {"type": "log", "dtick": "D1", "minorloglabels": "complete"} if self.x_label == WAVELENGTH else {}
        return {
            "data": data,
            "layout": {"xaxis": x_axis, "yaxis": {"title": {"text": html.escape(self.y_label, quote=False)}}},
        }


def spectrum(label: str, wavelength_nm: Floats, values: Floats, profile: Profile, colour: int | None = None) -> Graph:
    """With no line from one channel to the next."""
    ends = [profile.pixels_of(channel).stop for channel in profile.channels]
    x, y = np.insert(wavelength_nm, ends, np.nan), np.insert(np.where(profile.blind, np.nan, values), ends, np.nan)
    return Graph(label, x, y, colour=colour)


def _plain(values: Any) -> list[Any]:
    if len(values) and isinstance(values[0], date):
        return list(map(str, values))
    return [float(f"{value:.6g}") if abs(value) < np.inf else None for value in np.asarray(values).tolist()]

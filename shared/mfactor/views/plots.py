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
BAND_SIGMAS, SHADE_OPACITY = 2.0, 0.2
# A few outliers must not take all colour from the rest of a map.
MAP_QUANTILE = 0.995


@dataclass(frozen=True, eq=False)
class Graph:
    """NaN breaks the line. `colour` is a place in `COLOURS`.

    `errors` and `band` are 1 sigma. The first are drawn as bars, and the second as a band of 2 sigma.
    """

    label: str
    x: Floats | Sequence[date]
    y: Floats | Sequence[float]
    style: Literal["lines", "markers", "lines+markers"] = "lines"
    errors: Sequence[float] = ()
    colour: int | None = None
    band: Floats | None = None

    def edges(self) -> tuple[Floats, Floats]:
        half = BAND_SIGMAS * (0.0 if self.band is None else self.band)
        return np.asarray(self.y) - half, np.asarray(self.y) + half


@dataclass(frozen=True)
class Period:
    """Days that are shaded on a time axis."""

    first: date
    last: date
    label: str


@dataclass(frozen=True, eq=False)
class Map:
    """Signed values by y and x, both rising, in colours that reach to `limit` or else nearly to the largest."""

    x: Floats | Sequence[date]
    y: Floats
    values: Floats
    label: str
    limit: float | None = None

    @property
    def reach(self) -> float:
        known = np.abs(self.values[np.isfinite(self.values)])
        return self.limit or (float(np.quantile(known, MAP_QUANTILE)) if known.size else 0.0) or 1.0


@dataclass(frozen=True, eq=False)
class Plot:
    title: str
    x_label: str
    y_label: str
    graphs: Sequence[Graph]
    periods: Sequence[Period] = ()
    map: Map | None = None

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
        bands = [_band(graph, colour) for graph, colour in self.coloured() if graph.band is not None]
        shapes = [
            {"type": "rect", "x0": str(p.first), "x1": str(p.last), "yref": "paper", "y0": 0, "y1": 1}
            | {"fillcolor": COLOURS[-1], "line": {"color": COLOURS[-1]}, "opacity": 2 * SHADE_OPACITY, "layer": "below"}
            | {"name": html.escape(p.label, quote=False), "showlegend": not number}
            for number, p in enumerate(self.periods)
        ]
        return {
            "data": [*([_heatmap(self.map)] if self.map else []), *bands, *data],
            "layout": {"xaxis": _axis(self.x_label), "yaxis": _axis(self.y_label), "shapes": shapes},
        }


def _axis(label: str) -> dict[str, Any]:
    log = {"type": "log", "dtick": "D1", "minorloglabels": "complete"} if label == WAVELENGTH else {}
    return {"title": {"text": html.escape(label, quote=False)}, **log}


def _band(graph: Graph, colour: str) -> dict[str, Any]:
    x, (low, high) = _plain(graph.x), map(_plain, graph.edges())
    outline = {"x": x + x[::-1], "y": low + high[::-1], "mode": "none", "fill": "toself", "fillcolor": colour}
    return outline | {"opacity": SHADE_OPACITY, "showlegend": False, "hoverinfo": "skip"}


def _heatmap(found: Map) -> dict[str, Any]:
    values = {"x": _plain(found.x), "y": _plain(found.y), "z": list(map(_plain, found.values))}
    scale = {"zmin": -found.reach, "zmax": found.reach, "colorscale": "RdBu"}
    return {
        "type": "heatmap",
        **values,
        **scale,
        "colorbar": {"title": {"text": html.escape(found.label, quote=False)}},
    }


def spectrum(label: str, wavelength_nm: Floats, values: Floats, profile: Profile, colour: int | None = None) -> Graph:
    """With no line from one channel to the next. Bands are marks, or short dashes beside a spectrum."""
    if profile.bands.all():
        return Graph(label, wavelength_nm, values, "markers", colour=colour)
    ends = [profile.pixels_of(channel).stop for channel in profile.channels]
    x, y = np.insert(wavelength_nm, ends, np.nan), np.insert(np.where(profile.blind, np.nan, values), ends, np.nan)
    if profile.bands.any():
        x = np.r_[x, np.outer(wavelength_nm[profile.bands], [0.99, 1.01, np.nan]).ravel()]
        y = np.r_[y, np.outer(values[profile.bands], [1, 1, np.nan]).ravel()]
    return Graph(label, x, y, colour=colour)


def _plain(values: Any) -> list[Any]:
    if len(values) and isinstance(values[0], date):
        return list(map(str, values))
    return [float(f"{value:.6g}") if abs(value) < np.inf else None for value in np.asarray(values).tolist()]
